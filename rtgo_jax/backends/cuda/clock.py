"""Deadlines on the device's own clock, since nothing can stop a launch from outside."""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp
from jax import Array

from rtgo_jax.backends.backend import CUT, DONE
from rtgo_jax.backends.cuda.launch import Kernel, launch

TICK = 2**16 * 1e-9
"""Seconds. See kernels/common/clock.cuh."""

_MOST_TICKS = 2**30  # a deadline is compared modulo 2**32
_DEFINES = {"RTGO_DONE": DONE, "RTGO_CUT": CUT}


def ticks(seconds: float) -> int:
    """A time from now, as `deadline_after` takes it. 0 is never, which also stands for more than 19 hours."""
    return max(1, math.ceil(seconds / TICK)) if seconds < _MOST_TICKS * TICK else 0


def deadline_after(control: Array) -> Array:
    """The control vector, with the `ticks` in its first word turned into a deadline on this device."""
    kernel = Kernel("common/clock.cu", "set_deadline", _DEFINES, grid=1, block=len(control))
    return launch(kernel, jax.ShapeDtypeStruct(control.shape, jnp.int32), control)


def status_after(control: Array, result: Array) -> Array:
    """CUT if the deadline has passed once `result` is there, since its kernel may then have seen that too."""
    kernel = Kernel("common/clock.cu", "read_status", _DEFINES, grid=1, block=1)
    return launch(kernel, jax.ShapeDtypeStruct((), jnp.int32), control, result)


def ticks_left(control: Array, result: Array) -> Array:
    """Until the deadline, once `result` is there. It may be one too many."""
    kernel = Kernel("common/clock.cu", "read_ticks_left", _DEFINES, grid=1, block=1)
    return launch(kernel, jax.ShapeDtypeStruct((), jnp.int32), control, result)
