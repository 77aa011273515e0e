"""The default method for a card: agents that fill it, and walks and beams short enough for many sessions.

The plan follows from an effort and a number of agents alone, so its result repeats on any back end.
"""

from __future__ import annotations

import bisect
import dataclasses
import functools
import math

from rtgo_jax.backends.backend import Backend
from rtgo_jax.backends.cuda.cards import Card
from rtgo_jax.backends.speed import Speed
from rtgo_jax.core.problem import Problem
from rtgo_jax.table import forecast
from rtgo_jax.table.host_start import HostStart
from rtgo_jax.table.placement import Offer
from rtgo_jax.table.plan import Plan, Planner

_EFFORTS = [float(f"{2.0**power:.2g}") for power in range(-20, 20)]  # few, as a beam's width is compiled in
_SESSIONS = 25  # so that an error of a fifth leaves 20
_START_SHARE = 0.3  # of the time, at most
_CROWDING = 0.2  # work in k times as many agents as the method would like is worth k ** -_CROWDING as much
_THREAD_CROWDING = 0.5  # the same for a generated kernel, whose agents each get a thousandth of a core
_ONE_CORE = Speed(1.0, 1.0)


@dataclasses.dataclass(frozen=True)
class CardSizing:
    """For so many `runs` of a problem, which have the card for so many `seconds`."""

    problem: Problem
    planner: Planner
    backend: Backend
    card: Card
    runs: int
    seconds: float
    speed: Speed  # of the CPU

    def offer(self, slowness: float) -> Offer:
        """The plan of the largest effort that fits."""
        plan_at = functools.cache(self._filling)
        if not forecast.is_known(self.problem, briefest := plan_at(_EFFORTS[0])):
            return Offer(self._filling(self.seconds / self.runs), 0, self.seconds)
        wanted = min(_SESSIONS, 0.8 * self._times(briefest, slowness).sessions_in(self.seconds))

        def is_too_much(effort: float) -> bool:
            plan = plan_at(effort)
            times = self._times(plan, slowness)
            is_slow = times.start > _START_SHARE * self.seconds or times.sessions_in(self.seconds) < wanted
            return is_slow or effort > self._worth(plan, times)

        effort = _EFFORTS[max(0, bisect.bisect(_EFFORTS, False, key=is_too_much) - 1)]
        plan = plan_at(effort)
        times = self._times(plan, slowness)
        if not (worth := self._worth(plan, times)):
            return Offer(plan, 0, self.seconds)
        liked = self.planner.plan(self.problem, self.backend, worth)
        on_cpu = self.seconds * self.speed.core * self.speed.cores / 2 / self.runs
        crowding = _THREAD_CROWDING if self.backend.generates else _CROWDING
        speedup = worth / on_cpu * min(1, liked.agents / plan.agents) ** crowding
        if _recipe(liked) != _recipe(plan):  # the sessions are too short for the better one
            speedup *= math.sqrt(min(1, effort / worth))
        return Offer(plan, speedup, self.seconds, times)

    def _filling(self, effort: float) -> Plan:
        """Unless the user has set their number, the agents are a multiple of those that fill the card."""
        plan = self.planner.plan(self.problem, self.backend, effort)
        fill = forecast.agents_to_fill(self.problem, plan.method.local_search, self.card) / self.runs
        agents = self.planner.agents or math.ceil(fill * max(1, round(plan.agents / fill)))
        return dataclasses.replace(self.planner, agents=agents).plan(self.problem, self.backend, effort)

    def _times(self, plan: Plan, slowness: float) -> forecast.Seconds:
        times = forecast.on_card(self.problem, plan, self.runs, self.card, slowness)
        if isinstance(plan.method.start, HostStart):
            return times._replace(start=self.runs * plan.serial / self.speed.core)
        return times

    def _worth(self, plan: Plan, times: forecast.Seconds) -> float:
        """The effort that the card gets through, for each run."""
        sessions = max(0, self.seconds - times.start) / times.session
        return forecast.on_cpu(self.problem, plan, 1, _ONE_CORE).of(sessions) / 2


def _recipe(plan: Plan) -> tuple[object, ...]:
    """A plan's local search, apart from its counts."""
    search = plan.method.local_search
    return type(search), *(setting for setting in vars(search).values() if isinstance(setting, float))
