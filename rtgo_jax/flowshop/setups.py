"""Set-up times, held as they were given: by job or by family, and for all machines or for some."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rtgo_jax.core.inputs import Array

EitherArray: TypeAlias = Any
"""NumPy's array on the host and JAX's in a trace. The two have no common type."""


class Setups(NamedTuple):
    """Tables from a row's job or family to a column's. `between` and `by_job` also work on JAX's arrays."""

    tables: EitherArray  # [k, k] for all machines, or [planes, k, k]
    families: Array | None = None  # [n] each job's row and column; None if that is its own number
    planes: Array | None = None  # [m] each machine's table or -1; None if all share one, or all have one

    @property
    def stacked(self) -> EitherArray:
        """The tables as ``[planes, k, k]``."""
        return self.tables[None] if self.tables.ndim == 2 else self.tables

    @property
    def is_indexed(self) -> bool:
        """Whether `tables` needs `families` or `planes` to be read."""
        return self.families is not None or self.planes is not None

    @property
    def shape_by_job(self) -> tuple[int, int, int]:
        """The machines that may differ, which are one or all, and the jobs twice."""
        jobs = self.tables.shape[-1] if self.families is None else len(self.families)
        return len(self.stacked if self.planes is None else self.planes), jobs, jobs

    def between(self, machines: EitherArray, before: EitherArray, after: EitherArray) -> EitherArray:
        """The set-ups on machines from jobs to jobs. The three have one rank, and are broadcast."""
        if self.families is not None:
            before, after = self.families[before], self.families[after]
        if self.planes is None:
            return self.stacked[machines % len(self.stacked), before, after]
        planes = self.planes[machines]
        return self.stacked[planes, before, after] * (planes >= 0).astype(self.tables.dtype)

    def by_job(self) -> Setups:
        """The same with one table ``[n, n]``, or one for each machine."""
        if not self.is_indexed:
            return self
        tables = self.between(*np.ix_(*map(np.arange, self.shape_by_job)))
        return Setups(tables[0] if self.tables.ndim == 2 else tables)

    def essential(self) -> Setups | None:
        """With zeros for the set-ups that never happen, as no job follows itself. None if that is all."""
        tables = np.where(np.diag(self._family_sizes() == 1)[None], 0, self.stacked)
        return self._replace(tables=tables) if tables.any() else None

    def longest(self) -> Array:
        """The longest set-up before each job: ``[n, m]``, or ``[n, 1]`` for all machines."""
        longest: Array = self.stacked.max(axis=1).T
        if self.families is not None:
            longest = longest[self.families]
        if self.planes is None:
            return longest
        return np.where(self.planes[None] >= 0, longest[:, self.planes], 0)

    def pairs(self) -> Array:
        """How many pairs of two different jobs each entry ``[k, k]`` of a table stands for."""
        sizes = self._family_sizes()
        return np.outer(sizes, sizes) - np.diag(sizes)

    def _family_sizes(self) -> Array:
        count = self.tables.shape[-1]
        return np.bincount(np.arange(count) if self.families is None else self.families, minlength=count)
