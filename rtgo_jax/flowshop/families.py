"""Set-up times as planners know them: by product family, by pair, or for some machines only."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np

from rtgo_jax.core.inputs import Array, Labels, Matrix, alignment, refuse_cells
from rtgo_jax.display import shorten
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop.limits import check_setups_size
from rtgo_jax.flowshop.options import (
    Table,
    any_matrix,
    as_job_numbers,
    frozen,
    refuse_missing_jobs,
    refuse_strays,
    shape_of,
    warn_if_shuffled,
)
from rtgo_jax.flowshop.setups import Setups

_FEW_SETUPS = 2**20


def as_families(source: Table, jobs: Labels | None, n: int) -> Labels | None:
    """Check one family for each job. A Series or a mapping goes by the jobs' names."""
    if source is None:
        return None
    labels = None
    if hasattr(source, "items"):
        labels = tuple(key for key, _ in source.items())
        if not isinstance(source, Mapping):
            warn_if_shuffled("families", labels, jobs, "its index")
        source = [family for _, family in source.items()]
    if isinstance(source, str) or not isinstance(source, Iterable):
        raise InputError(f"families must hold one family for each of the {n} jobs, not {source!r}")
    families = [each.item() if getattr(each, "shape", None) == () else each for each in source]
    if len(families) != n:
        refuse_missing_jobs("families", labels, jobs or range(n))
        raise InputError(f"families has {len(families)} entries, but there are {n} jobs")
    if not jobs and set(labels or ()) == set(range(n)):  # labels that are positions say which job is meant
        jobs = tuple(range(n))
    order = np.arange(n)[alignment("families and the jobs", labels, jobs)]
    for job, family in zip(labels or jobs or range(n), families, strict=True):
        if not isinstance(family, Hashable) or str(family) in ("", "None", "nan", "<NA>"):
            raise InputError(f"each job needs a family, but job {job!r} has {family!r}")
    return tuple(families[i] for i in order)


def as_setups(
    source: Table, families: Labels | None, jobs: Labels | None, machines: Sequence[Hashable], n: int
) -> Setups | None:
    """Check set-ups in any form, and match them to the jobs and machines."""
    if source is None or isinstance(source, Setups):
        return source
    if families is not None or isinstance(source, Mapping):
        return _from_tables(source, families, jobs or range(n), machines)
    shape, m = shape_of("setups", source), len(machines)
    if shape not in ((n, n), (m, n, n)):
        found = f"its shape is {shape}" if shape else f"it is a {type(source).__name__}"
        raise InputError(
            f"setups must have the shape [machines, jobs, jobs] = {(m, n, n)}, "
            f"or [jobs, jobs] = {(n, n)} for all machines, but {found}"
        )
    check_setups_size(math.prod(shape))
    if len(shape) == 2:
        return Setups(frozen(_aligned("setups", source, jobs)))
    names = [f"setups of machine {machine!r}" for machine in machines]
    return Setups(frozen(np.stack([_aligned(*each, jobs) for each in zip(names, source, strict=True)])))


def _aligned(name: str, source: Table, jobs: Labels | None) -> Array:
    """A matrix from job to job. A DataFrame is put in the order of the jobs' names."""
    matrix = any_matrix(name, source)
    named = matrix._replace(rows=matrix.rows or jobs, columns=matrix.columns or jobs)
    refuse_cells(name, named, matrix.values < 0, "must not be negative")
    rows = alignment(f"the rows of {name} and the jobs", matrix.rows, jobs)
    columns = alignment(f"the columns of {name} and the jobs", matrix.columns, jobs or matrix.rows)
    return matrix.values[rows][:, columns]


def _from_tables(
    setups: Table, families: Labels | None, jobs: Sequence[Hashable], machines: Sequence[Hashable]
) -> Setups:
    """Few set-ups are written out from job to job, so that small shops of one size share their programs."""
    noun, keys = ("job", list(jobs)) if families is None else ("family", list(dict.fromkeys(families)))
    given, planes = _by_machine(setups, machines), None
    check_setups_size(len(jobs) * len(keys) * len(given or [setups]))
    if given is None:
        tables = _in_order("setups", setups, noun, keys)
    else:
        served = [machine for machine in machines if machine in given]
        each = [_in_order(f"setups of machine {one!r}", given[one], noun, keys) for one in served]
        tables = np.stack(each or [np.zeros((len(keys), len(keys)), np.int64)])
        planes = None if len(served) == len(machines) else _indices(machines, served)
    found = Setups(tables, None if families is None else _indices(families, keys), planes)
    found = found.by_job() if math.prod(found.shape_by_job) <= _FEW_SETUPS else found
    return found._replace(tables=frozen(found.tables))


def _indices(names: Iterable[Hashable], among: Sequence[Hashable]) -> Array:
    """Each name's place, or -1."""
    place = {name: i for i, name in enumerate(among)}
    return np.array([place.get(name, -1) for name in names], np.int32)


def _by_machine(setups: Table, machines: Sequence[Hashable]) -> Mapping[Hashable, Table] | None:
    """The table of each machine that has one, or None if there is one table for all."""
    if isinstance(setups, Mapping):
        if setups and all(map(np.isscalar, setups.values())):
            return None
        advice = "A mapping is {machine: table}, or {(from, to): time}"
        refuse_strays("setups", setups, machines, "machines", advice)
        return setups
    is_one_table = isinstance(setups, Matrix) or hasattr(setups, "columns")
    if is_one_table or not getattr(setups, "ndim", isinstance(setups, Sequence)):
        return None
    if not any(isinstance(each, Mapping) or np.ndim(each) > 1 for each in setups):
        return None
    if len(setups) != len(machines):
        raise InputError(f"setups has {len(setups)} tables, but there are {len(machines)} machines")
    return dict(zip(machines, setups, strict=True))


def _in_order(name: str, table: Table, noun: str, keys: Sequence[Hashable]) -> Array:
    """One table with a row and a column for each of the `keys`, which are the jobs or their families."""
    if isinstance(table, Mapping):
        matrix = _from_pairs(name, table, noun, keys)
    else:
        matrix = table if isinstance(table, Matrix) else any_matrix(name, table)
    refuse_cells(name, matrix, matrix.values < 0, "must not be negative")
    if matrix.rows is None and noun == "job":
        if matrix.values.shape != (len(keys), len(keys)):
            raise InputError(f"{name} has the shape {matrix.values.shape}, but there are {len(keys)} jobs")
        return matrix.values
    rows, columns = matrix.values.shape
    if matrix.rows is None and (rows != columns or not all(key in range(rows) for key in keys)):
        raise InputError(
            f"with families, {name} goes from family to family. Give a DataFrame that names them, or "
            "{(from, to): time}. A plain square matrix needs families that are its row numbers, from 0"
        )
    down = _places(f"{name} has no row", matrix.rows or range(rows), noun, keys)
    across = _places(f"{name} has no column", matrix.columns or range(columns), noun, keys)
    return matrix.values[np.ix_(down, across)]


def _places(lack: str, labels: Sequence[Hashable], noun: str, keys: Sequence[Hashable]) -> list[int]:
    place = {str(label): i for i, label in enumerate(labels)}  # a CSV's header is text, even for numbers
    if len(place) < len(labels):
        raise InputError(f"the set-ups name a {noun} twice: {shorten(labels)}")
    if missing := [key for key in keys if str(key) not in place]:
        raise InputError(f"{lack} for the {noun} {missing[0]!r}, only for {shorten(labels)}")
    return [place[str(key)] for key in keys]


def _from_pairs(name: str, pairs: Mapping[Hashable, float], noun: str, keys: Sequence[Hashable]) -> Matrix:
    if stray := [pair for pair in pairs if not isinstance(pair, tuple) or len(pair) != 2]:
        raise InputError(f"{name} must map pairs (from, to) to times, but has the key {stray[0]!r}")
    for first in keys:
        if missing := [second for second in keys if second != first and (first, second) not in pairs]:
            raise InputError(
                f"{name} has no time from the {noun} {first!r} to {missing[0]!r}. If it needs none, give 0"
            )
    values = [[pairs.get((first, second), 0) for second in keys] for first in keys]
    return Matrix(any_matrix(name, values).values, tuple(keys), tuple(keys))


def as_first_setups(
    source: Table,
    families: Labels | None,
    jobs: Labels | None,
    machines: Sequence[Hashable],
    n: int,
    setups: Setups | None,
) -> Array | None:
    """Check them, and give ``[m, n]``. One list serves the machines that have `setups`, or else all."""
    if source is None:
        return None
    set_up = np.zeros(len(machines), bool)
    if setups is not None:
        set_up |= setups.longest().any(axis=0)
    if hasattr(source, "columns"):
        source = {machine: source[machine] for machine in source.columns}
    elif isinstance(source, list | tuple | np.ndarray) and len(source) and not np.isscalar(source[0]):
        if len(source) != len(machines):
            raise InputError(f"first_setups has {len(source)} rows, but there are {len(machines)} machines")
        source = dict(zip(machines, source, strict=True))
    if not isinstance(source, Mapping) or all(map(np.isscalar, source.values())):
        row = _first_row("first_setups", source, jobs, families, n)
        return frozen(row[None] * (set_up | ~set_up.any())[:, None])
    refuse_strays("first_setups", source, machines, "machines")
    rows = [_first_row(f"first_setups of {one!r}", source.get(one, 0), jobs, families, n) for one in machines]
    return frozen(np.stack(rows))


def _first_row(name: str, source: Table, jobs: Labels | None, families: Labels | None, n: int) -> Array:
    if isinstance(source, numbers.Real):
        source = [source] * n
    elif families is not None and hasattr(source, "items"):
        times = {str(key): time for key, time in source.items()}  # a CSV's header is text, even for numbers
        if times.keys() >= set(map(str, families)):
            source = [times[str(family)] for family in families]
        elif times.keys() != set(map(str, jobs or range(n))):
            lacking = next(family for family in families if str(family) not in times)
            raise InputError(f"{name} has no time for the family {lacking!r}. If it needs none, give 0")
    return as_job_numbers(name, source, jobs, n)
