"""Find the levels at which a QAP's facilities and its locations fall into clusters of the same sizes.

All sums are of whole numbers that float64 holds exactly, so they are the same on every machine.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rtgo_jax.core.inputs import Array

_STEPS = 2**12  # to which entries are rounded
_GAP = 1.2  # the least at which clusters stand apart
_FINER = 3  # a level has at least so many times the clusters of the one before it
_UNEVEN = 3  # the largest cluster over the median one, at most: a few outliers are no structure
_FEWEST = 4  # clusters


class Level(NamedTuple):
    """The number of the cluster of each facility ``[n]`` and of each location ``[n]``."""

    facilities: Array
    locations: Array

    @property
    def size(self) -> int:
        return int(self.facilities.max()) + 1


class _Chain(NamedTuple):
    """Items in the order of Prim's algorithm. Each cluster of single linkage is a stretch."""

    items: Array  # [n]
    links: Array  # [n - 1] from each item but the first to the nearest before it

    def gaps(self) -> Array:
        """For 2, 3, ... clusters: the shortest link that is cut, over the longest that is not."""
        longest = np.sort(self.links)[::-1]
        return longest[:-1] / np.maximum(longest[1:], 1)

    def labels(self, clusters: int) -> Array:
        is_cut = self.links >= np.sort(self.links)[1 - clusters]
        labels = np.zeros(len(self.items), np.int64)
        labels[self.items[1:]] = np.cumsum(is_cut)
        return labels


def shared_levels(flow: Array, distance: Array) -> list[Level]:
    """From coarse to fine. Items belong together if their rows, and their columns, are alike."""
    if len(flow) < 2 * _FEWEST:
        return []
    chains = _chain(flow), _chain(distance)
    gaps = np.minimum(chains[0].gaps(), chains[1].gaps())
    levels: dict[int, Level] = {}
    for place in np.argsort(-gaps, kind="stable")[: np.count_nonzero(gaps > _GAP)].tolist():
        clusters = place + 2
        is_near_another = any(max(clusters, other) < _FINER * min(clusters, other) for other in levels)
        if is_near_another or not _FEWEST <= clusters <= len(flow) / 2:
            continue
        level = Level(chains[0].labels(clusters), chains[1].labels(clusters))
        blocks, sites = (np.sort(np.bincount(labels)) for labels in level)
        if np.array_equal(blocks, sites) and blocks[-1] <= _UNEVEN * blocks[clusters // 2]:
            levels[clusters] = level
    return [levels[clusters] for clusters in sorted(levels)]


def seconds(n: int) -> float:
    """The time of `shared_levels` on one reference core, fitted to measurements."""
    return 1e-7 * n * n * (1 + n / 1000)


def _chain(matrix: Array) -> _Chain:
    apart = _unlikeness(matrix)
    n = len(matrix)
    items, links = np.zeros(n, np.int64), np.zeros(n - 1)
    nearest = np.full(n, np.inf)
    is_waiting = np.ones(n, bool)
    for turn in range(1, n):
        last = items[turn - 1]
        is_waiting[last] = False
        nearest = np.where(is_waiting, np.minimum(nearest, apart[last]), np.inf)
        items[turn] = nearest.argmin()
        links[turn - 1] = nearest[items[turn]]
    return _Chain(items, links)


def _unlikeness(matrix: Array) -> Array:
    """The squared distance between two items' rows and columns, leaving out their entries with each other."""
    entries = np.rint(matrix * (_STEPS / max(1.0, float(np.abs(matrix).max()))))
    products = entries @ entries.T + entries.T @ entries
    lengths = products.diagonal()
    squares = entries * entries
    return lengths[:, None] + lengths - 2 * (products + squares + squares.T)
