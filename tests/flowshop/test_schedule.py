"""Schedules of shops with due dates, set-ups and no buffers, and what a result says of them."""

import datetime
import itertools

import numpy as np
import openpyxl
import pytest
import shops

import rtgo_jax as rtgo

SHOP = rtgo.FlowShop(
    [[3, 6], [1, 4], [2, 0]],
    jobs=["a", "b", "c"],
    machines=["saw", "paint"],
    due=[9, 12, 10],
    weights=[1, 2, 3],
    release=[0, 1, 0],
    families=["red", "blue", "blue"],
    setups={("red", "blue"): 2, ("blue", "red"): 9},
    waiting="blocking",
    zero="skip",
    unit="min",
    start="2026-03-02 23:55",
)


def test_a_schedule_worked_by_hand(tmp_path):
    """Paint is set up from 9 to 11, so b blocks the saw until then, and c follows it there."""
    schedule = rtgo.Schedule(SHOP, ["a", "b", "c"])
    table = schedule.to_dataframe()
    assert table[["job", "machine", "start", "end", "setup", "blocked", "late_by"]].to_numpy().tolist() == [
        ["a", "saw", 0, 3, 0, 0, 0],
        ["a", "paint", 3, 9, 0, 0, 0],
        ["b", "saw", 5, 6, 2, 5, 3],
        ["b", "paint", 11, 15, 2, 0, 3],
        ["c", "saw", 11, 13, 0, 0, 3],
    ]
    assert (schedule.makespan, schedule.flow_time, schedule.tardiness) == (15, 9 + 28 + 39, 6 + 9)
    assert schedule.late_jobs == ["b", "c"]
    schedule.save(tmp_path / "plan.xlsx")
    header, *rows = openpyxl.load_workbook(tmp_path / "plan.xlsx").active.values
    cells = dict(zip(header, rows[3], strict=True))
    assert (cells["family"], cells["setup_start"], cells["late"]) == ("blue", 9, True)
    assert cells["end_date"] == datetime.datetime(2026, 3, 3, 0, 10)


@pytest.mark.parametrize("options", shops.COMBINATIONS[::7], ids=shops.label)
def test_the_objective_and_the_critical_path(options):
    problem, order = shops.variant(6, 4, **options), [3, 1, 5, 0, 4, 2]
    schedule = rtgo.Schedule(problem, order)
    assert getattr(schedule, options["objective"]) == shops.Plain(problem)(order)
    if options["waiting"] != "free":
        with pytest.raises(rtgo.InputError, match="no critical path"):
            schedule.critical_path()
        return
    path = schedule.critical_path()
    assert schedule.starts[path[0]] == (schedule.release[path[0][0]] if options["release"] else 0)
    assert schedule.ends[path[-1]] == schedule.makespan
    for before, at in itertools.pairwise(path):
        setup = (schedule.setup_ends - schedule.setup_starts)[at] * (before[0] != at[0])
        assert schedule.ends[before] + setup == schedule.starts[at]


def test_reports_neither_overflow_nor_call_a_job_late_for_a_rounding_error():
    huge = rtgo.Schedule(rtgo.FlowShop([[2**60]] * 4, weights=[100] * 4), np.arange(4))
    assert huge.flow_time == 1000 * 2**60
    punctual = rtgo.Schedule(rtgo.FlowShop([[0.1, 0.2]], due=[0.3]), [0])
    assert (punctual.late_jobs, punctual.tardiness) == ([], 0)


def test_a_result_reports_every_objective_and_stores_them(tmp_path):
    problem = rtgo.FlowShop([[3, 2], [1, 4], [2, 1]], jobs=["a", "b", "c"], due=[4, 5, 9])
    solved = rtgo.solve(problem, "paper", sessions=1, initial=["b", "a", "c"], agents=1)
    solved.save(tmp_path / "out.json")
    ends = dict(zip(solved.labels, solved.schedule().ends[:, -1].tolist(), strict=True))
    for result in (solved, rtgo.load_result(tmp_path / "out.json")):
        assert (result.objective, result.makespan, result.late_jobs) == ("makespan", 8, ["a"])
        assert (result.flow_time, result.tardiness) == (sum(ends.values()), ends["a"] - 4)
        assert result.summary()["Late"] == "1 job: a"
