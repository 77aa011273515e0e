"""A flowshop schedule that people can use: when each operation starts and ends, and which jobs are late."""

from __future__ import annotations

import datetime
import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.problem import check_problem
from rtgo_jax.core.writing import Heading, Sheet, check_table_path, write_sheets, write_table
from rtgo_jax.display import data_frame, html_table, shorten, with_unit
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop.dates import date_of, without_unit
from rtgo_jax.flowshop.line import AnyLine
from rtgo_jax.flowshop.measures import MEASURES, Measures, worded
from rtgo_jax.flowshop.plants.replanning import FIELDS, Issued
from rtgo_jax.flowshop.workbook import END_OF_DAY, Load, Row, Sheets, Station

_DATED = "start", "end", "setup_start", "release", "due"


class Timetabled(Protocol):
    """What a schedule reads of its flowshop."""

    parallel: tuple[int, ...] | None
    details: Mapping[str, Sequence[object]]
    due_days: Array | None

    @property
    def line(self) -> AnyLine: ...
    def usual_orders(self) -> dict[str, Array]: ...


class Schedule:
    """Every operation at its earliest time, for one order of the jobs.

    Attributes
    ----------
    jobs, machines : list
        Names, or else indices. The jobs are in the order of the permutation.
    starts, ends, leaves, setup_starts, setup_ends : ndarray, ``[place, machine]``
        A job leaves later than it ends while it blocks the machine.
    setups, stations : ndarray, ``[place, machine]``
        The working time of each set-up, and which of its stage's machines does the operation, from 1.
    visits : ndarray, ``[place, machine]``
        False where a job skips the machine. Tables have no row for that.
    completions, due, release, late : ndarray, ``[place]``
        When each job is complete, due and released, and whether it is late. None if that is not known.
    makespan, flow_time, tardiness, max_tardiness, setup_time : int or float
        The second and third are weighted if the problem has weights. None without due dates or set-ups.
    late_jobs : list
    columns : tuple of str
        Those of `rows`: place, job, machine, start, end, and more for what else the problem has.
    unit : str or None
        The unit of the times, if the problem has one. Tables then have a column for it.
    start : datetime or None
        The moment that is time zero.
    now : float or None
        In a replan, the time from which it plans.
    """

    columns: tuple[str, ...] = ("place", "job", "machine", "start", "end")

    def __init__(self, problem: Timetabled, permutation: ArrayLike) -> None:
        checked = check_problem(problem)
        if checked.kind != "flowshop":
            raise InputError(f"only a flowshop has a schedule, not a {checked.describe()}")
        self.permutation = order = checked.check_permutations("permutation", permutation)
        if order.ndim != 1:
            raise InputError(f"a schedule takes one permutation, not an array of shape {order.shape}")
        checked.check_constraints("the order", order)
        line, shop, works = problem.line, problem.line.given, problem.line.works
        self._problem, self._shop, self._works, self._decimals = problem, shop, works, line.decimals()
        self.jobs, self.machines = [works.jobs[job] for job in order], list(works.machines)
        self.families = works.families and [works.families[job] for job in order]
        self.unit, self.start, self.now = works.unit, works.start, works.begun and works.begun.now
        self.objective, self.waiting = shop.rules.objective, shop.rules.waiting
        table = line.timetable(order)
        self.starts, self.ends, self.leaves = table.starts, table.ends, table.leaves
        self.setup_starts, self.setup_ends, self.visits = table.setup_starts, table.setup_ends, table.visits
        self.setups = table.setup_ends - table.setup_starts if table.setups is None else table.setups
        self.stations = self.visits * 1 if table.stations is None else table.stations + 1
        self._has_setups = shop.setups is not None or works.first_setups is not None
        self.due, self.release, self._weights = map(self._in_order, (shop.due, shop.release, shop.weights))

        self.completions = self.ends[:, -1]
        self.makespan = self.completions.max().item()
        self.flow_time = self._total(line.delays(order, shop.release))
        self.late: Array | None = None
        self.tardiness: float | None = None
        self.max_tardiness: float | None = None
        self.setup_time = self._rounded(self.setups.sum(keepdims=True)).item() if self._has_setups else None
        self.late_jobs: list[Hashable] = []
        if self.due is not None:
            self._delays = line.delays(order, shop.due)
            self.late = self._delays > 0
            self.tardiness = self._total(self._delays)
            self.max_tardiness = self._delays.max()
            self.late_jobs = [job for job, late in zip(self.jobs, self.late, strict=True) if late]
        self.columns = self.columns[:3] + tuple(self._cells())

    def _in_order(self, numbers: Array | None) -> Array | None:
        return None if numbers is None else numbers[self.permutation]

    def _total(self, spans: Array) -> float:
        return sum(spans if self._weights is None else spans * self._weights.astype(object))

    def measures(self) -> Measures:
        """The objective's name, the value of each objective, the late jobs, and whether sums are weighted."""
        late_jobs = None if self.due is None else self.late_jobs
        others = {"late_jobs": late_jobs, "weighted": self._shop.is_weighted}
        return {name: others[name] if name in others else getattr(self, name) for name in MEASURES}

    def baselines(self) -> dict[str, Measures]:
        """The `measures` of the jobs in their given order, and of earliest due date first."""
        orders = self._problem.usual_orders()
        return {name: Schedule(self._problem, order).measures() for name, order in orders.items()}

    def all_stations(self) -> list[Station]:
        """Stage by stage. Where there are several, each has its number behind the stage's name."""
        return [
            Station(without_unit(machine) + f" {number}" * (count > 1), machine, stage, number)
            for stage, (machine, count) in enumerate(zip(self.machines, self._works.stations, strict=True))
            for number in range(1, count + 1)
        ]

    def time_off(self, station: Station) -> Array:
        """The spans ``[count, 2]`` up to the makespan in which a station does not work."""
        calendar = self._works.calendars[station.stage][station.number - 1]
        return calendar.time_off(self.makespan, self.start, self.unit).clip(0, self.makespan)

    def issued(self) -> Issued:
        """What a replan needs of it."""
        times = {name: getattr(self, name) for name in FIELDS} | {"stations": self.stations - 1}
        return Issued(self.jobs, self.families or None, self.machines, self.unit, self.start, times)

    def date(self, time: float) -> datetime.datetime:
        """A time of this schedule as a date and time."""
        if self.start is None:
            raise InputError("this schedule has no dates: give its problem a start")
        return date_of(time, self.start, self.unit)

    def due_date(self, place: int) -> datetime.date:
        """When the job in a place is due: a date alone if it may take all that day, or else a datetime."""
        if self.due is None:
            raise InputError("this schedule has no due dates")
        moment, days = self.date(self.due[place].item()), self._problem.due_days
        is_day = days is not None and days[self.permutation[place]]
        return moment.date() - datetime.timedelta(days=1) if is_day else moment

    def _cells(self) -> dict[str, Array]:
        """The columns behind the machine, each ``[place, machine]`` or ``[place, 1]``. Dates are numbers."""
        more = {} if self._problem.parallel is None else {"station": self.stations}
        more |= {"start": self.starts, "end": self.ends}
        if self.families:
            more["family"] = np.fromiter(self.families, object)[:, None]
        if self._has_setups:
            more |= {"setup_start": self.setup_starts, "setup": self.setups}
        if self.waiting == "blocking":
            more["blocked"] = self.leaves - self.ends
        if self.release is not None:
            more["release"] = self.release[:, None]
        if self.due is not None and self.late is not None:
            more |= {"due": self.due[:, None], "late": self.late[:, None], "late_by": self._delays[:, None]}
        if self.start is not None:
            more |= {f"{name}_date": more[name] for name in _DATED if name in more}
        return more

    def rows(self) -> Iterator[tuple[object, ...]]:
        """One tuple of `columns` for each operation."""
        for place, (job, line) in enumerate(zip(self.jobs, self._lines(), strict=True)):
            operations = zip(self.machines, *line.values(), strict=True)
            yield from ((place, job, *cells) for cells in itertools.compress(operations, self.visits[place]))

    def _lines(self) -> Iterator[Row]:
        """For each job, a list of each of its `_cells` on every machine."""
        parts = {}
        for name, part in self._cells().items():
            parts[name] = np.broadcast_to(part if name == "family" else self._rounded(part), self.ends.shape)
        for place in range(len(self.jobs)):
            line = {name: part[place].tolist() for name, part in parts.items()}
            line |= {name: list(map(self.date, line[name])) for name in line if name.endswith("_date")}
            if "due_date" in line and not isinstance(day := self.due_date(place), datetime.datetime):
                line["due_date"] = [datetime.datetime.combine(day, END_OF_DAY)] * len(self.machines)
            for name in line.keys() & {"setup_start", "setup_start_date"}:  # no set-up has no start
                line[name] = [
                    at if time else None for at, time in zip(line[name], line["setup"], strict=True)
                ]
            yield line

    def _rounded(self, times: Array) -> Array:
        """0.1 + 0.2 is 0.3 in a table."""
        if not self._decimals:
            return times
        cells = times.ravel().tolist()
        cells = [round(cell, self._decimals) if isinstance(cell, float) else cell for cell in cells]
        return np.array(cells, object).reshape(times.shape)

    @property
    def has_critical_path(self) -> bool:
        return self.waiting == "free" and not self._works.features()

    def critical_path(self) -> list[tuple[int, int]]:
        """A chain of operations ``(place, machine)`` from time zero, or a release, to the makespan.

        Its only gaps are set-ups. There is no such chain unless jobs may wait freely, nor in a plant.
        """
        if features := self._works.features():
            raise InputError(f"a plant's schedule ({', '.join(features)}) has no critical path")
        if self.waiting != "free":
            raise InputError(f"a schedule with waiting={self.waiting!r} has no critical path")
        place = len(self.jobs) - 1 - int(self.completions[::-1].argmax())
        path, route = [], np.flatnonzero(self.visits[place])
        while len(route):
            machine = int(route[-1])
            path.append((place, machine))
            earlier = np.flatnonzero(self.visits[:place, machine])
            if len(earlier) and self.setup_ends[place, machine] == self.starts[place, machine]:
                place = int(earlier[-1])
                route = np.flatnonzero(self.visits[place, : machine + 1])
            else:
                route = route[:-1]
        return path[::-1]

    def _table(self) -> tuple[tuple[str, ...], Iterator[tuple[object, ...]]]:
        if self.unit is None:
            return self.columns, self.rows()
        return (*self.columns, "unit"), ((*row, self.unit) for row in self.rows())

    def to_dataframe(self) -> Any:
        """The operations as a pandas table."""
        header, rows = self._table()
        return data_frame(list(rows), columns=header)

    def save(self, path: str | Path) -> None:
        """Write the operations to a .csv, .tsv or .xlsx file.

        With dates, due dates or a plant's options, a workbook also has a summary, the orders, and a list for
        each machine.
        """
        header, rows = self._table()
        is_plan = self.start or self.due is not None or self._works.is_needed
        if check_table_path(path) == ".xlsx" and is_plan:
            title = "Operations" if self._works.is_needed else "Sheet1"  # programs read it by that name
            write_sheets(path, [Sheet(title, [Heading(header), *rows]), *self._sheets().all()])
        else:
            write_table(path, header, rows)

    def _sheets(self) -> Sheets:
        orders: list[Row] = []
        for place, line in enumerate(self._lines()):
            order = {name: cells[self.visits[place].argmax()] for name, cells in line.items()}
            order |= {"complete": line["end"][-1], "complete_date": line.get("end_date", [None])[-1]}
            weight = None if self._weights is None else self._weights[place]
            orders.append(order | {"job": self.jobs[place], "weight": weight})
        loads = {station: self._load(station) for station in self.all_stations()}
        details = {
            name: [cells[job] for job in self.permutation] for name, cells in self._problem.details.items()
        }
        operations = [dict(zip(self.columns, row, strict=True)) for row in self.rows()]
        return Sheets(operations, orders, details, loads, self.measures(), self.baselines(), self.unit)

    def _load(self, station: Station) -> Load:
        own = self.stations[:, station.stage] == station.number, station.stage
        work, off = self._shop.times[self.permutation][own], np.diff(self.time_off(station))
        return Load(work.sum().item(), self.setups[own].sum().item(), self.makespan - off.sum().item())

    def __repr__(self) -> str:
        return f"<schedule with makespan {with_unit(self.makespan, self.unit)}: {shorten(self.jobs, 10)}>"

    def _repr_html_(self) -> str:
        rows = {"Order": shorten(self.jobs), "Machines": shorten(self.machines)}
        return html_table("Schedule", worded(self.measures(), self.unit) | rows)
