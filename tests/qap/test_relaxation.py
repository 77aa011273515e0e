"""The relaxation start, on pairs whose true match is known, and the bounds that recognise one."""

import hashlib
import importlib
import itertools
import time

import jax
import networkx as nx
import numpy as np
import pytest
import support
from scipy.optimize import quadratic_assignment

import rtgo_jax as rtgo
from rtgo_jax.core import budget
from rtgo_jax.core.hashing import host_fork
from rtgo_jax.qap import Relaxation
from rtgo_jax.table.host_start import StartRequest


def shuffled(matrix, seed=0):
    order = np.random.default_rng(seed).permutation(len(matrix))
    return matrix[order][:, order], np.argsort(order)


def started(problem, start=None, **options):
    return rtgo.solve(problem, start=start, sessions=0, agents=4, **options)


def noisy_pair(n=150, directed=False, weighted=False, seed=0):
    """A graph, a shuffled copy with nine edges in ten, and the true match."""
    rng = np.random.default_rng(seed)
    graph = (rng.random((n, n)) < 10 / n) * (rng.integers(1, 50, (n, n)) if weighted else 1)
    pair = np.array([graph, graph * (rng.random((n, n)) < 0.9)])
    if not directed:
        pair = np.triu(pair, 1) + np.triu(pair, 1).transpose(0, 2, 1)
    return pair[0], *shuffled(pair[1], seed)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_graduated_assignment_finds_a_noisy_match(directed, weighted, sign):
    first, second, truth = noisy_pair(directed=directed, weighted=weighted)
    problem = rtgo.QAP(first, sign * second, maximize=sign > 0)
    assert sign * started(problem, Relaxation(0, 1)).cost >= sign * rtgo.evaluate(problem, truth)


def test_a_part_of_a_graph_is_found_with_the_help_of_fixed_pairs():
    first, second, truth = noisy_pair()
    problem = rtgo.QAP(first[:120, :120], second, fixed=dict(enumerate(truth[:12])), maximize=True)
    result = started(problem, Relaxation(1, 2))
    assert result.permutation[:12].tolist() == truth[:12].tolist()
    assert result.cost >= rtgo.evaluate(problem, truth)


@pytest.mark.parametrize("start", [Relaxation(1, 0), Relaxation(0, 1)], ids=["frank_wolfe", "graduated"])
def test_the_linear_term_outweighs_the_edges(start):
    first, second, _ = noisy_pair(40)
    wanted = np.random.default_rng(1).permutation(40)
    problem = rtgo.QAP(first, second, linear=100 * np.eye(40, dtype=int)[wanted], maximize=True)
    assert started(problem, start).permutation.tolist() == wanted.tolist()


@pytest.mark.parametrize("symmetric", [0, 2])
def test_frank_wolfe_does_as_well_as_scipy_on_average(symmetric):
    problems = [support.qap(30, 50, symmetric, seed) for seed in range(8)]
    own = np.mean([started(problem, Relaxation(1, 0)).cost for problem in problems])
    options = {"rng": np.random.default_rng(0)}
    other = np.mean([quadratic_assignment(x.flow, x.distance, options=options).fun for x in problems])
    at_random = np.mean([problem.flow.sum() * problem.distance.mean() for problem in problems])
    assert at_random - own > 0.95 * (at_random - other)


EXACT = {
    "regular": lambda: nx.to_numpy_array(nx.random_regular_graph(3, 200, seed=1)),
    "torus": lambda: nx.to_numpy_array(nx.grid_2d_graph(12, 14, periodic=True)),
    "tree": lambda: nx.to_numpy_array(nx.balanced_tree(3, 4)),
    "directed rings": lambda: np.kron(np.eye(5), np.roll(np.eye(30), 1, axis=1)),
    "dense floats": lambda: np.random.default_rng(0).random((60, 60)),
    "signed floats": lambda: np.cov(np.random.default_rng(0).normal(size=(60, 90))),
}


@pytest.mark.parametrize("name", EXACT)
def test_the_default_proves_an_exact_match_with_no_search(name):
    matrix = EXACT[name]()
    copy, _ = shuffled(matrix)
    result = rtgo.solve(rtgo.QAP(matrix, copy, maximize=True))
    assert (result.stop_reason, result.optimal, result.sessions) == ("optimal", True, 0)
    assert np.array_equal(copy[result.permutation][:, result.permutation], matrix)


def test_an_exact_match_is_proved_with_fixed_pairs_too():
    matrix = EXACT["dense floats"]()
    copy, truth = shuffled(matrix)
    assert rtgo.solve(rtgo.QAP(-matrix, copy, fixed=dict(enumerate(truth[:5])))).optimal


def test_rounded_floats_prove_nothing_in_general():
    matrix = EXACT["dense floats"]()
    assert rtgo.QAP(matrix, matrix**2, maximize=True).lowest_score() is None


@pytest.mark.parametrize("maximize", [False, True])
def test_no_permutation_beats_the_bound(maximize):
    orders, tight = np.array(list(itertools.permutations(range(4)))), 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        flow, distance, linear = rng.integers(-2, 3, (3, 4, 4)) * (rng.random((3, 4, 4)) < rng.random())
        flow = flow + flow.T * (seed % 2)
        fixed = {1: 2} if seed % 3 == 0 else None
        problem = rtgo.QAP(
            flow, distance, linear=linear if seed % 5 < 2 else None, fixed=fixed, maximize=maximize
        )
        allowed = orders[orders[:, 1] == 2] if fixed else orders
        best = min(map(problem.scale.score, rtgo.evaluate(problem, allowed).tolist()))
        assert problem.lowest_score() <= best
        tight += problem.lowest_score() == best
    assert tight > 20


@pytest.mark.parametrize("top", [5, 10**6])
@pytest.mark.parametrize("density", [0.05, 1])
def test_bounds_and_costs_of_large_matrices_are_those_of_plain_numpy(top, density):
    rng, apart = np.random.default_rng(0), ~np.eye(400, dtype=bool)
    flow, distance = (
        rng.integers(-top // 2, top, (2, 400, 400)) * (rng.random((2, 400, 400)) < density) * apart
    )
    problem, order = rtgo.QAP(flow, distance), rng.permutation(400)
    assert problem.lowest_score() == np.sort(flow[apart]) @ np.sort(distance[apart])[::-1]
    largest = np.sort(np.abs(flow), axis=None) @ np.sort(np.abs(distance), axis=None)
    assert largest <= problem.scale.largest < 1.001 * largest
    cost = (flow * distance[order][:, order]).sum()
    assert rtgo.evaluate(problem, order) == problem.tensors.host_score(order) == cost


def test_fixed_pairs_with_large_entries_keep_exact_scores():
    rng = np.random.default_rng(0)
    flow, distance = rng.integers(-(2**33), 2**33, (6, 6)), rng.integers(-(2**22), 2**22, (6, 6))
    problem = rtgo.QAP(flow, distance, fixed={0: 3, 4: 1})
    for idea in map(np.array, itertools.permutations(range(4))):
        cost = support.plain_cost(problem)(problem.reduction.expand(idea).tolist())
        assert problem.scale.costs(np.array(problem.tensors.host_score(idea))) == cost


def test_the_group_gets_different_good_ideas():
    problem = support.qap(30, 50)
    result = started(problem, Relaxation(4, 0))
    assert len(set(map(tuple, result.state.permutations.tolist()))) == 4
    assert result.state.costs.max() < started(problem, "random").cost


def test_it_can_be_called_for_one_agent_under_jit():
    first, second, truth = noisy_pair(40)
    problem = rtgo.QAP(first, second, fixed={3: truth[3]}, maximize=True)
    found = jax.jit(Relaxation())(jax.random.key(0), problem)
    assert rtgo.evaluate(problem, np.asarray(found)) >= rtgo.evaluate(problem, truth)


def test_a_cut_at_any_point_leaves_true_ideas():
    problem = rtgo.QAP(*noisy_pair(30)[:2], maximize=True)
    for patience in range(0, 60, 3):
        asked = itertools.count()
        order = StartRequest(0, 3, lambda asked=asked, patience=patience: next(asked) >= patience)
        ideas, scores = Relaxation(2, 2, 4).ideas_for(problem.tensors, order, None)
        assert patience < next(asked) < patience + 8
        assert rtgo.evaluate(problem, ideas).tolist() == problem.scale.costs(scores).tolist()


def digest_of_starts():
    """On unrelated matrices, where any difference in rounding grows into another permutation."""
    digest, entries = hashlib.sha256(), host_fork(7, np.arange(3 * 130 * 130)).reshape(3, 130, 130) >> 8
    for matrices in (entries % 40 == 0, entries % 5000, (entries % 30 == 0) * (entries % 97)):
        problem = rtgo.QAP(matrices[0], matrices[1], linear=matrices[2], maximize=True)
        ideas, _ = Relaxation(2, 2, 12).ideas_for(problem.tensors, StartRequest(5, 6, lambda: False), None)
        digest.update(ideas.astype("<i4").tobytes())
    return digest.hexdigest()[:16]


def test_the_bits_are_those_of_every_other_machine():
    assert digest_of_starts() == "d6ef1cd30f46dddc"


@support.needs_native
def test_importing_scipy_counts_as_compilation_and_not_against_the_limit(monkeypatch):
    problem = support.qap(30, 50)
    rtgo.solve(problem, time_limit=0.01)

    def slowly(name):
        time.sleep(0.3)
        return importlib.import_module(name)

    monkeypatch.setattr(budget, "import_module", slowly)
    assert rtgo.solve(problem, time_limit=0.01).compile_seconds >= 0.3
