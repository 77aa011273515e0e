"""Lay out a QAP's matrix by its shape, where odd names or marks on its diagonal would mislead the words."""

from __future__ import annotations

import re

import numpy as np

from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import words
from rtgo_jax.files.cells.grids import NUMBER, TEXT, Grid
from rtgo_jax.files.cells.numerals import marks
from rtgo_jax.files.cells.words import is_diagonal_mark
from rtgo_jax.files.options import Settings, say
from rtgo_jax.files.sheets.layout import CONVINCING, Layout, counts_up


class HeaderInDoubt(InputError):
    """A first row that may be names or data. The other matrix of a QAP may decide it.

    Attributes
    ----------
    likely : str or None
        The likelier value of the option `header`.
    fits_distances : bool
        The row could well be the distances from one more location.
    """

    likely: str | None = None
    fits_distances = False


def header_in_doubt(grid: Grid, row: int) -> HeaderInDoubt:
    """The error that asks for the option `header`."""
    remedy = say("header", "yes", "no")
    return HeaderInDoubt(f"row {grid.numbers[row]} may be a header of numbers or may be data. Set {remedy}")


def find_square(layout: Layout, settings: Settings) -> bool:
    """Lay out the last square block of the grid if it repeats its names, or has none and a blank diagonal."""
    grid = layout.grid
    wide = np.flatnonzero((grid.kinds == NUMBER).any(axis=1) | (np.count_nonzero(grid.kinds, axis=1) > 2))
    columns = np.flatnonzero(grid.kinds[wide].any(axis=0)).tolist()
    for end in (wide[-1] + 1, wide[-1] + 2):  # the last row of a triangle may have no number
        rows = list(range(end - len(columns), end))
        if 2 < len(columns) <= end <= len(grid.numbers) and _take_block(layout, settings, rows, columns):
            return True
    return False


def _take_block(layout: Layout, settings: Settings, rows: list[int], columns: list[int]) -> bool:
    grid = layout.grid
    top = [grid.cell(rows[0], column) for column in columns[1:]]
    side = [grid.cell(row, columns[0]) for row in rows[1:]]
    repeated = len(set(top)) == len(top) and sorted(map(str.casefold, top)) == sorted(map(str.casefold, side))
    if any(cell and not is_diagonal_mark(cell) and not words.is_numeric(cell) for cell in top + side):
        if not repeated or any(map(words.is_total, top)):
            return False
        layout.take_header(rows[0])
        layout.name_column, *layout.columns = columns
        layout.above, layout.rows = layout.rows[: rows[0]], layout.rows[rows[1] :]
        return True
    diagonal = [grid.cell(*place) for place in zip(rows, columns, strict=True)]
    if any(words.is_numeric(cell) or not is_diagonal_mark(cell) for cell in diagonal):
        return False
    above = grid.kinds[: rows[0], columns]
    if NUMBER in above[:, 1:]:
        return False
    if rows[0] and (above[-1] == TEXT).all():
        layout.take_header(rows[0] - 1)
    elif settings.header == "yes" or (not settings.header and _is_border(grid, rows, columns, top, side)):
        return False
    layout.above, layout.rows = layout.rows[: rows[0] - bool(layout.header)], layout.rows[rows[0] :]
    layout.columns = columns
    return True


def _is_border(grid: Grid, rows: list[int], columns: list[int], top: list[str], side: list[str]) -> bool:
    """Whether the numbers along the top and the side are names. A symmetric matrix repeats them too."""
    if sorted(top) != sorted(side) or len(set(top)) < len(top) or not all(map(str.isdecimal, top)):
        return counts_up(top) and counts_up(side)
    inner = np.array([grid.cells(row) for row in rows[1:]], object)[:, columns[1:]]
    if grid.cell(rows[0], columns[0]) != inner[0, 0]:
        return True
    if top != side:
        return False
    border = np.array([float(cell) for cell in top])
    rest = np.array([[float(cell) if _is_plain(cell) else np.nan for cell in row] for row in inner])
    gaps, sums = np.abs(border[:, None] - border), border[:, None] + border
    lopsided = bool((inner != inner.T).any())
    numbering = counts_up(top) and border[0] <= 1
    serial = border.min() > 3 * np.nanmax(rest, initial=0)
    on_a_line = not (np.abs(rest - gaps) > 0).any()
    if len(top) > 2 and ((numbering and not on_a_line) or (lopsided and len(top) >= CONVINCING - 1)):
        return True
    doubt = header_in_doubt(grid, rows[0])
    if lopsided or serial:
        doubt.likely = "yes"
    elif (np.diff(border) < 0).any():
        doubt.likely = "no"
    doubt.fits_distances = not (numbering or serial or lopsided or ((rest < gaps) | (rest > sums)).any())
    raise doubt


def _is_plain(cell: str) -> bool:
    return bool(marks(cell) and re.fullmatch(r"[0-9.]+", cell) and cell.count(".") < 2)
