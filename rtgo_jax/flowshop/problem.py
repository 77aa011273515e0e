"""The permutation flowshop: its numbers, their checks, and exact costs."""

from __future__ import annotations

import copy
import datetime
import functools
import types
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from rtgo_jax.core.batches import Problems
from rtgo_jax.core.choice import Choice, Given
from rtgo_jax.core.inputs import Array, Labels, as_labels, as_matrix, refuse_cells
from rtgo_jax.core.kernels import Kernels, ProblemKernels
from rtgo_jax.core.names import Names
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.problem import Problem
from rtgo_jax.core.rules import Rules as Precedences
from rtgo_jax.core.traced_data import TracedForm, is_traced, refuse_options, traced_matrix
from rtgo_jax.core.work import Work
from rtgo_jax.display import counted
from rtgo_jax.errors import InputError, one_of
from rtgo_jax.flowshop import batch, card_work, defaults, plain
from rtgo_jax.flowshop.cuda import combine, none
from rtgo_jax.flowshop.dates import as_start, as_times, whole_days
from rtgo_jax.flowshop.families import as_families, as_first_setups, as_setups
from rtgo_jax.flowshop.limits import check_flowshop_size
from rtgo_jax.flowshop.line import AnyLine
from rtgo_jax.flowshop.objective import last_by_job, last_completions
from rtgo_jax.flowshop.options import (
    Table,
    as_job_numbers,
    as_objectives,
    as_parallel,
    frozen,
    in_job_order,
    refuse_other_columns,
)
from rtgo_jax.flowshop.plain import Plain
from rtgo_jax.flowshop.plants import model, orders
from rtgo_jax.flowshop.plants.calendars import as_calendars
from rtgo_jax.flowshop.plants.plant import Plant
from rtgo_jax.flowshop.plants.tensors import PlantTensors
from rtgo_jax.flowshop.plants.works import Begun, Works
from rtgo_jax.flowshop.proof import none_shorter
from rtgo_jax.flowshop.schedule import Schedule
from rtgo_jax.flowshop.setups import EitherArray, Setups
from rtgo_jax.flowshop.shop import WAITING, ZERO, Rules, Shop
from rtgo_jax.flowshop.tensors import FlowShopTensors
from rtgo_jax.flowshop.variants import recurrence, segments, variant
from rtgo_jax.flowshop.variants.tensors import Form, VariantTensors
from rtgo_jax.flowshop.variants.timetable import Timetable
from rtgo_jax.flowshop.variants.variant import Variant

_KINDS: dict[type, type[AnyLine]] = {FlowShopTensors: Plain, VariantTensors: Variant, PlantTensors: Plant}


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
    operators = tuple(dict.fromkeys(Plain.operators + Variant.operators + Plant.operators))
    wide_type = np.int64
    _defined_by = "n", "maximize", "times", "objective_name", "waiting", "zero", "due", "weights", "release"
    _defined_by += "setups", "parallel", "shifts", "downtime", "before", "first_setups"  # type: ignore[assignment]
    tensors: FlowShopTensors | VariantTensors | PlantTensors
    line: Plain | Variant | Plant
    details: Mapping[str, Sequence[object]] = types.MappingProxyType({})
    due: Array | None = None
    due_days: Array | None = None  # 1 where a job may take all of the day on which it is due
    weights: Array | None = None
    release: Array | None = None
    families: Labels | None = None
    start: datetime.datetime | None = None
    _setups: Setups | None = None
    # In a copy that JAX has made: what its floats have rounded off.
    _release_rest: jax.Array | None = None
    _due_rest: jax.Array | None = None

    def __init__(
        self,
        times: Table,
        *,
        objective: str | Sequence[str] = "makespan",
        due: Table = None,
        weights: Table = None,
        release: Table = None,
        setups: Table = None,
        waiting: str = "free",
        zero: str = "visit",
        families: Iterable[Hashable] | None = None,
        start: datetime.date | np.datetime64 | str | None = None,
        parallel: Table = None,
        shifts: Table = None,
        downtime: Table = None,
        before: Iterable[Sequence[Hashable]] | None = None,
        first_setups: Table = None,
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
        if machines is None:
            refuse_other_columns(matrix.columns or (), (due, weights, release, families))
        refuse_cells("times", matrix, matrix.values < 0, "must not be negative")
        self.times = frozen(matrix.values)
        self.n = n = len(self.times)
        self.jobs = jobs = as_labels("jobs", jobs, matrix.rows, n)
        self.machines = as_labels("machines", machines, matrix.columns, self.m)
        if unit is not None and not isinstance(unit, str):
            raise InputError(f"unit must be text such as 'min', not {unit!r}")
        self.unit = unit
        self.name, self.best_known, self.note = name, best_known, note

        objectives, stages = as_objectives(objective, due is not None), self.machines or range(self.m)
        self.objective_name = objectives[0]
        self.waiting, self.zero = one_of("waiting", waiting, WAITING), one_of("zero", zero, ZERO)
        self.start = start = as_start(start, unit)
        if due is not None:
            due = in_job_order("due", due, jobs, n)
            self.due = as_job_numbers("due", as_times("due", due, start, unit), jobs, n)
            self.due_days = whole_days(due)
        if weights is not None:
            self.weights = as_job_numbers("weights", weights, jobs, n)
        if release is not None:
            release = in_job_order("release", release, jobs, n)
            self.release = as_job_numbers("release", as_times("release", release, start, unit), jobs, n)
        self.families = families = as_families(families, jobs, n)
        self._setups = as_setups(setups, families, jobs, stages, n)
        self.first_setups = as_first_setups(first_setups, families, jobs, stages, n, self._setups)
        self.names = Names(("place", "job"), jobs)
        self._precedences = Precedences(n, self.names, None, before)
        self.before, self.shifts, self.downtime = self._precedences.pairs, shifts, downtime
        self.parallel = as_parallel(parallel, stages)
        calendars = as_calendars(shifts, downtime, stages, self.parallel or [1] * self.m, start, unit)
        named = jobs or range(n), stages, families
        works = Works(objectives, calendars, self.before, self.first_setups, *named, start, unit)
        self._take(self._shop_under(Rules(self.objective_name, waiting, zero)), works)

    def _shop_under(self, rules: Rules) -> Shop:
        return Shop(rules, self.times, self.release, self._setups, self.due, self.weights)

    def _take(self, given: Shop, works: Works) -> None:
        if works.is_needed:
            self.line = Plant(given, works)
        else:
            self.line = Plain(given, works) if given.essential().is_plain else Variant(given, works)
        self.works, self.whole = works, self.line.scale.whole
        super().__init__(self.line.tensors, self.line.scale)

    def with_works(self, objectives: tuple[str, ...] = (), begun: Begun | None = None) -> Self:
        """A copy with other objectives, or with work that has begun."""
        works, twin = self.works, copy.copy(self)
        del twin.scale  # so that it may be made anew
        twin.best_known = None
        works = works._replace(objectives=objectives or works.objectives, begun=begun or works.begun)
        twin._take(self.line.given, works)
        return twin

    @classmethod
    def batch(cls, times: ArrayLike) -> Problems[Self]:
        """Make many plain flowshops at once from their times ``[K, jobs, machines]``, for `solve_many`."""
        return batch.ShopBatch(cls, times)

    # What it is.

    @functools.cached_property
    def setups(self) -> Array | None:
        """From job to job: ``[jobs, jobs]`` or ``[machines, jobs, jobs]``. Many are written out on demand."""
        if self._setups is None:
            return None
        tables = self._setups.by_job().tables
        return frozen(tables) if self.on_host else tables

    @property
    def m(self) -> int:
        """The number of machines."""
        return int(self.times.shape[-1])

    @property
    def is_plain(self) -> bool:
        """Whether the cost is the makespan of the times alone, whatever options were given."""
        return isinstance(self.tensors, FlowShopTensors)

    @property
    def rules(self) -> list[str]:
        """In words, what sets its cost apart from the plain makespan, such as "no waiting"."""
        return self.line.features()

    @property
    def dimensions(self) -> str:
        """Its size as tables of instances write it."""
        return f"{self.n}x{self.m}"

    def describe(self) -> str:
        noun = "stage" if max(self.works.stations) > 1 else "machine"
        size = f"{counted(self.n, 'job')} × {counted(self.m, noun)}"
        return ", ".join(["flowshop", size, *self.rules])

    def _definition(self) -> Iterable[ArrayLike]:
        return self.line.definition()

    # Orders in the user's own numbers.

    def schedule(self, permutation: ArrayLike) -> Schedule:
        """When each operation starts and ends."""
        return Schedule(self, permutation)

    def timetable(self, permutation: ArrayLike) -> Timetable:
        """When each operation and each set-up of one permutation starts and ends."""
        checked = self.check_permutations("permutation", permutation)
        if checked.ndim != 1:
            raise InputError(f"a timetable takes one permutation, not an array of shape {checked.shape}")
        return self.line.timetable(checked)

    def completions(self, permutations: Array) -> Array:
        """When each operation ends: ``[N, n]`` to ``[N, place, machine]``."""
        return self.line.completions(permutations)

    def costs(self, permutations: Array) -> Array:
        return self.line.costs(permutations)

    @property
    def _cells(self) -> int:
        return self.n * self.m

    def objectives(self, permutation: Array) -> tuple[float, ...] | None:
        if isinstance(self.line, Plant) and len(self.works.objectives) == 2:
            return self.line.values(permutation)
        return None

    def compile_costs(self) -> None:
        if isinstance(self.line, Plant):
            self.line.compile()

    def check_constraints(self, name: str, permutations: Array) -> None:
        self._precedences.check(name, permutations)

    def usual_orders(self) -> dict[str, Array]:
        """The jobs as they were given, and by their due dates, as far as `before` allows."""
        usual = {"given order": orders.by_key(np.arange(self.n), self.tensors.constraints)}
        if self.due is not None:
            usual["earliest due date"] = orders.by_key(self.due, self.tensors.constraints)
        return usual

    def warm_start(self, initial: object) -> object:
        """The result of a shop with other jobs is carried over by their names."""
        labels = getattr(initial, "labels", None)
        if not self.on_host or not self.jobs or not isinstance(labels, list):
            return initial
        carried = orders.by_names(labels, self.jobs, self.tensors.constraints)
        return initial if carried is None else carried

    # The search.

    @property
    def _kind(self) -> type[AnyLine]:
        """A shop of traced times is plain, and has no tensors until a search needs them."""
        return _KINDS.get(type(self.tensors), Plain)

    def objective(self, ideas: jax.Array) -> jax.Array:
        return self._kind.scores(self.tensors, ideas)

    @property
    def kernels(self) -> ProblemKernels | None:
        if isinstance(self.tensors, PlantTensors):
            return None
        if isinstance(self.tensors, VariantTensors):
            like = self.tensors.rules, self.tensors.form
            return ProblemKernels(Kernels("flowshop/none"), None, _variant_sample, like)
        return ProblemKernels(Kernels("flowshop/none", none.run), combine.run, FlowShop.sample)

    @classmethod
    def sample(cls) -> FlowShop:
        """A small problem, on which the kernels are checked."""
        return FlowShop(np.random.default_rng(0).integers(1, 100, (21, 13)))

    def paper_method(self) -> Choice:
        return defaults.PAPER

    def default_method(self, given: Given) -> Choice:
        return self._kind.choose(self.tensors, given)

    def check_operator(self, operator: Operator) -> None:
        """One of the user's own that is meant for flowshops is taken to read plain tensors."""
        served = [kind for kind in _KINDS.values() if isinstance(operator, kind.operators)] or [Plain]
        if operator.kind is not None and self._kind not in served:
            raise InputError(
                f"flowshop.{type(operator).__name__} is for {' and '.join(kind.serves for kind in served)}, "
                f"not for {self._kind.serves}: take {self._kind.advice(operator)}"
            )
        if isinstance(operator, segments.Segments):
            segments.check_is_tour(self.tensors)

    def card_work(self, operator: Operator) -> list[Work]:
        return card_work.launches(self.tensors, operator) if isinstance(self.tensors, FlowShopTensors) else []

    @property
    def integer_times(self) -> Array:
        """The times ``[n, m]`` of a plain shop as the search sees them."""
        assert isinstance(self.tensors, FlowShopTensors)
        return self.tensors.host_times

    def proves_optimal(self, score: int) -> bool:
        return self.is_plain and not self.scale.error and none_shorter(self.integer_times, score)

    def lowest_score(self) -> int | None:
        if self.is_plain and not self.scale.error:  # on demand, since a batch may give it other integers
            return int(plain.lowest_makespans(self.integer_times[None])[0])
        return self.line.lowest

    # Inside JAX.

    def _arrays_for_jax(self) -> dict[str, EitherArray]:
        return self.line.arrays_for_jax(self._for_jax)

    def traced_costs(self, permutations: jax.Array) -> jax.Array:
        if isinstance(self.tensors, PlantTensors):
            return model.costs_of(self.tensors, permutations, self.units[0])
        if not isinstance(self.tensors, VariantTensors):
            return last_completions(jnp.asarray(self.times), permutations)
        rules, *parts = self._shop_under(self.tensors.rules)
        shop = Shop(rules, *jax.tree.map(jnp.asarray, parts))
        if self._release_rest is not None:
            shop = recurrence.counted_from_first_release(shop, self._release_rest, self._due_rest)
        return recurrence.costs(shop, permutations)

    def traced_cost(self, permutation: jax.Array) -> jax.Array:
        if self._kind is Plain:
            return last_by_job(jnp.asarray(self.times), permutation)
        return super().traced_cost(permutation)

    def _traced_form(self) -> TracedForm:
        return batch.traced_form(jnp.asarray(self.times))

    def traced_method(self, given: Given) -> Choice:
        return defaults.TRACED.with_given(given)


def _variant_sample(rules: Rules, form: Form) -> FlowShop:
    times, numbers = variant.sample(form)
    return FlowShop(times, **numbers, **rules._asdict())
