"""Bounds on a QAP's cost, from pairing its entries in order. Zeros are never sorted."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from rtgo_jax.core.inputs import Array

MARGIN = 1 + 2**-20  # for bounds that are summed in floats
_CHUNK = 2**17  # entries that stay in the cache; fresh memory costs more than the arithmetic
_FEW_VALUES = 2**15


def top(matrix: Array) -> Fraction:
    """The size of the largest entry."""
    return Fraction(max(matrix.max().item(), -matrix.min().item()))


def off_diagonal(matrix: Array) -> Array:
    """A view ``[n - 1, n]`` of a contiguous matrix without its diagonal."""
    n = len(matrix)
    return matrix.ravel()[1:].reshape(n - 1, n + 1)[:, :-1]


def rising(matrix: Array, sizes: bool = False) -> Array:
    """The entries that are not zero, or their sizes, in order. Small integers are counted and not sorted."""
    entries = matrix.ravel()
    if entries.dtype.kind == "i" and len(entries) > _CHUNK and 8 * np.count_nonzero(entries) > len(entries):
        largest = int(top(entries))
        if largest < _FEW_VALUES:
            parts = (entries[i : i + _CHUNK] for i in range(0, len(entries), _CHUNK))
            shifted = ((np.abs(part) if sizes else part) + largest for part in parts)
            counts = np.asarray(sum(np.bincount(part, minlength=2 * largest + 1) for part in shifted))
            counts[largest] = 0
            return np.repeat(np.arange(-largest, largest + 1, dtype=np.int16), counts)
    values = entries[entries != 0]
    if sizes:
        np.abs(values, out=values)
    values.sort()
    return values


def _chunks(first: Array, second: Array) -> Iterator[tuple[Array, Array]]:
    count = min(len(first), len(second))
    for i in range(0, count, _CHUNK):
        yield first[i : min(i + _CHUNK, count)], second[i : min(i + _CHUNK, count)]


def highest_product(first: Array, second: Array) -> Fraction:
    """No pairing has a larger sum of products, for two matrices with these rising sizes."""
    if not (len(first) and len(second)):
        return Fraction(0)
    tops = first[-1].item(), second[-1].item()
    pairs = _chunks(first[::-1], second[::-1])
    share = sum(float((a / float(tops[0]) * (b / float(tops[1]))).sum()) for a, b in pairs)
    above, below = zip(*(factor.as_integer_ratio() for factor in (share, *tops, MARGIN)), strict=True)
    return Fraction(math.prod(above), math.prod(below))  # each product of fractions would seek a divisor


def lowest_product(first: Array, second: Array, count: int | None = None) -> int:
    """The least sum of products over all pairings. A `count` of entries leaves some zeros out."""
    count = first.size if count is None else count
    total = 0
    second_runs = _signed_runs(rising(second)[::-1], count, leading=1)
    for start, run in _signed_runs(rising(first), count, leading=-1):
        for other_start, other in second_runs:
            low = max(start, other_start)
            for a, b in _chunks(run[low - start :], other[low - other_start :]):
                total += int(a.astype(np.int64) @ b.astype(np.int64))
    return total


def _signed_runs(values: Array, count: int, leading: int) -> list[tuple[int, Array]]:
    """Ordered values as the runs before and after the zeros, each with its first place among `count`."""
    before = int(np.count_nonzero(values > 0 if leading > 0 else values < 0))
    runs = (0, values[:before]), (count - len(values) + before, values[before:])
    return [(start, run) for start, run in runs if len(run)]


def lowest_sum(flow: Array, distance: Array, linear: Array) -> int:
    """The largest flows over the shortest distances, and each facility at its cheapest location.

    The diagonals must be zero.
    """
    return lowest_product(flow, distance, flow.size - len(flow)) + int(linear.min(axis=1).sum())


def have_same_entries(flow: Array, distance: Array, maximize: bool) -> bool:
    """Whether one matrix could be a shuffled copy of the other, or when minimising of its negative."""
    sign = 1 if maximize else -1
    if flow.max() != (distance.max() if maximize else -distance.min()):
        return False
    parts = (flow.diagonal(), distance.diagonal()), (flow, distance)
    return all(np.array_equal(rising(own), sign * rising(other)[::sign]) for own, other in parts)
