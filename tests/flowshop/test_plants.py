"""Plants, against the validator in plants.py, brute force and values worked by hand.

Each form of a plant compiles its own programs, so the tests share a few: 6 jobs on 3 stages.
"""

import datetime
import itertools
import pickle
import zoneinfo

import jax
import numpy as np
import plants
import pytest
from support import needs_native

import rtgo_jax as rtgo
from rtgo_jax import FlowShop, InputError
from rtgo_jax.flowshop import Resequencing
from rtgo_jax.flowshop.plants import lanes
from rtgo_jax.flowshop.plants.calendars import Calendar, as_week
from rtgo_jax.flowshop.shop import OBJECTIVES

N, M = 6, 3
ORDERS = np.array(list(itertools.permutations(range(N))))
DATED = {"unit": "min", "start": plants.START}


def plant(seed, **changes):
    """Every option is on. Times are long enough to meet the nights, and job 0 enters at the second stage."""
    options = plants.every_option(N, M, seed)
    options["times"] *= 4
    options["times"][0, :2] = 0, 50
    options |= {"due": options["due"] * 3, "before": [(0, 1), (2, 3)], "parallel": [2, 1, 3]} | changes
    return {name: value for name, value in options.items() if value is not None}


def single(seed, **changes):
    return plant(seed, parallel=None, downtime={1: [(200, 700)]}, **changes)


def allowed(options, orders=ORDERS):
    places = np.argsort(orders)
    return orders[np.all([places[:, a] < places[:, b] for a, b in options["before"]], axis=0)]


def assert_measured(options, problem, order):
    schedule = problem.schedule(order)
    expected, found = plants.validate(options, schedule), schedule.measures()
    assert {name: found[name] for name in expected} | {"late_jobs": len(found["late_jobs"])} == expected
    assert rtgo.evaluate(problem, order) == expected[problem.objective_name]
    return expected


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_plans_with_every_option_are_valid_and_measured_right(objective):
    seed = OBJECTIVES.index(objective)
    options = plant(seed, objective=objective)
    problem = FlowShop(**options)
    for order in allowed(options)[seed::45]:
        assert_measured(options, problem, order)


@pytest.mark.parametrize("waiting", ["blocking", "none"])
def test_lines_without_buffers_are_valid_also_after_a_replan(waiting):
    options = plant(1, waiting=waiting, **dict.fromkeys(["shifts", "downtime"] * (waiting == "none")))
    problem, orders = FlowShop(**options), allowed(options)
    for order in orders[::45]:
        assert_measured(options, problem, order)
    again = rtgo.replan(problem.schedule(orders[0]), problem, now=100)
    assert_kept(problem.schedule(orders[0]), again.schedule(orders[-1]), 100)
    assert_measured(options, again, orders[-1])


def test_without_parallel_machines_a_plan_is_that_of_a_plain_loop():
    options = single(2)
    orders = allowed(options)
    free = [order for order in orders if list(order).index(1) == N - 1][:20]  # job 1 need not wait for job 0
    options["times"][1, 0], options["release"][:2] = 0, 0
    problem, works = FlowShop(**options), plants.Works(options)
    assert rtgo.evaluate(problem, free).tolist() == [
        plants.in_turn(works, order)["tardiness"] for order in free
    ]


@needs_native
@pytest.mark.parametrize("objective", [*OBJECTIVES, ("late_jobs", "setup_time"), ("setup_time", "tardiness")])
def test_the_search_finds_the_best_of_all_orders(objective):
    options = plant(3, objective=objective)
    problem, names = FlowShop(**options), [objective] if isinstance(objective, str) else objective
    result = rtgo.solve(problem, sessions=2, agents=4, local_search=Resequencing(steps=300, keep=0))
    values = [problem.objectives(order) or tuple(problem.costs(order[None])) for order in allowed(options)]
    expected = assert_measured(options, problem, result.permutation)
    assert (result.objectives or (result.cost,)) == tuple(expected[name] for name in names) == min(values)
    assert result.history[-1] == result.cost
    assert problem.lowest_score() >> problem.scale.tie_bits <= result.cost


@needs_native
def test_once_no_job_is_late_the_makespan_is_shortened():
    options = plant(3, due=[5000] * N, objective="max_tardiness")
    result = rtgo.solve(FlowShop(**options), sessions=3, agents=4)
    shortest = rtgo.evaluate(FlowShop(**options | {"objective": "makespan"}), allowed(options))
    assert (result.cost, result.late_jobs, result.optimal, result.objectives) == (0, [], True, None)
    assert result.makespan == shortest.min() < result.baselines["given order"]["makespan"]
    assert len(result.history) == result.sessions == 3


def test_lanes_give_the_makespans_of_stages_that_take_jobs_as_they_arrive():
    rng = np.random.default_rng(0)
    times, parallel = rng.integers(1, 6, (N, M)), [2, 1, 4]  # short times, for many ties
    orders = rng.permutation(ORDERS)[: lanes.LANES].astype(np.int32)

    def makespan(order):
        arrivals = [(0, job) for job in order]
        for stage, count in enumerate(parallel):
            free, ends = [0] * count, []
            for ready, job in arrivals:
                free.sort()
                free[0] = max(free[0], ready) + times[job, stage]
                ends.append((free[0], job))
            arrivals = sorted(ends)
        return arrivals[-1][0]

    tensors = FlowShop(times, parallel=parallel).tensors
    assert tensors.suits_lanes
    assert jax.jit(lanes.last_ends)(tensors, orders.T).max(axis=0).tolist() == list(map(makespan, orders))


def test_work_pauses_and_a_job_that_fills_a_shift_ends_within_it():
    """In hours, with thirds that no float holds. The plan starts on a Friday, and Monday is a holiday."""
    problem = FlowShop(
        [[1 / 3], [7 + 1 / 3], [2]],
        unit="h",
        start="2026-03-06 06:00",
        shifts="Mon-Fri 06:20-14:00",
        downtime={0: [("2026-03-09", "2026-03-09")]},
    )
    schedule = problem.schedule([0, 1, 2])
    dates = [f"{schedule.date(time):%a %H:%M}" for time in np.c_[schedule.starts, schedule.ends].ravel()]
    assert dates == ["Fri 06:20", "Fri 06:40", "Fri 06:40", "Fri 14:00", "Tue 06:20", "Tue 08:20"]


def test_cost_under_jit_is_the_first_of_two_objectives():
    problem = FlowShop([[1.5], [2.25]], objective=("flow_time", "makespan"))
    assert problem.scale.tie_bits > 0
    assert jax.jit(rtgo.cost)(problem, np.array([[0, 1], [1, 0]])).tolist() == [1.5 + 3.75, 2.25 + 3.75]


def test_shifts_follow_the_wall_clock_and_may_pass_midnight():
    start = datetime.datetime(
        2026, 3, 28, 12, tzinfo=zoneinfo.ZoneInfo("Europe/Berlin")
    )  # that night is short
    nights = Calendar(as_week("shifts", "Sat, Sun 22:00-06:00"))
    assert nights.time_off(40, start, "h").tolist() == [[0, 10], [17, 33]]
    assert as_week("shifts", "Fri-Mon 08:00-09:00 10:00-11:00") == as_week(
        "shifts", ["Mon,Fri,Sat,Sun 10:00-11:00", "mon 8:00-9:00; Friday - Sunday 08:00-09:00"]
    )


def test_options_by_name_and_by_family():
    problem = FlowShop(
        [[1, 2], [3, 4], [5, 6]],
        jobs=list("ABC"),
        machines=["Cut", "Paint"],
        families=["red", "blue", "red"],
        setups={"Paint": {("red", "blue"): 5, ("blue", "red"): 7}},
        first_setups={"red": 2, "blue": 3},
        parallel={"Paint": 2},
        downtime={("Paint", 2): [(1, 2)]},
        before=[("C", "A")],
    )
    assert problem.parallel == (1, 2)
    assert problem.first_setups.tolist() == [[0, 0, 0], [2, 3, 2]]
    assert [len(each.downtime) for stage in problem.works.calendars for each in stage] == [0, 0, 1]
    assert problem.usual_orders()["given order"].tolist() == [1, 2, 0]
    assert pickle.loads(pickle.dumps(problem)).fingerprint() == problem.fingerprint()
    with pytest.raises(InputError, match="'C' must stand before item 'A'"):
        problem.schedule(["A", "B", "C"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parallel": [2]}, "1 count, but the times have 2 stages"),
        ({"parallel": [2, 0]}, "parallel of 1 must be"),
        ({"parallel": {"Saw": 2}}, "'Saw', which is not one of the machines"),
        ({"before": [(0, 1), (1, 0)]}, "before has a cycle"),
        ({"shifts": "Mon-Fri 06:00-22:00"}, "need the plan's start"),
        (DATED | {"shifts": ""}, "shifts is empty"),
        (DATED | {"shifts": "Mon 06:00-06:00"}, "empty shift 06:00-06:00"),
        (DATED | {"shifts": "Mon 06:00-14:00 13:00-22:00"}, "overlap: Mon 06:00-14:00 and Mon 13:00-22:00"),
        (DATED | {"shifts": "Sun 22:00-06:30; Mon 06:00-14:00"}, "overlap: Sun 22:00-06:30 and Mon"),
        (DATED | {"shifts": "Mun 06:00-14:00"}, "'mun', which is no day"),
        (DATED | {"shifts": "Mon 06:00-25:00"}, "a day runs from"),
        (DATED | {"shifts": "06:00-14:00"}, "no days and hours"),
        (DATED | {"shifts": "Mon 06:00-22:00", "waiting": "none"}, "would have to wait"),
        ({"downtime": {0: [(5, 5)]}}, "does not end after it begins"),
        ({"downtime": {0: (1, 5)}}, "list of pairs"),
        ({"downtime": {(0, 2): [(1, 5)]}}, "station 2 of 0, which has 1 station"),
        ({"first_setups": [1, 2, 3]}, "3 numbers, but there are 2 jobs"),
        ({"families": ["ab", "ab"], "first_setups": {"c": 1}}, "no time for the family 'ab'"),
        ({"objective": "late_jobs"}, "needs due dates"),
        ({"objective": "setup_time"}, "needs set-ups"),
        ({"objective": ("makespan", "makespan")}, "must differ"),
    ],
)
def test_bad_options_are_refused_with_the_cause(options, message):
    with pytest.raises(InputError, match=message):
        FlowShop([[1, 2], [3, 4]], **options)


def assert_kept(old, new, now):
    before, after = plants.operations(old), plants.operations(new)
    begun = {key for key, row in before.items() if row["start"] < now}
    assert 0 < len(begun) < len(before)
    for key, row in after.items():
        if key in begun:
            assert all(row[name] == before[key][name] for name in ("station", "start", "end", "setup"))
        else:
            assert row["start"] >= now
            assert (
                not row["setup"]
                or row["setup_start"] >= now
                or row["setup_start"] == before[key]["setup_start"]
            )


@pytest.mark.parametrize("seed", range(3))
def test_a_replan_keeps_what_has_begun_whatever_the_order(seed):
    options = plant(seed)
    problem, orders = FlowShop(**options), allowed(options)
    old = problem.schedule(orders[7 * seed])
    for now in 90, 200:
        again = rtgo.replan(old, problem, now)
        for order in orders[seed::60]:
            assert_kept(old, again.schedule(order), now)
            assert_measured(options, again, order)


def line(times, **options):
    """Two machines in a row. The second has set-ups of 3 between the families x and y."""
    setups = {"Paint": {("x", "y"): 3, ("y", "x"): 3}}
    families = ["y" if job == "Rush" else "x" for job in times]
    return FlowShop(
        list(times.values()),
        jobs=list(times),
        machines=["Cut", "Paint"],
        families=families,
        setups=setups,
        **options,
    )


def test_a_rush_order_overtakes_those_that_wait_and_a_breakdown_pauses_the_work():
    old = line({"A": [1, 10], "B": [1, 10], "C": [1, 10]}).schedule(["A", "B", "C"])
    changed = line({"B": [1, 10], "Rush": [2, 2], "A": [1, 10]}, downtime={"Paint": [(5, 9)]})
    again = rtgo.replan(old, changed, now=5)
    rows = plants.operations(again.schedule(["A", "Rush", "B"]))
    assert {key: (row["start"], row["end"]) for key, row in rows.items()} == {
        ("A", "Cut"): (0, 1),
        ("A", "Paint"): (1, 15),
        ("Rush", "Cut"): (5, 7),
        ("Rush", "Paint"): (18, 20),
        ("B", "Cut"): (1, 2),
        ("B", "Paint"): (23, 33),
    }


@pytest.mark.parametrize(
    ("options", "now", "message"),
    [
        ({}, -1, "before the plan's start"),
        ({}, "2026-03-02 06:00", "needs a start"),
        ({}, None, "now must be a date"),
        (DATED, 1, "unit is None, but the changed problem's is min"),
        ({"before": [("B", "A")]}, 1, "'B' must enter the line before 'A', which has begun"),
    ],
)
def test_a_replan_that_cannot_be_is_refused(options, now, message):
    times = {"A": [1, 10], "B": [1, 10]}
    with pytest.raises(InputError, match=message):
        rtgo.replan(line(times).schedule(["A", "B"]), line(times, **options), now)


@needs_native
def test_initial_takes_the_result_of_other_jobs_by_their_names():
    old = rtgo.solve(FlowShop([[5, 1], [1, 5], [3, 3]], jobs=list("ABC")))
    changed = FlowShop([[3, 3], [2, 2], [5, 1], [1, 5]], jobs=list("CRAB"))
    starts = [[job for job in changed.labels(order) if job != "R"] for order in changed.warm_start(old)]
    assert starts == [old.labels] * 4
    assert rtgo.solve(changed, initial=old).cost == 12


@needs_native
def test_a_saved_result_can_be_replanned(tmp_path):
    problem = FlowShop([[5, 1], [1, 5], [3, 3]], jobs=list("ABC"), **DATED)
    (result := rtgo.solve(problem)).save(tmp_path / "plan.json")
    saved = rtgo.load_result(tmp_path / "plan.json")
    assert saved.summary()["Given order"] == "makespan 14 min → 10 min (28.6% better)"
    again, twin = (rtgo.replan(each, problem, "2026-03-02 06:02") for each in (result, saved))
    assert again.fingerprint() == twin.fingerprint()
    assert again.works.begun.kept.tolist() == [[False, False], [True, True], [True, False]]
