"""Frank-Wolfe over the doubly stochastic matrices, as in SciPy's FAQ method.

The gradient is linear in P, so that of a mixture is the mixture of the gradients. A step then takes one
product of matrices, for the permutation that it moves towards, and its line search takes none.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.qap.relaxed.assignment import best_assignment, greedy_rounding
from rtgo_jax.qap.relaxed.gains import CutError, Gains, Weights, total_at

_SHORTEST_STEP = 0.01


class _Point:
    """A doubly stochastic matrix, with its quadratic term's gradient and both terms' gains."""

    def __init__(self, gains: Gains) -> None:
        self.gains, n = gains, gains.n
        self.weights = np.full((n, n), 1 / n, np.float32)
        self.gradient = gains.at_centre()
        self.quadratic = float(gains.first.sum()) * float(gains.second.sum()) / n**2
        self.linear = 0.0
        if gains.linear is not None:
            self.linear = math.fsum(np.rint(gains.linear).sum(axis=1, dtype=np.float64).tolist()) / n

    def move(self, corner: Array, step: float | None = None) -> float:
        """Go towards a permutation, by default as far as is best. Gives that share of the way."""
        gradient = self.gains.at(corner)
        quadratic, mixed = total_at(gradient, corner) / 2, total_at(self.gradient, corner)
        linear = 0.0 if self.gains.linear is None else total_at(self.gains.linear, corner)
        if step is None:
            slope = mixed - 2 * self.quadratic + linear - self.linear
            step = _best_step(slope, curvature=self.quadratic - mixed + quadratic)
        rest = 1 - step
        self.quadratic = rest * rest * self.quadratic + rest * step * mixed + step * step * quadratic
        self.linear = rest * self.linear + step * linear
        gradient *= step
        self.gradient *= rest
        self.gradient += gradient
        self.weights *= np.float32(rest)
        self.weights[np.arange(len(corner)), corner] += np.float32(step)
        return step


def _best_step(slope: float, curvature: float) -> float:
    if curvature < 0:
        return min(1.0, max(0.0, -slope / (2 * curvature)))
    return float(slope + curvature > 0)


def strengths(matrix: Weights) -> Array:
    """The sum of each node's row and column."""
    return matrix.sum(axis=0, dtype=float) + matrix.sum(axis=1, dtype=float)


def by_strength(first: Array, second: Array) -> tuple[Array, Array]:
    """Pair the nodes in the order of their strengths. Also the prices that prove this best at the centre.

    Such a gradient, of rank one, is the slowest case for the assignment solver, unless it has the prices.
    """
    rows, columns = np.argsort(first, kind="stable"), np.argsort(second, kind="stable")
    idea, prices = np.empty(len(first), np.int64), np.zeros(len(first))
    idea[rows] = columns
    prices[columns[1:]] = np.cumsum(first[rows[1:]] * np.diff(second[columns])) / (2 * len(first))
    return idea, prices


def frank_wolfe(gains: Gains, steps: int, towards: Array | None) -> Iterator[Array]:
    """Climb from the centre, or from halfway `towards` a permutation. Yields corners reached, and the end."""
    sorted_idea, prices = by_strength(strengths(gains.first), strengths(gains.second))
    gains.check()
    point = _Point(gains)
    try:
        if towards is not None:
            point.move(towards, 0.5)
        for number in range(steps):
            if number == 0 and towards is None and gains.symmetric and gains.linear is None:
                corner = sorted_idea
            else:
                gradient = point.gradient - prices
                if gains.linear is not None:
                    gradient += gains.linear
                corner = best_assignment(gains, gradient)
            step = point.move(corner)
            if step == 1 and corner is not sorted_idea:  # as at an exact match
                yield corner
            if step < _SHORTEST_STEP:
                break
        yield best_assignment(gains, point.weights.astype(np.float64))
    except CutError:
        yield greedy_rounding(point.weights)
        raise
