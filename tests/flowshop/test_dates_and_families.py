"""Dates and product families as FlowShop takes them."""

import datetime
import zoneinfo

import numpy as np
import pandas as pd
import pytest

import rtgo_jax as rtgo

TIMES = [[3, 2], [1, 4], [2, 1]]
NAMES = {"jobs": ["a", "b", "c"], "machines": ["saw", "paint"]}
PLAN = NAMES | {"unit": "min", "start": "2026-03-02 6:00"}
TEXTS = ["2026-03-02 06:10", "2026-03-03T06:00", "2026-03-02 05:00"]
COLOURS = ["red", "blue", "red"]
CHANGES = pd.DataFrame([[7, 0, 9], [1, 5, 9], [9, 9, 9]], ["blue", "red", "pink"], ["red", "blue", "pink"])
BY_JOB = [[1, 5, 1], [7, 0, 7], [1, 5, 1]]


@pytest.mark.parametrize(
    "dates",
    [
        TEXTS,
        list(map(datetime.datetime.fromisoformat, TEXTS)),
        np.array(TEXTS, "M8[ns]"),
        pd.Series(np.array(TEXTS, "M8[ns]"), NAMES["jobs"])[::-1],
        dict(zip("cba", TEXTS[::-1], strict=True)),
    ],
    ids=lambda dates: type(dates).__name__,
)
def test_dates_count_from_the_start(dates):
    problem = rtgo.FlowShop(TIMES, due=dates, release=dates, **PLAN)
    assert (problem.due.tolist(), problem.release.tolist()) == ([10, 1440, -60], [10, 1440, 0])
    assert problem.whole


def test_a_job_is_due_at_the_end_of_a_day_and_released_at_its_beginning():
    days = [datetime.date(2026, 3, 3), "2026-03-03", np.datetime64("2026-03-03")]
    problem = rtgo.FlowShop(TIMES, due=days, release=days, **PLAN | {"unit": "hours"})
    assert (problem.due.tolist(), problem.release.tolist()) == ([42] * 3, [18] * 3)


def test_a_job_with_no_release_date_is_there_at_the_start():
    release = pd.to_datetime([None, "2026-03-02 07:00", None])
    assert rtgo.FlowShop(TIMES, release=release, **PLAN).release.tolist() == [0, 60, 0]


def test_durations_and_summer_time():
    assert rtgo.FlowShop(TIMES, due=pd.to_timedelta([30, 60, 90], "min"), unit="h").due.tolist() == [
        0.5,
        1,
        1.5,
    ]
    zone = datetime.timezone(datetime.timedelta(hours=1))
    if "Europe/Berlin" in zoneinfo.available_timezones():
        zone = zoneinfo.ZoneInfo("Europe/Berlin")
    start = datetime.datetime(2026, 3, 29, 1, tzinfo=zone)  # an hour before the clocks go forward
    noon = datetime.datetime(2026, 3, 29, 10, tzinfo=datetime.UTC).astimezone(zone)
    schedule = rtgo.Schedule(rtgo.FlowShop(TIMES, due=[noon] * 3, unit="h", start=start), [0, 1, 2])
    assert (schedule.due.tolist(), schedule.date(10)) == ([10] * 3, noon)


@pytest.mark.parametrize(
    ("families", "setups", "expected"),
    [
        (COLOURS, CHANGES, BY_JOB),
        ({"b": "blue", "c": "red", "a": "red"}, CHANGES, BY_JOB),
        (COLOURS, {("red", "blue"): 5, ("blue", "red"): 7, ("red", "red"): 1}, BY_JOB),
        ([1, 0, 1], [[0, 7], [5, 1]], BY_JOB),
        (COLOURS, {"paint": CHANGES}, [[[0] * 3] * 3, BY_JOB]),
        (COLOURS, [CHANGES * 0, CHANGES], [[[0] * 3] * 3, BY_JOB]),
        (None, {"paint": BY_JOB}, [[[0] * 3] * 3, BY_JOB]),
    ],
)
def test_set_ups_by_family(families, setups, expected):
    assert rtgo.FlowShop(TIMES, families=families, setups=setups, **NAMES).setups.tolist() == expected


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"due": TEXTS, "unit": "min"}, "needs a start"),
        ({"start": "2026-03-02"}, "needs the unit"),
        (PLAN | {"start": "03/02/2026"}, "start must be a date"),
        (PLAN | {"due": pd.to_datetime(["2026-03-02", None, None])}, "not NaT"),
        (PLAN | {"due": ["2026-03-02 06:00Z"] * 3}, "time zone"),
        (NAMES | {"release": {"a": 4}}, "no entry for 2 jobs: 'b', 'c'"),
        (NAMES | {"families": pd.Series({"a": 1, "c": 2})}, "no entry for 1 job: 'b'"),
        ({"families": COLOURS[:2]}, "2 entries, but there are 3 jobs"),
        ({"families": ["red", np.nan, "red"]}, "job 1 has nan"),
        ({"families": ["red", "green", "red"], "setups": CHANGES}, "no row for the family 'green'"),
        ({"families": COLOURS, "setups": CHANGES.to_numpy()}, "DataFrame that names them"),
        ({"families": COLOURS, "setups": -CHANGES}, "negative, but row 'blue', column 'red'"),
        ({"families": COLOURS, "setups": {("red", "blue"): 5}}, "no time from the family 'blue' to 'red'"),
        (
            NAMES | {"families": COLOURS, "setups": {"oven": CHANGES}},
            "'oven', which is not one of the machines",
        ),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(rtgo.InputError, match=cause):
        rtgo.FlowShop(TIMES, **options)


def test_a_column_of_due_dates_is_not_also_taken_for_a_machine():
    table = pd.DataFrame(TIMES, columns=["saw", "Due"])
    with pytest.raises(rtgo.InputError, match="'Due' is no machine"):
        rtgo.FlowShop(table, due=table["Due"])


def test_the_rounding_of_floats_makes_no_job_late():
    problem = rtgo.FlowShop([[0.1, 0.2], [0.1, 0.1]], due=[0.3, 0.4], objective="tardiness")
    schedule = rtgo.Schedule(problem, [0, 1])
    assert rtgo.evaluate(problem, [0, 1]) == schedule.tardiness == 0
    assert [row[3:5] for row in schedule.rows()] == [(0, 0.1), (0.1, 0.3), (0.1, 0.2), (0.3, 0.4)]


@pytest.mark.parametrize("start", ["2026-03-02 06:00", "today", datetime.date(2026, 3, 2)])
def test_solve_says_where_a_plan_s_start_belongs(start):
    with pytest.raises(rtgo.InputError, match="give it to FlowShop or load"):
        rtgo.solve(rtgo.FlowShop(TIMES), start=start)
