"""How long a flowshop's search may go without a gain before more of it is unlikely to help."""

from __future__ import annotations


def waiting_seconds(n: int, m: int) -> float:
    """For the plain makespan of n jobs on m machines, on one reference core."""
    return float((n / 20) ** 6 * (max(m, 5) / 5) ** 2)


def variant_waiting_seconds(n: int, m: int) -> float:
    """The same for a variant."""
    return float((n / 20) ** 6 * max(m, 5) / 5)
