"""Set-up times from sheets and files, and the benchmark formats that have them."""

import numpy as np
import pytest

from rtgo_jax import InputError, ReadWarning, load

JOBS = "Job,Family,Cut (min),Paint (min),Colour / Frame,A,12,25,red / Door,B,7,11,blue / Hood,a,9,16,red"
BY_JOB = [[0, 30, 0], [15, 0, 15], [0, 30, 0]]
TWICE = [[2 * time for time in row] for row in BY_JOB]
NONE = [[0] * 3] * 3


def rows(text):
    return [
        [float(cell) if cell[:1].isdigit() else cell or None for cell in row.split(",")]
        for row in text.split(" / ")
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("From/To,A,B / A,0,30 / B,15,0", BY_JOB),
        ("Changeovers in hours / ,To, / From,C,B,A / B,1,x,0.25 / C,-,1,1 / A,1,0.5,", BY_JOB),
        ("To/From,A,B / A,0,15 / B,30,0", BY_JOB),
        (",red,blue / red,-,0.5 h / blue,15 min,-", BY_JOB),
        (",Hood,Door,Frame / Frame,0,30,0 / Door,15,0,15 / Hood,0,30,0", BY_JOB),
        ("0,30,0 / 15,0,15 / 0,30,0", BY_JOB),
        ("0,30,0 / 15,0,15 / 0,30,0 / 0,60,0 / 30,0,30 / 0,60,0", [BY_JOB, TWICE]),
        ("From,To,Minutes / A,B,30 / B,A,15 / A,C,99 / C,A,9 / Total,,153", BY_JOB),
        ("To family,From family,Setup (h) / B,A,0.5 / A,B,0.25", BY_JOB),
        ("A,B,30 / B,A,15", BY_JOB),
        ("Paint,A,B / A,0,30 / B,15,0", [NONE, BY_JOB]),
        ("Changeovers on the paint booth / ,A,B / A,0,30 / B,15,0", [NONE, BY_JOB]),
        ("Acme Ltd / Colour changeovers 2026 / Colour,red,blue / red,0,30 / blue,15,0", BY_JOB),
        ("Setups of the new hall / All machines,A,B / A,0,30 / B,15,0", BY_JOB),
        ("Machine: Paint / ,A,B / A,0,60 / B,30,0 /  / Cut / ,B,A / A,30,0 / B,0,15", [BY_JOB, TWICE]),
        ("Machine,From,A,B / Cut,A,0,30 / ,B,15,0 / Paint,A,0,60 / Paint,B,30,0", [BY_JOB, TWICE]),
        ("Machine,From,To,Time / Paint,A,B,30 / paint,B,A,15", [NONE, BY_JOB]),
        ("From,To,Cut,Paint / A,B,30,60 / B,A,15,30", [BY_JOB, TWICE]),
    ],
)
def test_every_form_of_table(table, text, expected):
    problem = load(table(JOBS), setups=table(text))
    assert (problem.setups.tolist(), problem.times.tolist()) == (expected, [[12, 25], [7, 11], [9, 16]])


def test_families_and_jobs_that_are_numbers(table):
    chart = table("Family,1,2,3 / 3,1,2,0 / 1,4,2,1 / 2,1,0,2")
    problem = load(table("Job,Family,Cut / 1,2,5 / 2,1,6 / 3,1,7"), setups=chart)
    assert problem.setups.tolist() == [[0, 1, 1], [2, 4, 4], [2, 4, 4]]
    problem = load(table("5,6 / 7,8 / 9,1"), setups=chart, jobs_in="rows", ignore="setups:diagonal")
    assert problem.setups.tolist() == [[4, 2, 1], [1, 0, 2], [1, 2, 0]]


def test_a_workbook_s_own_sheets(book):
    chart, twice = rows(",A,B / A,0,30 / B,15,0"), rows(",A,B / A,0,60 / B,30,0")
    path = book(**{"Set-ups Paint": twice, "Orders": rows(JOBS), "Rüstzeiten Cut": chart})
    assert (
        load(path).setups.tolist()
        == load(path, sheet="Orders", zero="skip").setups.tolist()
        == [BY_JOB, TWICE]
    )
    assert load(path, setups="rüstzeiten cut").setups.tolist() == [BY_JOB, NONE]
    assert load(path, setups=False).is_plain
    assert "ignored sheet 'Set-ups Paint'" in load(path, setups=BY_JOB).note
    with pytest.raises(InputError, match=r"no sheet or file 'Setups' for the set-ups\. The sheets are"):
        load(path, setups="Setups")
    with pytest.warns(ReadWarning, match="For its set-ups set setups="):
        assert load(path, sheet="Orders").is_plain
    assert load(book(Orders=rows(JOBS), Matrix=chart), setups="Matrix").families == ("A", "B", "A")


def workbook(book, machines, titles):
    """The first title gets the set-ups BY_JOB, and a second one TWICE."""
    charts = rows(",A,B / A,0,30 / B,15,0"), rows(",A,B / A,0,60 / B,30,0")
    jobs = rows(JOBS.replace("Cut (min),Paint (min)", machines))
    return book(Jobs=jobs, **dict(zip(titles, charts, strict=False)))


@pytest.mark.parametrize(
    ("machines", "titles", "expected"),
    [
        ("Cut,Paint", ["Setups Painting", "Setups Cutting"], [TWICE, BY_JOB]),
        ("Cut,Paint booth", ["Setups Paint"], [NONE, BY_JOB]),
        ("M1,M2", ["Setups 2"], [NONE, BY_JOB]),
        ("M1,M2", ["Setups (2)"], BY_JOB),
        ("Line A,Line B", ["Setups A"], [BY_JOB, NONE]),
    ],
)
def test_a_sheet_goes_to_the_machine_that_it_names(book, machines, titles, expected):
    assert load(workbook(book, machines, titles)).setups.tolist() == expected


@pytest.mark.parametrize(
    ("machines", "titles", "cause"),
    [
        ("Cut,Paint", ["Setups", "Setups old"], "'old' in 'Setups old' does not name one"),
        ("Cut,Paint", ["Setups", "Changeovers"], "names none of the machines"),
        ("Cut,Paint", ["Setups Piant"], "'All machines'"),
        ("Cut,Paint", ["Setups except Paint"], "does not name one"),
        ("Paint 1,Paint 2", ["Setups Paint"], "does not name one"),
        ("M1,M2", ["Setups week 2"], "does not name one"),
        ("M1,M2", ["Setups M3"], "does not name one"),
        ("Cut,Line B", ["Setups Line A"], "does not name one"),
    ],
)
def test_a_sheet_s_machine_is_never_guessed(book, machines, titles, cause):
    with pytest.raises(InputError, match=cause):
        load(workbook(book, machines, titles), objective="makespan")


def test_a_sheet_s_number_is_no_machine(book, table):
    path = book(Sheet1=rows(",A,B / A,0,30 / B,15,0"))
    assert load(table(JOBS.replace("Cut (min),Paint (min)", "M1,M2")), setups=path).setups.tolist() == BY_JOB


def test_costs_are_no_times(book):
    path = workbook(book, "Cut,Paint", ["Changeover cost"])
    with pytest.warns(ReadWarning, match="sheet 'Changeover cost' is not read"):
        assert load(path, objective="makespan").setups is None
    with pytest.raises(InputError, match="announces costs"):
        load(path, setups="Changeover cost")


def test_an_array(table, tmp_path):
    np.save(tmp_path / "setups.npy", [BY_JOB, TWICE])
    for setups in (tmp_path / "setups.npy", np.array([BY_JOB, TWICE]), [BY_JOB, TWICE]):
        assert load(table(JOBS), setups=setups).setups.tolist() == [BY_JOB, TWICE]
    assert load(table(JOBS), setups={("A", "B"): 30, ("B", "A"): 15}).setups.tolist() == BY_JOB


def test_a_missing_pair_is_zero_only_on_request(table, advice):
    jobs, setups = table(JOBS), table("From,To,Time / A,B,30 / Bb,A,15")
    empty = advice("no set-up time from 'B' to 'A'", jobs, setups=setups)["empty"]
    with pytest.warns(ReadWarning, match="'Bb' are not read"):
        problem = load(jobs, setups=setups, empty=empty)
    assert problem.setups.tolist() == [[0, 30, 0], [0, 0, 0], [0, 30, 0]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (",A,C / A,0,30 / C,15,0", "no column for 'B'"),
        (",A,B / A,0,30", "no row for 'B'"),
        (",A,B / A,0,-30 / B,15,0", r"row 2, column 3 \(B\) is a negative set-up"),
        (",A,B / A,0,x / B,15,0", "'x', which is not a number"),
        (",A,B / A,0,30 / B,15,0 / A,0,5 / B,5,0", r"row 4 \(A\) repeats a name"),
        (",A,B,,A,B / A,0,30,,0,1 / B,15,0,,1,0", "names 'A' twice"),
        (
            "Cut,A,B / A,0,30 / B,15,0 / Oven,A,B / A,0,5 / B,5,0",
            "'Oven' does not name one of the machines",
        ),
        (",A,B / A,0,30 / B,15,0 / ,A,B / A,0,5 / B,5,0", "table 1 of the 2 names none of the machines"),
        ("Piant,A,B / A,0,30 / B,15,0", "'Piant' does not name one"),
        ("Piant / ,A,B / A,0,30 / B,15,0", "'Piant' does not name one"),
        ("Machine,From,A,B / Oven,A,0,30 / ,B,15,0", "'Oven' does not name one"),
        ("From,To,Oven / A,B,30 / B,A,15", "'Oven' does not name one"),
        ("Changeover cost / ,A,B / A,0,30 / B,15,0", "announces costs"),
        ("From,To,Time / A,B,30 / B,A,15 / A,B,20", "row 4 gives a second set-up time"),
        ("Machine,From,To,Time / Oven,A,B,30", "'Oven', which is not one of the machines"),
        ("From,To,Least,Most / A,B,30,40", "needs one column of times"),
        ("0,30 / 15,0", "there is no column for"),
    ],
)
def test_a_doubtful_table_is_refused(write, text, cause):
    jobs, setups = write(JOBS.replace(" / ", "\n")), write(text.replace(" / ", "\n"), "setups.csv")
    with pytest.raises(InputError, match=f"setups.csv: .*{cause}"):
        load(jobs, setups=setups)


def test_the_benchmark_formats(write):
    times = "1\t2\t\n3\t4\t\n5\t6\t\n"
    due = load(write(f"3\n2\n7\t8\t9\t\n{times}", "due.txt"))
    assert (due.objective_name, due.due.tolist(), due.times.tolist()) == (
        "tardiness",
        [7, 8, 9],
        [[1, 2], [3, 4], [5, 6]],
    )
    text = f"3\n2\n{times}" + "".join(" ".join(map(str, row)) + "\n" for row in BY_JOB + TWICE)
    assert load(write(text, "setups.txt")).setups.tolist() == [BY_JOB, TWICE]
    with pytest.raises(InputError, match=r"cut short: .* with set-ups takes 24 numbers"):
        load(write(text[:-8], "setups.txt"))
