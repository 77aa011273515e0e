"""Find the rows of a table in a grid: its header, its data, and what around them is no data."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from rtgo_jax.display import counted
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import words
from rtgo_jax.files.cells.grids import NUMBER, TEXT, Grid
from rtgo_jax.files.cells.numerals import FORMULA, marks, shown
from rtgo_jax.files.options import Settings, say
from rtgo_jax.files.sheets.layout import CONVINCING, Layout, Line, counts_up
from rtgo_jax.files.sheets.squares import find_square, header_in_doubt


def find_rows(grid: Grid, settings: Settings, square: bool, table: str = "") -> Layout:
    """The header and the rows of data. If the matrix must be `square`, its shape is evidence too."""
    layout = Layout(grid, list(range(len(grid.numbers))), square, table=table)
    if NUMBER not in grid.kinds:
        cells = (cell for row in layout.rows[:50] for cell in re.split("[,;|]", ";".join(grid.cells(row))))
        near = next(filter(words.is_near_number, cells), None)
        hint = f". A cell such as {shown(near)} is none: write it like 12, 12 min or 0:12:00" if near else ""
        raise InputError(f"there are no rows of numbers{hint}")
    if not (square and find_square(layout, settings)):
        _find_header(layout, settings, square)
    if layout.above:
        layout.remarks.append(f"skipped {counted(len(layout.above), 'row')} above the table")
    for key in settings.ignored_in(""):
        layout.require(key)
        rows = layout.find_rows(key) if square or not layout.find_columns(key) else []
        if any(layout.roles.get(Line(True, row)) == "headings" for row in rows):
            raise InputError(f"{key} holds the headings. If there are none, set {say('header', 'no')}")
        for row in filter(layout.rows.__contains__, rows):
            layout.rows.remove(row)
            layout.ignore(Line(True, row))
    _drop_footers(layout, settings)
    if not layout.rows:
        raise InputError("there are no rows of numbers below the header")
    return layout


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
                raise header_in_doubt(grid, rows[0])
            layout.rows, layout.stated_size = rows[1:], size
            layout.roles[Line(True, rows[0])] = "size"
            layout.remarks.append(f"size from row {grid.numbers[rows[0]]}")
            return
    span = np.flatnonzero(numeric[first:].any(axis=0))

    def is_heading(row: int) -> bool:
        cells = grid.cells(row)
        texts = [cells[column] for column in span if grid.kinds[row, column] == TEXT]
        indexed = not cells[span[0]]  # pandas puts no heading over its index
        if words.heads_names(grid.first_cell(row)) and len(texts) > (len(span) - indexed > 1):
            return True
        failed = [text for text in texts if words.is_failed_number(text)]
        if square and len(set(texts)) == len(span):  # any text is a name if a row has it too
            failed = [text for text in failed if text not in map(grid.first_cell, rows[first:])]
        wrong = NUMBER in grid.kinds[row, span] or bool(failed)
        return 2 * len(texts) > len(span) and not wrong

    def rank(index: int) -> tuple[bool, bool, int, int]:
        cells = set(grid.cells(rows[index])) - {""}
        named = any(map(words.heads_names, cells)) and 2 * len(cells) > len(span) + 1
        return not _is_units(grid, rows[index]), named, len(cells), index

    candidates = [index for index in range(first) if is_heading(rows[index])]
    header = max(candidates, key=rank, default=None)
    start = min(first, int(np.argmax(counts > 0)))
    if settings.header == "no":
        header, start = None, min([start, *candidates])
    elif _named_header(grid, rows[first:], header is not None and rank(header)[2] > len(span) // 2 + 1):
        header = first
    elif header is None and words.heads_names(grid.first_cell(rows[first])) and not settings.header:
        raise header_in_doubt(grid, rows[first])
    elif header is None and (settings.header == "yes" or _numbers_head(layout, rows[start:], square)):
        header = start
    if header is not None:
        layout.take_header(rows[header])
        headings, start = grid.cells(rows[header]), header + 1
        if counts[header]:
            layout.remarks.append(f"row {grid.numbers[rows[header]]} is a header of numbers")
        while start < first and (_is_units(grid, rows[start]) or _names_index(grid, rows[start])):
            if square and grid.cell(rows[start], max(span[0] - 1, 0)) in filter(None, headings[1:]):
                break  # the empty row of a triangle, with a name such as D or Site
            layout.remarks.append(f"skipped row {grid.numbers[rows[start]]} below the header")
            layout.units = layout.units or grid.cells(rows[start])
            headings = [a or b for a, b in zip(headings, grid.cells(rows[start]), strict=True)]
            layout.header, layout.roles[Line(True, rows[start])] = headings, "headings"
            start += 1
    layout.above = rows[: start if header is None else header]
    layout.rows = rows[start:]


def _is_units(grid: Grid, row: int) -> bool:
    cells = [cell for cell in grid.cells(row) if cell]
    known = [words.is_unit(cell) for cell in cells]
    only = all(unit or cell in ("-", "text") for unit, cell in zip(known, cells, strict=True))
    # Dashes alone may be a row of zeros, unless the row lacks a name where the others have one.
    below = min(row + 1, len(grid.kinds) - 1)
    named = grid.kinds[below, 0] == TEXT or words.heads_names(grid.cell(row - 1, 0))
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
            return len(rows) == len(numbers) + 1 and not has_zero_diagonal(grid, rows, used[int(corner) :])
        if corner and words.subject(top[:1]) and any(map(str.isdigit, top[0])):
            return False
        if corner and counts_up(side):
            return True
        follows = [below[column] for column in used[int(corner) :]]
        if len(numbers) >= CONVINCING and not corner and not counts_up(follows):
            return True
    raise header_in_doubt(grid, rows[0])


def _named_header(grid: Grid, rows: list[int], has_rival: bool) -> bool:
    """Whether a row with numbers is a header, as "Job, 1, 2, 3" is. A job may be called "Part" too."""
    corner, *cells = (cell for cell in grid.cells(rows[0]) if cell)
    if not words.heads_names(corner):
        return False
    cells = [cell for cell in cells if not words.is_total(cell)]
    if counts_up(cells) or sorted(cells) == sorted(map(grid.first_cell, rows[1:])):
        return True
    may_be_names = not all(map(marks, cells)) or corner.lower() in ("job", "machine")
    return may_be_names and not has_rival and len(set(cells)) == len(cells)


def has_zero_diagonal(grid: Grid, rows: Sequence[int], columns: Sequence[int] | np.ndarray) -> bool:
    """Whether the cells where the rows meet the columns are all zero."""
    return all(grid.cell(row, column) in ("0", "0.0") for row, column in zip(rows, columns, strict=False))


def _summary_rows(grid: Grid, rows: list[int], settings: Settings) -> list[int]:
    """The rows at the foot that are named like "Total" or "Max". A lone Max may be a job."""
    first = len(rows)
    while first and (_is_total(grid, rows[first - 1]) or words.is_summary(grid.first_cell(rows[first - 1]))):
        first -= 1
    if 0 < first == len(rows) - 1 and not settings.totals and not _is_total(grid, rows[first]):
        return rows[first:] if grid.numbers[rows[first]] > grid.numbers[rows[first] - 1] + 1 else []
    return rows[first:]


def _is_total(grid: Grid, row: int) -> bool:
    label = grid.first_cell(row)
    if label.upper().startswith(f"{FORMULA}=SUM("):  # where the rows above have a name
        return TEXT in grid.kinds[row - 1, : np.argmax(grid.kinds[row] > 0)]
    return words.is_total(label)


def _drop_footers(layout: Layout, settings: Settings) -> None:
    """Leave out comments, rows that are named as totals, and notes below the table."""
    grid, rows = layout.grid, layout.rows
    has_numbers = (grid.kinds[rows] == NUMBER).any(axis=1)
    last = int(np.flatnonzero(has_numbers).max(initial=0))
    kept, apart = [], False
    wanted = {row for key in settings.keep for row in layout.find_rows(key)}
    summaries = () if settings.totals == "none" else _summary_rows(grid, rows[: last + 1], settings)
    for index, row in enumerate(rows):
        label, number = grid.first_cell(row), grid.numbers[row]
        apart = index > last and (apart or number > grid.numbers[row - 1] + 1)
        comment = re.match(r"#(?![\dA-Z])|\*|(note|source)s?\s*:", label, re.IGNORECASE)
        total = row in summaries or (settings.totals != "none" and words.is_total(label))
        if not has_numbers[index] and (comment or (apart and np.count_nonzero(grid.kinds[row]) == 1)):
            layout.remarks.append(f"skipped the note in row {number}")
        elif total and row not in wanted:
            layout.leave_out_totals(Line(True, row), settings)
            if not settings.totals and not _is_total(grid, row):
                key = f"row {number}"
                layout.guesses.append(
                    f"{layout.row_title(row)} is left out as a summary. If it is one, set "
                    f"{say('ignore', layout.qualified(key))}. If not, set {say('keep', key)}"
                )
        else:
            kept.append(row)
    if settings.totals in ("row", "both") and kept and not summaries:
        layout.roles[Line(True, kept[-1])] = "totals"
        layout.remarks.append(f"left out the totals in {layout.row_title(kept.pop())}")
    layout.rows = kept
