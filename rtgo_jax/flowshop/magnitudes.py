"""Sizes of a shop's numbers that one extreme entry does not change."""

from __future__ import annotations

import numpy as np

from rtgo_jax.core.inputs import Array

OUTLIER_RATIO = 2**8
"""An entry that is over so many times the `usual` one is an outlier."""


def usual(values: Array) -> float:
    """The upper quartile of the positive values, which is one of them, or 0 if there are none."""
    positive = values[values > 0]
    return np.quantile(positive, 0.75, method="lower").item() if positive.size else 0


def usual_of_each(times: Array) -> Array:
    """The `usual` one of each matrix ``[..., n, m]``, where none is negative."""
    rising = np.sort(times.reshape(*times.shape[:-2], -1).astype(np.result_type(times, np.int32)), axis=-1)
    positive = np.count_nonzero(rising, axis=-1, keepdims=True)
    return np.take_along_axis(rising, 3 * (positive - 1) // 4 - positive, axis=-1)[..., 0]


def detail(times: Array) -> float:
    """The size of the smallest things in times ``[n, m]`` that rounding must not blur. 0 if all are 0.

    Those are the short times, and the differences on a machine whose times are nearly equal.
    """
    if not times.any():
        return 0.0
    spreads = np.ptp(times, axis=0).astype(float)
    closest = float(spreads.min(where=spreads > 0, initial=np.inf))
    return min(float(np.quantile(times[times > 0], 0.1)), 2**6 * closest)
