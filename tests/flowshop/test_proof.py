"""The branch and bound, against all schedules and against published optima."""

import itertools

import numpy as np
import pytest

import rtgo_jax as rtgo
from rtgo_jax.flowshop.proof import none_shorter


def makespan(times):
    free = [0] * len(times[0])
    for job in times:
        done = 0
        for machine, time in enumerate(job):
            free[machine] = done = max(done, free[machine]) + time
    return free[-1]


@pytest.mark.parametrize("top", [3, 100, 2**50])
@pytest.mark.parametrize(("n", "m"), [(1, 3), (2, 1), (3, 2), (5, 4), (6, 7)])
def test_it_proves_the_optimum_and_nothing_above(n, m, top):
    for times in np.random.default_rng(n).integers(0, top, (10, n, m)):
        optimum = min(map(makespan, itertools.permutations(times.tolist())))
        assert none_shorter(times, optimum)
        assert not none_shorter(times, optimum + 1)


def test_published_optima():
    assert rtgo.load("ta001").proves_optimal(1278)
    assert not rtgo.load("ta001").proves_optimal(1279)
    assert not rtgo.load("ta007").proves_optimal(1235)


def test_a_large_tree_or_another_objective_proves_nothing():
    assert not rtgo.load("ta021").proves_optimal(2297)  # which is optimal
    assert not rtgo.FlowShop([[1, 2], [3, 4]], objective="flow_time").proves_optimal(0)
