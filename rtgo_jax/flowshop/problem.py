"""The permutation flowshop: its numbers, their checks, and exact costs."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Callable, Hashable, Iterable
from fractions import Fraction
from typing import Any

import jax
import numpy as np

from rtgo_jax.core import scores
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
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.problem import Problem
from rtgo_jax.display import counted
from rtgo_jax.errors import InputError, one_of
from rtgo_jax.flowshop import defaults
from rtgo_jax.flowshop.dates import as_start, as_times
from rtgo_jax.flowshop.families import as_families, by_job
from rtgo_jax.flowshop.limits import check_flowshop_size
from rtgo_jax.flowshop.objective import last_completions, makespans
from rtgo_jax.flowshop.proof import none_shorter
from rtgo_jax.flowshop.schedule import Schedule
from rtgo_jax.flowshop.tensors import FlowShopTensors
from rtgo_jax.flowshop.variants import cuda, packing, recurrence, samples, scaling, timetable
from rtgo_jax.flowshop.variants import defaults as variant_defaults
from rtgo_jax.flowshop.variants.shop import OBJECTIVES, WAITING, ZERO, Rules, Shop, as_job_numbers, as_setups
from rtgo_jax.flowshop.variants.suiting import check_suits
from rtgo_jax.flowshop.variants.tensors import Form, VariantTensors
from rtgo_jax.flowshop.variants.timetable import Timetable

_NAME_HEADINGS = r"(job|order)s?([ _]?(id|no\.?|number))?|id|index|unnamed: 0|totals?"


class FlowShop(Problem):
    """Order jobs that pass through the same machines, for the least makespan, flow time or tardiness.

    In a permutation ``p``, ``p[k]`` is the job in place ``k``. The options combine freely.

    Parameters
    ----------
    times : array_like, ``[jobs, machines]``
        Processing times, zero or more. A DataFrame's labels become the names.
    objective : {"makespan", "flow_time", "tardiness"}
        The last completion; the sum of weight × (completion − release); or the sum of
        weight × max(0, completion − due). The attribute `objective_name` holds it.
    due, weights, release : array_like, ``[jobs]``, optional
        A Series or a mapping goes by the jobs' names. No job starts before its release. With a `start`,
        `due` and `release` may be dates. A job that is due on a day with no time may take all that day.
    setups : array_like, ``[machines, jobs, jobs]`` or ``[jobs, jobs]``, optional
        From the row's job to the column's. A machine's first job needs none, and a machine is set up
        as soon as the job before has left it. Also ``{(from, to): time}``, or ``{machine: table}`` for
        the machines that need any.
    families : sequence, optional
        Each job's product family. `setups` then go from family to family, as DataFrames or mappings.
    start : datetime or str, optional
        The moment that is time zero, such as "2026-03-02 06:00". It needs a `unit`.
    waiting : {"free", "none", "blocking"}
        With "none" a job never waits once begun. With "blocking" it holds its machine until the next
        is ready.
    zero : {"visit", "skip"}
        Whether a job with time 0 still queues at that machine, or passes by and needs no set-up.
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
    tensors: FlowShopTensors | VariantTensors
    due: Array | None = None
    weights: Array | None = None
    release: Array | None = None
    setups: Array | None = None
    families: Labels | None = None
    start: datetime.datetime | None = None

    def __init__(
        self,
        times: Any,
        *,
        objective: str = "makespan",
        due: Any = None,
        weights: Any = None,
        release: Any = None,
        setups: Any = None,
        waiting: str = "free",
        zero: str = "visit",
        families: Iterable[Hashable] | None = None,
        start: Any = None,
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
        for label in (getattr(part, "name", None) for part in (due, weights, release, families)):
            if isinstance(label, str) and label in (matrix.columns or ()) and machines is None:
                raise InputError(f"the column {label!r} is no machine, but times still has it: drop it there")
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

        self._rules = Rules(
            one_of("objective", objective, OBJECTIVES),
            one_of("waiting", waiting, WAITING),
            one_of("zero", zero, ZERO),
        )
        if objective == "tardiness" and due is None:
            raise InputError("objective='tardiness' needs due dates: give due, with one for each job")
        self.start = as_start(start, unit)
        due, release = as_times("due", due, self.start, unit), as_times("release", release, self.start, unit)
        self.families = as_families(families, self.jobs, self.n)
        setups = by_job(setups, self.families, self.jobs or range(self.n), self.machines or range(self.m))
        self.due = as_job_numbers("due", due, self.jobs, self.n, signed=True)
        self.weights = as_job_numbers("weights", weights, self.jobs, self.n)
        self.release = as_job_numbers("release", release, self.jobs, self.n)
        self.setups = as_setups(setups, self.jobs, self.machines, self.n, self.m)
        self._shop = self._shop_under(self._rules).essential()
        self.whole = scaling.is_whole(self._shop)
        if self._shop.is_plain:
            self._prepare_plain()
        else:
            self._prepare_variant()

    def _shop_under(self, rules: Rules) -> Shop:
        setups = None if self.setups is None else self.setups.reshape(-1, self.n, self.n)
        return Shop(rules, self.times, self.release, setups, self.due, self.weights)

    def _prepare_variant(self) -> None:
        scaled, scale = scaling.to_integers(self._shop)
        self._lowest = None if scale.error else scaling.lowest_score(scaled)
        self.tensors = packing.pack(scaled, self._shop.rules)
        self._complete(scale, self.tensors.numbers, self.tensors.traits[3:])

    def _prepare_plain(self) -> None:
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
    def objective_name(self) -> str:
        """What is minimised: "makespan", "flow_time" or "tardiness"."""
        return self._rules.objective

    @property
    def waiting(self) -> str:
        """Between machines: "free", "none" or "blocking"."""
        return self._rules.waiting

    @property
    def zero(self) -> str:
        """What a time of 0 means: "visit" or "skip"."""
        return self._rules.zero

    @property
    def is_plain(self) -> bool:
        """Whether the cost is the makespan of the times alone, whatever options were given."""
        return isinstance(self.tensors, FlowShopTensors)

    @property
    def rules(self) -> list[str]:
        """In words, what sets its cost apart from the plain makespan, such as "no waiting"."""
        return self._shop.features()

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
        if self.is_plain:
            return {"times": self._for_jax(self.times)}
        given = {name: getattr(self, name) for name in self._shop.numbers}
        if "due" in given and self.whole:  # a date past every completion must not force a wider type
            given["due"] = np.minimum(given["due"], max(2**31 - 1, int(self.scale.largest)))
        arrays = {name: self._for_jax(part) for name, part in given.items()}
        dtype = np.result_type(*arrays.values())
        return {name: part.astype(dtype) for name, part in arrays.items()}

    def check_operator(self, operator: Operator) -> None:
        check_suits(operator, self.tensors)

    def objective(self, ideas: jax.Array) -> jax.Array:
        if isinstance(self.tensors, VariantTensors):
            return scores.of(recurrence.costs(recurrence.shop_of(self.tensors), ideas))
        return makespans(self.tensors, ideas)

    def traced_costs(self, permutations: jax.Array) -> jax.Array:
        if isinstance(self.tensors, VariantTensors):
            shop = jax.tree.map(jax.numpy.asarray, self._shop_under(self.tensors.rules).numbers)
            return recurrence.costs(Shop(self.tensors.rules, **shop), permutations)
        return last_completions(jax.numpy.asarray(self.times), permutations)

    @classmethod
    def sample(cls) -> FlowShop:
        return FlowShop(np.random.default_rng(0).integers(1, 100, (21, 13)))

    def sampler(self) -> tuple[Any, ...]:
        if isinstance(self.tensors, VariantTensors):
            return _variant_sample, self.tensors.rules, self.tensors.form
        return super().sampler()

    def cuda_launch(self, operator: str) -> Callable[..., Any]:
        return super().cuda_launch(operator) if self.is_plain else getattr(cuda, operator)

    def paper_method(self) -> Choice:
        return defaults.PAPER

    def default_method(self, given: Given) -> Choice:
        if isinstance(self.tensors, VariantTensors):
            return variant_defaults.choose(self.tensors, given)
        return defaults.choose(self, given)

    def schedule(self, permutation: Any) -> Schedule:
        return Schedule(self, permutation)

    @property
    def integer_times(self) -> Array:
        """The times ``[n, m]`` as the search sees them."""
        assert self.is_plain
        return from_words(self.tensors.numbers[0])

    def timetable(self, permutation: Any) -> Timetable:
        """When each operation and each set-up of one permutation starts and ends."""
        checked = self.check_permutations("permutation", permutation)
        if checked.ndim != 1:
            raise InputError(f"a timetable takes one permutation, not an array of shape {checked.shape}")
        if not self.is_plain:
            return timetable.timetable(self._shop, checked)
        ends = self.completions(checked[None])[0]
        padded = np.pad(ends, ((1, 0), (1, 0)))
        left = padded[:-1, 1:]
        starts = np.maximum(left, padded[1:, :-1])
        return Timetable(starts, ends, ends, left, left, np.ones(ends.shape, bool))

    def decimals(self) -> int | None:
        """The places to which a variant's tables round its times. That takes off only noise."""
        return None if self.is_plain else self._shop_under(self._rules).decimals()

    def completions(self, permutations: Array) -> Array:
        """When each operation ends: ``[N, n]`` to ``[N, place, machine]``."""
        if not self.is_plain:
            return timetable.ends(self._shop, permutations)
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
        if not self.is_plain:
            return timetable.costs(self._shop, permutations)
        return self.completions(permutations)[:, -1, -1].copy()

    def proves_optimal(self, score: int) -> bool:
        return self.is_plain and not self.scale.error and none_shorter(self.integer_times, score)

    def lowest_score(self) -> int | None:
        """The longest job, or a machine's work between the quickest arrival and departure of two jobs."""
        if not self.is_plain:
            return self._lowest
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
        size = f"{counted(self.n, 'job')} × {counted(self.m, 'machine')}"
        return ", ".join(["flowshop", size, *self.rules])

    def definition(self) -> Iterable[Any]:
        if self.is_plain:
            return [self.times]
        numbers = self._shop.numbers
        words = " ".join([*self._shop.rules, *numbers])
        return [np.frombuffer(words.encode(), np.uint8), *numbers.values()]


def _variant_sample(rules: Rules, form: Form) -> FlowShop:
    return FlowShop(**samples.sample_arguments(rules, form))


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
