"""A flowshop from a table with a line for each job and a line for each machine."""

from __future__ import annotations

import itertools
import re

from rtgo_jax.display import shorten
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import vocabulary, words
from rtgo_jax.files.cells.grids import NUMBER, Grid
from rtgo_jax.files.found import Found, distinct_names
from rtgo_jax.files.options import Settings, say, say_also
from rtgo_jax.files.qaps import lists
from rtgo_jax.files.sheets import evidence
from rtgo_jax.files.sheets.columns import refuse_unheaded, sort_columns
from rtgo_jax.files.sheets.layout import Layout, Line, counts_up
from rtgo_jax.files.sheets.rows import find_rows
from rtgo_jax.files.sheets.values import (
    Values,
    drop_sums,
    may_count_pieces,
    read_values,
    refuse_unfit_times,
    times_pieces,
)
from rtgo_jax.files.shops import facts
from rtgo_jax.files.shops.operations import read_operations
from rtgo_jax.flowshop.limits import check_flowshop_size


def read_shop(grid: Grid, settings: Settings) -> Found:
    """The flowshop in a grid, with the due dates and other facts about its jobs."""
    layout = find_rows(grid, settings, square=False)
    lines = facts.find_lines(layout, settings)
    numeric = {
        line: fact
        for fact, each in lines.items()
        for line in each
        if NUMBER in (grid.kinds[line.number] if line.is_row else grid.kinds[layout.rows, line.number])
    }
    if numeric and not settings.shop_options and (found := _without_facts(layout, numeric, settings)):
        return found
    facts.take_lines(layout, lines)
    found = _read_times(layout, settings)
    found.is_table = bool(numeric or settings.shop_options)
    found.unit = found.unit or settings.unit
    facts.add_facts(found, layout, lines, settings)
    return found


def _without_facts(layout: Layout, lines: dict[Line, str], settings: Settings) -> Found | None:
    """The plain flowshop, if the lines that are named like facts may well be its jobs or machines.

    A part may be called Weight, and a step of approval Freigabe.
    """
    plain = find_rows(layout.grid, settings, square=False)
    try:
        found = _read_times(plain, settings)
    except InputError:
        return None
    for line, fact in lines.items():
        if line.is_row == (plain.machines_in == "columns"):
            role, fits = "job", not facts.rows_are_facts(layout)
        else:
            role, fits = "machine", fact == "release" and _is_ordinary(line, plain, found)
        if not fits:
            return None
        title, key = line.title(plain), line.key(plain)
        message = f"{title} is read as a {role}. If it holds the {facts.NOUNS[fact]}, set {say(fact, key)}"
        plain.guesses[:] = [other for other in plain.guesses if not other.startswith(title)]
        plain.doubt(f"{message}. If it is a {role}, set {say_also(settings, 'keep', key)}", "keep", key)
    return found


def _is_ordinary(line: Line, layout: Layout, found: Found) -> bool:
    """Whether a line was read as a machine, and neither a series, units nor its numbers set it apart."""
    places, names = layout.rows if line.is_row else layout.columns, found.names[1] or ()
    is_apart = any(evidence.in_series(names)) or (layout.stated_units() != "").any()
    if line.number not in places or not names or is_apart:
        return False
    reasons = evidence.doubted_machines(names, found.matrices[0].T)
    return reasons.get(places.index(line.number)) in (None, evidence.UNLIKE)


def _read_times(layout: Layout, settings: Settings) -> Found:
    if settings.kind is None and not settings.operations and lists.pair_columns(layout):
        raise _part_of_a_qap("a list of flows or distances")
    if found := read_operations(layout, settings):
        return found
    if settings.setup_time:
        raise InputError("setup_time is for a table with a row for each operation")
    sort_columns(layout, settings)
    if settings.kind is None and settings.jobs_in is None and lists.looks_like_coordinates(layout):
        raise _part_of_a_qap("the coordinates")
    pieces = _take_quantities(layout, settings.quantity) if settings.quantity is not None else None
    check_flowshop_size(*sorted((len(layout.rows), len(layout.columns)), reverse=True))
    layout.machines_in = "rows" if _orientation(layout, settings)[0] == "columns" else "columns"
    values = read_values(layout, settings, times=True)
    drop_sums(layout, values, settings)
    refuse_unheaded(layout, settings)
    if settings.kind is None and settings.jobs_in is None and _is_chart(layout, values):
        raise _part_of_a_qap("one matrix")
    jobs_in, is_guess = _orientation(layout, settings)
    if jobs_in is not None:
        _check_lines(layout, values, settings, jobs_in)
    _refuse_routes(layout, settings)
    refuse_unfit_times(layout, values, settings)
    if jobs_in is None:
        raise InputError(
            f"nothing shows whether this {len(layout.rows)} × {len(layout.columns)} table has a row or a "
            f"column for each job. Set {say('jobs_in', 'rows', 'columns')}, "
            "or head the column of names 'Job' or 'Machine'"
        )
    if is_guess:
        layout.guesses.append(
            "each row is read as a job, only because there are more rows than columns. "
            f"Set {say('jobs_in', 'rows', 'columns')}"
        )
    _state(layout, jobs_in)
    remarks = [f"jobs in {jobs_in}", *layout.remarks]
    names = (distinct_names(layout.row_names(), remarks), distinct_names(layout.column_names(), remarks))
    times = values.numbers
    if pieces:
        if (jobs_in == "rows") == pieces.is_row:
            raise InputError(f"quantity needs a number for each job, but the jobs are in {jobs_in}")
        times = times_pieces(times, layout.only(pieces), settings, remarks)
    if jobs_in == "columns":
        times, names = times.T, (names[1], names[0])
    return Found((times,), remarks, names, values.unit, layouts=[layout])


def _state(layout: Layout, jobs_in: str) -> None:
    layout.holds = ("job", "machine") if jobs_in == "rows" else ("machine", "job")
    layout.state("jobs_in", jobs_in)
    layout.state("columns", *map(layout.column_key, layout.columns))
    if not layout.stated_size:
        layout.state("header", "yes" if layout.header else "no")
    if (first := layout.used_columns()[0]) in (layout.name_column, *layout.columns):
        layout.state("names", "yes" if first == layout.name_column else "no")


def _part_of_a_qap(what: str) -> InputError:
    return InputError(
        f"this looks like {what} of a QAP. Give the flow file and then the file of distances or coordinates. "
        f"If it holds the times of jobs, set {say('kind', 'flowshop')}"
    )


def _refuse_routes(layout: Layout, settings: Settings) -> None:
    """Raise if columns of text give the jobs different routes, which ignoring them would hide."""
    read = (*layout.columns, layout.name_column)
    texts = [c for c in layout.used_columns() if c not in read and Line(False, c) not in layout.roles]
    machines = set(map(words.folded, layout.column_names() or ()))
    steps = [c for c in texts if layout.headed(c, vocabulary.RESOURCE, vocabulary.STEP)]
    for columns in (steps, *([column] for column in texts if column not in steps)):
        cells = zip(*map(layout.column, columns), strict=True)
        routes = {tuple(map(words.folded, r if len(r) > 1 else re.findall(r"\w+", r[0]))) for r in cells}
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


def _take_quantities(layout: Layout, key: str) -> Line:
    """Take the line that `quantity` names out of the table."""
    lines = [Line(False, column) for column in layout.find_columns(key) if column in layout.columns]
    lines += [Line(True, row) for row in layout.find_rows(key) if row in layout.rows]
    if not lines:
        raise layout.unknown(key)
    (layout.rows if lines[0].is_row else layout.columns).remove(lines[0].number)
    layout.roles[lines[0]] = "quantity"
    return lines[0]


def _orientation(layout: Layout, settings: Settings) -> tuple[str | None, bool]:
    """Whether jobs are in rows or in columns, if anything shows it, and whether that is a mere guess."""
    if settings.jobs_in:
        return settings.jobs_in, False
    if layout.jobs_in == "columns" or (layout.jobs_in and words.subject([layout.corner()]) != "machine"):
        return layout.jobs_in, False
    height, width = len(layout.rows), len(layout.columns)
    if len(layout.stated_size) == 2 and height != width:
        return "rows" if layout.stated_size[0] == height else "columns", False
    # In "Job / Machine", the first word names the rows.
    lead = next((word for word in words.tokens(layout.corner()) if word in words.JOB | words.MACHINE), "")
    down = words.subject([lead]) or words.subject(layout.row_names() or ())
    across = words.subject(layout.column_names() or ())
    if down != across:
        return "rows" if down == "job" or across == "machine" else "columns", False
    if height == width == 1:
        return "rows", False
    worked = [
        sum(words.mentions(name, vocabulary.PROCESS) for name in (names or ())[:50]) / min(count, 50)
        for names, count in ((layout.row_names(), height), (layout.column_names(), width))
    ]
    if down is None and height > width and worked[0] - worked[1] < 0.5:
        # Hardly any shop has twice as many machines as jobs.
        return "rows", height <= 2 * width and worked[1] < 0.5 and not words.heads_names(layout.corner())
    return None, False


def _check_lines(layout: Layout, values: Values, settings: Settings, jobs_in: str) -> None:
    """Refuse, or warn of, each column and row that may be no machine or job."""
    for key in settings.keep:
        layout.require(key)
    kept = layout.kept(settings.keep) | {Line(False, c) for c in layout.named_columns(*settings.columns)}
    row_names = [layout.name(row) if layout.name_column is not None else "" for row in layout.rows]
    for is_row, places, names, times in (
        (False, layout.columns, list(map(layout.heading, layout.columns)), values.numbers.T),
        (True, layout.rows, row_names, values.numbers),
    ):
        if is_row == (jobs_in == "rows"):
            apart = _first_apart(layout) if is_row else len(names)
            role, reasons = "job", evidence.doubted_jobs(names, times, apart)
        else:
            role, reasons = "machine", evidence.doubted_machines(names, times)
        doubts = {
            Line(is_row, places[index]): reason
            for index, reason in reasons.items()
            if Line(is_row, places[index]) not in kept
            and not (settings.totals == "none" and words.is_summary(names[index]))
        }
        if refused := [line for line in doubts if doubts[line] == evidence.MISNAMED]:
            others = shorten([line.title(layout) for line in doubts if line != refused[0]])
            message = _ways_out(layout, refused[0], role, evidence.MISNAMED, settings)
            message += f". To pick the columns to read, use {say('columns', 'A,B,C')}" * (not is_row)
            raise InputError(message + f". Also in doubt: {others}" * bool(others))
        for line, reason in doubts.items():
            layout.doubt(_ways_out(layout, line, role, reason, settings), "keep", line.key(layout))


def _first_apart(layout: Layout) -> int:
    """The place of the row below a table's only gap, if that is at its foot. Else the number of rows."""
    numbers, count = layout.grid.numbers, len(layout.rows)
    gaps = [index for index, row in enumerate(layout.rows) if index and numbers[row] > numbers[row - 1] + 1]
    return gaps[0] if len(gaps) == 1 and gaps[0] >= count - 2 and 2 * gaps[0] > count else count


def _ways_out(layout: Layout, line: Line, role: str, reason: str, settings: Settings) -> str:
    """A doubt about a line, and the options that decide it."""
    key = line.key(layout)
    instead = "be a summary or a setting, and not a job" if role == "job" else "not be a machine"
    sentences = [
        f"{line.title(layout)}{' is read, but' * (reason != evidence.MISNAMED)} may {instead}: {reason}",
        f"To leave it out, set {say_also(settings, 'ignore', key)}",
    ]
    if not line.is_row and line.number == layout.used_columns()[0]:
        sentences.append(f"If it holds names, set {say('names', 'yes')}")
    if role == "machine" and settings.quantity is None:
        sentences.append(may_count_pieces(key))
    if role == "machine" and words.mentions(key, "prio* prty urgen*"):
        sentences.append(f"If a higher number makes a job count for more, set {say('weights', key)}")
    elif role == "machine" and reason != evidence.MISNAMED and settings.due is None:
        sentences.append(f"If it holds due dates, set {say('due', key)}")
    return ". ".join([*sentences, f"If it is a {role}, set {say_also(settings, 'keep', key)}"])
