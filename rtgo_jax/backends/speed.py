"""How fast the kernels run here and now, on cores that may be slow, narrow or busy with other work."""

from __future__ import annotations

import ctypes
from typing import NamedTuple

from rtgo_jax.backends import cgroups, native
from rtgo_jax.core.budget import now

_REFERENCE_ROUNDS = 215_000  # of kernels/probe, in one second of a reference core
_SHARE = 0.03  # of the time limit
_SHORTEST, _LONGEST = 0.0002, 0.04  # seconds; the longest spans many turns of the scheduler
_KEPT_FOR = 3.0


class Speed(NamedTuple):
    """What some threads get done."""

    core: float  # one core's work, over that of a reference core
    cores: float  # how many the threads get


REFERENCE = Speed(1.0, 2.0)
"""The machine on which a plan takes as many seconds as its effort."""


class _Reading(NamedTuple):
    speed: Speed
    seconds: float
    taken_at: float


_readings: dict[tuple[str, int], _Reading] = {}


def measured(threads: int, time_limit: float) -> Speed:
    """The speed for a search of so many seconds. A recent reading will do, unless it was much shorter."""
    if native.kernels().fault:
        return Speed(REFERENCE.core, min(threads, REFERENCE.cores))
    name = native.instruction_set()
    seconds = min(max(_SHARE * time_limit, _SHORTEST), _LONGEST)
    last = _readings.get((name, threads))
    if last is None or now() > last.taken_at + _KEPT_FOR or last.seconds < seconds / 2:
        last = _readings[name, threads] = _Reading(_probe(name, threads, seconds), seconds, now())
    return last.speed


def _probe(instruction_set: str, threads: int, seconds: float) -> Speed:
    found = (ctypes.c_double * 2)()
    native.library(instruction_set).rtgo_probe(threads, ctypes.c_double(seconds), found)
    rounds, busy = found
    busy = busy or seconds  # some sandboxes count a thread's time in coarse steps
    # A quota is enforced over a longer period than the probe lasts.
    cores = min(busy / seconds, threads, *cgroups.core_quotas())
    return Speed(rounds / busy / _REFERENCE_ROUNDS, cores)
