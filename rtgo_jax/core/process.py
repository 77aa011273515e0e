"""Two events that JAX does not survive: a fork, and the exit while a daemon thread is inside it."""

from __future__ import annotations

import atexit
import contextlib
import os
import threading
import time
from collections.abc import Iterator

from jax._src import xla_bridge  # JAX's exit handlers are now registered, and so run after ours

_exiting = threading.Event()
_forked_from_jax = threading.Event()
_daemons_inside: set[threading.Thread] = set()


def is_leaving() -> bool:
    """Whether Python is waiting for this thread's work to end, so that it can exit."""
    return _exiting.is_set() and threading.current_thread().daemon


@contextlib.contextmanager
def using_jax() -> Iterator[None]:
    """Python ends a daemon thread wherever it is, which inside JAX aborts the process. So the exit waits."""
    if _forked_from_jax.is_set():
        raise RuntimeError(
            "this process was forked after JAX had started, and JAX would hang in it. Start your workers "
            "with multiprocessing.get_context('spawn'), or fork before the first solve"
        )
    thread = threading.current_thread()
    if not thread.daemon or thread in _daemons_inside:
        yield
        return
    _enter(thread)
    try:
        yield
    finally:
        _leave(thread)


@contextlib.contextmanager
def outside_jax() -> Iterator[None]:
    """The exit does not wait for the user's own code, which may never return."""
    thread = threading.current_thread()
    was_inside = thread in _daemons_inside
    _daemons_inside.discard(thread)
    try:
        yield
    finally:
        if was_inside:
            _enter(thread)


def _enter(thread: threading.Thread) -> None:
    _daemons_inside.add(thread)
    if _exiting.is_set():
        _leave(thread)


def _leave(thread: threading.Thread) -> None:
    _daemons_inside.discard(thread)
    if _exiting.is_set():
        threading.Event().wait()  # for good: what follows would be cut off at any point


@atexit.register
def _wait_for_daemons() -> None:
    _exiting.set()
    while _daemons_inside:
        time.sleep(0.01)


def _after_fork() -> None:
    _daemons_inside.clear()
    if xla_bridge._backends:  # read without its lock, which another thread may have held
        _forked_from_jax.set()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
