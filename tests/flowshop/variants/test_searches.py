"""The variants' operators on every back end, against plain Python and against each other."""

import functools
import itertools

import numpy as np
import pytest
import reference
import shops
import support
from shops import COMBINATIONS, Plain, label, variant
from support import CUDA, INSTRUCTION_SETS, needs_native

import rtgo_jax as rtgo
from rtgo_jax.core.integers import from_words
from rtgo_jax.flowshop.variants.tensors import Column

TOPS = {16: 20, 32: 30_000, 64: 2**40}
ANNEAL = {"steps": 12, "temperature": 0.4, "block": 3, "reach": 4}
FORWARD = {"width": 40, "scouts": 3, "beams": 2}
SBX = "MP(MP(2P/O/-))"

# Between them they have every pair of the rules, and each width of integer.
CASES = [
    (
        16,
        {"objective": "tardiness", "waiting": "blocking", "zero": "skip", "setups": "each", "weights": True},
    ),
    (64, {"objective": "flow_time", "waiting": "none", "setups": "shared", "release": True}),
    (32, {"waiting": "none", "zero": "skip", "release": True}),
    (16, {"setups": "each"}),
]
cases = pytest.mark.parametrize(("bits", "options"), CASES, ids=[label(options) for _, options in CASES])
twins = pytest.mark.parametrize("backend", [pytest.param(None, id="jax"), CUDA])


def numbers(problem, column):
    return from_words(problem.tensors.numbers)[0, :, column].tolist()


def check_searches(problem, backend, agents, sbx="U/O/-", names=("insertion", "annealing")):
    anneal = functools.partial(shops.anneal, heat=numbers(problem, Column.HEAT)[0], **ANNEAL)
    for name in names:
        improve = {"insertion": reference.insertion_search, "annealing": anneal, "none": None}[name]
        expected = support.expected_ideas(problem, improve, sbx, agents)
        assert support.new_ideas(problem, backend, name, sbx, agents, **ANNEAL) == expected, (name, problem)


def check_neh(problem, backend, agents):
    ranks, cost, expected = numbers(problem, Column.RANK), Plain(problem), []
    for key, idea in zip(agents[0].tolist(), agents[1].tolist(), strict=True):
        order = []
        for count, job in enumerate(sorted(idea, key=ranks.__getitem__)):
            options = [[*order[:k], job, *order[k:]] for k in range(count + 1)]
            order = shops.best_of(cost, options, reference.fork(key, count))
        expected.append(order)
    assert support.first_ideas(problem, backend, "neh", agents) == expected, problem


@needs_native
def test_the_kernels_follow_the_definitions_in_every_combination():
    for seed, options in enumerate(COMBINATIONS[1:]):
        bits, backend = list(TOPS)[seed % 7 % 3], INSTRUCTION_SETS[seed % 5 % len(INSTRUCTION_SETS)]
        problem, agents = variant(6, 3, seed, TOPS[bits], **options), support.group(6, 2, seed)
        check_searches(problem, backend, agents)
        check_neh(problem, backend, agents)


@needs_native
def test_a_wide_beam_finds_the_optimum_of_every_combination():
    """With four jobs, nodes that share their jobs and their last two differ only on the last level."""
    for seed, options in enumerate(COMBINATIONS[1:]):
        problem = variant(4, 3, seed, **options)
        cost = Plain(problem)
        built = support.first_ideas(problem, INSTRUCTION_SETS[-1], "forward", support.group(4, 1), **FORWARD)
        assert cost(built[0]) == reference.brute_force(cost, 4), problem


@needs_native
@pytest.mark.parametrize("bits", TOPS)
def test_long_schedules_give_the_same_at_every_vector_width(bits):
    """There are more places, and more agents, than any vector has lanes."""
    for seed, options in list(enumerate(COMBINATIONS))[1 + bits // 16 :: 7]:
        problem = variant(37, 9, seed, TOPS[bits] // (1 if bits == 16 else 20), **options)
        agents, cost = support.group(37, 35, seed), Plain(problem)
        for search in ("insertion", "annealing"):
            rows = agents if problem.objective_name == "makespan" else [part[:2] for part in agents]
            found = [
                support.new_ideas(problem, name, search, "U/O/-", rows, steps=60, block=5, reach=34)
                for name in INSTRUCTION_SETS
            ]
            assert all(each == found[0] for each in found), problem
            assert cost(found[0][0][-1]) == found[0][1][-1], problem


@needs_native
@pytest.mark.parametrize(("n", "m", "top"), [(70, 1, 20), (150, 1, 10**6), (5, 11, 256), (5, 10, 300)])
def test_the_special_tables_of_set_ups(n, m, top):
    """One machine has its own kernel, with short tables and long ones. Set-ups under 256 share words."""
    problem = variant(n, m, 1, top, setups="each")
    for name in INSTRUCTION_SETS:
        check_searches(problem, name, support.group(n, 2), names=["annealing"] + ["insertion"] * (n < 70))


@needs_native
@pytest.mark.parametrize(("n", "top"), [(1, 9), (2, 9), (63, 3), (64, 40), (130, 9), (260, 3), (70, 10**5)])
def test_insertion_in_a_tour_ends_as_it_does_in_64_bits(n, top):
    """Up to 32 bits the schedule is a linked list. Short times make many ties."""
    narrow, agents = variant(n, 3, n, top, waiting="none"), support.group(n, 3)
    wide = rtgo.FlowShop(narrow.times.astype(np.int64) << 32, waiting="none")
    for name in INSTRUCTION_SETS:
        orders, costs = support.new_ideas(narrow, name, "insertion", "U/O/-", agents)
        assert orders == support.new_ideas(wide, name, "insertion", "U/O/-", agents)[0]
        assert costs == [Plain(narrow)(order) for order in orders]


@twins
@cases
def test_the_other_back_ends_follow_the_definitions(backend, bits, options):
    problem, agents = variant(7, 3, 1, TOPS[bits], **options), support.group(7, 3)
    assert problem.tensors.bits == bits
    check_searches(problem, backend, agents, names=["annealing"])
    if bits == 64:
        check_searches(problem, backend, agents, names=["insertion"])
        check_neh(problem, backend, agents)


@needs_native
@cases
def test_beams_have_the_same_bits(bits, options):
    problem, agents = variant(12, 3, 2, TOPS[bits], **options), support.group(12, 7)
    found = support.first_ideas(problem, None, "forward", agents, **FORWARD)
    assert all(sorted(order) == list(range(12)) for order in found)
    assert found[5:] == found[:2]
    for name in INSTRUCTION_SETS:
        assert support.first_ideas(problem, name, "forward", agents, **FORWARD) == found


@pytest.mark.parametrize("backend", [*INSTRUCTION_SETS[-1:], pytest.param(None, id="jax"), CUDA])
def test_trials_of_sbx_are_judged_by_the_variant(backend):
    problem = variant(35, 2, objective="tardiness", setups="shared")
    check_searches(problem, backend, support.group(35, 3), SBX, ["none"])


@needs_native
@twins
def test_segments_have_the_same_bits_and_true_costs(backend):
    problem, agents = variant(35, 4, waiting="none", setups="each"), support.group(35, 3)
    found = support.new_ideas(problem, backend, "segments", "U/O/-", agents, perturbation=0, steps=90)
    assert found[1] == list(map(Plain(problem), found[0]))
    assert max(found[1]) < min(map(Plain(problem), agents[1].tolist()))
    for name in INSTRUCTION_SETS:
        assert (
            support.new_ideas(problem, name, "segments", "U/O/-", agents, perturbation=0, steps=90) == found
        )


@needs_native
@pytest.mark.parametrize("n", [2, 3, 9])
def test_cold_segments_end_where_no_swap_gains(n):
    problem, agents = variant(n, 4, n, 100, waiting="none"), support.group(n, 4)
    cost, settings = Plain(problem), {"steps": 200, "temperature": 0}
    for order in support.new_ideas(problem, INSTRUCTION_SETS[-1], "segments", "U/O/-", agents, **settings)[0]:
        for i, j, k in itertools.combinations(range(n + 1), 3):
            assert cost(order[:i] + order[j:k] + order[i:j] + order[k:]) >= cost(order)


@pytest.mark.simulator
def test_a_deadline_leaves_valid_ideas_on_a_card():
    problem, agents = variant(12, 3, 2, setups="each"), support.group(12, 3)
    ideas, costs = support.new_ideas(
        problem, "cuda", "annealing", "U/O/-", agents, cut_after=20_000, steps=10**6
    )
    assert costs == list(map(Plain(problem), ideas))
    built = support.first_ideas(problem, "cuda", "neh", agents, cut_after=20_000)
    assert (np.sort(ideas + built) == np.arange(12)).all()
