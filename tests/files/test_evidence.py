"""Rows and columns that may be no jobs or machines. Each test follows the advice that it is given."""

import pytest

from rtgo_jax import InputError, ReadWarning, load

JOBS = ["Shaft", "Cover", "Hub", "Lever"]
TIMES = [[11, 23, 9], [6, 14, 17], [19, 8, 12], [13, 21, 7]]
KNOWN, NUMBERED, BRANDS = ["Saw", "Mill", "Polish"], ["M1", "M2", "M3"], ["Okuma", "Hermle", "Zeiss"]
ORDINARY, LARGE, CODES = [12, 9, 17, 21], [400, 120, 250, 600], [2, 1, 3, 1]


def shop(machines=KNOWN, jobs=JOBS, column=None, place=1, footers=(), transposed=False):
    rows = [["Machine" if transposed else "Job", *machines]]
    rows += [[job, *times] for job, times in zip(jobs, TIMES, strict=True)]
    for row, cell in zip(rows, column or (), strict=False):
        row.insert(place, cell)
    rows += footers
    return " / ".join(",".join(map(str, row)) for row in (zip(*rows, strict=True) if transposed else rows))


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(
    ("heading", "numbers", "machines", "place"),
    [
        ("Lot size", ORDINARY, KNOWN, 1),
        ("Pcs", ORDINARY, BRANDS, 2),
        ("Stückzahl", ORDINARY, KNOWN, 4),
        ("数量", ORDINARY, NUMBERED, 1),
        ("Prio", CODES, KNOWN, 3),
        ("PO", [45017, 45002, 45110, 45031], KNOWN, 4),
        ("Mill (pcs/h)", ORDINARY, KNOWN, 4),
        ("Welds", LARGE, KNOWN, 1),
        ("Mould", [40117, 40230, 40118, 40555], KNOWN, 4),
        ("Painted", [1, 0, 0, 1], KNOWN, 4),
        ("Oven °C", LARGE, KNOWN, 4),
        ("Batch", ORDINARY, KNOWN, 1),
        ("Lot", LARGE, NUMBERED, 4),
        ("Pièces", ORDINARY, BRANDS, 1),
        ("优先级", ORDINARY, KNOWN, 4),
        ("Darab", [200, 150, 300, 250], KNOWN, 2),  # no list has the words from here on
        ("Darab", [137, 212, 96, 181], KNOWN, 1),
        ("Darab", [140, 210, 80, 180], BRANDS, 1),
        ("Fontosság", CODES, BRANDS, 4),
        ("Darab", ORDINARY, NUMBERED, 4),
        ("Bolts", ORDINARY, KNOWN, 4),
        ("On hand", ORDINARY, KNOWN, 2),
        ("Queue time", ORDINARY, KNOWN, 2),
        ("Queue time", ORDINARY, BRANDS, 2),
        ("Waiting", ORDINARY, KNOWN, 2),
        ("Pending", ORDINARY, KNOWN, 4),
        ("Mill queue", ORDINARY, KNOWN, 2),
        ("Q1", ORDINARY, NUMBERED, 4),
        ("Ship day", ORDINARY, KNOWN, 4),
    ],
)
def test_a_line_that_is_no_machine(table, advice, heading, numbers, machines, place, transposed):
    path = table(shop(machines, column=[heading, *numbers], place=place, transposed=transposed))
    ways = advice("may not be a machine", path)
    assert ways["ignore"] == ways["quantity"] == ways["keep"] == heading
    ignored = load(path, ignore=heading)
    assert (ignored.times.tolist(), list(ignored.machines)) == (TIMES, machines)
    assert f"({heading})" in ignored.note
    multiplied = [[count * time for time in row] for count, row in zip(numbers, TIMES, strict=True)]
    assert load(path, quantity=heading).times.tolist() == multiplied
    assert load(path, keep=heading).times[:, place - 1].tolist() == numbers


def test_deciding_on_one_column_does_not_let_the_next_through(table, advice):
    path = table("Job,Darab,Prio,Saw,Mill / A,400,2,11,23 / B,120,1,6,14 / C,250,1,19,8")
    first = advice(r"Prio.*Also in doubt: column 2 \(Darab\)", path)
    second = advice("Darab", path, ignore=first["ignore"])
    assert load(path, ignore=second["ignore"]).machines == ("Saw", "Mill")


def test_a_heading_that_cannot_be_typed_goes_by_its_number(write, advice):
    path = write('Job,"Size, pcs",Saw\nA,400,11\nB,120,6')
    assert load(path, ignore=advice("Size", path)["ignore"]).times.tolist() == [[11], [6]]


@pytest.mark.parametrize("place", [1, 2, 4])
@pytest.mark.parametrize(
    ("heading", "machines"),
    [("Kiln", BRANDS), ("Härteofen", KNOWN), ("Batch oven", KNOWN), ("Nitriding", KNOWN), ("M4", NUMBERED)],
)
def test_a_bottleneck_needs_no_option(write, heading, machines, place):
    text = shop(machines, column=[heading, *LARGE], place=place)
    assert load(write(text.replace(" / ", "\n"))).times[:, place - 1].tolist() == LARGE


@pytest.mark.parametrize("machines", [KNOWN, BRANDS])
def test_a_bottleneck_of_an_unknown_name_is_read_with_a_warning(table, machines):
    with pytest.warns(ReadWarning, match=r"column 2 \(Ipsen\) is read, but .* far larger"):
        problem = load(table(shop(machines, column=["Ipsen", *LARGE])))
    assert problem.times[:, 0].tolist() == LARGE


@pytest.mark.parametrize(
    "machines", [KNOWN, NUMBERED, BRANDS, ["Band saw", "Paint booth", "Haas VF2"], list("XYZ")]
)
def test_a_clean_table_gives_no_warning(table, machines):
    assert load(table(shop(machines)), strict=True).times.tolist() == TIMES


@pytest.mark.parametrize("due", [[400, 310, 250, 180], [60, 45, 52, 38]])
def test_due_dates_beside_a_plain_matrix(table, advice, due):
    path = table(" / ".join(",".join(map(str, [*row, last])) for row, last in zip(TIMES, due, strict=True)))
    problem = load(path, jobs_in="rows", due=advice("column 4 is read, but", path, jobs_in="rows")["due"])
    assert (problem.times.tolist(), problem.due.tolist()) == (TIMES, due)


@pytest.mark.parametrize("numbers", [[2, 1, 4, 3], [101, 102, 105, 107], [4711, 8302, 5120, 6001]])
def test_the_numbers_that_lots_go_by_may_be_their_sizes(table, numbers):
    with pytest.warns(ReadWarning, match='Lot.* is not read.*quantity="Lot"'):
        assert load(table(shop(column=["Lot", *numbers]))).times.tolist() == TIMES


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(
    "footer",
    [
        ["Available", 450, 450, 390],
        ["Set-up per job", 6, 14, 9],
        ["Rüstzeit", 6, 14, 9],
        ["Operators", 1, 2, 1],
        ["Hourly rate", 45, 92, 58],
        ["Open hours", 16, 16, 8],
        ["Műszak", 450, 450, 390],  # no list has the words from here on
        ["Hatásfok", 0.85, 0.9, 0.8],
    ],
)
def test_a_line_that_is_no_job(table, advice, footer, transposed):
    path = table(shop(footers=[footer], transposed=transposed))
    ways = advice("not a job", path)
    assert "quantity" not in ways
    problem = load(path, ignore=ways["ignore"])
    assert problem.times.tolist() == TIMES
    assert f"({footer[0]})" in problem.note
    assert load(path, keep=ways["keep"]).jobs[-1] == footer[0]


@pytest.mark.parametrize(
    "text", ["Saw,Job / 5,A / 7,B / 480,Available", "Client,Job,Saw / X,A,5 / X,B,7 / X,Setup,9"]
)
def test_the_advice_finds_a_row_wherever_its_name_stands(table, advice, text):
    path = table(text)
    assert load(path, ignore=advice("not a job", path)["ignore"]).jobs == ("A", "B")


def test_footers_do_not_hide_each_other(table, advice):
    path = table(shop(footers=[["", 450, 450, 390], ["Műszak", 480, 480, 480]]))
    advice(r"row 6 is read, but.*\n.*row 7 \(Műszak\) is read, but", path)
    assert load(path, ignore="row 6,Műszak").times.tolist() == TIMES
    with pytest.raises(InputError, match="row 6"):
        load(path, totals="row", strict=True)


@pytest.mark.parametrize(
    ("jobs", "last"),
    [
        (JOBS, ["Chassis", 40, 85, 50]),
        (JOBS, ["Clip", 1, 2, 1]),
        (["J1", "J2", "J3", "J4"], ["J5", 450, 450, 390]),
        (["J1", "J2", "J3", "J4"], ["Rush", 6, 14, 9]),
        (["Run 1", "Run 2", "Run 3", "Run 4"], ["Run 5", 6, 14, 9]),
    ],
)
def test_an_unusual_job_needs_no_option(table, jobs, last):
    assert load(table(shop(jobs=jobs, footers=[last]))).times.tolist() == [*TIMES, last[1:]]


@pytest.mark.parametrize("heading", ["Dry", "Szárító"])
@pytest.mark.parametrize("cell", ["0h20", "20'", "~20", "ca. 20", "20-25", "1½", "20 perc", "20 kg", "0:20"])
def test_a_column_of_near_numbers_is_never_dropped(table, advice, heading, cell):
    ways = advice(heading, table(shop(column=[heading, *[cell] * 4], place=2)))
    assert heading != "Dry" or "ignore" not in ways


@pytest.mark.parametrize("cell", ["RAL 9010", "A-100", "4711-001", "10x20"])
def test_codes_are_text(table, cell):
    problem = load(table(shop(column=["Jel", *[cell] * 4], place=2)))
    assert problem.times.tolist() == TIMES
    assert "ignored column 3 (Jel)" in problem.note


def test_quantities_multiply_exactly(table):
    path = table("Job,Qty,Saw,Mill / A,3 pcs,0.1,0.7 / B,10 pcs,1.1,0.3")
    assert load(path, quantity="qty").times.tolist() == [[0.3, 2.1], [11, 3]]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"quantity": "Qty"}, "row 3, column 2 .* negative"),
        ({"quantity": "Pcs"}, "no column or row 'Pcs'"),
        ({"ignore": "Qty,Colour"}, "no column or row 'Colour'"),
        ({"keep": "Colour"}, "no column or row 'Colour'"),
        ({"ignore": "Qty", "metric": "manhattan"}, "metric"),
    ],
)
def test_an_option_that_does_not_fit_is_refused(table, options, cause):
    with pytest.raises(InputError, match=cause):
        load(table("Job,Qty,Saw,Mill / A,3,1,7 / B,-1,2,3"), **options)
