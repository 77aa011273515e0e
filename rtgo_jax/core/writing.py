"""Write files whole or not at all, and tables in which names stay text."""

from __future__ import annotations

import contextlib
import csv
import datetime
import io
import itertools
import math
import numbers
import os
import re
import secrets
import stat
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from rtgo_jax.errors import InputError

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
_SHEET_ROWS = 1_048_576
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def import_openpyxl() -> Any:
    """The optional package that reads and writes workbooks."""
    try:
        import openpyxl
    except ImportError as error:
        raise InputError('.xlsx files need openpyxl: pip install "openpyxl>=3.1", or use .csv') from error
    return openpyxl


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a path that could not be written, leaving nothing behind."""
    target = _target(path)
    if target.suffix.lower() == ".xlsx":
        import_openpyxl()
    with reported(path):
        draft = _draft(target)
        draft.touch(exist_ok=False)
        draft.unlink()


@contextlib.contextmanager
def open_atomically(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a binary file that takes the place of `path` only if the block ends without an error."""
    target = _target(path)
    draft = _draft(target)
    with reported(path):
        try:
            with draft.open("xb") as stream:
                if target.exists():
                    draft.chmod(stat.S_IMODE(target.stat().st_mode))
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # not every system can sync a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Write `content`, so that `path` holds either all of it or what it held before."""
    with open_atomically(path) as stream:
        stream.write(content)


def write_solution(path: str | os.PathLike[str], permutation: Iterable[int], cost: float) -> None:
    """Write a 0-based permutation atomically in QAPLIB's form: size and cost, then entries from 1."""
    entries = list(permutation)
    if not entries or sorted(entries) != list(range(len(entries))):
        raise InputError(f"cannot write {path}: this is not a permutation of 0 to {len(entries) - 1}")
    stated = int(cost) if isinstance(cost, numbers.Integral) else float(cost)
    body = " ".join(str(int(entry) + 1) for entry in entries)
    write_atomically(path, f"{len(entries)} {stated!r}\n{body}\n".encode())


def check_table_path(path: str | os.PathLike[str]) -> str:
    """Refuse a path that `write_table` could not write, and return its suffix in lower case."""
    suffix = Path(path).suffix.lower()
    if suffix not in TABLE_SUFFIXES:
        raise InputError(f"cannot write a table to {path}: the name must end in {', '.join(TABLE_SUFFIXES)}")
    check_writable(path)
    return suffix


def write_table(
    path: str | os.PathLike[str], header: Sequence[object], rows: Iterable[Sequence[object]]
) -> None:
    """Write a table atomically. Numbers stay numbers, and no text becomes a formula.

    Parameters
    ----------
    path : path
        Ends in .csv, .tsv or .xlsx.
    header : sequence
    rows : iterable of sequences
        None is an empty cell. In .csv and .tsv, text that a spreadsheet would run gains an apostrophe.
    """
    suffix = check_table_path(path)
    table = itertools.chain([Heading(header)], rows)
    if suffix == ".xlsx":
        write_sheets(path, [Sheet("Sheet1", table)])
        return
    with open_atomically(path) as stream:
        lines = io.StringIO()
        writer = csv.writer(lines, delimiter="," if suffix == ".csv" else "\t")
        writer.writerows([_defused(_plain(cell)) for cell in row] for row in table)
        text = lines.getvalue()
        # Without the mark, Excel reads UTF-8 in the local code page.
        stream.write(text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace"))


class Heading(list[object]):
    """A row of a sheet that is shown in bold."""


class Sheet(NamedTuple):
    """Of a workbook."""

    title: str
    rows: Iterable[Sequence[object]]


def write_sheets(path: str | os.PathLike[str], sheets: Iterable[Sheet]) -> None:
    """Write a workbook as `write_table` does. Titles are made fit for tabs, and distinct."""
    openpyxl = import_openpyxl()
    book, content = openpyxl.Workbook(write_only=True), io.BytesIO()
    with open_atomically(path) as stream:
        for title, rows in sheets:
            table = [(Heading if isinstance(row, Heading) else list)(map(_plain, row)) for row in rows]
            if len(table) > _SHEET_ROWS:
                raise InputError(
                    f"cannot write {len(table):,} rows to {path}: a sheet holds {_SHEET_ROWS:,}. Use .csv"
                )
            _fill(openpyxl, book.create_sheet(_tab(title, book.sheetnames)), table)
        book.save(content)
        stream.write(content.getvalue())


def _tab(title: str, taken: list[str]) -> str:
    tab = re.sub(r"[\\/*?:\[\]]", "-", _NOT_IN_XML.sub("", title)).strip("' ") or "Sheet"
    tab = tab if len(tab) <= 31 else f"{tab[:20]}…{tab[-10:]}"
    tabs = itertools.chain([tab], (f"{tab[:25]} ({number})" for number in itertools.count(2)))
    return next(tab for tab in tabs if tab.casefold() not in ("history", *map(str.casefold, taken)))


def _fill(openpyxl: Any, sheet: Any, table: list[list[object]]) -> None:
    def stored(value: Any, is_bold: bool) -> Any:
        inexact = isinstance(value, int) and abs(value) >= 10**15  # a spreadsheet keeps 15 digits
        if isinstance(value, str) or inexact or (isinstance(value, float) and not math.isfinite(value)):
            value = openpyxl.cell.WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", str(value)))
            value.data_type = "s"
            value.quotePrefix = True
            if is_bold:
                value.font = openpyxl.styles.Font(name="Calibri", size=11, bold=True)
        return value

    for number, column in enumerate(itertools.zip_longest(*table), 1):  # a date shows as #### if too wide
        widths = (len(str(value)) + 2 for value in column if isinstance(value, str | datetime.date))
        sheet.column_dimensions[openpyxl.utils.get_column_letter(number)].width = min(40, max([10, *widths]))
    try:
        for row in table:
            sheet.append([stored(value, isinstance(row, Heading)) for value in row])
        sheet.close()
    except OSError:  # from openpyxl's temporary file. Left open, it would fail again with a traceback
        with contextlib.suppress(Exception):
            sheet.close()
        raise


def _plain(cell: object) -> object:
    if cell is None or type(cell) in (bool, int, float, str, datetime.date):
        return cell
    if type(cell) is datetime.datetime and cell.tzinfo is None:  # a workbook knows no time zones
        return cell
    if isinstance(cell, numbers.Integral):
        return int(cell)
    return float(cell) if isinstance(cell, numbers.Real) else str(cell)


def _defused(cell: object) -> object:
    runs = isinstance(cell, str) and (cell[:1] in ("\t", "\r") or cell.lstrip()[:1] in ("=", "+", "-", "@"))
    return f"'{cell}" if runs else cell


def _target(path: str | os.PathLike[str]) -> Path:
    """The file to replace: a link is followed, so that it stays a link."""
    if "\0" in os.fspath(path):
        raise InputError(f"cannot write {path!r}: the name holds a NUL")
    with reported(path):
        target = Path(os.path.realpath(os.path.expanduser(path)))
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise InputError(f"cannot write {path}: it is a folder, and a file name is needed")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: the folder {target.parent} does not exist")
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is not an ordinary file")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")
    return target


def _draft(target: Path) -> Path:
    return target.with_name(f".rtgo-{secrets.token_hex(8)}.part")


@contextlib.contextmanager
def reported(path: object) -> Iterator[None]:
    """Turn the system's refusal to write into an error that names the file."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
