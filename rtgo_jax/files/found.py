"""What every reader hands back: the makings of a problem, and how they were understood."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from rtgo_jax.core.inputs import Array
from rtgo_jax.files.cells.books import Book
from rtgo_jax.files.cells.grids import Grid
from rtgo_jax.files.options import Keywords
from rtgo_jax.files.sheets.layout import Layout

Names = tuple[str, ...] | None


@dataclasses.dataclass
class Found:
    """A problem's numbers.

    Attributes
    ----------
    matrices : tuple of arrays
        The times of a flowshop, or flow, distance and perhaps the linear term of a QAP.
    remarks : list of str
        Each decision that the reader took.
    names : pair
        Of jobs and machines, or of facilities and locations.
    unit : str or None
        Of a flowshop's times.
    coordinates : array or None
        Of a QAP's locations.
    facts : dict
        Keywords such as `due`.
    groupings : dict
        By the title of a column, its text for each job. Set-ups may go by any. The `family_line` is one.
    is_table : bool
        The times come from a table, which has the first of the `layouts`.
    date_cells : list of str
        The due and release times as they are written.
    setup_sheets, plant_sheets : dict
        The sheets of its workbook that hold set-ups, and those for a plant's options.
    details : dict
        The jobs' other columns, by heading.
    books, layouts : list
        All cells that were opened, and where the tables that were read lie in them.
    stated : list of pairs
        Options, each with a value, that state what was read.
    """

    matrices: tuple[Array, ...]
    remarks: list[str]
    names: tuple[Names, Names] = (None, None)
    unit: str | None = None
    coordinates: Array | None = None
    facts: Keywords = dataclasses.field(default_factory=dict)
    groupings: dict[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    family_line: str | None = None
    is_table: bool = False
    date_cells: list[str] = dataclasses.field(default_factory=list)
    setup_sheets: dict[str, Grid] = dataclasses.field(default_factory=dict)
    plant_sheets: dict[str, Grid] = dataclasses.field(default_factory=dict)
    details: dict[str, list[object]] = dataclasses.field(default_factory=dict)
    books: list[Book] = dataclasses.field(default_factory=list)
    layouts: list[Layout] = dataclasses.field(default_factory=list)
    stated: list[tuple[str, str]] = dataclasses.field(default_factory=list)

    @property
    def kind(self) -> str:
        """``"flowshop"`` or ``"qap"``."""
        return "flowshop" if len(self.matrices) == 1 else "qap"


class Part(NamedTuple):
    """One instance of a file. Its numbers are parsed only when it is chosen."""

    name: str
    read: Callable[[], Found]


@dataclasses.dataclass
class Chart:
    """One square matrix of a QAP.

    Attributes
    ----------
    missing : array or None
        The cells that the table leaves blank. They are zero in `values`.
    coordinates : array or None
        The points ``[n, 2]`` from which the distances were computed.
    """

    values: Array
    names: Names
    remarks: list[str]
    layout: Layout | None = None
    missing: Array | None = None
    unit: str | None = None
    coordinates: Array | None = None


def distinct_names(names: Names, remarks: list[str]) -> Names:
    """Names that differ: a repeat becomes "Frame (2)". An index 0, 1, 2, ... is no names at all."""
    if names is None or names == tuple(map(str, range(len(names)))):
        return None
    taken, repeats, result = set(names), Counter[str](), []
    for name in names:
        repeats[name] += 1
        unique = name
        if repeats[name] > 1:
            while (unique := f"{name} ({repeats[name]})") in taken:
                repeats[name] += 1
            taken.add(unique)
        result.append(unique)
    remarks += ["repeated names are numbered"] * (tuple(result) != names)
    return tuple(result)
