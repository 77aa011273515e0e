"""Dates as tables write them."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Callable, Sequence

from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import words
from rtgo_jax.files.cells.numerals import shown
from rtgo_jax.files.options import say

_MONTHS = (
    "jan* ene* gen*",
    "feb* fev*",
    "mar* mrz maa* mrt",
    "apr* avr* abr*",
    "may* mai* mag* mei",
    "jun* juin giu*",
    "jul* juil* lug*",
    "aug* aou* ago*",
    "sep* set*",
    "oct* okt* ott* out*",
    "nov*",
    "dec* dez* dic*",
)
_WEEKDAY = re.compile(r"^[^\W\d]{2,10}\.?,? (?=\d+[-/.]|\d+ [^\W\d]|[^\W\d])")
_TIME = re.compile(
    r"[ t,]+(\d\d?)(?:[:h]([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?|(?= ?[ap]\.?m)) ?(?:([ap])\.?m\.?|uhr)?$"
)
_ZONED = re.compile(r"\d{4}-\d\d-\d\d[ T][\d:.]+(Z|[-+]\d\d:?\d\d)")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年년] ?(\d\d?)[-/.月월] ?(\d\d?)[.日일]?|(20\d\d)([01]\d)([0-3]\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_NAMED = re.compile(r"(?:(\d\d?)[-. ]+([^\W\d]{3,10})|([^\W\d]{3,10})\.? (\d\d?))[-., ]+(\d{4}|\d\d)")
_EXAMPLES = "2026-03-02 or 2026-03-02 14:30"
ORDERS = "dmy", "mdy", "ymd"


def is_date(cell: str) -> bool:
    """Whether a cell is a date, with its day, month and year in some order."""
    return any(_parsed(cell, order) for order in ORDERS)


def as_short_dates(cells: Sequence[str], order: str, start: datetime.date, years: int) -> list[str] | None:
    """Cells such as 260302, 02032026 or 02.03 as 2026-03-02, if all are such dates in the `order`.

    They must lie within some `years` of the `start`. One without a year is the nearest to it.
    """
    days = []
    for cell in cells:
        if parts := re.fullmatch(r"(\d\d?)[-/.,](\d\d?)\.?", cell) or re.fullmatch(r"(\d\d)(\d\d)", cell):
            texts = [f"{parts[1]}/{parts[2]}/{start.year + shift}" for shift in (-1, 0, 1)]
            options = [_parsed(text, "dmy" if order == "dmy" else "mdy") for text in texts]
        else:  # a spreadsheet drops a leading zero
            parts = re.fullmatch(r"(\d\d?)(\d\d)(20\d\d|\d\d)", cell)
            options = [parts and _parsed("/".join(parts.groups()), order)]
        if not any(options):
            return None
        days.append(min(filter(None, options), key=lambda day: abs(day - start)))
    return list(map(str, days)) if all(abs(day.year - start.year) <= years for day in days) else None


def read_dates(
    cells: Sequence[str], order: str | None, place: Callable[[int], str], others: Sequence[str] = ()
) -> list[datetime.date]:
    """A datetime for each cell, or a date if it shows no time. The `others` are written in the same way."""
    order = order if order in ORDERS else None
    for index, cell in enumerate(cells):
        if not (_parsed(cell, order) if order else is_date(cell)):
            form = f" in the order {order}" if is_date(cell) else f". Write it like {_EXAMPLES}"
            raise InputError(f"{place(index)} is {shown(cell)}, which is no date{form}")
    evidence = {*cells, *filter(is_date, others)}
    orders = [order] if order else [each for each in ORDERS if all(_parsed(cell, each) for cell in evidence)]
    if not orders:
        raise InputError(f"from {place(0)} on, some dates have the day first and others the month")
    if not order and all(re.search(r"\d\. ?\d\d?\. ?\d", cell) for cell in cells) and "dmy" in orders:
        orders = ["dmy"]  # nobody puts the month first between dots
    readings = [[_parsed(cell, each) for cell in cells] for each in orders]
    for index, dates in enumerate(zip(*readings, strict=True)):
        if len(set(dates)) > 1:
            raise InputError(
                f"{place(index)} is {shown(cells[index])}, which may be {dates[0]} or {dates[-1]}. "
                f"Set {say('dates', *orders)}"
            )
    return [date for date in readings[0] if date]


def _parsed(cell: str, order: str) -> datetime.date | None:
    try:
        if _ZONED.fullmatch(cell):
            return datetime.datetime.fromisoformat(cell)
        text = _WEEKDAY.sub("", unicodedata.normalize("NFKC", cell).lower())
        time = _TIME.search(text)
        day = _day(text[: time.start()] if time else text, order)
        if day is None or time is None:
            return day
        hours, minutes, seconds, half = int(time[1]), int(time[2] or 0), float(time[3] or 0), time[4]
        if hours > (12 if half else 24):
            return None
        hours = hours % 12 + 12 * (half == "p") if half else hours
        since_midnight = datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)
        return datetime.datetime.combine(day, datetime.time()) + since_midnight
    except (ValueError, OverflowError):  # the calendar has no such day
        return None


def _day(text: str, order: str) -> datetime.date | None:
    if parts := _YEAR_FIRST.fullmatch(text):
        year, month, day = map(int, filter(None, parts.groups()))
    elif parts := _YEAR_LAST.fullmatch(text):
        numbers = dict(zip(order, map(int, parts.group(1, 3, 4)), strict=True))
        year, month, day = numbers["y"], numbers["m"], numbers["d"]
    elif parts := _NAMED.fullmatch(text):
        name = parts[2] or parts[3]
        months = (number for number, names in enumerate(_MONTHS, 1) if words.mentions(name, names))
        year, month, day = int(parts[5]), next(months, 0), int(parts[1] or parts[4])
    else:
        return None
    return datetime.date(year + 2000 * (year < 100), month, day)
