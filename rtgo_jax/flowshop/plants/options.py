"""The options that make a flowshop a plant, and their checks."""

from __future__ import annotations

import datetime
import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from rtgo_jax.core.inputs import Array, Labels
from rtgo_jax.core.names import Names
from rtgo_jax.display import counted, shorten
from rtgo_jax.errors import InputError, one_of, whole_number
from rtgo_jax.flowshop.plants.calendars import Calendar
from rtgo_jax.flowshop.setups import Setups
from rtgo_jax.flowshop.variants.shop import LATENESS, OBJECTIVES, as_job_numbers, frozen

MOST_STATIONS = 1_000


class Begun(NamedTuple):
    """What a replan keeps. Arrays of operations are ``[job, stage]``, and times are in the user's unit."""

    now: float
    order: Array  # the old one, of the jobs that are still there
    kept: Array  # bool
    times: dict[str, Array]  # the old `Timetable`, by its fields
    free: Array  # [m, k] when each station can go on
    last: Array  # [m, k] a job like the one that it did last; -1 if it did none, and -2 if none is like it
    head_starts: Array  # the work that is done on set-ups whose operations have not begun


class Works(NamedTuple):
    """What a plant has beyond a `Shop`."""

    objectives: tuple[str, ...]
    calendars: list[list[Calendar]]  # of each station of each stage
    pairs: Array  # [E, 2] the first job enters the line before the second
    first_setups: Array | None  # [m, n]
    families: Labels | None
    start: datetime.datetime | None
    unit: str | None
    begun: Begun | None = None

    @property
    def stations(self) -> list[int]:
        return list(map(len, self.calendars))

    @property
    def pauses(self) -> bool:
        """Whether any station is ever off."""
        return any(calendar != Calendar() for stage in self.calendars for calendar in stage)

    @property
    def is_needed(self) -> bool:
        """Whether the variants' kernels cannot serve."""
        return len(self.objectives) > 1 or self.objectives[0] not in OBJECTIVES[:3] or bool(self.features())

    def definition(self) -> list[Array]:
        """For a fingerprint."""
        calendars = [list(map(tuple, stage)) for stage in self.calendars]
        words = np.frombuffer(f"{self.objectives} {calendars} {self.start} {self.unit}".encode(), np.uint8)
        return [words, *jax.tree.leaves([self.pairs, self.first_setups, self.begun])]

    def features(self) -> list[str]:
        """In words."""
        calendars = [calendar for stage in self.calendars for calendar in stage]
        present = {
            "parallel machines": max(self.stations) > 1,
            "shifts": any(calendar.shifts for calendar in calendars),
            "downtime": any(calendar.downtime for calendar in calendars),
            counted(len(self.pairs), "pair") + " in order": len(self.pairs) > 0,
            "first set-ups": self.first_setups is not None and self.first_setups.any(),
            "replanned": self.begun is not None,
        }
        return [words for words, holds in present.items() if holds]


def as_objectives(source: object, has_due: bool) -> tuple[str, ...]:
    """Check one objective, or a pair."""
    listed = tuple(source) if isinstance(source, list | tuple) else (source,)
    if len(listed) not in (1, 2):
        raise InputError(
            f"objective must be one name, or a pair of which the second settles ties, not {source!r}"
        )
    names = tuple(one_of("objective", name, OBJECTIVES) for name in listed)
    if len(set(names)) < len(names):
        raise InputError(f"the two objectives must differ, but both are {names[0]!r}")
    for name in names:
        if name in LATENESS and not has_due:
            raise InputError(f"objective={name!r} needs due dates: give due, with one for each job")
    return names


def as_parallel(source: Any, machines: Sequence[Hashable]) -> tuple[int, ...] | None:
    """Check each stage's number of machines. A stage that a mapping leaves out has one."""
    if source is None:
        return None
    if hasattr(source, "items") and (
        isinstance(source, Mapping) or list(source.index) != list(range(len(machines)))
    ):
        counts = dict(source.items())
        _refuse_strays("parallel", counts, machines, "machines")
        source = [counts.get(machine, 1) for machine in machines]
    if isinstance(source, str) or not isinstance(source, Iterable) or getattr(source, "ndim", 1) != 1:
        raise InputError(
            f"parallel must hold a count for each stage, or be {{machine: count}}, not {source!r}"
        )
    if len(listed := list(source)) != len(machines):
        stages = counted(len(machines), "stage")
        raise InputError(f"parallel has {counted(len(listed), 'count')}, but the times have {stages}")
    return tuple(
        whole_number(f"parallel of {machine!r}", count, 1, MOST_STATIONS)
        for machine, count in zip(machines, listed, strict=True)
    )


def as_first_setups(
    source: Any,
    names: Names,
    families: Labels | None,
    machines: Sequence[Hashable],
    setups: Setups | None,
    n: int,
) -> Array | None:
    """Check them, and give ``[m, n]``. One list serves the machines that have `setups`, or else all."""
    if source is None:
        return None
    jobs, set_up = names.values, np.zeros(len(machines), bool)
    if setups is not None:
        set_up |= setups.longest().any(axis=0)
    if hasattr(source, "columns"):
        source = {machine: source[machine] for machine in source.columns}
    elif isinstance(source, list | tuple | np.ndarray) and len(source) and not np.isscalar(source[0]):
        if len(source) != len(machines):
            raise InputError(f"first_setups has {len(source)} rows, but there are {len(machines)} machines")
        source = dict(zip(machines, source, strict=True))
    if not isinstance(source, Mapping) or all(map(np.isscalar, source.values())):
        row = _by_job("first_setups", source, jobs, families, n)
        return frozen(row[None] * (set_up | ~set_up.any())[:, None])
    _refuse_strays("first_setups", source, machines, "machines")
    rows = [_by_job(f"first_setups of {one!r}", source.get(one, 0), jobs, families, n) for one in machines]
    return frozen(np.stack(rows))


def _by_job(name: str, source: Any, jobs: Labels | None, families: Labels | None, n: int) -> Array:
    if isinstance(source, numbers.Real):
        source = [source] * n
    elif families is not None and hasattr(source, "items"):
        times = {str(key): time for key, time in source.items()}  # a CSV's header is text, even for numbers
        if times.keys() >= set(map(str, families)):
            source = [times[str(family)] for family in families]
        elif times.keys() != set(map(str, jobs or range(n))):
            lacking = next(family for family in families if str(family) not in times)
            raise InputError(f"{name} has no time for the family {lacking!r}. If it needs none, give 0")
    found = as_job_numbers(name, source, jobs, n)
    assert found is not None
    return found


def _refuse_strays(name: str, keys: Iterable[Hashable], known: Sequence[Hashable], noun: str) -> None:
    if stray := [key for key in keys if key not in known]:
        raise InputError(
            f"{name} has an entry for {stray[0]!r}, which is not one of the {noun} ({shorten(known)})"
        )
