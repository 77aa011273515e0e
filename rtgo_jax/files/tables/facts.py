"""What a table says about its jobs beside their times: due dates, weights, releases and families."""

from __future__ import annotations

import dataclasses
import datetime
import functools
import itertools
import re
from typing import Any

import numpy as np

from rtgo_jax.errors import InputError
from rtgo_jax.files import units
from rtgo_jax.files.found import Found
from rtgo_jax.files.numerals import BLANKS, Array, shown, unmarked
from rtgo_jax.files.options import ImpliedSettings, Settings, say, say_also
from rtgo_jax.files.tables import dates, vocabulary, words
from rtgo_jax.files.tables.layout import IGNORED, UNREAD, Layout, Line
from rtgo_jax.files.tables.values import Values, exactly, read_values
from rtgo_jax.flowshop.dates import as_moment
from rtgo_jax.flowshop.limits import MAX_MACHINES

NOUNS = {"due": "due dates", "weights": "weights", "release": "release times", "families": "families"}

_NEUTRAL = " ".join([vocabulary.ABOUT_A_JOB, vocabulary.TIME, vocabulary.DATE])
_ANY_FACT = " ".join([*vocabulary.FACTS.values(), *vocabulary.DATED_FACTS.values()])
_SYMBOLS = {"d": "due", "w": "weights", "r": "release"}
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?")
_FIRST_SERIAL_DAY = datetime.datetime(1899, 12, 30)


class _NoStartError(InputError):
    """A line holds dates or times of day, and the plan has no start."""


def fact_named(heading: str, first_cell: str) -> str | None:
    """The fact that a heading names with all its words. "Weight check" and "Weight (kg)" name none."""
    if symbol := re.fullmatch(r"([dwr])_?j", heading.lower()):
        return _SYMBOLS[symbol[1]]
    said = [word for word in words.tokens(re.sub(r"[(\[].*|/.*", "", heading)) if not units.unit_named(word)]
    if said == ["ready", "by"]:
        return "due"
    if not any(words.among(word, _ANY_FACT) for word in said):
        return None
    is_dated = words.mentions(heading, vocabulary.DATE) or dates.is_date(first_cell)
    is_mass = words.mentions(f"{heading} {first_cell}", vocabulary.MASS)
    for fact, group in vocabulary.FACTS.items():
        group += " " + vocabulary.DATED_FACTS.get(fact, "") * is_dated
        if any(words.among(word, group) for word in said) and all(
            words.among(word, group) or words.among(word, _NEUTRAL) for word in said
        ):
            return None if fact == "weights" and is_mass else fact
    return None


def find_lines(layout: Layout, settings: Settings) -> dict[str, list[Line]]:
    """For each fact, the line that an option names, or else those whose headings name it."""
    keys = {fact: key for fact in NOUNS if isinstance(key := getattr(settings, fact), str) and key != "no"}
    found = {fact: layout.find(key)[:1] for fact, key in keys.items()}
    for fact in found:
        if not found[fact]:
            raise layout.unknown(keys[fact])
    spoken_for = [*settings.ignore, *settings.keep, *settings.columns, *settings.operations, *keys.values()]
    settled = [
        line
        for key in (*spoken_for, settings.quantity or "", settings.setup_time or "")
        for line in layout.find(key)
    ]
    has_named_row = any(line.is_row for (line,) in found.values())
    if has_named_row or _has_jobs_in_columns(layout, settings):
        headed = {Line(True, row): (layout.name(row), layout.grid.cells(row)[-1]) for row in layout.rows}
    else:
        first = layout.grid.cells(layout.rows[0])
        headed = {Line(False, c): (layout.heading(c), first[c]) for c in layout.used_columns()}
    for line, (heading, cell) in headed.items():
        named = fact_named(heading, cell)
        if named and named not in keys and line not in settled:
            found.setdefault(named, []).append(line)
    return found


def _has_jobs_in_columns(layout: Layout, settings: Settings) -> bool:
    if settings.jobs_in:
        return settings.jobs_in == "columns"
    corner, *headings = map(layout.heading, layout.used_columns())
    if any(fact_named(heading, "") for heading in (corner, *headings)) or len(layout.rows) > MAX_MACHINES + 4:
        return False
    if 2 * sum(words.mentions(heading, vocabulary.PROCESS) for heading in headings) >= len(headings):
        return False
    if words.subject(headings):
        return words.subject(headings) == "job"
    if rows_are_facts(layout):
        return True
    first = map(layout.grid.cells(layout.rows[0]).__getitem__, layout.used_columns()[1:])
    if len(set(map(dates.is_date, first))) > 1:
        return False
    if words.subject([corner]) != "job":
        return True
    if settings.shop_options and (named := _fact_rows(layout)):
        row, fact = next(iter(named.items()))
        raise InputError(
            f"{layout.row_title(row)} may be a job, or hold the {NOUNS[fact]} of jobs that are in columns. "
            f"Set {say('jobs_in', 'columns', 'rows')}"
        )
    return False


def _fact_rows(layout: Layout) -> dict[int, str]:
    named = {row: fact_named(layout.name(row), layout.grid.cells(row)[-1]) for row in layout.rows}
    return {row: fact for row, fact in named.items() if fact}


def rows_are_facts(layout: Layout) -> bool:
    """Whether rows such as Due are plainly no jobs: there are several kinds, or the others are machines."""
    named = _fact_rows(layout)
    others = [layout.name(row) for row in layout.rows if row not in named]
    return len(set(named.values())) > 1 or (bool(named) and words.subject(others) == "machine")


def take_lines(layout: Layout, lines: dict[str, list[Line]]) -> None:
    """Take the lines out of the table, so that none is read as a machine."""
    taken = {line for each in lines.values() for line in each}
    layout.taken = [line.number for line in taken if not line.is_row]
    layout.rows = [row for row in layout.rows if Line(True, row) not in taken]
    if not layout.rows or not layout.used_columns():
        raise InputError("there are no times beside the due dates, weights, release times and families")
    if taken:
        layout.jobs_in = "columns" if any(line.is_row for line in taken) else "rows"


def add_facts(found: Found, layout: Layout, lines: dict[str, list[Line]], settings: Settings) -> None:
    """Read the lines that were taken, now that the jobs are known. One that changes no cost may be unfit."""
    objective = settings.objective or "makespan"
    needed = {"due": objective == "tardiness", "weights": objective != "makespan", "release": True}
    for line in (*lines.get("due", ()), *lines.get("release", ())):
        found.date_cells += _cells(_of_jobs(layout, line, False))
    may_leave_out = isinstance(settings, ImpliedSettings) or not settings.shop_options
    for fact, (line, *_) in lines.items():
        given, keys = getattr(settings, fact), [each.key(layout) for each in lines[fact]]
        if given is not None and (not isinstance(given, str) or given == "no"):
            found.remarks += [f"ignored {each.title(layout)}" for each in lines[fact]]
            layout.roles |= dict.fromkeys(lines[fact], IGNORED)
            continue
        try:
            _add_fact(fact, found, layout, lines, settings)
        except InputError as error:
            way_out = f"To leave it out, set {say_also(settings, 'ignore', ','.join(keys))}"
            is_needed = needed.get(fact) or given
            if is_needed and not (may_leave_out and (isinstance(error, _NoStartError) or not found.is_table)):
                raise InputError(f"{error}. {way_out}" if fact == "release" else str(error)) from None
            if is_needed:
                layout.guesses.append(f"the {NOUNS[fact]} are not read: {error}. {way_out}")
            found.remarks.append(f"left out the {NOUNS[fact]} ({error})")
            for each in lines[fact]:
                layout.leave_out(each, f"{NOUNS[fact]}, {UNREAD}")
        else:
            layout.roles[line] = NOUNS[fact]
            if fact != "families" and found.is_table:
                layout.state(fact, keys[0])
    found.family_line = next(iter(found.groupings), None)
    if layout.machines_in == "columns" and settings.families is None:
        for column in sorted(set(layout.used_columns()) - set(layout.columns)):
            if _agrees(layout, column):
                found.groupings[layout.title(column)] = tuple(
                    _cells(_of_jobs(layout, Line(False, column), False))
                )


def _add_fact(
    fact: str, found: Found, layout: Layout, lines: dict[str, list[Line]], settings: Settings
) -> None:
    line, *rivals = lines[fact]
    title = line.title(layout)
    if rivals:
        keys = [each.key(layout) for each in lines[fact]]
        raise InputError(
            f"{title} and {rivals[0].title(layout)} may both hold the {NOUNS[fact]}. "
            f"Set {say(fact, *keys)} and ignore the other, or join them in one"
        )
    if "decimal commas" in found.remarks:
        settings = dataclasses.replace(settings, decimal="comma")
    own = _of_jobs(layout, line, True)
    if fact == "families":
        found.groupings[title] = tuple(words.one_spelling(_cells(own)))
    elif fact == "weights":
        found.facts[fact] = _weights(own, settings)
    else:
        found.facts[fact] = _moments(fact, own, line, settings, found)
    found.remarks.append(f"{NOUNS[fact]} from {title}")


def _agrees(layout: Layout, column: int) -> bool:
    return all(
        len({layout.grid.cell(row, column) for row in rows} - BLANKS) < 2 for rows in layout.rows_by_job
    )


def _of_jobs(layout: Layout, line: Line, checked: bool) -> Layout:
    """A line with one cell for each job. In a list of operations, that is the job's first that is filled."""
    if line.is_row != (layout.machines_in == "rows"):
        jobs_in = "rows" if line.is_row else "columns"
        raise InputError(f"{line.title(layout)} needs a cell for each job, but the jobs are in {jobs_in}")
    if line.is_row:
        return dataclasses.replace(layout, rows=[line.number], remarks=[])
    chosen = []
    for rows in layout.rows_by_job:
        cells = {layout.grid.cell(row, line.number): row for row in reversed(rows)}
        first, *others = sorted(row for cell, row in cells.items() if cell not in BLANKS) or rows[:1]
        if others and checked:
            raise InputError(
                f"{layout.place(others[0], line.number)} differs from row {layout.grid.numbers[first]} "
                "of the same job. Give it once for each job, or the same in all its rows"
            )
        chosen.append(first)
    return dataclasses.replace(layout, rows=chosen or layout.rows, columns=[line.number], remarks=[])


def _cells(line: Layout) -> list[str]:
    rows = map(line.grid.cells, line.rows)
    return [unmarked(cells[column]) for cells in rows for column in line.columns]


def _place(line: Layout, job: int) -> str:
    return line.place(line.rows[min(job, len(line.rows) - 1)], line.columns[min(job, len(line.columns) - 1)])


def _refuse_negative(line: Layout, numbers: Array) -> Array:
    for job in np.flatnonzero(numbers < 0)[:1]:
        raise InputError(f"{_place(line, job)} is negative")
    return numbers


def _weights(line: Layout, settings: Settings) -> Array:
    for job, cell in enumerate(_cells(line)):
        if not words.is_numeric(cell) and not cell.startswith("="):
            raise InputError(
                f"{_place(line, job)} is {shown(cell) if cell else 'empty'}. "
                "Each job needs a number as its weight"
            )
    plain = dataclasses.replace(line, machines_in=None, units=None)
    values = read_values(plain, dataclasses.replace(settings, unit=None), times=False)
    return _refuse_negative(line, values.checked().ravel())


def _moments(fact: str, own: Layout, line: Line, settings: Settings, found: Found) -> Any:
    """Due or release times: dates, times of day, or numbers in the unit of the table."""
    cells, title = _cells(own), line.title(own)
    filled = [job for job, cell in enumerate(cells) if cell not in BLANKS]
    if fact == "due" and len(filled) < len(cells):
        job = next(job for job, cell in enumerate(cells) if cell in BLANKS)
        raise InputError(
            f"{_place(own, job)} is empty. Each job needs a due date: give a late one if it has none"
        )
    start = read_start(settings, found.date_cells)
    texts = [cells[job] for job in filled]
    texts, doubt = _short_dates(texts, own, title, settings, start)
    are_dates = [dates.is_date(text) and not (settings.dates == "no" and text.isdecimal()) for text in texts]
    is_dated = all(are_dates) or not all(map(str.isdecimal, itertools.compress(texts, are_dates)))
    is_hour = all(map(_TIME_OF_DAY.fullmatch, texts)) and (start is not None or not found.has_clock_times)
    if not filled or not (is_dated or is_hour):
        numbers = _numbers(fact, own, line, settings, found, start)
        if start and not settings.dates and numbers.min() > 2 * found.matrices[0].sum(dtype=float):
            doubt = doubt or (
                f"the numbers in {title} lie long after all work could end, so they may stand for dates. "
                f"Write dates like 2026-03-02. If they are times since the start, set {say('dates', 'no')}"
            )
        if doubt and (fact == "release" or settings.objective == "tardiness"):
            own.doubt(doubt, "dates", "no")
        return numbers
    if start is None:
        raise _NoStartError(
            f"{title} holds {'dates' if is_dated else 'times of day'}, so the plan needs a start, "
            f"such as {say('start', '2026-03-02 06:00')}"
        )
    moments: list[Any]
    if is_dated:
        others = [*found.date_cells, str(settings.start).strip()]
        moments = dates.read_dates(texts, settings.dates, lambda i: _place(own, filled[i]), others)
        if fact == "due" and not all(isinstance(moment, datetime.datetime) for moment in moments):
            found.remarks.append("a job is due at the end of a day that has no time")
        if fact == "due":
            moments = _settle_midnight(moments, own, title, settings)
    else:
        hours = (datetime.time.fromisoformat(re.sub(r"^(?=\d:)", "0", text)) for text in texts)
        moments = [datetime.datetime.combine(start.date(), hour, start.tzinfo) for hour in hours]
        if found.has_clock_times or min(moments) < start:
            raise InputError(
                f"{title} may hold times of the first day, of the next, or since the start. "
                "Write dates such as 2026-03-02 14:30, or durations such as 8.5 h"
            )
        found.remarks.append(f"{title} holds times of the first day")
    by_job = dict(zip(filled, moments, strict=True))
    return [by_job.get(job, 0) for job in range(len(cells))]


def _short_dates(
    cells: list[str], own: Layout, title: str, settings: Settings, start: datetime.datetime | None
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
        + f". If they are numbers, set {say('dates', 'no')}"
    )
    if is_plain and start:
        raise InputError(message)
    return cells, message


def _settle_midnight(
    moments: list[datetime.date], own: Layout, title: str, settings: Settings
) -> list[datetime.date]:
    """An export writes 00:00:00 behind a plain date, which would make it due a day earlier."""
    timed = {moment for moment in moments if isinstance(moment, datetime.datetime)}
    at_midnight = {moment for moment in timed if moment.time() == datetime.time()}
    if settings.midnight == "end":
        return [moment + datetime.timedelta(days=moment in at_midnight) for moment in moments]
    if timed and at_midnight == timed and settings.midnight is None and settings.objective == "tardiness":
        message = (
            f"all times in {title} are 00:00, so each job is due as its day begins. "
            f"For the end of that day, or to confirm this, set {say('midnight', 'end', 'start')}"
        )
        own.doubt(message, "midnight", "start")
    return moments


def _numbers(
    fact: str, own: Layout, line: Line, settings: Settings, found: Found, start: datetime.datetime | None
) -> Array:
    title = line.title(own)
    for job, cell in enumerate(_cells(own)):
        if cell not in BLANKS and not words.is_numeric(cell) and not cell.startswith("="):
            raise InputError(
                f"{_place(own, job)} is {shown(cell)}, which is no time or date. "
                "Write it like 480, 8 h or 2026-03-02 14:30"
            )
    periods = [word for word in words.tokens(title) if words.among(word, vocabulary.LONG_PERIOD)]
    if periods and not (found.unit == "d" and all(units.unit_named(word) == "d" for word in periods)):
        raise InputError(
            f"{title} counts days, weeks or shifts. Give dates, or times in the unit of the table"
        )
    numbers = in_table_unit(own, settings, found, title).numbers.ravel()
    if settings.dates != "no" and _like_serial_days(numbers, found.matrices[0], start):
        raise InputError(f"{title} looks like a spreadsheet's numbers for dates. Format its cells as dates")
    return numbers if fact == "due" else _refuse_negative(own, numbers)


def _like_serial_days(numbers: Array, times: Array, start: datetime.datetime | None) -> bool:
    """Whether numbers are days since 1900: within a year of the start, or close together, past all work."""
    if start is not None:
        return bool((abs(numbers - (start.replace(tzinfo=None) - _FIRST_SERIAL_DAY).days) < 366).all())
    return bool(max(40_000, times.sum(dtype=float)) < numbers.min() < 60_000 and np.ptp(numbers) < 366)


def read_start(settings: Settings, date_cells: list[str]) -> datetime.datetime | None:
    """The option `start`, which may be written as a table's dates are. Those may show its order."""
    start = settings.start
    if isinstance(start, str):
        read = functools.partial(dates.read_dates, [start.strip()], settings.dates, lambda _: "start")
        try:
            (start,) = read()
        except InputError:
            (start,) = read(date_cells)
    return None if start is None else as_moment("start", start)


def in_table_unit(
    layout: Layout, settings: Settings, shop: Found, what: str, zeros: dict[int, int] | None = None
) -> Values:
    """Times that stand apart from those of the `shop`, in its unit."""
    values = read_values(layout, settings, times=True, zeros=zeros)
    numbers = values.checked()
    unit = values.unit or max(layout.stated_units().ravel().tolist()) or None
    if not numbers.any() or (unit == shop.unit) or (unit is None and not shop.has_mixed_units):
        return values
    if unit is None or shop.unit is None:
        clash = (
            f"is in {unit}, but the times have no unit" if unit else "has no unit, and the times have several"
        )
        raise InputError(
            f"{what} {clash}. State the unit of the plain numbers with {say('unit', 'min', 's', 'h')}"
        )
    if "d" in (unit, shop.unit):
        raise InputError(
            f"{what} is in {unit} and the times in {shop.unit}. A day may be a shift or 24 hours: use hours"
        )
    converted = exactly(numbers * float(units.SECONDS[unit]) / units.SECONDS[shop.unit])
    return dataclasses.replace(values, numbers=converted, unit=shop.unit)
