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
from rtgo_jax.qap import costs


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

    @property
    def has_linear(self) -> bool:
        """On the host: whether any linear cost is not zero."""
        return bool(self.traits[self.trait_names.index("has_linear")])

    @property
    def is_symmetric(self) -> bool:
        """On the host: whether this problem is, whatever the form of its batch."""
        return bool(self.traits[self.trait_names.index("symmetric")])

    def entries(self, plane: int) -> costs.Entries:
        """On the host: the flows (0) or distances (1) that are not zero."""
        known: dict[int, costs.Entries] = vars(self).setdefault("_entries", {})
        if plane not in known:
            known[plane] = costs.entries(self.matrices[plane])
        return known[plane]

    @functools.cached_property
    def counts(self) -> tuple[int, int]:
        """On the host: how many flows, and how many distances, are not zero."""
        return int(np.count_nonzero(self.matrices[0])), int(np.count_nonzero(self.matrices[1]))

    def host_score(self, idea: Array) -> int:
        flow, distance, linear = self.matrices
        flows = self.entries(0) if costs.are_few(self.counts[0], flow) else flow
        return int(
            costs.whole_sums(flows, distance, idea[None])[0] + linear[np.arange(len(idea)), idea].sum()
        )

    @classmethod
    def alike(cls, batch: Sequence[Self]) -> list[Self]:
        symmetric = all(tensors.symmetric for tensors in batch)
        return [dataclasses.replace(tensors, symmetric=symmetric) for tensors in super().alike(batch)]

    def generic(self) -> Self:
        return dataclasses.replace(super().generic(), symmetric=False)
