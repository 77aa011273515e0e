"""The scores of a cost function that gives floats: their bits, in the order of their values."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import Scale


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
