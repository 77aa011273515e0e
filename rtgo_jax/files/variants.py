"""The benchmark files with due dates (Vallada, Ruiz and Minella) or set-ups (Ruiz, Maroto and Alcaraz).

Both state n and m. Then come the due dates and a row of times for each job, or those rows and an n × n
matrix for each machine.
"""

from __future__ import annotations

from collections.abc import Sequence

from rtgo_jax.errors import InputError
from rtgo_jax.files.found import Found
from rtgo_jax.files.numerals import Array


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


def wrong_count(count: int, widths: Sequence[int], n: int, m: int) -> InputError:
    """The error for a file that begins like one of the formats."""
    has_due = widths[0] == n and (n != m or count < 2 * n * m)
    needed, what = (n + n * m, "due dates") if has_due else (n * m * (1 + n), "set-ups")
    state = "the file is cut short: " if count < needed else ""
    return InputError(
        f"{state}a flowshop of {n} jobs × {m} machines with {what} takes {needed:,} numbers, with a line "
        f"for each row, but {count:,} follow the size in {len(widths):,} lines"
    )
