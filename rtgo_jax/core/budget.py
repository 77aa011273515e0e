"""The time of one call. Every deadline of a search is set and read on its budget's clock."""

from __future__ import annotations

import contextlib
import contextvars
import math
import time
from collections.abc import Iterator
from types import ModuleType

from rtgo_jax.core.context import set_to
from rtgo_jax.errors import positive_number
from rtgo_jax.importing import import_module

GRACE = 0.1
"""Seconds that work may go on past its deadline or a signal, before it is cut."""

_FREE_SET_UP = 0.25  # seconds of set-up that leave the limit whole, so that a tiny limit still buys a search

_current: contextvars.ContextVar[Budget | None] = contextvars.ContextVar("budget", default=None)


def now() -> float:
    """Seconds on the wall clock."""
    return time.perf_counter()


class Budget:
    """A time limit, with a clock that starts now and stands still in `compiling`."""

    def __init__(self, time_limit: float | None) -> None:
        self.is_timed = time_limit is not None
        self.limit = math.inf if time_limit is None else positive_number("time_limit", time_limit)
        self.compile_seconds = 0.0
        self._zero = now()
        self._paused_at: float | None = None

    @property
    def spent(self) -> float:
        """The clock. The call's deadline is where it reaches `limit`."""
        return (self._paused_at or now()) - self._zero - self.compile_seconds

    @property
    def left(self) -> float:
        return self.limit - self.spent

    @property
    def is_overdrawn(self) -> bool:
        """Whether the grace is over too."""
        return self.left < -GRACE

    def begin_search(self) -> None:
        """Take a short set-up off the clock."""
        self._zero += min(self.spent, _FREE_SET_UP)

    def deadline_for(self, share: float) -> float:
        """When a share of the time that is left will be spent."""
        return self.limit if share >= 1 or self.left <= 0 else self.spent + share * self.left


@contextlib.contextmanager
def budget_of(time_limit: float | Budget | None) -> Iterator[Budget]:
    """The context of a call. One that first reads or makes its problem hands its budget on as the limit."""
    budget = time_limit if isinstance(time_limit, Budget) else Budget(time_limit)
    with set_to(_current, budget):
        yield budget


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Stop the clock of the present call, for work that is done once and not for each search."""
    budget = _current.get()
    if budget is None or budget._paused_at is not None:
        yield
        return
    budget._paused_at = began = now()
    try:
        yield
    finally:
        budget.compile_seconds += now() - began
        budget._paused_at = None


def late_import(name: str) -> ModuleType:
    """A module that is slow to import, and so waits until it is needed. That counts as compilation."""
    with compiling():
        return import_module(name)
