"""Find the matrix in a grid: its header, its names, and what around it is no data."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from rtgo_jax.display import counted
from rtgo_jax.errors import InputError
from rtgo_jax.files import words
from rtgo_jax.files.grids import EMPTY, NUMBER, TEXT, Grid
from rtgo_jax.files.numerals import STORED, marks, shown
from rtgo_jax.files.options import Settings, say

_CONVINCING = 5  # so many numbers that count up are names; fewer may be times


@dataclasses.dataclass
class Layout:
    """Where the data of a grid is. Rows and columns are indices into the grid."""

    grid: Grid
    rows: list[int]
    columns: list[int] = dataclasses.field(default_factory=list)
    header: list[str] | None = None
    name_column: int | None = None
    stated_size: tuple[int, ...] = ()
    units: list[str] | None = None
    remarks: list[str] = dataclasses.field(default_factory=list)

    def heading(self, column: int) -> str:
        """A column's heading, or an empty string."""
        return self.header[column].lstrip(STORED) if self.header else ""

    def column(self, column: int) -> list[str]:
        """A column's cells in the rows of data."""
        return [self.grid.cell(row, column).lstrip(STORED) for row in self.rows]

    def title(self, column: int) -> str:
        """A column as messages name it."""
        return f"column {column + 1}" + (f" ({self.heading(column)})" if self.heading(column) else "")

    def place(self, row: int, column: int) -> str:
        """A cell as messages name it."""
        return f"row {self.grid.numbers[row]}, {self.title(column)}"


def find_layout(grid: Grid, settings: Settings, square: bool, rows: Sequence[int] | None = None) -> Layout:
    """Lay out a grid, or some of its `rows`. If the matrix must be `square`, its shape is evidence too."""
    layout = Layout(grid, list(range(len(grid.numbers)) if rows is None else rows))
    if not (grid.kinds[layout.rows] == NUMBER).any():
        raise InputError("there are no rows of numbers")
    _find_header(layout, settings, square)
    _drop_footers(layout, settings)
    if not layout.rows:
        raise InputError("there are no rows of numbers below the header")
    _sort_columns(layout, settings, square)
    if not layout.columns:
        raise InputError(f"there are no columns of numbers. If the first is one, set {say('names', 'no')}")
    return layout


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells are consecutive whole numbers: from 0 or 1, or else a convincing run."""
    if len(cells) < 2 or not all(re.fullmatch(r"[0-9]{1,18}(\.0)?", cell) for cell in cells):
        return False
    numbers = [int(cell.removesuffix(".0")) for cell in cells]
    consecutive = numbers == list(range(numbers[0], numbers[0] + len(cells)))
    return consecutive and (numbers[0] <= 1 or numbers[0] > 99 or len(cells) >= _CONVINCING)


def _find_header(layout: Layout, settings: Settings, square: bool) -> None:
    grid, rows = layout.grid, layout.rows
    numeric = grid.kinds[rows] == NUMBER
    counts = numeric.sum(axis=1)
    first = int(np.argmax(2 * counts > np.median(counts[counts > 0])))
    top = [cell for cell in grid.cells(rows[0]) if cell]
    if len(top) <= 2 <= counts[-1] and all(re.fullmatch("[0-9]{1,9}", cell) for cell in top):
        size, shape = tuple(map(int, top)), (len(rows) - 1, int(counts[-1]))
        if settings.header is None and sorted(size * (3 - len(size))) == sorted(shape):
            if len(top) == counts[-1]:  # over two columns, a size looks like a job
                raise _header_or_data(grid, rows[0])
            layout.rows, layout.stated_size = rows[1:], size
            layout.remarks.append(f"size from row {grid.numbers[rows[0]]}")
            return
    span = np.flatnonzero(numeric[first:].any(axis=0))

    def is_heading(row: int) -> bool:
        cells = grid.cells(row)
        texts = [cells[column] for column in span if grid.kinds[row, column] == TEXT]
        if words.heads_names(grid.first_cell(row)) and len(texts) > (len(span) > 1):
            return True
        wrong = NUMBER in grid.kinds[row, span] or any(map(words.is_failed_number, texts))
        return 2 * len(texts) > len(span) and not wrong

    def rank(index: int) -> tuple[bool, bool, int, int]:
        cells = [cell for cell in grid.cells(rows[index]) if cell]
        named = any(map(words.heads_names, cells)) and len(set(cells)) > len(span) // 2
        return (
            not _is_units(grid, rows[index]),
            2 * len(set(cells)) > len(span) + 1 and named,
            len(set(cells)),
            index,
        )

    candidates = [index for index in range(first) if is_heading(rows[index])]
    header = max(candidates, key=rank, default=None)
    start = min(first, int(np.argmax(counts > 0)))
    if settings.header == "no":
        header, start = None, min([start, *candidates])
    elif _named_header(grid, rows[first:], header is not None and rank(header)[2] > len(span) // 2 + 1):
        header = first
    elif header is None and words.heads_names(grid.first_cell(rows[first])) and not settings.header:
        raise _header_or_data(grid, rows[first])
    elif header is None and (settings.header == "yes" or _numbers_head(layout, rows[start:], square)):
        header = start
    if header is not None:
        layout.header, start = grid.cells(rows[header]), header + 1
        if counts[header]:
            layout.remarks.append(f"row {grid.numbers[rows[header]]} is a header of numbers")
        while start < first and (_is_units(grid, rows[start]) or _names_index(grid, rows[start])):
            layout.remarks.append(f"skipped row {grid.numbers[rows[start]]} below the header")
            layout.units = layout.units or grid.cells(rows[start])
            layout.header = [a or b for a, b in zip(layout.header, grid.cells(rows[start]), strict=True)]
            start += 1
    if above := (start if header is None else header):
        layout.remarks.append(f"skipped {counted(above, 'row')} above the table")
    layout.rows = rows[start:]


def _is_units(grid: Grid, row: int) -> bool:
    cells = [cell for cell in grid.cells(row) if cell]
    known = [words.is_unit(cell) for cell in cells]
    only = all(unit or cell in ("-", "text") for unit, cell in zip(known, cells, strict=True))
    # Dashes alone may be a row of zeros, unless the row lacks a name where the others have one.
    named = grid.kinds[min(row + 1, len(grid.kinds) - 1), 0] == TEXT or words.heads_names(
        grid.cell(row - 1, 0)
    )
    nameless = bool(named) and grid.cell(row, 0) in ("", "-")
    return only and (any(known) or nameless)


def _names_index(grid: Grid, row: int) -> bool:
    """pandas puts the name of an index on a row of its own when the columns have a name too."""
    return np.count_nonzero(grid.kinds[row]) == 1 and words.heads_names(grid.first_cell(row))


def _numbers_head(layout: Layout, rows: list[int], square: bool) -> bool:
    """Whether a first row of numbers is a header."""
    grid = layout.grid
    if len(rows) < 2:
        return False
    used = np.flatnonzero(grid.kinds[rows].any(axis=0))
    cells, below = (grid.cells(row) for row in rows[:2])
    top, side = [cells[column] for column in used], [grid.cell(row, used[0]) for row in rows[1:]]
    named = bool((grid.kinds[rows[1:], used[0]] == TEXT).all())
    if len(top) > 1 and words.is_total(top[-1]):
        top.pop()
    if len(top) > 1 and not top[0] and all(side):
        if sorted(top[1:]) == sorted(side[: len(top) - 1]) and (len(top) > 2 or not square):
            return True
        if (counts_up(top[1:]) or top[1:] == ["0"]) and (named or not square or counts_up(side)):
            return True
        if named and square:
            return len(rows) == len(top)
        if not (named or counts_up(side)) or square:
            return False
    else:
        corner = grid.kinds[rows[0], used[0]] == TEXT
        if corner and not named and top[1:] == side:
            return True
        numbers = top[1:] if corner else top
        if not counts_up(numbers) or int(float(numbers[0])) > 1:
            return False
        if square:
            return len(rows) == len(numbers) + 1 and not _has_zero_diagonal(grid, rows, used[int(corner) :])
        if corner and words.subject(top[:1]) and any(map(str.isdigit, top[0])):
            return False
        if corner and counts_up(side):
            return True
        follows = [below[column] for column in used[int(corner) :]]
        if len(numbers) >= _CONVINCING and not corner and not counts_up(follows):
            return True
    raise _header_or_data(grid, rows[0])


def _named_header(grid: Grid, rows: list[int], has_rival: bool) -> bool:
    """Whether a row with numbers is a header, as "Job, 1, 2, 3" is. A job may be called "Part" too."""
    corner, *cells = (cell for cell in grid.cells(rows[0]) if cell)
    if not words.heads_names(corner):
        return False
    cells = [cell for cell in cells if not words.is_total(cell)]
    if counts_up(cells) or sorted(cells) == sorted(map(grid.first_cell, rows[1:])):
        return True
    plain = all(map(marks, cells))
    return (
        not has_rival
        and len(set(cells)) == len(cells)
        and (not plain or corner.lower() in ("job", "machine"))
    )


def _header_or_data(grid: Grid, row: int) -> InputError:
    remedy = say("header", "yes", "no")
    return InputError(f"row {grid.numbers[row]} may be a header of numbers or may be data. Set {remedy}")


def _has_zero_diagonal(grid: Grid, rows: Sequence[int], columns: Sequence[int] | np.ndarray) -> bool:
    return all(grid.cell(row, column) in ("0", "0.0") for row, column in zip(rows, columns, strict=False))


def _summary_rows(grid: Grid, rows: list[int], settings: Settings) -> list[int]:
    """The rows at the foot that are named like "Total" or "Max". A job could be called Max too."""
    first = len(rows)
    while first and any(
        test(grid.first_cell(rows[first - 1])) for test in (words.is_total, words.is_summary)
    ):
        first -= 1
    if 0 < first == len(rows) - 1 and not settings.totals:
        label, number = grid.first_cell(rows[first]), grid.numbers[rows[first]]
        if not words.is_total(label) and number == grid.numbers[rows[first - 1]] + 1:
            remedy = say("totals", "row", "none")
            raise InputError(f"row {number} ({label}) may be a summary or may be data. Set {remedy}")
    return rows[first:]


def _drop_footers(layout: Layout, settings: Settings) -> None:
    """Leave out comments, rows that are named as totals, and notes below the table."""
    grid, rows = layout.grid, layout.rows
    has_numbers = (grid.kinds[rows] == NUMBER).any(axis=1)
    last = int(np.flatnonzero(has_numbers).max(initial=0))
    kept, apart = [], False
    summaries = () if settings.totals == "none" else _summary_rows(grid, rows[: last + 1], settings)
    for index, row in enumerate(rows):
        label, number = grid.first_cell(row), grid.numbers[row]
        apart = index > last and (apart or number > grid.numbers[row - 1] + 1)
        comment = re.match(r"#(?![\dA-Z])|\*|(note|source)s?\s*:", label, re.IGNORECASE)
        if not has_numbers[index] and (comment or (apart and np.count_nonzero(grid.kinds[row]) == 1)):
            layout.remarks.append(f"skipped the note in row {number}")
        elif row in summaries or (settings.totals != "none" and words.is_total(label)):
            layout.remarks.append(f"left out row {number} ({label})")
        else:
            kept.append(row)
    named_total = bool(summaries)
    if settings.totals in ("row", "both") and kept and not named_total:
        layout.remarks.append(f"left out the totals in row {grid.numbers[kept.pop()]}")
    layout.rows = kept


def _pick(layout: Layout, wanted: Sequence[str]) -> list[int]:
    width = layout.grid.kinds.shape[1]
    known = {str(column + 1): column for column in range(width)}
    known |= {layout.heading(column).casefold(): column for column in range(width) if layout.heading(column)}
    for name in wanted:
        if name.casefold() not in known:
            headings = ", ".join(repr(cell) for cell in (layout.header or [])[:20] if cell)
            raise InputError(f"there is no column {name!r}; the columns are {headings or f'1 to {width}'}")
    return [known[name.casefold()] for name in wanted]


def _sort_columns(layout: Layout, settings: Settings, square: bool) -> None:
    """Divide the columns into data, names and the rest."""
    kinds = layout.grid.kinds[layout.rows]
    filled = np.count_nonzero(kinds, axis=0).tolist()
    used = [column for column in range(len(filled)) if filled[column] or layout.heading(column)]
    header = layout.header
    if header and header[used[0]] and not header[used[-1]] and not words.heads_names(header[used[0]]):
        full = kinds[:, used[-1]].all() and kinds[0, used[-1]] == NUMBER
        if full and (kinds[0, used[0]] == TEXT or counts_up(layout.column(used[0]))):
            layout.header = ["", *header[:-1]]  # R writes no heading over its row names
    chosen, ignored = _pick(layout, settings.columns), _pick(layout, settings.ignore)
    labels, data, dropped_total = [], [], False
    for column in used:
        heading = layout.heading(column)
        if column in chosen or column in ignored:
            continue
        if settings.totals != "none" and words.is_total(heading):
            layout.remarks.append(f"left out {layout.title(column)}")
            dropped_total = True
        elif _holds_labels(layout, column, kinds[:, column], used, settings, square):
            labels.append(column)
        elif not chosen:
            data.append(column)
    if settings.totals in ("column", "both") and data and not dropped_total:
        layout.remarks.append(f"left out the totals in {layout.title(data.pop())}")
    layout.columns = chosen or data
    units = [unit for c in layout.columns for unit in re.findall(r"[(\[](\w+)\.?[)\]]", layout.heading(c))]
    if words.mix_time_units(units + [layout.units[c] for c in layout.columns if layout.units]):
        raise InputError("the columns are in different units of time. Convert them to one unit")

    def merit(column: int) -> tuple[bool, bool, bool, bool]:
        heading, cells = layout.heading(column), layout.column(column)
        forced = settings.names == "yes" and column == used[0]
        index = heading.startswith("Unnamed") or heading == "index"
        named = words.heads_names(heading) and not index
        return forced, named and len(set(cells)) == len(cells), named, TEXT in kinds[:, column]

    usable = [c for c in labels if filled[c] and (c == used[0] or not words.heads_notes(layout.heading(c)))]
    usable = [c for c in usable if c == used[0] or kinds[:, c].all() or words.heads_names(layout.heading(c))]
    layout.name_column = max(usable, key=merit, default=None)
    layout.remarks += [f"ignored {layout.title(c)}" for c in labels if c != layout.name_column]
    if not chosen and data:
        _check_columns(layout, used, square)


def _holds_labels(
    layout: Layout, column: int, kinds: np.ndarray, used: list[int], settings: Settings, square: bool
) -> bool:
    heading, leads = layout.heading(column), column == used[0]
    numbers, texts = int((kinds == NUMBER).sum()), int((kinds == TEXT).sum())
    if leads and settings.names:
        return settings.names == "yes"
    if words.heads_notes(heading) and not (square and numbers) and 2 * numbers <= len(kinds):
        return True
    if words.heads_names(heading) and len(used) > 1:
        distinct = len(set(layout.column(column))) == len(kinds)
        if leads or (distinct and not square and words.subject([heading]) != "machine"):
            return True
    if texts:
        if numbers and not leads:
            return False
        cells = [cell for cell, kind in zip(layout.column(column), kinds, strict=True) if kind == TEXT]
        failed = sum(map(words.is_failed_number, cells))
        if leads and layout.header and not heading:
            return True
        if leads:
            return texts > numbers and 2 * failed <= texts
        return not (failed or all(re.fullmatch(r"\d[\d.,]*\D+", cell) for cell in cells))
    if not numbers or len(used) == 1:
        return False
    if layout.header and not heading:  # an index, as pandas writes it
        return (leads or counts_up(layout.column(column))) and EMPTY not in kinds
    if not leads and not (column == used[1] and not layout.heading(used[0]) and layout.header):
        return False
    cells = layout.column(column)
    if square:
        headings = [layout.heading(other) for other in used[1:]]
        if not leads or len(used) != len(cells) + 1 or _has_zero_diagonal(layout.grid, layout.rows, used):
            return False
        return counts_up(cells) or sorted(cells) == sorted(headings)
    if words.subject([heading]) or settings.names == "no":
        return False
    last = layout.column(used[-1])
    if not counts_up(cells) and not _like_job_numbers(cells, last):
        return False
    if len(cells) >= _CONVINCING and counts_up(cells) and not counts_up(last):
        return True
    remedy = say("names", "yes", "no") if leads else f"{say('ignore', heading)} or {say('names', 'no')}"
    raise InputError(f"{layout.title(column)} may hold job numbers or may hold times. Set {remedy}")


def _like_job_numbers(cells: list[str], times: list[str]) -> bool:
    """Whether the cells are 1 to n in another order, or distinct serial numbers far longer than the times."""
    if len(set(cells)) < len(cells) or not all(cell.isdecimal() for cell in cells):
        return False
    if len(cells) >= _CONVINCING and counts_up(sorted(cells, key=lambda cell: (len(cell), cell))):
        return True
    longest = max(len(re.split("[.,]", time)[0]) for time in times)
    return len(cells) > 2 and len(set(map(len, cells))) == 1 and len(cells[0]) >= max(4, longest + 2)


def _check_columns(layout: Layout, used: list[int], square: bool) -> None:
    """Refuse columns of numbers that probably are not part of the matrix."""
    either = f"or list the columns to read in {say('columns', 'A,B,C')}"
    subjects = {
        words.subject([layout.heading(column)])
        for column in used
        if words.heads_names(layout.heading(column))
    }
    if not square and {"job", "machine"} <= subjects and len(layout.columns) <= 2:
        raise InputError(
            "the table has a row for each operation. "
            "Pivot it to a row for each job and a column for each machine"
        )
    present = set(used)
    for column in range(layout.columns[0], layout.columns[-1]):
        if column not in present:
            raise InputError(
                f"column {column + 1} is empty, so there may be two tables side by side. Remove it, {either}"
            )
    for column in layout.columns:
        heading = layout.heading(column)
        numbering = column != used[0] and words.heads_names(heading) and words.subject([heading]) != "machine"
        if not square and (words.heads_other_data(heading) or words.heads_notes(heading) or numbering):
            raise InputError(
                f"the heading {shown(heading)} of column {column + 1} does not sound like a machine. "
                f"Set {say('ignore', heading)}, {either}"
            )
