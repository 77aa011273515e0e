"""The CUDA kernels of the flowshop's starts on the simulator, against plain Python and the CPU kernels."""

import dataclasses
import functools
import importlib

import jax
import numpy as np
import pytest
import support
from flowshop import plain_beam
from flowshop import test_starts as plain
from simulator import needs_simulator, simulated_gpu

from rtgo_jax.backends.backend import Request
from rtgo_jax.backends.cuda import cards, inspection
from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.core.operator import as_words
from rtgo_jax.flowshop import Beam

pytestmark = needs_simulator

SMALL_CARD = dataclasses.replace(
    cards.T4,
    multiprocessors=1,
    blocks_per_multiprocessor=2,
    shared_per_multiprocessor=4096,
    shared_per_block=4096,
    cache_bytes=0,
    clock=1.0,
)
"""Its blocks take task after task, with arrays in scratch. Levels count as long."""


def on_cpu(problem, start, agents, **settings):
    return support.first_ideas(problem, support.INSTRUCTION_SETS[-1], start, agents, **settings)


def build(opened, tensors, words, request, keys, ideas):
    call = Call(cards.current_card(), tensors, opened.with_settings(words), request)
    return importlib.import_module(f"rtgo_jax.flowshop.cuda.{opened.name}").run(call, keys, ideas)


def arguments(problem, start, agents, shape, active):
    request = Request(np.int32(active), np.int32(0), np.array([0, 1], np.int32))
    words = as_words(start.settings().values())
    return (
        problem.tensors.padded(*shape),
        words,
        request,
        agents[0],
        support.padded_ideas(agents[1], shape[0]),
    )


@pytest.mark.parametrize(("bits", "card"), [(16, cards.T4), (32, SMALL_CARD), (64, cards.T4)])
def test_neh_follows_the_definition(bits, card):
    for n, m in [(2, 1), (3, 9), (7, 2), (21, 9)]:
        problem, agents = support.flowshop(n, m, plain.TOPS[bits], n), support.group(n, 5, n)
        rows = zip(*(part.tolist() for part in agents[:2]), strict=True)
        expected = [plain.neh(problem.times.tolist(), *row) for row in rows]
        with simulated_gpu(card):
            assert support.first_ideas(problem, "cuda", "neh", agents, (21, 9)) == expected, n


@support.needs_native
def test_a_warp_builds_one_set_of_agents_after_another():
    problem, agents = support.flowshop(9, 37, top=3), support.group(9, 141)
    with simulated_gpu(SMALL_CARD):
        assert support.first_ideas(problem, "cuda", "neh", agents) == on_cpu(problem, "neh", agents)


def test_neh_out_of_time_leaves_the_other_jobs_in_their_order():
    problem, agents = support.flowshop(21, 9, plain.TOPS[16]), support.group(21, 5)
    totals = problem.times.sum(axis=1)
    queue = sorted(agents[1][0].tolist(), key=lambda job: -totals[job])
    order, *_ = support.first_ideas(problem, "cuda", "neh", agents, cut_after=12_000)
    built = [plain.neh(problem.times.tolist(), int(agents[0][0]), queue[:count]) for count in range(21)]
    assert order in [start + queue[len(start) :] for start in built[2:]]


@pytest.mark.parametrize("width", [1, 12])
def test_beams_follow_the_definition(width):
    for n, m, bits, beams in [(1, 1, 16, 1), (2, 5, 64, 0), (7, 1, 16, 4), (8, 4, 32, 2), (9, 5, 16, 3)]:
        problem, agents = support.flowshop(n, m, plain.TOPS[bits], n), support.group(n, 7, n)
        settings = {"scouts": 3, "beams": beams, "width": width, "kept": 5}
        expected = plain_beam.start(problem.times.tolist(), agents[0].tolist(), **settings)
        assert support.first_ideas(problem, "cuda", "beam", agents, (9, 5), **settings) == expected, n


@support.needs_native
@pytest.mark.parametrize(
    ("shape", "width", "card"),
    [
        ((43, 7), 150, cards.T4),  # a level takes several rounds
        ((19, 37), 9, SMALL_CARD),  # more machines than lanes
        ((8, 3), 1100, cards.A100),  # more nodes than threads
    ],
)
def test_beams_agree_with_the_cpu_kernels(shape, width, card):
    """Times of zero make every choice a tie, and small ones make many."""
    settings = {"scouts": 3, "beams": 1, "width": width, "kept": 4}
    for top, backwards in [(1, False), (3, True), (512, False)]:
        problem, agents = support.flowshop(*shape, top), support.group(shape[0], 4, top)
        with simulated_gpu(card, backwards=backwards):
            found = support.first_ideas(problem, "cuda", "beam", agents, **settings)
        assert found == on_cpu(problem, "beam", agents, **settings), top


@support.needs_native
def test_all_of_the_most_beams_are_ranked_and_dealt():
    problem, agents = support.flowshop(6, 5), support.group(6, 600)
    settings = {"scouts": 256, "beams": 256, "width": 1, "kept": 512}
    found = support.first_ideas(problem, "cuda", "beam", agents, (9, 5), **settings)
    assert found == on_cpu(problem, "beam", agents, **settings)


def test_a_width_of_zero_launches_nothing():
    agents = support.group(9, 7)
    with simulated_gpu() as gpu:
        assert (
            support.first_ideas(support.flowshop(9, 5), "cuda", "beam", agents, width=0) == agents[1].tolist()
        )
        assert {launch.name for launch in gpu.launches} <= {"read_status"}


@support.needs_native
@pytest.mark.parametrize("name", ["beam", "neh"])
def test_runs_of_a_batch_differ_in_everything(name):
    runs, expected = [], []
    for n, m, active, scouts, beams, kept in [(11, 5, 0, 2, 0, 1), (13, 6, 5, 4, 2, 9), (8, 2, 3, 0, 5, 2)]:
        problem, agents = support.flowshop(n, m, seed=n), support.group(n, 5, n)
        settings = {"scouts": scouts, "beams": beams, "width": 5, "kept": kept}
        start = support.operator_named(problem, "start", name, settings)
        runs.append(arguments(problem, start, agents, (13, 6), active))
        ideas = on_cpu(problem, name, agents, **settings)[:active] + agents[1][active:].tolist()
        expected.append(support.padded_ideas(np.array(ideas), 13).tolist())
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *runs)
    with simulated_gpu():  # the last run's program has wide beams, and so serves any number of them
        assert (
            jax.jit(jax.vmap(functools.partial(build, start.without_settings(False))))(*batch).tolist()
            == expected
        )


def test_beams_that_run_out_of_time_deal_nothing():
    problem, agents = support.flowshop(9, 5), support.group(9, 7)
    found = support.first_ideas(problem, "cuda", "beam", agents, cut_after=1, width=12)
    assert found == agents[1].tolist()


@support.needs_native
def test_scouts_are_dealt_if_only_the_wide_beams_run_out_of_time():
    problem, agents = support.flowshop(9, 5), support.group(9, 7)
    settings = {"scouts": 3, "beams": 3, "width": 12}
    with simulated_gpu() as gpu:
        support.first_ideas(problem, "cuda", "beam", agents, **settings)
        coarsen, scouts, wide = (launch.instructions for launch in gpu.launches[:3])
    found = support.first_ideas(
        problem, "cuda", "beam", agents, cut_after=coarsen + scouts + wide // 9, **settings
    )
    assert found == on_cpu(problem, "beam", agents, **settings | {"beams": 0})


def test_a_batch_of_wide_beams_fits_a_card():
    """256 beams for each of 8 runs would take some 70 GB."""
    problem, start = support.flowshop(200, 20), Beam(width=20_000, scouts=256, beams=256, kept=1)
    *fixed, keys, ideas = arguments(problem, start, support.group(200, 3), (200, 20), 3)
    batched = jax.jit(jax.vmap(functools.partial(build, start.without_settings(False), *fixed)))
    with simulated_gpu():
        lowered = batched.lower(np.stack([keys] * 8), np.stack([ideas] * 8))
        assert lowered.compile().memory_analysis().temp_size_in_bytes < cards.T4.memory_bytes / 4


@pytest.mark.parametrize("name", ["beam", "neh"])
def test_the_kernels_spill_nothing_and_half_fill_a_card(name):
    with simulated_gpu(dataclasses.replace(cards.T4, multiprocessors=1)) as gpu:
        problem, agents = support.flowshop(50, 20), support.group(50, 128)
        start = support.operator_named(problem, "start", name, {"width": 256, "scouts": 1, "beams": 1})
        tensors, words, request, *rows = arguments(problem, start, agents, (50, 20), 128)
        request = request._replace(control=np.array([-1, 1], np.int32))  # too late for any work
        jax.jit(build, static_argnums=0)(start.without_settings(False), tensors, words, request, *rows)
        used = [inspection.resources(launch.configuration, "T4") for launch in gpu.launches]
    assert {each.stack_bytes for each in used} == {0}
    assert min(each.occupancy for each in used) >= 0.5
