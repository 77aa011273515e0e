"""What a table says about its jobs beside their times: due dates, weights, releases and families."""

from __future__ import annotations

import contextlib
import dataclasses
import datetime
import re

from rtgo_jax.core.inputs import Array
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import dates, units, vocabulary, words
from rtgo_jax.files.cells.numerals import BLANKS, STORED, parse_cell, shown, unmarked
from rtgo_jax.files.found import Found
from rtgo_jax.files.options import Settings, say, say_also
from rtgo_jax.files.sheets.layout import IGNORED, UNREAD, Layout, Line
from rtgo_jax.files.sheets.values import read_values, refuse_negative
from rtgo_jax.files.shops.moments import NoStartError, read_moments
from rtgo_jax.flowshop.limits import MAX_MACHINES
from rtgo_jax.flowshop.shop import SUMS

NOUNS = {"due": "due dates", "weights": "weights", "release": "release times", "families": "families"}

_ANY_FACT = " ".join([*vocabulary.FACTS.values(), *vocabulary.DATED_FACTS.values()])
_SYMBOLS = {"d": "due", "w": "weights", "r": "release"}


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
        says_no_more = all(words.among(word, group, vocabulary.ABOUT_A_JOB) for word in said)
        if says_no_more and any(words.among(word, group) for word in said):
            return None if fact == "weights" and is_mass else fact
    return None


def find_lines(layout: Layout, settings: Settings) -> dict[str, list[Line]]:
    """For each fact, the line that an option names, or else those whose headings name it."""
    keys = {fact: key for fact in NOUNS if isinstance(key := getattr(settings, fact), str) and key != "no"}
    found = {fact: layout.require(key)[:1] for fact, key in keys.items()}
    used = [*settings.ignore, *settings.keep, *settings.columns, *settings.operations, *keys.values()]
    used += filter(None, [settings.quantity, settings.setup_time])
    spoken_for = [line for key in used for line in layout.find(key)]
    has_named_row = any(line.is_row for (line,) in found.values())
    if has_named_row or _has_jobs_in_columns(layout, settings):
        headed = {Line(True, row): (layout.name(row), layout.grid.cells(row)[-1]) for row in layout.rows}
    else:
        first = layout.grid.cells(layout.rows[0])
        headed = {Line(False, c): (layout.heading(c), first[c]) for c in layout.used_columns()}
    for line, (heading, cell) in headed.items():
        named = fact_named(heading, cell)
        if named and named not in keys and line not in spoken_for:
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
    is_sum = any(name in SUMS for name in settings.objective)
    needed = {"due": settings.needs_due, "weights": is_sum, "release": True}
    for line in (*lines.get("due", ()), *lines.get("release", ())):
        found.date_cells += _of_jobs(layout, line, False).cells()
    may_leave_out = settings.is_shop_implied or not settings.shop_options
    for fact, (line, *_) in lines.items():
        given, keys = getattr(settings, fact), [each.key(layout) for each in lines[fact]]
        if given is not None and (not isinstance(given, str) or given == "no"):
            found.remarks += [f"ignored {each.title(layout)}" for each in lines[fact]]
            layout.roles |= dict.fromkeys(lines[fact], IGNORED)
            continue
        try:
            _add_fact(fact, found, layout, lines[fact], settings)
        except InputError as error:
            way_out = f"To leave it out, set {say_also(settings, 'ignore', ','.join(keys))}"
            is_needed = needed.get(fact) or given
            if is_needed and not (may_leave_out and (isinstance(error, NoStartError) or not found.is_table)):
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
    others = set(layout.used_columns()) - set(layout.columns) if layout.machines_in == "columns" else ()
    for column in (column for column in sorted(others) if _agrees(layout, column)):
        cells = tuple(_of_jobs(layout, Line(False, column), False).cells())
        if settings.families is None:
            found.groupings[layout.title(column)] = cells
        if column != layout.name_column and cells != found.names[0]:
            key = layout.heading(column)
            found.details[layout.title(column) if key in (*found.details, "") else key] = [
                *map(_value, cells)
            ]


def _value(cell: str) -> object:
    """For showing: a workbook's number or date stays one. Text such as 007 does not become one."""
    if cell.startswith(STORED) or re.fullmatch(r"0|-?[1-9]\d{0,14}", cell):
        return parse_cell(cell)
    with contextlib.suppress(ValueError):
        if re.fullmatch(r"\d{4}-\d\d-\d\d( [\d:]{8})?", cell):
            return (datetime.datetime if " " in cell else datetime.date).fromisoformat(cell)
    return unmarked(cell) or None


def _add_fact(fact: str, found: Found, layout: Layout, lines: list[Line], settings: Settings) -> None:
    line, *rivals = lines
    title = line.title(layout)
    if rivals:
        keys = [each.key(layout) for each in lines]
        raise InputError(
            f"{title} and {rivals[0].title(layout)} may both hold the {NOUNS[fact]}. "
            f"Set {say(fact, *keys)} and ignore the other, or join them in one"
        )
    if "decimal commas" in found.remarks:
        settings = dataclasses.replace(settings, decimal="comma")
    own = _of_jobs(layout, line, True)
    if fact == "families":
        found.groupings[title] = tuple(words.one_spelling(own.cells()))
    elif fact == "weights":
        found.facts[fact] = _weights(own, settings)
    else:
        found.facts[fact] = read_moments(fact, own, title, settings, found)
    found.remarks.append(f"{NOUNS[fact]} from {title}")


def _agrees(layout: Layout, column: int) -> bool:
    by_job = ({layout.grid.cell(row, column) for row in rows} for rows in layout.rows_by_job)
    return all(len(cells - BLANKS) < 2 for cells in by_job)


def _of_jobs(layout: Layout, line: Line, checked: bool) -> Layout:
    """A line with one cell for each job. In a list of operations, that is the job's first that is filled."""
    if line.is_row != (layout.machines_in == "rows"):
        jobs_in = "rows" if line.is_row else "columns"
        raise InputError(f"{line.title(layout)} needs a cell for each job, but the jobs are in {jobs_in}")
    if line.is_row or not layout.rows_by_job:
        return layout.only(line)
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
    return dataclasses.replace(layout.only(line), rows=chosen)


def _weights(line: Layout, settings: Settings) -> Array:
    for job, cell in enumerate(line.cells()):
        if not words.is_numeric(cell) and not cell.startswith("="):
            content = shown(cell) if cell else "empty"
            raise InputError(f"{line.cell_place(job)} is {content}. Each job needs a number as its weight")
    plain = dataclasses.replace(line, machines_in=None, units=None)
    values = read_values(plain, dataclasses.replace(settings, unit=None), times=False)
    return refuse_negative(line, values.checked().ravel())
