"""QAPLIB solution files, and the check of a solution against the cost that it states."""

from __future__ import annotations

import math
import os
import re
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from rtgo_jax.core.writing import write_solution as write_solution
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells.text import about, decode, read_bytes

if TYPE_CHECKING:
    from rtgo_jax.core.problem import Problem

_NUMBER = re.compile(r"[-+]?(\d{1,40}\.?\d*|\.\d+)([eE][-+]?\d{1,3})?")


class Solution(NamedTuple):
    """A 0-based permutation, the cost that its file states if any, and what the file counts from."""

    permutation: tuple[int, ...]
    stated_cost: int | float | None = None
    base: int = 0


class Verdict(NamedTuple):
    """What `check_solution` found.

    Attributes
    ----------
    status : str
        ``"match"``, ``"inverse"`` (only the inverse has the stated cost), ``"mismatch"`` or ``"unstated"``.
    cost, permutation
        Those of the inverse if the status is ``"inverse"``, else those of the permutation as written.
    message : str
    """

    status: str
    cost: int | float
    permutation: tuple[int, ...]
    message: str


def read_solution(path: str | os.PathLike[str], n: int | None = None) -> Solution:
    """Read a QAPLIB .sln file or a plain list of numbers. See `parse_solution`."""
    with about(path):
        return parse_solution(decode(read_bytes(Path(path).expanduser()))[0], n)


def parse_solution(text: str, n: int | None = None) -> Solution:
    """Parse a permutation, which may follow its size and cost, and may count from 0 or from 1.

    Parameters
    ----------
    text : str
        Numbers between spaces, commas, semicolons or brackets. ``#`` starts a comment.
    n : int, optional
        The length that the problem needs.
    """
    rows = []
    for line, content in enumerate(text.splitlines(), 1):
        tokens = re.findall(r"[^\s,;\[\]()]+", content.partition("#")[0])
        for token in tokens:
            if not _NUMBER.fullmatch(token):
                raise InputError(f"line {line} has {token[:40]!r} where a number belongs")
        rows += [[_number(token) for token in tokens]] if tokens else []
    values = [value for row in rows for value in row]
    if not values:
        raise InputError("there is no permutation")
    size, cost = values[0], None
    stated = len(values) == size + 2 and _is_permutation(values[2:]) and len(values) != n
    stated = stated and (len(rows[0]) == 2 or n == size)
    if stated or not _is_permutation(values) or n == size == len(values) - 1:
        if len(values) == size + 2 > 2:
            cost, values = values[1], values[2:]
        elif len(values) == size + 1 and (len(rows[0]) == 1 or (n == size and len(rows) == 1)):
            values = values[1:]
        elif len(rows) > 1 and len(rows[0]) == 2 and len(values) != n:
            raise InputError(f"the first line announces {size} entries, but {len(values) - 2} follow")
    if n is not None and len(values) != n:
        raise InputError(f"the permutation has {len(values)} entries, but the problem needs {n}")
    base = 0 if 0 in values else 1
    seen = set()
    for place, value in enumerate(values, 1):
        if value in seen or value != int(value) or not base <= value < base + len(values):
            fault = "appears twice" if value in seen else "is not among them"
            raise InputError(
                f"this is not a permutation of {base} to {base + len(values) - 1}: "
                f"{value} (entry {place}) {fault}"
            )
        seen.add(value)
    return Solution(tuple(int(value) - base for value in values), cost, base)


def check_solution(problem: Problem, solution: Solution, *, inverse: bool = True) -> Verdict:
    """Evaluate a solution, and compare it, and its inverse if `inverse`, with the stated cost.

    Integer costs must be equal. Others must agree to a relative 1e-9, or round to the stated decimals.
    """
    from rtgo_jax.core.costs import evaluate

    written, stated = solution.permutation, solution.stated_cost
    cost = evaluate(problem, written).item()
    if stated is None:
        return Verdict("unstated", cost, written, f"The cost is {cost}; none is stated.")
    if _agree(cost, stated):
        return Verdict("match", cost, written, f"The cost is {cost}, as stated.")
    mismatch = f"The cost is {cost}, not the stated {stated}."
    if not inverse:
        return Verdict("mismatch", cost, written, mismatch)
    inverted = tuple(sorted(range(len(written)), key=written.__getitem__))
    other = evaluate(problem, inverted).item()
    if _agree(other, stated):
        message = f"The inverse permutation has the stated cost, {other}. As written, it costs {cost}."
        return Verdict("inverse", other, inverted, message)
    return Verdict("mismatch", cost, written, f"{mismatch} The inverse permutation costs {other}.")


def _agree(cost: int | float, stated: int | float) -> bool:
    if isinstance(cost, int):
        return cost == stated
    decimals = -int(Decimal(repr(stated)).normalize().as_tuple().exponent)
    return math.isclose(cost, stated, rel_tol=1e-9) or (decimals > 0 and round(cost, decimals) == stated)


def _number(token: str) -> int | float:
    if token.lstrip("+-").isdigit():
        return int(token)
    if math.isinf(float(token)):
        raise InputError(f"{token} is too large")
    return float(token)


def _is_permutation(values: list[int | float]) -> bool:
    return sorted(values) in (list(range(len(values))), list(range(1, len(values) + 1)))
