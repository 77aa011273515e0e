"""Plan again from some moment on, and keep what has begun."""

from __future__ import annotations

import datetime
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.display import shorten
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop.dates import Entry, finite_time
from rtgo_jax.flowshop.plants.calendars import Calendar
from rtgo_jax.flowshop.plants.orders import places_among
from rtgo_jax.flowshop.plants.works import Begun, Works
from rtgo_jax.flowshop.shop import Shop

FIELDS = "stations", "setup_starts", "setup_ends", "setups", "starts", "ends", "leaves"


class Issued(NamedTuple):
    """A plan that was given to the shop: all that a replan needs of it."""

    jobs: list[Hashable]  # in their order
    families: list[Hashable] | None
    machines: list[Hashable]
    unit: str | None
    start: datetime.datetime | None
    times: dict[str, Array]  # the `FIELDS` of a `Timetable`; a machine that is skipped has the station -1

    def to_dict(self) -> dict[str, Any]:
        """For a result's file."""
        return self._asdict() | {"start": self.start and self.start.isoformat()}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Issued:
        """The inverse of `to_dict`. Raises ValueError, TypeError or KeyError if it is damaged."""
        jobs, machines, families = (stored[name] for name in ("jobs", "machines", "families"))
        shape = len(jobs), len(machines)
        times = {name: np.array(stored["times"][name], float).reshape(shape) for name in FIELDS}
        if not all(np.isfinite(part).all() for part in times.values()) or len(families or jobs) != len(jobs):
            raise ValueError("its plan is incomplete")
        times = {name: part if (part % 1).any() else part.astype(np.int64) for name, part in times.items()}
        start = stored["start"] and datetime.datetime.fromisoformat(stored["start"])
        return cls(jobs, families, machines, stored["unit"], start, times)


def begun_at(now: Entry, old: Issued, shop: Shop, works: Works) -> Begun:
    """What is kept of the `old` plan in a changed shop."""
    _check_alike(old, works)
    moment, (n, m), families = _as_now(now, works), shop.times.shape, works.families
    place = places_among(old.jobs, works.jobs)
    times = {name: part.astype(float) for name, part in old.times.items()}
    if (place < 0).all():
        raise InputError(f"none of the old plan's jobs ({shorten(old.jobs, 5)}) is in the changed problem")
    stations = old.times["stations"]
    kept = (stations >= 0) & (times["starts"] < moment)
    if shop.rules.waiting != "free":  # nothing can pass a job that is in a line without buffers
        kept = (stations >= 0) & kept.any(axis=1, keepdims=True)
    free, last = np.full((m, max(works.stations)), moment), np.full((m, max(works.stations)), -1)
    alike = places_among(old.families, families) if old.families and families else np.full(len(place), -1)
    head_starts = np.zeros(kept.shape)
    for row, stage in sorted(np.argwhere(stations >= 0).tolist(), key=lambda at: times["ends"][*at]):
        at, station, job = (row, stage), stations[row, stage], place[row]
        what = f"{old.jobs[row]!r} on {old.machines[stage]!r}"
        if station >= works.stations[stage]:
            if kept[at] and job >= 0:
                raise InputError(
                    f"{what} began at station {station + 1}, which the changed problem lacks. "
                    "Keep the count in parallel, and give that station downtime"
                )
            continue
        calendar = works.calendars[stage][station]
        if not kept[at]:
            if times["setups"][at] and times["setup_starts"][at] < moment:
                done = calendar.worked(times["setup_starts"][at], moment, works.start, works.unit)
                head_starts[at] = min(done, times["setups"][at])
            continue
        if times["ends"][at] > moment and job >= 0:
            end = _end(calendar, works, times["starts"][at], times["ends"][at], shop.times[job, stage])
            if end != times["ends"][at] and shop.rules.waiting != "free":
                raise InputError(f"{what} cannot keep its times, which it must in a line without buffers")
            times["ends"][at] = max(end, moment)
        leaves = times["ends" if shop.rules.waiting == "free" else "leaves"][at]
        free[stage, station] = max(free[stage, station], leaves)
        last[stage, station] = job if job >= 0 else alike[row] if alike[row] >= 0 else -2

    def by_job(part: Array) -> Array:
        found = np.zeros((n, m), part.dtype)
        found[place[place >= 0]] = part[place >= 0]
        return found

    times = {name: by_job(part) for name, part in (times | {"stations": stations}).items()}
    begun = Begun(moment, place[place >= 0], by_job(kept), times, free, last, by_job(head_starts))
    _check_kept(begun, shop, works)
    return begun


def _check_alike(old: Issued, works: Works) -> None:
    machines = works.machines
    if places_among(old.machines, machines).tolist() != list(range(len(machines))):
        raise InputError(
            f"the old plan has the machines {shorten(old.machines)}, but now they are {shorten(machines)}"
        )
    for name, before, after in ("unit", old.unit, works.unit), ("start", old.start, works.start):
        if before != after:
            raise InputError(
                f"the old plan's {name} is {before}, but the changed problem's is {after}. "
                "Keep it as it was: now says from when to plan"
            )


def _as_now(now: Entry, works: Works) -> float:
    moment = finite_time("now", now, works.start, works.unit)
    if moment is None or isinstance(now, bool):
        raise InputError(
            f"now must be a date such as '2026-03-03 10:00', or a time since the start, not {now!r}"
        )
    if moment < 0:
        raise InputError(f"now is {now}, which is before the plan's start, {works.start or 0}")
    return moment


def _end(calendar: Calendar, works: Works, start: float, end: float, work: float) -> float:
    """That of an operation under way. It stays, unless its time or its station's hours have changed."""
    while abs(lack := work - calendar.worked(start, end, works.start, works.unit)) > 1e-9 * end:
        end = start if lack < 0 else end + lack
        for begin, back in calendar.time_off(end, works.start, works.unit)[-1:]:
            if lack > 0 and begin < end < back:
                end = back
    return end


def _check_kept(begun: Begun, shop: Shop, works: Works) -> None:
    jobs, machines = works.jobs, works.machines
    is_behind = np.maximum.accumulate(begun.kept[:, ::-1], axis=1)[:, ::-1]
    visits = (shop.times > 0) | (shop.rules.zero == "visit")
    for job, stage in np.argwhere(is_behind & ~begun.kept & visits):
        raise InputError(
            f"{jobs[job]!r} now visits {machines[stage]!r}, but in the old plan it has passed that"
        )
    entered = np.where(begun.kept, begun.times["starts"], np.inf).min(axis=1)
    for a, b in works.pairs.tolist():
        if begun.kept[b].any() and entered[a] > entered[b] and shop.times[a].any():
            raise InputError(f"{jobs[a]!r} must enter the line before {jobs[b]!r}, which has begun already")
