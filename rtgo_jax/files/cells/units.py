"""Units of time and length, in cells such as "12 min", "0h25" and "0:12:00", and in headings."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Sequence

Parts = tuple[tuple[str, str], ...]

CLOCK = "?"  # the unit of the first part of 12:30, which may be hours or minutes
SECONDS = {"ms": 0.001, "s": 1, "min": 60, "h": 3600, "d": 86400}
METRES = {"mm": 0.001, "cm": 0.01, "ft": 0.3048, "yd": 0.9144, "m": 1, "km": 1000, "mi": 1609.344}

_SPELLINGS = {
    "ms": "msec millisecond milliseconds",
    "s": "sec secs second seconds sek sekunde sekunden seconde secondes seg segundo segundos secondi "
    "\u0441 сек 秒 초",
    "min": "mins minute minutes mn minuten minuto minutos minuti minut minuty minuter dk мин минут минуты "
    "分 分钟 分鐘 분",
    "h": "hr hrs hour hours std stunde stunden heure heures hora horas ora ore uur godz tim "
    "ч час часа часов часы 小时 小時 时 時間 시간",
    "d": "day days tag tage jour jours día días dia dias giorno giorni dagen dni дн дней 天 일",
    "mm": "мм 毫米",
    "cm": "см 厘米",
    "m": "meter meters metre metres mètre mètres metro metros metri м 米",
    "km": "kilometer kilometers kilometre kilometres км 公里 千米",
    "ft": "foot feet",
    "yd": "yard yards",
    "mi": "mile miles",
}
_UNITS = {word: unit for unit, text in _SPELLINGS.items() for word in (unit, *text.split())}
_NAMES_TOO = frozenset(
    ["second", "day", "tag", "d", "m", "\u0441", "dia", "ora", "ore", "tim", "ms", "mi", "mn", "dk"]
)
_NEXT = {"h": "min", "min": "s"}
_PART = re.compile(r"(-?\.?\d(?:[\d.,']| \d)*) ?([^\W\d_]+)\.?,? ?")
_CLOCK = re.compile(r"(?:(\d{1,6}) days?,? )?(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:[.,]\d{1,9})?))?")


def unit_named(word: str) -> str | None:
    """The unit that a word spells. A capital letter alone is a name, as in "3M"."""
    return _UNITS.get(word if len(word) == 1 else word.casefold().rstrip("."))


@functools.lru_cache(maxsize=4096)
def measure(cell: str) -> Parts | None:
    """The numerals of a cell, each with its unit, or None if it is not wholly made of such."""
    if len(cell) > 60:
        return None
    cell = unicodedata.normalize("NFKC", cell)
    if clock := _CLOCK.fullmatch(cell):
        days, first, second, third = clock.groups()
        if third is None and days is None:
            return (first, CLOCK), (second, "")
        return (str(24 * int(days or 0) + int(first)), "h"), (second, "min"), (third or "0", "s")
    if re.fullmatch(r"PT[\d.HMS]+", cell):  # ISO 8601
        cell = cell[2:].lower()
    parts: list[tuple[str, str]] = []
    while part := _PART.match(cell):
        unit = unit_named(part[2].lower() if f" {part[2]}" in part[0] else part[2])
        if unit is None:
            return None
        parts.append((part[1], unit))
        cell = cell[part.end() :]
    if len(parts) == 1 and parts[0][1] in _NEXT and re.fullmatch(r"[0-5]\d", cell):
        return parts[0], (cell, "")
    return tuple(parts) if parts and not cell else None


def later_unit(unit: str, first: str, timed: bool) -> str:
    """The unit of a part after the `first`: 1h30 and 1h30m both end in minutes."""
    return "min" if unit == "m" and timed else unit or _NEXT[first]


def is_length(cell: str) -> bool:
    """Whether a cell is a measure in a unit of length."""
    parts = measure(cell)
    return parts is not None and parts[0][1] in METRES


def stated_unit(heading: str) -> str | None:
    """The unit that a heading states: "Cut (min)", "Cut [s/piece]", "cut_hours", "Minutes"."""
    heading = unicodedata.normalize("NFKC", heading)
    for inside in re.findall(r"[(\[](?:in |en )?([^\W\d_]+)\.?(?: ?/.*?| per .*?)?[)\]]", heading):
        if unit := unit_named(inside):
            return unit
    heading = re.sub(r"(?i)(/|\b(per|pro) )\w+\W*$", "", heading)  # in pcs/h, the unit is pcs
    *before, last = re.findall(r"[^\W\d_]+|\d+", re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", heading)) or [""]
    if last.casefold() in _NAMES_TOO or (len(last) == 1 and not before):
        return None
    return unit_named(last)


def stated_clock(heading: str) -> str | None:
    """The unit of the first part of 12:30, if a heading shows it as "h:mm" or "mm:ss" does."""
    form = re.search(r"\b(?:(hh?:m(?:m|in))|m(?:m|in)?:s(?:s|ec)?)\b", heading, re.IGNORECASE)
    return form and ("h" if form[1] else "min")


def stated_units(names: Sequence[str]) -> list[str]:
    """The unit that each name states, or an empty string. In mill_a to mill_s, no letter is a unit."""
    if any(re.search(r"[ _(][a-c]\)?$", name) for name in names):
        names = [re.sub(r"[ _(][a-z]\)?$", "", name) for name in names]
    return [stated_unit(name) or "" for name in names]


def unit_alone(cell: str) -> str | None:
    """The unit in a cell that holds nothing else: "min", "[H]", "s/piece"."""
    return stated_unit(f"({cell.strip('()[]').lower()})")
