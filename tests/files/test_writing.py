import csv
import os
import sys

import numpy as np
import openpyxl
import pytest
import support

from rtgo_jax import InputError
from rtgo_jax.core.writing import check_writable, open_atomically, write_atomically, write_table


def test_an_interrupted_write_keeps_the_old_file_and_leaves_no_litter(write):
    path = write("old")

    def interrupted():
        with open_atomically(path) as stream:
            stream.write(b"new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    check_writable(path)
    assert (path.read_text(), list(path.parent.iterdir())) == ("old", [path])


def test_a_full_disk_is_reported(write, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = write("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write_atomically(path, b"new")
    assert (path.read_text(), list(path.parent.iterdir())) == ("old", [path])


def test_permissions_and_links_are_kept(write, tmp_path):
    ordinary = write("old")
    write_atomically(tmp_path / "new", b"")
    assert (tmp_path / "new").stat().st_mode == ordinary.stat().st_mode
    ordinary.chmod(0o640)
    (tmp_path / "link").symlink_to(ordinary)
    write_atomically(tmp_path / "link", b"new")
    assert (ordinary.read_text(), ordinary.stat().st_mode & 0o777) == ("new", 0o640)


@pytest.mark.parametrize(
    ("name", "message"),
    [("", "folder"), ("new/", "folder"), ("absent/a.csv", "does not exist"), ("a" * 300, "too long")],
)
def test_bad_paths(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        check_writable(f"{tmp_path}/{name}")


@pytest.mark.parametrize(("suffix", "delimiter"), [(".csv", ","), (".TSV", "\t")])
def test_names_stay_text_in_text_tables(tmp_path, suffix, delimiter):
    path = tmp_path / f"out{suffix}"
    write_table(path, ["=h", "n"], [("=1+1", -2), ("-A1", np.float64(-0.5)), ('é,"\n', 2**62), ("@x", None)])
    with path.open(encoding="utf-8-sig", newline="") as stream:
        rows = list(csv.reader(stream, delimiter=delimiter))
    assert rows == [["'=h", "n"], ["'=1+1", "-2"], ["'-A1", "-0.5"], ['é,"\n', str(2**62)], ["'@x", ""]]


def test_names_stay_text_in_workbooks(tmp_path):
    write_table(tmp_path / "out.xlsx", ["a"], [("=1+1", np.int32(-2), "#REF!", 2**62 + 1, "a\x07")])
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active[2]
    assert [cell.value for cell in cells] == ["=1+1", -2, "#REF!", str(2**62 + 1), "a\ufffd"]
    assert "".join(cell.data_type for cell in cells) == "snsss"


def test_any_name_gives_a_workbook_that_opens(tmp_path):
    name = "".join(map(chr, [*range(160), 0xD800, 0xFFFE, 0xFFFF]))
    write_table(tmp_path / "out.xlsx", [name], [[name]])
    (header,), (cell,) = openpyxl.load_workbook(tmp_path / "out.xlsx").active.values
    assert header == cell
    assert name[32:160] in cell


def test_a_table_that_cannot_be_written_is_refused_early(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="must end in"):
        write_table(tmp_path / "out.doc", [], [])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="need openpyxl"):
        check_writable(tmp_path / "out.xlsx")


def test_a_table_that_cannot_grow_gives_one_error_and_leaves_nothing(tmp_path):
    code = """
import gc, resource, sys, openpyxl
from rtgo_jax.core.writing import InputError, write_table
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
for name, rows in ("out.csv", 5000), ("out.xlsx", 1), ("out.xlsx", 40), ("out.xlsx", 5000):
    try:
        write_table(f"{sys.argv[1]}/{name}", ["a"], [[row] for row in range(rows)])
    except InputError as error:
        print(error)
    gc.collect()
"""
    output, errors = support.python(code, tmp_path, PYTHONDONTWRITEBYTECODE="1").communicate()
    assert (output.count("File too large"), errors, list(tmp_path.iterdir())) == (4, "", [])
