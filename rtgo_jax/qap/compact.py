"""A QAP's own copies of the user's matrices. Large ones of integers get their narrowest type."""

from __future__ import annotations

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import narrowest_type

SMALL = 256
"""The rows up to which a matrix is not worth narrowing, or searching for zeros."""


def compact_copy(values: Array) -> Array:
    """In float64 or signed integers."""
    if values.dtype.kind == "f":
        return values.astype(np.float64, order="C")
    return values.astype(narrowest_type(values) if len(values) > SMALL else np.int64, order="C")


def widened(matrix: Array) -> Array:
    """In int64 or float64, and read-only."""
    wide = matrix if matrix.dtype.kind == "f" else matrix.astype(np.int64, copy=False)
    wide.flags.writeable = False
    return wide
