"""A QAP's own copies of the user's matrices.

Fresh memory can cost a virtual machine more time than all the arithmetic on it. So large matrices of integers
get their narrowest type, and two large matrices are copied side by side.
"""

from __future__ import annotations

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.process import in_background

SMALL = 256
"""The rows up to which a matrix is not worth narrowing, searching for zeros, or a thread."""

_SIDE_BY_SIDE = 1024  # rows


def compact_copies(flow: Array, distance: Array, spare: int = 0) -> tuple[Array, Array]:
    """In float64 or signed integers. The distances get `spare` more rows and columns of zeros."""
    if len(flow) < _SIDE_BY_SIDE:
        return _copy(flow, 0), _copy(distance, spare)
    other = in_background(lambda: _copy(distance, spare))
    return _copy(flow, 0), other.result()


def narrowest_type(values: Array) -> np.dtype[np.signedinteger]:
    """The signed integers that hold these values and their negatives."""
    return np.min_scalar_type(-max(int(values.max()), -int(values.min())) - 1)


def _copy(values: Array, spare: int) -> Array:
    n = len(values)
    kind = np.float64 if values.dtype.kind == "f" else narrowest_type(values) if n > SMALL else np.int64
    copy = np.zeros((n + spare, n + spare), kind)
    copy[:n, :n] = values
    return copy


def widened(matrix: Array) -> Array:
    """In int64 or float64, and read-only."""
    wide = matrix if matrix.dtype.kind == "f" else matrix.astype(np.int64, copy=False)
    wide.flags.writeable = False
    return wide
