"""Loops of JAX code that end at a deadline, although JAX cannot cancel a computation.

After each step such a loop asks the host for the time that is left. On a CPU a handler of the kernels'
library answers, which is quick and lets the program be cached. Elsewhere a callback does.
"""

from __future__ import annotations

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from rtgo_jax.backends import native
from rtgo_jax.core.budget import now

CALLBACK = "callback"
"""The clock that serves any device. The others are named by the instruction set of their library."""

_NEVER = 2**31 - 1  # milliseconds
_deadlines: dict[int, float] = {}  # by stop slot, for the callback


def set_deadline(clock: str, slot: int, seconds: float) -> None:
    """Give the loops with this stop slot so many seconds from now."""
    if clock == CALLBACK:
        _deadlines[slot] = now() + seconds
    else:
        native.library(clock).rtgo_set_deadline(slot, _milliseconds(seconds))


def _milliseconds(seconds: float) -> int:
    return int(min(max(0, 1000 * seconds), _NEVER))


def _left_on_host(slot: ArrayLike, after: ArrayLike) -> ArrayLike:
    deadline = _deadlines.get(int(np.ravel(slot)[0]), math.inf)
    return np.full(np.shape(after), _milliseconds(deadline - now()), np.int32)


@functools.cache
def _target(clock: str) -> str:
    name, handler = f"rtgo_time_left_{clock}", native.library(clock).rtgo_time_left
    jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(handler), platform="cpu")
    return name


def load(clock: str) -> str | None:
    """Register a clock's handler, and give its name. The callback has none."""
    return None if clock == CALLBACK else _target(clock)


def has_expired(clock: str, slot: Array, after: ArrayLike) -> Array:
    """XLA reads the clock once the number `after` is known, and so anew at each step of a loop."""
    milliseconds, after = jax.ShapeDtypeStruct((), jnp.int32), jnp.asarray(after)
    if clock == CALLBACK:
        left = jax.pure_callback(_left_on_host, milliseconds, slot, after, vmap_method="broadcast_all")
    else:
        left = jax.ffi.ffi_call(_target(clock), milliseconds, vmap_method="broadcast_all")(slot, after)
    return jnp.asarray(left) <= 0
