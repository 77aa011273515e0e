"""A flowshop from a table with a line for each job and a line for each machine."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import re
from collections.abc import Callable

from rtgo_jax.display import shorten
from rtgo_jax.errors import InputError
from rtgo_jax.files.found import Found, distinct_names
from rtgo_jax.files.options import Settings, say, say_also
from rtgo_jax.files.tables import evidence, facts, lists, vocabulary, words
from rtgo_jax.files.tables.columns import refuse_unheaded, sort_columns
from rtgo_jax.files.tables.grids import Grid
from rtgo_jax.files.tables.layout import Layout, counts_up
from rtgo_jax.files.tables.operations import read_operations
from rtgo_jax.files.tables.rows import find_rows
from rtgo_jax.files.tables.values import Values, drop_sums, read_times, refuse_unfit_times, times_pieces
from rtgo_jax.flowshop.limits import check_flowshop_size


def read_shop(grid: Grid, settings: Settings) -> Found:
    """The flowshop in a grid, with the due dates and other facts about its jobs.

    A table that is a plain flowshop as it stands remains one, unless an option asks for more.
    """
    layout = find_rows(grid, settings, square=False)
    lines = facts.find_lines(layout, settings)
    if not lines and not settings.shop_options:
        return _read_times(layout, settings)
    has_fact_rows = any(line.is_row for line, *_ in lines.values()) and facts.rows_are_facts(layout)
    if not settings.shop_options:
        with contextlib.suppress(InputError):
            plain = find_rows(grid, settings, square=False)
            found = _read_times(plain, settings)
            if not (has_fact_rows and plain.machines_in == "columns"):  # else it took them for jobs
                found.remarks += facts.left_out(found, plain, lines, settings)
                return found
    facts.take_lines(layout, lines)
    found = _read_times(layout, settings)
    found.is_table, found.has_mixed_units = True, layout.has_mixed_units
    found.unit = found.unit or settings.unit
    found.has_clock_times = any(":" in cell for cell in layout.column(layout.columns[0]))
    facts.add_facts(found, layout, lines, settings)
    return found


def _read_times(layout: Layout, settings: Settings) -> Found:
    if settings.kind is None and not settings.operations and lists.pair_columns(layout):
        raise _part_of_a_qap("a list of flows or distances")
    if found := read_operations(layout, settings):
        return found
    sort_columns(layout, settings)
    if settings.kind is None and settings.jobs_in is None and lists.looks_like_coordinates(layout):
        raise _part_of_a_qap("the coordinates")
    pieces = _take_quantities(layout, settings)
    check_flowshop_size(*sorted((len(layout.rows), len(layout.columns)), reverse=True))
    layout.machines_in = "rows" if _orientation(layout, settings)[0] == "columns" else "columns"
    values = read_times(layout, settings)
    drop_sums(layout, values, settings)
    if not settings.columns:
        refuse_unheaded(layout)
    if settings.kind is None and settings.jobs_in is None and _is_chart(layout, values):
        raise _part_of_a_qap("one matrix")
    jobs_in, reason = _orientation(layout, settings)
    if jobs_in is not None:
        _refuse_doubts(layout, values, settings, jobs_in)
    _refuse_routes(layout, settings)
    refuse_unfit_times(layout, values, settings)
    if jobs_in is None:
        raise InputError(
            f"nothing shows whether this {len(layout.rows)} × {len(layout.columns)} table has a row or a "
            f"column for each job. Set {say('jobs_in', 'rows', 'columns')}, "
            "or head the column of names 'Job' or 'Machine'"
        )
    remarks = [f"jobs in {jobs_in}{reason}", *layout.remarks]
    names = (distinct_names(layout.row_names(), remarks), distinct_names(layout.column_names(), remarks))
    times = values.numbers
    if pieces:
        if (jobs_in == "rows") != (pieces.rows is layout.rows):
            raise InputError(f"quantity needs a number for each job, but the jobs are in {jobs_in}")
        times = times_pieces(times, pieces, settings, remarks)
    if jobs_in == "columns":
        return Found((times.T,), remarks, (names[1], names[0]), values.unit)
    return Found((times,), remarks, names, values.unit)


def _part_of_a_qap(what: str) -> InputError:
    return InputError(
        f"this looks like {what} of a QAP. Give the flow file and then the file of distances or coordinates. "
        f"If it holds the times of jobs, set {say('kind', 'flowshop')}"
    )


def _refuse_routes(layout: Layout, settings: Settings) -> None:
    """Raise if columns of text give the jobs different routes, which ignoring them would hide."""
    ignored = [column for key in settings.ignore for column in layout.find_columns(key)]
    texts = [c for c in layout.used_columns() if c not in (*layout.columns, *ignored, layout.name_column)]
    machines = set(map(words.folded, layout.column_names() or ()))
    steps = [c for c in texts if words.mentions(layout.heading(c), vocabulary.RESOURCE + vocabulary.STEP)]
    for columns in (steps, *([column] for column in texts if column not in steps)):
        cells = zip(*map(layout.column, columns), strict=True)
        routes = {
            tuple(map(words.folded, row if len(row) > 1 else re.findall(r"\w+", row[0]))) for row in cells
        }
        if columns is not steps or len(steps) == 1:
            routes = {tuple(word for word in route if word in machines) for route in routes}
        orders = {pair for route in routes for pair in itertools.combinations(filter(None, route), 2)}
        if any((second, first) in orders for first, second in orders if first != second):
            raise InputError(
                f"{layout.title(columns[0])} takes the jobs through the machines in different orders. "
                "Routes that differ make a job shop, and only flowshops are solved"
            )


def _is_chart(layout: Layout, values: Values) -> bool:
    if not len(layout.rows) == len(layout.columns) > 1:
        return False
    names = layout.row_names()
    mirrored = names and names == layout.column_names() and not counts_up(names)
    return bool(mirrored or (values.numbers.any() and not values.numbers.diagonal().any()))


def _take_quantities(layout: Layout, settings: Settings) -> Layout | None:
    """Take the line that `quantity` names out of the table. It shares the other axis with the layout."""
    if settings.quantity is None:
        return None
    if columns := [column for column in layout.find_columns(settings.quantity) if column in layout.columns]:
        layout.columns.remove(columns[0])
        return dataclasses.replace(layout, columns=columns[:1], remarks=[])
    if not (rows := layout.find_rows(settings.quantity)):
        raise layout.unknown(settings.quantity)
    layout.rows.remove(rows[0])
    return dataclasses.replace(layout, rows=rows[:1], remarks=[])


def _orientation(layout: Layout, settings: Settings) -> tuple[str | None, str]:
    """Whether jobs are in rows or in columns, if anything shows it, and the evidence."""
    if settings.jobs_in:
        return settings.jobs_in, ""
    if layout.jobs_in == "columns" or (layout.jobs_in and words.subject([layout.corner()]) != "machine"):
        return layout.jobs_in, ""
    height, width = len(layout.rows), len(layout.columns)
    if len(layout.stated_size) == 2 and height != width:
        return "rows" if layout.stated_size[0] == height else "columns", ", by the stated size"
    # In "Job / Machine", the first word names the rows.
    lead = next((word for word in words.tokens(layout.corner()) if word in words.JOB | words.MACHINE), "")
    down = words.subject([lead]) or words.subject(layout.row_names() or ())
    across = words.subject(layout.column_names() or ())
    if down == "job" and lead and across == "machine":
        return "rows", ""
    if down != across:
        return "rows" if down == "job" or across == "machine" else "columns", ", by the names" * (not lead)
    if height == width == 1:
        return "rows", ""
    worked = [
        sum(words.mentions(name, vocabulary.PROCESS) for name in (names or ())[:50]) / min(count, 50)
        for names, count in ((layout.row_names(), height), (layout.column_names(), width))
    ]
    if down is None and height > width and worked[0] - worked[1] < 0.5:
        return "rows", f", since there are more rows than columns; if not, set {say('jobs_in', 'columns')}"
    return None, ""


def _refuse_doubts(layout: Layout, values: Values, settings: Settings, jobs_in: str) -> None:
    """Raise for a column, or else a row, that may be no machine or job."""
    for key in settings.keep:
        if not layout.find_columns(key) and not layout.find_rows(key):
            raise layout.unknown(key)
    across, down = ("machine", "job") if jobs_in == "rows" else ("job", "machine")
    if layout.header and not settings.columns:
        names = list(map(layout.heading, layout.columns))
        lines = evidence.Lines(across, names, values.numbers.T, values.bare.T, len(names))
        kept = _kept(layout.columns, names, layout.find_columns, settings)
        if doubts := _weigh(layout, lines, kept, layout.columns, layout.title):
            message = _ways_out(across, doubts, layout.title, layout.column_key, settings)
            raise InputError(f"{message}. To pick the columns to read, use {say('columns', 'A,B,C')}")
    if layout.name_column is not None:
        names = list(map(layout.name, layout.rows))
        lines = evidence.Lines(down, names, values.numbers, values.bare, _first_apart(layout))
        kept = _kept(layout.rows, names, layout.find_rows, settings)
        if doubts := _weigh(layout, lines, kept, layout.rows, layout.row_title):
            raise InputError(_ways_out(down, doubts, layout.row_title, layout.row_key, settings))


def _weigh(
    layout: Layout, lines: evidence.Lines, kept: list[int], places: list[int], title: Callable[[int], str]
) -> dict[int, str]:
    """The reasons against each doubtful line. A machine that is nearly so gets a remark."""
    doubts = {}
    for index, (points, reason) in evidence.doubts(lines, kept).items():
        if points >= evidence.DOUBTFUL:
            doubts[places[index]] = reason
        elif lines.role == "machine" and reason:
            layout.remarks.append(f"took {title(places[index])} for a machine although {reason}")
    return doubts


def _kept(
    lines: list[int], names: list[str], find: Callable[[str], list[int]], settings: Settings
) -> list[int]:
    """The places of the lines that an option vouches for."""
    wanted = {line for key in settings.keep for line in find(key)}
    if settings.totals == "none":
        summaries = [words.mentions_total(name) or words.is_summary(name) for name in names]
        wanted.update(itertools.compress(lines, summaries))
    return [index for index, line in enumerate(lines) if line in wanted]


def _first_apart(layout: Layout) -> int:
    """The place of the row below the only gap in a table's lower half, or else the number of rows."""
    numbers, count = layout.grid.numbers, len(layout.rows)
    gaps = [index for index, row in enumerate(layout.rows) if index and numbers[row] > numbers[row - 1] + 1]
    return gaps[0] if len(gaps) == 1 and 2 * gaps[0] > count else count


def _ways_out(
    role: str,
    doubts: dict[int, str],
    title: Callable[[int], str],
    key_of: Callable[[int], str],
    settings: Settings,
) -> str:
    """Word the first doubt. Each other line needs an answer of its own, so those are only named."""
    first, *others = doubts
    key = key_of(first)
    instead = "be a summary or a setting, and not a job" if role == "job" else "not be a machine"
    sentences = [
        f"{title(first)} may {instead}: {doubts[first]}",
        f"To leave it out, set {say_also(settings, 'ignore', key)}",
    ]
    if role == "machine" and settings.quantity is None:
        sentences.append(f"If it counts pieces and the times are for one piece, set {say('quantity', key)}")
    if role == "machine" and words.mentions(key, "prio* prty urgen*"):
        sentences.append(f"If a higher number makes a job count for more, set {say('weights', key)}")
    sentences.append(f"If it is a {role}, set {say_also(settings, 'keep', key)}")
    if others:
        sentences.append(f"Also in doubt: {shorten(list(map(title, others)))}")
    return ". ".join(sentences)
