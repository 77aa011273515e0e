"""A plant on the host: its timetables and costs, in the user's own numbers."""

from __future__ import annotations

import dataclasses

import jax
import numpy as np

from rtgo_jax.backends import machine
from rtgo_jax.core import scores
from rtgo_jax.core.budget import compiling
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import from_words
from rtgo_jax.core.jax_settings import public_call
from rtgo_jax.core.varying import program
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop.insertion import Insertion
from rtgo_jax.flowshop.line import Line
from rtgo_jax.flowshop.plants import defaults
from rtgo_jax.flowshop.plants.annealing import Dispatching, Resequencing
from rtgo_jax.flowshop.plants.model import Log, Model, scores_of
from rtgo_jax.flowshop.plants.packing import pack
from rtgo_jax.flowshop.plants.tensors import PlantTensors
from rtgo_jax.flowshop.plants.ticks import Ticks, in_ticks
from rtgo_jax.flowshop.plants.works import Works
from rtgo_jax.flowshop.shop import SUMS, Shop
from rtgo_jax.flowshop.variants.timetable import Timetable, leaving


class Plant(Line[PlantTensors]):
    """A shop that needs its works. XLA runs the model for it, and the objectives are added up here."""

    serves = "plants"
    operators = Dispatching, Resequencing, Insertion
    scores = staticmethod(scores_of)
    choose = staticmethod(defaults.choose)

    def __init__(self, given: Shop, works: Works) -> None:
        super().__init__(given, works)
        if works.pauses and given.rules.waiting == "none":
            raise InputError(
                "waiting='none' cannot go with shifts or downtime: work pauses there, so a job would have to "
                "wait. Take waiting='blocking' for a line without buffers"
            )
        if "setup_time" in works.objectives and given.setups is None and works.first_setups is None:
            raise InputError("objective='setup_time' needs set-ups: give setups or first_setups")
        ticks = Ticks.of(given, works)
        self._rate, self._is_whole, self._spent = ticks.rate, ticks.is_whole, ticks.spent
        self.tensors, self.scale, self.lowest = pack(given, works, ticks)

    def definition(self) -> list[Array]:
        return self.given.definition() + self.works.definition()

    def _run(self, order: Array) -> tuple[Log, Array]:
        """The operations and the completions, by job and in ticks."""
        tensors = dataclasses.replace(self.tensors, constraints=None, has_small_costs=False)  # fewer programs
        with public_call(), jax.core.eval_context(), jax.default_device(machine.cpu_device()):
            log, complete = _planned(tensors, order.astype(np.int32))
        return Log(*from_words(log)), from_words(complete)

    def compile(self) -> None:
        with compiling():
            self._run(self.tensors.rules[0])

    def decimals(self) -> int | None:
        return next((places for places in range(13) if 10**places % self._rate == 0), None)

    def _times(self, ticks: Array) -> Array:
        return ticks if self._is_whole else ticks / self._rate

    def _after(self, complete: Array, moments: Array | None) -> Array:
        if moments is not None:
            moments = np.minimum(moments, complete.max().item() // self._rate + 1)
            complete = np.maximum(complete - in_ticks(moments, self._rate), 0)
        return self._times(complete)

    def delays(self, order: Array, moments: Array | None) -> Array:
        return self._after(self._run(order)[1], moments)[order].astype(object)

    def values(self, order: Array) -> tuple[float, ...]:
        """Those of its objectives."""
        (log, complete), shop = self._run(order), self.given

        def value(name: str) -> float:
            if name == "setup_time":
                return self._times(log.setups.sum() + self._spent).item()
            spans = self._after(complete, {"makespan": None, "flow_time": shop.release}.get(name, shop.due))
            if name in SUMS:
                return (spans if shop.weights is None else spans * shop.weights).sum().item()
            return int((spans > 0).sum()) if name == "late_jobs" else spans.max().item()

        return tuple(map(value, self.works.objectives))

    def costs(self, orders: Array) -> Array:
        return np.array([self.values(order)[0] for order in orders], np.int64 if self.scale.whole else float)

    def timetable(self, order: Array) -> Timetable:
        (log, _), shop, begun = self._run(order), self.given, self.works.begun
        parts = {name: self._times(ticks) for name, ticks in log._asdict().items()} | {
            "stations": log.stations
        }
        if begun:
            goes_on = (begun.head_starts > 0) & (log.stations == begun.times["stations"]) & _are_firsts(log)
            set_up = {"setup_starts": goes_on, "setup_ends": goes_on & (begun.head_starts >= parts["setups"])}
            for name, part in parts.items():
                is_kept = begun.kept | set_up.get(name, False)
                parts[name] = np.where(is_kept, begun.times[name], part).astype(part.dtype)
        visits = parts["stations"] >= 0
        release = 0 if shop.release is None else shop.release[:, None]
        passing = np.maximum.accumulate(np.where(visits, parts["ends"], release), axis=1)
        starts, ends = (np.where(visits, parts[name], passing) for name in ("starts", "ends"))
        leaves = leaving(shop, starts, ends, visits)
        parts |= {"starts": starts, "ends": ends, "leaves": leaves, "visits": visits}
        return Timetable(**{name: part[order] for name, part in parts.items()})


def _are_firsts(log: Log) -> Array:
    """Whether each operation ``[n, m]`` is the first that was planned on its station."""
    soonest = np.full((log.ends.shape[1], log.stations.max() + 2), np.iinfo(np.int64).max)
    stages = np.indices(log.ends.shape)[1]
    np.minimum.at(soonest, (stages, log.stations), log.ends)
    return np.asarray(log.ends == soonest[stages, log.stations])


@program()
def _planned(tensors: PlantTensors, order: jax.Array) -> tuple[jax.Array, jax.Array]:
    with tensors.arithmetic():
        floor = Model(tensors, logs=True).best_plan(order)
        return jax.numpy.stack([scores.of(part) for part in jax.tree.leaves(floor.log)]), scores.of(
            floor.ready
        )
