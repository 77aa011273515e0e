import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pytest

from rtgo_jax import InputError, load
from rtgo_jax.files.loading import load_all

LINE = [["Job", "Cut", "Weld"], ["A", 1.234, 3], ["B", 7, 2]]
TIMES = [[1.234, 3], [7, 2]]
FLOW = [[None, "A", "B"], ["A", 0, 5], ["B", 1, 0]]
DISTANCE = [[None, "X", "Y"], ["X", 0, 7], ["Y", 9, 0]]
NOTES = [["Read me"], ["Version", 2]]


@pytest.fixture
def book(tmp_path):
    def book(**sheets):
        workbook = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = workbook.create_sheet(title)
            sheet.sheet_state = "hidden" if title == "hidden" else "visible"
            for row in rows:
                sheet.append(row)
        workbook.save(tmp_path / "book.XLSX")
        return tmp_path / "book.XLSX"

    return book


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
