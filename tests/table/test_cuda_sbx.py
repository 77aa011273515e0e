"""SBX's CUDA kernels on the simulator, against the paper in plain Python and against the CPU kernels."""

import dataclasses
import functools
import itertools

import jax
import numpy as np
import pytest
import support
from simulator import needs_simulator, simulated_gpu

import rtgo_jax as rtgo
from rtgo_jax.backends.backend import COMBINE, Request
from rtgo_jax.backends.cuda import cards, inspection
from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.core.operator import as_words
from rtgo_jax.table.notation import BASES

pytestmark = needs_simulator

# A base policy only marks positions, so each way to fill the others needs only one of them.
FILLS = ["O/-", "P/R", "P/PM", "P/O", "-/R", "-/PM", "-/O"]
OPERATORS = [f"{base}/{fill}" for base, fill in zip(itertools.cycle(BASES), FILLS)]
SMALL_CARD = dataclasses.replace(cards.T4, multiprocessors=1, blocks_per_multiprocessor=2)
"""A few agents fill it, so that warps work alone, and blocks take one agent after another."""
SHOP_LAUNCH = support.flowshop(2, 2).kernels.combine


def combine(launch, sbx, tensors, words, request, rows):
    call = Call(cards.current_card(), tensors, sbx.with_settings(words), request)
    return launch(call, *rows)


compiled = jax.jit(combine, static_argnums=(0, 1))


def arguments(problem, sbx, agents, shape=None, active=None, perturbation=COMBINE, deadline=0):
    (keys, *parents), sbx = agents, sbx.completed(problem.tensors)
    tensors = problem.tensors.padded(*shape) if shape else problem.tensors
    active = len(keys) if active is None else active
    request = Request(np.int32(active), np.int32(perturbation), np.array([deadline, 1], np.int32))
    rows = keys, *(support.padded_ideas(ideas, tensors.length) for ideas in parents)
    return tensors, as_words(sbx.settings().values()), request, rows


def children(problem, text, agents, *shape, **options):
    sbx = rtgo.Sbx(text)
    found = compiled(
        problem.kernels.combine,
        sbx.without_settings(False),
        *arguments(problem, sbx, agents, *shape, **options),
    )
    return support.unpadded_ideas(np.asarray(found), problem.n)


def on_cpu(problem, text, agents, **options):
    return support.new_ideas(problem, support.INSTRUCTION_SETS[-1], "none", text, agents, **options)[0]


@pytest.mark.parametrize("sbx", OPERATORS)
def test_every_policy_follows_the_paper(sbx):
    with simulated_gpu(SMALL_CARD):
        for n in (1, 2, 3, 31, 32, 33, 67):
            problem, agents = support.flowshop(n, 2, seed=n), support.group(n, 11, n)
            expected, _ = support.expected_ideas(problem, None, sbx, agents)
            assert children(problem, sbx, agents, (67, 2)) == expected, n


@pytest.mark.parametrize(
    ("problem", "sbx", "card"),
    [
        (support.flowshop(53, 17, top=2), "MP(MP(CA1P/O/-))", cards.T4),  # many trials tie
        (support.flowshop(70, 37, top=2**22), "MP(2P/P/PM)", SMALL_CARD),
        (
            support.flowshop(75, 9, top=2**52),
            "MP(MP(1P/-/R))",
            SMALL_CARD,
        ),  # more trials than a warp has teams
        (support.qap(51, low=-20), "MP(U/P/R)", SMALL_CARD),
        (support.qap(35, top=2**24, linear=np.arange(35**2).reshape(35, 35) ** 5), "MP(2P/O/-)", cards.A100),
    ],
)
def test_the_macro_policy_keeps_the_first_of_its_best_trials(problem, sbx, card):
    agents = support.group(problem.n, 11)
    with simulated_gpu(card):
        assert children(problem, sbx, agents) == support.expected_ideas(problem, None, sbx, agents)[0]


@support.needs_native
@pytest.mark.parametrize(("n", "m", "sbx"), [(400, 70, "MP(2P/P/R)"), (10_000, 2, "CA1P/P/PM")])
def test_what_shared_memory_cannot_hold_stays_in_global_memory(n, m, sbx):
    problem, agents = support.flowshop(n, m), support.group(n, 3)
    with simulated_gpu():
        for share in (COMBINE, 2**14):
            found = children(problem, sbx, agents, perturbation=share)
            assert found == on_cpu(problem, sbx, agents, perturbation=share)


@support.needs_native
def test_runs_of_a_batch_differ_in_everything():
    sizes, actives, shares = [61, 33, 47, 1, 40], [7, 4, 7, 7, 0], [COMBINE, COMBINE, 2**16, 9, COMBINE]
    sizes, actives, shares = [*sizes, 52], [*actives, 7], [*shares, 0]
    sbx, runs, expected = rtgo.Sbx("MP(U/O/-)"), [], []
    for n, active, share in zip(sizes, actives, shares, strict=True):
        problem, agents = support.flowshop(n, 1 + n % 3, seed=n), support.group(n, 7, n)
        runs.append(arguments(problem, sbx, agents, (61, 3), active, share))
        expected.append(on_cpu(problem, str(sbx), agents, perturbation=share)[:active])
        expected[-1] += agents[1][active:].tolist()
    batch = jax.tree.map(lambda *leaves: np.stack(leaves).reshape(2, 3, *leaves[0].shape), *runs)
    with simulated_gpu():
        found = jax.jit(
            jax.vmap(jax.vmap(functools.partial(combine, SHOP_LAUNCH, sbx.without_settings(False))))
        )(*batch)
    rows = np.asarray(found).reshape(6, 7, 61)
    assert [support.unpadded_ideas(ideas, n) for ideas, n in zip(rows, sizes, strict=True)] == expected


def test_past_its_deadline_the_macro_policy_hands_in_its_first_trial():
    problem, agents = support.flowshop(53, 17, top=2), support.group(53, 11)
    first, _ = support.expected_ideas(problem, None, "CA1P/O/-", agents)
    with simulated_gpu():
        assert children(problem, "MP(MP(CA1P/O/-))", agents, deadline=-1) == first


def test_scratch_grows_with_neither_the_group_nor_the_batch():
    def scratch(runs, agents):
        problem, sbx = support.flowshop(2000, 2), rtgo.Sbx("U/P/R")
        *fixed, rows = arguments(problem, sbx, support.group(2000, 1))
        rows = [jax.ShapeDtypeStruct((runs, agents, *part.shape[1:]), part.dtype) for part in rows]
        batched = jax.jit(
            jax.vmap(functools.partial(combine, SHOP_LAUNCH, sbx.without_settings(False), *fixed))
        )
        return batched.lower(rows).compile().memory_analysis().temp_size_in_bytes

    with simulated_gpu():
        assert 0 < scratch(1, 10**6) == scratch(10, 10**4) < 2**26


@pytest.mark.parametrize("problem", [support.flowshop(500, 20), support.qap(100)], ids=["flowshop", "qap"])
def test_the_kernels_spill_nothing_and_half_fill_a_card(problem):
    with simulated_gpu() as gpu:
        children(problem, "MP(2P/O/-)", support.group(problem.n, 1), active=0)
        used = inspection.resources(gpu.launches[-1].configuration, "T4")
    assert used.stack_bytes == 0
    assert used.occupancy >= 0.5
