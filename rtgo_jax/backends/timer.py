"""Loops of JAX code that end at a deadline, although JAX cannot cancel a computation.

After each step such a loop asks the host for the time that is left. On a CPU a handler of the kernels'
library answers, which is quick and lets the program be cached. Elsewhere a callback does.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from rtgo_jax.backends import native
from rtgo_jax.core.budget import now
from rtgo_jax.core.tensors import static

State = TypeVar("State")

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


def _left_on_host(slot: Any, after: Any) -> Any:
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


def _time_left(clock: str, slot: Array, after: Array) -> Array:
    """Milliseconds. XLA reads the clock once the number `after` is known, and so anew at each step."""
    shape = jax.ShapeDtypeStruct((), jnp.int32)
    left: Any
    if clock == CALLBACK:
        left = jax.pure_callback(_left_on_host, shape, slot, after, vmap_method="broadcast_all")
    else:
        left = jax.ffi.ffi_call(_target(clock), shape, vmap_method="broadcast_all")(slot, after)
    return jnp.asarray(left)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Timer:
    """What a loop knows of its deadline. It is handed from one loop to the next."""

    slot: Any
    left: Any  # milliseconds, at the last look
    expired: Any  # another step would end too late
    clock: str | None = static()  # None never expires

    @classmethod
    def started(cls, clock: str, slot: Array, after: Array) -> Timer:
        left = _time_left(clock, slot, after)
        return cls(slot, left, left <= 0, clock)

    def read(self, after: ArrayLike) -> Timer:
        """The timer as it stands once the number `after` is known."""
        return self if self.clock is None else self.started(self.clock, self.slot, jnp.asarray(after))

    def repeat(
        self, goes_on: Callable[[State], Array], step: Callable[[State], State], state: State
    ) -> tuple[State, Timer]:
        """``lax.while_loop``, until the timer expires. A step is taken to last as long as the one before."""
        clock = self.clock
        if clock is None:
            return lax.while_loop(goes_on, step, state), self

        def timed_step(loop: tuple[State, Timer]) -> tuple[State, Timer]:
            state, before = step(loop[0]), loop[1].left
            left = _time_left(clock, self.slot, jax.tree.leaves(state)[0].ravel()[0])
            return state, Timer(self.slot, left, left <= jnp.maximum(0, before - left), clock)

        return lax.while_loop(lambda loop: goes_on(loop[0]) & ~loop[1].expired, timed_step, (state, self))


NO_TIMER = Timer(np.int32(0), np.int32(0), np.False_, None)
