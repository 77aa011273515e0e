"""A table of trimmed cells, whether it comes from text or from a sheet."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from rtgo_jax.errors import InputError
from rtgo_jax.files.cells.numerals import FORMULA, STORED
from rtgo_jax.files.cells.words import is_numeric
from rtgo_jax.flowshop.limits import MAX_JOBS, MAX_MACHINES
from rtgo_jax.qap.limits import MAX_LOCATIONS

EMPTY, NUMBER, TEXT = 0, 1, 2

Row = tuple[int, list[str]]  # its number in the file, and its cells

_MARGIN = 200  # for titles, names and totals
MAX_SIDE = MAX_JOBS + _MARGIN
_MAX_CELLS = 2 * (MAX_LOCATIONS + _MARGIN) ** 2
MAX_LIST_WIDTH = 40
_MAX_LIST = 250_000  # rows of a list of operations or of pairs
_NARROW = 6  # columns of a list, nearly all of which are read
_JOINT = "\x1f"
_UNTIDY = re.compile("[^!-~]")
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\u200b\ufeff]")


class Grid:
    """The rows that are not empty. Each is kept as one string, which takes far less memory than its cells.

    Attributes
    ----------
    numbers : list of int
        Each row's number in the file.
    kinds : uint8, ``[rows, columns]``
        EMPTY, NUMBER or TEXT. A measure such as "12 min" is a number.
    delimiter : str
        Empty for a sheet.
    margin : int
        How many columns of the file lie to the left of the grid.
    """

    def __init__(self, rows: Iterable[Row], delimiter: str = "", margin: int = 0) -> None:
        self.margin = margin
        self.delimiter = delimiter
        self._whole: Grid | None = None
        self._columns: dict[int, list[str]] = {}
        self.numbers: list[int] = []
        self._rows: list[str] = []
        kinds: list[bytes] = []
        width, most = 0, MAX_SIDE
        for number, cells in rows:
            cells = list(map(trimmed, cells)) if _UNTIDY.search("".join(cells)) else cells
            joined = _JOINT.join(cells).rstrip(_JOINT)
            if not joined or joined[:3] == "```":
                continue
            kinds.append(own := bytes(map(_kind, cells)).rstrip(b"\0"))
            if len(own) > width:
                width = len(own)
                most = min(_MAX_LIST if 3 <= width <= MAX_LIST_WIDTH else MAX_SIDE, _MAX_CELLS // width)
            if width > MAX_SIDE or len(kinds) > most + 1:
                raise too_large(number)
            self.numbers.append(number)
            self._rows.append(joined)
        padded = b"".join(row.ljust(width, b"\0") for row in kinds)
        self.kinds = np.frombuffer(padded, np.uint8).reshape(len(kinds), width)

    @property
    def whole(self) -> Grid:
        """The sheet of which this is all or a part."""
        return self._whole or self

    def column(self, column: int) -> list[str]:
        """One column."""
        if column not in self._columns:
            width, padding = self.kinds.shape[1], _JOINT * column
            if width <= _NARROW and self.kinds[:, -1].all():  # no row is short, so split all at once
                cells = _JOINT.join(self._rows).split(_JOINT)
                self._columns = {each: cells[each::width] for each in range(width)}
            else:
                self._columns[column] = [(r + padding).split(_JOINT, column + 1)[column] for r in self._rows]
        return self._columns[column]

    def cells(self, row: int) -> list[str]:
        """One row, padded to the grid's width."""
        cells = self._rows[row].split(_JOINT)
        return cells + [""] * (self.kinds.shape[1] - len(cells))

    def cell(self, row: int, column: int) -> str:
        """One cell."""
        cells = self._rows[row].split(_JOINT, column + 1)
        return cells[column] if column < len(cells) else ""

    def distinct_cells(self) -> set[str]:
        """Each text that any cell holds."""
        return set(_JOINT.join(self._rows).split(_JOINT))

    def first_cell(self, row: int) -> str:
        """The first cell of a row that is not empty."""
        return self._rows[row].lstrip(_JOINT).partition(_JOINT)[0]

    def has(self, text: str) -> bool:
        """Whether any cell is this text, in any case."""
        wanted = f"{_JOINT}{text.casefold()}{_JOINT}"
        return any(wanted in f"{_JOINT}{row.casefold()}{_JOINT}" for row in self._rows)

    def caption(self) -> str:
        """The first cells of the rows down to the header, and the header too if it has few cells."""
        top = int(np.argmax((self.kinds == NUMBER).any(axis=1))) if self._rows else 0
        few = np.count_nonzero(self.kinds, axis=1) <= 3
        rows = range(max(top - 3, 0), max(top, min(len(self._rows), 1)))
        return " ".join(
            self._rows[row].replace(_JOINT, " ") if few[row] else self.first_cell(row) for row in rows
        )

    def part(self, rows: range, left: int, right: int) -> Grid:
        """Some rows, from the column `left` up to `right`."""
        cut = ((self.numbers[row], self.cells(row)[left:right]) for row in rows)
        part = Grid(cut, self.delimiter, self.margin + left)
        part._whole = self.whole
        return part


def trimmed(cell: str) -> str:
    """A cell without surplus spaces and invisible signs."""
    if cell.isascii() and cell.isprintable():
        return cell.strip() if "  " not in cell else " ".join(cell.split())
    if cell.startswith(FORMULA + "="):
        return FORMULA + trimmed(cell[1:])
    if cell.startswith(STORED) and re.fullmatch(r".-?\d+(\.\d+)?(e[-+]\d+)?", cell):
        return cell
    return unicodedata.normalize("NFC", " ".join(_INVISIBLE.sub("", cell).split()))


@functools.lru_cache(maxsize=4096)
def _kind(cell: str) -> int:
    return EMPTY if not cell else NUMBER if is_numeric(cell) else TEXT


def too_large(row: int) -> InputError:
    """The error for a table that grows past the limits."""
    return InputError(
        f"the table is too large at row {row:,}: the limits are {MAX_JOBS:,} jobs, "
        f"{MAX_MACHINES:,} machines, a QAP of size {MAX_LOCATIONS:,} and {_MAX_LIST:,} rows in a list"
    )
