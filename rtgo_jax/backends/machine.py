"""What this process may use: its device, cores and memory."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from typing import Any, TypeAlias

import jax

from rtgo_jax.backends import cgroups
from rtgo_jax.errors import whole_number

Device: TypeAlias = Any
"""A ``jax.Device``, for which jaxlib ships no type."""


def default_device() -> Device:
    """The device on which JAX would place new work."""
    chosen = jax.default_device.value
    return jax.local_devices(backend=chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


def cpu_device() -> Device | None:
    """This process's first CPU device, or None if ``JAX_PLATFORMS`` leaves the CPU out."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None


def local_device(devices: Iterable[Device]) -> Device:
    """The first that belongs to this process."""
    return next(device for device in devices if device.process_index == jax.process_index())


def has_accelerator() -> bool:
    """Whether JAX may compile a user's program for a device that is no CPU."""
    return jax.default_backend() != "cpu"


def thread_count(threads: int | None = None) -> int:
    """`threads`, else ``RTGO_THREADS``, else the cores that this process may use."""
    if threads is not None:
        return whole_number("threads", threads, 1, 1024)
    if text := os.environ.get("RTGO_THREADS", "").strip():
        return whole_number("RTGO_THREADS", int(text) if text.isdecimal() else text, 1, 1024)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *map(math.ceil, cgroups.core_quotas())])


def memory_budget(device: Device) -> int:
    """Half of the device's memory, in bytes."""
    if limit := (device.memory_stats() or {}).get("bytes_limit"):
        return int(limit) // 2
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else 2**33
    return min([physical, *cgroups.memory_limits()]) // 2
