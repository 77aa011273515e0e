"""What this process may use: its device, cores and memory."""

from __future__ import annotations

import contextlib
import functools
import math
import os
from pathlib import Path
from typing import Any

import jax

from rtgo_jax.errors import whole_number

_CGROUP = Path("/sys/fs/cgroup")


def default_device() -> Any:
    """The device on which JAX would place new work."""
    chosen = jax.default_device.value
    return jax.local_devices(backend=chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


@functools.cache
def _cgroup(*names: str) -> list[int]:
    """The numbers in some control-group files, or none if there is no such limit."""
    with contextlib.suppress(OSError, ValueError):
        numbers = [int(word) for name in names for word in (_CGROUP / name).read_text().split()]
        return numbers if min(numbers) > 0 else []
    return []


def thread_count(threads: int | None = None) -> int:
    """`threads`, else ``RTGO_THREADS``, else the cores that this process may use."""
    if threads is not None:
        return whole_number("threads", threads, 1, 1024)
    if text := os.environ.get("RTGO_THREADS", "").strip():
        return whole_number("RTGO_THREADS", int(text) if text.isdecimal() else text, 1, 1024)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quota = _cgroup("cpu.max") or _cgroup("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us")
    return min(cores, math.ceil(quota[0] / quota[1])) if quota else cores


def memory_budget(device: Any) -> int:
    """Half of the device's memory, in bytes."""
    if limit := (device.memory_stats() or {}).get("bytes_limit"):
        return int(limit) // 2
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else 2**33
    return min([physical, *_cgroup("memory.max"), *_cgroup("memory/memory.limit_in_bytes")]) // 2
