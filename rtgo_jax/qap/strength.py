"""The quickest sensible answer, for a call whose time has run out."""

from __future__ import annotations

import numpy as np

from rtgo_jax.core.inputs import Array


def by_strength(flow: Array, distance: Array, fixed: dict[int, int], maximize: bool) -> Array:
    """Pair the free facilities and locations in the order of their rows' and columns' sums."""
    n = len(distance)
    flows, distances = (m.sum(axis=0, dtype=float) + m.sum(axis=1, dtype=float) for m in (flow, distance))
    facilities = np.argsort(np.pad(flows, (0, n - len(flow))), kind="stable")
    locations = np.argsort(distances if maximize else -distances, kind="stable")
    permutation = np.empty(n, np.int64)
    permutation[list(fixed)] = list(fixed.values())
    vacant = locations[~np.isin(locations, list(fixed.values()))]
    permutation[facilities[~np.isin(facilities, list(fixed))]] = vacant
    return permutation
