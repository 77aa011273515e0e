"""Due dates, weights, release times and families in people's tables."""

import datetime

import numpy as np
import pytest

from rtgo_jax import InputError, ReadWarning, load

TIMES = [[12, 25], [7, 11], [9, 16]]
START = "2026-03-02 06:00"


def shop(heading, cells, times="Cut (min),Weld (min)"):
    rows = zip(["Frame", "Door", "Hood"], TIMES, cells.split(","), strict=True)
    return f"Job,{times},{heading} / " + " / ".join(f"{job},{a},{b},{cell}" for job, (a, b), cell in rows)


def facts(problem):
    parts = problem.times, problem.due, problem.weights, problem.release
    return [None if part is None else part.tolist() for part in parts]


@pytest.mark.parametrize("objective", [None, "tardiness"])
@pytest.mark.parametrize(
    "text",
    [
        "Job,Due,Cut,Weight,Weld,Release / Frame,60,12,2,25,0 / Door,45,7,1,11,5 / Hood,90,9,3,16,",
        "Freigabe,Auftrag,Sägen,Bohren,Gewicht,Liefertermin / 0,A,12,25,2,60 / 5,B,7,11,1,45 / 0,C,9,16,3,90",
        "job,M1,M2,d_j,w_j,Release time / 1,12,25,60,2,0 / 2,7,11,45,1,5 / 3,9,16,90,3,0 / Total,28,52,,,",
        "Machine,Frame,Door,Hood / Due,60,45,90 / Cut,12,7,9 / Weld,25,11,16 / Weight,2,1,3 / Ready,0,5,0",
        "Job,A,B,C / Cut,12,7,9 / Weld,25,11,16 / Due,60,45,90 / Weight,2,1,3 / Release,0,5,0",
        "Job,J1,J2,J3 / Ax,12,7,9 / Ox,25,11,16 / Due,60,45,90 / Weight,2,1,3 / Release,0,5,0",
        "Order,Op,Work center,Run time,Deadline,Weight,Release / 7,10,Cut,12,60,2,0 / 7,20,Weld,25,60,2,0"
        " / 8,10,Cut,7,45,1,5 / 8,20,Weld,11,,, / 9,20,Weld,16,,3,0 / 9,10,Cut,9,90,3,0",
    ],
    ids=["rows", "German", "symbols", "columns", "below Job", "below J1", "operations"],
)
def test_the_facts_are_read_and_are_no_machines(table, text, objective):
    problem = load(table(text), objective=objective)
    assert facts(problem) == [TIMES, [60, 45, 90], [2, 1, 3], [0, 5, 0]]
    assert all(f"{noun} from" in problem.note for noun in ("due dates", "weights", "release times"))


@pytest.mark.parametrize(
    ("heading", "cells", "due"),
    [
        ("Due (h)", "1,0.75,1.5", [60, 45, 90]),
        ("Due", "1 h,45 min,1h30", [60, 45, 90]),
        ("Due", "7:00,06:45,7:30:00", [60, 45, 90]),
        ("Ship by", "2026-03-02 07:00,2026-03-02T06:45:00,2026/3/3 7:30", [60, 45, 1530]),
        ("Delivery", "2.3.2026 07:00,02.03.26 6:45 Uhr,Di 3.3.2026 07:30", [60, 45, 1530]),
        ("Due", "3/2/2026 7:00 AM,3/2/2026 12:45 PM,3/13/2026 7 pm", [60, 405, 11 * 1440 + 780]),
        ("Due", "2 Mar 2026 07:00,02-Mar-26,3. März 2026", [60, 1080, 2520]),
        ("Due", "20260302,20260301,20260303", [1080, -360, 2520]),
    ],
)
def test_due_dates_in_the_unit_of_the_table(table, heading, cells, due):
    assert facts(load(table(shop(heading, cells)), objective="tardiness", start=START))[:2] == [TIMES, due]


def test_a_workbook_s_date_has_a_time_if_its_cell_shows_one(book):
    dates = datetime.date(2026, 3, 3), datetime.datetime(2026, 3, 3), datetime.datetime(2026, 3, 3, 6, 30)
    path = book(Jobs=[["Job", "Cut", "Due", "Release"], *([f"J{i}", 5, d, d] for i, d in enumerate(dates))])
    assert facts(load(path, unit="h", start=START))[1::2] == [[42, 18, 24.5], [18, 18, 24.5]]


def test_a_table_that_is_a_plain_flowshop_stays_one_and_says_what_it_left_out(table, advice):
    path = table(shop("Release", "2026-03-02 07:00,,2026-03-01"))
    with pytest.warns(ReadWarning, match="release times are not read: .* needs a start"):
        assert load(path).is_plain
    assert load(path, start=START).release.tolist() == [60, 0, 0]
    assert (
        load(path, waiting="none", ignore=advice("needs a start", path, waiting="none")["ignore"]).release
        is None
    )


def test_options_name_a_column_leave_it_out_or_keep_it_as_a_machine(table, advice):
    path = table(shop("Priority", "2,1,3"))
    weights = advice("may not be a machine", path, objective="flow_time")["weights"]
    assert load(path, objective="flow_time", weights=weights).weights.tolist() == [2, 1, 3]
    path = table(shop("Release", "4,6,5"))
    assert facts(load(path, release=False)) == [TIMES, None, None, None]
    assert load(path, release=np.arange(3)).release.tolist() == [0, 1, 2]
    assert load(path, keep="Release", unit="min", objective="flow_time").machines[-1] == "Release"


def test_one_row_that_may_be_a_job_needs_the_orientation(table, advice):
    path = table("Job,A,B,C / Ax,12,7,9 / Ox,25,11,16 / Weight,12,11,13")
    assert load(path).jobs == load(path, objective="flow_time", jobs_in="rows").jobs == ("Ax", "Ox", "Weight")
    jobs_in = advice("may be a job", path, objective="flow_time")["jobs_in"]
    for option in ({"jobs_in": jobs_in}, {"weights": "Weight"}):
        assert facts(load(path, objective="flow_time", **option)) == [TIMES, None, [12, 11, 13], None]


def test_what_the_objective_does_not_need_may_be_unfit(table):
    problem = load(table(shop("Due", "60,soon,")), objective="flow_time")
    assert problem.due is None
    assert "left out the due dates (row 4, column 4 (Due) is empty" in problem.note


@pytest.mark.parametrize("objective", [None, "makespan"])
def test_the_note_says_why_a_fact_is_unfit(table, objective):
    assert "Each job needs a number" in load(table(shop("Weight", "low,high,low")), objective=objective).note
    assert (
        'unit="min"' in load(table(shop("Deadline (min)", "60,45,90", "Cut,Weld")), objective="makespan").note
    )


def test_with_no_option_release_dates_are_left_out_whatever_else_there_is(book):
    jobs = [["Job", "Cut", "Release", "Due"], ["A", 5, "2026-03-02", 9], ["B", 6, "2026-03-03", 8]]
    for sheets in ({}, {"Setups": [[None, "A", "B"], ["A", 0, 1], ["B", 2, 0]]}):
        with pytest.warns(ReadWarning, match="needs a start"):
            problem = load(book(Jobs=jobs, **sheets))
        assert (problem.release, problem.due.tolist(), problem.is_plain) == (None, [9, 8], not sheets)


@pytest.mark.parametrize(
    ("start", "day", "due"),
    [("02/03/2026 06:00", "13/03/2026", 11 * 1440), ("13/03/2026 06:00", "01/04/2026", 19 * 1440)],
)
def test_the_start_and_the_dates_show_each_other_s_order(table, start, day, due):
    path = table(shop("Due", ",".join([f"{day} 06:00"] * 3)))
    assert load(path, objective="tardiness", start=start).due.tolist() == [due] * 3


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (shop("Note", "a,b,c"), {}, "needs due dates, and none were found"),
        (shop("Due", "60,,90"), {}, r"row 3, column 4 \(Due\) is empty"),
        (shop("Due", "60,soon,90"), {}, "'soon', which is no time or date"),
        (shop("Due", "2026-03-02,2026-03-02,2026-03-02"), {}, "needs a start"),
        (shop("Due", "7:00,8:00,9:00"), {}, "times of day, so the plan needs a start"),
        (shop("Due", "7:00,5:00,9:00"), {"start": START}, "of the next"),
        (
            shop("Release", "23:00,02:00,03:00"),
            {"objective": None, "start": "2026-03-02 22:00"},
            "of the next",
        ),
        (shop("Due", "2026-03-02,2026-02-30,90"), {"start": START}, "'2026-02-30', which is no date"),
        (shop("Due", "3/2/2026,3/4/2026,3/3/2026"), {"start": START}, 'dates="dmy" or "mdy"'),
        (shop("Due", "13/2/2026,2/13/2026,3/3/2026"), {"start": START}, "day first and others the month"),
        (shop("Due", "46083,46084,46085"), {"start": START}, "numbers for dates"),
        (shop("Due", "46083,46084,46085"), {}, "numbers for dates"),
        (shop("Due", "2026-03-02,2026-03-02,2026-03-02", "Cut,Weld"), {"start": START}, "needs the unit"),
        (shop("Due (h)", "1,2,3", "Cut,Weld"), {}, "is in h, but the times have no unit"),
        (shop("Due", "1,2,3", "Cut (min),Weld (h)"), {}, "has no unit, and the times have several"),
        (shop("Due week", "10,11,10"), {}, "counts days, weeks or shifts"),
        (shop("Due (days)", "1,2,3"), {}, "days"),
        (shop("Due,Deadline", "1,2,3"), {}, "may both hold the due dates"),
        (shop("Weight (kg)", "200,150,300"), {"objective": "flow_time"}, "may not be a machine"),
        (shop("Weight", "1,high,3"), {"objective": "flow_time"}, "needs a number as its weight"),
        (shop("Release", "1,-2,3"), {"objective": None}, r"row 3, column 4 \(Release\) is negative"),
        (shop("Due", "1,2,3"), {"due": "Termin"}, "there is no column or row 'Termin'"),
        (
            "Order,Machine,Time,Due / A,Saw,1,9 / A,Mill,2,8 / B,Saw,3,7 / B,Mill,4,7",
            {},
            "differs from row 2 of the same job",
        ),
    ],
)
def test_a_fact_that_is_needed_is_never_guessed(write, text, options, cause):
    with pytest.raises(InputError, match=cause):
        load(write(text.replace(" / ", "\n")), **{"objective": "tardiness"} | options)


@pytest.mark.parametrize(
    ("cells", "order"),
    [
        ("260302,260303,260304", "ymd"),
        ("020326,030326,040326", "dmy"),
        ("02032026,03032026,04032026", "dmy"),
        ("02.03,03.03,04.03", "dmy"),
        ("2.3.,3.3.,4.3.", "dmy"),
        ("3/2,3/3,3/4", "mdy"),
        ("2.3,3.3,4.3", "dmy"),
    ],
)
def test_dates_that_pass_for_numbers(table, advice, cells, order):
    path, options = table(shop("Due date", cells)), {"objective": "tardiness", "start": START}
    assert "dates" in advice(f'may hold dates.*"{order}"', path, **options)
    assert load(path, dates=order, **options).due.tolist() == [1080, 2520, 3960]


@pytest.mark.parametrize(
    "cells", ["260302,260303,260304", "1772431200,1772517600,1772604000", "2610,2611,2612"]
)
def test_numbers_stay_numbers_on_request(table, advice, cells):
    path, options = table(shop("Due", cells)), {"objective": "tardiness", "start": START}
    advice("dates", path, **options)
    assert load(path, dates=False, **options).due.tolist() == list(map(int, cells.split(",")))


def test_due_dates_at_midnight(table):
    path = table(shop("Due", "2026-03-03 00:00:00,2026-03-04 00:00:00,2026-03-03 00:00:00"))
    options = {"objective": "tardiness", "start": START}
    with pytest.warns(ReadWarning, match="midnight="):
        assert load(path, **options).due.tolist() == [1080, 2520, 1080]
    assert load(path, midnight="start", **options).due.tolist() == [1080, 2520, 1080]
    assert load(path, midnight="end", **options).due.tolist() == [2520, 3960, 2520]


def test_a_template_s_empty_columns_are_no_machines(table):
    path = table("Job,Processing Time,Due Date,Start,Finish,Tardiness / W1,8,12,,, / W2,3,9,,,")
    assert facts(load(path, objective="tardiness"))[:2] == [[[8], [3]], [12, 9]]


def test_the_best_known_value_is_for_the_plain_makespan_alone():
    assert load("ta001", waiting="free", due=np.arange(20)).best_known == 1278
    variants = {"objective": "flow_time"}, {"waiting": "blocking"}, {"setups": np.ones((20, 20))}
    assert [load("ta001", **options).best_known for options in variants] == [None] * 3
    with pytest.raises(InputError, match="option for a flowshop"):
        load("tai10a", objective="flow_time")


def test_arrays_beside_the_times(tmp_path):
    np.savez(tmp_path / "shop.npz", times=TIMES, due=[3, 2, 1], setups=np.ones((2, 3, 3)))
    assert load(tmp_path / "shop.npz", ignore="setups").is_plain
    problem = load(tmp_path / "shop.npz", objective="tardiness")
    assert (problem.due.tolist(), problem.setups.shape) == ([3, 2, 1], (2, 3, 3))
