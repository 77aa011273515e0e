"""A short branch and bound that can show that a small shop has no shorter schedule."""

from __future__ import annotations

import numpy as np

from rtgo_jax.core.inputs import Array

_MOST_CELLS = 200_000  # nodes × jobs × machines, which take some 10 ms


def _extended(free: Array, times: Array) -> Array:
    """When each machine is free after each job ``[m, K, n]``, from when it is free now ``[m, K]``."""
    after = np.empty((*free.shape, times.shape[1]), np.int64)
    done = np.zeros(after.shape[1:], np.int64)
    for machine, own in enumerate(times):
        after[machine] = done = np.maximum(done, free[machine, :, None]) + own[None]
    return after


def _earliest(times: Array) -> Array:
    """The soonest that any job reaches each machine, ``[m, 1]``."""
    return (times.cumsum(axis=0) - times).min(axis=1, keepdims=True)


def none_shorter(times: Array, makespan: int) -> bool:
    """Whether every schedule of `times` ``[n, m]`` takes at least `makespan`. False if that takes long.

    A node fixes some first and some last jobs, and branches at the end that leaves fewer children.
    """
    times = times.T.astype(np.int64)
    heads, tails = _earliest(times), _earliest(times[::-1])[::-1]
    work = times.sum(axis=1, keepdims=True)  # [m, K], of the jobs that are open
    is_open = np.ones((1, times.shape[1]), bool)
    cells = 0
    for _ in range(times.shape[1]):
        cells += len(is_open) * times.size
        if cells > _MOST_CELLS:
            return False
        rest = work[:, :, None] - times[:, None]
        firsts, lasts = _extended(heads, times), _extended(tails[::-1], times[::-1])[::-1]
        bounds = np.stack([firsts + rest + tails[:, :, None], lasts + rest + heads[:, :, None]]).max(axis=1)
        slack = np.maximum(makespan - bounds, 0) * is_open[None]  # [2, K, n]
        counts, totals = (slack > 0).sum(axis=2), slack.sum(axis=2)
        at_front = np.where(counts[0] == counts[1], totals[0] <= totals[1], counts[0] < counts[1])
        nodes, jobs = np.nonzero(np.where(at_front[:, None], slack[0], slack[1]))
        if not len(nodes):
            return True
        heads = np.where(at_front[None, nodes], firsts[:, nodes, jobs], heads[:, nodes])
        tails = np.where(at_front[None, nodes], tails[:, nodes], lasts[:, nodes, jobs])
        work, is_open = rest[:, nodes, jobs], is_open[nodes]
        is_open[np.arange(len(nodes)), jobs] = False
    return False
