"""Times with units, and text as people paste it."""

import pytest

from rtgo_jax import InputError, load

MINUTES = [[90, 5], [12, 30], [6, 45]]


@pytest.mark.parametrize(
    "text",
    [
        "Job,Saw,Mill / A,90 min,5min / B,12 Min.,30 minutes / C,6 мин,45分",
        "Job,Saw,Mill / A,1h30,0h05 / B,0.2 h,1800 s / C,PT6M,0 Std 45 min",
        "Job,Saw,Mill / A,1h 30m,5m / B,12m,30m / C,6m,45m",
        "Job,Saw,Mill / A,1:30:00,0:05:00 / B,00:12:00,0 days 00:30:00 / C,0:06:00,0:45:00",
        "Job,Saw (h:mm),Mill (mm:ss) / A,1:30,5:00 / B,0:12,30:00 / C,0:06,45:00",
        "Job,Saw (h),Mill [min] / A,1.5,5 / B,0.2,30 / C,0.1,45",
        "Job,saw_hours,mill_sec / A,1.5,300 / B,0.2,1800 / C,0.1,2700",
        "Job,Saw,Mill / ,h,min / A,1.5,5 / B,0.2,30 / C,0.1,45",
        "Job,Saw,Mill,Unit / A,90,5,min / B,0.2,0.5,H / C,360,2700,s",
        "Machine,A,B,C / Saw (h),1.5,0.2,0.1 / Mill (min),5,30,45",
        "Times in minutes / Job,Saw,Mill / A,1h30,5 / B,0h12,30 / C,0h06,45",
        "Job,Saw,Mill / Timer (h),90 min,5 min / Timer (s),12 min,30 min / Bell,6 min,45 min",
    ],
)
def test_units_are_read(table, text):
    problem = load(table(text))
    assert (problem.times.tolist(), problem.unit) == (MINUTES, "min")
    assert "times in min" in problem.note


@pytest.mark.parametrize(
    ("text", "option", "value"),
    [
        ("Job,Saw,Mill / A,1h30,5 / B,0h12,30 / C,0h06,45", "unit", "minutes"),
        ("Job,Saw (h),Mill / A,1.5,5 / B,0.2,30 / C,0.1,45", "unit", "min"),
        ("Job,Saw,Mill / A,1:30,0:05 / B,0:12,0:30 / C,0:06,0:45", "clock", "h:mm"),
        ("Job,Saw,Mill / A,90:00,5:00 / B,12:00,30:00 / C,6:00,45:00", "clock", "m:ss"),
    ],
)
def test_an_unstated_unit_is_asked_for(table, advice, text, option, value):
    path = table(text)
    assert next(iter(advice("Saw", path))) == option
    assert load(path, **{option: value}).times.tolist() == MINUTES


@pytest.mark.parametrize(
    ("cells", "options", "times", "unit"),
    [
        ("2 h,0.5 h", {}, [2, 0.5], "h"),
        ("0:01:30,0:02:00", {}, [90, 120], "s"),
        ("6 min,0.5 h", {"unit": "h"}, [0.1, 0.5], "h"),
        ("6,7", {"unit": "s"}, [6, 7], "s"),
        ("0,7 min", {}, [0, 7], "min"),
        ("6,7", {}, [6, 7], None),
    ],
)
def test_the_unit_of_the_result(table, cells, options, times, unit):
    problem = load(table(f"Job,Saw,Mill / A,{cells}"), **options)
    assert (problem.times.tolist(), problem.unit) == ([times], unit)


@pytest.mark.parametrize(("cells", "cause"), [("1 d,4 h", "a day may be"), ("5 min,3 km", "not a time")])
def test_units_that_do_not_convert(table, cells, cause):
    with pytest.raises(InputError, match=cause):
        load(table(f"Job,Saw,Mill / A,{cells}"))


@pytest.mark.parametrize(
    ("text", "job", "machine"),
    [
        (
            "| Job | Saw | Mill |\n|:--|--:|:-:|\n| **A** | 90 | 5 |\n| B | 12 | 30 |\n| C | 6 | 45 |",
            "A",
            "Saw",
        ),
        ("The plan:\n\nJob|Saw|Mill\n-|-|-\nA\\|1|90|5\nB\\|1|12|30\nC\\|1|6|45\n\nThanks", "A|1", "Saw"),
        ("┌───┐\n│ Job │ Saw │ Mill │\n├───┤\n│ A │ 90 │ 5 │\n│ B │ 12 │ 30 │\n│ C │ 6 │ 45 │", "A", "Saw"),
        ("Job Station 1 Station 2\nJob 1 90 5\nJob 2 12 30\nJob 3 6 45", "Job 1", "Station 1"),
        ("Job 1 Job 2 Job 3\nMachine 1 90 12 6\nMachine 2 5 30 45", "Job 1", "Machine 1"),
        (
            "Job Band saw Mill\nRear axle 90 min 5 min\nHub 12 min 30 min\nPin 6 min 45 min",
            "Rear axle",
            "Band saw",
        ),
        (
            "Job    Band Saw  Mill\n-----  --------  ----\nPin 7  90  5\nHub  12  30\nCap  6  45",
            "Pin 7",
            "Band Saw",
        ),
    ],
)
def test_pasted_text(write, text, job, machine):
    problem = load(write(text, "pasted.txt"))
    assert (problem.times.tolist(), problem.jobs[0], problem.machines[0]) == (MINUTES, job, machine)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Job Band Saw Mill\nA 90 5\nB 12 30", "4 words for 3 columns"),
        ("Job Station 1 Station 2\nA 90 5\nB 30\nC 6 45", "which cell is missing"),
    ],
)
def test_pasted_text_that_lost_its_columns(write, advice, text, cause):
    assert advice(cause, write(text, "pasted.txt")) == {}
