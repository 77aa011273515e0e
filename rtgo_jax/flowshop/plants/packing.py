"""From a plant in ticks to its tensors."""

from __future__ import annotations

import itertools

import jax
import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import WORST, Scale, to_words
from rtgo_jax.core.names import Names
from rtgo_jax.core.rules import Rules
from rtgo_jax.flowshop.plants import bounds, lanes, orders
from rtgo_jax.flowshop.plants.tensors import PASSED, Goal, PlantTensors
from rtgo_jax.flowshop.plants.ticks import Ticks
from rtgo_jax.flowshop.plants.works import Works
from rtgo_jax.flowshop.setups import Setups
from rtgo_jax.flowshop.shop import OBJECTIVES, Shop

_FIRST_OF_ALL = -(2**12)  # as a density
_SCORE_BITS = 62
_FEWEST_TIE_BITS = 24


def pack(shop: Shop, works: Works, ticks: Ticks) -> tuple[PlantTensors, Scale, int | None]:
    """The tensors, what their scores stand for, and a score that no order beats."""
    (n, m), begun, stations = shop.times.shape, works.begun, np.array(works.stations, np.int32)
    shares = [[calendar.working_share for calendar in stage] for stage in works.calendars]
    times = orders.with_prices(ticks.times, ticks.weights, np.array(list(map(sum, shares))))
    is_kept = begun.kept if begun else np.zeros((n, m), bool)
    is_passed = (shop.times == 0) & (shop.rules.zero == "skip") | is_kept
    times = times._replace(work=np.where(is_passed.T, PASSED, np.maximum(times.work, shop.times.T > 0)))
    floors = bounds.floors(times, stations, ticks.weights, ticks.spent)
    goal, scale, lowest = _goal(works.objectives, ticks, floors)

    setups = shop.setups or Setups(np.zeros((1, 1), np.int64), np.zeros(n, np.int32))
    families, count = np.arange(n) if setups.families is None else setups.families, len(setups.stacked)
    tables = np.arange(m) % count if setups.planes is None else setups.planes % (count + 1)
    entries = np.where(is_passed.all(axis=1) | is_kept.any(axis=1), -1, is_passed.argmin(axis=1))
    leaders = [job for job in works.pairs[:, 0] if entries[job] > 0]  # which must not keep others out
    times.density[entries[leaders], leaders] = _FIRST_OF_ALL
    old = begun.order if begun else np.arange(n)
    finished = old[is_passed[old].all(axis=1)].tolist() if begun else []
    constraints = Rules(n, Names(), None, _with_finished(works.pairs, finished, n)).constraints()
    named = orders.places_among(works.families, works.families) if works.families else families
    keys = orders.dispatched(times, ticks.weights, named, old)
    keys += orders.by_urgency(times, families, tables[0], shares[0])

    is_long = 4 * ticks.span >= 2**31
    tensors = PlantTensors(
        jax.tree.map(to_words if is_long else lambda part: part.astype(np.int32), times),
        goal,
        stations,
        families.astype(np.int32),
        tables.astype(np.int32),
        entries.astype(np.int32),
        earlier=_earlier(works.pairs, entries >= 0),
        rules=np.stack([orders.by_key(key, constraints) for key in keys]).astype(np.int32),
        finished=np.int32(len(finished)),
        waiting=shop.rules.waiting,
        has_small_costs=scale.whole and scale.largest < 2**31,
        is_long=is_long,
        suits_lanes=not is_long and _suits_lanes(shop, works, ticks.span),
        constraints=constraints,
    )
    return tensors, scale, lowest


def _suits_lanes(shop: Shop, works: Works, span: int) -> bool:
    """Whether it has parallel machines and nothing else, and numbers that are small enough."""
    if works.features() != ["parallel machines"] or works.objectives != ("makespan",):
        return False
    fits = max(works.stations) <= lanes.MOST_STATIONS and span + 1 << lanes.job_bits(len(shop.times)) < 2**31
    return bool(fits and shop.essential().is_plain and shop.times.all())


def _goal(
    objectives: tuple[str, ...], ticks: Ticks, floors: dict[str, int]
) -> tuple[Goal, Scale, int | None]:
    """If two objectives need too many bits, the second is rounded, and then a first that is not whole."""
    scale, span, weights = ticks.scale, ticks.span, ticks.weights
    sums = span * max(1, int(weights.sum()))
    largest = {"late_jobs": len(weights), "flow_time": sums, "tardiness": sums}
    first, second = (largest.get(objectives[side], span).bit_length() for side in (0, -1))
    cut, tie_bits = 0, 0
    if len(objectives) == 2:
        cut = 0 if scale.whole else max(0, first + min(second, _FEWEST_TIE_BITS) - _SCORE_BITS)
        tie_bits = min(second, _SCORE_BITS - first + cut)
    if cut:
        scale = scale._replace(unit=scale.unit * 2**cut, error=(scale.error >> cut) + 2)
    cuts = np.array([cut, second - tie_bits], np.int32)
    floor = floors[objectives[0]]
    lowest = floor >> cut << tie_bits | floors[objectives[-1]] >> second - tie_bits
    places = np.array([OBJECTIVES.index(objectives[side]) for side in (0, -1)], np.int32)
    goal = Goal(places, cuts, np.int32(tie_bits), to_words(weights), to_words(ticks.spent), to_words(floor))
    is_proof = not (scale.error and floor) and tie_bits in (0, second) and not cut
    return goal, TiedScale.of(scale, tie_bits), lowest if is_proof else None


def _with_finished(pairs: Array, finished: list[int], n: int) -> list[tuple[int, int]]:
    """The pairs, and those that keep the finished jobs in front."""
    others = set(range(n)) - set(finished)
    ahead = [(last, job) for last in finished[-1:] for job in others]
    return [(a, b) for a, b in pairs.tolist() if b in others] + list(itertools.pairwise(finished)) + ahead


def _earlier(pairs: Array, enters: Array) -> Array | None:
    """For each job, those that must enter before it. A job that never enters hands its own on."""
    if not len(pairs):
        return None
    n = len(enters)
    lists: list[set[int]] = [set() for _ in range(n)]
    for a, b in pairs.tolist():
        lists[b].add(a)
    for absent in np.flatnonzero(~enters).tolist():
        lists = [jobs - {absent} | lists[absent] if absent in jobs else jobs for jobs in lists]
        lists[absent] = set()
    most = 1 << max(2, *map(len, lists)).bit_length()
    padded = [[*sorted(jobs), *[job] * (most - len(jobs))] for job, jobs in enumerate(lists)]
    return np.array(padded, np.int32)


class TiedScale(Scale):
    """For scores whose low `tie_bits` only settle ties. Its fields are those of the whole score."""

    tie_bits = 0

    @classmethod
    def of(cls, first: Scale, tie_bits: int) -> TiedScale:
        """From the scale of the first objective alone."""
        scale = cls(*first._replace(unit=first.unit / 2**tie_bits, error=first.error << tie_bits))
        scale.tie_bits = tie_bits
        return scale

    @property
    def _first(self) -> Scale:
        return Scale(*self)._replace(unit=self.unit * 2**self.tie_bits, error=self.error >> self.tie_bits)

    def costs(self, scores: Array) -> Array:
        return self._first.costs(scores >> self.tie_bits)

    def agrees(self, cost: float, score: int) -> bool:
        return self._first.agrees(cost, score >> self.tie_bits)

    def nearest_score(self, cost: float) -> int:
        return self._last_of(self._first.nearest_score(cost))

    def score(self, cost: float) -> int:
        return self._last_of(self._first.score(cost))

    def _last_of(self, first: int) -> int:
        return max(-WORST, min(WORST - 1, (first + 1 << self.tie_bits) - 1))
