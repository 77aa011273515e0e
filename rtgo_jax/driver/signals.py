"""Borrow SIGINT and SIGTERM for a search, and give them back as they were.

A handler that C code has installed, as ``jax.distributed`` does, is hidden from Python's `signal` module.
So the C library's own record of each handler is kept and restored too.
"""

from __future__ import annotations

import contextlib
import ctypes
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from types import FrameType

_LIBC = ctypes.CDLL(None) if os.name == "posix" else None
_Action = ctypes.c_size_t * 64  # room for any struct sigaction, which begins with the handler's address

_owed_by: int | None = None  # the process that has put off its end
_has_tried_to_exit = False


def _action(number: int, new: ctypes.Array[ctypes.c_size_t] | None = None) -> ctypes.Array[ctypes.c_size_t]:
    """The C library's record for a signal, which is then replaced if there is a `new` one."""
    old = _Action()
    if _LIBC is not None:
        _LIBC.sigaction(number, new, old)
    return old


class Borrowed:
    """One signal, which calls `notify` and then the handler that it had."""

    def __init__(self, number: signal.Signals, notify: Callable[[signal.Signals], bool]) -> None:
        """`notify` tells whether Python's default handler, which raises, is due as well."""
        self.number, self._notify = number, notify
        self._in_c = _action(number)
        self._in_python = signal.getsignal(number)
        self._is_hidden = False
        self.came = False

    @property
    def would_kill(self) -> bool:
        """Whether the user has no handler for it."""
        return self._in_python is signal.SIG_DFL and not self._in_c[0]

    def take(self) -> None:
        signal.signal(self.number, self._handle)
        self._is_hidden = self._in_c[0] not in (0, _action(self.number)[0])

    def give_back(self) -> None:
        if signal.getsignal(self.number) == self._handle:  # else a callback has installed another
            signal.signal(self.number, self._in_python)
            _action(self.number, self._in_c)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self.came = True
        raises = self._notify(self.number)
        if self._is_hidden:
            signal.signal(number, lambda *_: None)  # for a C handler that passes the signal on to Python's
            _action(number, self._in_c)
            signal.raise_signal(number)
            signal.signal(number, self._handle)
        elif callable(self._in_python) and (raises or self._in_python is not signal.default_int_handler):
            self._in_python(number, frame)


def borrow(notify: Callable[[signal.Signals], bool], saves: bool) -> list[Borrowed]:
    """Take both signals where that is possible and of use. `saves` tells whether there is a checkpoint."""
    if threading.current_thread() is not threading.main_thread():
        return []
    taken = []
    for number in (signal.SIGINT, signal.SIGTERM):
        borrowed = Borrowed(number, notify)
        is_futile = number == signal.SIGTERM and borrowed.would_kill and _is_worker() and not saves
        if signal.getsignal(number) not in (signal.SIG_IGN, None) and not is_futile:
            borrowed.take()
            taken.append(borrowed)
    return taken


def give_back(taken: list[Borrowed]) -> None:
    """After a SIGTERM that nobody else handles, a worker ends now, and another process at its next solve."""
    global _owed_by
    for borrowed in taken:
        borrowed.give_back()
    if any(each.number == signal.SIGTERM and each.came and each.would_kill for each in taken):
        _owed_by = os.getpid()
        if _is_worker():
            _die()


def end_if_terminated() -> None:
    """End a process that was sent SIGTERM in an earlier search.

    `SystemExit` lets the script close its files. The signal itself follows if that cannot end the process.
    """
    global _owed_by, _has_tried_to_exit
    if _owed_by != os.getpid():
        return
    if not Borrowed(signal.SIGTERM, bool).would_kill:  # the user has taken charge since
        _owed_by = None
    elif not _has_tried_to_exit and _is_alone():
        _has_tried_to_exit = True
        raise SystemExit(128 + signal.SIGTERM)
    else:
        _die()


def _is_worker() -> bool:
    return multiprocessing.parent_process() is not None


def _is_alone() -> bool:
    """Whether this is the main thread, and Python's exit would wait for no other."""
    waited_for = [thread for thread in threading.enumerate() if not thread.daemon]
    return waited_for == [threading.main_thread()] == [threading.current_thread()]


def _die() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(Exception):
            stream.flush()
    signal.raise_signal(signal.SIGTERM)
    os._exit(128 + signal.SIGTERM)  # the first process of a container is not ended by its own signal
