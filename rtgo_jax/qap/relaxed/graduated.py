"""Graduated assignment (Gold and Rangarajan, 1996), led at first by the likeness of nodes.

Each step sets P to the Sinkhorn normalisation of ``2 ** (sharpness * gradient)``, and the sharpness rises.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rtgo_jax.core.inputs import Array
from rtgo_jax.qap.relaxed import features
from rtgo_jax.qap.relaxed.assignment import hasty_rounding, rounding
from rtgo_jax.qap.relaxed.gains import CutError, Gains, Weights, part

_LAST_SHARPNESS = 12.0  # bits for each edge that is matched
_DAMPING = 0.25  # the share of P that a step keeps; with none, P can swing between two matchings for good
_BALANCINGS = 5
_KERNEL_BITS = 23
_SCALING = 2.0**8  # a column's factor is a whole number up to the square of this, and starts at this
_ONE = 2**23  # in the bits of a float32, this much doubles it


class Schedule(NamedTuple):
    """What tells one run from another."""

    steps: int
    first_sharpness: float  # as a multiple of the usual one
    likeness: Array  # [5] the worth of each feature in edges, at first


def _typical_entry(matrix: Weights) -> float:
    """The size of an entry, where each counts by its size."""
    values = matrix.ravel() if isinstance(matrix, np.ndarray) else matrix.data
    return float(values @ values) / max(float(np.abs(values).sum()), 1) or 1.0


def _power_of_two(exponents: Array) -> Array:
    """``2 ** exponents`` in float32, linear between whole exponents. The argument is used up."""
    exponents += np.float32(127)
    exponents *= np.float32(_ONE)
    return exponents.astype(np.int32).view(np.float32)


def _logarithm(values: Array) -> Array:
    """The inverse of `_power_of_two`."""
    return np.asarray(values.astype(np.float32).view(np.int32) / _ONE - 127)


class Graduated:
    """What all runs on one problem share."""

    def __init__(self, gains: Gains) -> None:
        self.gains = gains
        self.features = [features.node_features(gains, matrix) for matrix in (gains.first, gains.second)]
        self.edge = _typical_entry(gains.first) * _typical_entry(gains.second)
        # P is held in whole numbers, of which a row adds up to `row_sum`, or twice that by rounding.
        narrow = 2**23 / max(gains.reach, 1)
        self.type = np.float32 if narrow >= 8 * gains.n else np.float64
        self.row_sum = math.floor(narrow if self.type is np.float32 else min(narrow * 2**29, 2**23))
        self.sides = [(a.astype(self.type), b.astype(self.type)) for a, b in gains.sides]
        degree = float(abs(gains.first).sum()) / _typical_entry(gains.first) / gains.n
        self.first_sharpness = min(0.3, 1.8 / math.sqrt(max(degree, 1)))

    def run(self, schedule: Schedule) -> Iterator[Array]:
        """Yields the permutation that it ends at, or the nearest one if it is cut."""
        n = self.gains.n
        weights = np.full((n, n), round(self.row_sum / n), self.type)
        kernel, prices = np.empty((n, n)), np.zeros(n)
        first = self.first_sharpness * schedule.first_sharpness
        ends = _logarithm(np.array([first, _LAST_SHARPNESS]))
        shares = np.arange(schedule.steps) / max(schedule.steps - 1, 1)
        sharpnesses = _power_of_two((ends[0] + shares * (ends[1] - ends[0])).astype(np.float32))
        try:
            for step, sharpness in enumerate(sharpnesses.tolist()):
                likeness = schedule.likeness * (1 - step / schedule.steps)
                self._fill(kernel, weights, prices, sharpness, likeness)
                prices += _logarithm(self._balance(kernel, weights) / _SCALING) / sharpness
            del kernel
            yield rounding(self.gains, weights, self.row_sum)
        except CutError:
            yield hasty_rounding(weights)
            raise

    def _fill(self, kernel: Array, weights: Array, prices: Array, sharpness: float, likeness: Array) -> None:
        """Set the kernel to the exponential of the gradient, with each row's largest entry the same."""
        own, other = self.features
        pull = np.rint(other * likeness)
        # Less half the squared distance between two nodes' features, but for a term that a row shares.
        by_column = sharpness * (prices - (pull * other).sum(axis=1) / (2 * features.UNIT**2))
        by_column, pull, own = (each.astype(np.float32) for each in (by_column, pull.T, own))
        per_edge = sharpness / self.edge
        for rows in self.gains.blocks():
            exponents = own[rows] @ pull
            exponents *= np.float32(sharpness / features.UNIT**2)
            exponents += by_column
            for a, b in self.sides:
                spread = part(a, rows) @ weights
                gradient = (b @ spread.T).T if sparse.issparse(b) else spread @ b.T
                gradient *= per_edge / self.row_sum / len(self.sides)
                exponents += gradient
            if self.gains.linear is not None:
                exponents += self.gains.linear[rows] * np.float32(per_edge / 2)
            exponents -= exponents.max(axis=1, keepdims=True)
            np.maximum(exponents, -_KERNEL_BITS, out=exponents)
            exponents += _KERNEL_BITS
            np.rint(_power_of_two(exponents), out=kernel[rows])

    def _balance(self, kernel: Array, weights: Array) -> Array:
        """Sinkhorn's scaling of the kernel, into `weights`. Gives the columns' factors."""
        columns = np.full(len(kernel), _SCALING)
        for _ in range(_BALANCINGS):
            self.gains.check()
            rows = 1 / (kernel @ columns)
            unit = rows.max() / 2**17
            sums = np.ceil(rows / unit) @ kernel * unit
            columns = np.clip(np.rint(1 / sums), 1, _SCALING**2)
        rows = (1 - _DAMPING) * self.row_sum / (kernel @ columns)
        for block in self.gains.blocks():
            scaled = kernel[block] * columns
            scaled *= rows[block, None]
            scaled += _DAMPING * weights[block]
            np.rint(scaled, out=weights[block], casting="same_kind")
        return columns
