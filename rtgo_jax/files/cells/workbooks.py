"""The sheets of an .xlsx workbook as grids."""

from __future__ import annotations

import datetime
import functools
import io
import math
import re
import zipfile
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from rtgo_jax.core.writing import import_openpyxl
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import units
from rtgo_jax.files.cells.grids import Grid, Row, too_large
from rtgo_jax.files.cells.numerals import FORMULA, STORED
from rtgo_jax.files.cells.text import by_library, check_bytes

if TYPE_CHECKING:
    from openpyxl.cell import Cell

_DAMAGED = "the workbook is damaged ({}). Save it again as .xlsx or .csv"


class Workbook:
    """An .xlsx file, with the titles of its visible `tabs` and of its `hidden` sheets."""

    def __init__(self, raw: bytes) -> None:
        openpyxl = import_openpyxl()
        with by_library(_DAMAGED), zipfile.ZipFile(io.BytesIO(raw)) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()))
            has_formulas = _holds(archive, "worksheets/", rb"<(\w+:)?f[ >/]")
            self._is_stale = _holds(archive, "workbook.xml", rb'fullCalcOnLoad="(1|true)"')
            # One reading gives the values that were saved, and a second the formulas.
            book, *_ = self._readings = [
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=values, keep_links=False)
                for values in (True, False)[: 1 + has_formulas]
            ]
            self.tabs = [title for title in book.sheetnames if book[title].sheet_state == "visible"]
            self.hidden = [title for title in book.sheetnames if title not in self.tabs]

    def grids(self, wanted: Sequence[str] = (), days: bool = False) -> dict[str, Grid]:
        """The `wanted` sheets in that order, or else all visible ones.

        With `days`, a date whose format shows no time has none. Without, names that are dates keep theirs.
        """
        with by_library(_DAMAGED):
            return {title: Grid(self._rows(title, days)) for title in self._chosen(wanted)}

    def _chosen(self, wanted: Sequence[str]) -> list[str]:
        """Numbers count the tabs that the user sees: charts too, but no hidden sheets."""
        tables = [sheet.title for sheet in self._readings[0].worksheets]
        known = {str(number): title for number, title in enumerate(self.tabs, 1)}
        known |= {title.strip().casefold(): title for title in self._readings[0].sheetnames}
        for name in wanted:
            if name.casefold() not in known:
                raise InputError(f"there is no sheet {name!r}, only {', '.join(map(repr, self.tabs))}")
            if known[name.casefold()] not in tables:
                raise InputError(f"sheet {known[name.casefold()]!r} is a chart, and a table is needed")
        return [known[name.casefold()] for name in wanted] or [tab for tab in self.tabs if tab in tables]

    def _rows(self, title: str, days: bool) -> Iterator[Row]:
        """Writers that do not calculate leave formulas without values, or with zeros marked as stale."""
        sheets = [book[title] for book in self._readings]
        for sheet in sheets:
            sheet.reset_dimensions()  # the size that a sheet claims is often wrong
        rows = zip(*(sheet.iter_rows() for sheet in sheets), strict=True)
        for number, (cells, *sources) in enumerate(rows, 1):
            if number > 2**20:
                raise too_large(number)
            texts = [str(cell.value.date()) if days and _is_day(cell) else _text(cell) for cell in cells]
            for column, source in enumerate(sources[0] if sources else ()):
                cell = cells[column]
                lacks = cell.data_type != "str" if cell.value is None else self._is_stale and cell.value == 0
                if source.data_type == "f" and lacks:
                    texts[column] = FORMULA + str(getattr(source.value, "text", source.value))
            yield number, texts


def _holds(archive: zipfile.ZipFile, part: str, pattern: bytes) -> bool:
    return any(re.search(pattern, archive.read(name)) for name in archive.namelist() if part in name)


def _is_day(cell: Cell) -> bool:
    is_date = isinstance(cell.value, datetime.datetime) and cell.value.year > 1900
    is_midnight = is_date and cell.value.time() == datetime.time()
    return is_midnight and "h" not in re.sub(r'"[^"]*"|\[[^]]*]', "", cell.number_format).lower()


def _text(cell: Cell) -> str:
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
