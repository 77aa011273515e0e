"""The form of a problem that the search sees: a pytree of 32-bit arrays.

Axis letters, here and in every later stage: N agents, n items, m machines, R runs of a batch.
A last axis of 2 holds the two words of a 64-bit integer. Arrays may be padded beyond the true
sizes, which are data. A padded permutation keeps its extra items at the end, each in its own place.
"""

from __future__ import annotations

import abc
import contextlib
import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import jax
import numpy as np

from rtgo_jax.core.constraints import Constraints
from rtgo_jax.core.inputs import Array


def static() -> Any:
    """A dataclass field that is part of the compiled program rather than of its data."""
    return dataclasses.field(metadata={"static": True})


class Structure(NamedTuple):
    """All of a pytree that a compiled program depends on."""

    tree: jax.tree_util.PyTreeDef
    leaves: tuple[tuple[tuple[int, ...], np.dtype[np.generic]], ...]  # their shapes and types


def structure(tree: object) -> Structure:
    leaves, nodes = jax.tree.flatten(tree)
    return Structure(nodes, tuple((leaf.shape, leaf.dtype) for leaf in leaves))


class Tensors(abc.ABC):
    """The numbers that a search sees. A subclass is a dataclass of 32-bit arrays, registered as a pytree."""

    constraints: Constraints | None = None  # which the round table then makes every idea keep
    calls_python: ClassVar[bool] = False  # for each score, so that no kernel can serve

    @property
    @abc.abstractmethod
    def length(self) -> int:
        """The length of a padded permutation."""

    @property
    def wide(self) -> bool:
        """Whether the search needs 64-bit arithmetic."""
        return False

    def working_bytes(self) -> int:
        """For each agent of a tile, in the JAX back end."""
        return 64 * self.length**2

    @property
    def has_floats(self) -> bool:
        """Whether the objective computes with floats, which each back end rounds in its own way."""
        return False

    @property
    def size(self) -> Any:
        """The true number of items."""
        return self.length

    @property
    def score_type(self) -> str:
        """The type of number whose order the scores keep."""
        return "int64"

    def host_score(self, idea: Array) -> int:
        """The score of one idea, in NumPy. Only a problem with a start on the host needs it."""
        raise NotImplementedError(f"{type(self).__name__} has a start on the host, so it needs host_score")

    def cpu_tile(self) -> int:
        """The agents that a CPU should take at once: as many as stay in its cache."""
        return max(4, min(64, 2**21 // self.working_bytes()))

    def arithmetic(self) -> contextlib.AbstractContextManager[object]:
        """The context in which to trace a search on these tensors."""
        return jax.enable_x64(True) if self.wide else contextlib.nullcontext()

    def family(self, generic: bool) -> Hashable:
        """Tensors of one family can share a batch. `generic` kernels read sizes and types at run time."""
        return structure(self)

    @classmethod
    def alike(cls, batch: Sequence[Self]) -> list[Self]:
        """Give all tensors the widest arithmetic and the most general form among them. No result changes."""
        return list(batch)

    @classmethod
    def batched(cls, batch: Sequence[Self]) -> list[Self]:
        """Tensors of one family, in one structure."""
        return cls.alike(batch)

    def generic(self) -> Self:
        """These tensors without the static facts that generic kernels read from the data."""
        return self


@dataclasses.dataclass(frozen=True)
class IntegerTensors(Tensors):
    """Planes of integers, which kernels can read too."""

    trait_names: ClassVar[tuple[str, ...]]

    numbers: Array  # [planes, n, columns, 2]
    traits: Array  # int32: what the host has proved about the numbers, from `size` on
    bits: int = static()  # 16, 32 or 64: the narrowest safe arithmetic

    @property
    def length(self) -> int:
        return int(self.numbers.shape[-3])

    @property
    def wide(self) -> bool:
        return self.bits == 64

    @property
    def size(self) -> Any:
        return self.traits[..., 0]

    def padded(self, rows: int, columns: int) -> Self:
        """The same problem in larger arrays."""
        planes, n, m, _ = self.numbers.shape
        if (n, m) == (rows, columns):
            return self
        numbers = np.zeros((planes, rows, columns, 2), np.int32)
        numbers[:, :n, :m] = self.numbers
        return dataclasses.replace(self, numbers=numbers)

    def family(self, generic: bool) -> Hashable:
        """Sizes within a factor of two are padded to the largest, which only generic kernels get for free."""
        rows, columns = (max(size - 1, 15).bit_length() for size in self.numbers.shape[1:3])
        return (type(self), rows) if generic else (type(self), rows, columns, self.wide)

    @classmethod
    def alike(cls, batch: Sequence[Self]) -> list[Self]:
        bits = max(tensors.bits for tensors in batch)
        return [dataclasses.replace(tensors, bits=bits) for tensors in batch]

    @classmethod
    def batched(cls, batch: Sequence[Self]) -> list[Self]:
        shape = np.max([tensors.numbers.shape[1:3] for tensors in batch], axis=0)
        return [tensors.padded(*shape) for tensors in cls.alike(batch)]

    def generic(self) -> Self:
        return dataclasses.replace(self, bits=32)
