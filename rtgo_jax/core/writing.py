"""Write files whole or not at all, and tables in which names stay text."""

from __future__ import annotations

import contextlib
import csv
import datetime
import io
import math
import numbers
import os
import re
import secrets
import stat
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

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


def write_solution(path: str | os.PathLike[str], permutation: Iterable[Any], cost: Any) -> None:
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


def write_table(path: str | os.PathLike[str], header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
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
    table = ([_plain(cell) for cell in row] for part in ([header], rows) for row in part)
    with open_atomically(path) as stream:
        if suffix == ".xlsx":
            stream.write(_workbook(path, list(table)))
            return
        lines = io.StringIO()
        writer = csv.writer(lines, delimiter="," if suffix == ".csv" else "\t")
        writer.writerows([_defused(cell) for cell in row] for row in table)
        text = lines.getvalue()
        # Without the mark, Excel reads UTF-8 in the local code page.
        stream.write(text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace"))


def _workbook(path: object, table: list[list[Any]]) -> bytes:
    if len(table) > _SHEET_ROWS:
        raise InputError(
            f"cannot write {len(table):,} rows to {path}: a sheet holds {_SHEET_ROWS:,}. Use .csv"
        )
    openpyxl = import_openpyxl()
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("Sheet1")

    def stored(value: Any) -> Any:
        inexact = isinstance(value, int) and abs(value) >= 10**15  # a spreadsheet keeps 15 digits
        if isinstance(value, str) or inexact or (isinstance(value, float) and not math.isfinite(value)):
            value = openpyxl.cell.WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", str(value)))
            value.data_type = "s"
            value.quotePrefix = True
        return value

    dated = {
        column for row in table for column, value in enumerate(row, 1) if isinstance(value, datetime.datetime)
    }
    for column in dated:  # a date in a narrow column shows as ####
        sheet.column_dimensions[openpyxl.utils.get_column_letter(column)].width = 20
    try:
        for row in table:
            sheet.append([stored(value) for value in row])
        sheet.close()
    except OSError:  # from openpyxl's temporary file. Left open, it would fail again with a traceback
        with contextlib.suppress(Exception):
            sheet.close()
        raise
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _plain(cell: Any) -> Any:
    if cell is None or type(cell) in (bool, int, float, str):
        return cell
    if type(cell) is datetime.datetime and cell.tzinfo is None:  # a workbook knows no time zones
        return cell
    if isinstance(cell, numbers.Integral):
        return int(cell)
    return float(cell) if isinstance(cell, numbers.Real) else str(cell)


def _defused(cell: Any) -> Any:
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
