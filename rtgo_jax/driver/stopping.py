"""End a search on a signal or at a deadline, and keep its answer.

Python handles signals only in the main thread and only between its own instructions, and JAX cannot
cancel a computation. So computations run in a second thread while the caller's thread watches.
"""

from __future__ import annotations

import itertools
import logging
import math
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any, Self

import jax

from rtgo_jax.backends.backend import Backend
from rtgo_jax.core import process
from rtgo_jax.core.guest import own_settings
from rtgo_jax.driver import signals

GRACE = 0.1
"""Seconds that a session may run past the time limit or a signal, before it is cut."""

_ABANDON_AFTER = 0.5
_SIGNALS = {signal.SIGINT: "interrupted", signal.SIGTERM: "terminated"}
_slots = itertools.count()
_abandoned: list[threading.Thread] = []


def work_abandoned() -> bool:
    """Whether a JAX computation is still running that nobody waits for. It can delay the process's exit."""
    return any(thread.is_alive() for thread in _abandoned)


class Stopper:
    """A context in which SIGINT and SIGTERM set `reason` and do not end the process."""

    def __init__(self, backends: Iterable[Backend], saves: bool) -> None:
        self.reason: str | None = None
        self._backends = list(backends)
        self._signalled = float("inf")
        self._saves = saves

    def _hire_worker(self) -> None:
        """Each has its own queues and stop slot, so that abandoned work stays apart from the next."""
        self.slot = 1 + next(_slots) % (2**16 - 1)
        self._tasks: queue.SimpleQueue[Callable[[], Any] | None] = queue.SimpleQueue()
        # A SimpleQueue can wait for ever if its timeout passes while a signal is handled.
        self._outcomes: queue.Queue[Any] = queue.Queue()
        # A daemon only if the caller is one, and then the exit waits for the caller.
        self._worker = threading.Thread(
            target=self._work, args=(jax.enable_x64.value, self._tasks, self._outcomes)
        )
        self._worker.start()

    def __enter__(self) -> Self:
        self._hire_worker()
        self._borrowed = signals.borrow(self._on_signal, self._saves)
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        self._set_flag(True)  # in case an exception leaves a kernel running
        self._tasks.put(None)
        try:
            if kind is None:
                self._worker.join()
            if self.reason in _SIGNALS.values() and not process.is_leaving():
                # No exception tells the caller, who may be in a loop.
                logging.getLogger("rtgo_jax").warning(
                    "The search was %s: its answer is the best so far.", self.reason
                )
        finally:
            signals.give_back(self._borrowed)

    def _on_signal(self, number: signal.Signals) -> bool:
        """Tells whether the user insists, with another Ctrl-C."""
        now = time.perf_counter()
        insists = number == signal.SIGINT and now - self._signalled > 2
        self.reason = self.reason or _SIGNALS[number]
        self._signalled = min(self._signalled, now)
        return insists

    def _set_flag(self, value: bool) -> None:
        for backend in self._backends:
            backend.set_stop(self.slot, value)

    @staticmethod
    def _work(x64: bool, tasks: queue.SimpleQueue[Any], outcomes: queue.Queue[Any]) -> None:
        with jax.enable_x64(x64), own_settings():
            while task := tasks.get():
                try:
                    outcomes.put(jax.block_until_ready(task()))
                except Exception as error:
                    outcomes.put(error)

    def run(
        self, task: Callable[[], Any], deadline: float, may_abandon: bool, limit: float = math.inf
    ) -> Any:
        """The result of `task`, whose kernels are cut after `deadline` or a signal.

        A task that cannot be cut is abandoned after a signal or past `limit`, if it may be. That gives None.
        """
        self._set_flag(False)
        limit = max(limit, time.perf_counter())  # a start that is late already still gets its chance
        self._tasks.put(task)
        while True:
            now = time.perf_counter()
            if process.is_leaving():
                self.reason, deadline = "terminated", 0
            if now >= min(deadline, self._signalled) + GRACE:
                self._set_flag(True)
            if may_abandon and now >= min(limit, self._signalled) + _ABANDON_AFTER:
                _abandoned.append(self._worker)
                self._tasks.put(None)
                self._hire_worker()
                return None
            try:
                outcome = self._outcomes.get(timeout=0.02)
            except queue.Empty:
                continue
            if isinstance(outcome, Exception):
                raise outcome
            return outcome
