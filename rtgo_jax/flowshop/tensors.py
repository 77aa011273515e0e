"""A flowshop as the search sees it."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import from_words
from rtgo_jax.core.tensors import IntegerTensors


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class FlowShopTensors(IntegerTensors):
    """`numbers` holds the times ``[1, n, m, 2]``."""

    trait_names = "size", "machines", "bits"

    @property
    def machines(self) -> Any:
        """The true number of machines."""
        return self.traits[..., 1]

    @property
    def width(self) -> int:
        """The number of machines, with any padding."""
        return int(self.numbers.shape[-2])

    @property
    def host_times(self) -> Array:
        """The times ``[n, m]`` of tensors that are not traced."""
        return from_words(self.numbers[0])

    def working_bytes(self) -> int:
        n, m = self.numbers.shape[-3:-1]
        return int(12 * (8 if self.wide else 4) * (n + m) * m)

    def cpu_tile(self) -> int:
        return 1024  # the insertion search wants a long queue for its lanes
