"""The search's form of plain flowshops ``[..., n, m]``, in NumPy for a batch and in JAX for a traced one."""

from __future__ import annotations

from typing import Any

import numpy as np

NARROW_BITS, WIDE_BITS = 30, 61
"""Of the longest schedule, once floats are rounded."""


def longest_makespans(times: Any) -> Any:
    """No schedule is longer. In floats, so that it cannot wrap."""
    by_job, by_machine = (times.max(axis=axis).astype(np.float64) for axis in (-1, -2))
    return by_job.sum(axis=-1) + by_machine[..., 1:].sum(axis=-1)


def traits(integers: Any) -> Any:
    """Those of `FlowShopTensors`."""
    xp, bound = integers.__array_namespace__(), longest_makespans(integers)
    bits = xp.where(bound < 2**16 - 1, 16, xp.where(bound < 2**31 - 1, 32, 64)).astype(np.int32)
    return xp.stack([*(xp.full_like(bits, size) for size in integers.shape[-2:]), bits], axis=-1)
