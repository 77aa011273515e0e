"""Putting the user's own permutations into a state."""

import jax
import numpy as np
import pytest
import support

import rtgo_jax as rtgo

PROBLEM = support.qap(9, fixed={1: 3}, maximize=True)


@pytest.fixture(scope="module")
def good():
    return rtgo.solve(PROBLEM, "paper", 2, 20).state.permutations


def test_a_states_own_permutations_change_nothing():
    state = rtgo.step(PROBLEM, rtgo.init(PROBLEM, agents=5))
    again = rtgo.with_permutations(PROBLEM, state, state.permutations)
    assert jax.tree.all(jax.tree.map(np.array_equal, state, again))


@pytest.mark.parametrize("put", [rtgo.with_permutations, jax.jit(rtgo.with_permutations)])
def test_a_few_replace_the_worst_and_set_a_record(put, good):
    state = rtgo.init(PROBLEM, agents=6)
    after = put(PROBLEM, state, good)
    changed = np.flatnonzero((after.permutations != state.permutations).any(axis=1))
    assert set(changed) == set(np.argsort(rtgo.evaluate(PROBLEM, state.permutations))[:2])
    assert after.costs.tolist() == rtgo.evaluate(PROBLEM, after.permutations).tolist()
    assert after.best_cost == rtgo.evaluate(PROBLEM, good).max() > state.best_cost


def test_the_best_so_far_outlives_its_agent(good):
    state, poor = rtgo.init(PROBLEM, agents=2, initial=good), rtgo.init(PROBLEM, agents=2).permutations
    after = rtgo.with_permutations(PROBLEM, state, poor)
    assert (after.permutations.tolist(), after.best_cost) == (poor.tolist(), state.best_cost)


def test_bad_permutations_are_refused_even_inside_jit(good):
    state = rtgo.init(PROBLEM, agents=1)
    for bad, cause in (([0] * 9, "not a permutation"), (range(9), "fixed pair"), (good, "1 to 1 rows")):
        with pytest.raises(rtgo.InputError, match=cause):
            rtgo.with_permutations(PROBLEM, state, bad)
    with pytest.raises(rtgo.InputError, match="with_permutations got an array that is no permutation"):
        print(jax.jit(rtgo.with_permutations)(PROBLEM, state, np.full(9, 10**6)).costs)
    with pytest.raises(rtgo.InputError, match="initial got"):
        print(jax.jit(lambda given: rtgo.init(PROBLEM, initial=given))(good + 0.7).costs)
    with pytest.raises(rtgo.InputError, match="initial got an array that is no permutation"):
        print(jax.jit(lambda given: rtgo.init(PROBLEM, initial=given))(np.full(9, -5)).costs)
