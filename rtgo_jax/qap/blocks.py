"""The blocks start: assign whole clusters of facilities to clusters of locations, from coarse to fine.

A level is a small QAP between clusters, whose cost is the mean over all orders within them. Its numbers are
whole, and so small that float64 adds their products exactly in any order.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np

from rtgo_jax.core.hashing import host_fork
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.operator import count
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.qap.clusters import Level, shared_levels
from rtgo_jax.qap.tensors import QapTensors
from rtgo_jax.table.host_start import HostStart, StartRequest

_MOST_WALKERS = 64
_FEWEST_WALKERS = 4
_STEP_WORK = 2**20  # multiplications in a step of all walkers, unless they are the fewest
_STEPS_PER_CLUSTER = 40  # at most
_ASTRAY = 4  # one in so many walkers, and agents, starts at random, in case the clusters mislead


@dataclasses.dataclass(frozen=True)
class Blocks(HostStart):
    """Start from good assignments of whole clusters. It runs on the host, whatever the back end.

    It suits facilities and locations that fall into clusters of the same sizes, between which single swaps
    cannot move a block. Where there are none, the start is random.

    Parameters
    ----------
    steps : int, optional
        The most swaps of clusters in a walk, at each level of clusters.
    """

    name = "blocks"
    kind = "qap"

    steps: int = count(0, 2**30)

    def completed(self, tensors: Tensors) -> Self:
        return self.filled(steps=400)

    def propose(self, tensors: QapTensors, request: StartRequest) -> Iterator[Array]:
        levels = shared_levels(*tensors.matrices[:2])
        if not levels:
            return
        ideas = np.zeros((0, tensors.length), np.int64)
        above = None
        for depth, level in enumerate(levels):
            if request.stopped():
                return
            keys = host_fork(host_fork(request.key, depth), np.arange(3))
            walkers = _walkers(level)
            heirs = walkers - walkers // _ASTRAY
            inherited = _refined(above, _favour_first(ideas, heirs), level, heirs, keys[0])
            first = np.concatenate([inherited, _refined(None, ideas, level, walkers - heirs, keys[1])])
            steps = min(self.steps, _STEPS_PER_CLUSTER * level.size)
            ideas = _walk(_coarse(tensors.matrices, level), first, steps, keys[2], request.stopped)
            above = level
        singles = Level(*np.tile(np.arange(tensors.length), (2, 1)))
        key = host_fork(request.key, len(levels))
        heirs = request.agents - request.agents // _ASTRAY
        for idea in _refined(above, _favour_first(ideas, heirs), singles, heirs, key):
            yield idea
            if request.stopped():
                return


def step_seconds(levels: list[Level]) -> float:
    """The time of one step at each level on one reference core, fitted to measurements."""
    return sum(6e-5 + _walkers(level) * level.size**2 * (2e-8 + 7e-11 * level.size) for level in levels)


def _walkers(level: Level) -> int:
    return int(np.clip(_STEP_WORK // level.size**3, _FEWEST_WALKERS, _MOST_WALKERS))


def _favour_first(ideas: Array, wanted: int) -> Array:
    """`wanted` rows: half are the first idea, a quarter the second, and so on."""
    ranks = [(row & -row).bit_length() - 1 for row in range(1, wanted + 1)]
    return ideas[np.minimum(ranks, len(ideas) - 1)] if len(ideas) else ideas


def _refined(above: Level | None, ideas: Array, level: Level, wanted: int, key: int) -> Array:
    """Random assignments ``[wanted, k]`` between clusters of equal size, within those of the level above."""
    orders = []
    for side, labels in enumerate(level):
        parents = np.zeros((wanted, level.size), np.int64)
        if above is not None:
            parents[:, labels] = ideas[:, above.facilities] if side == 0 else above.locations
        sizes = np.broadcast_to(np.bincount(labels), parents.shape)
        draws = host_fork(host_fork(key, side), np.arange(parents.size)).reshape(parents.shape)
        orders.append(np.lexsort((draws, parents, sizes)))
    refined = np.empty_like(orders[0])
    np.put_along_axis(refined, orders[0], orders[1], axis=1)
    return refined


class _Coarse(NamedTuple):
    """The QAP of one level. All are ``[k, k]``, and the first two have zero diagonals."""

    flow: Array
    distance: Array
    linear: Array
    may_swap: Array  # two clusters of facilities


def _coarse(matrices: Array, level: Level) -> _Coarse:
    k = level.size
    steps = 2.0 ** (23 - k.bit_length())  # so that 64 k² products of two entries are exact
    blocks, sites = (np.eye(k)[labels] for labels in level)
    block_sizes, site_sizes = blocks.sum(axis=0), sites.sum(axis=0)

    def sums(matrix: Array, rows: Array, columns: Array) -> Array:
        unit = _unit(matrix, 2.0**24)
        total: Array = rows.T @ np.rint(matrix / unit) @ columns * unit
        return total

    flow = sums(matrices[0], blocks, blocks)
    pairs = np.outer(site_sizes, site_sizes) - np.diag(site_sizes)
    distance = sums(matrices[1], sites, sites) / np.maximum(pairs, 1)
    linear = sums(matrices[2], blocks, sites) / site_sizes + np.outer(flow.diagonal(), distance.diagonal())
    np.fill_diagonal(flow, 0)
    np.fill_diagonal(distance, 0)

    distance_unit = _unit(distance, steps)
    flow_unit = max(_unit(flow, steps), _unit(linear, k * steps * steps) / distance_unit)
    return _Coarse(
        np.rint(flow / flow_unit),
        np.rint(distance / distance_unit),
        np.rint(linear / (flow_unit * distance_unit)),
        np.triu(block_sizes[:, None] == block_sizes, 1),
    )


def _unit(matrix: Array, steps: float) -> float:
    """That in which the largest entry is so many steps."""
    return (float(np.abs(matrix).max()) or 1e-9) / steps


def _survey(coarse: _Coarse, ideas: Array) -> tuple[Array, Array]:
    """The costs ``[N]`` of assignments ``[N, k]``, and the deltas ``[N, k, k]`` of all swaps."""
    flow = coarse.flow
    placed = coarse.distance[ideas[:, :, None], ideas[:, None]]
    turned = placed.swapaxes(1, 2)
    linear = coarse.linear[:, ideas].swapaxes(0, 1)
    there = flow @ turned + flow.T @ placed + linear  # the terms of i at the location of j
    shares = np.einsum("nii->ni", there)
    half = there - shares[:, :, None] + flow * (placed + turned)
    costs = (shares.sum(axis=1) + np.einsum("nii->n", linear)) / 2
    return costs, half + half.swapaxes(1, 2)


def _walk(coarse: _Coarse, ideas: Array, steps: int, key: int, stopped: Callable[[], bool]) -> Array:
    """Iterated descent of all walkers at once. Gives their distinct best assignments, best first.

    At a local optimum a walker goes back to its best and makes a random swap, which the next step may not
    undo. Clusters that belong together can so follow each other.
    """
    walkers, k = np.arange(len(ideas)), len(coarse.flow)
    swaps = np.flatnonzero(coarse.may_swap)
    best, best_costs = ideas.copy(), _survey(coarse, ideas)[0]
    last = np.zeros(len(ideas), np.int64)
    for step in range(steps if len(swaps) else 0):
        if stopped():
            break
        costs, deltas = _survey(coarse, ideas)
        is_record = costs <= best_costs
        best[is_record], best_costs[is_record] = ideas[is_record], costs[is_record]

        options = deltas.reshape(len(ideas), -1)[:, swaps]
        options[walkers, last] *= step == 0
        is_stuck = options.min(axis=1) >= 0
        ideas[is_stuck] = best[is_stuck]
        kicks = host_fork(host_fork(key, step), walkers) % len(swaps)
        last = np.where(is_stuck, kicks, options.argmin(axis=1))
        r, s = np.divmod(swaps[last], k)
        ideas[walkers, r], ideas[walkers, s] = ideas[walkers, s], ideas[walkers, r]
    distinct, rows = np.unique(best, axis=0, return_index=True)
    ranked: Array = distinct[np.argsort(best_costs[rows], kind="stable")]
    return ranked
