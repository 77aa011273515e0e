import datetime
import io
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from openpyxl.chart import BarChart, Reference

from rtgo_jax import InputError, load
from rtgo_jax.files.loading import load_all

LINE = [["Job", "Cut", "Weld"], ["A", 1.234, 3], ["B", 7, 2]]
TIMES = [[1.234, 3], [7, 2]]
FLOW = [[None, "A", "B"], ["A", 0, 5], ["B", 1, 0]]
DISTANCE = [[None, "X", "Y"], ["X", 0, 7], ["Y", 9, 0]]
NOTES = [["Read me"], ["Version", 2]]


def test_the_table_is_found_among_other_sheets(book):
    path = book(notes=NOTES, hidden=FLOW, data=[["Title"], [], *([None, *row] for row in LINE)])
    problem = load(path)
    assert (problem.times.tolist(), problem.jobs) == (TIMES, ("A", "B"))
    assert "from sheet 'data'" in problem.note


def test_a_decimal_comma_in_text_leaves_stored_numbers_alone(book):
    assert load(book(a=[*LINE[:2], ["B", "7,5", " 2 "]])).times.tolist() == [[1.234, 3], [7.5, 2]]


def test_several_sheets_need_a_choice(book):
    path = book(monday=LINE, tuesday=LINE[:2])
    with pytest.raises(InputError, match="monday, tuesday"):
        load(path)
    with pytest.raises(InputError, match="no sheet 'friday'"):
        load(path, sheet="friday")
    assert load(path, sheet="Tuesday").n == load(path, sheet=3).n == load(path, instance="tuesday").n == 1
    assert [problem.name for problem in load_all(path)] == ["book:monday", "book:tuesday"]


@pytest.mark.parametrize(
    ("sheets", "options"),
    [
        ({"Distances": DISTANCE, "notes": NOTES, "Flow": FLOW}, {}),
        ({"a": FLOW, "b": DISTANCE}, {"kind": "qap"}),
        ({"a": DISTANCE, "b": FLOW}, {"sheet": "b,a"}),
    ],
)
def test_a_qap_on_two_sheets(book, sheets, options):
    problem = load(book(**sheets), **options)
    assert (problem.flow[0, 1], problem.distance[0, 1], problem.locations) == (5, 7, ("X", "Y"))


def test_a_linear_sheet_is_matched_by_name(book):
    problem = load(book(flow=FLOW, distance=DISTANCE, linear=[[None, "Y", "X"], ["B", 4, 3], ["A", 2, 1]]))
    assert problem.linear.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("cell", [None, "#N/A", True, "=1+1", datetime.time(0, 5), datetime.date(2024, 5, 4)])
def test_a_bad_cell_is_reported_with_its_place(book, cell):
    with pytest.raises(InputError, match=r"sheet 'a': row 3, column 3 \(Weld\)"):
        load(book(a=[*LINE[:2], ["B", 7, cell]]))


def rewritten(path, old, new):
    content = io.BytesIO()
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(content, "w") as target:
        assert any(old in source.read(name) for name in source.namelist())
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return content.getvalue()


@pytest.mark.parametrize("claim", [b"A1:B2", b"A1:XFD1048576"])
def test_the_size_that_a_sheet_claims_is_not_trusted(book, write, claim):
    assert load(write(rewritten(book(a=LINE), b"A1:C3", claim), "a.xlsx")).times.tolist() == TIMES


def test_a_damaged_workbook(book, write):
    with pytest.raises(InputError, match="damaged"):
        load(write(rewritten(book(a=LINE), b"</sheetData>", b"<"), "a.xlsx"))


def test_arrays(tmp_path):
    path, flow = tmp_path / "a.npz", np.array([[0, 2**53 + 1], [1, 0]])
    np.savez_compressed(path, times=TIMES, jobs=["A", "B"], seed=3)
    problem = load(path)
    assert (problem.times.tolist(), problem.jobs) == (TIMES, ("A", "B"))
    assert "ignored array 'seed'" in problem.note
    np.savez(path, distance=np.eye(2, dtype=int), flow=flow, linear=[[1, 2], [3, 4]], locations=["X", "Y"])
    problem = load(path)
    assert (problem.flow[0, 1], problem.linear[1, 0], problem.locations) == (2**53 + 1, 3, ("X", "Y"))
    np.savez(path, flow, np.eye(2, dtype=int))
    with pytest.raises(InputError, match="--kind qap"):
        load(path)
    assert load(path, kind="qap").flow[0, 1] == 2**53 + 1
    np.save(single := tmp_path / "a.npy", TIMES)
    assert load(single, jobs_in="columns").times.T.tolist() == load(single, single).distance.tolist() == TIMES


@pytest.mark.parametrize(
    ("times", "message"),
    [(np.array([[{}]]), "pickled"), ([1, 2], "shape"), ([[1j]], "real"), ([[np.nan]], "row 0, column 0")],
)
def test_bad_arrays(tmp_path, times, message):
    np.savez(tmp_path / "a.npz", times=times)
    with pytest.raises(InputError, match=rf"a\.npz: .*{message}"):
        load(tmp_path / "a.npz")


@pytest.mark.parametrize(("shape", "message"), [((10**6, 10**6), "too large"), ((3000, 3000), "cut short")])
def test_a_size_that_a_header_only_claims(write, shape, message):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
    with pytest.raises(InputError, match=message):
        load(write(header.getvalue(), "a.npy"))


@pytest.mark.parametrize(
    ("number_format", "minute"),
    [("h:mm", 1 / 1440), ("[h]:mm:ss", 1 / 1440), ("mm:ss", 1 / 1440), ('0 "min"', 1), ('0.0" s"', 60)],
)
def test_durations(book, number_format, minute):
    path = book(a=[LINE[0], ["A", 90 * minute, 3 * minute], ["B", 1500 * minute, 2 * minute]])
    workbook = openpyxl.load_workbook(path)
    for row in workbook["a"]["B2:C3"]:
        for cell in row:
            cell.number_format = number_format
    workbook.save(path)
    problem = load(path, unit="min")
    assert (problem.times.tolist(), problem.unit) == ([[90, 3], [1500, 2]], "min")


@pytest.mark.parametrize(
    "rows", [[*LINE, ["C", "=B2", 1]], [*LINE, ["=A2", "=B2", "=C2"]], [["=B2", "=C2"], *TIMES]]
)
@pytest.mark.parametrize("saved", [b"<v/>", b"<v>0</v>"])
def test_a_formula_that_was_never_calculated_is_no_zero(book, write, rows, saved):
    path = write(with_saved_values(book(a=rows), saved), "a.xlsx")
    with pytest.raises(InputError, match="'=B2', which was never calculated"):
        load(path, empty="zero")


def test_a_calculated_formula_gives_its_value(book, write):
    path = write(with_saved_values(book(a=[*LINE, ["C", "=B2-B2", 1]]), b"<v>0</v>"), "a.xlsx")
    path = write(rewritten(path, b' fullCalcOnLoad="1"', b""), "a.xlsx")
    assert load(path).times.tolist() == [*TIMES, [0, 1]]


def with_saved_values(path, value):
    with zipfile.ZipFile(path) as archive:
        empty = re.search(rb"<v ?/>|<v></v>", archive.read("xl/worksheets/sheet2.xml"))[0]
    return rewritten(path, empty, value)


@pytest.mark.parametrize("name", ["Total", None])
def test_totals_need_not_be_calculated(book, name):
    assert load(book(a=[*LINE, [name, "=SUM(B2:B3)", "=SUM(C2:C3)"]])).times.tolist() == TIMES


def test_sheets_are_counted_as_their_tabs_show_them(book):
    path = book(hidden=FLOW, monday=LINE, tuesday=LINE[:2])
    workbook = openpyxl.load_workbook(path)
    chart = BarChart()
    chart.add_data(Reference(workbook["monday"], 2, 1, 2, 3))
    workbook.create_chartsheet("picture", 1).add_chart(chart)
    workbook.create_sheet("secret", 1).sheet_state = "veryHidden"
    workbook.save(path)  # the tabs are Sheet, picture, monday and tuesday
    assert (load(path, sheet=3).n, load(path, sheet=4).n) == (2, 1)
    with pytest.raises(InputError, match="'picture' is a chart"):
        load(path, sheet=2)
