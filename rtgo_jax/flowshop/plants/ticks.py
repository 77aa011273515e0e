"""A plant's numbers as integers. Its plan is made in these, so a job that fills a shift ends within it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import WORST, Scale

_NOISE = 2e-15  # of a float, as a share of it
_MOST_PARTS = 10**6


def rate_for(parts: Iterable[Array], most: float) -> tuple[int, bool]:
    """The ticks in one unit, up to `most`, and whether they hold all numbers exactly.

    Decimals and simple fractions, such as 20 minutes in hours, are exact. The first parts are served first.
    """
    rate = 1
    for part in parts:
        while len(
            broken := part[np.abs(part * float(rate) - np.rint(part * float(rate))) > _slack(part, rate)]
        ):
            value = broken[0].item()
            fraction = (Fraction(value) * rate).limit_denominator(_MOST_PARTS)
            is_near = abs(fraction - Fraction(value) * rate) <= _slack(value, rate)
            if fraction.denominator == 1 or not is_near or rate * fraction.denominator > most:
                return rate << max(0, math.floor(math.log2(most / rate))), False
            rate *= fraction.denominator
    return rate, True


def _slack(values: Array, rate: int) -> Array:
    return _NOISE * float(rate) * np.abs(values)


def in_ticks(values: Array, rate: int) -> Array:
    """As int64."""
    return values * rate if values.dtype.kind == "i" else np.rint(values * float(rate)).astype(np.int64)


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
