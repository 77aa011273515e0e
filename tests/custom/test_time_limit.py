"""A cost function's search ends at its limit. How closely is measured in benchmarks/scale.py."""

import threading

import jax
import pytest
import support

import rtgo_jax as rtgo
from rtgo_jax.backends import timer
from rtgo_jax.backends.timed import Timed
from rtgo_jax.driver import batch, stopping


@pytest.mark.parametrize("search", ["exchange", "insertion", rtgo.custom.Annealing(steps=2**30)], ids=str)
def test_a_cut_session_hands_in_its_gains_and_stays_out_of_the_state(search):
    problem = support.tour(300, "exchange")
    cut = rtgo.solve(problem, local_search=search, agents=400, time_limit=1)  # a session takes minutes
    assert (cut.stop_reason, cut.cut_short, cut.sessions) == ("time_limit", True, 0)
    assert rtgo.evaluate(problem, cut.permutation) == cut.cost < cut.state.best_cost


def test_the_callback_keeps_the_bits_of_a_batch_and_cuts_it_when_time_is_up(monkeypatch):
    problems = [support.tour(9, "exchange", seed) for seed in range(2)]
    options = {"local_search": "exchange", "sessions": 3}
    alone = [support.bits(rtgo.solve(problem, **options)) for problem in problems]
    monkeypatch.setattr(batch, "with_clock", lambda old, *_: Timed(tile=old.tile, clock=timer.CALLBACK))
    assert list(map(support.bits, rtgo.solve_many(problems, time_limit=1000, **options))) == alone

    monkeypatch.setattr(timer, "_milliseconds", lambda _: 0)
    results = rtgo.solve_many(problems, time_limit=1000, **options)
    assert [(result.cut_short, result.sessions) for result in results] == [(True, 0)] * 2


@pytest.mark.filterwarnings("ignore::rtgo_jax.NoKernelWarning")
@pytest.mark.parametrize("stalls_in", ["start", "local_search"])
def test_work_that_cannot_be_cut_is_not_awaited(stalls_in):
    may_end = threading.Event()

    def stall(permutation):
        may_end.wait(300)
        return permutation

    def operator(key, problem, permutation=None):
        permutation = jax.random.permutation(key, 9) if permutation is None else permutation
        return jax.pure_callback(stall, permutation, permutation, vmap_method="expand_dims")

    problem = support.tour(9, "exchange")
    try:
        result = rtgo.solve(problem, time_limit=0.2, **{stalls_in: operator})
        assert stopping.work_abandoned()
    finally:
        may_end.set()
    assert (result.stop_reason, result.sessions) == ("time_limit", 0)
    assert result.cost == rtgo.evaluate(problem, result.permutation)
