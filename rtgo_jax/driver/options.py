"""The options of `solve` and `solve_many`, checked before any work starts."""

from __future__ import annotations

import dataclasses
import functools
import math
import numbers
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, cast

import jax

from rtgo_jax.backends import machine
from rtgo_jax.backends.cuda import cards
from rtgo_jax.backends.machine import Device
from rtgo_jax.backends.speed import Speed, measured
from rtgo_jax.core.budget import Budget
from rtgo_jax.driver.progress import Progress
from rtgo_jax.errors import InputError, one_of, positive_number, whole_number
from rtgo_jax.table.plan import Planner
from rtgo_jax.table.selection import BACKENDS

_MOST_ALTERNATIVES = 1000


@dataclasses.dataclass
class Options:
    """See `solve`. The planner checks those that choose the search."""

    planner: Planner
    budget: Budget
    sessions: int | None
    backend: str
    progress: bool | None
    effort: float | None
    threads: int | None
    devices: Any
    memory: Any
    callback: Callable[[Progress], object] | None
    statistics: bool
    checkpoint: str | Path | None = None
    checkpoint_every: float = 10.0
    alternatives: int | None = None

    def __post_init__(self) -> None:
        one_of("backend", self.backend, BACKENDS)
        if self.sessions is not None:
            self.sessions = whole_number("sessions", self.sessions, 0)
        if self.alternatives is not None:
            self.alternatives = whole_number("alternatives", self.alternatives, 1, _MOST_ALTERNATIVES)
        if self.checkpoint_every != 0:
            self.checkpoint_every = positive_number("checkpoint_every", self.checkpoint_every)
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback must be a function of one argument, not {self.callback!r}")
        self.threads = machine.thread_count(self.threads)
        self.memory = None if self.memory is None else _bytes(self.memory)
        self.chose_devices = self.devices is not None
        self.devices = _devices(self.devices, self.backend)
        self.statistics = bool(self.statistics)
        if self.backend == "auto" and self.chose_devices and self.local_device.platform != "cpu":
            self.backend = "auto" if cards.is_card(self.local_device) else "jax"  # no kernels run there

    @functools.cached_property
    def speed(self) -> Speed:
        """That of the threads, measured once for all runs of a timed call."""
        return measured(machine.thread_count(self.threads), self.budget.limit)

    @property
    def local_device(self) -> Device:
        return machine.local_device(self.devices)


def check_target(target: Any) -> float | None:
    """A finite number, or None."""
    if getattr(target, "shape", None) == () and hasattr(target, "item"):
        target = target.item()
    if target is not None and not (isinstance(target, numbers.Real) and -math.inf < float(target) < math.inf):
        raise InputError(f"target must be a finite cost, not {target!r}")
    return cast(float | None, target)


def _bytes(memory: object) -> int:
    if not isinstance(memory, str):
        return int(positive_number("memory", memory))
    match = re.fullmatch(r"(\d+(?:\.\d*)?(?:e\d{1,2})?) ?(?:([kmgt])(i?))?b?", memory.strip().lower())
    if not match:
        raise InputError(f"memory must be a number of bytes or a size such as '2GB', not {memory!r}")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " "))


def _devices(devices: object, backend: str) -> tuple[Device, ...]:
    platform = "cpu" if backend == "native" else None
    if devices is None:
        default = machine.default_device()
        return (
            jax.local_devices(backend="cpu")[0] if platform and default.platform != platform else default,
        )
    available = jax.devices(platform)
    if isinstance(devices, str):
        one_of("devices", devices, ["all"])
        chosen = tuple(available)
    elif isinstance(devices, Sequence):
        chosen = tuple(devices)
    else:
        chosen = tuple(available[: whole_number("devices", devices, 1, len(available))])
    if (
        not chosen
        or not all(isinstance(device, jax.Device) for device in chosen)
        or len(set(chosen)) < len(chosen)
    ):
        raise InputError(
            f"devices must be 'all', a count or a list of different JAX devices, not {devices!r}"
        )
    if len(platforms := {device.platform for device in chosen} | {platform or chosen[0].platform}) > 1:
        raise InputError(
            f"the devices and the back end must be of one platform, not {' and '.join(sorted(platforms))}"
        )
    hosts = {device.process_index for device in chosen}
    if hosts != {jax.process_index()} and len(hosts) != jax.process_count():
        raise InputError(
            "devices must belong to this process alone, or include every process: use devices='all'"
        )
    return chosen
