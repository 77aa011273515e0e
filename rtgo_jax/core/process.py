"""Two events that JAX does not survive: a fork, and the exit while a daemon thread is inside it.

Once the exit handlers have run, Python ends any other thread that asks for the GIL by unwinding its stack.
In jaxlib's C++ code that aborts the process, and even freeing one of JAX's objects can get there. So our
exit handler waits until no thread of ours is inside JAX.
"""

from __future__ import annotations

import atexit
import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import TypeVar

from jax._src import xla_bridge  # JAX's exit handlers are now registered, and so run after ours

Outcome = TypeVar("Outcome")


class _Background(threading.Thread):
    """A thread that the exit waits for, until it has ended and has freed all that it held."""


_exiting = threading.Event()
_forked_from_jax = threading.Event()
_daemons_inside: set[threading.Thread] = set()
_background: set[_Background] = set()


def in_background(work: Callable[[], Outcome]) -> Future[Outcome]:
    """Start `work` in a new thread, and give the future of its result or its error.

    Start every thread that may touch JAX with this. An executor takes no work once the main thread has ended.

    - The exit waits for the thread, even if nobody waits for the future. So `work` must end by itself: start
      one thread for each task, and no worker that waits for tasks. Long work can ask `is_leaving`.
    - JAX's settings belong to a thread, so `work` enters those that it needs.
    """
    future: Future[Outcome] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    _forget_ended()
    thread = _Background(target=run, name="rtgo")  # a daemon if the caller is one
    thread.start()
    _background.add(thread)
    return future


def is_leaving() -> bool:
    """Whether Python is waiting for this thread's work to end, so that it can exit."""
    return _exiting.is_set() and threading.current_thread().daemon


@contextlib.contextmanager
def using_jax() -> Iterator[None]:
    """The exit waits for a daemon thread in this context, and the thread then goes no further."""
    if _forked_from_jax.is_set():
        raise RuntimeError(
            "this process was forked after JAX had started, and JAX would hang in it. Start your workers "
            "with multiprocessing.get_context('spawn'), or fork before the first solve"
        )
    thread = threading.current_thread()
    if not thread.daemon or thread in _daemons_inside or isinstance(thread, _Background):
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


def _forget_ended() -> None:
    _background.difference_update([thread for thread in _background.copy() if not thread.is_alive()])


@atexit.register
def _wait_for_daemons() -> None:
    _exiting.set()
    _forget_ended()
    while _daemons_inside or _background:
        time.sleep(0.01)
        _forget_ended()


def _after_fork() -> None:
    _daemons_inside.clear()
    _background.clear()
    if xla_bridge._backends:  # read without its lock, which another thread may have held
        _forked_from_jax.set()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
