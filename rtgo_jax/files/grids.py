"""Delimited text and workbook sheets as grids of trimmed cells."""

from __future__ import annotations

import csv
import io
import itertools
import math
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from rtgo_jax.core.writing import import_openpyxl
from rtgo_jax.errors import InputError
from rtgo_jax.files.numerals import STORED, marks
from rtgo_jax.files.text import check_bytes, lines_of
from rtgo_jax.flowshop.limits import MAX_JOBS, MAX_MACHINES
from rtgo_jax.qap.limits import MAX_LOCATIONS

EMPTY, NUMBER, TEXT = 0, 1, 2

_MARGIN = 200  # for titles, names and totals
_MAX_SIDE = MAX_JOBS + _MARGIN
_MAX_CELLS = 2 * (MAX_LOCATIONS + _MARGIN) ** 2
_JOINT = "\x1f"
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\u200b\ufeff]")


class Grid:
    """The rows that are not empty. Each is kept as one string, which takes far less memory than its cells.

    Attributes
    ----------
    numbers : list of int
        Each row's number in the file.
    kinds : uint8, ``[rows, columns]``
        EMPTY, NUMBER or TEXT.
    delimiter : str
        Empty for a sheet.
    """

    def __init__(self, rows: Iterable[tuple[int, Sequence[str]]], delimiter: str = "") -> None:
        self.delimiter = delimiter
        self.numbers: list[int] = []
        self._rows: list[str] = []
        kinds: list[bytes] = []
        width = 0
        for number, cells in rows:
            joined = _JOINT.join(map(_trim, cells)).rstrip(_JOINT)
            if not joined or joined.startswith("```"):
                continue
            width = max(width, joined.count(_JOINT) + 1)
            if max(width, len(kinds)) > _MAX_SIDE or width * len(kinds) > _MAX_CELLS:
                raise _too_large(number)
            self.numbers.append(number)
            self._rows.append(joined)
            kinds.append(bytes(map(_kind, joined.split(_JOINT))))
        padded = b"".join(row.ljust(width, b"\0") for row in kinds)
        self.kinds = np.frombuffer(padded, np.uint8).reshape(len(kinds), width)

    def cells(self, row: int) -> list[str]:
        """One row, padded to the grid's width."""
        cells = self._rows[row].split(_JOINT)
        return cells + [""] * (self.kinds.shape[1] - len(cells))

    def cell(self, row: int, column: int) -> str:
        """One cell."""
        cells = self._rows[row].split(_JOINT, column + 1)
        return cells[column] if column < len(cells) else ""

    def first_cell(self, row: int) -> str:
        """The first cell of a row that is not empty."""
        return self._rows[row].lstrip(_JOINT).partition(_JOINT)[0]


def text_grid(text: str, delimiter: str | None) -> Grid:
    """Split text at the given delimiter, the one that its first line declares, or the one that fits."""
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*\n', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    delimiter = delimiter or _delimiter(text)
    return Grid(_split(lines_of(text), delimiter), delimiter)


def sheet_grids(raw: bytes, wanted: Sequence[str]) -> dict[str, Grid]:
    """The `wanted` sheets of a workbook in that order, or else all that are visible."""
    openpyxl = import_openpyxl()
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no numbers
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
            try:
                sheets = _chosen(book.worksheets, wanted)
                return {sheet.title: Grid(_sheet_rows(sheet)) for sheet in sheets}
            finally:
                book.close()
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"the workbook is damaged ({error}). Save it again as .xlsx or .csv") from error


def _chosen(sheets: list[Any], wanted: Sequence[str]) -> list[Any]:
    if not wanted:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    known = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    known |= {sheet.title.strip().casefold(): sheet for sheet in sheets}
    for name in wanted:
        if name.casefold() not in known:
            raise InputError(f"there is no sheet {name!r}, only {', '.join(repr(s.title) for s in sheets)}")
    return [known[name.casefold()] for name in wanted]


def _sheet_rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # the size that a sheet claims is often wrong
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > 2**20:
            raise _too_large(number)
        yield number, [_sheet_cell(value) for value in values]


def _sheet_cell(value: Any) -> str:
    if isinstance(value, float) and math.isfinite(value):
        return str(int(value)) if value.is_integer() and abs(value) < 2**53 else f"{STORED}{value!r}"
    return "" if value is None else str(value)


def _split(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    def checked() -> Iterator[str]:
        for number, line in enumerate(lines, 1):
            if len(line) > 100 * _MAX_SIDE:
                raise _too_large(number)
            if delimiter == " ":
                line = "" if line.lstrip().startswith("# ") else " ".join(line.split())
            yield line

    reader = csv.reader(checked(), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and any(cell.count(delimiter) > 1 and "\n" in cell for cell in cells):
                swallowed = max(cells, key=len).split("\n")[1:]
                if any(marks(piece) for line in swallowed for piece in line.split(delimiter)[1:]):
                    raise InputError(f"line {number} opens a quotation mark that it does not close")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {number} cannot be split into cells: {error}") from error


def _delimiter(text: str) -> str:
    """The delimiter that leaves the most digits in cells that are numbers."""
    sample = [line[:2000] for line in itertools.islice(filter(str.strip, lines_of(text)), 100)]
    scores = {}
    for delimiter in "\t;|, ":
        rows = [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) for line in sample]
        cells = [cell.strip() for row in rows if len(row) > 1 for cell in row]
        scores[delimiter] = sum(sum(map(str.isdigit, cell)) for cell in cells if marks(cell))
    # Names hold spaces too, so spaces divide cells only where nothing else does.
    divided = sum(bool(re.search(r"[\t;|]|,(?!\d)|(?<!\d),", line)) for line in sample)
    if 2 * divided > len(sample):
        del scores[" "]
    return max(scores, key=scores.__getitem__)


def _trim(cell: str) -> str:
    if cell.isascii() and cell.isprintable():
        return cell.strip() if "  " not in cell else " ".join(cell.split())
    if cell.startswith(STORED) and re.fullmatch(r".-?\d+(\.\d+)?(e[-+]\d+)?", cell):
        return cell
    return unicodedata.normalize("NFC", " ".join(_INVISIBLE.sub("", cell).split()))


def _kind(cell: str) -> int:
    return EMPTY if not cell else NUMBER if marks(cell) else TEXT


def _too_large(row: int) -> InputError:
    return InputError(
        f"the table is too large at row {row:,}: the limits are {MAX_JOBS:,} jobs, "
        f"{MAX_MACHINES:,} machines and a QAP of size {MAX_LOCATIONS:,}"
    )
