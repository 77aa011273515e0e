"""A QAP's quadratic term on the host. `places` ``[N, k]`` are locations."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.process import in_background

Outcome = TypeVar("Outcome")

_STRIP = 64  # rows
_LARGE = 2**20  # entries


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


def side_by_side(
    work: Callable[..., Outcome], matrices: Sequence[Array], *more: Iterable[object]
) -> list[Outcome]:
    """As ``map``. Large matrices get a thread each, as making a problem of them counts in a time limit."""
    calls = [functools.partial(work, *arguments) for arguments in zip(matrices, *more, strict=False)]
    if matrices[0].size < _LARGE:
        return [call() for call in calls]
    return [future.result() for future in list(map(in_background, calls))]


def _placed(distance: Array, places: Array, strip: slice) -> Array:
    """The distances ``[N, rows, k]`` from a strip of facilities to all."""
    if len(places) == 1:  # whole rows are quicker to fetch
        return distance.take(places[:, strip], axis=0).take(places[0], axis=2)
    return distance[places[:, strip, None], places[:, None, :]]


def whole_sums(flow: Array | Entries, distance: Array, places: Array) -> Array:
    """``[N]`` in int64."""
    if isinstance(flow, Entries):
        distances = distance[places.take(flow.rows, axis=1), places.take(flow.columns, axis=1)]
        return np.einsum("ni,i->n", distances, flow.values, dtype=np.int64)
    total = np.zeros(len(places), np.int64)
    for strip in row_strips(len(flow)):
        total += np.einsum("nij,ij->n", _placed(distance, places, strip), flow[strip], dtype=np.int64)
    return total


def float_sums(flow: Array, distance: Array, places: Array) -> Array:
    """``[N]`` in float64, rounded as NumPy's sum of all terms is."""
    terms = np.ascontiguousarray(_placed(distance, places, slice(None)), float)
    terms *= flow[None]
    return terms.reshape(len(places), flow.size).sum(axis=1)
