"""Offsets and outliers in a QAP's floats, against brute force in exact arithmetic."""

import itertools
import warnings
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

import rtgo_jax as rtgo

N = 5
SEEDS = range(4)


def changed(matrix, value, *cells):
    matrix = matrix.copy()
    for cell in cells:
        matrix[cell] = value
    return matrix


def sparse(matrix):
    return matrix * (matrix > 0.6)


def symmetric(matrix):
    return matrix + matrix.T


APART = 1 - np.eye(N)
# Each turns random flow, distance and linear costs, and a large number, into a problem.
TAMED = {
    "plain": lambda a, b, c, big: (a, b, c),
    "flow offset": lambda a, b, c, big: (a + big, b, None),
    "offsets off the diagonals": lambda a, b, c, big: ((a - big) * APART, (b + big) * APART, c),
    "three offsets": lambda a, b, c, big: (a + big, b + big, c + big),
    "linear rows": lambda a, b, c, big: (a, b, c + big * a[0, :, None]),
    "linear column": lambda a, b, c, big: (a, b, changed(c, c[:, 1] - big, np.s_[:, 1])),
    "linear penalty": lambda a, b, c, big: (a, b, changed(c, big, (0, 1))),
    "linear penalties": lambda a, b, c, big: (a, b, np.where(b > 0.4, big, c)),
    "linear alone": lambda a, b, c, big: (0 * a, b, changed(c, big, (0, 1), (2, 1))),
    "forbidden distance": lambda a, b, c, big: (a, changed(b, big, (1, 2)), c),
    "forbidden both ways": lambda a, b, c, big: (a, changed(symmetric(b), big, (1, 2), (2, 1)), None),
    "forbidden diagonal": lambda a, b, c, big: (a * APART, changed(b, big, np.diag_indices(N)), None),
    "heavy flow": lambda a, b, c, big: (changed(sparse(a), big, (0, 3)), np.rint(9 * b), c),
    "tiny": lambda a, b, c, big: (a * 1e-150, changed(b, big, (1, 2)) * 1e-140, None),
    "empty locations": lambda a, b, c, big: (a[:3, :3], changed(b, big, (1, 2)), c[:3] + big),
}
WILD = {
    "heavy in both": lambda a, b, c, big: (changed(a, big, (0, 3)), changed(b, big, (1, 2)), None),
    "two forbidden": lambda a, b, c, big: (a, changed(b, big, (1, 2), (3, 0)), c),
    "two kinds": lambda a, b, c, big: (a, changed(b, big, (1, 2)), changed(c, big, (0, 1))),
    "offset and outlier": lambda a, b, c, big: (a, changed(b + 1e6, 1e6 * big, (1, 2)), None),
    "offset of some": lambda a, b, c, big: (a[:4, :4] + big, b, None),
    "copies": lambda a, b, c, big: (-changed(a, big, (0, 3)), changed(a, big, (0, 3))[::-1, ::-1], None),
}


def exact_costs(problem, orders):
    exact = np.vectorize(Fraction, otypes=[object])
    flow, distance, k = exact(problem.flow), exact(problem.distance), len(problem.flow)
    linear = exact(np.zeros((k, N)) if problem.linear is None else problem.linear)
    return [(flow * distance[np.ix_(p, p)]).sum() + linear[np.arange(k), p].sum() for p in orders[:, :k]]


@pytest.mark.parametrize("name", TAMED | WILD)
def test_the_best_in_integers_is_the_best_in_exact_numbers_or_there_is_a_warning(name):
    for seed in SEEDS:
        big, maximize = (1.7e9, 1e15, -1e12)[seed % 3], seed % 4 > 1
        flow, distance, linear = (TAMED | WILD)[name](*np.random.default_rng(seed).random((3, N, N)), big)
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always" if name in WILD else "error", rtgo.RoundingWarning)
            fixed = {2: 1} if seed % 2 else None
            problem = rtgo.QAP(flow, distance, linear=linear, fixed=fixed, maximize=maximize)
        ideas = np.array(list(itertools.permutations(range(problem.tensors.length))))
        costs = exact_costs(problem, problem.reduction.expand(ideas))
        scores = [problem.tensors.host_score(idea) for idea in ideas]
        unit, offset, error, largest = problem.scale[:4]
        gaps = [cost / unit - offset - score for cost, score in zip(costs, scores, strict=True)]
        assert -problem.scale.resolution <= min(gaps) <= max(gaps) <= error, seed
        assert max(map(abs, costs)) <= largest * (1 + 1e-15)

        found, best = int(np.argmin(scores)), max(costs) if maximize else min(costs)
        is_flagged = warned or problem.scale.resolution > 2**60  # which `solve` warns of
        assert is_flagged or (costs[found] == best and gaps[found] <= problem.scale.resolution), seed
        if scores[found] == problem.lowest_score():
            assert costs[found] == best


def graph_and_copy(heavy):
    graph, rng = nx.gnm_random_graph(60, 180, seed=1), np.random.default_rng(0)
    weights = [*heavy, *rng.uniform(0.9, 1.1, 180 - len(heavy))]
    nx.set_edge_attributes(graph, dict(zip(graph.edges, rng.permutation(weights), strict=True)), "weight")
    matrix, order = nx.to_numpy_array(graph), rng.permutation(60)
    return matrix, matrix[np.ix_(order, order)]


@pytest.mark.parametrize("heavy", [[1e9], [1e15], [1e9, 2e9, 7e9]])
def test_a_copy_is_matched_whole_beside_heavy_edges(heavy):
    match = rtgo.match_graphs(*graph_and_copy(heavy))
    assert (match.edges_matched, match.optimal) == (180, True)


def test_the_relaxation_sees_the_light_edges_of_a_noisy_copy():
    graph, copy = graph_and_copy([1e7])
    graph, copy = np.rint(10 * graph).astype(int), np.rint(9 * copy).astype(int)
    copy[0] = copy[:, 0] = 0
    match = rtgo.match_graphs(graph, copy, sessions=0, effort=1)
    assert match.edges_matched == match.edges[1]


def test_edges_that_only_rounding_makes_equal_prove_nothing():
    weights = 1 + 2.0**-45 * np.arange(30)
    ring = symmetric(np.roll(np.diag(changed(weights, np.pi, np.s_[::2])), 1, axis=1))
    with warnings.catch_warnings(action="ignore", category=rtgo.RoundingWarning):
        assert rtgo.QAP(ring, ring, maximize=True).lowest_score() is None


def test_a_warning_names_the_numbers_that_are_blurred():
    flow, distance = np.random.default_rng(0).random((2, N, N))
    with pytest.warns(rtgo.RoundingWarning, match=r"1e\+15.*the distances.*smaller"):
        rtgo.QAP(flow, changed(distance, 1e15, (1, 2), (3, 0)))


@pytest.mark.parametrize("n", [7, 12, 100])
def test_ordinary_floats_are_only_rounded(n):
    for rng in map(np.random.default_rng, range(5)):
        points = rng.random((n, 2))
        distance = np.linalg.norm(points[:, None] - points, axis=2)
        normal = rng.normal(size=(n, n))
        for flow in normal, np.exp(2 * normal), np.exp(-50 * distance), changed(normal, 1e-17, (0, 1)):
            problem = rtgo.QAP(flow, distance, linear=rng.normal(size=(n, n)))
            assert problem.scale.error == problem.scale.resolution
