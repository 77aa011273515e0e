"""When a station works: weekly shifts, less its downtime."""

from __future__ import annotations

import datetime
import itertools
import math
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.display import counted
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop.dates import finite_time, unit_length
from rtgo_jax.flowshop.options import Table, refuse_strays

DAYS = "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
DAY = 24 * 60
WEEK = 7 * DAY

_SHIFT = re.compile(r"([a-z][a-z\s,-]*?)?[\s,:]*(\d\d?):([0-5]\d)\s*-\s*(\d\d?):([0-5]\d)[\s,;]*")
_EXAMPLE = "such as 'Mon-Fri 06:00-22:00'"

Week = tuple[tuple[int, int], ...]
"""Shifts in minutes from the beginning of Monday, in order. The last may reach into the next week."""


class Calendar(NamedTuple):
    """One station's working time. Without shifts it works day and night."""

    shifts: Week = ()
    downtime: tuple[tuple[float, float], ...] = ()  # in the unit of the times

    @property
    def working_share(self) -> float:
        """Of a week without downtime."""
        return sum(end - begin for begin, end in self.shifts) / WEEK or 1.0

    def worked(self, begin: float, end: float, start: datetime.datetime | None, unit: str | None) -> float:
        """The working time from one moment to another."""
        return float(end - begin - np.diff(self.time_off(end, start, unit).clip(begin, end)).sum())

    def time_off(self, until: float, start: datetime.datetime | None, unit: str | None) -> Array:
        """The spans ``[count, 2]`` without work that begin from time zero to `until`, in order and apart."""
        spans = np.array(self.downtime, float).reshape(-1, 2)
        if self.shifts and start:
            spans = np.concatenate([spans, _between_shifts(self.shifts, until, start, unit)])
        spans = np.maximum(spans, 0)
        spans = spans[(spans[:, 1] > spans[:, 0]) & (spans[:, 0] <= until)]
        if not len(spans):
            return spans
        begins, ends = spans[spans[:, 0].argsort()].T
        ends = np.maximum.accumulate(ends)
        is_apart = begins[1:] > ends[:-1]
        return np.column_stack([begins[np.r_[True, is_apart]], ends[np.r_[is_apart, True]]])


def week_length(unit: str | None) -> float:
    """In the unit of the times."""
    return datetime.timedelta(weeks=1) / unit_length(unit, "shifts")


def _between_shifts(shifts: Week, until: float, start: datetime.datetime, unit: str | None) -> Array:
    """Shifts go by the wall clock, so they follow summer time if the start has a time zone."""
    length, minute = unit_length(unit, "shifts"), datetime.timedelta(minutes=1)
    monday = start.replace(hour=0, minute=0, second=0, microsecond=0) - start.weekday() * DAY * minute
    weeks = np.arange(-1, math.ceil(until / week_length(unit)) + 2)
    edges = (WEEK * weeks[:, None] + np.ravel(shifts)[None]).ravel()[1:-1]
    if start.tzinfo is None:
        seconds = edges * 60 - (start - monday).total_seconds()
    else:
        moments = [monday + edge * minute for edge in edges.tolist()]
        seconds = np.array([moment.timestamp() for moment in moments]) - start.timestamp()
    return np.reshape(seconds / length.total_seconds(), (-1, 2))


def as_week(name: str, source: object) -> Week:
    """Check shifts: text such as "Mon-Fri 06:00-12:00 12:30-22:00; Sat 06:00-14:00", or a list of such."""
    parts = list(source) if isinstance(source, list | tuple) else [source]
    if not all(isinstance(part, str) for part in parts):
        raise InputError(
            f"{name} must be text {_EXAMPLE}, a list of such, or {{machine: text}}, not {source!r}"
        )
    text = re.sub("[\u2013\u2014]", "-", "; ".join(map(str, parts))).strip().lower()
    if not text:
        raise InputError(f"{name} is empty, so nothing would ever be done. Give hours {_EXAMPLE}")
    shifts: list[tuple[int, int, str]] = []
    days: list[int] = []
    while text:
        if not (found := _SHIFT.match(text)) or not (found[1] or days):
            raise InputError(f"{name} has {text!r}, which is no days and hours {_EXAMPLE}")
        days = _days(name, found[1]) if found[1] else days
        hours = "{}:{}-{}:{}".format(*found.groups()[1:])
        begin, end = (60 * int(found[hour]) + int(found[hour + 1]) for hour in (2, 4))
        if begin >= DAY or end > DAY:
            raise InputError(f"{name} has the hours {hours}, but a day runs from 00:00 to 24:00")
        if begin == end:
            raise InputError(f"{name} has the empty shift {hours}. For a whole day, write 00:00-24:00")
        end += DAY * (end < begin)  # a night shift
        shifts += [(day * DAY + begin, day * DAY + end, f"{DAYS[day][:3].title()} {hours}") for day in days]
        text = text[found.end() :]
    shifts.sort()
    for first, second in itertools.pairwise([*shifts, (shifts[0][0] + WEEK, 0, shifts[0][2])]):
        if second[0] < first[1]:
            raise InputError(f"{name} has shifts that overlap: {first[2]} and {second[2]}")
    return tuple(shift[:2] for shift in shifts)


def _days(name: str, text: str) -> list[int]:
    def number(word: str) -> int:
        for index, day in enumerate(DAYS):
            if len(word) > 1 and day.startswith(word):
                return index
        raise InputError(f"{name} has {word!r}, which is no day. Write Mon, Tue, Wed, Thu, Fri, Sat or Sun")

    days = []
    for part in re.findall(r"[^\s,]+", re.sub(r"\s*-\s*", "-", text).replace("daily", "mon-sun")):
        first, _, last = part.partition("-")
        days += [(number(first) + i) % 7 for i in range((number(last or first) - number(first)) % 7 + 1)]
    return days


def as_calendars(
    shifts: Table,
    downtime: Table,
    machines: Sequence[Hashable],
    stations: Sequence[int],
    start: datetime.datetime | None,
    unit: str | None,
) -> list[list[Calendar]]:
    """Check `shifts` and `downtime`, and give the calendar of each station of each stage."""
    calendars = [[Calendar()] * count for count in stations]
    if shifts is not None:
        if start is None:
            raise InputError("shifts need the plan's start, such as start='2026-03-02 06:00'")
        by_machine = dict(shifts.items()) if hasattr(shifts, "items") else dict.fromkeys(machines, shifts)
        for key in sorted(by_machine, key=lambda key: key not in machines):  # a station's own come last
            stage, chosen = _stations("shifts", key, machines, stations)
            week = as_week("shifts" + f" of {key!r}" * hasattr(shifts, "items"), by_machine[key])
            for station in chosen:
                calendars[stage][station] = Calendar(week)
    if downtime is not None and not isinstance(downtime, Mapping):
        raise InputError(f"downtime must be {{machine: [(from, to), ...]}}, not {downtime!r}")
    for key, listed in (downtime or {}).items():
        stage, chosen = _stations("downtime", key, machines, stations)
        spans = _spans(f"downtime of {key!r}", listed, start, unit)
        for station in chosen:
            week, known = calendars[stage][station]
            calendars[stage][station] = Calendar(week, known + spans)
    return calendars


def _stations(
    name: str, key: Table, machines: Sequence[Hashable], stations: Sequence[int]
) -> tuple[int, Iterable[int]]:
    """The stage that a key names, and its stations from 0."""
    if key in machines:
        return machines.index(key), range(stations[machines.index(key)])
    if not isinstance(key, tuple) or len(key) != 2 or key[0] not in machines:
        refuse_strays(name, [key], machines, "machines")
    stage = machines.index(key[0])
    if key[1] not in range(1, stations[stage] + 1):
        raise InputError(
            f"{name} names station {key[1]!r} of {key[0]!r}, which has "
            f"{counted(stations[stage], 'station')}. They count from 1"
        )
    return stage, [int(key[1]) - 1]


def _spans(
    name: str, listed: Table, start: datetime.datetime | None, unit: str | None
) -> tuple[tuple[float, float], ...]:
    """A day without a time is off as a whole, at either end."""
    pairs = list(listed) if isinstance(listed, Iterable) and not isinstance(listed, str) else [listed]
    spans = []
    for pair in pairs:
        if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
            raise InputError(f"{name} must be a list of pairs (from, to), but has {pair!r}")
        begin, end = (finite_time(name, pair[side], start, unit, end_of_day=side == 1) for side in (0, 1))
        if begin is None or end is None:
            raise InputError(f"{name} must hold dates or finite numbers, but has {pair!r}")
        if end <= begin:
            raise InputError(
                f"{name} has a span from {pair[0]} to {pair[1]}, which does not end after it begins"
            )
        spans.append((begin, end))
    return tuple(spans)
