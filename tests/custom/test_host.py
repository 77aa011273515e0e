"""Costs in plain Python, and budgets of evaluations."""

import itertools
import os
import pickle
import signal

import jax.numpy as jnp
import numpy as np
import pytest

import rtgo_jax as rtgo
from rtgo_jax.core import budget
from rtgo_jax.custom.scale import HostScale

N = 12
PLACES = np.arange(N)
TABLE = np.random.default_rng(0).integers(1, 100, (N, N))


def changeovers(p, table):
    return sum(table[a][b] for a, b in itertools.pairwise(p.tolist()))


class Watched:
    """A cost that keeps its calls, and does something at one of them."""

    def __init__(self, function=changeovers, at=None, action=None):
        self.function, self.at, self.action, self.calls, self.values = function, at, action, [], []

    def __call__(self, p, data):
        self.calls.append(tuple(p))
        if len(self.calls) == self.at:
            self.action()
        self.values.append(self.function(p, data))
        return self.values[-1]

    def problem(self, **options):
        return rtgo.Custom(self, N, TABLE, host=True, **options)


def test_a_function_that_cannot_be_traced_is_offered_the_host():
    with pytest.raises(rtgo.InputError, match="host=True"):
        rtgo.Custom(changeovers, N, TABLE)


@pytest.mark.parametrize(
    ("evaluations", "options"),
    [(1, {}), (137, {}), (1, {"initial": PLACES}), (3, {"method": "paper"}), (300, {"method": "paper"})],
)
def test_the_budget_is_used_exactly_and_no_call_is_wasted(evaluations, options):
    cost = Watched()
    problem = cost.problem()
    result = rtgo.solve(problem, evaluations=evaluations, **options)
    assert result.evaluations == len(cost.calls) == len(set(cost.calls)) == evaluations
    assert result.cost == min(cost.values) == changeovers(result.permutation, TABLE)
    assert (result.stop_reason, result.cut_short, result.problem) == ("evaluations", False, problem)


def test_it_beats_a_hill_climber_at_equal_calls():
    def climb(seed):
        random, order = np.random.default_rng(seed), PLACES
        for i, j in random.integers(N, size=(400, 2)):
            moved = np.insert(np.delete(order, i), j, order[i])
            order = min(moved, order, key=lambda p: changeovers(p, TABLE))
        return changeovers(order, TABLE)

    results = rtgo.solve_many(Watched().problem(), 4, evaluations=400)
    assert sum(result.cost for result in results) < sum(map(climb, range(4)))
    alone = rtgo.solve(Watched().problem(), evaluations=400, seed=3)
    assert np.array_equal(alone.history, results[3].history)


def test_the_users_error_arrives_as_it_is():
    error = KeyError("no such part")

    def fail():
        raise error

    for at in 1, 70:
        cost = Watched(at=at, action=fail)
        with pytest.raises(KeyError) as caught:
            rtgo.solve(cost.problem())
        assert caught.value is error
        assert len(cost.calls) == at
    with pytest.raises(rtgo.InputError, match="one real number"):
        rtgo.solve(Watched(lambda p, _: None).problem())


def test_a_limit_and_a_target_end_the_calls_at_once(monkeypatch):
    clock = budget.now
    cost = Watched(at=70, action=lambda: monkeypatch.setattr(budget, "now", lambda: clock() + 1e4))
    result = rtgo.solve(cost.problem(), time_limit=1e3)
    assert (result.stop_reason, len(cost.calls), result.cost) == ("time_limit", 70, min(cost.values))
    cost = Watched()
    assert rtgo.solve(cost.problem(), target=300).stop_reason == "target"
    assert cost.values[-1] <= 300 < min(cost.values[:-1])


def test_ctrl_c_keeps_the_best_call():
    cost = Watched(at=70, action=lambda: os.kill(os.getpid(), signal.SIGINT))
    result = rtgo.solve(cost.problem(), evaluations=10**9)
    assert (result.stop_reason, result.cost) == ("interrupted", min(cost.values))


def test_only_allowed_permutations_are_evaluated_and_ties_are_settled():
    def pair(p, table):
        return -(p[1] % 2), float(jnp.sum(jnp.asarray(table)[PLACES, p]))  # JAX may be used inside

    cost, allowed = Watched(pair), (PLACES[:, None] >= 6) == (PLACES >= 6)
    fixed = {k: k for k in range(8, N)} | {0: 5}
    result = rtgo.solve(cost.problem(fixed=fixed, before=[(3, 1)], allowed=allowed), evaluations=10**6)
    kept = {
        (5, *first, *second, 8, 9, 10, 11)
        for first in itertools.permutations(range(5))
        for second in itertools.permutations((6, 7))
        if first.index(3) < first.index(1)
    }
    assert set(cost.calls) <= kept
    assert result.objectives == min(pair(np.array(p), TABLE) for p in kept)
    assert result.stop_reason == "exhausted"


def test_a_checkpoint_keeps_the_count(tmp_path):
    cost, path = Watched(), tmp_path / "run.npz"
    first = rtgo.solve(cost.problem(), evaluations=80, checkpoint=path)
    assert len(cost.calls) == 80
    second = rtgo.solve(cost.problem(), evaluations=200, checkpoint=path)
    assert second.evaluations == 200 >= len(cost.calls) - 2  # the stored ideas are checked
    assert second.cost <= first.cost
    second.save(tmp_path / "result.json")
    assert rtgo.load_result(tmp_path / "result.json").evaluations == 200
    with pytest.raises(rtgo.InputError, match="another problem"):
        rtgo.solve(Watched(lambda p, d: 1 + changeovers(p, d)).problem(), checkpoint=path)


def test_a_host_cost_works_outside_solve():
    problem = pickle.loads(pickle.dumps(rtgo.Custom(changeovers, N, TABLE.tolist(), host=True)))
    assert rtgo.evaluate(problem, PLACES) == rtgo.cost(problem, PLACES) == changeovers(PLACES, TABLE)
    first = rtgo.init(problem, method="auto")
    second = rtgo.step(problem, first)
    assert first.best_cost > second.best_cost == rtgo.evaluate(problem, second.best_permutation)


def test_scores_keep_the_order_of_values_and_of_pairs():
    scale, numbers = HostScale(), [-np.inf, -(2**24), -2.5, -1e-30, 0, 1e-30, 1, 2**20 - 1, 2**20, np.inf]
    for values in [(x,) for x in numbers], list(itertools.product(numbers, numbers)):
        found = np.array([scale.of(value) for value in values])
        assert (found[1:] > found[:-1]).all()
        assert scale.costs(found) == pytest.approx([value[0] for value in values], rel=1e-6, abs=0)
        assert all(score <= scale.score(value[0]) for score, value in zip(found, values, strict=True))


def test_a_traced_cost_has_a_budget_of_moves():
    problem = rtgo.Custom(lambda p, d: d[PLACES, p].sum(), N, TABLE)
    for evaluations in 1001, 300_007:
        result = rtgo.solve(problem, evaluations=evaluations)
        assert 0.98 * evaluations < result.evaluations <= evaluations
        assert result.stop_reason == "evaluations"
    with pytest.raises(rtgo.InputError, match="budget for a Custom"):
        rtgo.solve(rtgo.QAP(TABLE, TABLE), evaluations=10)
