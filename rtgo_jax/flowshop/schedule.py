"""A flowshop schedule that people can use: when each operation starts and ends."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rtgo_jax.core.problem import check_problem
from rtgo_jax.core.writing import write_table
from rtgo_jax.display import data_frame, html_table, shorten, with_unit
from rtgo_jax.errors import InputError

if TYPE_CHECKING:
    from rtgo_jax.flowshop.problem import FlowShop


class Schedule:
    """Every operation at its earliest time, for one order of the jobs.

    Attributes
    ----------
    jobs, machines : list
        Names, or else indices. The jobs are in the order in which they run.
    starts, ends : ndarray, ``[place, machine]``
    makespan : int or float
    unit : str or None
        The unit of the times, if the problem has one. Tables then have a column for it.
    """

    columns = ("place", "job", "machine", "start", "end")

    def __init__(self, problem: FlowShop, permutation: Any) -> None:
        if not check_problem(problem).has_schedule:
            raise InputError(f"only a flowshop has a schedule, not a {problem.describe()}")
        self.permutation = problem.check_permutations("permutation", permutation)
        if self.permutation.ndim != 1:
            raise InputError(
                f"a schedule takes one permutation, not an array of shape {self.permutation.shape}"
            )
        self.jobs, self.machines = (
            problem.labels(self.permutation),
            list(problem.machines or range(problem.m)),
        )
        self.ends = problem.completions(self.permutation[None])[0]
        padded = np.pad(self.ends, ((1, 0), (1, 0)))
        self.starts = np.maximum(padded[:-1, 1:], padded[1:, :-1])
        self.makespan = self.ends[-1, -1].item()
        self.unit = problem.unit

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """One tuple of `columns` for each operation."""
        for place, (job, starts, ends) in enumerate(zip(self.jobs, self.starts, self.ends, strict=True)):
            for machine, start, end in zip(self.machines, starts.tolist(), ends.tolist(), strict=True):
                yield place, job, machine, start, end

    def critical_path(self) -> list[tuple[int, int]]:
        """A chain of operations ``(place, machine)`` with no gap from time zero to the makespan."""
        place, machine = len(self.jobs) - 1, len(self.machines) - 1
        path = [(place, machine)]
        while place or machine:
            if place and self.ends[place - 1, machine] == self.starts[place, machine]:
                place -= 1
            elif machine:
                machine -= 1
            path.append((place, machine))
        return path[::-1]

    def _table(self) -> tuple[tuple[str, ...], Iterator[tuple[Any, ...]]]:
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
        rows = {
            "Makespan": with_unit(self.makespan, self.unit),
            "Order": shorten(self.jobs),
            "Machines": shorten(self.machines),
        }
        return html_table("Schedule", rows)
