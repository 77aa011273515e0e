"""What a node's surroundings look like, in a few numbers that survive noise, as in FUGAL."""

from __future__ import annotations

import math

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.qap.relaxed.gains import Gains, Weights, dense, part

UNIT = 32
"""A feature is a whole number, of which so many make one standard deviation."""

_FINE = 2**12


def node_features(gains: Gains, matrix: Weights) -> Array:
    """``[n, 5]``: strengths out and in, clustering, and the neighbours' mean degree and clustering.

    Each is measured against its own graph's mean and spread, so a graph with fewer edges compares well.
    """
    links = matrix != 0
    if not gains.symmetric:
        links = links + links.T
    links = links.astype(np.float32)
    degree = np.asarray(links.sum(axis=1), np.float64)
    triangles = np.zeros(gains.n)
    if degree.min() < gains.n - 1:  # else all nodes have the same
        for rows in gains.blocks():
            own = part(links, rows)
            triangles[rows] = dense((own @ links) * own).sum(axis=1, dtype=np.float64)
    clustering = np.rint(_FINE * triangles / np.maximum(degree * (degree - 1), 1))

    def among_neighbours(values: Array) -> Array:
        return np.asarray(links @ values.astype(np.float32)) / np.maximum(degree, 1)

    strengths = [_signed_root(matrix.sum(axis=axis)) for axis in (1, 0)]
    others = clustering, np.sqrt(among_neighbours(degree)), among_neighbours(clustering)
    columns = [_standard(each, degree > 0) / math.sqrt(2) for each in strengths]
    columns += [_standard(each, degree > 0) for each in others]
    return np.rint(UNIT * np.stack(columns, axis=1))


def _signed_root(values: Array) -> Array:
    return np.asarray(np.sign(values) * np.sqrt(np.abs(values)))


def _standard(values: Array, counted: Array) -> Array:
    sample = values[counted]
    if not sample.size or sample.min() == sample.max():
        return np.zeros(len(values))
    mean = math.fsum(sample.tolist()) / len(sample)
    spread = math.sqrt(math.fsum(np.square(sample - mean).tolist()) / len(sample))
    return np.asarray(np.clip((values - mean) / spread, -16, 16))
