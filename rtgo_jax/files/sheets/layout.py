"""The second stage of reading: the role of each row and column, and how messages and options name them."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import units
from rtgo_jax.files.cells.grids import NUMBER, TEXT, Grid
from rtgo_jax.files.cells.numerals import unmarked
from rtgo_jax.files.cells.words import is_diagonal_mark, mentions
from rtgo_jax.files.options import Settings, say, typable

CONVINCING = 5  # so many numbers that count up are names; fewer may be times
IGNORED, UNREAD = "ignored", "not read"  # the roles of what an option leaves out, and of what a guess does


class Line(NamedTuple):
    """A row or a column of a grid."""

    is_row: bool
    number: int

    def title(self, layout: Layout) -> str:
        return layout.row_title(self.number) if self.is_row else layout.title(self.number)

    def key(self, layout: Layout) -> str:
        return layout.row_key(self.number) if self.is_row else layout.column_key(self.number)


@dataclasses.dataclass
class Layout:
    """The parts of a table. Rows and columns are indices into the grid.

    Attributes
    ----------
    square : bool
        The table is a matrix of a QAP, so its shape is evidence too.
    above : list of int
        The rows above the table, such as its title.
    machines_in : str or None
        "rows" or "columns". Only the names of machines can state a unit.
    taken : list of int
        The columns that hold facts about the jobs, such as due dates. They show that `jobs_in` is "rows".
    rows_by_job : list of lists
        In a list of operations, the rows of each job.
    zeros : dict
        By row, the column whose cell is zero whatever it says: a cross on the diagonal, for one.
    has_mixed_units : bool
        The times were converted to one unit.
    table : str
        Which of a problem's `TABLES` this is. Empty for a flowshop's times.
    holds : pair of str
        The role of the `rows`, and that of the `columns`.
    roles : dict
        The roles of the other lines. `mapping` reports those that get none.
    guesses : list of str
        The warnings to give if this reading is taken.
    stated : list of pairs
        Options, each with a value, that state this reading.
    """

    grid: Grid
    rows: list[int]
    square: bool = False
    columns: list[int] = dataclasses.field(default_factory=list)
    header: list[str] | None = None
    name_column: int | None = None
    above: list[int] = dataclasses.field(default_factory=list)
    stated_size: tuple[int, ...] = ()
    units: list[str] | None = None
    machines_in: str | None = None
    remarks: list[str] = dataclasses.field(default_factory=list)
    taken: list[int] = dataclasses.field(default_factory=list)
    jobs_in: str | None = None
    rows_by_job: list[list[int]] = dataclasses.field(default_factory=list)
    zeros: dict[int, int] = dataclasses.field(default_factory=dict)
    has_mixed_units: bool = False
    table: str = ""
    holds: tuple[str, str] = ("job", "machine")
    roles: dict[Line, str] = dataclasses.field(default_factory=dict)
    guesses: list[str] = dataclasses.field(default_factory=list)
    stated: list[tuple[str, str]] = dataclasses.field(default_factory=list)

    def state(self, option: str, *values: str) -> None:
        """Record values of an option that says what was decided."""
        self.stated.extend((option, value) for value in values)

    def doubt(self, message: str, option: str, value: str) -> None:
        """Record a guess, with the value of the option that confirms it."""
        self.guesses.append(message)
        self.state(option, value)

    def take_header(self, row: int) -> None:
        """Take the headings from a row."""
        self.header = self.grid.cells(row)
        self.roles[Line(True, row)] = "headings"

    def assign(self, roles: Mapping[int | None, str]) -> None:
        """Give roles to columns. None stands for one that the table lacks."""
        self.roles |= {Line(False, column): role for column, role in roles.items() if column is not None}

    def only(self, line: Line) -> Layout:
        """The cells in which a line crosses the data."""
        rows, columns = ([line.number], self.columns) if line.is_row else (self.rows, [line.number])
        return dataclasses.replace(self, rows=rows, columns=columns, remarks=[])

    def leave_out(self, line: Line, role: str) -> None:
        """Give a role to a line that is not read."""
        self.roles[line] = role
        key = f"row {self.grid.numbers[line.number]}" if line.is_row else line.key(self)
        self.state("ignore", self.qualified(key))

    def ignore(self, line: Line) -> None:
        """Leave out a line because an option says so."""
        self.leave_out(line, IGNORED)
        self.remarks.append(f"ignored {line.title(self)}")

    def leave_out_totals(self, line: Line, settings: Settings) -> None:
        """Where `totals` is set it says so already, and `ignore` would shift it to the line before."""
        if settings.totals:
            self.roles[line] = "totals"
        else:
            self.leave_out(line, "totals")
        self.remarks.append(f"left out {line.title(self)}")

    def qualified(self, key: str) -> str:
        """A key of `ignore` that applies to this table alone."""
        return f"{self.table}:{typable(key)}" if self.table else key

    def way_out(self, key: str, what: str = "it") -> str:
        """The sentence that tells how to leave something out."""
        return f"To leave {what} out, set {say('ignore', self.qualified(key))}"

    def ignored(self, settings: Settings) -> set[Line]:
        """The lines that `ignore` names."""
        keys = settings.ignored_in(self.table) + settings.ignored_in("") * (self.table != "setups")
        return {line for key in keys for line in self.find(key)}

    def kept(self, keys: Sequence[str]) -> set[Line]:
        """The columns, and also the rows, that the keys of `keep` name."""
        rows = {Line(True, row) for key in keys for row in self.find_rows(key)}
        return rows | {Line(False, column) for column in self.named_columns(*keys)}

    def heading(self, column: int) -> str:
        """A column's heading, or an empty string."""
        return unmarked(self.header[column]) if self.header else ""

    def headed(self, column: int, *groups: str) -> bool:
        """Whether a column's heading has a word from the groups of the vocabulary."""
        return mentions(self.heading(column), *groups)

    def column(self, column: int) -> list[str]:
        """A column's cells in the rows of data."""
        cells = map(self.grid.column(column).__getitem__, self.rows)
        return list(cells if self.grid.delimiter else map(unmarked, cells))  # text has no marked cells

    def cells(self) -> list[str]:
        """The cells of the data, row after row."""
        return [unmarked(row[column]) for row in map(self.grid.cells, self.rows) for column in self.columns]

    def cell_place(self, index: int) -> str:
        """One of the `cells` as messages name it."""
        i, j = divmod(index, len(self.columns))
        return self.place(self.rows[i], self.columns[j])

    def used_columns(self) -> list[int]:
        """The columns that have a heading or a cell, and are not taken."""
        filled = np.count_nonzero(self.grid.kinds[self.rows], axis=0)
        used = (column for column in range(len(filled)) if filled[column] or self.heading(column))
        return [column for column in used if column not in self.taken]

    def numeric_columns(self) -> list[int]:
        """The `used_columns` in which a row of data has a number."""
        is_numeric = (self.grid.kinds[self.rows] == NUMBER).any(axis=0)
        return [column for column in self.used_columns() if is_numeric[column]]

    def name(self, row: int) -> str:
        """A row's name, or an empty string."""
        if self.name_column is not None:
            return unmarked(self.grid.cell(row, self.name_column))
        return self._first_text(row)

    def _first_text(self, row: int) -> str:
        texts = np.flatnonzero(self.grid.kinds[row] == TEXT)
        return self.grid.cell(row, texts[0]) if len(texts) else ""

    def corner(self) -> str:
        """The heading of the names."""
        return "" if self.name_column is None else self.heading(self.name_column)

    def row_names(self) -> tuple[str, ...] | None:
        """The names of the rows, if they have any."""
        if self.name_column is None:
            return None
        return tuple(self.name(row) or f"row {self.grid.numbers[row]}" for row in self.rows)

    def column_names(self) -> tuple[str, ...] | None:
        """The names of the columns, if they have any."""
        if not self.header:
            return None
        return tuple(self.heading(column) or f"column {column + 1}" for column in self.columns)

    def title(self, column: int) -> str:
        """A column as messages name it."""
        heading = self.heading(column)
        return f"column {self.grid.margin + column + 1}" + (f" ({heading})" if heading else "")

    def row_title(self, row: int) -> str:
        """A row as messages name it."""
        return f"row {self.grid.numbers[row]}" + (f" ({self.name(row)})" if self.name(row) else "")

    def place(self, row: int, column: int) -> str:
        """A cell as messages name it."""
        return f"row {self.grid.numbers[row]}, {self.title(column)}"

    def column_key(self, column: int) -> str:
        """A column as an option names it."""
        heading = self.heading(column)
        if _is_typable(heading) and self.find_columns(heading) == [column]:
            return heading
        number = str(self.grid.margin + column + 1)
        return number if self.find_columns(number) == [column] else f"column {number}"

    def row_key(self, row: int) -> str:
        """A row as an option names it."""
        name = self.name(row)
        plain = _is_typable(name) and name == self._first_text(row)
        if plain and not self.find_columns(name) and self.find_rows(name) == [row]:
            return name
        return f"row {self.grid.numbers[row]}"

    def find(self, key: str) -> list[Line]:
        """The columns that a key names, or else the rows."""
        columns = [Line(False, column) for column in self.find_columns(key)]
        return columns or [Line(True, row) for row in self.find_rows(key)]

    def require(self, key: str) -> list[Line]:
        """As `find`, but a key that names nothing is refused."""
        if not (lines := self.find(key)):
            raise self.unknown(key)
        return lines

    def find_columns(self, key: str) -> list[int]:
        """The columns with this heading, or else the one with this number."""
        columns = range(self.grid.kinds.shape[1])
        if named := [c for c in columns if key and self.heading(c).casefold() == key.casefold()]:
            return named
        return [c for c in columns if key.casefold().removeprefix("column ") == str(self.grid.margin + c + 1)]

    def named_columns(self, *keys: str | None) -> list[int]:
        """The columns that any of the keys names."""
        return [column for key in keys if key for column in self.find_columns(key)]

    def find_rows(self, key: str) -> list[int]:
        """The rows with this name, or the one that "row 7" means."""
        key = key.casefold()
        if number := re.fullmatch(r"row ([0-9]{1,9})", key):
            return [row for row, own in enumerate(self.grid.numbers) if own == int(number[1])]
        return [row for row in self.rows if key == self.name(row).casefold()] if key else []

    def pick(self, keys: Sequence[str]) -> list[int]:
        """The column for each key."""
        for key in keys:
            if not self.find_columns(key):
                raise self.unknown(key, "column")
        return [self.find_columns(key)[-1] for key in keys]

    def diagonal_marks(self, columns: Sequence[int]) -> dict[int, int]:
        """Each row, and the one of the `columns` that it meets, where the cell means "the same place"."""
        places = zip(self.rows, columns, strict=False)
        return {row: column for row, column in places if is_diagonal_mark(self.grid.cell(row, column))}

    def unknown(self, key: str, what: str = "column or row") -> InputError:
        """The error for a key that names nothing."""
        headings = ", ".join(repr(unmarked(cell)) for cell in (self.header or [])[:20] if cell)
        columns = headings or f"1 to {self.grid.kinds.shape[1]}"
        return InputError(f"there is no {what} {key!r}; the columns are {columns}")

    def captions(self) -> list[str]:
        """What the table says about all of its numbers: the corner, and the rows above."""
        return [self.corner(), *(" ".join(filter(None, self.grid.cells(row))) for row in self.above[-20:])]

    def overall_unit(self, times: bool) -> str | None:
        """The unit that a caption such as "Times in minutes" or "Distance (m)" states."""
        captions = [text for text in self.captions() if re.search(r"[)\]]$|\b(in|en) \w+\.?$", text)]
        found = set(map(units.stated_unit, captions)).intersection(units.SECONDS if times else units.METRES)
        return found.pop() if len(found) == 1 else None

    def stated_units(self) -> Array:
        """The unit ``[rows, columns]`` that a heading, or a row or column of units, gives to each cell."""
        stated = np.zeros((len(self.rows), len(self.columns)), "U3")
        if self.machines_in == "columns":
            stated[:] = units.stated_units([self.heading(column) for column in self.columns])
        elif self.machines_in == "rows":
            stated.T[:] = units.stated_units([self.name(row) for row in self.rows])
        for j, column in enumerate(self.columns if self.units else ()):
            if self.units and (unit := units.unit_alone(self.units[column])):
                stated[:, j] = unit
        if self.machines_in is None:
            return stated
        texts = np.flatnonzero((self.grid.kinds[self.rows] == TEXT).all(axis=0)).tolist()
        by_row = {c: list(map(units.unit_alone, self.column(c))) for c in texts if self._tells_units(c)}
        for j, column in enumerate(self.columns if by_row else ()):
            stated[:, j] = by_row[min((other for other in by_row if other > column), default=max(by_row))]
        return stated

    def _tells_units(self, column: int) -> bool:
        """Sizes such as S and M are no units, and neither are the metres in which a product is sold."""
        if column == self.name_column or not units.unit_alone(self.grid.cell(self.rows[0], column)):
            return False
        cells = set(self.column(column))
        known = {*units.SECONDS, *(units.METRES if self.square else ())}
        return cells != {"S"} and all(units.unit_alone(cell) in known for cell in cells)


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells are consecutive whole numbers: from 0 or 1, or else a convincing run."""
    if len(cells) < 2 or not all(re.fullmatch(r"[0-9]{1,18}(\.0)?", cell) for cell in cells):
        return False
    numbers = [int(cell.removesuffix(".0")) for cell in cells]
    consecutive = numbers == list(range(numbers[0], numbers[0] + len(cells)))
    return consecutive and (numbers[0] <= 1 or numbers[0] > 99 or len(cells) >= CONVINCING)


def _is_typable(name: str) -> bool:
    return bool(re.fullmatch(r'[^-,"\\][^,"\\]*', name))
