"""What a function for one agent may ask of whatever runs it: a generated kernel, or JAX under ``vmap``."""

from __future__ import annotations

import contextlib
import contextvars
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from rtgo_jax.core.context import set_to

State = TypeVar("State")


class Runner(NamedTuple):
    """The answers."""

    should_stop: Callable[[ArrayLike], Array]
    is_kernel: bool = False


_WITHOUT_CLOCK = Runner(lambda _: jnp.zeros((), bool))
_runner = contextvars.ContextVar("runner", default=_WITHOUT_CLOCK)


def run_by(runner: Runner) -> contextlib.AbstractContextManager[None]:
    """The context in which to trace such a function. It must not be jitted, as JAX would keep the answers."""
    return set_to(_runner, runner)


def should_stop(after: ArrayLike = 0) -> Array:
    """Whether a long loop should end now, and hand in what it has.

    JAX reads the clock once the number `after` is known. So pass one that each step changes.
    """
    return _runner.get().should_stop(after)


def in_kernel() -> bool:
    """Whether loops and branches are cheap. JAX does better with many cases side by side."""
    return _runner.get().is_kernel


def until_stopped(first: int, end: ArrayLike, step: Callable[[Array, State], State], state: State) -> State:
    """``lax.fori_loop``, which ends early if it `should_stop`."""

    def goes_on(loop: tuple[Array, State]) -> Array:
        return (loop[0] < end) & ~should_stop(loop[0])

    return lax.while_loop(goes_on, lambda loop: (loop[0] + 1, step(*loop)), (jnp.int32(first), state))[1]


def in_stretches(end: Array, length: int, step: Callable[[Array, State], State], state: State) -> State:
    """`until_stopped` from 0, for steps that take less time than asking. It asks once in `length` steps."""

    def stretch(number: Array, state: State) -> State:
        return lax.fori_loop(number * length, jnp.minimum((number + 1) * length, end), step, state)

    return until_stopped(0, (end + length - 1) // length, stretch, state)
