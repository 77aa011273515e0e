"""The permutation flowshop: its numbers, their checks, and exact costs."""

from __future__ import annotations

import copy
import datetime
import functools
import re
import types
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Self

import jax
import numpy as np
from numpy.typing import ArrayLike

from rtgo_jax.core import scores
from rtgo_jax.core.batches import Problems
from rtgo_jax.core.choice import Choice, Given
from rtgo_jax.core.inputs import Array, Labels, as_labels, as_matrix, refuse_cells
from rtgo_jax.core.integers import Scale
from rtgo_jax.core.kernels import Kernels, ProblemKernels
from rtgo_jax.core.names import Names
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.problem import Problem
from rtgo_jax.core.rules import Rules as Precedences
from rtgo_jax.core.traced_data import TracedForm, is_traced, refuse_options, traced_matrix
from rtgo_jax.core.work import Work
from rtgo_jax.display import counted
from rtgo_jax.errors import InputError, one_of
from rtgo_jax.flowshop import card_work, defaults, plain, traced
from rtgo_jax.flowshop.batch import ShopBatch
from rtgo_jax.flowshop.beam import Beam
from rtgo_jax.flowshop.cuda import combine, none
from rtgo_jax.flowshop.dates import as_start, as_times, whole_days
from rtgo_jax.flowshop.families import as_families, by_job
from rtgo_jax.flowshop.insertion import Insertion
from rtgo_jax.flowshop.limits import check_flowshop_size
from rtgo_jax.flowshop.neh import Neh
from rtgo_jax.flowshop.objective import last_by_job, last_completions, makespans
from rtgo_jax.flowshop.plants import defaults as plant_defaults
from rtgo_jax.flowshop.plants import model, orders
from rtgo_jax.flowshop.plants.annealing import Dispatching, Resequencing
from rtgo_jax.flowshop.plants.calendars import as_calendars
from rtgo_jax.flowshop.plants.options import Works, as_first_setups, as_objectives, as_parallel
from rtgo_jax.flowshop.plants.plant import Plant
from rtgo_jax.flowshop.plants.tensors import PlantTensors
from rtgo_jax.flowshop.proof import none_shorter
from rtgo_jax.flowshop.rebuild import Rebuild
from rtgo_jax.flowshop.schedule import Schedule
from rtgo_jax.flowshop.setups import Setups
from rtgo_jax.flowshop.tabu import Tabu
from rtgo_jax.flowshop.tensors import FlowShopTensors
from rtgo_jax.flowshop.variants import bounds, carried, packing, recurrence, samples, scaling, timetable
from rtgo_jax.flowshop.variants import defaults as variant_defaults
from rtgo_jax.flowshop.variants.annealing import Annealing
from rtgo_jax.flowshop.variants.clock import clock_for
from rtgo_jax.flowshop.variants.forward import Forward
from rtgo_jax.flowshop.variants.segments import Segments
from rtgo_jax.flowshop.variants.shop import (
    WAITING,
    ZERO,
    Rules,
    Shop,
    as_job_numbers,
    as_setups,
    frozen,
)
from rtgo_jax.flowshop.variants.suiting import check_suits
from rtgo_jax.flowshop.variants.tensors import Form, VariantTensors
from rtgo_jax.flowshop.variants.timetable import Timetable

_NAME_HEADINGS = r"(job|order)s?([ _]?(id|no\.?|number))?|id|index|unnamed: 0|totals?"


class FlowShop(Problem):
    """Order jobs that pass through the same machines, for the least makespan, tardiness or other cost.

    In a permutation ``p``, ``p[k]`` is the job in place ``k``. The options combine freely.

    Parameters
    ----------
    times : array_like, ``[jobs, machines]``
        Processing times, zero or more. A DataFrame's labels become the names. They may be traced, in a
        shop with no other rules.
    objective : {"makespan", "flow_time", "tardiness", "late_jobs", "max_tardiness", "setup_time"}, or a pair
        The last completion; the sum of weight × (completion − release); the sum of
        weight × max(0, completion − due); the number of late jobs; the longest delay; or the sum of all
        set-ups. The second of a pair settles ties. The attribute `objective_name` holds the first.
    due, weights, release : array_like, ``[jobs]``, optional
        A Series or a mapping goes by the jobs' names. No job starts before its release. With a `start`,
        `due` and `release` may be dates. A job that is due on a day with no time may take all that day.
    setups : array_like, ``[machines, jobs, jobs]`` or ``[jobs, jobs]``, optional
        From the row's job to the column's. A machine is set up as soon as the job before has left it.
        Also ``{(from, to): time}``, or ``{machine: table}`` for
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
    parallel : sequence or mapping, optional
        Each stage's number of identical machines. Jobs may then overtake after the first stage.
    shifts : str or mapping, optional
        Weekly working hours, such as "Mon-Fri 06:00-22:00", for all machines or by machine. They need a
        `start`. Work pauses outside them, and goes on afterwards.
    downtime : mapping, optional
        ``{machine: [(from, to), ...]}`` in numbers or dates. ``(machine, station)`` names one, from 1.
    before : pairs, optional
        With ``(a, b)``, the job a enters the line before the job b.
    first_setups : array_like or mapping, optional
        Each job's or family's set-up when it is a machine's first, on the machines that have set-ups.
        Also ``{machine: times}``.
    jobs, machines : sequence, optional
        Names.
    unit : str, optional
        The unit of the times, such as "min". Results and schedules show it.
    name, best_known, note : optional
        Shown with the problem and its results. The search never sees them.

    Attributes
    ----------
    details : dict
        By heading, a cell for each job, for a plan's workbook. `load` puts a table's other columns here.
    """

    kind = "flowshop"
    operators = Annealing, Beam, Dispatching, Forward, Insertion, Neh, Rebuild, Resequencing, Segments, Tabu
    wide_type = np.int64
    _defined_by = "n", "maximize", "times", "due", "weights", "release", "setups"
    _defined_by += "parallel", "shifts", "downtime", "before", "first_setups"  # type: ignore[assignment]
    tensors: FlowShopTensors | VariantTensors | PlantTensors
    details: Mapping[str, Sequence[object]] = types.MappingProxyType({})
    due: Array | None = None
    weights: Array | None = None
    release: Array | None = None
    families: Labels | None = None
    start: datetime.datetime | None = None
    _plant: Plant | None = None
    # Many set-ups by family, or on some machines only, are held as the parts of `Setups`.
    _setup_tables: Array | None = None
    _setup_families: Array | None = None
    _setup_planes: Array | None = None
    # In a copy that JAX has made: what its floats have rounded off.
    _release_rest: jax.Array | None = None
    _due_rest: jax.Array | None = None

    def __init__(
        self,
        times: Any,
        *,
        objective: str | Sequence[str] = "makespan",
        due: Any = None,
        weights: Any = None,
        release: Any = None,
        setups: Any = None,
        waiting: str = "free",
        zero: str = "visit",
        families: Iterable[Hashable] | None = None,
        start: datetime.date | np.datetime64 | str | None = None,
        parallel: Any = None,
        shifts: Any = None,
        downtime: Any = None,
        before: Iterable[Any] | None = None,
        first_setups: Any = None,
        jobs: Iterable[Hashable] | None = None,
        machines: Iterable[Hashable] | None = None,
        unit: str | None = None,
        name: str | None = None,
        best_known: float | None = None,
        note: str | None = None,
    ) -> None:
        if is_traced((times, due, weights, release, setups, first_setups)):
            refuse_options(FlowShop, locals(), ("times",))
            times = traced_matrix("times", times, check_flowshop_size)
            self._hold(len(times), {"times": times})
            return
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

        objectives, stages = as_objectives(objective, due is not None), self.machines or range(self.m)
        self._rules = Rules(objectives[0], one_of("waiting", waiting, WAITING), one_of("zero", zero, ZERO))
        self.start, given_due = as_start(start, unit), due
        due, release = as_times("due", due, self.start, unit), as_times("release", release, self.start, unit)
        self.families = as_families(families, self.jobs, self.n)
        setups = by_job(setups, self.families, self.jobs or range(self.n), stages)
        self.due = as_job_numbers("due", due, self.jobs, self.n, signed=True)
        self.due_days = as_job_numbers("due", whole_days(given_due), self.jobs, self.n)
        self.weights = as_job_numbers("weights", weights, self.jobs, self.n)
        self.release = as_job_numbers("release", release, self.jobs, self.n)
        self._keep(as_setups(setups, self.jobs, self.machines, self.n, self.m))
        self.names = Names(("place", "job"), self.jobs)
        self._precedences = Precedences(self.n, self.names, None, before)
        self.before, self.shifts, self.downtime = self._precedences.pairs, shifts, downtime
        self.parallel = as_parallel(parallel, stages)
        self.first_setups = as_first_setups(
            first_setups, self.names, self.families, stages, self._setups, self.n
        )
        calendars = as_calendars(shifts, downtime, stages, self.parallel or [1] * self.m, self.start, unit)
        self._take(
            Works(objectives, calendars, self.before, self.first_setups, self.families, self.start, unit)
        )

    def with_works(self, **changes: Any) -> Self:
        """A copy with other objectives, or with work that has begun."""
        twin = copy.copy(self)
        del twin.scale  # so that it may be made anew
        twin.best_known = None
        twin._take(self.works._replace(**changes))
        return twin

    def _take(self, works: Works) -> None:
        self.works, self._shop = works, self.as_given.essential()
        self._plant = Plant(self.as_given, works) if works.is_needed else None
        self.whole = self._plant.scale.whole if self._plant else self._shop.is_whole
        if self._plant:
            super().__init__(self._plant.tensors, self._plant.scale)
            return
        tensors: FlowShopTensors | VariantTensors
        if self._shop.is_plain:
            tensors, scale = plain.to_tensors(self.times)
        else:
            tensors, scale = self._variant_tensors()
        super().__init__(tensors, scale._replace(whole=self.whole))

    @classmethod
    def batch(cls, times: Any) -> Problems[Self]:
        """Make many plain flowshops at once from their times ``[K, jobs, machines]``, for `solve_many`."""
        return ShopBatch(cls, times)

    def _keep(self, setups: Setups | None) -> None:
        if setups is not None and setups.is_indexed:
            self._setup_tables, self._setup_families, self._setup_planes = setups
        elif setups is not None:
            self.setups = frozen(setups.tables)

    def _variant_tensors(self) -> tuple[VariantTensors, Scale]:
        scaling.check_fits(self._shop)
        self._clock = clock_for(self._shop)
        scaled, scale = scaling.to_integers(self._shop, self._clock)
        self._lowest = None if scale.error else bounds.lowest_score(scaled)
        return packing.pack(scaled, self._shop.rules, fills_bits=self._clock is not None), scale

    def _shop_under(self, rules: Rules) -> Shop:
        return Shop(rules, self.times, self.release, self._setups, self.due, self.weights)

    @property
    def as_given(self) -> Shop:
        """All its numbers, whether or not they change the cost."""
        return self._shop_under(self._rules)

    @property
    def _setups(self) -> Setups | None:
        if self._setup_tables is not None:
            return Setups(self._setup_tables, self._setup_families, self._setup_planes)
        return None if self.setups is None else Setups(self.setups)

    @functools.cached_property
    def setups(self) -> Array | None:
        """From job to job: ``[jobs, jobs]`` or ``[machines, jobs, jobs]``. Many are written out on demand."""
        if self._setup_tables is None:
            return None
        tables = Setups(self._setup_tables, self._setup_families, self._setup_planes).by_job().tables
        return frozen(tables) if self.on_host else tables

    @property
    def has_setups(self) -> bool:
        """Whether any were given."""
        return self._setups is not None or self.first_setups is not None

    @property
    def m(self) -> int:
        """The number of machines."""
        return int(self.times.shape[-1])

    @property
    def objective_name(self) -> str:
        """What is minimised: "makespan", for instance. Of a pair, the first."""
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
        return (self._plant or self._shop).features()

    @property
    def _cells(self) -> int:
        return self.n * self.m

    @property
    def dimensions(self) -> str:
        """Its size as tables of instances write it."""
        return f"{self.n}x{self.m}"

    def _arrays_for_jax(self) -> dict[str, Array]:
        if self.is_plain:
            return {"times": self._for_jax(self.times)}
        if self._plant:
            return {}
        return carried.arrays_for_jax(self._shop, self.as_given, self._for_jax)

    def check_operator(self, operator: Operator) -> None:
        check_suits(operator, self.tensors)

    def check_constraints(self, name: str, permutations: Array) -> None:
        self._precedences.check(name, permutations)

    def usual_orders(self) -> dict[str, Array]:
        """The jobs as they were given, and by their due dates, as far as `before` allows."""
        keys = {"given order": np.arange(self.n), "earliest due date": self.due}
        return {
            name: orders.by_key(key, self.tensors.constraints)
            for name, key in keys.items()
            if key is not None
        }

    def warm_start(self, initial: object) -> object:
        """The result of a shop with other jobs is carried over by their names."""
        labels = getattr(initial, "labels", None)
        if not self.on_host or not self.jobs or not isinstance(labels, list):
            return initial
        return orders.by_names(labels, self.jobs, self.tensors.constraints, initial)

    def objective(self, ideas: jax.Array) -> jax.Array:
        if isinstance(self.tensors, PlantTensors):
            return model.scores_of(self.tensors, ideas)
        if isinstance(self.tensors, VariantTensors):
            return scores.of(recurrence.costs(recurrence.shop_of(self.tensors), ideas))
        return makespans(self.tensors, ideas)

    def traced_costs(self, permutations: jax.Array) -> jax.Array:
        if isinstance(self.tensors, PlantTensors):
            return model.costs_of(self.tensors, permutations, self.units[0])
        if isinstance(self.tensors, VariantTensors):
            rules, *parts = self._shop_under(self.tensors.rules)
            shop = Shop(rules, *jax.tree.map(jax.numpy.asarray, parts))
            if self._release_rest is not None:
                shop = recurrence.counted_from_first_release(shop, self._release_rest, self._due_rest)
            return recurrence.costs(shop, permutations)
        return last_completions(jax.numpy.asarray(self.times), permutations)

    def traced_cost(self, permutation: jax.Array) -> jax.Array:
        if self.tensors is None or self.is_plain:
            return last_by_job(jax.numpy.asarray(self.times), permutation)
        return super().traced_cost(permutation)

    def _traced_form(self) -> TracedForm:
        return traced.form(jax.numpy.asarray(self.times))

    def traced_method(self, given: Given) -> Choice:
        return defaults.TRACED.with_given(given)

    @classmethod
    def sample(cls) -> FlowShop:
        """A small problem, on which the kernels are checked."""
        return FlowShop(np.random.default_rng(0).integers(1, 100, (21, 13)))

    @property
    def kernels(self) -> ProblemKernels | None:
        if isinstance(self.tensors, PlantTensors):
            return None
        if isinstance(self.tensors, VariantTensors):
            like = self.tensors.rules, self.tensors.form
            return ProblemKernels(Kernels("flowshop/none"), None, _variant_sample, like)
        return ProblemKernels(Kernels("flowshop/none", none.run), combine.run, FlowShop.sample)

    def paper_method(self) -> Choice:
        return defaults.PAPER

    def default_method(self, given: Given) -> Choice:
        if isinstance(self.tensors, PlantTensors):
            return plant_defaults.choose(self.tensors, given)
        if isinstance(self.tensors, VariantTensors):
            return variant_defaults.choose(self.tensors, given)
        return defaults.choose(self.tensors, given)

    def card_work(self, operator: Operator) -> list[Work]:
        return card_work.launches(self.tensors, operator) if isinstance(self.tensors, FlowShopTensors) else []

    def schedule(self, permutation: ArrayLike) -> Schedule:
        """When each operation starts and ends."""
        return Schedule(self, permutation)

    @property
    def integer_times(self) -> Array:
        """The times ``[n, m]`` as the search sees them."""
        assert isinstance(self.tensors, FlowShopTensors)
        return self.tensors.host_times

    def timetable(self, permutation: ArrayLike) -> Timetable:
        """When each operation and each set-up of one permutation starts and ends."""
        checked = self.check_permutations("permutation", permutation)
        if checked.ndim != 1:
            raise InputError(f"a timetable takes one permutation, not an array of shape {checked.shape}")
        if self._plant:
            return self._plant.timetable(checked)
        if not self.is_plain:
            return timetable.timetable(self._shop, self._clock, checked)
        return plain.timetable(self.times, checked)

    def delays(self, permutation: Array, moments: Array | None) -> Array:
        """How long after its moment ``[n]``, or after time zero, the job in each place is complete, or 0.

        They are Python's own numbers, whose sums cannot overflow.
        """
        if self._plant:
            return self._plant.delays(permutation, moments).astype(object)
        if moments is not None and (clock := clock_for(self._shop._replace(due=moments))):
            return timetable.delays(self._shop, clock, permutation[None], moments)[0].astype(object)
        ends = self.completions(permutation[None])[0, :, -1]
        ends = ends.astype(object if ends.dtype.kind == "i" else float)
        return (ends if moments is None else timetable.time_after(ends, moments[permutation])).astype(object)

    def decimals(self) -> int | None:
        """The places to which a variant's tables round its times. That takes off only noise."""
        if self._plant:
            return self._plant.decimals()
        return None if self.is_plain else self.as_given.decimals()

    def completions(self, permutations: Array) -> Array:
        """When each operation ends: ``[N, n]`` to ``[N, place, machine]``."""
        if self._plant:
            return np.stack([self._plant.timetable(order).ends for order in permutations])
        if not self.is_plain:
            return timetable.ends(self._shop, self._clock, permutations)
        return plain.completions(self.times, permutations)

    def costs(self, permutations: Array) -> Array:
        if self._plant:
            return self._plant.costs(permutations)
        if not self.is_plain:
            return timetable.costs(self._shop, self._clock, permutations)
        return self.completions(permutations)[:, -1, -1].copy()

    def objectives(self, permutation: Array) -> tuple[float, ...] | None:
        return self._plant.values(permutation) if self._plant and len(self.works.objectives) == 2 else None

    def compile_costs(self) -> None:
        if self._plant:
            self._plant.compile()

    def proves_optimal(self, score: int) -> bool:
        return self.is_plain and not self.scale.error and none_shorter(self.integer_times, score)

    def lowest_score(self) -> int | None:
        if not self.is_plain:
            return self._plant.lowest if self._plant else self._lowest
        return None if self.scale.error else plain.lowest_makespan(self.integer_times)

    def describe(self) -> str:
        noun = "stage" if max(self.works.stations) > 1 else "machine"
        size = f"{counted(self.n, 'job')} × {counted(self.m, noun)}"
        return ", ".join(["flowshop", size, *self.rules])

    def _definition(self) -> Iterable[ArrayLike]:
        if self._plant:
            return [*carried.definition(self._plant.shop), *self.works.definition()]
        return [self.times] if self.is_plain else carried.definition(self._shop)


def _variant_sample(rules: Rules, form: Form) -> FlowShop:
    return FlowShop(**samples.sample_arguments(rules, form))
