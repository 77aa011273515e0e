"""From a plant in the user's numbers to its tensors."""

from __future__ import annotations

import functools
import math
from fractions import Fraction
from typing import NamedTuple

import jax
import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import Scale, to_words
from rtgo_jax.core.names import Names
from rtgo_jax.core.rules import Rules
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop.magnitudes import usual
from rtgo_jax.flowshop.plants import bounds, lanes, orders
from rtgo_jax.flowshop.plants.calendars import Calendar, week_length
from rtgo_jax.flowshop.plants.options import Works
from rtgo_jax.flowshop.plants.tensors import PASSED, Goal, PlantTensors, Times
from rtgo_jax.flowshop.plants.ticks import TiedScale, in_ticks, rate_for
from rtgo_jax.flowshop.setups import Setups
from rtgo_jax.flowshop.variants.shop import OBJECTIVES, Shop

_SUMS = {"flow_time", "tardiness"}
_FIRST_OF_ALL = -(2**12)  # as a density
_SCORE_BITS = 62
_TIME_BITS = 44  # of the horizon
_SUM_BITS = 56  # of the horizon times the weights, which leaves room for a search's guides
_WEIGHT_BITS = 24  # of their sum, if they are not whole
_FEWEST_TIE_BITS = 24
_MOST_WINDOWS = 2**24


class Packed(NamedTuple):
    """A plant for the search, and what the host needs to read its answers."""

    tensors: PlantTensors
    scale: Scale
    rate: int  # the ticks in a unit of time
    is_whole: bool  # all times are integers
    lowest: int | None  # a score that no order beats


def pack(shop: Shop, works: Works) -> Packed:
    """The shop has all of the user's numbers, whether or not the objectives need them."""
    (n, m), begun, ticks = shop.times.shape, works.begun, _in_ticks(shop, works)
    stations, shares = (
        np.array(works.stations, np.int32),
        [[one.working_share for one in stage] for stage in works.calendars],
    )
    times = orders.with_prices(ticks.times, ticks.weights, np.array(list(map(sum, shares))))
    is_passed = (shop.times == 0) & (shop.rules.zero == "skip") | (begun.kept if begun else False)
    times = times._replace(work=np.where(is_passed.T, PASSED, np.maximum(times.work, shop.times.T > 0)))
    goal, scale, lowest = _goal(
        works.objectives, ticks, bounds.floors(times, stations, ticks.weights, ticks.spent)
    )

    setups = shop.setups or Setups(np.zeros((1, 1), np.int64), np.zeros(n, np.int32))
    families = np.arange(n) if setups.families is None else setups.families
    tables = (
        np.arange(m) % len(setups.stacked)
        if setups.planes is None
        else setups.planes % (len(setups.stacked) + 1)
    )
    entries = np.where(
        is_passed.all(axis=1) | (begun.kept.any(axis=1) if begun else False), -1, is_passed.argmin(axis=1)
    )
    leaders = [job for job in works.pairs[:, 0] if entries[job] > 0]  # which must not keep others out
    times.density[entries[leaders], leaders] = _FIRST_OF_ALL
    old = begun.order if begun else np.arange(n)
    settled = old[is_passed[old].all(axis=1)] if begun else old[:0]
    constraints = Rules(n, Names(), None, _with_settled(works.pairs, settled, n)).constraints()
    named = orders.places_among(works.families, works.families) if works.families else families
    keys = orders.dispatched(times, ticks.weights, named, old) + orders.by_urgency(
        times, families, tables[0], shares[0]
    )

    is_long = 4 * ticks.span >= 2**31
    is_bare = (
        works.features() == ["parallel machines"] and not shop.essential().features() and shop.times.all()
    )
    is_bare &= works.objectives == ("makespan",) and stations.max() <= lanes.MOST_STATIONS
    tensors = PlantTensors(
        jax.tree.map(to_words if is_long else lambda part: part.astype(np.int32), times),
        goal,
        stations,
        families.astype(np.int32),
        tables.astype(np.int32),
        entries.astype(np.int32),
        earlier=_earlier(works.pairs, entries >= 0),
        rules=np.stack([orders.by_key(key, constraints) for key in keys]).astype(np.int32),
        settled=np.int32(len(settled)),
        waiting=shop.rules.waiting,
        has_small_costs=scale.whole and scale.largest < 2**31,
        is_long=is_long,
        is_bare=bool(is_bare and not is_long and ticks.span + 1 << lanes.job_bits(n) < 2**31),
        constraints=constraints,
    )
    return Packed(tensors, scale, ticks.rate, ticks.is_whole, lowest)


class _Ticks(NamedTuple):
    times: Times
    weights: Array  # integers
    spent: int  # on the set-ups of the operations that have begun
    span: int  # no job is complete, or late, by more
    rate: int
    is_whole: bool
    scale: Scale  # of the first objective


def _in_ticks(shop: Shop, works: Works) -> _Ticks:
    (n, m), horizon, first = shop.times.shape, bounds.horizon(shop, works), works.objectives[0]
    weights = (
        shop.weights if shop.weights is not None and _SUMS & set(works.objectives) else np.ones(n, np.int64)
    )
    total = float(weights.sum(dtype=float))
    weight_rate, weights_are_exact = rate_for([weights], 2**_WEIGHT_BITS / (total or 1))
    reach = max(horizon - min(0, 0 if shop.due is None else shop.due.min().item()), 1e-6)
    finest = min(2.0**_SUM_BITS / max(total * weight_rate, n), 2**_TIME_BITS) / reach
    if not finest >= 1:
        raise InputError(
            "these times and weights are too large for a plant's sums in 64 bits. Use a larger unit"
        )
    numbers = _numbers(shop, works, horizon)
    rate, is_exact = rate_for(jax.tree.leaves([numbers.windows, numbers]), finest)
    if not is_exact and 0 < usual(shop.times) * rate < 2**12:
        raise InputError(
            "these times differ too much in size for a plant. Round them to the decimals that matter, "
            "and forbid a set-up with a time that is just longer than a whole schedule"
        )
    given = [*shop.time_numbers.values(), works.first_setups]
    is_whole = rate == 1 and all(part is None or part.dtype.kind == "i" for part in given)
    spent = int(in_ticks(works.begun.times["setups"][works.begun.kept], rate).sum()) if works.begun else 0
    span = math.ceil(reach * rate) + n * m + spent
    scale = Scale(Fraction(1, rate), largest=reach, exact_costs=True, whole=is_whole)
    if first == "late_jobs":
        scale = Scale(whole=True, largest=n)
    elif first in _SUMS:
        error, is_integer = n * span * (not weights_are_exact), is_whole and weights.dtype.kind == "i"
        scale = scale._replace(
            unit=scale.unit / weight_rate, error=error, largest=reach * total, whole=is_integer
        )
    times = jax.tree.map(functools.partial(in_ticks, rate=rate), numbers)
    return _Ticks(times, in_ticks(weights, weight_rate), spent, span, rate, is_whole, scale)


def _numbers(shop: Shop, works: Works, horizon: float) -> Times:
    """Still in the user's unit."""
    (n, m), k, begun = shop.times.shape, max(works.stations), works.begun
    far = math.ceil(horizon) + 1
    release = np.zeros(n, np.int64) if shop.release is None else shop.release
    ready = release
    if begun:
        ready = np.where(
            begun.kept.any(axis=1), np.where(begun.kept, begun.times["ends"], 0).max(axis=1), release
        )
    free = np.where(np.arange(k)[None] < np.c_[works.stations], begun.free if begun else 0, far)
    due = np.full(n, far) if shop.due is None else np.minimum(shop.due, far)
    times = Times(shop.times.T, ready, free, release, due, _windows(works, far) if works.pauses else None)
    if shop.setups is None and works.first_setups is None:
        return times

    tables = np.zeros((1, 1, 1), np.int64) if shop.setups is None else shop.setups.stacked
    first = np.zeros((m, n), np.int64) if works.first_setups is None else works.first_setups
    openings, head_starts = np.broadcast_to(first[:, None], (m, k, n)), np.zeros((m, k, n), np.int64)
    if begun:
        last, after, longest = begun.last[..., None], 0 * openings, 0 * openings
        if shop.setups is not None:
            after = shop.setups.between(np.arange(m)[:, None, None], last.clip(0), np.arange(n)[None, None])
            longest = shop.setups.longest().T[:, None]
        openings = np.where(last == -1, openings, np.where(last < 0, longest, after))
        is_there = begun.times["stations"].T[:, None] == np.arange(k)[None, :, None]
        head_starts = np.minimum(openings, begun.head_starts.T[:, None] * is_there)
    changeovers = np.concatenate(
        [tables, np.zeros_like(tables[:1])]
    )  # the last is for machines that have none
    return times._replace(changeovers=changeovers, openings=openings, head_starts=head_starts)


def _windows(works: Works, far: int) -> Array:
    """``[m, k, W, 2]``. W is a power of two, so that similar plants share their programs."""
    m, k = len(works.stations), max(works.stations)
    if any(shifts := [len(calendar.shifts) for stage in works.calendars for calendar in stage]):
        weeks = far / week_length(works.unit)
        if weeks * max(shifts) * m * k > _MOST_WINDOWS:
            raise InputError(
                f"this plan could take {weeks:,.0f} weeks, which is too many shifts. Check the unit, "
                "and look for a far release, downtime or set-up"
            )
    off = functools.cache(lambda calendar: Calendar.time_off(calendar, far, works.start, works.unit))
    count = max(len(off(calendar)) for stage in works.calendars for calendar in stage)
    edges = np.full((m, k, 2 << max(count, 63).bit_length()), float(far))
    edges[..., 0] = 0
    for stage, calendars in enumerate(works.calendars):
        for station, calendar in enumerate(calendars):
            edges[stage, station, 1 : 1 + off(calendar).size] = np.minimum(off(calendar).ravel(), far)
    return edges.reshape(m, k, -1, 2)


def _goal(
    objectives: tuple[str, ...], ticks: _Ticks, floors: dict[str, int]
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


def _with_settled(pairs: Array, settled: Array, n: int) -> list[tuple[int, int]]:
    """The pairs, and those that keep the settled jobs in front."""
    others = np.setdiff1d(np.arange(n), settled).tolist()
    chain = list(zip(settled.tolist(), settled[1:].tolist(), strict=False))
    ahead = [(last, job) for last in settled[-1:].tolist() for job in others]
    return [(a, b) for a, b in pairs.tolist() if b not in settled] + chain + ahead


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
    return np.array(
        [[*sorted(jobs), *[job] * (most - len(jobs))] for job, jobs in enumerate(lists)], np.int32
    )
