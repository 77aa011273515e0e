"""The form of a problem that the search sees: a pytree of int32 arrays.

Axis letters, here and in every later stage: N agents, n items, m machines, R runs of a batch.
A last axis of 2 holds the two words of a 64-bit integer. Arrays may be padded beyond the true
sizes, which are data. A padded permutation keeps its extra items at the end, each in its own place.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from rtgo_jax.problems.inputs import Array

AnyArray = TypeVar("AnyArray", Array, jax.Array)


def static() -> Any:
    """A dataclass field that is part of the compiled program rather than of its data."""
    return dataclasses.field(metadata={"static": True})


class Traits(NamedTuple):
    """What the host has proved about a problem. The same fields open `Settings` in kernels/call.h."""

    size: Any
    machines: Any
    bits: Any  # 16, 32 or 64: the narrowest safe arithmetic
    symmetric: Any = 0
    has_linear: Any = 0
    short_entries: Any = 0  # the differences of a matrix's entries fit in 32 bits


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Tensors:
    """A flowshop or a QAP in integers."""

    numbers: Any  # times [1, n, m, 2]; or flow, distance and linear [3, n, n, 2], with zero diagonals
    traits: Any  # Traits as a vector, which the native back end reads at run time
    kind: str = static()
    bits: int = static()  # the JAX back end compiles for a width and a symmetry
    symmetric: bool = static()

    @property
    def length(self) -> int:
        """The length of a padded permutation."""
        return int(self.numbers.shape[-3])

    @property
    def size(self) -> Any:
        """The true number of items."""
        return self.traits[..., 0]

    def padded(self, rows: int, columns: int) -> Tensors:
        """The same problem in larger arrays."""
        planes, n, m, _ = self.numbers.shape
        if (n, m) == (rows, columns):
            return self
        numbers = np.zeros((planes, rows, columns, 2), np.int32)
        numbers[:, :n, :m] = self.numbers
        return dataclasses.replace(self, numbers=numbers)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class CustomTensors:
    """A user's cost function with its data."""

    data: Any
    cost_fn: Callable[[jax.Array, Any], Any] = static()
    length: int = static()
    dtype: str = static()  # of the cost

    @property
    def kind(self) -> str:
        return "custom"

    @property
    def size(self) -> Any:
        return self.length


AnyTensors = Tensors | CustomTensors


class Reduction(NamedTuple):
    """Maps a QAP's permutations to those of its free facilities and locations, and back."""

    free: Any  # [k] the free facilities
    facility_rank: Any  # [n] each facility's place among the free ones, then among the fixed ones
    locations: Any  # [n] the free locations, then those of the fixed facilities
    location_rank: Any  # [n] the inverse of `locations`

    def reduce(self, permutations: AnyArray) -> AnyArray:
        """``[..., n]`` to ``[..., k]``."""
        xp = permutations.__array_namespace__()
        return xp.asarray(self.location_rank)[permutations[..., self.free]]

    def expand(self, ideas: AnyArray) -> AnyArray:
        """``[..., k]`` to ``[..., n]``."""
        xp, k = ideas.__array_namespace__(), len(self.free)
        rank = xp.asarray(self.facility_rank)
        ranks = xp.where(
            rank < k,
            ideas[..., xp.minimum(rank, k - 1)],
            xp.broadcast_to(rank, (*ideas.shape[:-1], len(rank))),
        )
        return xp.asarray(self.locations)[ranks]
