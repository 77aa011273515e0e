"""The permutation flowshop with the makespan objective."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Iterable
from fractions import Fraction
from typing import Any

import jax
import numpy as np

from rtgo_jax.core.choice import Choice, Given
from rtgo_jax.core.inputs import Array, Labels, as_labels, as_matrix, refuse_cells
from rtgo_jax.core.integers import (
    WORST,
    Scale,
    from_words,
    power_of_two,
    quantise,
    scale_exactly,
    to_words,
)
from rtgo_jax.core.problem import Problem
from rtgo_jax.display import counted
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop import defaults, objective
from rtgo_jax.flowshop.limits import check_flowshop_size
from rtgo_jax.flowshop.schedule import Schedule
from rtgo_jax.flowshop.tensors import FlowShopTensors

_NAME_HEADINGS = r"(job|order)s?([ _]?(id|no\.?|number))?|id|index|unnamed: 0|totals?"


class FlowShop(Problem):
    """Order jobs so that the last one leaves the last machine as early as possible.

    In a permutation ``p``, ``p[k]`` is the job in place ``k``.

    Parameters
    ----------
    times : array_like, ``[jobs, machines]``
        Processing times, zero or more. A DataFrame's labels become the names.
    jobs, machines : sequence, optional
        Names.
    unit : str, optional
        The unit of the times, such as "min". Results and schedules show it.
    name, best_known, note : optional
        Shown with the problem and its results. The search never sees them.
    """

    kind = "flowshop"
    answer_columns = "place", "job"
    has_schedule = True
    picture = "gantt"
    tensors: FlowShopTensors

    def __init__(
        self,
        times: Any,
        *,
        jobs: Iterable[Hashable] | None = None,
        machines: Iterable[Hashable] | None = None,
        unit: str | None = None,
        name: str | None = None,
        best_known: float | None = None,
        note: str | None = None,
    ) -> None:
        matrix = as_matrix("times", times, check_flowshop_size)
        for label in matrix.columns or ():
            if machines is None and re.fullmatch(_NAME_HEADINGS, str(label).strip().lower()):
                raise InputError(
                    f"the column {label!r} of times is no machine: drop it, "
                    f"use set_index({label!r}), or give machines"
                )
        refuse_cells("times", matrix, matrix.values < 0, "must not be negative")
        self.times = matrix.values
        self.times.flags.writeable = False
        self.n = len(self.times)
        self.jobs = as_labels("jobs", jobs, matrix.rows, self.n)
        self.machines = as_labels("machines", machines, matrix.columns, self.m)
        if unit is not None and not isinstance(unit, str):
            raise InputError(f"unit must be text such as 'min', not {unit!r}")
        self.unit = unit
        self.name, self.best_known, self.note = name, best_known, note
        self.whole = self.times.dtype.kind == "i"

        integers, scale = _to_integers(self.times)
        bound = _longest_makespan(integers)
        if bound >= WORST:
            raise InputError(
                f"these times allow a makespan of up to {bound:.3g}, which 64 bits cannot hold. "
                "Use a larger unit, or pass them as floats"
            )
        bits = 16 if bound < 2**16 - 1 else 32 if bound < 2**31 - 1 else 64
        traits = np.array([self.n, self.m, bits], np.int32)
        self.tensors = FlowShopTensors(to_words(integers[None]), traits, bits)
        self._complete(scale._replace(largest=float(_longest_makespan(self.times))), self.tensors.numbers)

    @property
    def m(self) -> int:
        """The number of machines."""
        return int(self.times.shape[-1])

    @property
    def cells(self) -> int:
        return self.n * self.m

    @property
    def dimensions(self) -> str:
        return f"{self.n}x{self.m}"

    @property
    def entry_names(self) -> Labels | None:
        return self.jobs

    def arrays(self) -> dict[str, Array]:
        return {"times": self._for_jax(self.times)}

    def objective(self, ideas: jax.Array) -> jax.Array:
        return objective.makespans(self.tensors, ideas)

    def traced_costs(self, permutations: jax.Array) -> jax.Array:
        return objective.last_completions(jax.numpy.asarray(self.times), permutations)

    @classmethod
    def sample(cls) -> FlowShop:
        return FlowShop(np.random.default_rng(0).integers(1, 100, (21, 13)))

    def paper_method(self) -> Choice:
        return defaults.PAPER

    def default_method(self, given: Given) -> Choice:
        return defaults.choose(self, given)

    def schedule(self, permutation: Any) -> Schedule:
        return Schedule(self, permutation)

    @property
    def integer_times(self) -> Array:
        """The times ``[n, m]`` as the search sees them."""
        return from_words(self.tensors.numbers[0])

    def completions(self, permutations: Array) -> Array:
        """When each operation ends: ``[N, n]`` to ``[N, place, machine]``."""
        n, m = self.n, self.m
        ends = np.zeros((n + 1, m + 1, len(permutations)), self.times.dtype)
        ends[1:, 1:] = self.times[permutations].transpose(1, 2, 0)
        cells = ends.reshape((n + 1) * (m + 1), -1)
        # Cells on an anti-diagonal lie m apart and are independent. Floats round as in a plain double loop.
        for d in range(2, n + m + 1):
            low, high = max(1, d - m) * m + d, min(n, d - 1) * m + d + 1
            machine_before = cells[low - 1 : high - 1 : m]
            job_before = cells[low - m - 1 : high - m - 1 : m]
            cells[low:high:m] += np.maximum(machine_before, job_before)
        return ends[1:, 1:].transpose(2, 0, 1)

    def costs(self, permutations: Array) -> Array:
        return self.completions(permutations)[:, -1, -1].copy()

    def lowest_score(self) -> int | None:
        """The longest job, or a machine's work between the quickest arrival and departure of two jobs."""
        if self.scale.error:
            return None
        times = self.integer_times
        through = times.cumsum(axis=1)
        bound = int(through[:, -1].max())
        if self.n == 1:
            return bound
        before, after = through - times, through[:, -1:] - through
        first, last = np.partition(before, 1, axis=0), np.partition(after, 1, axis=0)
        same_job = before.argmin(axis=0) == after.argmin(axis=0)
        idle = np.where(same_job, np.minimum(first[0] + last[1], first[1] + last[0]), first[0] + last[0])
        return max(bound, int((times.sum(axis=0) + idle).max()))

    def labels(self, permutation: Array) -> list[Hashable]:
        return [self.jobs[job] if self.jobs else job for job in permutation.tolist()]

    def describe(self) -> str:
        return f"flowshop, {counted(self.n, 'job')} × {counted(self.m, 'machine')}"

    def definition(self) -> Iterable[Any]:
        return [self.times]


def _longest_makespan(times: Array) -> Any:
    """No schedule is longer: each step of a critical path enters a new job or a new machine."""
    bound = sum(times.max(axis=1).tolist()) + sum(times.max(axis=0).tolist()[1:])
    return bound if bound < WORST else min(bound, sum(times.ravel().tolist()))


def _to_integers(times: Array) -> tuple[Array, Scale]:
    if exact := scale_exactly(times):
        return exact[0], Scale(exact[1])
    bound = _longest_makespan(times)
    if math.isinf(bound):
        raise InputError("these times allow a makespan that a 64-bit float cannot hold. Use a larger unit")
    unit = power_of_two(Fraction(bound) / 2**30)
    if Fraction(np.quantile(times[times > 0], 0.1)) < unit * 2**12:  # 32 bits would blur the short times
        unit /= 2**31
    return quantise(times, unit), Scale(unit, error=sum(times.shape))
