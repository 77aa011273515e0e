"""A flowshop schedule that people can use: when each operation starts and ends, and which jobs are late."""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from rtgo_jax.core.inputs import Array, Labels
from rtgo_jax.core.names import Answer
from rtgo_jax.core.problem import check_problem
from rtgo_jax.core.writing import write_table
from rtgo_jax.display import counted, data_frame, html_table, shorten, with_unit
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop.dates import date_of
from rtgo_jax.flowshop.variants.timetable import Timetable

MEASURES = "objective", "makespan", "flow_time", "tardiness", "late_jobs", "weighted"
"""The keys of `Schedule.measures`."""

_DATED = "start", "end", "setup_start", "release", "due"


class Timetabled(Protocol):
    """What a schedule reads of its flowshop."""

    machines: Labels | None
    families: Labels | None
    due: Array | None
    release: Array | None
    weights: Array | None
    unit: str | None
    start: datetime.datetime | None

    @property
    def objective_name(self) -> str: ...
    @property
    def waiting(self) -> str: ...
    @property
    def has_setups(self) -> bool: ...
    def labels(self, permutation: Array) -> Answer: ...
    def timetable(self, permutation: Array) -> Timetable: ...
    def delays(self, permutation: Array, moments: Array | None) -> Array: ...
    def decimals(self) -> int | None: ...


class Schedule:
    """Every operation at its earliest time, for one order of the jobs.

    Attributes
    ----------
    jobs, machines : list
        Names, or else indices. The jobs are in the order in which they run.
    starts, ends, leaves, setup_starts, setup_ends : ndarray, ``[place, machine]``
        A job leaves later than it ends while it blocks the machine.
    visits : ndarray, ``[place, machine]``
        False where a job skips the machine. Tables have no row for that.
    completions, due, release, late : ndarray, ``[place]``
        When each job is complete, due and released, and whether it is late. None if that is not known.
    makespan, flow_time, tardiness : int or float
        The sums are weighted if the problem has weights. Without due dates, `tardiness` is None.
    late_jobs : list
    columns : tuple of str
        Those of `rows`: place, job, machine, start, end, and more for what else the problem has.
    unit : str or None
        The unit of the times, if the problem has one. Tables then have a column for it.
    start : datetime or None
        The moment that is time zero.
    """

    columns: tuple[str, ...] = ("place", "job", "machine", "start", "end")

    def __init__(self, problem: Timetabled, permutation: ArrayLike) -> None:
        checked = check_problem(problem)
        if checked.kind != "flowshop":
            raise InputError(f"only a flowshop has a schedule, not a {checked.describe()}")
        self.permutation = checked.check_permutations("permutation", permutation)
        if self.permutation.ndim != 1:
            raise InputError(
                f"a schedule takes one permutation, not an array of shape {self.permutation.shape}"
            )
        self.jobs = list(problem.labels(self.permutation))
        self.unit, self.start = problem.unit, problem.start
        self.objective, self.waiting = problem.objective_name, problem.waiting
        table = problem.timetable(self.permutation)
        self.machines = list(problem.machines or range(table.ends.shape[1]))
        self.starts, self.ends, self.leaves = table.starts, table.ends, table.leaves
        self.setup_starts, self.setup_ends, self.visits = table.setup_starts, table.setup_ends, table.visits
        self._decimals = problem.decimals()
        self._has_setups = problem.has_setups
        self.families = problem.families and [problem.families[job] for job in self.permutation]
        self.due, self.release = self._in_order(problem.due), self._in_order(problem.release)
        self._weights = self._in_order(problem.weights)

        self.completions = self.ends[:, -1]
        self.makespan = self.completions.max().item()
        self.flow_time = self._total(problem.delays(self.permutation, problem.release))
        self.late: Array | None = None
        self.tardiness, self.late_jobs = None, list[Hashable]()
        if self.due is not None:
            self._delays = problem.delays(self.permutation, problem.due)
            self.late = self._delays > 0
            self.tardiness = self._total(self._delays)
            self.late_jobs = [job for job, late in zip(self.jobs, self.late, strict=True) if late]
        self.columns += tuple(self._more_columns())

    def _in_order(self, numbers: Array | None) -> Array | None:
        return None if numbers is None else numbers[self.permutation]

    def _total(self, spans: Array) -> Any:
        return sum(spans if self._weights is None else spans * self._weights.astype(object))

    def measures(self) -> dict[str, Any]:
        """The objective's name, the value of each objective, the late jobs, and whether sums are weighted."""
        late_jobs = None if self.due is None else self.late_jobs
        weighted = self._weights is not None and bool((self._weights != 1).any())
        values = self.objective, self.makespan, self.flow_time, self.tardiness, late_jobs, weighted
        return dict(zip(MEASURES, values, strict=True))

    def date(self, time: float) -> datetime.datetime:
        """A time of this schedule as a date and time."""
        if self.start is None:
            raise InputError("this schedule has no dates: give its problem a start")
        return date_of(time, self.start, self.unit)

    def _more_columns(self) -> dict[str, Array]:
        """By name, each ``[place, machine]`` or ``[place, 1]``. Dates are still numbers here."""
        more: dict[str, Array] = {}
        if self.families:
            more["family"] = np.fromiter(self.families, object)[:, None]
        if self._has_setups:
            more |= {"setup_start": self.setup_starts, "setup": self.setup_ends - self.setup_starts}
        if self.waiting == "blocking":
            more["blocked"] = self.leaves - self.ends
        if self.release is not None:
            more["release"] = self.release[:, None]
        if self.due is not None and self.late is not None:
            more |= {"due": self.due[:, None], "late": self.late[:, None], "late_by": self._delays[:, None]}
        if self.start is not None:
            times = {"start": self.starts, "end": self.ends} | more
            more |= {f"{name}_date": times[name] for name in _DATED if name in times}
        return more

    def rows(self) -> Iterator[tuple[object, ...]]:
        """One tuple of `columns` for each operation."""
        parts = {"start": self.starts, "end": self.ends} | self._more_columns()
        parts = {name: part if name == "family" else self._rounded(part) for name, part in parts.items()}
        parts = {name: np.broadcast_to(part, self.ends.shape) for name, part in parts.items()}
        for place, job in enumerate(self.jobs):
            line = {name: part[place].tolist() for name, part in parts.items()}
            line |= {name: list(map(self.date, line[name])) for name in line if name.endswith("_date")}
            if self._has_setups:  # where there is none, it has no start
                for name in line.keys() & {"setup_start", "setup_start_date"}:
                    line[name] = [
                        at if time else None for at, time in zip(line[name], line["setup"], strict=True)
                    ]
            for machine, visits, *cells in zip(
                self.machines, self.visits[place], *line.values(), strict=True
            ):
                if visits:
                    yield place, job, machine, *cells

    def _rounded(self, times: Array) -> Array:
        """0.1 + 0.2 is 0.3 in a table."""
        if not self._decimals:
            return times
        cells = times.ravel().tolist()
        cells = [round(cell, self._decimals) if isinstance(cell, float) else cell for cell in cells]
        return np.array(cells, object).reshape(times.shape)

    def critical_path(self) -> list[tuple[int, int]]:
        """A chain of operations ``(place, machine)`` from time zero, or a release, to the makespan.

        Its only gaps are set-ups. There is no such chain unless jobs may wait freely.
        """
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
        """Write the operations to a .csv, .tsv or .xlsx file."""
        write_table(path, *self._table())

    def __repr__(self) -> str:
        return f"<schedule with makespan {with_unit(self.makespan, self.unit)}: {shorten(self.jobs, 10)}>"

    def _repr_html_(self) -> str:
        rows = {"Order": shorten(self.jobs), "Machines": shorten(self.machines)}
        return html_table("Schedule", worded(self.measures(), self.unit) | rows)


def worded(measures: Mapping[str, Any], unit: str | None) -> dict[str, str]:
    """`Schedule.measures` for people."""
    rows = {}
    for name in ("makespan", "flow_time", "tardiness"):
        if (value := measures[name]) is not None:
            shown = with_unit(f"{value:.12g}" if isinstance(value, float) else value, unit)
            is_weighted = measures["weighted"] and name != "makespan"
            rows[name.replace("_", " ").capitalize()] = shown + ", weighted" * is_weighted
    if (late := measures["late_jobs"]) is not None:
        rows["Late"] = f"{counted(len(late), 'job')}: {shorten(late)}" if late else "no job"
    return rows
