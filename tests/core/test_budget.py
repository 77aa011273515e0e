"""The clock of a call. The wall clock here is made up."""

import math

import pytest

from rtgo_jax.core import budget as budgets
from rtgo_jax.core.budget import budget_of, compiling


@pytest.fixture
def wait(monkeypatch):
    seconds = [100.0]
    monkeypatch.setattr(budgets, "now", lambda: math.fsum(seconds))
    return seconds.append


@pytest.mark.parametrize(("set_up", "left"), [(0.125, 10), (2.25, 8)])
def test_only_a_short_set_up_is_free_and_compiling_always_is(wait, set_up, left):
    with budget_of(10) as outer:
        wait(set_up)
        with budget_of(outer) as budget, compiling():
            with compiling():
                wait(3)
            wait(4)
            assert budget.spent == set_up
        budget.begin_search()
    assert (budget.left, budget.compile_seconds) == (left, 7)


def test_a_call_in_a_callback_has_its_own_clock(wait):
    with budget_of(10) as outer:
        with budget_of(None) as inner, compiling():
            wait(3)
        assert (outer.left, inner.spent, inner.left) == (7, 0, math.inf)
        assert outer.deadline_for(1 / 7) == pytest.approx(4)
