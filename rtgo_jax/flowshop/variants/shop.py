"""The numbers and rules that define a flowshop's cost, and the checks of the user's options."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtgo_jax.core.inputs import Array, Labels, alignment, as_matrix, refuse_cells
from rtgo_jax.core.integers import scale_exactly
from rtgo_jax.display import counted, shorten
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop.limits import check_setups_size
from rtgo_jax.flowshop.setups import EitherArray, Setups

OBJECTIVES = "makespan", "flow_time", "tardiness", "late_jobs", "max_tardiness", "setup_time"
LATENESS = "tardiness", "late_jobs", "max_tardiness"  # which need due dates, and are 0 if no job is late
WAITING = "free", "none", "blocking"
ZERO = "visit", "skip"


class Rules(NamedTuple):
    """The options that are words. The defaults are those of the plain flowshop."""

    objective: str = "makespan"
    waiting: str = "free"
    zero: str = "visit"


class Shop(NamedTuple):
    """All that a cost depends on, in NumPy's or JAX's arrays. What is None plays no part."""

    rules: Rules
    times: EitherArray  # [n, m]
    release: EitherArray = None  # [n]
    setups: Setups | None = None
    due: EitherArray = None  # [n]
    weights: EitherArray = None  # [n]

    @property
    def numbers(self) -> dict[str, EitherArray]:
        """The times and weights that are there, by name. Of the set-ups, those are the tables."""
        return self.time_numbers | ({} if self.weights is None else {"weights": self.weights})

    @property
    def time_numbers(self) -> dict[str, EitherArray]:
        """The `numbers` that are times."""
        tables = self.setups and self.setups.tables
        parts = {"times": self.times, "release": self.release, "setups": tables, "due": self.due}
        return {name: part for name, part in parts.items() if part is not None}

    def with_numbers(self, numbers: Mapping[str, EitherArray]) -> Shop:
        """The same shop with some of its `numbers` replaced."""
        parts = self.numbers | dict(numbers)
        setups = self.setups and self.setups._replace(tables=parts["setups"])
        return Shop(
            self.rules, parts["times"], parts.get("release"), setups, parts.get("due"), parts.get("weights")
        )

    @property
    def is_whole(self) -> bool:
        """Whether its costs are integers."""
        return all(part.dtype.kind == "i" for part in self.numbers.values())

    @property
    def is_plain(self) -> bool:
        """Whether it is the makespan problem of the times alone."""
        return self.rules == Rules() and len(self.numbers) == 1

    def features(self) -> list[str]:
        """What sets it apart from the plain flowshop, in words."""
        objective, waiting, zero = self.rules
        weighted = "" if self.weights is None else "weighted "
        present = {
            weighted + objective.replace("_", " "): objective != "makespan",
            "release times": self.release is not None,
            "set-ups": self.setups is not None,
            "no waiting": waiting == "none",
            "blocking": waiting == "blocking",
            "skipped machines": zero == "skip",
        }
        return [words for words, holds in present.items() if holds]

    def decimals(self) -> int | None:
        """The decimal places that all times of a schedule have, or None if its numbers have too many."""
        places = 0
        for part in self.time_numbers.values():
            if not (exact := scale_exactly(part)):
                return None
            places = max(places, len(str(exact[1].denominator)) - 1)
        return places

    def essential(self) -> Shop:
        """This shop without the options that change no cost."""
        objective, waiting, zero = self.rules
        weighted = objective != "makespan" and self.weights is not None and (self.weights != 1).any()
        return Shop(
            Rules(objective, waiting, "visit" if self.times.all() else zero),
            self.times,
            self.release if self.release is not None and self.release.any() else None,
            self.setups and self.setups.essential(),
            self.due if objective in LATENESS else None,
            self.weights if weighted else None,
        )


def as_job_numbers(name: str, source: Any, jobs: Labels | None, n: int, signed: bool = False) -> Array | None:
    """Check one number for each job. A Series or a mapping is put in the order of the jobs' names."""
    if source is None:
        return None
    labels = None
    if isinstance(source, Mapping):
        labels, source = tuple(source), list(source.values())
        jobs = jobs or tuple(range(n))
        known = set(jobs)
        if stray := [label for label in labels if label not in known]:
            raise InputError(f"{name} has an entry for {stray[0]!r}, which is not one of the jobs")
    elif hasattr(source, "index") and hasattr(source, "to_numpy"):
        labels, source = tuple(source.index.tolist()), source.to_numpy()
    shape = _shape(name, source)
    if len(shape) != 1:
        found = f"its shape is {shape}" if shape else f"it is {source!r}"
        raise InputError(f"{name} must hold one number for each of the {n} jobs, but {found}")
    if shape[0] != n:
        refuse_missing_jobs(name, labels, jobs or tuple(range(n)))
        raise InputError(f"{name} has {shape[0]} numbers, but there are {n} jobs")
    column = source[:, None] if hasattr(source, "shape") else [[value] for value in source]
    matrix = as_matrix(name, column, lambda rows, columns: None)._replace(rows=labels or jobs)
    values = matrix.values[:, 0]
    if not signed and (values < 0).any():
        first = int(np.argmax(values < 0))
        job = matrix.rows[first] if matrix.rows else first
        raise InputError(f"{name} must not be negative, but job {job!r} has {values[first].item()!r}")
    return frozen(values[alignment(f"{name} and the jobs", labels, jobs)])


def refuse_missing_jobs(name: str, labels: Labels | None, jobs: Labels) -> None:
    """Name the jobs that a Series or a mapping lacks, if it goes by their names."""
    known = set(labels or ())
    missing = [repr(job) for job in jobs if job not in known]
    if labels is not None and missing and known <= set(jobs):
        advice = ". Give 0 for a job that is there from the start" * (name == "release")
        raise InputError(
            f"{name} has no entry for {counted(len(missing), 'job')}: {shorten(missing)}{advice}"
        )


def as_setups(source: Any, jobs: Labels | None, machines: Labels | None, n: int, m: int) -> Setups | None:
    """Check set-up times ``[m, n, n]`` or ``[n, n]``. DataFrames are put in the order of the jobs' names."""
    if source is None or isinstance(source, Setups):
        return source
    shape = _shape("setups", source)
    if shape not in ((n, n), (m, n, n)):
        found = f"its shape is {shape}" if shape else f"it is a {type(source).__name__}"
        raise InputError(
            f"setups must have the shape [machines, jobs, jobs] = {(m, n, n)}, "
            f"or [jobs, jobs] = {(n, n)} for all machines, but {found}"
        )
    check_setups_size(math.prod(shape))
    if len(shape) == 2:
        return Setups(_setup_matrix("setups", source, jobs))
    names = [f"setups of machine {machine!r}" for machine in machines or range(m)]
    return Setups(np.stack([_setup_matrix(*each, jobs) for each in zip(names, source, strict=True)]))


def _setup_matrix(name: str, source: Any, jobs: Labels | None) -> Array:
    matrix = as_matrix(name, source, lambda rows, columns: None)
    named = matrix._replace(rows=matrix.rows or jobs, columns=matrix.columns or jobs)
    refuse_cells(name, named, matrix.values < 0, "must not be negative")
    rows = alignment(f"the rows of {name} and the jobs", matrix.rows, jobs)
    columns = alignment(f"the columns of {name} and the jobs", matrix.columns, jobs or matrix.rows)
    return matrix.values[rows][:, columns]


def _shape(name: str, source: ArrayLike) -> tuple[int, ...]:
    try:
        return tuple(np.shape(source))
    except ValueError as error:
        raise InputError(f"the rows of {name} must all have the same length") from error


def frozen(values: Array) -> Array:
    """The values in one block that cannot be written."""
    values = np.ascontiguousarray(values)
    values.flags.writeable = False
    return values
