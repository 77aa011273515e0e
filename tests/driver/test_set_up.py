"""Calls that make a large QAP under their own time limit."""

import numpy as np
import pytest
import support

import rtgo_jax as rtgo
from rtgo_jax.core import budget

N = 260
RNG = np.random.default_rng(0)
FLOATS, OTHER = RNG.random((2, N, N))
LIMIT = {"time_limit": 0.01, "progress": False}


@pytest.fixture
def late(monkeypatch):
    """Making the problem takes all of the limit and the grace."""
    monkeypatch.setattr(budget, "_FREE_SET_UP", -1)


def plain_cost(first, second, permutation):
    return (first * second[permutation][:, permutation]).sum()


def test_a_late_call_gives_its_start_and_says_so(late, caplog, tmp_path):
    match = rtgo.match_graphs(FLOATS, OTHER, {3: 7}, statistics=True, **LIMIT)
    assert match.permutation[3] == 7
    assert match.cost == plain_cost(FLOATS, OTHER, match.permutation)
    assert (match.no_time_to_improve, match.optimal) == (True, False)
    assert "no time to improve" in caplog.text
    assert match.permutation.tolist() in match.state.permutations.tolist()
    match.save(tmp_path / "match.json")
    assert rtgo.load_result(tmp_path / "match.json").to_dict() == match.to_dict()


def test_scipys_call_keeps_fixed_pairs_and_a_better_guess(late):
    first, order = np.roll(np.eye(N, dtype=int), 1, axis=0), RNG.permutation(N)  # a ring
    second, truth = -first[order][:, order], np.argsort(order)
    options = LIMIT | {"partial_match": [[5, truth[5]]], "partial_guess": [*enumerate(truth)]}
    guessed = rtgo.quadratic_assignment(first, second, options=options)
    assert (guessed.col_ind[5], guessed.nit, guessed.fun) == (truth[5], 0, -N)


@pytest.mark.parametrize(("k", "n"), [(363, 363), (701, 1003), (1003, 1003)])
def test_a_float_cost_in_parts_has_the_bits_of_one_sum(k, n):
    flow, distance = RNG.normal(size=(k, k)), RNG.normal(size=(n, n))
    permutations = np.array([RNG.permutation(n) for _ in range(2)])
    expected = [(flow * distance[p[:k, None], p[:k]]).sum() for p in permutations]
    problem = rtgo.QAP(flow, distance)
    assert rtgo.evaluate(problem, permutations).tolist() == expected
    assert rtgo.evaluate(problem, permutations[0]) == expected[0]


@pytest.mark.parametrize("kind", [bool, np.int8, np.uint8, np.uint64, np.float16, np.float32, np.float64])
def test_loops_count_twice_in_any_type_and_the_users_arrays_stay_as_they_are(late, kind):
    noise = RNG.integers(0, 64, (N + 2, N + 2))
    first = (noise + noise.T).astype(kind)
    second, before = first[2:, 2:], first.copy()
    match = rtgo.match_graphs(first, second, **LIMIT)
    flow, distance = first.astype(np.int64), np.pad(second.astype(np.int64), (0, 2))
    loops = flow.diagonal() @ distance.diagonal()[match.permutation]
    assert match.cost == plain_cost(flow, distance, match.permutation) + loops
    assert np.array_equal(first, before)
    assert first.flags.writeable


def test_a_thread_that_outlives_the_main_one_can_make_a_large_problem():
    code = """
import threading, numpy as np
from rtgo_jax import QAP
def make():
    threading.main_thread().join()
    print(QAP(*np.ones((2, 1100, 1100), int)).n)
threading.Thread(target=make).start()
"""
    assert support.finish(support.python(code)).strip() == "1100"
