"""Dates as times since a plan's start, and back."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from rtgo_jax.errors import InputError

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
    return re.sub(
        rf"(?<=\S) *[(\[]({'|'.join([*_LENGTHS, *_SPELT_OUT])})s?\.?[)\]]$", "", str(name), flags=re.I
    )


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


def as_times(name: str, source: Any, start: datetime.datetime | None, unit: str | None) -> Any:
    """`due` or `release` with its dates and durations as numbers. Anything else is left to other checks."""
    if isinstance(source, Mapping):
        return dict(zip(source, as_times(name, list(source.values()), start, unit), strict=True))
    if not isinstance(source, list | tuple) and len(getattr(source, "shape", ())) != 1:
        return source
    if getattr(getattr(source, "dtype", None), "kind", "O") in "biuf":
        return source
    entries = list(source)
    if not any(isinstance(entry, _DATED + _TIMED) for entry in entries):
        return source
    numbers = [as_time(name, entry, start, unit, end_of_day=name == "due") for entry in entries]
    return type(source)(numbers, index=source.index) if hasattr(source, "iloc") else numbers


def as_time(
    name: str, entry: Any, start: datetime.datetime | None, unit: str | None, *, end_of_day: bool = False
) -> Any:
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


def whole_days(source: Any) -> Any:
    """In the form of `due`, 1 for each date that has no time. None if there is none."""
    if getattr(getattr(source, "dtype", None), "kind", "O") in "biuf" or not isinstance(source, Iterable):
        return None
    entries = list(source.values() if isinstance(source, Mapping) else source)
    marks = [
        isinstance(entry, _DATED) and as_moment("due", entry) != as_moment("due", entry, end_of_day=True)
        for entry in entries
    ]
    if not any(marks):
        return None
    if hasattr(source, "iloc"):
        return type(source)(marks, index=source.index)  # type: ignore[call-arg, attr-defined]
    return dict(zip(source, marks, strict=True)) if isinstance(source, Mapping) else marks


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
