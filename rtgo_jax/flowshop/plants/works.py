"""What a flowshop has beyond its numbers: names, calendars, precedences, further objectives, begun work."""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from rtgo_jax.core.inputs import Array, Labels
from rtgo_jax.display import counted
from rtgo_jax.flowshop.plants.calendars import Calendar
from rtgo_jax.flowshop.shop import OBJECTIVES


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
    """What a flowshop has beyond a `Shop`. It is a plant if any of that changes the cost."""

    objectives: tuple[str, ...]
    calendars: list[list[Calendar]]  # of each station of each stage
    pairs: Array  # [E, 2] the first job enters the line before the second
    first_setups: Array | None  # [m, n]
    jobs: Sequence[Hashable]  # their names, or else numbers
    machines: Sequence[Hashable]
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
