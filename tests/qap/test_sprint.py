"""`quadratic_assignment` with a limit of milliseconds. The clock is a stand-in, so nothing here is timed."""

import itertools
import types

import numpy as np
import pytest
import reference
import support

import rtgo_jax as rtgo
from rtgo_jax import scipy_api
from rtgo_jax.qap import sprint

pytestmark = support.needs_native


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """Each look at the clock takes 0.1 ms."""
    ticks = itertools.count()
    clock = types.SimpleNamespace(perf_counter=lambda: next(ticks) * 1e-4)
    monkeypatch.setattr(sprint, "time", clock)
    monkeypatch.setattr(scipy_api, "time", clock)
    monkeypatch.setattr(
        scipy_api, "solve_in_time_left", lambda *_, **__: pytest.fail("this call should be a sprint")
    )
    return clock


def hurried(A, B, seconds=0.01, **options):
    return rtgo.quadratic_assignment(A, B, options={"time_limit": seconds, "rng": 0} | options)


@pytest.mark.parametrize("scale", [1, 10**3, 10**7, 0.1**0.5], ids=["16", "32", "64", "floats"])
@pytest.mark.parametrize("fixed", [{}, {4: 0, 1: 2}])
@pytest.mark.parametrize("maximize", [False, True])
def test_it_finds_what_brute_force_does(scale, fixed, maximize):
    A, B = np.random.default_rng(1).integers(-50, 50, (2, 7, 7))
    A = A * scale
    found = hurried(A, B, maximize=maximize, partial_match=list(fixed.items()))
    best = reference.brute_force(lambda p: reference.qap_cost(A, B, p), 7, fixed, max if maximize else min)
    assert found.fun == pytest.approx(best, rel=1e-12)
    assert found.fun == pytest.approx(reference.qap_cost(A, B, found.col_ind), rel=1e-12)
    assert all(found.col_ind[facility] == location for facility, location in fixed.items())


@pytest.mark.parametrize("seconds", [1e-3, 0.01])
def test_one_free_facility(seconds):
    assert hurried([[2]], [[3]], seconds).fun == 6
    found = hurried([[0, 2], [1, 0]], [[0, 5], [7, 0]], seconds, partial_match=[[0, 1], [1, 0]])
    assert (found.col_ind.tolist(), found.fun) == ([1, 0], 2 * 7 + 5)


def test_it_uses_its_time_and_no_more(clock):
    problem = support.qap(12)
    began = clock.perf_counter()
    hurried(problem.flow, problem.distance, 0.01)
    assert clock.perf_counter() - began == pytest.approx(0.01, abs=5e-4)


def test_any_limit_buys_a_session_and_keeps_a_guess():
    problem = support.qap(12)
    best = hurried(problem.flow, problem.distance, 0.04)
    late = hurried(problem.flow, problem.distance, 1e-9, rng=5)
    guessed = hurried(
        problem.flow, problem.distance, 1e-9, rng=5, partial_guess=list(enumerate(best.col_ind))
    )
    assert late.nit == guessed.nit == 1
    assert guessed.fun == best.fun < late.fun


def test_an_exact_match_needs_no_session():
    rng = np.random.default_rng(0)
    A, order = rng.random((40, 40)), rng.permutation(40)
    found = hurried(A[np.ix_(order, order)], A, 0.04, maximize=True)
    assert found.nit == 0
    assert found.col_ind.tolist() == order.tolist()


@pytest.mark.parametrize(
    ("method", "options"),
    [("paper", {}), ("faq", {"sessions": 1}), ("faq", {"agents": 3}), ("faq", {"time_limit": 0.05})],
)
def test_other_options_get_the_whole_search(method, options, monkeypatch):
    monkeypatch.setattr(scipy_api, "solve_in_time_left", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        rtgo.quadratic_assignment(np.eye(3), np.eye(3), method, {"time_limit": 0.01} | options)


@pytest.mark.parametrize("limit", [0, -1, "1", float("nan")])
def test_a_bad_limit_is_refused(limit):
    with pytest.raises(rtgo.InputError, match="time_limit"):
        hurried(np.eye(3), np.eye(3), limit)
