"""From a matrix of gains to a permutation."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from concurrent.futures import Future, wait

import numpy as np
from scipy.optimize import linear_sum_assignment

from rtgo_jax.core.inputs import Array
from rtgo_jax.qap.relaxed.gains import Gains, total_at

_AT_ONCE = 400  # rows that are assigned within some 0.05 s at worst
_ASCENTS = 3


def best_assignment(gains: Gains, matrix: Array) -> Array:
    """The permutation that picks the largest sum. The matrix is used up.

    SciPy's solver cannot be stopped, and may take seconds. So a large one works in a thread, which is
    left to end by itself when the time is up.
    """
    costs = np.negative(matrix, out=matrix)
    if len(costs) <= _AT_ONCE:
        return linear_sum_assignment(costs)[1]
    outcome: Future[Array] = Future()

    def work() -> None:
        try:
            outcome.set_result(linear_sum_assignment(costs)[1])
        except Exception as error:
            outcome.set_exception(error)

    gains.check()
    threading.Thread(target=work, daemon=True).start()
    while wait([outcome], timeout=0.02).not_done:
        gains.check()
    return outcome.result()


def _claims(weights: Array, least: float) -> tuple[Array, Array, Array]:
    """Each row's heaviest column, if no heavier row wants it too. Also the rows and columns left over."""
    n = len(weights)
    idea = weights.argmax(axis=1)
    heaviest = weights[np.arange(n), idea]
    rows = np.argsort(-heaviest, kind="stable")[: np.count_nonzero(heaviest > least)]
    columns, first = np.unique(idea[rows], return_index=True)
    return idea, np.setdiff1d(np.arange(n), rows[first]), np.setdiff1d(np.arange(n), columns)


def greedy_rounding(weights: Array) -> Array:
    """A permutation near a doubly stochastic matrix, in one pass."""
    idea, rows, columns = _claims(weights, 0)
    idea[rows] = columns
    return idea


def rounding(gains: Gains, weights: Array, row_sum: float) -> Array:
    """Keep the pairs that hold most of their row, and give the other rows their best assignment."""
    idea, rows, columns = _claims(weights, row_sum / 2)
    idea[rows] = columns[best_assignment(gains, weights[np.ix_(rows, columns)].astype(np.float64))]
    return idea


def ascended(gains: Gains, ideas: Iterator[Array]) -> Iterator[Array]:
    """Each idea, and then what comes of taking the best assignment for its gradient while that gains."""
    for first in ideas:
        yield first
        best, best_gain, idea = first, -np.inf, first
        for _ in range(_ASCENTS):
            gradient = gains.at(idea)
            gain = total_at(gradient, idea) / 2
            if gains.linear is not None:
                gain += total_at(gains.linear, idea)
                gradient += gains.linear
            if gain <= best_gain:
                break
            best, best_gain, idea = idea, gain, best_assignment(gains, gradient)
        if best is not first:
            yield best
