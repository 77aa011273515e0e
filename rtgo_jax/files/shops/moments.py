"""Due and release times: dates, times of day, or numbers in the unit of the table."""

from __future__ import annotations

import dataclasses
import datetime
import functools
import itertools
import re

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import dates, units, vocabulary, words
from rtgo_jax.files.cells.numerals import BLANKS, shown
from rtgo_jax.files.found import Found
from rtgo_jax.files.options import Settings, say
from rtgo_jax.files.sheets.layout import Layout
from rtgo_jax.files.sheets.values import Values, exactly, read_values, refuse_negative
from rtgo_jax.flowshop.dates import as_moment

Start = datetime.datetime | None
Moments = Array | list[datetime.date | int]

_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?")
_FIRST_SERIAL_DAY = datetime.datetime(1899, 12, 30)


class NoStartError(InputError):
    """A line holds dates or times of day, and the plan has no start."""


def read_moments(fact: str, own: Layout, title: str, settings: Settings, found: Found) -> Moments:
    """The due or release times on a line, whose `own` layout has a cell for each job."""
    cells, times = own.cells(), found.layouts[0]
    has_clock_times = any(":" in cell for cell in times.column(times.columns[0]))
    filled = [job for job, cell in enumerate(cells) if cell not in BLANKS]
    if fact == "due" and len(filled) < len(cells):
        place = own.cell_place(next(job for job, cell in enumerate(cells) if cell in BLANKS))
        raise InputError(f"{place} is empty. Each job needs a due date: give a late one if it has none")
    start = read_start(settings, found.date_cells)
    texts = [cells[job] for job in filled]
    texts, doubt = _short_dates(texts, own, title, settings, start)
    are_dates = [dates.is_date(text) and not (settings.dates == "no" and text.isdecimal()) for text in texts]
    is_dated = all(are_dates) or not all(map(str.isdecimal, itertools.compress(texts, are_dates)))
    is_hour = all(map(_TIME_OF_DAY.fullmatch, texts)) and (start is not None or not has_clock_times)
    if not filled or not (is_dated or is_hour):
        numbers = _numbers(own, title, settings, found, start)
        numbers = numbers if fact == "due" else refuse_negative(own, numbers)
        is_remote = numbers.min() > max(2 * found.matrices[0].sum(dtype=float), 10 * np.ptp(numbers))
        if start and not settings.dates and is_remote:
            doubt = doubt or (
                f"the numbers in {title} lie long after all work could end, so they may stand for dates. "
                f"Write dates like 2026-03-02. If they are times since the start, set {say('dates', 'no')}"
            )
        if doubt and (fact == "release" or settings.needs_due):
            own.doubt(doubt, "dates", "no")
        return numbers
    if start is None:
        raise NoStartError(
            f"{title} holds {'dates' if is_dated else 'times of day'}, so the plan needs a start, "
            f"such as {say('start', '2026-03-02 06:00')}"
        )
    if is_dated:
        others = [*found.date_cells, str(settings.start).strip()]
        moments = dates.read_dates(texts, settings.dates, lambda i: own.cell_place(filled[i]), others)
        if fact == "due" and not all(isinstance(moment, datetime.datetime) for moment in moments):
            found.remarks.append("a job is due at the end of a day that has no time")
        if fact == "due":
            moments = _resolve_midnight(moments, own, title, settings)
    else:
        hours = (datetime.time.fromisoformat(re.sub(r"^(?=\d:)", "0", text)) for text in texts)
        moments = [datetime.datetime.combine(start.date(), hour, start.tzinfo) for hour in hours]
        if has_clock_times or min(moments) < start:
            raise InputError(
                f"{title} may hold times of the first day, of the next, or since the start. "
                "Write dates such as 2026-03-02 14:30, or durations such as 8.5 h"
            )
        found.remarks.append(f"{title} holds times of the first day")
    by_job = dict(zip(filled, moments, strict=True))
    return [by_job.get(job, 0) for job in range(len(cells))]


def _short_dates(
    cells: list[str], own: Layout, title: str, settings: Settings, start: Start
) -> tuple[list[str], str | None]:
    """Write out dates that pass for numbers, as 260302 and 02.03 do. Return the cells and any doubt."""
    if settings.dates == "no" or not cells or units.stated_unit(title.partition("(")[2][:-1]):
        return cells, None
    near = (start.date(), 2) if start else (datetime.date(2032, 7, 1), 12)
    readings = {order: full for order in dates.ORDERS if (full := dates.as_short_dates(cells, order, *near))}
    is_plain = any(re.fullmatch(r"0\d.+|\d{6,8}", cell) or not words.is_numeric(cell) for cell in cells)
    is_plain |= start is not None and any(re.search(r"[.,]0\d$", cell) for cell in cells)
    if settings.dates in readings and (is_plain or words.mentions(title, vocabulary.DATE)):
        return readings[settings.dates], None
    if not readings or not (is_plain or start) or (settings.dates and not is_plain):
        return cells, None
    message = (
        f"{title} may hold dates, such as {shown(cells[0])}. If so, set {say('dates', *readings)}"
        + f" and {say('start', '2026-03-02 06:00')}" * (start is None)
        + ", and put 'date' in the heading" * (not is_plain and not words.mentions(title, vocabulary.DATE))
        + f". If they are numbers, set {say('dates', 'no')}" * all(map(words.is_numeric, cells))
    )
    if is_plain and start:
        raise InputError(message)
    return cells, message


def _resolve_midnight(
    moments: list[datetime.date], own: Layout, title: str, settings: Settings
) -> list[datetime.date]:
    """An export writes 00:00:00 behind a plain date, which would make it due a day earlier."""
    timed = {moment for moment in moments if isinstance(moment, datetime.datetime)}
    at_midnight = {moment for moment in timed if moment.time() == datetime.time()}
    if settings.midnight == "end":
        ends: dict[datetime.date, datetime.date] = {
            day: day + datetime.timedelta(days=1) if day.tzinfo else day.date() for day in at_midnight
        }
        return [ends.get(moment, moment) for moment in moments]
    if 2 * len(at_midnight) > len(timed) and settings.midnight is None and settings.needs_due:
        message = (
            f"{title} has times of 00:00, so jobs are due as their day begins. "
            f"For the end of that day, or to confirm this, set {say('midnight', 'end', 'start')}"
        )
        own.doubt(message, "midnight", "start")
    return moments


def _numbers(own: Layout, title: str, settings: Settings, found: Found, start: Start) -> Array:
    for job, cell in enumerate(own.cells()):
        if cell not in BLANKS and not words.is_numeric(cell) and not cell.startswith("="):
            raise InputError(
                f"{own.cell_place(job)} is {shown(cell)}, which is no time or date. "
                "Write it like 480, 8 h or 2026-03-02 14:30"
            )
    periods = [word for word in words.tokens(title) if words.among(word, vocabulary.LONG_PERIOD)]
    if periods and not (found.unit == "d" and all(units.unit_named(word) == "d" for word in periods)):
        raise InputError(f"{title} counts days, weeks or shifts. Give dates, or times in the table's unit")
    numbers = in_table_unit(own, settings, found, title).numbers.ravel()
    if settings.dates != "no" and _like_serial_days(numbers, found.matrices[0], start):
        raise InputError(f"{title} looks like a spreadsheet's numbers for dates. Format its cells as dates")
    return numbers


def _like_serial_days(numbers: Array, times: Array, start: Start) -> bool:
    """Whether numbers are days since 1900: within a year of the start, or close together, past all work."""
    if start is not None:
        return bool((abs(numbers - (start.replace(tzinfo=None) - _FIRST_SERIAL_DAY).days) < 366).all())
    return bool(max(40_000, times.sum(dtype=float)) < numbers.min() < 60_000 and np.ptp(numbers) < 366)


def read_start(settings: Settings, date_cells: list[str]) -> Start:
    """The option `start`, which may be written as a table's dates are. Those may show its order."""
    start = settings.start
    if isinstance(start, str):
        read = functools.partial(dates.read_dates, [start.strip()], settings.dates, lambda _: "start")
        try:
            (start,) = read()
        except InputError:
            (start,) = read(date_cells)
    return None if start is None else as_moment("start", start)


def in_table_unit(layout: Layout, settings: Settings, shop: Found, what: str) -> Values:
    """Times that stand apart from those of the `shop`, in its unit."""
    values = read_values(layout, settings, times=True)
    numbers = values.checked()
    unit = values.unit or max(layout.stated_units().ravel().tolist()) or None
    has_mixed_units = any(times.has_mixed_units for times in shop.layouts[:1])
    if not numbers.any() or (unit == shop.unit) or (unit is None and not has_mixed_units):
        return values
    if unit is None or shop.unit is None:
        remedy = f"State the unit of the plain numbers with {say('unit', 'min', 's', 'h')}"
        if unit is None:
            raise InputError(f"{what} has no unit, and the times have several. {remedy}")
        raise InputError(f"{what} is in {unit}, but the times have no unit. {remedy}")
    if "d" in (unit, shop.unit):
        raise InputError(
            f"{what} is in {unit} and the times in {shop.unit}. A day may be a shift or 24 hours: use hours"
        )
    converted = exactly(numbers * float(units.SECONDS[unit]) / units.SECONDS[shop.unit])
    return dataclasses.replace(values, numbers=converted, unit=shop.unit)
