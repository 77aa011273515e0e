"""Numbers as people write them: decimal commas, thousands marks, full-width digits."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Sequence

import numpy as np

from rtgo_jax.core.inputs import Array

STORED = "\x1e"  # in front of a workbook's own float, to which no decimal convention applies
FORMULA = "\x1d"  # in front of a workbook's formula that has no value
BLANKS = frozenset(["", "-", "–", "—", "−"])

_PLAIN = str.maketrans(
    {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
    | {chr(0xFEE0 + ord(mark)): mark for mark in "0123456789.,+-"}
)


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+)"
    fraction = r"\.\d*" if decimal == "." else r",\d+"
    return re.compile(rf"[-+]?(?:{whole}(?:{fraction})?|[{decimal}]\d+)(?:[eE][-+]?\d{{1,4}})?", re.ASCII)


_GRAMMARS = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}
_ONLY_INTEGERS = re.compile(r"[-+0-9]*")
_ONLY_FLOATS = re.compile(r"[-+0-9.eE]*")


@functools.lru_cache(maxsize=4096)
def marks(cell: str) -> tuple[str, ...]:
    """The decimal marks under which a cell is a number: none, one, or both."""
    if cell.startswith(STORED):
        return tuple(_GRAMMARS)
    cell = cell if cell.isascii() else cell.translate(_PLAIN)
    return tuple(mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(cell))


def parse_row(cells: Sequence[str], decimal: str = "point") -> Array:
    """The cells as int64 if all are whole, else as float64.

    Raises
    ------
    BadCell
        For the first cell that is no finite number of 64 bits.
    """
    joined = "".join(cells)
    try:
        if _ONLY_INTEGERS.fullmatch(joined):
            return np.array(list(map(int, cells)), np.int64)
        if decimal == "point" and _ONLY_FLOATS.fullmatch(joined):
            floats = np.array(list(map(float, cells)))
            if np.abs(floats).max() < 2**53:
                return floats if (floats % 1).any() else floats.astype(np.int64)
    except (ValueError, OverflowError):
        pass  # the slow way finds the cell
    values = [_parse(cell, decimal, index) for index, cell in enumerate(cells)]
    return np.array(values, np.int64 if all(isinstance(value, int) for value in values) else np.float64)


@functools.lru_cache(maxsize=4096)
def parse_cell(cell: str, decimal: str = "point") -> float:
    """One cell, as an int if it is whole."""
    return parse_row([cell], decimal).item()


class BadCell(ValueError):
    """A cell that is no number. The caller, who knows the row, says where."""

    def __init__(self, index: int, fault: str) -> None:
        super().__init__(fault)
        self.index = index


def unmarked(cell: str) -> str:
    """A cell as its workbook shows it."""
    return cell.lstrip(STORED + FORMULA)


def shown(cell: str) -> str:
    """A cell in quotes, cut to a length that suits a message."""
    cell = unmarked(cell)
    return repr(cell if len(cell) <= 40 else cell[:40] + "…")


def _parse(cell: str, decimal: str, index: int) -> int | float:
    if not cell:
        raise BadCell(index, "is empty")
    if cell.startswith(FORMULA):
        remedy = "Open the workbook in a spreadsheet program, recalculate it and save it"
        raise BadCell(index, f"is the formula {shown(cell)}, which was never calculated. {remedy}")
    if decimal not in marks(cell):
        detail = f" with a decimal {decimal}" if marks(cell) else ""
        raise BadCell(index, f"is {shown(cell)}, which is not a number{detail}")
    if cell.startswith(STORED):
        plain = cell[1:]
    else:
        plain = re.sub("[, ']" if decimal == "point" else "[. ']", "", cell.translate(_PLAIN))
        plain = plain.replace(",", ".")
    value = float(plain)
    digits = re.fullmatch(r"([-+]?\d+)(?:\.0*)?", plain)
    if math.isinf(value) or (digits and "." not in plain and (len(plain) > 99 or abs(int(plain)) >= 2**63)):
        raise BadCell(index, f"is {shown(cell)}, which does not fit in 64 bits")
    if digits and len(plain) <= 99 and abs(int(digits[1])) < 2**63:
        return int(digits[1])
    return int(value) if value.is_integer() and abs(value) < 2**53 else value
