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
from rtgo_jax.flowshop.measures import WORDS
from rtgo_jax.flowshop.plants.model import Log, Model
from rtgo_jax.flowshop.plants.options import Works
from rtgo_jax.flowshop.plants.packing import pack
from rtgo_jax.flowshop.plants.tensors import PlantTensors
from rtgo_jax.flowshop.plants.ticks import in_ticks
from rtgo_jax.flowshop.variants.shop import Shop
from rtgo_jax.flowshop.variants.timetable import Timetable


class Plant:
    """A shop with its works. XLA runs the model for it, and the objectives are added up here."""

    def __init__(self, shop: Shop, works: Works) -> None:
        if works.pauses and shop.rules.waiting == "none":
            raise InputError(
                "waiting='none' cannot go with shifts or downtime: work pauses there, so a job would have to "
                "wait. Take waiting='blocking' for a line without buffers"
            )
        if "setup_time" in works.objectives and shop.setups is None and works.first_setups is None:
            raise InputError("objective='setup_time' needs set-ups: give setups or first_setups")
        self.shop, self.works = shop, works
        self.tensors, self.scale, self._rate, self.is_whole, self.lowest = pack(shop, works)

    def features(self) -> list[str]:
        """What sets it apart from the plain flowshop, in words."""
        shop, names = self.shop, self.works.objectives
        weighted = "weighted " * (shop.weights is not None and bool((shop.weights != 1).any()))
        words = [weighted * (name in ("flow_time", "tardiness")) + WORDS[name] for name in names]
        rest = shop._replace(rules=shop.rules._replace(objective="makespan")).essential().features()
        return [" then ".join(words)] * (names != ("makespan",)) + rest + self.works.features()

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
        """The places that all its times have, if they are decimals."""
        return next((places for places in range(13) if 10**places % self._rate == 0), None)

    def _times(self, ticks: Array) -> Array:
        return ticks if self.is_whole else ticks / self._rate

    def _after(self, complete: Array, moments: Array | None) -> Array:
        if moments is not None:
            moments = np.minimum(moments, complete.max().item() // self._rate + 1)
            complete = np.maximum(complete - in_ticks(moments, self._rate), 0)
        return self._times(complete)

    def delays(self, order: Array, moments: Array | None) -> Array:
        """How long after its moment ``[n]`` the job in each place is complete, or 0."""
        return self._after(self._run(order)[1], moments)[order]

    def values(self, order: Array) -> tuple[float, ...]:
        """Those of its objectives."""
        (log, complete), shop, begun = self._run(order), self.shop, self.works.begun

        def value(name: str) -> np.generic:
            if name == "setup_time":
                kept = in_ticks(begun.times["setups"][begun.kept], self._rate).sum() if begun else 0
                return self._times(log.setup.sum() + kept)  # type: ignore[return-value]
            spans = self._after(complete, {"makespan": None, "flow_time": shop.release}.get(name, shop.due))
            if name in ("flow_time", "tardiness"):
                return (spans if shop.weights is None else spans * shop.weights).sum()
            return (spans > 0).sum() if name == "late_jobs" else spans.max()

        return tuple(value(name).item() for name in self.works.objectives)

    def costs(self, orders: Array) -> Array:
        """The first objectives ``[N]`` of checked orders ``[N, n]``."""
        return np.array([self.values(order)[0] for order in orders], np.int64 if self.scale.whole else float)

    def timetable(self, order: Array) -> Timetable:
        """The timetable of one checked order ``[n]``."""
        (log, _), shop, begun = self._run(order), self.shop, self.works.begun
        parts = {"starts": log.start, "ends": log.end, "setups": log.setup}
        parts |= {"setup_starts": log.setup_start, "setup_ends": log.setup_end}
        parts = {name: self._times(ticks) for name, ticks in parts.items()} | {"stations": log.station}
        if begun:
            kept = dict.fromkeys(parts, begun.kept)
            goes_on = (begun.head_starts > 0) & (log.station == begun.times["stations"]) & _are_firsts(log)
            kept["setup_starts"] = begun.kept | goes_on
            kept["setup_ends"] = begun.kept | goes_on & (begun.head_starts >= parts["setups"])
            parts = {
                name: np.where(kept[name], begun.times[name], part).astype(part.dtype)
                for name, part in parts.items()
            }
        visits = parts["stations"] >= 0
        release = 0 if shop.release is None else shop.release[:, None]
        passing = np.maximum.accumulate(np.where(visits, parts["ends"], release), axis=1)
        starts, ends = (np.where(visits, parts[name], passing) for name in ("starts", "ends"))
        leaves = ends
        if shop.rules.waiting == "blocking":  # until it starts on the next machine that it visits
            onward = np.column_stack([np.where(visits, starts, ends[:, -1:])[:, 1:], ends[:, -1]])
            leaves = np.where(visits, np.minimum.accumulate(onward[:, ::-1], axis=1)[:, ::-1], ends)
        parts |= {"starts": starts, "ends": ends, "leaves": leaves, "visits": visits}
        return Timetable(**{name: part[order] for name, part in parts.items()})


def _are_firsts(log: Log) -> Array:
    """Whether each operation ``[n, m]`` is the first that was planned on its station."""
    soonest = np.full((log.end.shape[1], log.station.max() + 2), np.iinfo(np.int64).max)
    stages = np.indices(log.end.shape)[1]
    np.minimum.at(soonest, (stages, log.station), log.end)
    return np.asarray(log.end == soonest[stages, log.station])


@program()
def _planned(tensors: PlantTensors, order: jax.Array) -> tuple[jax.Array, jax.Array]:
    with tensors.arithmetic():
        floor = Model(tensors, logs=True).best_plan(order)
        return jax.numpy.stack([scores.of(part) for part in floor.log]), scores.of(floor.ready)
