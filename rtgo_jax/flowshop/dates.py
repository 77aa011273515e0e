"""Dates as times since a plan's start, and back."""

from __future__ import annotations

import datetime
import math
import numbers
import re

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop.options import Table, frozen

Entry = float | str | datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64 | None
"""What may stand for a time."""

_LENGTHS = {
    "ms": datetime.timedelta(milliseconds=1),
    "s": datetime.timedelta(seconds=1),
    "min": datetime.timedelta(minutes=1),
    "h": datetime.timedelta(hours=1),
    "d": datetime.timedelta(days=1),
}
_SPELT_OUT = {"sec": "s", "second": "s", "minute": "min", "hr": "h", "hour": "h", "day": "d"}
_DATED = str, datetime.date, np.datetime64
_TIMED = datetime.timedelta, np.timedelta64


def unit_length(unit: str | None, needed_by: str) -> datetime.timedelta:
    """How long one unit of the times is."""
    word = (unit or "").strip().lower()
    word = word if word in _LENGTHS else word.removesuffix("s")
    if length := _LENGTHS.get(_SPELT_OUT.get(word, word)):
        return length
    found = "" if unit is None else f", not {unit!r}"
    raise InputError(
        f"{needed_by} needs the unit of the times: set unit to one of {', '.join(_LENGTHS)}{found}"
    )


def without_unit(name: object) -> str:
    """A machine's name, where that is a heading such as "Cut (min)"."""
    units = "|".join([*_LENGTHS, *_SPELT_OUT])
    return re.sub(rf"(?<=\S) *[(\[]({units})s?\.?[)\]]$", "", str(name), flags=re.I)


def as_moment(name: str, value: object, *, end_of_day: bool = False) -> datetime.datetime:
    """A date and time. A date alone stands for the beginning of its day, or else for the end."""
    given = value
    if isinstance(value, np.datetime64):
        value = str(value)
    if isinstance(value, str):
        value = _from_text(value.strip())
    if not isinstance(value, datetime.date) or value != value:  # pandas' missing date differs from itself
        raise InputError(f"{name} must be a date such as '2026-03-02' or '2026-03-02 06:00', not {given!r}")
    if isinstance(value, datetime.datetime):
        return datetime.datetime.combine(value.date(), value.timetz())
    day = datetime.datetime.combine(value, datetime.time())
    return day + _LENGTHS["d"] if end_of_day and value < datetime.date.max else day


def _from_text(text: str) -> datetime.date | None:
    if not re.match(r"\d{4}-\d\d-\d\d", text):
        return None
    text = re.sub(r"(?<=\d)[ T](?=\d:)", " 0", text)
    try:
        return (datetime.date if len(text) == 10 else datetime.datetime).fromisoformat(text)
    except ValueError:
        return None


def as_start(start: object, unit: str | None) -> datetime.datetime | None:
    """Check the moment that is time zero."""
    if start is None:
        return None
    moment = as_moment("start", start)
    unit_length(unit, "start")
    return moment


def as_times(name: str, entries: Table, start: datetime.datetime | None, unit: str | None) -> Table:
    """The `due` or `release` of each job, with dates and durations as numbers. Other checks see the rest."""
    if not any(isinstance(entry, _DATED + _TIMED) for entry in _objects(entries)):
        return entries
    return [as_time(name, entry, start, unit, end_of_day=name == "due") for entry in entries]


def whole_days(entries: Table) -> Array | None:
    """For the `due` of each job, 1 if it is a date that has no time. None if there is none."""
    marks = [
        isinstance(entry, _DATED) and as_moment("due", entry) != as_moment("due", entry, end_of_day=True)
        for entry in _objects(entries)
    ]
    return frozen(np.array(marks, np.int64)) if any(marks) else None


def _objects(entries: Table) -> Table:
    """An array of plain numbers need not be looked through."""
    return () if getattr(getattr(entries, "dtype", None), "kind", "O") in "biuf" else entries


def as_time(
    name: str, entry: Entry, start: datetime.datetime | None, unit: str | None, *, end_of_day: bool = False
) -> Entry:
    """A date or a duration as a number. Anything else is handed back."""
    if name == "release" and (entry is None or str(entry) == "NaT"):  # as an empty cell in a table
        return 0
    if isinstance(entry, np.timedelta64):
        entry = entry.astype("m8[us]").item()
    if isinstance(entry, _DATED):
        moment = as_moment(f"each entry of {name} that is no number", entry, end_of_day=end_of_day)
        if start is None:
            raise InputError(
                f"{name} holds dates, so the plan needs a start, such as start='2026-03-02 06:00'"
            )
        if (moment.tzinfo is None) != (start.tzinfo is None):
            raise InputError(f"only one of start and {name} has a time zone: give both one, or neither")
        entry = _universal(moment) - _universal(start)
        if name == "release":  # the job is there when the plan starts
            entry = max(entry, datetime.timedelta())
    if not isinstance(entry, datetime.timedelta):
        return entry
    length = unit_length(unit, f"a duration in {name}")
    return entry / length if entry % length else entry // length


def finite_time(
    name: str, entry: Entry, start: datetime.datetime | None, unit: str | None, *, end_of_day: bool = False
) -> float | None:
    """A date, a duration or a finite number as a float. None for anything else."""
    time = as_time(name, entry, start, unit, end_of_day=end_of_day)
    return float(time) if isinstance(time, numbers.Real) and math.isfinite(time) else None


def _universal(moment: datetime.datetime) -> datetime.datetime:
    """Python counts by the wall clock within one time zone, which is an hour out when summer time begins."""
    return moment if moment.tzinfo is None else moment.astimezone(datetime.UTC)


def date_of(time: float, start: datetime.datetime, unit: str | None) -> datetime.datetime:
    """The moment so many units after the start, to the millisecond."""
    milliseconds = round(time * (unit_length(unit, "start") / _LENGTHS["ms"]))
    try:
        moment = _universal(start) + milliseconds * _LENGTHS["ms"]
        return moment if start.tzinfo is None else moment.astimezone(start.tzinfo)
    except OverflowError:
        raise InputError(f"{time} {unit} after the start is beyond the calendar") from None
