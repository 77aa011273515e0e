"""What a run claims holds in the user's own numbers, however coarse the search's are."""

import dataclasses
import itertools
import shutil
from fractions import Fraction
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rtgo_jax as rtgo
from rtgo_jax import extend
from rtgo_jax.core.integers import Scale
from rtgo_jax.table.roles import NoSearch

ORDERS = np.array(list(itertools.permutations(range(6))))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Table(extend.Tensors):
    prices: jax.Array
    length = 6


class Coarse(rtgo.Problem):
    """An assignment whose search sees only whole prices."""

    kind = "coarse"

    def __init__(self, prices):
        self.prices = prices
        super().__init__(Table(np.rint(prices).astype(np.int32)), Scale(Fraction(1), error=3))

    def objective(self, ideas):
        return extend.as_scores(jnp.asarray(self.tensors.prices)[jnp.arange(6)[None], ideas].sum(axis=1))

    def costs(self, permutations):
        return self.prices[np.arange(6), permutations].sum(axis=1)

    def paper_method(self):
        return extend.Choice("U/P/PM", NoSearch(), agents=8, sessions=30)


def test_a_target_is_met_by_the_exact_cost_and_coarse_rounding_is_told():
    problem = Coarse(10 * np.random.default_rng(0).random((6, 6)))
    least = rtgo.evaluate(problem, ORDERS).min()
    targets = least + np.arange(-1, 12) / 2
    with pytest.warns(rtgo.RoundingWarning, match="differ by less than about 6"):
        results = rtgo.solve_many([problem] * len(targets), target=targets)
    met = [result.stop_reason == "target" for result in results]
    assert all(
        result.cost <= target
        for result, target in itertools.compress(zip(results, targets, strict=True), met)
    )
    assert (met[0], met[-1]) == (False, True)


def test_a_checkpoint_with_coarser_scores_resumes(tmp_path):
    """Its release rounded these times to halves, and stopped after 3 sessions. Never write this file anew."""
    times = np.sqrt(np.arange(1, 37).reshape(12, 3) ** 3 % 41) / 7
    release = 1.7e9 + np.sqrt(np.arange(12) % 5)
    problem = rtgo.FlowShop(times, objective="flow_time", release=release, weights=1 + np.arange(12) % 4)
    shutil.copy(Path(__file__).parent / "stored" / "checkpoint_v2_unix_times.npz", tmp_path / "run")
    options = {"method": "paper", "agents": 6, "seed": 1, "statistics": True, "checkpoint": tmp_path / "run"}

    opened = rtgo.solve(problem, sessions=3, **options)
    assert opened.state.permutations[2].tolist() == [10, 5, 3, 2, 7, 1, 6, 11, 9, 0, 8, 4]
    costs = rtgo.evaluate(problem, opened.state.permutations)
    assert opened.state.costs.tolist() == pytest.approx(costs.tolist())
    assert opened.cost == opened.history[2] <= opened.history[1] <= opened.history[0] < 120
    assert opened.cost == costs.min() <= 118.3213
    assert opened.statistics["mean"][-1] == pytest.approx(costs.mean(), rel=0.05)

    resumed = rtgo.solve(problem, sessions=40, **options)
    assert (len(resumed.history), resumed.history[2]) == (40, pytest.approx(opened.cost))
    assert resumed.cost < opened.cost


@pytest.mark.parametrize(("value", "cause"), [(np.inf, "inf or NaN for every"), (-np.inf, "-inf for a")])
def test_an_infinite_cost_is_no_answer(value, cause):
    with pytest.raises(rtgo.InputError, match=cause):
        rtgo.solve(rtgo.Custom(lambda p, cost: cost + p[0], 3, value), sessions=1)
