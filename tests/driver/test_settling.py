"""Runs that stop, or rest, when more search is unlikely to help."""

import itertools

import numpy as np
import pytest
import support

import rtgo_jax as rtgo
from rtgo_jax.core import budget
from rtgo_jax.driver import search
from rtgo_jax.driver.batch import Batch
from rtgo_jax.table.plan import Plan, Planner

pytestmark = support.needs_native

QAP = support.qap(12, symmetric=2)


@pytest.fixture
def slow_learner(monkeypatch):
    """Options for a search so weak that it gains in many sessions, with a patience of three."""
    plan = Planner.plan
    monkeypatch.setattr(Planner, "plan", lambda *given: Plan._replace(plan(*given), patience=3))
    return {"local_search": rtgo.qap.Tabu(steps=1), "agents": 2, "seed": 1}


def settles_at(history, patience):
    for session in itertools.count(1):
        gained = 1 + list(history).index(history[session - 1])
        if session >= 2 * gained + patience:
            return session


def test_a_run_settles_by_its_history_in_any_chunks_batch_or_checkpoint(slow_learner, monkeypatch, tmp_path):
    whole = rtgo.solve(QAP, sessions=2000, **slow_learner)
    assert whole.stop_reason == "sessions"
    result = rtgo.solve(QAP, **slow_learner)
    assert (result.stop_reason, result.sessions) == ("settled", settles_at(whole.history, 3))
    assert result.sessions > 10

    others = [rtgo.solve_many([support.qap(11), QAP], **slow_learner)[1]]
    rtgo.solve(QAP, sessions=result.sessions - 2, checkpoint=tmp_path / "run", **slow_learner)
    others += [rtgo.solve(QAP, checkpoint=tmp_path / "run", **slow_learner) for _ in range(2)]
    monkeypatch.setattr(search, "longest_chunk", lambda _: 1)
    others.append(rtgo.solve(QAP, **slow_learner))
    for other in others:
        assert (other.stop_reason, support.bits(other)) == ("settled", support.bits(result))


def test_tiny_problems_settle_at_their_optima():
    problems = [support.qap(7, seed=seed) for seed in range(3)]
    problems += [support.flowshop(7, 8, seed=seed) for seed in range(3)]
    orders = np.array(list(itertools.permutations(range(7))))
    results = rtgo.solve_many(problems)
    assert [result.cost for result in results] == [rtgo.evaluate(each, orders).min() for each in problems]
    assert {result.stop_reason for result in results} - {"optimal"} == {"settled"}


def test_a_shop_ends_at_a_proof_in_any_chunks_and_beside_others(monkeypatch):
    shops = [support.flowshop(20, 5, seed=seed) for seed in range(8)]
    options = {"start": "random", "agents": 1}
    results = rtgo.solve_many(shops, **options)
    proved = [
        (shop, each) for shop, each in zip(shops, results, strict=True) if each.cost > shop.lowest_score()
    ]
    assert max(result.sessions for _, result in proved) > 2
    monkeypatch.setattr(search, "longest_chunk", lambda _: 1)
    for shop, result in proved:
        assert (result.stop_reason, result.optimal) == ("optimal", True)
        assert support.bits(rtgo.solve(shop, **options)) == support.bits(result)


@pytest.mark.parametrize(
    ("limit", "reason"), [({"effort": 0.05}, "sessions"), ({"time_limit": 0.1}, "time_limit")]
)
def test_a_budget_is_used_in_full(limit, reason):
    assert rtgo.solve(QAP, **limit).stop_reason == reason


def test_a_settled_run_leaves_its_time_to_one_of_another_shape(monkeypatch):
    turns, advanced = [], Batch.advanced

    def noted(batch, *outcome):
        turns.append(batch.runs[0].problem.n)
        return advanced(batch, *outcome)

    monkeypatch.setattr(Batch, "advanced", noted)
    problems, options = [support.qap(40), QAP], {"time_limit": 1000, "effort": 0.05}
    hard, easy = rtgo.solve_many(problems, callback=lambda _: turns.count(40) == 3, **options)
    assert turns == sorted(turns)
    assert (hard.stop_reason, easy.stop_reason) == ("callback", "callback")
    assert 0 < easy.sessions < 100


def test_a_timed_batch_goes_on_when_all_have_settled():
    settled = max(result.sessions for result in rtgo.solve_many(QAP, 2))
    effort = rtgo.solve(QAP).effort
    results = rtgo.solve_many(
        QAP, 2, time_limit=1000, effort=effort, callback=lambda progress: progress.sessions > 5 * settled
    )
    assert [result.stop_reason for result in results] == ["callback"] * 2
    again = rtgo.solve(QAP, sessions=results[1].sessions, effort=effort, seed=1)
    assert support.bits(again) == support.bits(results[1])


def test_the_shortest_limit_still_buys_a_session(monkeypatch):
    monkeypatch.setattr(budget, "GRACE", 1000)  # however busy the machine is
    result = rtgo.solve(QAP, time_limit=1e-9)
    assert result.sessions == 1 or result.cut_short


def test_a_cut_session_that_gained_is_not_said_to_have_had_no_time(tmp_path, caplog):
    endless = rtgo.qap.Tabu(steps=2**30)
    result = rtgo.solve(QAP, local_search=endless, agents=2, time_limit=0.1)
    assert (result.sessions, result.cut_short, result.no_time_to_improve) == (0, True, False)
    assert "no time" not in caplog.text
    result.save(tmp_path / "result.json")
    assert not rtgo.load_result(tmp_path / "result.json").no_time_to_improve
