"""A QAP as the search sees it."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Self

import jax
import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import from_words
from rtgo_jax.core.tensors import IntegerTensors, static

_BLOCK = 128  # rows that stay in the cache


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

    @property
    def matrices(self) -> Array:
        """On the host: a view of flow, distance and linear as int64 ``[3, n, n]``."""
        return from_words(self.numbers)

    def entries(self, plane: int) -> tuple[Array, Array, Array]:
        """On the host: the rows, columns and values of the flows (0) or distances (1) that are not zero."""
        known = vars(self).setdefault("_entries", {})
        if plane not in known:
            matrix = self.matrices[plane]
            rows, columns = np.divmod(np.flatnonzero(matrix != 0), len(matrix))
            known[plane] = rows, columns, matrix[rows, columns]
        entries: tuple[Array, Array, Array] = known[plane]
        return entries

    @property
    def flow_entries(self) -> tuple[Array, Array, Array]:
        """The `entries` of the flows."""
        return self.entries(0)

    @functools.cached_property
    def counts(self) -> tuple[int, int]:
        """On the host: how many flows, and how many distances, are not zero."""
        return int(np.count_nonzero(self.matrices[0])), int(np.count_nonzero(self.matrices[1]))

    def host_score(self, idea: Array) -> int:
        flow, distance, linear = self.matrices
        total = int(linear[np.arange(len(idea)), idea].sum())
        if 8 * self.counts[0] < flow.size:
            rows, columns, values = self.entries(0)
            return total + int(values @ distance[idea[rows], idea[columns]])
        for first in range(0, len(idea), _BLOCK):
            block = slice(first, first + _BLOCK)
            total += int(np.vdot(flow[block], distance[idea[block]].take(idea, axis=1)))
        return total

    @classmethod
    def alike(cls, batch: Sequence[Self]) -> list[Self]:
        symmetric = all(tensors.symmetric for tensors in batch)
        return [dataclasses.replace(tensors, symmetric=symmetric) for tensors in super().alike(batch)]

    def generic(self) -> Self:
        return dataclasses.replace(super().generic(), symmetric=False)
