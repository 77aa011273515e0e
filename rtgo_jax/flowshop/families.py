"""Set-up times as planners know them: by product family, by pair, or for some machines only."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rtgo_jax.core.inputs import Array, Labels, Matrix, alignment, as_matrix, refuse_cells
from rtgo_jax.display import shorten
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop.limits import check_setups_size
from rtgo_jax.flowshop.setups import Setups
from rtgo_jax.flowshop.variants.shop import refuse_missing_jobs

_FEW_SETUPS = 2**20


def as_families(source: object, jobs: Labels | None, n: int) -> Labels | None:
    """Check one family for each job. A Series or a mapping goes by the jobs' names."""
    if source is None:
        return None
    labels = None
    if hasattr(source, "items"):
        labels, source = tuple(key for key, _ in source.items()), [family for _, family in source.items()]
    if isinstance(source, str) or not isinstance(source, Iterable):
        raise InputError(f"families must hold one family for each of the {n} jobs, not {source!r}")
    families = [each.item() if getattr(each, "shape", None) == () else each for each in source]
    if len(families) != n:
        refuse_missing_jobs("families", labels, jobs or tuple(range(n)))
        raise InputError(f"families has {len(families)} entries, but there are {n} jobs")
    order = np.arange(n)[alignment("families and the jobs", labels, jobs or _positions(labels))]
    for job, family in zip(labels or jobs or range(n), families, strict=True):
        if not isinstance(family, Hashable) or str(family) in ("", "None", "nan", "<NA>"):
            raise InputError(f"each job needs a family, but job {job!r} has {family!r}")
    return tuple(families[i] for i in order)


def _positions(labels: Labels | None) -> Labels | None:
    """Where the jobs have no names, labels that are their positions say which job is meant."""
    counted = tuple(range(len(labels or ())))
    return counted if labels and set(labels) == set(counted) else None


def by_job(
    setups: Any, families: Labels | None, jobs: Sequence[Hashable], machines: Sequence[Hashable]
) -> Any:
    """Match tables of set-ups to the jobs and machines. Arrays that go from job to job are handed back.

    Few set-ups are written out from job to job, so that small shops of one size share their programs.
    """
    if setups is None or isinstance(setups, Setups) or (families is None and not isinstance(setups, Mapping)):
        return setups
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
    return found.by_job() if math.prod(found.shape_by_job) <= _FEW_SETUPS else found


def _indices(names: Iterable[Hashable], among: Sequence[Hashable]) -> Array:
    """Each name's place, or -1."""
    place = {name: i for i, name in enumerate(among)}
    return np.array([place.get(name, -1) for name in names], np.int32)


def _by_machine(setups: Any, machines: Sequence[Hashable]) -> Mapping[Hashable, Any] | None:
    """The table of each machine that has one, or None if there is one table for all."""
    if isinstance(setups, Mapping):
        if setups and all(map(np.isscalar, setups.values())):
            return None
        if stray := [key for key in setups if key not in machines]:
            raise InputError(
                f"setups has an entry for {stray[0]!r}, which is not one of the machines "
                f"({shorten(machines)}). "
                "A mapping is {machine: table}, or {(from, to): time}"
            )
        return setups
    if (
        isinstance(setups, Matrix)
        or hasattr(setups, "columns")
        or not getattr(setups, "ndim", isinstance(setups, Sequence))
    ):
        return None
    if not any(isinstance(each, Mapping) or np.ndim(each) > 1 for each in setups):
        return None
    if len(setups) != len(machines):
        raise InputError(f"setups has {len(setups)} tables, but there are {len(machines)} machines")
    return dict(zip(machines, setups, strict=True))


def _in_order(name: str, table: Any, noun: str, keys: Sequence[Hashable]) -> Array:
    """One table with a row and a column for each of the `keys`, which are the jobs or their families."""
    if isinstance(table, Mapping):
        matrix = _from_pairs(name, table, noun, keys)
    else:
        matrix = table if isinstance(table, Matrix) else as_matrix(name, table, lambda rows, columns: None)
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
    return Matrix(as_matrix(name, values, lambda rows, columns: None).values, tuple(keys), tuple(keys))
