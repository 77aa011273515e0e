"""Bounds on a QAP's cost, from pairing its entries in order. Zeros are never sorted."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.qap.costs import side_by_side

MARGIN = 1 + 2**-20  # for bounds that are summed in floats
_CHUNK = 2**17  # entries that are summed at once


def top(matrix: Array) -> Fraction:
    """The size of the largest entry."""
    return Fraction(max(matrix.max().item(), -matrix.min().item()))


def off_diagonal(matrix: Array) -> Array:
    """A view ``[..., n - 1, n]`` of contiguous matrices without their diagonals."""
    *axes, n, _ = matrix.shape
    return matrix.reshape(*axes, n * n)[..., 1:].reshape(*axes, n - 1, n + 1)[..., :-1]


def rising(matrix: Array, sizes: bool = False) -> Array:
    """The entries that are not zero, or their sizes, in order."""
    if matrix.dtype.kind == "i" and matrix.size > _CHUNK and (reach := int(top(matrix))) < 2**15:
        return _counted_out(matrix, reach, sizes)
    values = matrix.flatten() if matrix.all() else matrix[matrix != 0]
    if sizes:
        np.abs(values, out=values)
    values.sort()
    return values


def _counted_out(matrix: Array, reach: int, sizes: bool) -> Array:
    """`rising` for many small integers, in 16 bits."""
    parts = np.array_split(matrix, matrix.size // _CHUNK)
    counts = sum(np.bincount(part.ravel() + np.int64(reach), minlength=2 * reach + 1) for part in parts)
    values = np.arange(-reach, reach + 1, dtype=np.int16)
    values = np.abs(values) if sizes else values
    order = np.argsort(values)
    return np.repeat(values[order], (counts * (values != 0))[order])


def highest_product(first: Array, second: Array) -> Fraction:
    """No pairing has a larger sum of products, for two matrices with these rising sizes."""
    count = min(len(first), len(second))
    if not count:
        return Fraction(0)
    first, second = first[::-1][:count], second[::-1][:count]
    first_top, second_top = first[0].item(), second[0].item()
    chunks = (slice(i, i + _CHUNK) for i in range(0, count, _CHUNK))
    share = sum(float((first[i] / float(first_top) * (second[i] / float(second_top))).sum()) for i in chunks)
    return Fraction(share) * Fraction(first_top) * Fraction(second_top) * Fraction(MARGIN)


def lowest_product(first: Array, second: Array, count: int) -> int:
    """The least sum of products over all pairings of `count` integers of each. The others must be zeros."""
    a, b = side_by_side(rising, (first, second))
    count = min(count, len(a) + len(b))  # further zeros would only meet each other
    a, b = (
        np.insert(each, np.count_nonzero(each < 0), np.zeros(count - len(each), each.dtype))
        for each in (a, b)
    )
    return int(np.einsum("i,i", a, b[::-1], dtype=np.int64))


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
