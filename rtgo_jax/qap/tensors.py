"""A QAP as the search sees it."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Self

import jax

from rtgo_jax.core.tensors import IntegerTensors, static


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class QapTensors(IntegerTensors):
    """`numbers` holds flow, distance and linear ``[3, n, n, 2]``. The first two have zero diagonals.

    With `short_entries`, the differences of a matrix's entries fit in 32 bits.
    """

    trait_names = "size", "bits", "symmetric", "has_linear", "short_entries"

    symmetric: bool = static()

    def working_bytes(self) -> int:
        return 8 * (8 if self.wide else 4) * self.length**2

    @classmethod
    def alike(cls, batch: Sequence[Self]) -> list[Self]:
        symmetric = all(tensors.symmetric for tensors in batch)
        return [dataclasses.replace(tensors, symmetric=symmetric) for tensors in super().alike(batch)]

    def generic(self) -> Self:
        return dataclasses.replace(super().generic(), symmetric=False)
