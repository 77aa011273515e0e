"""Exact times for shops whose floats differ too much in size, such as Unix times beside seconds."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import exact_power
from rtgo_jax.flowshop.magnitudes import detail, usual
from rtgo_jax.flowshop.shop import Shop
from rtgo_jax.flowshop.variants.bounds import horizon, longest_overdue

NOISE = 1e-12
"""Of sums of floats, as a share of the sum."""

_FLOAT_DIGITS = 15  # any decimal of so many survives as a float
_as_ints = np.frompyfunc(int, 1, 1)


class Clock(NamedTuple):
    """Counts time in ticks, as Python's integers, which neither round nor overflow."""

    rate: int  # the ticks in a unit of time: a power of ten if all times are decimals, else one of two
    is_decimal: bool
    noise: int = 0  # a job that is late by no more ticks is late only as its floats were rounded

    def ticks(self, times: Array) -> Array:
        """The user's times in ticks."""
        if times.dtype.kind == "i":
            return times.astype(object) * self.rate
        fractions, wholes = np.modf(times)
        return np.asarray(_as_ints(wholes) * self.rate + _as_ints(np.rint(fractions * float(self.rate))))

    def times(self, ticks: Array) -> Array:
        """The nearest floats."""
        return (ticks / self.rate).astype(float)


def clock_for(shop: Shop) -> Clock | None:
    """A clock for an essential shop, or None if its own integers or floats are precise enough."""
    if shop.is_whole or not _has_mixed_magnitudes(shop):
        return None
    broken = np.concatenate([np.abs(part[part % 1 != 0]) for part in shop.time_numbers.values()])
    places = exact_power(broken, _FLOAT_DIGITS) if broken.size else 0
    if places is not None:
        return Clock(10 ** max(places, 0), is_decimal=True)
    rate = 2 ** min(53 - math.frexp(broken.min())[1], 1000)
    numerator, denominator = (NOISE * detail(shop.times)).as_integer_ratio()
    return Clock(rate, is_decimal=False, noise=rate * numerator // denominator)


def _has_mixed_magnitudes(shop: Shop) -> bool:
    reach = horizon(shop) + longest_overdue(shop, since=0)
    if reach > 2**10 * sum(shop.times.shape) * detail(shop.times):
        return True
    if shop.weights is None or not shop.weights.any():
        return False
    lightest, heaviest = float(shop.weights[shop.weights > 0].min()), float(shop.weights.max())
    return heaviest > min(2**24 * lightest, 2**8 * usual(shop.weights))
