"""The benchmark files with due dates (Vallada, Ruiz and Minella) or set-ups (Ruiz, Maroto and Alcaraz).

Both state n and m. Then come the due dates and a row of times for each job, or those rows and an n × n
matrix for each machine. The authors' own files have a plain flowshop, and then a section under a keyword.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

from rtgo_jax.errors import InputError
from rtgo_jax.files.cells.numerals import Array
from rtgo_jax.files.found import Found
from rtgo_jax.files.options import Settings

SECTION = re.compile(r"^[ \t]*(Reldue|SSD)[ \t]*$", re.MULTILINE | re.IGNORECASE)
MACHINE = re.compile(r"M\d+")  # above each matrix of set-ups

_REL_DUE = ("release", "due", "earliness weights", "weights")
_NOT_GIVEN = -1


def variant(values: Array, widths: Sequence[int], n: int, m: int) -> Found | None:
    """The shop that the numbers below the size make, if their lines have the `widths` of either format."""
    if list(widths) == [n] + [m] * n:
        due, times = values[:n], values[n:].reshape(n, m)
        facts = {"objective": "tardiness", "due": due}
        return Found((times,), ["due dates, then a row for each job"], facts=facts)
    if list(widths) == [m] * n + [n] * (n * m):
        times, setups = values[: n * m].reshape(n, m), values[n * m :].reshape(m, n, n)
        return Found((times,), ["a row for each job, then each machine's set-ups"], facts={"setups": setups})
    return None


def add_section(found: Found, keyword: str, values: Array, widths: Sequence[int], settings: Settings) -> None:
    """Add each machine's set-ups (SSD), or each job's release, due date and two weights (Reldue)."""
    if found.kind != "flowshop":
        raise InputError("it belongs to a flowshop, but this is a QAP")
    n, m = found.matrices[0].shape
    lines, width = (n * m, n) if keyword == "ssd" else (n, len(_REL_DUE))
    if list(widths) != [width] * lines:
        raise InputError(
            f"it takes {lines:,} lines of {width} numbers, but has {len(values):,} in {len(widths):,}"
        )
    if keyword == "ssd":
        found.facts["setups"] = values.reshape(m, n, n)
        found.remarks.append("each machine's set-ups")
        return
    for name, column in zip(_REL_DUE, values.reshape(n, width).T, strict=True):
        if (column == _NOT_GIVEN).all():
            continue
        if (column == _NOT_GIVEN).any():
            raise InputError(f"some jobs have {_NOT_GIVEN} for their {name}, and others do not")
        is_for_tardiness = name == "weights" and settings.objective and "tardiness" not in settings.objectives
        if name == "earliness weights" or is_for_tardiness:
            found.remarks.append(f"ignored the {name} in Reldue, which are for another objective")
        else:
            found.facts[name] = column
            found.remarks.append(f"{name} from Reldue")
    if "due" in found.facts:
        found.facts["objective"] = "tardiness"


def wrong_count(count: int, widths: Sequence[int], n: int, m: int) -> InputError:
    """The error for a file that begins like one of the formats."""
    has_due = widths[0] == n and (n != m or count < 2 * n * m)
    needed, what = (n + n * m, "due dates") if has_due else (n * m * (1 + n), "set-ups")
    state = "the file is cut short: " if count < needed else ""
    return InputError(
        f"{state}a flowshop of {n} jobs × {m} machines with {what} takes {needed:,} numbers, with a line "
        f"for each row, but {count:,} follow the size in {len(widths):,} lines"
    )
