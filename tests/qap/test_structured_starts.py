"""The growth and blocks starts, on problems whose best layout is planted or can be enumerated."""

import hashlib
import itertools

import numpy as np
import pytest
import support

import rtgo_jax as rtgo
from rtgo_jax.core.choice import Given
from rtgo_jax.qap import Blocks, Growth
from rtgo_jax.qap.clusters import shared_levels
from rtgo_jax.table.host_start import StartRequest


def symmetric(matrix):
    return np.triu(matrix, 1) + np.triu(matrix, 1).T


def shuffled(flow, distance, seed=0):
    """Both matrices in random orders, and what was the identity."""
    rng = np.random.default_rng(seed)
    first, second = rng.permutation(len(flow)), rng.permutation(len(flow))
    return flow[first][:, first], distance[second][:, second], np.argsort(second)[first]


def lattice(rows, columns, directed=False):
    """Only the neighbours in a grid have flows, and only they are 1 apart. So the identity is optimal."""
    rng, n = np.random.default_rng(0), rows * columns
    cells = np.column_stack(np.divmod(np.arange(n), columns))
    adjacent = np.abs(cells[:, None] - cells[None]).sum(axis=2) == 1
    pair = adjacent * rng.integers(1, 11, (n, n)), np.where(adjacent, 1, rng.integers(2, 11, (n, n)))
    return shuffled(*(pair if directed else map(symmetric, pair)))


def in_blocks(sizes, seed=0):
    """Directed matrices with one number for each pair of blocks, and the block of each item."""
    labels = np.repeat(np.arange(len(sizes)), sizes)
    between = np.random.default_rng(seed).integers(0, 100, (2, len(sizes), len(sizes)))
    flow, distance = between[:, labels][:, :, labels] * (1 - np.eye(len(labels), dtype=int))
    return flow, distance, labels


def proposed(start, problem, agents=4, stopped=lambda: False):
    return list(start.propose(problem.tensors, StartRequest(1, agents, stopped)))


def first_cost(start, problem):
    return rtgo.evaluate(problem, proposed(start, problem)[0])


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("exchanged", [False, True])
@pytest.mark.parametrize("maximize", [False, True])
def test_the_default_lays_a_grid_into_a_grid(directed, exchanged, maximize):
    flow, distance, truth = lattice(9, 11, directed)
    distance = 11 - distance if maximize else distance
    best = rtgo.evaluate(rtgo.QAP(flow, distance), truth)
    problem = rtgo.QAP(*((distance, flow) if exchanged else (flow, distance)), maximize=maximize)
    result = rtgo.solve(problem, sessions=0)
    assert result.cost == best


def test_growth_keeps_fixed_pairs_and_leaves_locations_empty():
    flow, distance, truth = lattice(7, 8)
    problem = rtgo.QAP(flow[:55, :55], distance, fixed={3: truth[3], 20: truth[20]})
    result = rtgo.solve(problem, start=Growth(2000), sessions=0, agents=4)
    assert result.cost == rtgo.evaluate(problem, truth)
    assert result.permutation[[3, 20]].tolist() == truth[[3, 20]].tolist()


@pytest.mark.parametrize("sparser", [0, 1])
def test_a_beam_that_keeps_all_layouts_is_exact(sparser):
    numbers = np.random.default_rng(sparser).integers(-9, 10, (3, 6, 6))
    numbers[sparser] *= numbers[sparser] % 3 == 0
    problem = rtgo.QAP(numbers[0], numbers[1], linear=10 * numbers[2])
    cost = support.plain_cost(problem)
    assert cost(proposed(Growth(720), problem)[-1]) == min(map(cost, itertools.permutations(range(6))))


@pytest.mark.parametrize("with_linear", [False, True])
@pytest.mark.parametrize("maximize", [False, True])
def test_blocks_finds_the_best_assignment_of_blocks_of_equal_size(with_linear, maximize):
    sizes = [9, 9, 9, 9, 10, 10, 10]
    flow, distance, labels = in_blocks(sizes)
    linear = with_linear * np.random.default_rng(1).integers(0, 10**5, (7, 7))[labels][:, labels]
    problem = rtgo.QAP(flow, distance, linear=linear, maximize=maximize)
    costs = [
        rtgo.evaluate(problem, np.concatenate([np.flatnonzero(labels == site) for site in small + large]))
        for small in itertools.permutations(range(4))
        for large in itertools.permutations(range(4, 7))
    ]
    assert first_cost(Blocks(40), problem) == (max if maximize else min)(costs)


def two_levels():
    """Four blocks of three blocks of five, with flows inside the blocks. The identity is optimal."""
    items = np.arange(60)
    height = sum(items[:, None] // size != items // size for size in (1, 5, 15))
    return shuffled(np.array([0, 20, 10, 0])[height], np.array([0, 1, 10, 20])[height])


def test_blocks_goes_from_coarse_to_fine():
    flow, distance, truth = two_levels()
    problem = rtgo.QAP(flow, distance)
    assert [level.size for level in shared_levels(flow, distance)] == [4, 12]
    assert first_cost(Blocks(0), problem) == rtgo.evaluate(problem, truth)


def test_clusters_are_found_through_noise_and_only_where_their_sizes_agree():
    flow, distance, labels = in_blocks([9, 9, 9, 9, 10, 10, 10])
    noise = np.random.default_rng(0).integers(0, 30, (2, *flow.shape))
    (level,) = shared_levels(flow + noise[0], distance + noise[1])
    assert all(np.array_equal(found[:, None] == found, labels[:, None] == labels) for found in level)
    assert not shared_levels(flow, in_blocks([8, 9, 9, 10, 10, 10, 10])[1])
    assert not shared_levels(*noise)


def test_the_default_takes_each_start_only_for_its_kind():
    def start_for(*matrices, **options):
        return str(rtgo.QAP(*matrices, **options).default_method(Given(10)).start)

    grid, near, _ = lattice(8, 8)
    flow, distance, _ = in_blocks([8] * 8)
    noise = support.qap(64, 100, symmetric=2).flow
    assert (start_for(grid, near), start_for(flow, distance)) == ("growth", "blocks")
    others = {start_for(grid, noise), start_for(noise, distance), start_for(flow, flow, maximize=True)}
    assert others == {"relaxation"}


@pytest.mark.parametrize("start", [Growth(16), Blocks(5)], ids=str)
@pytest.mark.parametrize("n", [1, 2, 9])
@pytest.mark.parametrize("top", [1, 20])
def test_a_start_takes_any_problem(start, n, top):
    problem = support.qap(n, top)
    ideas, scores = start.ideas_for(problem.tensors, StartRequest(1, 3, lambda: False), None)
    assert problem.scale.costs(scores).tolist() == list(map(support.plain_cost(problem), ideas))


@pytest.mark.parametrize("start", [Growth(2**20), Blocks(2**30)], ids=str)
def test_a_start_ends_when_it_is_stopped(start):
    asked = itertools.count()
    proposed(start, rtgo.QAP(*two_levels()[:2]), agents=100, stopped=lambda: next(asked) >= 5)
    assert 5 < next(asked) < 10


def test_the_ideas_are_the_same_on_every_machine():
    """Floats with many digits, whose sums would depend on their order."""
    flow, distance, _ = two_levels()
    rough = np.arange(3600).reshape(60, 60) ** 2 % 1009 / 1009
    problem = rtgo.QAP(flow + rough, distance + rough.T, linear=rough)
    ideas = np.array(proposed(Blocks(30), problem) + proposed(Growth(32), problem), "<i4")
    assert (len(ideas), hashlib.sha256(ideas).hexdigest()[:12]) == (5, "205c1c9386f4")
