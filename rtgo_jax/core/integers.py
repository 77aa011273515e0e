"""Move between the user's numbers and the integers of the search."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rtgo_jax.core.inputs import AnyArray, Array

WORST = 2**63 - 1
"""The score of an agent that has no idea. Every real score is lower."""

_CELLS_AT_ONCE = 2**15


class Scale(NamedTuple):
    """``cost = (score + offset) * unit``, to within `error` units for every permutation.

    A lower score is better, so maximising has a negative unit.
    """

    unit: Fraction = Fraction(1)
    offset: int = 0
    error: int = 0  # how far quantising can move a score; 0 if the data was scaled exactly
    largest: float = 0.0  # no cost is larger in magnitude
    exact_costs: bool = False  # the host rounds only a finished cost, whose noise is then a share of itself
    whole: bool = False  # costs are integers
    error_near_best: int | None = None  # `error`, if it is less where no avoidable outlier is paid for

    @property
    def resolution(self) -> int:
        """How far quantising can move the score of a good permutation."""
        return self.error if self.error_near_best is None else self.error_near_best

    def halved(self) -> Scale:
        """For scores that are twice as large."""
        errors = 2 * self.error, 2 * self.resolution
        return self._replace(
            unit=self.unit / 2, offset=2 * self.offset, error=errors[0], error_near_best=errors[1]
        )

    def costs(self, scores: Array) -> Array:
        """The costs that int64 `scores` stand for: int64 if they are `whole`, else float64."""
        if not self.whole and abs(self.offset) >= 2**62:
            return self._replace(offset=0).costs(scores) + float(self.offset * self.unit)
        total = scores + self.offset
        if self.whole:
            return total * self.unit.numerator // self.unit.denominator
        return np.asarray(total * float(self.unit * 2**32) / 2**32)  # the unit alone may underflow

    def agrees(self, cost: float, score: int) -> bool:
        """Whether `score` stands for `cost`, to within the rounding of the data and of a float's sums."""
        if self.whole and isinstance(cost, int):
            return cost * self.unit.denominator == (score + self.offset) * self.unit.numerator
        noise = abs(cost) / 1e13 if self.exact_costs else self.largest / 1e11
        slack = 0 if self.whole else self.error * abs(self.unit) + Fraction(noise + 1e-300)
        return abs(Fraction(cost) - (score + self.offset) * self.unit) <= slack

    def nearest_score(self, cost: float) -> int:
        """The score that stands for `cost`."""
        return _clipped(round(Fraction(cost) / self.unit) - self.offset)

    def score(self, cost: float) -> int:
        """The highest score that may be as good as `cost`."""
        score = Fraction(cost) / self.unit
        slack = 0 if self.whole else self.resolution + abs(score) / 10**13
        return _clipped(math.floor(score + slack) - self.offset)


def _clipped(score: int) -> int:
    return max(-WORST, min(WORST - 1, score))


def scale_exactly(values: Array) -> tuple[Array, Fraction] | None:
    """Write `values` as integers times a power of ten, if they have at most twelve digits in all."""
    if values.dtype.kind == "i":
        return values, Fraction(1)
    power = exact_power(values)
    if power is None:
        return None
    return np.rint(values * 10.0**power).astype(np.int64), Fraction(10) ** -power


def exact_power(values: Array, digits: int = 12) -> int | None:
    """The least power of ten that makes `values` integers of at most so many digits, or None."""
    if values.dtype.kind == "i":
        return 0
    top = max(float(values.max()), -float(values.min()))
    if top == 0:
        return 0
    if not 1e-280 < top < 1e280:
        return None
    first = -math.floor(math.log10(top))
    strips = [values[0], *np.array_split(values, -(-values.size // _CELLS_AT_ONCE))]  # one row fails fast
    powers = range(first, first + digits)
    return next((power for power in powers if all(_are_decimal(each, power).all() for each in strips)), None)


def exact_powers(matrices: Array, tops: Array, digits: int = 12) -> tuple[Array, Array]:
    """The `exact_power` of each of many matrices, whose largest sizes are `tops`, and whether it has one."""
    powers = -np.floor(np.log10(np.where((tops > 0) & (tops < math.inf), tops, 1))).astype(np.int32)
    is_exact = tops == 0
    probes = matrices[:, 0, -1] * 10.0 ** (powers + digits - 1)  # one entry fails fast
    rows = np.flatnonzero(~is_exact & (np.abs(probes - np.rint(probes)) <= 2e-15 * np.abs(probes)))
    for _ in range(digits):
        if len(rows):
            is_exact[rows] = _are_decimal(matrices[rows], powers[rows, None, None]).all(axis=(1, 2))
            rows = rows[~is_exact[rows]]
            powers[rows] += 1
    return powers, is_exact


def narrowest_type(values: Array) -> np.dtype[np.signedinteger]:
    """The signed integers that hold these values and their negatives."""
    return np.min_scalar_type(-max(int(values.max()), -int(values.min())) - 1)


def quantise(values: Array, unit: Fraction) -> Array:
    """Round `values` to multiples of `unit`, which may lie outside the range of a float."""
    exponent = unit.numerator.bit_length() - unit.denominator.bit_length()
    scaled = np.ldexp(values, -exponent, dtype=np.float64)
    if (rest := unit / Fraction(2) ** exponent) != 1:
        scaled /= float(rest)
    return np.asarray(np.rint(scaled), np.int64)


# JAX may lower its own frexp and ldexp later, and then without 64 bits. These two serve NumPy as well.
def binary_exponent(sizes: AnyArray) -> AnyArray:
    """That of ``frexp`` in int32, for floats from 2**-1022 up, and 0 for 0."""
    bits = sizes.astype(np.float64).view(np.int64)
    return ((bits >> np.int64(52)).astype(np.int32) - 1022) * (sizes != 0).astype(np.int32)


def two_to(exponents: AnyArray) -> AnyArray:
    """In float64, whose range it does not leave."""
    return ((exponents.clip(-1022, 1023) + 1023).astype(np.int64) << np.int64(52)).view(np.float64)


def power_of_two(least: Fraction) -> Fraction:
    """A power of two from `least` to four times `least`."""
    return Fraction(2) ** (least.numerator.bit_length() - least.denominator.bit_length() + 1)


def to_words(values: Array | int) -> Array:
    """int64 ``[...]`` as int32 ``[..., 2]``, low word first: JAX carries these with x64 off."""
    return np.ascontiguousarray(np.asarray(values, "<i8")[..., None]).view("<i4")


def from_words(words: object) -> Array:
    """The inverse of `to_words`."""
    return np.ascontiguousarray(words, "<i4").view("<i8")[..., 0]


def _are_decimal(values: Array, power: int | Array) -> Array:
    """Which are multiples of ``10**-power``.

    The last bits of a small number may be noise, as in 0.1 + 0.2. Those of a large one may be data, as in
    a Unix time, so it must be the very float that stands for its decimal.
    """
    scaled = values * 10.0**power
    whole = np.rint(scaled)
    sizes = np.abs(scaled)
    are_near = np.abs(scaled - whole) <= 1e-15 * sizes
    are_small = sizes <= 1e8 * np.minimum(1.0, 10.0**power)
    if are_small.all():
        return are_near
    nearest = np.where(power > 0, whole / 10.0**power, whole * 10.0**-power)
    return are_near & (are_small | (nearest == values))
