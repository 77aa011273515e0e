"""Bounds on a QAP's cost, from pairing its entries in order. Zeros are never sorted."""

from __future__ import annotations

import numpy as np

from rtgo_jax.core.inputs import Array


def _rising(matrix: Array) -> Array:
    """The entries that are not zero, in order."""
    values = matrix[matrix != 0]
    values.sort()
    return values


def falling_sizes(matrix: Array) -> Array:
    """The sizes of the entries that are not zero, largest first."""
    sizes = matrix[matrix != 0]
    np.abs(sizes, out=sizes)
    sizes.sort()
    return sizes[::-1]


def lowest_product(first: Array, second: Array, count: int | None = None) -> int:
    """The least sum of products over all pairings. A `count` of entries leaves some zeros out."""
    count = first.size if count is None else count
    total = 0
    second_runs = _signed_runs(_rising(second)[::-1], count, leading=1)
    for start, run in _signed_runs(_rising(first), count, leading=-1):
        for other_start, other in second_runs:
            low, high = max(start, other_start), min(start + len(run), other_start + len(other))
            if low < high:
                total += int(run[low - start : high - start] @ other[low - other_start : high - other_start])
    return total


def _signed_runs(values: Array, count: int, leading: int) -> list[tuple[int, Array]]:
    """Ordered values as the runs before and after the zeros, each with its first place among `count`."""
    before = int(np.count_nonzero(values > 0 if leading > 0 else values < 0))
    return [(0, values[:before]), (count - len(values) + before, values[before:])]


def lowest_sum(flow: Array, distance: Array, linear: Array) -> int:
    """The largest flows over the shortest distances, and each facility at its cheapest location.

    The diagonals must be zero.
    """
    return lowest_product(flow, distance, flow.size - len(flow)) + int(linear.min(axis=1).sum())


def have_same_entries(flow: Array, distance: Array, maximize: bool) -> bool:
    """Whether one matrix could be a shuffled copy of the other, or when minimising of its negative.

    Floats are rounded for the search, so its bound proves nothing of them in general. Here it does: meeting
    it pairs entries that are equal but for that rounding, and the loss is the square of their differences.
    """
    sign = 1 if maximize else -1
    if flow.max() != (distance.max() if maximize else -distance.min()):
        return False
    parts = (flow.diagonal(), distance.diagonal()), (flow, distance)
    return all(np.array_equal(_rising(own), sign * _rising(other)[::sign]) for own, other in parts)
