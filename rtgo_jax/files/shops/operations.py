"""A flowshop from a list with a row for each operation, as ERP systems export it."""

from __future__ import annotations

import dataclasses
import functools
import graphlib
import itertools
import re
import unicodedata
from collections import Counter
from typing import NamedTuple

import numpy as np

from rtgo_jax.display import shorten
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import units, vocabulary, words
from rtgo_jax.files.cells.grids import MAX_LIST_WIDTH, NUMBER
from rtgo_jax.files.cells.numerals import shown
from rtgo_jax.files.found import Found
from rtgo_jax.files.options import Settings, say, say_also
from rtgo_jax.files.sheets import evidence
from rtgo_jax.files.sheets.layout import Layout, counts_up
from rtgo_jax.files.sheets.values import exactly, read_values, refuse_unfit_times, times_pieces
from rtgo_jax.flowshop.limits import check_flowshop_size

Routes = dict[str, dict[str, int]]  # for each job, its machines in order, each with the index of its row

_SAMPLE = 500
_STEP = re.compile(r"[^\W\d]{0,9}[ .-]?(\d{1,15}(?:\.\d+)?)")


class Roles(NamedTuple):
    """The columns of a list of operations."""

    job: int
    machine: int
    time: int
    step: int | None = None


def read_operations(layout: Layout, settings: Settings) -> Found | None:
    """The flowshop, or None if the table is no list of operations."""
    if settings.operations == ("no",):
        return None
    columns = _Columns(layout, settings)
    roles = Roles(*layout.pick(settings.operations)) if settings.operations else columns.guess_roles()
    if roles is None:
        return None
    pieces = layout.pick([settings.quantity] if settings.quantity else [])
    setups = layout.pick([settings.setup_time] if settings.setup_time else [])
    if len({roles.time, *pieces, *setups}) < 1 + len(pieces) + len(setups):
        raise InputError("the time, quantity and setup_time each need a column of their own")
    if not settings.operations:
        columns.refuse_other_numbers(roles)
    routes = _routes(layout, roles)
    machines = _common_route(layout, roles, routes, settings)
    check_flowshop_size(len(routes), len(machines))
    listed_by = layout.column(roles.machine)
    are_words = not re.search(r"\d", "".join(machines)) and max(map(len, machines)) > 1
    is_sorted = len(routes) > 1 and listed_by == sorted(listed_by)
    if roles.step is None and are_words and is_sorted and not settings.operations:
        raise InputError(
            f"the rows are sorted by {layout.title(roles.machine)}, so they may not show the route. "
            f"Add a column 'Step' that numbers each job's operations. If the route is {shorten(machines)}, "
            f"set {say('operations', ','.join(map(layout.column_key, roles[:3])))}"
        )

    layout.columns, layout.machines_in = [roles.time, *setups], "columns"
    values = read_values(layout, settings, times=True)
    refuse_unfit_times(layout, values, settings)
    order = "the order of the rows" if roles.step is None else layout.title(roles.step)
    remarks = [
        f"a row for each operation, jobs from {layout.title(roles.job)}, machines from "
        f"{layout.title(roles.machine)}, times from {layout.title(roles.time)}, the route from {order}",
        *layout.remarks,
    ]
    listed = values.numbers[:, :1]
    if pieces:
        listed = times_pieces(listed, dataclasses.replace(layout, columns=pieces), settings, remarks)
    if setups:
        listed = exactly(listed + values.numbers[:, 1:].astype(float))
        remarks.append(f"plus {layout.title(setups[0])}")
    layout.holds = "operation", "time"
    layout.assign(dict.fromkeys(setups, "set-up time"))
    layout.assign(dict.fromkeys(pieces, "quantity"))
    layout.assign({column: role for role, column in reversed(roles._asdict().items())})
    layout.state("operations", *(layout.column_key(column) for column in roles if column is not None))
    layout.rows_by_job = [sorted(layout.rows[index] for index in route.values()) for route in routes.values()]
    times = np.zeros((len(routes), len(machines)), listed.dtype)
    for job, route in enumerate(routes.values()):
        times[job] = [listed[route[machine], 0] if machine in route else 0 for machine in machines]
    return Found((times,), remarks, (tuple(routes), tuple(machines)), values.unit, layouts=[layout])


def _filled_down(cells: list[str]) -> list[str]:
    """Merged cells and grouped reports name a job only in its first row."""
    return list(itertools.accumulate(cells, lambda above, cell: cell or above, initial=""))[1:]


class _Columns:
    """The evidence for what each column is: its heading, and how its values cross those of the others."""

    def __init__(self, layout: Layout, settings: Settings) -> None:
        self.layout = layout
        self.settings = settings
        spoken_for = layout.named_columns(*settings.ignore, settings.quantity, settings.setup_time)
        used = [column for column in layout.used_columns() if column not in spoken_for]
        used = [c for c in used if not layout.header or layout.heading(c) or not counts_up(layout.column(c))]
        wide = len(used) > MAX_LIST_WIDTH or bool(settings.columns or settings.jobs_in)
        self.cells = {} if wide else {column: _filled_down(layout.column(column)) for column in used}
        kinds = layout.grid.kinds[layout.rows].T
        self.numeric = [c for c in self.cells if 2 * (kinds[c] == NUMBER).sum() > np.count_nonzero(kinds[c])]
        sizes = evidence.in_series(list(map(layout.heading, self.numeric)))
        self.serial = list(itertools.compress(self.numeric, sizes))
        self.count = {column: len(set(cells)) for column, cells in self.cells.items()}

    def headed(self, column: int, *groups: str) -> bool:
        """Whether a heading is of the group. "Machine 2" and "Machine time" head no list of machines."""
        is_measure = self.is_time(column) or self.layout.headed(column, vocabulary.QUANTITY)
        is_numbered = column in self.serial or re.search(r"\d", self.layout.heading(column))
        return self.layout.headed(column, *groups) and not is_measure and not is_numbered

    def is_time(self, column: int) -> bool:
        heading = self.layout.heading(column)
        timed = words.mentions(heading, vocabulary.TIME) or units.stated_unit(heading) in units.SECONDS
        return column in self.numeric and bool(timed or units.measure(self.cells[column][0]))

    def pairs(self, first: int, second: int) -> int:
        return len(set(zip(self.cells[first], self.cells[second], strict=True)))

    def cross(self, first: int, second: int, share: float) -> bool:
        """Whether a `share` of all pairs of two columns' values occur, and hardly any twice."""
        rows, sizes = len(self.layout.rows), (self.count[first], self.count[second])
        repeats = min(sizes) > 1 and rows > max(sizes) and all(self.cells[c][0] for c in (first, second))
        needed = share * max(rows, sizes[0] * sizes[1])
        # A sample with many repeats spares counting the pairs of a long table of times.
        sample = set(zip(self.cells[first][:_SAMPLE], self.cells[second][:_SAMPLE], strict=True))
        possible = repeats and needed <= rows - min(rows, _SAMPLE) + len(sample)
        return possible and self.pairs(first, second) >= needed

    def counts_steps(self, column: int) -> bool:
        """Whether a column's values are 10, 20, 30 or 1, 2, 3."""
        if not all(cell.isdecimal() and len(cell) < 9 for cell in self.cells[column]):
            return False
        steps = sorted(set(map(int, self.cells[column])))
        return len(steps) > 1 and steps[0] in (0, steps[1] - steps[0]) and len(set(np.diff(steps))) == 1

    def counts_tens(self, column: int) -> bool:
        """Whether 10, 20 and so on each occur equally often, as steps do and times hardly ever."""
        counts = Counter(self.cells[column])
        has_tens = {"10", "20"} <= {cell.lstrip("0") for cell in counts}
        return has_tens and self.counts_steps(column) and len(set(counts.values())) == 1

    def leaning(self, column: int) -> int:
        """Above zero for a column of jobs, and below for one of machines or steps."""
        if self.headed(column, vocabulary.RESOURCE, vocabulary.STEP):
            return -2
        if self.headed(column, vocabulary.ORDER):
            return 2
        values = list(dict.fromkeys(self.cells[column]))[:50]
        processes = sum(words.mentions(value, vocabulary.PROCESS) for value in values)
        if 2 * processes > len(values) or words.subject(values) == "machine" or self.counts_tens(column):
            return -1
        return int(words.subject(values) == "job")

    def guess_roles(self) -> Roles | None:
        """The roles if they are clear, None for a table with a column for each machine, or else an error."""
        lean = {column: self.leaning(column) for column in self.cells if not self.is_time(column)}
        machines = [c for c in self.numeric if lean.get(c, 0) == 0 and self.heads_a_machine(c)]
        keys = [
            c for c in lean if c not in machines and (lean[c] or c not in self.numeric or self.count[c] > 1)
        ]
        fits = [(job, other) for job, other in itertools.permutations(keys, 2) if self.fit(job, other, lean)]
        if not fits or len(machines) > 1:
            return None
        job, machine = max(fits, key=lambda fit: self.merit(fit[0], fit[1], lean))
        unsided = lean[job] == lean[machine]
        step = self.step_column(job, machine, keys)
        if step == machine:  # jobs may differ in the machines of their steps, if another column names those
            machine = next((c for c in self.cells if self.may_name_machines(job, c, step)), machine)
        rest = [column for column in self.numeric if column not in (job, machine, step)]
        if not rest:
            return None
        times = [c for c in rest if not evidence.names_other(self.layout.heading(c))]
        times += [c for c in rest if self.layout.heading(c) == "value"]  # as pandas melts a table
        times = [*filter(self.is_time, times)] or [c for c in times if self.pairs(job, c) > self.count[job]]
        if len(times) != 1 or unsided:
            raise self.unclear(Roles(job, machine, (times or rest)[-1], step), times)
        return Roles(job, machine, times[0], step)

    def fit(self, job: int, machine: int, lean: dict[int, int]) -> bool:
        """Whether two columns may name the jobs and the machines, by their headings or by how they cross."""
        rows, heading = len(self.layout.rows), self.layout.heading(machine)
        narrow = len(set(self.numeric) - {job, machine}) <= 2 and words.heads_names(heading)
        named = lean[job] - lean[machine] == 4 and (narrow or self.count[job] < rows)
        worded = job not in self.numeric or machine not in self.numeric or lean[job] != lean[machine]
        crossed = (worded or rows >= 9) and self.cross(job, machine, 0.7 if lean[machine] < 0 else 1)
        return lean[job] >= max(lean[machine], 0) and (named or crossed)

    def step_column(self, job: int, machine: int, keys: list[int]) -> int | None:
        """The column that numbers each job's operations, by its heading or else by its values."""
        steps = [column for column in self.cells if column != job and self.headed(column, vocabulary.STEP)]
        steps = [c for c in steps if c in self.numeric or all(map(_STEP.fullmatch, self.cells[c]))]
        steps = [c for c in steps if c != machine or words.subject(self.cells[c][:1]) != "machine"]
        if not steps:
            others = [c for c in keys if c != job and not self.headed(c, vocabulary.RESOURCE)]
            steps = [c for c in others if self.counts_steps(c) and self.cross(job, c, 0.7)]
        merits = {c: (self.pairs(job, c), self.headed(c, "seq* *folge"), c != machine) for c in steps}
        return max(merits, key=merits.__getitem__, default=None)

    def may_name_machines(self, job: int, column: int, step: int) -> bool:
        rows = len(self.layout.rows)
        text = column not in self.numeric and not words.heads_notes(self.layout.heading(column))
        return text and column != step and self.count[column] < rows and self.pairs(job, column) >= 0.9 * rows

    def heads_a_machine(self, column: int) -> bool:
        heading = self.layout.heading(column)
        is_machine_time = words.mentions(heading, "machine* labor labour") and self.is_time(column)
        if is_machine_time and not re.search(r"\d", heading):
            return False
        is_serial = column in self.serial and not evidence.names_other(heading, True)
        return is_serial or evidence.names_machine(heading)

    def merit(self, job: int, machine: int, lean: dict[int, int]) -> tuple[int, ...]:
        """How well two columns name jobs and machines: by heading, then by telling the rows apart."""
        heading = self.layout.heading(machine)
        resource = self.headed(machine, vocabulary.RESOURCE) and not words.heads_notes(heading)
        by_heading = lean[job], resource, lean[machine] < 0
        return *by_heading, machine not in self.numeric, self.pairs(job, machine), -job, -machine

    def unclear(self, roles: Roles, times: list[int]) -> InputError:
        layout = self.layout
        keys = [layout.column_key(column) for column in roles if column is not None]
        choice = f" The time may be in {' or '.join(map(layout.title, times))}." * (len(times) > 1)
        return InputError(
            f"the table seems to have a row for each operation, since {layout.title(roles.job)} and "
            f"{layout.title(roles.machine)} repeat, but it is unclear which column is which.{choice} "
            "Name those of the job, the machine, the time and perhaps the step in "
            f"{say('operations', 'JOB,MACHINE,TIME,STEP')}, "
            f"from among {', '.join(dict.fromkeys(keys + list(map(layout.column_key, self.cells))))}. "
            f"If each row is a job, set {say('operations', 'no')}"
        )

    def refuse_other_numbers(self, roles: Roles) -> None:
        """A quantity or a second time is part of the work, so only the user may leave it out."""
        layout, remedies = self.layout, {}
        for column in (column for column in self.numeric if column not in roles):
            heading, key = layout.heading(column), layout.column_key(column)
            is_time = self.is_time(column) and not words.mentions(heading, "due* deadline *date")
            if words.mentions(heading, vocabulary.QUANTITY) and not self.settings.quantity:
                remedies[column] = f"If {key} counts pieces and times are for one, set {say('quantity', key)}"
            elif is_time or words.mentions(heading, vocabulary.SETUP):
                remedies[column] = f"If {key} is added once to each operation, set {say('setup_time', key)}"
        if remedies:
            keys = ",".join(map(layout.column_key, remedies))
            raise InputError(
                f"there are numbers in {' and '.join(map(layout.title, remedies))}, beside the times in "
                f"{layout.title(roles.time)}. {'. '.join(remedies.values())}. "
                f"To leave them out, set {say_also(self.settings, 'ignore', keys)}"
            )


def _routes(layout: Layout, roles: Roles) -> Routes:
    in_one_width = functools.partial(unicodedata.normalize, "NFKC")
    jobs = words.one_spelling(_filled_down(layout.column(roles.job)), in_one_width)
    machines = words.one_spelling(layout.column(roles.machine))
    steps: list[float] = list(range(len(jobs)))
    for column, cells in ((roles.job, jobs), (roles.machine, machines)):
        if "" in cells:
            row = layout.rows[cells.index("")]
            raise InputError(
                f"{layout.place(row, column)} is empty. If the row is no operation, "
                f"set {say('ignore', f'row {layout.grid.numbers[row]}')}"
            )
    if roles.step is not None:
        for index, cell in enumerate(layout.column(roles.step)):
            if not (number := _STEP.fullmatch(cell)):
                place = layout.place(layout.rows[index], roles.step)
                raise InputError(f"{place} is {shown(cell)}, not a step's number")
            steps[index] = float(number[1])
    routes: Routes = {job: {} for job in jobs}
    for index in sorted(range(len(jobs)), key=steps.__getitem__):
        job, machine, row = jobs[index], machines[index], layout.grid.numbers[layout.rows[index]]
        if routes[job] and steps[next(reversed(routes[job].values()))] == steps[index]:
            raise InputError(f"row {row} repeats a step of job {job}, so its route is unclear")
        if routes[job].setdefault(machine, index) != index:
            raise InputError(
                f"row {row} takes job {job} to {machine} a second time. A flowshop visits each "
                "machine once, so this is a job shop, or the row is a repeat"
            )
    return routes


def _common_route(layout: Layout, roles: Roles, routes: Routes, settings: Settings) -> list[str]:
    """An order of all machines that each job's route keeps."""
    jobs = {tuple(route): job for job, route in routes.items()}  # a job for each route
    longest, *others = sorted(jobs, key=len, reverse=True)
    links = {pair: route for route in jobs for pair in itertools.pairwise(route)}
    sorter = graphlib.TopologicalSorter[str]({machine: [] for route in jobs for machine in route})
    for before, after in links:
        sorter.add(after, before)

    def visits(*differing: tuple[str, ...]) -> str:
        return ", but ".join(f"job {jobs[own]} visits {shorten(own)}" for own in dict.fromkeys(differing))

    try:
        machines = list(sorter.static_order())
    except graphlib.CycleError as error:
        advice = ". If the rows are only out of order, add a column 'Step' that numbers each job's operations"
        crossing = [links[pair] for pair in itertools.pairwise(error.args[1])]
        raise InputError(
            f"{visits(*crossing)}. Routes that differ make a job shop, and only flowshops are solved"
            + advice * (roles.step is None)
        ) from None
    if others and settings.empty != "zero" and settings.zero != "skip":
        raise InputError(
            f"{visits(longest, others[0])}. Unless that is a job shop, jobs skip machines. If they take no "
            f"time there and pass by, set {say('empty', 'zero')} and {say('zero', 'skip')}"
        )
    layout.remarks += ["a machine that a job skips takes no time"] * bool(others)
    unordered = [pair for pair in itertools.pairwise(machines) if pair not in links]
    if unordered and settings.zero is None:
        message = (
            f"no job shows whether {' or '.join(unordered[0])} comes first, and jobs queue even at a machine "
            f"that they skip. Set {say('zero', 'skip', 'visit')}"
        )
        layout.doubt(message, "zero", "visit")
    return machines
