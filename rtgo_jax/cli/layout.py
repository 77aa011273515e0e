"""Text in columns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Report = dict[str, Any]  # ready for JSON


def print_fields(fields: Mapping[str, object]) -> None:
    """A line for each name and its value, except for None."""
    for name, value in fields.items():
        if value is not None:
            print(f"{name + ':':<12} {value}")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """The first column is aligned left, and the others right."""
    lines = [["-" if cell is None else str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for first, *others in lines:
        print(first.ljust(widths[0]), *map(str.rjust, others, widths[1:]), sep="  ")
