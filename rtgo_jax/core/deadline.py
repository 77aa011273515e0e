"""Host work that its caller waits for only until a deadline.

NumPy cannot be interrupted, and one sort or one fresh array can take a second. So the work gets a thread,
which ends at its next `check` once the caller has left.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait

_local = threading.local()


def check() -> None:
    """End work that nobody waits for any more. Outside of `done_by` this does nothing."""
    if hasattr(_local, "abandoned") and _local.abandoned.is_set():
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
    worker = ThreadPoolExecutor(1, "rtgo-set-up")
    try:
        done, _ = wait([worker.submit(run)], min(seconds, threading.TIMEOUT_MAX))
    finally:
        abandoned.set()
        worker.shutdown(wait=False)
    for future in done:
        future.result()
    return bool(done)
