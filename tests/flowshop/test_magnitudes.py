"""Shops whose numbers differ widely in size, against brute force in exact fractions."""

import itertools
from fractions import Fraction

import jax
import numpy as np
import pytest
import support
from shops import Plain

import rtgo_jax as rtgo
from rtgo_jax.core.choice import Given
from rtgo_jax.core.integers import from_words, scale_exactly
from rtgo_jax.flowshop.variants.tensors import Column

UNIX = 1.7e9
RULES = [
    {"objective": objective, "waiting": waiting}
    for waiting in ("free", "none", "blocking")
    for objective in ("makespan", "flow_time", "tardiness")
]


def ordinary(seed, n=4, m=3):
    rng = np.random.default_rng(seed)
    return {
        "times": rng.random((n, m)),
        "release": rng.random(n),
        "due": 1 + n * rng.random(n) / 2,
        "setups": rng.random((n, n)) / 2,
        "weights": rng.integers(1, 5, n) if seed % 2 else 0.1 + rng.random(n),
    }


def later(by, jobs=slice(None), whole=False):
    def change(numbers):
        for name in ("release", "due"):
            numbers[name] = (3 * numbers[name]).astype(int) if whole else numbers[name]
            numbers[name][jobs] += by

    return change


def one(name, value):
    def change(numbers):
        numbers[name] = numbers[name].astype(float)
        numbers[name].flat[1] = value

    return change


def scaled(name, factor=1, plus=0):
    return lambda numbers: numbers.update({name: numbers[name] * factor + plus})


def plain_with(change):
    def only_times(numbers):
        change(numbers)
        numbers.update(release=None, setups=None)

    return only_times


# Each change, and how much worse than the best an order may be that the search's integers call best.
CHANGES = {
    "unix": (later(UNIX), 1e-6),
    "unix in microseconds": (later(UNIX * 1e6), 1e-6),
    "unix in whole nanoseconds": (later(17 * 10**17, whole=True), 1e-6),
    "unix for some jobs": (later(UNIX, slice(2)), 1e-3),
    "long overdue": (one("due", -1e12), 1e-6),
    "all long overdue": (scaled("due", plus=-UNIX), 1e-6),
    "never due": (one("due", 1e300), 1e-6),
    "forbidden set-up": (one("setups", 1e9), 1e-3),
    "set-up of 1e15": (one("setups", 1e15), 1e-6),
    "set-up of 1e99": (one("setups", 1e99), 1e-6),
    "long time": (one("times", 1e9), 1e-3),
    "long time in a plain shop": (plain_with(one("times", 1e15)), 1),
    "nearly equal times": (plain_with(scaled("times", plus=1e9)), 1e-3),
    "short time": (one("times", 1e-200), 1e-6),
    "heavy job": (one("weights", 1e9), 1e-3),
    "light job": (one("weights", 1e-12), 1e-6),
    "light jobs": (scaled("weights", 1e-30), 1e-36),
    "heavy jobs": (scaled("weights", 1e30), 1e24),
}


def scores_of(problem, orders):
    """Plain Python on the integers of the search."""
    rows = from_words(problem.tensors.numbers)[0]
    if problem.is_plain:
        return list(map(Plain(rtgo.FlowShop(rows)), orders))
    form, shop = problem.tensors.form, Plain(problem)
    end = Column.TIMES + form.machines
    shop.m, shop.times = form.machines, rows[:, Column.TIMES : end].tolist()
    shop.release, shop.due, shop.weights = rows[:, :3].T.tolist()
    setups = rows[:, end + form.neighbours :] if form.planes else np.zeros((problem.n,) * 2, int)
    shop.setups = [setups.tolist()] * form.machines
    shop.objective = "tardiness" if form.sums else "makespan"
    shop.waiting = ("free", "none", "blocking")[form.waiting]
    return list(map(shop, orders))


@pytest.mark.parametrize("name", CHANGES)
def test_scores_and_costs_stand_for_the_exact_costs(name):
    change, tolerance = CHANGES[name]
    orders = list(itertools.permutations(range(4)))
    for seed, rules in enumerate(RULES, len(name)):
        numbers = ordinary(seed)
        change(numbers)
        problem = rtgo.FlowShop(**numbers, **rules)
        exact = list(map(Plain(problem, Fraction), orders))
        scores, costs, scale = scores_of(problem, orders), rtgo.evaluate(problem, orders), problem.scale
        assert costs.tolist() == pytest.approx(list(map(float, exact)), rel=1e-13, abs=0), seed
        assert max(exact) <= scale.largest * (1 + 1e-15), seed
        for truth, score, cost in zip(exact, scores, costs.tolist(), strict=True):
            assert abs(truth - (score + scale.offset) * scale.unit) <= scale.error * scale.unit, seed
            assert scale.agrees(cost, score), seed
        assert exact[np.argmin(scores)] - min(exact) <= tolerance, seed
        assert problem.scale.costs(np.array(scores)) == pytest.approx(
            costs, rel=1e-13, abs=float(scale.error * scale.unit)
        )
        assert problem.lowest_score() is None


@pytest.mark.parametrize("places", [0, 2, 3])
def test_decimals_stay_exact_beside_unix_times_and_forbidden_set_ups(places):
    orders = list(itertools.permutations(range(4)))
    for seed, rules in enumerate(RULES):
        numbers = ordinary(2 * seed + 1)
        later(UNIX)(numbers)
        one("setups", 1e12)(numbers)
        problem = rtgo.FlowShop(**{name: part.round(places) for name, part in numbers.items()}, **rules)
        exact, scale = list(map(Plain(problem, lambda number: Fraction(str(number))), orders)), problem.scale
        assert scale.error == 0
        assert [(score + scale.offset) * scale.unit for score in scores_of(problem, orders)] == exact
        assert (problem.lowest_score() + scale.offset) * scale.unit <= min(exact)
        assert rtgo.evaluate(problem, orders).tolist() == pytest.approx(list(map(float, exact)), rel=1e-15)


def test_only_noise_passes_for_a_decimal():
    assert scale_exactly(np.array([0.1 + 0.2, 0.7]))[0].tolist() == [3, 7]
    assert scale_exactly(np.array([UNIX + 0.13, 2.0]))[0].tolist() == [170000000013, 200]
    assert scale_exactly(np.array([1e15, 1e15 + 0.5])) is None
    assert scale_exactly(np.array([UNIX + 1e-6, 2.0])) is None


@pytest.mark.parametrize("objective", ["makespan", "tardiness"])
def test_a_schedule_sees_a_job_that_is_just_late_at_a_unix_time(objective):
    """The first job ends at its due date, and the second a millisecond after."""
    dates = {"release": [UNIX + 0.1] * 2, "due": [UNIX + 0.3, UNIX + 0.599]}
    schedule = rtgo.Schedule(rtgo.FlowShop([[0.2], [0.3]], objective=objective, **dates), [0, 1])
    assert (schedule.late_jobs, schedule.tardiness, schedule.flow_time) == ([1], 0.001, 0.7)
    assert schedule.ends[:, 0].tolist() == [UNIX + 0.3, UNIX + 0.6]


def test_whole_unix_nanoseconds_change_no_cost():
    numbers = {name: (100 * part).astype(int) for name, part in ordinary(1).items()}
    early = rtgo.FlowShop(**numbers, objective="tardiness")
    later(17 * 10**17)(numbers)
    late = rtgo.FlowShop(**numbers, objective="tardiness")
    assert (late.mark, late.scale) == (early.mark, early.scale)
    assert rtgo.evaluate(late, range(4)) == Plain(early)(range(4))


@pytest.mark.parametrize("name", ["unix", "unix in whole nanoseconds"])
def test_cost_in_float32_survives_an_offset(name):
    numbers = ordinary(1)
    CHANGES[name][0](numbers)
    problem, order = rtgo.FlowShop(**numbers, objective="tardiness"), np.arange(4)
    assert jax.jit(rtgo.cost)(problem, order) == pytest.approx(rtgo.evaluate(problem, order), rel=1e-5)


@pytest.mark.parametrize("name", ["times", "setups", "weights"])
def test_one_outlier_changes_neither_the_temperature_nor_the_coarse_numbers(name):
    numbers = {key: 1 + (99 * part).astype(int) for key, part in ordinary(0, n=30).items()}
    usual = from_words(rtgo.FlowShop(**numbers, objective="flow_time").tensors.numbers)[0, 0]
    numbers[name].flat[1] = 10**12
    found = from_words(rtgo.FlowShop(**numbers, objective="flow_time").tensors.numbers)[0, 0]
    assert found[Column.HEAT : Column.TIMES] == pytest.approx(usual[Column.HEAT : Column.TIMES], rel=0.05)


def test_a_plain_shop_with_an_outlier_gets_no_beams():
    times = support.flowshop(50, 10).times.copy()
    times[3, 4] = 10**9
    choice = rtgo.FlowShop(times).default_method(Given(1))
    assert (choice.start.width, choice.local_search.name) == (0, "tabu")


@support.needs_native
@pytest.mark.parametrize("name", ["unix", "forbidden set-up", "heavy job"])
@pytest.mark.filterwarnings("ignore::rtgo_jax.RoundingWarning")
def test_solve_finds_the_optimum(name):
    numbers = ordinary(3, n=6)
    CHANGES[name][0](numbers)
    problem = rtgo.FlowShop(**numbers, objective="flow_time")
    best = min(itertools.permutations(range(6)), key=Plain(problem, Fraction))
    assert rtgo.solve(problem, sessions=5).permutation.tolist() == list(best)
