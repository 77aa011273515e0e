"""The sheets of an .xlsx workbook as grids."""

from __future__ import annotations

import datetime
import functools
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

from rtgo_jax.core.writing import import_openpyxl
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import units
from rtgo_jax.files.cells.grids import Grid, too_large
from rtgo_jax.files.cells.numerals import FORMULA, STORED
from rtgo_jax.files.cells.text import check_bytes


def open_workbook(
    raw: bytes, wanted: Sequence[str] = (), days: bool = False
) -> tuple[dict[str, Grid], list[str], list[str]]:
    """The `wanted` sheets in that order or else all visible ones, and the visible and the hidden titles.

    With `days`, a date whose format shows no time has none. Without, names that are dates keep their form.
    """
    openpyxl = import_openpyxl()
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()))
            has_formulas = _holds(archive, "worksheets/", rb"<(\w+:)?f[ >/]")
            stale = _holds(archive, "workbook.xml", rb'fullCalcOnLoad="(1|true)"')
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no numbers
            # One reading gives the values that were saved, and a second the formulas.
            books = [
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=values, keep_links=False)
                for values in (True, False)[: 1 + has_formulas]
            ]
            try:
                tabs = [title for title in books[0].sheetnames if books[0][title].sheet_state == "visible"]
                grids = {
                    title: Grid(_rows([book[title] for book in books], stale, days))
                    for title in _chosen(books[0], tabs, wanted)
                }
                return grids, tabs, [title for title in books[0].sheetnames if title not in tabs]
            finally:
                for book in books:
                    book.close()
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"the workbook is damaged ({error}). Save it again as .xlsx or .csv") from error


def _holds(archive: zipfile.ZipFile, part: str, pattern: bytes) -> bool:
    return any(re.search(pattern, archive.read(name)) for name in archive.namelist() if part in name)


def _chosen(book: Any, tabs: list[str], wanted: Sequence[str]) -> list[str]:
    """Numbers count the tabs that the user sees: charts too, but no hidden sheets."""
    tables = [sheet.title for sheet in book.worksheets]
    if not wanted:
        return [title for title in tabs if title in tables]
    known = {str(number): title for number, title in enumerate(tabs, 1)}
    known |= {title.strip().casefold(): title for title in book.sheetnames}
    for name in wanted:
        if name.casefold() not in known:
            raise InputError(f"there is no sheet {name!r}, only {', '.join(map(repr, tabs))}")
        if known[name.casefold()] not in tables:
            raise InputError(f"sheet {known[name.casefold()]!r} is a chart, and a table is needed")
    return [known[name.casefold()] for name in wanted]


def _rows(readings: list[Any], stale: bool, days: bool) -> Iterator[tuple[int, list[str]]]:
    """A sheet's cells. Writers that do not calculate leave no values, or zeros that they mark as `stale`."""
    for sheet in readings:
        sheet.reset_dimensions()  # the size that a sheet claims is often wrong
    for number, (cells, *sources) in enumerate(
        zip(*(sheet.iter_rows() for sheet in readings), strict=True), 1
    ):
        if number > 2**20:
            raise too_large(number)
        texts = [str(cell.value.date()) if days and _is_day(cell) else _text(cell) for cell in cells]
        for column, source in enumerate(sources[0] if sources else ()):
            cell = cells[column]
            lacking = cell.data_type != "str" if cell.value is None else stale and cell.value == 0
            if source.data_type == "f" and lacking:
                texts[column] = FORMULA + str(getattr(source.value, "text", source.value))
        yield number, texts


def _is_day(cell: Any) -> bool:
    value = cell.value
    is_midnight = (
        isinstance(value, datetime.datetime) and value.year > 1900 and value.time() == datetime.time()
    )
    return is_midnight and "h" not in re.sub(r'"[^"]*"|\[[^]]*]', "", cell.number_format).lower()


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, str | bool):
        return "" if value is None else str(value)
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    elif isinstance(value, datetime.datetime) and value < datetime.datetime(1900, 2, 28):  # past 24:00
        value -= datetime.datetime(1899, 12, 31)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds()), 3), 60)
        sign = "-" * (value.total_seconds() < 0)
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    if not isinstance(value, int | float) or not math.isfinite(value):
        return str(value)
    whole = isinstance(value, int) or (value.is_integer() and abs(value) < 2**53)
    if unit := _shown_unit(cell.number_format):  # a fourth decimal cannot follow a thousands mark
        return f"{int(value) if whole else format(value, '.12f')} {unit}"
    return str(int(value)) if whole else f"{STORED}{value!r}"


@functools.lru_cache(maxsize=256)
def _shown_unit(number_format: str) -> str | None:
    """The unit that a format such as ``0 "min"`` puts behind a plain number."""
    suffix = re.fullmatch(r"(?:[#0,.]+|General) ?(\w+\.?)", re.sub(r'["\\]', "", number_format))
    return suffix and units.unit_named(suffix[1])
