"""Every cell is used or reported, and the options that `rtgo read` shows state the same reading."""

import json

import pytest

from rtgo_jax import InputError, ReadWarning, load
from rtgo_jax.cli.main import main
from rtgo_jax.files.catalog import example

JOBS = "Job,Cut,Weld / A,5,8 / B,7,6 / C,4,9"
SETUPS = "From/To,A,B,C / A,0,2,6 / B,3,0,2 / C,5,4,0"
PAIRS = "From,To,Time / A,B,2 / A,C,6 / B,A,3 / B,C,2 / C,A,5 / C,B,4"
FLOW = "From/To,Saw,Weld,Paint / Saw,0,9,1 / Weld,0,0,7 / Paint,0,0,0"
DISTANCE = "Bay,A,B,C / A,0,10,20 / B,10,0,10 / C,20,10,0"
POINTS = "Bay,X,Y / A,0,0 / B,10,0 / C,20,0"
SHOP, CHANGED = {"Jobs": JOBS}, {"Jobs": JOBS, "Setups": SETUPS}
LAYOUT, PLACED = {"Flow": FLOW, "Distance": DISTANCE}, {"Flow": FLOW, "Coordinates": POINTS}


def beside(text, cells):
    return " / ".join(f"{row},{cell}" for row, cell in zip(text.split(" / "), cells.split(","), strict=True))


@pytest.fixture
def sheets(book):
    def rows(text):
        return [[int(c) if c.isdecimal() else c or None for c in row.split(",")] for row in text.split(" / ")]

    return lambda texts: book(**{title: rows(text) for title, text in texts.items()})


def shown(capsys, *arguments):
    assert main(["read", *map(str, arguments), "--json"]) == 0
    output = capsys.readouterr()
    return json.loads(output.out), output.err


@pytest.mark.parametrize(
    ("clean", "more", "named"),
    [
        (SHOP, {"Jobs": beside(JOBS, "Material date,2026-03-04,2026-03-02,2026-03-03")}, "Material date"),
        (SHOP, {"Jobs": beside(JOBS, "Jel,4.3.2026,,2.3.2026")}, "Jel"),
        (SHOP, {"Jobs": beside(JOBS, "After,,A,A")}, "After"),
        (SHOP, {"Jobs": beside(JOBS, "Dry,,,")}, "Dry"),
        (SHOP, {"Jobs": f"Changeover,15 /  / {JOBS}"}, "row 1"),
        (SHOP, {"Dates": "Job,Due / A,2026-03-04 / B,2026-03-05"}, "sheet 'Dates'"),
        (CHANGED, {"Setups": f"{SETUPS} / 0,20,9,1"}, "'0'"),
        (CHANGED, {"Setups": beside(f"{SETUPS} / Leer,20,9,1", "Leer,0,0,0,0")}, "'Leer'"),
        (CHANGED, {"Setups": f"{SETUPS} / ,20,9,1"}, "row 5"),
        (CHANGED, {"Setups": SETUPS.replace("B,3,0", "B,3,9")}, "diagonal"),
        (CHANGED, {"Setups": f"{PAIRS} / Start,A,20 / Start,B,9"}, "'Start'"),
        (CHANGED, {"Setups": beside(PAIRS, "Cost,1,2,3,4,5,7")}, "Cost"),
        (LAYOUT, {"Linear": "Dept,A,B,C / Saw,,, / Weld,,X, / Paint,,,"}, "sheet 'Linear'"),
        (LAYOUT, {"Allowed": "Dept,Bay / Weld,A / Saw,B"}, "sheet 'Allowed'"),
        ({"Distance": DISTANCE, "From-To": FLOW}, {"From-To": None, "Costs": FLOW}, "sheet 'Costs'"),
        (PLACED, {"Coordinates": beside(POINTS, "Floor,1,1,2")}, "Floor"),
        (PLACED, {"Coordinates": beside(POINTS, "Hall,East,East,West")}, "Hall"),
    ],
)
def test_what_is_left_out_is_reported_and_can_be_stated(sheets, capsys, clean, more, named):
    flags = ["--metric", "manhattan"] if clean is PLACED else []
    expected, warnings = shown(capsys, sheets(clean), *flags)
    assert not warnings
    path = sheets({title: text for title, text in (clean | more).items() if text})
    guessed, warnings = shown(capsys, path, *flags)
    (warning,) = warnings.splitlines()
    assert warning.startswith("rtgo: warning: ")
    assert named in warning
    assert main(["read", str(path), *flags, "--strict"]) == 2
    assert named in capsys.readouterr().err
    stated, warnings = shown(capsys, path, *guessed["options"], "--strict")
    assert (stated["fingerprint"], warnings) == (expected["fingerprint"], "")
    assert guessed["fingerprint"] == expected["fingerprint"]


@pytest.mark.parametrize(
    "more",
    [
        {"Jobs": f"Line 3 /  / {beside(JOBS, 'Customer,Acme,,Zenith')} / Total,16,23"},
        {"Jobs": beside(JOBS, "Order no,4711,4802,4790")},
        {"Jobs": beside(JOBS, "Due,2026-03-04,2026-03-02,2026-03-03")},
        {"Read me": "Times are per lot / Version,2"},
        {"hidden": DISTANCE},
        {"Setups": beside(f"{SETUPS} / D,2,9,1", "D,4,4,4,0")},
        {"Setups": SETUPS.replace(",0", ",9999")},
    ],
)
def test_what_cannot_change_the_answer_gives_no_warning(sheets, more):
    problem = load(sheets(CHANGED | more), strict=True)
    assert problem.times.tolist() == [[5, 8], [7, 6], [4, 9]]
    assert problem.setups[0].tolist()[1:] == [2, 6]


def test_ignoring_a_sheet_leaves_it_out(sheets):
    path = sheets(LAYOUT | {"Linear": "Dept,A,B,C / Saw,0,0,0 / Weld,0,99,0 / Paint,0,0,0"})
    assert load(path).linear[1, 1] == 99
    assert load(path, ignore="sheet:linear").linear is None
    assert load(sheets(CHANGED), ignore="sheet:Setups").is_plain


@pytest.mark.parametrize("key", ["sheet:Other", "setups:A", "setups:diagonal", "flow:Cut", "row 1"])
def test_a_key_that_leaves_nothing_out_is_refused(sheets, key):
    with pytest.raises(InputError, match=key):
        load(sheets(CHANGED), ignore=key)


def test_a_warning_points_at_the_caller(table):
    with pytest.warns(ReadWarning, match="Bolts") as caught:
        load(table(beside(JOBS, "Bolts,16,24,8")))
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize(
    "arguments",
    [
        [example("line3.csv")],
        [example("workshop.xlsx")],
        [example("workshop_flow.csv"), example("workshop_distance.csv")],
        [example("orders.xlsx"), "--objective", "tardiness", "--start", "2026-03-02 06:00"],
    ],
)
def test_the_examples_need_no_guess(capsys, arguments):
    first, _ = shown(capsys, *arguments, "--strict")
    files = [path for path in arguments if not isinstance(path, str) or path.endswith((".csv", ".xlsx"))]
    assert shown(capsys, *files, *first["options"], "--strict")[0]["fingerprint"] == first["fingerprint"]


def test_the_roles_that_are_shown(write, capsys):
    path = write("Line 3\n" + beside(JOBS, "Due,9,20,14").replace(" / ", "\n") + "\nTotal,16,23")
    assert main(["read", str(path)]) == 0
    *roles, _, options = capsys.readouterr().out.splitlines()[3:]
    assert [" ".join(line.split()) for line in roles] == [
        "row 1 title",
        "row 2 headings",
        "rows 3-5 job",
        "row 6 totals",
        "column 1 (Job) names",
        "column 2 (Cut) machine",
        "column 3 (Weld) machine",
        "column 4 (Due) due dates",
    ]
    assert "--jobs-in rows --columns Cut,Weld" in options
