"""Host work that its caller waits for only until a deadline.

NumPy cannot be interrupted, and one sort or one fresh array can take a second. So the work gets a thread,
which ends at its next `check` once the caller has left.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, wait
from typing import TypeVar

Outcome = TypeVar("Outcome")


class _Local(threading.local):
    abandoned: threading.Event | None = None


_local = _Local()


def check() -> None:
    """End work that nobody waits for any more. Outside of `done_by` this does nothing."""
    if _local.abandoned is not None and _local.abandoned.is_set():
        raise CancelledError


def done_by(deadline: float, work: Callable[[], object]) -> bool:
    """Whether `work` ended before `deadline`, by ``time.perf_counter``. If so, its errors are raised."""
    abandoned = threading.Event()

    def run() -> None:
        _local.abandoned = abandoned
        work()

    seconds = deadline - time.perf_counter()
    if seconds <= 0:
        return False
    try:
        done, _ = wait([in_thread(run)], min(seconds, threading.TIMEOUT_MAX))
    finally:
        abandoned.set()
    for future in done:
        future.result()
    return bool(done)


def in_thread(work: Callable[[], Outcome]) -> Future[Outcome]:
    """Start `work`. An executor would refuse it once the main thread has ended."""
    future: Future[Outcome] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="rtgo-set-up").start()
    return future
