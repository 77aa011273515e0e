"""Checks of the options that have an entry for each job or each stage."""

from __future__ import annotations

import re
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rtgo_jax.core.inputs import Array, Labels, Matrix, alignment, as_matrix, is_positional
from rtgo_jax.display import counted, shorten
from rtgo_jax.errors import InputError, ReadWarning, one_of, whole_number
from rtgo_jax.flowshop.shop import LATENESS, OBJECTIVES

Table: TypeAlias = Any
"""What the user gives, before it is checked: a list, an array, a mapping, a Series or a DataFrame."""

MOST_STATIONS = 1_000
_NAME_HEADINGS = r"(job|order)s?([ _]?(id|no\.?|number))?|id|index|unnamed: 0|totals?"


def refuse_other_columns(columns: Labels, options: Iterable[Table]) -> None:
    """Refuse a column of the times that holds the jobs' names, or that is also given as an option."""
    for label in columns:
        if re.fullmatch(_NAME_HEADINGS, str(label).strip().lower()):
            advice = f"drop it, use set_index({label!r}), or give machines"
            raise InputError(f"the column {label!r} of times is no machine: {advice}")
    for label in (getattr(option, "name", None) for option in options):
        if isinstance(label, str) and label in columns:
            raise InputError(f"the column {label!r} is no machine, but times still has it: drop it there")


def as_objectives(source: str | Sequence[str], has_due: bool) -> tuple[str, ...]:
    """Check one objective, or a pair."""
    listed = tuple(source) if isinstance(source, list | tuple) else (source,)
    if len(listed) not in (1, 2):
        raise InputError(
            f"objective must be one name, or a pair of which the second settles ties, not {source!r}"
        )
    names = tuple(one_of("objective", name, OBJECTIVES) for name in listed)
    if len(set(names)) < len(names):
        raise InputError(f"the two objectives must differ, but both are {names[0]!r}")
    for name in names:
        if name in LATENESS and not has_due:
            raise InputError(f"objective={name!r} needs due dates: give due, with one for each job")
    return names


def as_parallel(source: Table, machines: Sequence[Hashable]) -> tuple[int, ...] | None:
    """Check each stage's number of machines. A stage that a mapping leaves out has one."""
    if source is None:
        return None
    is_named = hasattr(source, "items") and list(source.keys()) != list(range(len(machines)))
    if is_named or isinstance(source, Mapping):
        refuse_strays("parallel", source.keys(), machines, "machines")
        source = [source.get(machine, 1) for machine in machines]
    if isinstance(source, str) or not isinstance(source, Iterable) or getattr(source, "ndim", 1) != 1:
        raise InputError(
            f"parallel must hold a count for each stage, or be {{machine: count}}, not {source!r}"
        )
    if len(listed := list(source)) != len(machines):
        stages = counted(len(machines), "stage")
        raise InputError(f"parallel has {counted(len(listed), 'count')}, but the times have {stages}")
    return tuple(
        whole_number(f"parallel of {machine!r}", count, 1, MOST_STATIONS)
        for machine, count in zip(machines, listed, strict=True)
    )


def in_job_order(name: str, source: Table, jobs: Labels | None, n: int) -> Table:
    """One entry for each job, which is yet to be checked. A Series or a mapping goes by the jobs' names."""
    labels = None
    if isinstance(source, Mapping):
        labels, source, jobs = tuple(source), list(source.values()), jobs or tuple(range(n))
        refuse_strays(name, labels, jobs, "jobs")
    elif hasattr(source, "index") and hasattr(source, "to_numpy"):
        labels, source = tuple(source.index.tolist()), source.to_numpy()
        warn_if_shuffled(name, labels, jobs, "its order")
    shape = shape_of(name, source)
    if len(shape) != 1:
        found = f"its shape is {shape}" if shape else f"it is {source!r}"
        raise InputError(f"{name} must hold one number for each of the {n} jobs, but {found}")
    if shape[0] != n:
        refuse_missing_jobs(name, labels, jobs or range(n))
        raise InputError(f"{name} has {shape[0]} numbers, but there are {n} jobs")
    order = alignment(f"{name} and the jobs", labels, jobs)
    return source if isinstance(order, slice) else [source[i] for i in order]


def warn_if_shuffled(name: str, index: Labels, jobs: Labels | None, taken: str) -> None:
    """A Series that was sorted apart from the times looks like one that was sorted with them."""
    if not jobs and not is_positional(index) and set(index) == set(range(len(index))):
        message = (
            f"{name} is a Series whose index is out of order, and the jobs have no names, so it goes by "
            f"{taken}. To be sure, give {name}.sort_index() for its index, or {name}.to_numpy() for its order"
        )
        warnings.warn(message, ReadWarning, stacklevel=4)


def as_job_numbers(name: str, source: Table, jobs: Labels | None, n: int) -> Array:
    """Check one number for each job. Only due dates may be negative."""
    entries = in_job_order(name, source, jobs, n)
    column = np.asanyarray(entries)[:, None] if hasattr(entries, "shape") else [[entry] for entry in entries]
    values = as_matrix(name, column, lambda *_: None, rows=jobs).values[:, 0]
    if name != "due" and (values < 0).any():
        first = int(np.argmax(values < 0))
        job = jobs[first] if jobs else first
        raise InputError(f"{name} must not be negative, but job {job!r} has {values[first].item()!r}")
    return frozen(values)


def refuse_strays(
    name: str, keys: Iterable[Hashable], known: Sequence[Hashable], noun: str, advice: str = ""
) -> None:
    """Refuse a mapping's key that is no known name."""
    names = set(known)
    if stray := [key for key in keys if key not in names]:
        fault = f"{name} has an entry for {stray[0]!r}, which is not one of the {noun} ({shorten(known)})"
        raise InputError(f"{fault}. {advice}" if advice else fault)


def refuse_missing_jobs(name: str, labels: Labels | None, jobs: Sequence[Hashable]) -> None:
    """Name the jobs that a Series or a mapping lacks, if it goes by their names."""
    known = set(labels or ())
    missing = [repr(job) for job in jobs if job not in known]
    if labels is not None and missing and known <= set(jobs):
        advice = ". Give 0 for a job that is there from the start" * (name == "release")
        lack = f"{counted(len(missing), 'job')}: {shorten(missing)}"
        raise InputError(f"{name} has no entry for {lack}{advice}")


def any_matrix(name: str, source: Table) -> Matrix:
    """As `as_matrix`, where the caller checks the size."""
    return as_matrix(name, source, lambda rows, columns: None)


def shape_of(name: str, source: ArrayLike) -> tuple[int, ...]:
    try:
        return tuple(np.shape(source))
    except ValueError as error:
        raise InputError(f"the rows of {name} must all have the same length") from error


def frozen(values: Array) -> Array:
    """The values in one block that cannot be written."""
    values = np.ascontiguousarray(values)
    values.flags.writeable = False
    return values
