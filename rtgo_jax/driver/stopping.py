"""End a search on a signal or at a deadline, and keep its answer.

Python handles signals only in the main thread and only between its own instructions, and JAX cannot
cancel a computation. So computations run in a second thread while the caller's thread watches.
"""

from __future__ import annotations

import itertools
import logging
import math
import signal
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from typing import Any, Self, TypeVar

import jax

from rtgo_jax.backends.backend import Backend
from rtgo_jax.core import process
from rtgo_jax.core.budget import GRACE, Budget, now
from rtgo_jax.core.jax_settings import own_settings
from rtgo_jax.driver import signals

Outcome = TypeVar("Outcome")

_ABANDON_AFTER = 0.5  # seconds
_INSISTS_AFTER = 2.0
_SIGNALS = {signal.SIGINT: "interrupted", signal.SIGTERM: "terminated"}
_slots = itertools.cycle(range(1, 2**16))
_abandoned: set[Future[Any]] = set()


def work_abandoned() -> bool:
    """Whether a JAX computation is still running that nobody waits for. It can delay the process's exit."""
    return bool(_abandoned)


class Stopper:
    """A context in which SIGINT and SIGTERM set `reason` and do not end the process.

    Attributes
    ----------
    slot
        The stop flag that the next task's kernels poll.
    """

    def __init__(self, budget: Budget, backends: Iterable[Backend], saves: bool) -> None:
        self.reason: str | None = None
        self.slot = next(_slots)
        self._budget, self._backends, self._saves = budget, set(backends), saves
        self._signalled = math.inf  # on the wall clock, which goes on while a program compiles

    def __enter__(self) -> Self:
        self._borrowed = signals.borrow(self._on_signal, self._saves)
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._set_flag(True)  # in case an exception leaves a kernel running
            if self.reason in _SIGNALS.values() and not process.is_leaving():
                # No exception tells the caller, who may be in a loop.
                logging.getLogger("rtgo_jax").warning(
                    "The search was %s: its answer is the best so far.", self.reason
                )
        finally:
            signals.give_back(self._borrowed)

    def _on_signal(self, number: signal.Signals) -> bool:
        """Tells whether the user insists, with another Ctrl-C."""
        insists = number == signal.SIGINT and now() - self._signalled > _INSISTS_AFTER
        self.reason = self.reason or _SIGNALS[number]
        self._signalled = min(self._signalled, now())
        return insists

    def add(self, backend: Backend) -> None:
        """From now on, stop this one's kernels too."""
        self._backends.add(backend)

    def _set_flag(self, value: bool) -> None:
        for backend in self._backends:
            backend.set_stop(self.slot, value)

    def run(
        self,
        task: Callable[[], Outcome],
        deadline: float,
        *,
        may_abandon: bool,
        keeps_limit: bool = False,
        give_up_at: float = math.inf,
    ) -> Outcome | None:
        """The result of `task`, whose kernels are cut after `deadline` or a signal.

        If it `may_abandon` a task that does not end, it does so after a signal, and gives None. With
        `keeps_limit`, it does so past the budget's limit too. It always does so at `give_up_at`.
        """
        budget, x64 = self._budget, jax.enable_x64.value
        limit = max(budget.limit, budget.spent) if keeps_limit else math.inf  # a late start gets its chance

        def work() -> Outcome:
            with jax.enable_x64(x64), own_settings():
                return jax.block_until_ready(task())

        self._set_flag(False)
        outcome = process.in_background(work)
        while True:
            if process.is_leaving():
                self.reason, deadline = "terminated", -math.inf
            since_signal = now() - self._signalled
            if max(budget.spent - deadline, since_signal) >= GRACE:
                self._set_flag(True)
            is_overdue = may_abandon and max(budget.spent - limit, since_signal) >= _ABANDON_AFTER
            if (is_overdue or budget.spent >= give_up_at) and not outcome.done():
                _abandoned.add(outcome)
                outcome.add_done_callback(_abandoned.discard)
                self.slot = next(_slots)  # the old one stays set
                return None
            if wait([outcome], timeout=0.02).done:
                return outcome.result()
