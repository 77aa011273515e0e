"""Keep compiled programs from using up the process's memory mappings.

XLA maps each piece of a program by itself, so one search can take a thousand. Linux allows some 65,000, and
past that the process crashes. So programs are dropped in time, and compiled again if they are needed.
"""

from __future__ import annotations

import functools
import gc
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import jax

Function = TypeVar("Function")

_OUR_SHARE = 1 / 8  # of the mappings that are free
_DANGER = 3 / 4  # of all

_caches: list[Callable[[], object]] = []
_fewest: int | None = None  # mappings, when we held no program


def droppable(function: Function) -> Function:
    """Register a function that keeps programs: one under ``jax.jit``, or under ``functools.lru_cache``."""
    _caches.append(getattr(function, "cache_clear" if hasattr(function, "cache_clear") else "clear_cache"))
    return function


def make_room() -> None:
    """Call this before compiling. The user's own programs are dropped only if dropping ours is not enough."""
    global _fewest
    if not (limit := _limit()):
        return
    count = _count()
    _fewest = min(count, _fewest or count)
    if count - _fewest < _OUR_SHARE * (limit - _fewest):
        return
    for clear in _caches:
        clear()
    gc.collect()
    if _count() > _DANGER * limit:
        jax.clear_caches()
        gc.collect()
    _fewest = _count()


def _count() -> int:
    return Path("/proc/self/maps").read_bytes().count(b"\n")


@functools.cache
def _limit() -> int | None:
    """No more than Linux's default, since the programs take memory too. None on other systems."""
    try:
        _count()
        return min(int(Path("/proc/sys/vm/max_map_count").read_bytes()), 65_530)
    except OSError:
        return None
