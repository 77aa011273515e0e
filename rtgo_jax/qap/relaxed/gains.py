"""A QAP in small whole numbers, as a gain to be maximised, and the gradient of that gain."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from scipy import sparse

from rtgo_jax.core.inputs import Array
from rtgo_jax.qap import bounds, outliers
from rtgo_jax.qap.tensors import QapTensors

Stopped = Callable[[], bool]
Weights: TypeAlias = sparse.csr_array | Array

_LEVELS = 2**12  # the largest entry; with n up to 2**12, this leaves 16 bits of a float64 for a weight
_OUTLIER = 32  # times the largest of the other entries, at least
_SPARSE = 0.04  # the share of entries below which a sparse product beats BLAS
_BLOCK_CELLS = 2**17


class CutError(Exception):
    """The deadline or a signal has come, or a method has used its share of the work."""


class Gains:
    """The gain of a matrix P is ``<first, P second Pᵀ> + <linear, P>``: the score, negated and rounded.

    `first` and `second` are dense or sparse, whichever multiplies faster. `linear` may be None.
    """

    def __init__(self, tensors: QapTensors, stopped: Stopped) -> None:
        self.n, self._stopped = tensors.length, stopped
        self.symmetric = tensors.is_symmetric
        self.check()
        self.first, first_unit = _rounded(tensors, 0)
        self.check()
        self.second, second_unit = _rounded(tensors, 1)
        if first_unit * second_unit > 0:
            self.first *= -1
        self.linear = None
        if tensors.has_linear:
            self.linear = (tensors.matrices[2] / -abs(first_unit * second_unit)).astype(np.float32)
        self.sides = [(self.first, self.second)]
        if not self.symmetric:
            self.sides.append((_transposed(self.first), _transposed(self.second)))

    @functools.cached_property
    def reach(self) -> float:
        """No entry of ``first @ P @ second.T`` is larger, if the rows of P add up to 1 at most."""
        largest, sizes = max(self.second.max(), -self.second.min()), abs(self.first)
        return float(max(sizes.sum(axis=axis).max() for axis in (0, 1)) * largest)

    def check(self) -> None:
        """Raise `CutError` if it is time to stop."""
        if self._stopped():
            raise CutError

    def blocks(self) -> Iterator[slice]:
        """The rows, as many at a time as stay in the cache, with a `check` before each."""
        step = max(32 if sparse.issparse(self.second) else 128, _BLOCK_CELLS // self.n)
        for first in range(0, self.n, step):
            self.check()
            yield slice(first, min(first + step, self.n))

    def at_centre(self) -> Array:
        """The gradient of the quadratic term where all entries of P are 1 / n."""
        terms = [np.outer(a.sum(axis=1) / self.n, b.sum(axis=1)) for a, b in self.sides]
        return terms[0] + terms[-1]

    def at(self, idea: Array) -> Array:
        """The gradient ``[n, n]`` of the quadratic term at a permutation."""
        gradient = np.zeros((self.n, self.n))
        for a, b in self.sides:
            placed = b.take(idea, axis=1).T if isinstance(b, np.ndarray) else b[:, idea].T
            for rows in self.blocks():
                gradient[rows] += dense(part(a, rows) @ placed)
        if self.symmetric:
            gradient *= 2
        return gradient


def _rounded(tensors: QapTensors, plane: int) -> tuple[Weights, float]:
    """A matrix as whole numbers up to `_LEVELS`, with their unit. The largest in size is positive."""
    matrix, count = tensors.matrices[plane], tensors.counts[plane]
    is_sparse = len(matrix) > 100 and count < _SPARSE * matrix.size
    values = _clipped(tensors.entries(plane).values if is_sparse else matrix, count)
    low, high = int(values.min(initial=0)), int(values.max(initial=0))
    top = high if high >= -low else low
    if np.count_nonzero(values == top) == count:  # a graph with no weights
        unit = float(top or 1)
    else:
        unit = math.copysign(max(1, abs(top) / _LEVELS), top)
    rounded = values / unit
    np.rint(rounded, out=rounded)
    if is_sparse:
        return sparse.csr_array((rounded, tensors.entries(plane)[:2]), matrix.shape), unit
    return rounded, unit


def _clipped(values: Array, count: int) -> Array:
    """Without outliers, beside which the others of so many entries would count for nothing."""
    large = max(int(values.max(initial=0)), -int(values.min(initial=0))) // _OUTLIER
    if not large or 4 * (np.count_nonzero(values > large) + np.count_nonzero(values < -large)) > count:
        return values
    sizes = bounds.rising(values, sizes=True)
    limit = 2 * int(outliers.largest_inlier(sizes, _OUTLIER))
    return values if limit > sizes[-1] else np.clip(values, -limit, limit)


def part(matrix: Weights, rows: slice) -> Weights:
    """Some rows. A sparse matrix is slow to slice, so it is not if they are all."""
    return matrix if rows.stop - rows.start == matrix.shape[0] else matrix[rows]


def dense(matrix: Weights) -> Array:
    """A sparse or dense matrix as an array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def total_at(matrix: Array, idea: Array) -> float:
    """The sum of the entries that a permutation picks."""
    return math.fsum(matrix[np.arange(len(idea)), idea].tolist())


def _transposed(matrix: Weights) -> Weights:
    return matrix.T if isinstance(matrix, np.ndarray) else matrix.T.tocsr()
