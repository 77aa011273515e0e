"""Without waiting, the delay between two jobs is a constant, so the shop is a travelling salesman's tour."""

from __future__ import annotations

import numpy as np

from rtgo_jax.core.assignment import assignment_with_prices
from rtgo_jax.core.inputs import Array
from rtgo_jax.flowshop.magnitudes import OUTLIER_RATIO, usual
from rtgo_jax.flowshop.setups import Setups
from rtgo_jax.flowshop.shop import Shop

NEIGHBOURS = 16
MOST_JOBS = 2500
_MOST_WORK = 2**28


def has_fixed_delays(shop: Shop) -> bool:
    """Whether the delays are constants, and few enough to list. A skipped machine recalls earlier jobs."""
    n, m = shop.times.shape
    listed = n <= MOST_JOBS and n * n * m <= _MOST_WORK
    return shop.rules.waiting == "none" and shop.rules.zero == "visit" and listed


def as_one_machine(shop: Shop) -> Shop:
    """A shop with the same completions. Its set-ups may be negative, as the jobs overlap."""
    n, m = shop.times.shape
    through = shop.times.cumsum(axis=1)
    jobs = np.arange(n)
    before, delays = through - shop.times, np.zeros((n, n), np.int64)  # from one start to the next
    for i in range(m):
        gaps = through[:, i, None] - before[None, :, i]
        if shop.setups is not None:
            gaps += _table(shop.setups, i, jobs)
        np.maximum(delays, gaps, out=delays)
    totals = through[:, -1:]
    return shop._replace(
        rules=shop.rules._replace(waiting="free"), times=totals, setups=Setups((delays - totals)[None])
    )


def _table(setups: Setups, machine: int, jobs: Array) -> Array:
    """One machine's set-ups from job to job."""
    if not setups.is_indexed:
        return setups.stacked[machine % len(setups.stacked)]
    table = setups.between(np.array([[machine]]), jobs[:, None], jobs[None])
    np.fill_diagonal(table, 0)
    return table


def guessed_prices(shop: Shop) -> Array:
    """The time from each job's mean operation to its end. From these the duals are found far sooner."""
    m = shop.times.shape[1]
    return np.asarray((shop.times.astype(object) @ (2 * np.arange(m) + 1)) // (2 * m), np.int64)


def prices_and_neighbours(shop: Shop, guess: Array) -> tuple[Array, Array]:
    """Each job's price ``[n]``, and the likeliest successors ``[n + 1, k]`` of each job and of the start.

    Some jobs are near to all others. The duals of the assignment problem take that out of the lengths.
    """
    n = len(shop.times)
    lengths = np.zeros((n + 1, n + 1), np.int64)  # city n is the start and the end
    lengths[:, :n] = shop.times.T
    lengths[:n, :n] += shop.numbers["setups"][0]
    longest, prices = int(max(lengths.max(), guess.max())), np.append(guess, 0)
    if longest > (cap := 4 * OUTLIER_RATIO * int(usual(shop.times))):  # outliers must not take all the bits
        longest, prices = cap, np.where(np.eye(n + 1, dtype=bool), longest, lengths).min(axis=0)
    shift = max(0, longest.bit_length() - 30)  # floats then hold every sum exactly
    coarse = np.minimum(lengths - prices[None], longest) >> shift
    np.fill_diagonal(coarse, 2**32)
    prices += assignment_with_prices(coarse, np.zeros_like(prices))[1] << shift
    prices -= prices[n]
    reduced = lengths - prices[None]
    np.fill_diagonal(reduced, np.iinfo(np.int64).max)
    # Equal jobs must not all list the same few of their kind, so ties go to the next in turn.
    turns = (np.arange(n + 1)[:, None] + np.arange(n + 1)[None]) % (n + 1)
    nearest = np.argsort(np.take_along_axis(reduced, turns, axis=1), axis=1, kind="stable")
    return prices[:n], np.take_along_axis(turns, nearest[:, : min(NEIGHBOURS, n)], axis=1)
