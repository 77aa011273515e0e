"""Every option and kind of number, against brute force."""

import itertools

import numpy as np
import pytest
import reference
import support

import rtgo_jax as rtgo

NUMBERS = {
    "integers": lambda rng, shape: rng.integers(-9, 20, shape),
    "decimals": lambda rng, shape: rng.integers(-90, 200, shape) / 100,
    "tiny": lambda rng, shape: rng.normal(size=shape) * 1e-9,
    "small": lambda rng, shape: rng.random(shape) * 1e-3,
    "large": lambda rng, shape: rng.normal(size=shape) * 1e6,
}


def qaps():
    rng = np.random.default_rng(0)
    for numbers, maximize, linear, fixed, k in itertools.product(
        NUMBERS.values(), (False, True), (False, True), ({}, {3: 0, 1: 4}), (4, 6)
    ):
        flow, distance = numbers(rng, (k, k)), numbers(rng, (6, 6))
        terms = numbers(rng, (k, 6)) * np.abs(distance).max() if linear else None
        yield rtgo.QAP(flow, distance, linear=terms, fixed=fixed, maximize=maximize)
    for first, second in itertools.permutations(
        NUMBERS.values(), 2
    ):  # matrices of unlike kinds, one symmetric
        flow = first(rng, (6, 6))
        yield rtgo.QAP(flow + flow.T, second(rng, (6, 6)), linear=first(rng, (6, 6)))
    yield support.qap(6, fixed=dict(enumerate([5, 3, 1, 0, 2, 4])))
    yield rtgo.QAP(np.zeros((6, 6)), rng.random((6, 6)), linear=rng.random((6, 6)))


def flowshops():
    rng = np.random.default_rng(1)
    for numbers, scale in itertools.product(NUMBERS.values(), (1, 1e-200, 1e200)):
        yield rtgo.FlowShop(np.abs(numbers(rng, (6, 4))) * scale)
    yield rtgo.FlowShop(rng.random((6, 4)) * 10.0 ** rng.integers(-9, 7, (6, 4)))


PROBLEMS = [*qaps(), *flowshops()]


@pytest.fixture(scope="module")
def optima():
    return [
        reference.brute_force(
            support.plain_cost(p), p.n, getattr(p, "fixed", None), max if p.maximize else min
        )
        for p in PROBLEMS
    ]


@pytest.mark.parametrize(("method", "backend"), [("paper", "auto"), ("auto", "auto"), ("paper", "jax")])
def test_the_optimum_is_found(method, backend, optima):
    some = slice(
        None, None, 33 if backend == "jax" else 1
    )  # which compiles a program for each kind of number
    options = {"agents": 24, "sessions": 4, "effort": 0.01, "backend": backend}
    results = rtgo.solve_many(PROBLEMS[some], method=method, **options)
    for problem, result, optimum in zip(PROBLEMS[some], results, optima[some], strict=True):
        assert result.cost == pytest.approx(optimum, rel=1e-12, abs=0)
        assert result.cost == pytest.approx(support.plain_cost(problem)(result.permutation), rel=1e-12, abs=0)
        assert all(result.permutation[i] == j for i, j in getattr(problem, "fixed", {}).items())
        assert not result.sessions or result.history[-1] == result.cost
        assert (np.diff(result.history) * (-1 if problem.maximize else 1) <= 0).all()


def test_a_lower_bound_never_passes_the_optimum(optima):
    small = [support.flowshop(n, m, 5, seed) for n in (1, 2, 5) for m in (1, 2, 4) for seed in range(10)]
    optima = [*optima, *(reference.brute_force(support.plain_cost(p), p.n) for p in small)]
    reached = 0
    for problem, optimum in zip([*PROBLEMS, *small], optima, strict=True):
        if (bound := problem.lowest_score()) is not None:
            assert bound <= problem.scale.score(optimum)
            reached += bound == problem.scale.score(optimum)
    assert reached > 50


@pytest.mark.parametrize(("method", "backend"), [("paper", "auto"), ("auto", "auto"), ("auto", "jax")])
def test_the_smallest_cases(method, backend):
    problems = [rtgo.FlowShop(times) for times in ([[7]], [[1, 2, 3]], [[1], [2], [3]], np.zeros((3, 2)))]
    problems += [rtgo.QAP([[2]], [[3]]), rtgo.QAP(np.zeros((3, 3)), np.zeros((3, 3)))]
    results = rtgo.solve_many(problems, method=method, agents=1, sessions=2, effort=0.01, backend=backend)
    assert [result.cost for result in results] == [7, 6, 6, 0, 6, 0]


def test_decimals_are_scaled_exactly_into_narrow_integers():
    problem = rtgo.FlowShop([[0.1, 0.25], [1.1, 3.0]])
    assert (problem.integer_times.tolist(), problem.tensors.bits) == ([[10, 25], [110, 300]], 16)


def test_fewer_facilities_can_be_evaluated_without_the_empty_locations():
    problem = rtgo.QAP([[0, 2], [3, 0]], np.arange(16).reshape(4, 4))
    assert rtgo.evaluate(problem, [3, 1]) == rtgo.evaluate(problem, [3, 1, 2, 0]) == 2 * 13 + 3 * 7
