"""The flowshop's CUDA searches, in simulation, against plain Python and the CPU kernels."""

import dataclasses
import functools

import jax
import numpy as np
import pytest
import reference
import support
from flowshop.test_tabu import walk
from simulator import needs_simulator, simulated_gpu

import rtgo_jax as rtgo
from rtgo_jax.backends.backend import Request
from rtgo_jax.backends.cuda import cards, inspection
from rtgo_jax.core.integers import WORST, from_words
from rtgo_jax.flowshop.cuda import insertion, tabu
from rtgo_jax.flowshop.cuda.teams import Teams
from rtgo_jax.table.sbx import NO_SBX

pytestmark = needs_simulator

SEARCHES = ["insertion", "tabu"]
TOPS = {16: 6, 32: 2**18, 64: 2**50}  # small times make many ties; the largest sums pass 2**53
SHAPE, AGENTS = (12, 11), 5  # tests that pad to these share their programs
SHORT_WALK = {"steps": 8, "tenure": 4, "reach": 64, "level_moves": 1}

# On one multiprocessor a small group has to queue. With little shared memory, a small shop has to do without.
SMALL = dataclasses.replace(cards.T4, multiprocessors=1)


def with_shared(size):
    return dataclasses.replace(SMALL, shared_per_block=size, shared_per_multiprocessor=size)


@functools.partial(jax.jit, static_argnums=0)
def improve(backend, search, problem, active, deadline, keys, ideas):
    request = Request(active, 0, jax.numpy.array([deadline, 1], np.int32))
    return backend.new_ideas(problem, NO_SBX, search, request, (keys, ideas, ideas))


def searched(problem, backend, name, agents, shape=None, cut_after=0, **settings):
    """The ideas and the scores that a search makes of the base ideas, as lists."""
    (keys, ideas, _), backend = agents, support.backend_named(backend)
    seen = support.padded_problem(problem, backend, shape)
    search = support.operator_named(problem, "local_search", name, settings)
    ideas = support.padded_ideas(ideas, seen.n)
    with support.machine_for(backend.name, cut_after):
        ideas, scores, _ = jax.device_get(improve(backend, search, seen, len(keys), cut_after, keys, ideas))
    return support.unpadded_ideas(ideas, problem.n), from_words(scores).tolist()


@pytest.mark.parametrize(("n", "m", "bits"), [(1, 1, 16), (37, 20, 16), (5, 67, 32), (3, 1000, 64)])
def test_scores_are_makespans(n, m, bits):
    problem, agents = support.flowshop(n, m, TOPS[bits]), support.group(n, 5)
    assert problem.tensors.bits == bits
    children = agents[1].tolist()
    expected = children, list(map(support.plain_cost(problem), children))
    assert searched(problem, "cuda", "none", agents, (n + 2, m)) == expected


def on_cpu(problem, name, agents, **settings):
    return searched(problem, support.INSTRUCTION_SETS[0], name, agents, **settings)


def in_plain_python(problem, name, agents, **settings):
    search = reference.insertion_search if name == "insertion" else functools.partial(walk, **settings)
    cost, (keys, children, _) = support.plain_cost(problem), agents
    pairs = zip(keys.tolist(), children.tolist(), strict=True)
    ideas = [search(cost, reference.fork(key, 1), child) for key, child in pairs]
    return ideas, list(map(cost, ideas))


@pytest.mark.parametrize("name", SEARCHES)
@pytest.mark.parametrize("bits", TOPS)
def test_searches_follow_their_definitions(name, bits):
    for n, m in [(1, 1), (1, 11), (2, 3), (7, 1), (9, 7), (12, 11)]:
        problem, agents = support.flowshop(n, m, TOPS[bits], seed=1), support.group(n, AGENTS, m)
        assert problem.tensors.bits == bits
        settings = SHORT_WALK | {"level_moves": m % 2}
        expected = in_plain_python(problem, name, agents, **settings)
        assert searched(problem, "cuda", name, agents, SHAPE, **settings) == expected, (n, m)


@pytest.mark.parametrize("name", SEARCHES)
@pytest.mark.parametrize("longest", [2**16 - 2, 2**16 - 1, 2**31 - 2, 2**31 - 1, 2**63 - 2])
def test_makespans_at_the_edge_of_each_width(name, longest):
    """The long job is on the first machine, so that the largest numbers pass from lane to lane."""
    times = np.zeros((3, SHAPE[1]), np.int64)
    times[:, 0] = longest - 3, 1, 2
    problem, agents = rtgo.FlowShop(times), support.group(3, AGENTS)
    expected = in_plain_python(problem, name, agents, **SHORT_WALK)
    assert expected[1] == [longest] * AGENTS
    assert searched(problem, "cuda", name, agents, SHAPE, **SHORT_WALK) == expected


@support.needs_native
@pytest.mark.parametrize(
    ("n", "m", "bits", "count", "card", "times", "orders"),
    [
        (1, 1, 16, 1, SMALL, True, True),
        (9, 20, 16, 300, SMALL, True, True),  # more agents than seats
        (37, 3, 16, 35, with_shared(6000), True, False),  # a lane is a whole team
        (70, 19, 16, 9, with_shared(5500), True, False),  # no room for a copy of the times for each team
        (23, 45, 32, 19, with_shared(5500), False, True),
        (21, 70, 64, 5, with_shared(500), False, False),
        (5, 1000, 32, 3, cards.T4, True, True),
    ],
)
def test_insertion_wherever_its_memory_is(n, m, bits, count, card, times, orders):
    problem, agents = support.flowshop(n, m, TOPS[bits]), support.group(n, count)
    space = insertion.Layout(Teams(n, m, problem.tensors.bits), card, count).space
    assert problem.tensors.bits == bits
    assert (space.is_shared("RTGO_TIMES"), space.is_shared("RTGO_ORDERS")) == (times, orders)
    with simulated_gpu(card):
        assert searched(problem, "cuda", "insertion", agents) == on_cpu(problem, "insertion", agents)


@support.needs_native
@pytest.mark.parametrize(
    ("n", "m", "bits", "count", "card", "memory"),
    [
        (1, 1, 16, 1, SMALL, "shared"),
        (33, 20, 16, 2, SMALL, "shared"),
        (70, 20, 16, 1, with_shared(16_000), "tight"),
        (150, 3, 16, 2, SMALL, "shared"),  # a move can be longer than the block
        (80, 19, 32, 5, with_shared(2000), "global"),  # a block takes up a second agent
        (35, 70, 64, 1, SMALL, "global"),  # the warps take turns
        (4, 1000, 16, 1, cards.T4, "global"),
    ],
)
def test_tabu_wherever_its_memory_is(n, m, bits, count, card, memory):
    """The walks are long enough to use heads and tails that earlier moves left partly known."""
    problem, agents = support.flowshop(n, m, 50 if m == 3 else TOPS[bits]), support.group(n, count)
    teams, space = tabu.arrange(Teams(n, m, bits), card, count)
    assert problem.tensors.bits == bits
    assert (space.is_shared("RTGO_WALK"), teams.tight) == (memory != "global", memory == "tight")
    for reach in (1, 13, n):
        settings = {"steps": 4 if m > 100 else 24, "tenure": 6, "reach": reach, "level_moves": 3 / 4}
        with simulated_gpu(card):
            found = searched(problem, "cuda", "tabu", agents, **settings)
        assert found == on_cpu(problem, "tabu", agents, **settings), reach


@pytest.mark.parametrize("name", ["none", *SEARCHES])
def test_the_runs_of_a_batch_differ_in_size_settings_and_active_agents(name):
    sizes, actives, tenures = [(12, 11), (7, 4), (9, 9)], [AGENTS, 2, 0], [1, 7, 3]
    problems = [support.flowshop(n, m) for n, m in sizes]
    groups = [support.group(n, AGENTS, n) for n, _ in sizes]
    settings = [SHORT_WALK | {"tenure": tenure, "steps": 4 + tenure} for tenure in tenures]
    backend = support.backend_named("cuda")
    runs = [
        (
            support.operator_named(problem, "local_search", name, own),
            support.padded_problem(problem, backend, SHAPE),
            active,
            0,
            keys,
            support.padded_ideas(children, SHAPE[0]),
        )
        for problem, (keys, children, _), own, active in zip(problems, groups, settings, actives, strict=True)
    ]
    with simulated_gpu():
        batch = jax.tree.map(lambda *leaves: np.stack(leaves), *runs)
        ideas, scores, _ = jax.device_get(jax.vmap(functools.partial(improve, backend))(*batch))
    for run, (problem, agents, active) in enumerate(zip(problems, groups, actives, strict=True)):
        children = agents[1].tolist()
        improved = children if name == "none" else in_plain_python(problem, name, agents, **settings[run])[0]
        costs = list(map(support.plain_cost(problem), improved[:active]))
        assert support.unpadded_ideas(ideas[run], problem.n) == improved[:active] + children[active:]
        assert from_words(scores[run]).tolist() == costs + [WORST] * (AGENTS - active)


@pytest.mark.parametrize("name", SEARCHES)
@pytest.mark.parametrize("cut_after", [1, 20_000])
def test_a_cut_search_hands_in_schedules_with_their_makespans(name, cut_after):
    problem, agents = support.flowshop(*SHAPE), support.group(SHAPE[0], AGENTS)
    cost = support.plain_cost(problem)
    ideas, scores = searched(problem, "cuda", name, agents, cut_after=cut_after, steps=2**30)
    assert all(sorted(idea) == list(range(problem.n)) for idea in ideas)
    assert scores == list(map(cost, ideas))
    assert all(score <= cost(child) for score, child in zip(scores, agents[1].tolist(), strict=True))
    assert (ideas == agents[1].tolist()) == (cut_after == 1)


@support.needs_native
@pytest.mark.parametrize("name", SEARCHES)
def test_a_session_combines_and_then_searches(name):
    """Threads run from the last to the first, so agents take other seats than in the other tests."""
    problem, agents, sbx = support.flowshop(*SHAPE), support.group(SHAPE[0], 40), "MP(CA1P/O/-)"
    expected = support.new_ideas(problem, support.INSTRUCTION_SETS[0], name, sbx, agents, **SHORT_WALK)
    with simulated_gpu(backwards=True):
        assert support.new_ideas(problem, "cuda", name, sbx, agents, **SHORT_WALK) == expected


@pytest.mark.parametrize("name", SEARCHES)
@pytest.mark.parametrize("jobs", [50, 500])
def test_a_large_group_half_fills_a_t4_without_spills(name, jobs):
    """The padded shape sizes the kernel, so a tiny shop will do."""
    problem, agents = support.flowshop(2, 20), support.group(2, 128)
    with simulated_gpu(SMALL) as gpu:
        found = searched(problem, "cuda", name, agents, (jobs, 20), **SHORT_WALK | {"steps": 1})
    assert found == in_plain_python(problem, name, agents, **SHORT_WALK | {"steps": 1})
    (launch,) = (launch for launch in gpu.launches if name in launch.name)
    resources = inspection.resources(launch.configuration, "T4")
    assert resources.spilled_bytes == resources.stack_bytes == 0
    assert resources.occupancy >= 1 / 2


def test_a_best_insert_keeps_to_its_budget():
    """When all times are equal no pass gains anything, so each agent makes one BestInsert for each job."""
    problem, agents = rtgo.FlowShop(np.ones((50, 20), int)), support.group(50, 128)
    with simulated_gpu(SMALL) as gpu:
        searched(problem, "cuda", "insertion", agents)
    assert sum(launch.instructions for launch in gpu.launches) / (128 * 50) < 700


@pytest.mark.parametrize("card", cards.CARDS.values(), ids=cards.CARDS)
@pytest.mark.parametrize("shop", [(50, 20, 16), (500, 20, 32), (10_000, 400, 64), (4000, 1000, 64)])
@pytest.mark.parametrize("runs", [1, 8])
def test_scratch_grows_with_neither_the_group_nor_the_batch(card, shop, runs):
    def scratch_bytes(agents):
        inserting = insertion.Layout(Teams(*shop), card, agents, runs)
        _, walking = tabu.arrange(Teams(*shop), card, agents * runs)
        return inserting.blocks * inserting.space.scratch_bytes, walking.blocks(
            agents, runs
        ) * walking.scratch_bytes

    assert scratch_bytes(10**6) == scratch_bytes(10**5)
    assert max(scratch_bytes(10**6)) < card.memory_bytes / 8
    assert runs * max(scratch_bytes(10**6)) < card.memory_bytes / 6  # each run needs a whole block
