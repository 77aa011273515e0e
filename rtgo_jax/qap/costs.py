"""A QAP's quadratic term on the host, in little memory. `places` ``[N, k]`` are locations."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtgo_jax.core.inputs import Array

_TERMS_AT_ONCE = 2**17
_STRIP = 64  # rows


class Entries(NamedTuple):
    """The entries of a matrix that are not zero."""

    rows: Array
    columns: Array
    values: Array


def entries(matrix: Array) -> Entries:
    """Row by row."""
    rows, columns = np.divmod(np.flatnonzero(matrix != 0), len(matrix))
    return Entries(rows, columns, matrix[rows, columns])


def are_few(count: int | np.integer, flow: Array) -> bool:
    """Whether so many flows are summed sooner as `Entries` than as a matrix."""
    return bool(8 * count < flow.size)


def row_strips(n: int) -> Iterator[slice]:
    """The rows of a matrix, a few at a time."""
    for first in range(0, n, _STRIP):
        yield slice(first, first + _STRIP)


def _placed(distance: Array, places: Array, strip: slice) -> Array:
    """The distances ``[N, rows, k]`` from a strip of facilities to all."""
    if len(places) == 1:  # whole rows are quicker to fetch
        return distance.take(places[:, strip], axis=0).take(places[0], axis=2)
    return np.asarray(distance[places[:, strip, None], places[:, None, :]])


def whole_sums(flow: Array | Entries, distance: Array, places: Array) -> Array:
    """``[N]`` in int64."""
    total = np.zeros(len(places), np.int64)
    if isinstance(flow, Entries):
        distances = distance[places.take(flow.rows, axis=1), places.take(flow.columns, axis=1)]
        total += np.einsum("ni,i->n", distances, flow.values, dtype=np.int64)
        return total
    for strip in row_strips(len(flow)):
        total += np.einsum("nij,ij->n", _placed(distance, places, strip), flow[strip], dtype=np.int64)
    return total


def float_sums(flow: Array, distance: Array, places: Array) -> Array:
    """``[N]`` in float64. The terms are halved where NumPy's sum of all would be, so it rounds alike."""
    k = len(flow)

    def total(first: int, count: int) -> Array:
        if count > _TERMS_AT_ONCE:
            half = count // 16 * 8
            return total(first, half) + total(first + half, count - half)
        strip = slice(first // k, -(-(first + count) // k))
        terms = np.multiply(_placed(distance, places, strip), flow[strip], dtype=float, order="C")
        in_line = terms.reshape(len(places), flow[strip].size)
        return np.asarray(in_line[:, first % k : first % k + count].sum(axis=1))

    return total(0, k * k)
