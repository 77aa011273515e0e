"""From scores to a function's costs. The scores of floats are their bits, in the order of their values."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import WORST, Scale

_SECOND = 2**29 - 1  # the bits of a float64 that a float32 lacks


class Float32Scale(Scale):
    """The host's twin of `scores.of_floats`."""

    size: ClassVar[int] = 4  # bytes

    def costs(self, scores: Array) -> Array:
        bits = np.where(scores < 0, ~scores | -(2 ** (8 * self.size - 1)), scores)
        return np.asarray(bits.astype(f"i{self.size}").view(f"f{self.size}"), np.float64)

    def nearest_score(self, cost: float) -> int:
        with np.errstate(over="ignore"):
            magnitude = int(np.array(abs(cost), f"f{self.size}").view(f"i{self.size}"))
        return ~magnitude if cost < 0 else magnitude

    def score(self, cost: float) -> int:
        return self.nearest_score(cost)


class Float64Scale(Float32Scale):
    size = 8


class PairScale(Scale):
    """The host's twin of `scores.of_pairs`. The cost is the first objective, which is the high word."""

    @property
    def _first(self) -> Scale:
        return Scale(whole=True) if self.whole else Float32Scale()

    def costs(self, scores: Array) -> Array:
        return self._first.costs(scores >> 32)

    def nearest_score(self, cost: float) -> int:
        return self.score(cost)

    def score(self, cost: float) -> int:
        return max(-WORST, min(WORST - 1, self._first.score(cost) << 32 | 0xFFFFFFFF))


class HostScale(Float64Scale):
    """A cost in plain Python shows only by its calls whether it gives pairs, so the lowest bit says that.

    The second of a pair takes the place of the first's low bits, which leaves them 24 and 20 binary digits.
    """

    def of(self, value: tuple[float, ...]) -> int:
        """The score of one objective or of a pair."""
        first = super().nearest_score(value[0])
        if len(value) == 1:
            return first & ~1
        return first & ~_SECOND | Float32Scale().nearest_score(value[1]) + 2**31 >> 3 | 1

    def costs(self, scores: Array) -> Array:
        borrowed = np.where(scores & 1, _SECOND, 1)
        return super().costs(np.where(scores < 0, scores | borrowed, scores & ~borrowed))

    def nearest_score(self, cost: float) -> int:
        return self.of((cost,))

    def score(self, cost: float) -> int:
        return super().nearest_score(cost) | _SECOND


SCALES = {
    "int64": Scale(whole=True),
    "float32": Float32Scale(),
    "float64": Float64Scale(),
    "int32 pair": PairScale(whole=True),
    "float32 pair": PairScale(),
}
"""By the type of the scores."""
