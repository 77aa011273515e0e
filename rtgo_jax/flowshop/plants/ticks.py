"""A plant's numbers as integers. Its plan is made in these, so a job that fills a shift ends within it."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import jax
import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import Scale
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop.magnitudes import usual
from rtgo_jax.flowshop.plants.bounds import horizon
from rtgo_jax.flowshop.plants.calendars import Calendar, week_length
from rtgo_jax.flowshop.plants.tensors import Times
from rtgo_jax.flowshop.plants.works import Works
from rtgo_jax.flowshop.shop import SUMS, Shop

_NOISE = 2e-15  # of a float, as a share of it
_MOST_PARTS = 10**6
_TIME_BITS = 44  # of the horizon
_SUM_BITS = 56  # of the horizon times the weights, which leaves room for a search's guides
_WEIGHT_BITS = 24  # of their sum, if they are not whole
_MOST_WINDOWS = 2**24


class Ticks(NamedTuple):
    """A plant in integers."""

    times: Times
    weights: Array
    spent: int  # on the set-ups of the operations that have begun
    span: int  # no job is complete, or late, by more
    rate: int  # the ticks in a unit of time
    is_whole: bool  # all of the user's times are integers
    scale: Scale  # of the first objective

    @classmethod
    def of(cls, shop: Shop, works: Works) -> Ticks:
        """The shop has all of the user's numbers, whether or not the objectives need them."""
        (n, m), last, begun = shop.times.shape, horizon(shop, works), works.begun
        has_weights = shop.weights is not None and any(name in SUMS for name in works.objectives)
        weights = shop.weights if has_weights else np.ones(n, np.int64)
        total = float(weights.sum(dtype=float))
        weight_rate, weights_are_exact = _rate_for([weights], 2**_WEIGHT_BITS / (total or 1))
        reach = max(last - min(0, 0 if shop.due is None else shop.due.min().item()), 1e-6)
        finest = min(2.0**_SUM_BITS / max(total * weight_rate, n), 2**_TIME_BITS) / reach
        if not finest >= 1:
            raise InputError(
                "these times and weights are too large for a plant's sums in 64 bits. Use a larger unit"
            )
        numbers = _numbers(shop, works, last)
        rate, is_exact = _rate_for(jax.tree.leaves([numbers.windows, numbers]), finest)
        if not is_exact and 0 < usual(shop.times) * rate < 2**12:
            raise InputError(
                "these times differ too much in size for a plant. Round them to the decimals that matter, "
                "and forbid a set-up with a time that is just longer than a whole schedule"
            )
        given = [*shop.time_numbers.values(), works.first_setups]
        is_whole = rate == 1 and all(part is None or part.dtype.kind == "i" for part in given)
        spent = int(in_ticks(begun.times["setups"][begun.kept], rate).sum()) if begun else 0
        span = math.ceil(reach * rate) + n * m + spent
        scale = Scale(Fraction(1, rate), largest=reach, exact_costs=True, whole=is_whole)
        if works.objectives[0] == "late_jobs":
            scale = Scale(whole=True, largest=n)
        elif works.objectives[0] in SUMS:
            unit, error = scale.unit / weight_rate, 0 if weights_are_exact else n * span
            whole = is_whole and weights.dtype.kind == "i"
            scale = scale._replace(unit=unit, error=error, largest=reach * total, whole=whole)
        times = jax.tree.map(functools.partial(in_ticks, rate=rate), numbers)
        return cls(times, in_ticks(weights, weight_rate), spent, span, rate, is_whole, scale)


def _numbers(shop: Shop, works: Works, horizon: float) -> Times:
    """Still in the user's unit."""
    (n, m), k, begun = shop.times.shape, max(works.stations), works.begun
    far = math.ceil(horizon) + 1
    release = np.zeros(n, np.int64) if shop.release is None else shop.release
    ready = release
    if begun:
        done = np.where(begun.kept, begun.times["ends"], 0).max(axis=1)
        ready = np.where(begun.kept.any(axis=1), done, release)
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
    changeovers = np.concatenate([tables, np.zeros_like(tables[:1])])  # the last is for machines without any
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


def _rate_for(parts: Iterable[Array], most: float) -> tuple[int, bool]:
    """The ticks in one unit, up to `most`, and whether they hold all numbers exactly.

    Decimals and simple fractions, such as 20 minutes in hours, are exact. The first parts are served first.
    """
    rate = 1
    for part in parts:
        while len(broken := _between_ticks(part, rate)):
            value = broken[0].item()
            fraction = (Fraction(value) * rate).limit_denominator(_MOST_PARTS)
            is_near = abs(fraction - Fraction(value) * rate) <= _NOISE * float(rate) * abs(value)
            if fraction.denominator == 1 or not is_near or rate * fraction.denominator > most:
                return rate << max(0, math.floor(math.log2(most / rate))), False
            rate *= fraction.denominator
    return rate, True


def _between_ticks(values: Array, rate: int) -> Array:
    ticks = values * float(rate)
    return values[np.abs(ticks - np.rint(ticks)) > _NOISE * float(rate) * np.abs(values)]


def in_ticks(values: Array, rate: int) -> Array:
    """As int64."""
    return values * rate if values.dtype.kind == "i" else np.rint(values * float(rate)).astype(np.int64)
