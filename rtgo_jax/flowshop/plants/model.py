"""The plan that an order of the jobs stands for. It is written once, for one agent.

The first stage takes the jobs in that order, and the others by a `Discipline`. Each operation is done as
early as can be. An order's plan is the best that any discipline makes of it.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtgo_jax.core import scores
from rtgo_jax.core.hashing import first_true, inverse, places
from rtgo_jax.core.integers import two_to
from rtgo_jax.flowshop.plants.queues import BY_PRICE, DISCIPLINES, IN_TURN, Discipline, Queue, urgency
from rtgo_jax.flowshop.plants.tensors import ATTEMPTS, FINE, PASSED, PlantTensors, at, put
from rtgo_jax.flowshop.setups import EitherArray
from rtgo_jax.flowshop.shop import OBJECTIVES

State = TypeVar("State")
Station = tuple[Array, Array]  # its stage, and its number there

NEVER = 2**63 - 1
"""The score of a plan that breaks `before`."""


class Log(NamedTuple):
    """Each operation ``[n, m]``. One that is passed has no station, and takes no time."""

    stations: EitherArray
    setup_starts: EitherArray
    setup_ends: EitherArray
    setups: EitherArray
    starts: EitherArray
    ends: EitherArray


class Floor(NamedTuple):
    """The plant, after some operations."""

    free: Array  # [m, k] when each station was left
    last: Array  # [m, k] the family of its last job, or -1
    window: Array  # [m, k] no earlier window of its working time is still open
    ready: Array  # [n] when each job's last operation ended
    entered: Array  # [n] when its first began; until then, when it may
    setup_time: Array
    log: Log | None


class Offer(NamedTuple):
    """What one station would make of an operation."""

    station: Array
    setup: Array
    setup_end: Array
    end: Array
    window: Array


class Model:
    """A plant inside a trace. With `logs`, its floors record every operation."""

    def __init__(self, tensors: PlantTensors, logs: bool = False) -> None:
        self.tensors, self.times = tensors, tensors.times()
        self.m, self.n = self.times.work.shape
        self.logs = logs or tensors.waiting != "free"
        count = 1 if not tensors.overtakes else len(DISCIPLINES) - 2 * (self.times.changeovers is None)
        self.disciplines = np.array(DISCIPLINES[:count], np.int32)

    def best_score(self, order: Array) -> Array:
        """That of an order ``[n]``."""
        numbers = places(len(self.disciplines))
        return lax.map(lambda number: self.score(self.plan(order, number)), numbers).min()

    def best_plan(self, order: Array) -> Floor:
        """The plan that has this score. Of several, it is the first with the shortest makespan."""
        floors = lax.map(functools.partial(self.plan, order), places(len(self.disciplines)))
        found = lax.map(self.score, floors)
        makespans = jnp.where(found == found.min(), floors.ready.max(axis=1).astype(jnp.int64), NEVER)
        best: Floor = jax.tree.map(lambda part: at(part, first_true(makespans == makespans.min())), floors)
        return best

    def plan(self, order: Array, number: Array) -> Floor:
        """The plant after all operations, under one of the `disciplines`.

        Stage by stage, a job may pass one that must enter before it, further down the line. It is then held
        back, and the plan is made again.
        """
        if not self._may_break_before:
            return self._attempt(order, number, self._empty())

        def again(state: tuple[Array, Array, Floor]) -> tuple[Array, Array, Floor]:
            attempts, gates, _ = state
            floor = self._attempt(order, number, self._empty()._replace(entered=gates))
            needed = self._gates(floor)
            attempts = jnp.where((needed == floor.entered).all(), ATTEMPTS, attempts + 1)
            return attempts, jnp.where(needed > floor.entered, needed, gates), floor

        start = jnp.int32(0), jnp.zeros_like(self.times.ready), self._empty()
        return lax.while_loop(lambda state: state[0] < ATTEMPTS, again, start)[2]

    @property
    def _may_break_before(self) -> bool:
        return self.tensors.earlier is not None and self.tensors.overtakes

    def _gates(self, floor: Floor) -> Array:
        """The last entry of each job and of those that must enter before it."""
        return at(floor.entered, self.tensors.earlier).max(axis=1)

    def _held_at_gates(self, floor: Floor, stage: Array, ready: Array) -> Array:
        return jnp.where(self.tensors.entries == stage, jnp.maximum(ready, self._gates(floor)), ready)

    def _attempt(self, order: Array, number: Array, empty: Floor) -> Floor:
        """`IN_TURN` goes job by job, and the others stage by stage. One loop serves both, to compile less."""
        discipline, ranks, n, m = Discipline(*at(self.disciplines, number)), inverse(order), self.n, self.m

        def either(in_turn: Array | int, otherwise: Array | int) -> Array:
            return jnp.where(discipline.queueing == IN_TURN, in_turn, otherwise).astype(jnp.int32)

        def operation(outer: Array, inner: Array, state: tuple[Floor, Queue]) -> tuple[Floor, Queue]:
            floor, queue = state
            place = jnp.clip(either(outer, inner), 0, n - 1)
            stage = jnp.clip(either(inner, outer), 0, m - 1)
            if self.tensors.overtakes:
                choose = functools.partial(self._with_next, floor, ranks, discipline, stage, place)
                queue = _only_if((discipline.queueing == BY_PRICE) & (stage > 0), choose, queue)
            return self._operate(floor, at(queue.jobs, place), stage, discipline.thrift), queue

        def sweep(outer: Array, state: tuple[Floor, Queue]) -> tuple[Floor, Queue]:
            inner = functools.partial(operation, outer)
            floor, queue = lax.fori_loop(jnp.int32(0), either(m, n), inner, state)
            if self.tensors.waiting != "free":
                floor = self._without_buffers(floor, at(queue.jobs, outer))
            if self._may_break_before:  # a job that enters further down must not hold up a station there
                hold = functools.partial(self._held_at_gates, floor, outer + 1)
                floor = floor._replace(ready=_only_if(discipline.queueing != IN_TURN, hold, floor.ready))
            return floor, queue.for_next_stage(floor.ready, either(0, n)) if self.tensors.overtakes else queue

        start = empty, Queue(order, jnp.int32(0))
        return lax.fori_loop(jnp.int32(0), either(n, m), sweep, start)[0]

    def _empty(self) -> Floor:
        times, zeros = self.times, jnp.zeros((self.n, self.m), self.times.work.dtype)
        log = Log(jnp.full(zeros.shape, -1, jnp.int32), *[zeros] * 5) if self.logs else None
        first = jnp.zeros(times.free.shape, jnp.int32)
        return Floor(times.free, first - 1, first, times.ready, jnp.zeros_like(times.ready), zeros[0, 0], log)

    def _without_buffers(self, floor: Floor, job: Array) -> Floor:
        """Back along a job's route: it leaves each station as its next operation starts."""

        def leave(stage: Array, state: tuple[Floor, Array]) -> tuple[Floor, Array]:
            (floor, onward), here = state, (job, stage)
            assert floor.log is not None
            log, entered, start = floor.log, floor.entered, at(floor.log.starts, *here)
            if self.tensors.waiting == "none":  # it is no later for doing all its waiting first
                start = onward - at(self.times.work, stage, job)
                log = log._replace(starts=put(log.starts, here, start), ends=put(log.ends, here, onward))
                entered = put(entered, job, start)
            free = put(floor.free, (stage, at(log.stations, *here)), onward)
            return floor._replace(free=free, entered=entered, log=log), start

        def step(state: tuple[Floor, Array], stage: Array) -> tuple[tuple[Floor, Array], None]:
            visits = at(self.times.work, stage, job) != PASSED
            return _only_if(visits, functools.partial(leave, stage), state), None

        return lax.scan(step, (floor, at(floor.ready, job)), places(self.m), reverse=True)[0][0]

    def _with_next(
        self, floor: Floor, ranks: Array, discipline: Discipline, stage: Array, place: Array, queue: Queue
    ) -> Queue:
        """The queue with the job at `place` that the first free station takes."""
        times, free, foresees = self.times, at(floor.free, stage), discipline.foresight > 0
        now = jnp.maximum(free.min(), at(floor.ready, at(queue.jobs, place)))
        here = stage, first_true(free == free.min())
        step = jnp.where(foresees, 0, FINE * times.pace.astype(jnp.int64))

        def more(job: Array) -> Array:
            by_urgency = functools.partial(urgency, times, discipline.foresight, stage, job, now)
            price = lax.cond(foresees, by_urgency, lambda: step * 0)
            if times.changeovers is None:
                return price
            setup = self._setup(floor, here, job)[1].astype(jnp.int64)
            return price + discipline.reach * times.setups_in_pace * setup

        queue = queue.with_arrivals(place, now, floor.ready, ranks)
        return queue.with_cheapest(place, lambda job: step * at(ranks, job), more)

    def _operate(self, floor: Floor, job: Array, stage: Array, thrift: Array | int) -> Floor:
        """The plant after one more operation, unless the job passes the stage."""
        tensors, work = self.tensors, at(self.times.work, stage, job)

        def visit(floor: Floor) -> Floor:
            arrival, enters = at(floor.ready, job), at(tensors.entries, job) == stage
            if tensors.earlier is not None:
                gate = _only_if(enters, lambda _: at(floor.entered, at(tensors.earlier, job)).max(), arrival)
                arrival = jnp.maximum(arrival, gate)
            station, setup, setup_end, end, window = self._best_offer(floor, job, stage, arrival, thrift)
            ready = jnp.maximum(setup_end, arrival)
            here, entered, log = (stage, station), floor.entered, floor.log

            def start_of(work: Array, ready: Array) -> Array:
                tick = jnp.minimum(work, 1)
                return self._after(here, at(floor.window, *here), ready, tick)[0] - tick

            if tensors.earlier is not None:
                entered = _only_if(enters, lambda old: put(old, job, start_of(work, ready)), entered)
            if log is not None:
                setup_start = start_of(setup, at(floor.free, *here))
                row = Log(station, setup_start, setup_end, setup, start_of(work, ready), end)
                log = jax.tree.map(lambda column, cell: put(column, (job, stage), cell), log, row)
            return Floor(
                put(floor.free, here, end),
                put(floor.last, here, at(tensors.families, job)),
                put(floor.window, here, window),
                put(floor.ready, job, end),
                entered,
                floor.setup_time + setup,
                log,
            )

        return _only_if(work != PASSED, visit, floor)

    def _setup(self, floor: Floor, here: Station, job: Array) -> tuple[Array, Array]:
        """The set-up of a station for a job, and how much of it is still to do."""
        tensors, times, last = self.tensors, self.times, at(floor.last, *here)

        def opening() -> tuple[Array, Array]:
            time = at(times.openings, *here, job)
            return time, time - at(times.head_starts, *here, job)

        def changeover() -> tuple[Array, Array]:
            time = at(times.changeovers, at(tensors.tables, here[0]), last, at(tensors.families, job))
            return time, time

        return lax.cond(last < 0, opening, changeover)

    def _best_offer(
        self, floor: Floor, job: Array, stage: Array, arrival: Array, thrift: Array | int
    ) -> Offer:
        """Of equal ones, that with the shortest set-up. If the set-ups are the objective, they come first."""
        tensors, times = self.tensors, self.times
        setups_lead = tensors.goal.objectives[0] == OBJECTIVES.index("setup_time")

        def offer(station: Array) -> Offer:
            here = stage, station
            ready, window = at(floor.free, *here), at(floor.window, *here)
            setup = jnp.zeros_like(ready)
            if times.changeovers is not None:
                setup, left = self._setup(floor, here, job)
                ready, window = self._after(here, window, ready, left)
            done = self._after(here, window, jnp.maximum(ready, arrival), at(times.work, stage, job))
            return Offer(station, setup, ready, *done)

        def better(station: Array, best: Offer) -> Offer:
            new = offer(station)
            gain, saving = best.end - new.end + thrift * (best.setup - new.setup), best.setup - new.setup
            wins = (station == 0) | (jnp.where(setups_lead & (saving != 0) | (gain == 0), saving, gain) > 0)
            return Offer(*(jnp.where(wins, *pair) for pair in zip(new, best, strict=True)))

        first, zero = jnp.int32(0), jnp.zeros_like(arrival)
        if times.free.shape[1] == 1:
            return offer(first)
        none_yet = Offer(first, zero, zero, zero, first)
        return lax.fori_loop(first, at(tensors.stations, stage), better, none_yet)

    def _after(self, here: Station, window: Array, time: Array, work: Array) -> tuple[Array, Array]:
        """When a station has done some work that it may begin at `time`, and its window then."""
        if (windows := self.times.windows) is None:
            return time + work, window

        def span(window: Array) -> tuple[Array, Array]:
            return jnp.maximum(at(windows, *here, window, 0), time), at(windows, *here, window, 1)

        def outlasts(state: tuple[Array, Array]) -> Array:
            begin, end = span(state[0])
            return (state[1] > jnp.maximum(end - begin, 0)) & (state[0] < windows.shape[2] - 1)

        def pause(state: tuple[Array, Array]) -> tuple[Array, Array]:
            begin, end = span(state[0])
            return state[0] + 1, state[1] - jnp.maximum(end - begin, 0)

        window, left = lax.while_loop(outlasts, pause, (window, work))
        return jnp.where(work > 0, span(window)[0] + left, time), window

    def measures(self, floor: Floor) -> Array:
        """The value of each of the `OBJECTIVES`."""
        goal, complete = self.tensors.goal, floor.ready.astype(jnp.int64)
        weights, late = whole(goal.weights), jnp.maximum(complete - self.times.due, 0)
        values = {
            "makespan": complete.max(),
            "flow_time": (weights * (complete - self.times.release)).sum(),
            "tardiness": (weights * late).sum(),
            "late_jobs": jnp.minimum(late, 1).sum(),
            "max_tardiness": late.max(),
            "setup_time": floor.setup_time + whole(goal.spent),
        }
        return jnp.stack([values[name] for name in OBJECTIVES])

    def score(self, floor: Floor) -> Array:
        """Both objectives in one int64."""
        goal = jax.tree.map(jnp.asarray, self.tensors.goal)
        first, second = at(self.measures(floor), goal.objectives) >> goal.cuts
        score = first << goal.tie_bits | second
        if not self._may_break_before:
            return score
        return jnp.where((self._gates(floor) == floor.entered).all(), score, NEVER)


def _only_if(condition: Array | bool, change: Callable[[State], State], state: State) -> State:
    """A real branch in a kernel."""
    return lax.cond(condition, change, lambda same: same, state)


def whole(words: Array) -> Array:
    """Pairs of words as int64."""
    return scores.narrow(jnp.asarray(words), jnp.int64)


def scores_of(tensors: PlantTensors, ideas: Array) -> Array:
    """The scores ``[N, 2]`` of orders ``[N, n]``."""
    with tensors.arithmetic():
        found = lax.map(lambda order: Model(tensors).best_score(order), ideas.astype(jnp.int32))
        if tensors.constraints:
            found = jnp.where(jax.vmap(tensors.constraints.hold)(ideas), found, NEVER)
        return scores.of(found)


def costs_of(tensors: PlantTensors, orders: Array, unit: Array) -> Array:
    """The first objectives ``[N]`` of orders ``[N, n]``, if one step of a score stands for `unit`."""
    found, bits = scores_of(tensors, orders), jnp.asarray(tensors.goal.tie_bits)
    with tensors.arithmetic():
        first, step = scores.of(whole(found) >> bits), unit * two_to(bits).astype(jnp.float32)
    return first[:, 0] if tensors.has_small_costs else scores.approximate(first) * step
