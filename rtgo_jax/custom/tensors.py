"""A user's cost function and its data, as the search sees them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtgo_jax.core import scores
from rtgo_jax.core.constraints import Constraints
from rtgo_jax.core.tensors import Tensors, static, structure
from rtgo_jax.core.traced import Traced
from rtgo_jax.custom.deltas.derive import Deltas
from rtgo_jax.errors import InputError


class WithClosure(NamedTuple):
    """Traced data, and the traced values that the function refers to."""

    closure: tuple[Array, ...]
    data: Any


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class CustomTensors(Tensors):
    """Data that needs 64 bits is held as pairs of words, so that it crosses a ``jit`` with x64 off."""

    packed: Any  # the pytree of the data
    packed_deltas: Any
    types: tuple[str, ...] = static()  # of the data's leaves
    delta_types: tuple[str, ...] = static()
    cost_fn: Traced = static()  # of an idea
    whole_fn: Traced = static()  # of a permutation, with its fixed entries
    n: int = static()
    moves: str = static()
    cost_type: str = static()
    constraints: Constraints | None = None

    @property
    def before(self) -> Any:
        """None, or bool ``[n, n]``, closed under transitivity: value a stands before value b."""
        return self.constraints and self.constraints.before

    @property
    def allowed(self) -> Any:
        """None, or bool ``[n, n]``: position k may hold value v."""
        return self.constraints and self.constraints.allowed

    @property
    def length(self) -> int:
        return self.n

    @property
    def wide(self) -> bool:
        return self.cost_fn.x64

    @property
    def has_floats(self) -> bool:
        return self.cost_fn.has_floats

    @classmethod
    def alike(cls, batch: Sequence[Self]) -> list[Self]:
        """Deltas follow the data. Where their forms differ, a stack does without them."""
        if len({structure(tensors.packed_deltas) for tensors in batch}) == 1:
            return list(batch)
        return [dataclasses.replace(tensors, packed_deltas=None, delta_types=()) for tensors in batch]

    @property
    def score_type(self) -> str:
        return self.cost_type

    def data(self) -> Any:
        """The user's data."""
        return self._unpacked(self.packed, self.types)

    def deltas(self) -> Deltas:
        """How a move is evaluated."""
        if self.packed_deltas is None:
            raise InputError(
                "these problems' moves are evaluated in different ways: anneal them with solve_many"
            )
        return self._unpacked(self.packed_deltas, self.delta_types)

    def _unpacked(self, packed: Any, types: tuple[str, ...]) -> Any:
        leaves, tree = jax.tree.flatten(packed)
        with self.arithmetic():
            return jax.tree.unflatten(tree, [_unpack(*pair) for pair in zip(leaves, types, strict=True)])

    def values(self, function: Traced, rows: Array) -> list[Array]:
        """Each objective ``[N]`` that one of the two functions gives."""
        data = self.data()
        if len(rows) == 1:  # vmap would take both ways of each branch
            return [value[None] for value in jax.tree.leaves(function(rows[0].astype(jnp.int32), data))]
        return jax.tree.leaves(jax.vmap(lambda row: function(row.astype(jnp.int32), data))(rows))

    def scores(self, ideas: Array) -> Array:
        """The scores ``[N, 2]`` of ideas ``[N, n]``. One that breaks a constraint has the worst."""
        values = self.values(self.cost_fn, ideas)
        if len(values) == 2:
            found = scores.of_pairs(*values)
        elif self.cost_type == "int64":
            found = scores.of(values[0])
        else:
            found = scores.of_floats(values[0].astype(self.cost_type))
        return scores.or_worst(jax.vmap(self.constraints.hold)(ideas), found) if self.constraints else found


def pack(arrays: Any) -> tuple[Any, tuple[str, ...]]:
    """A pytree whose numbers JAX keeps with x64 on or off, and the types of its leaves."""
    arrays = jax.tree.map(np.asarray, arrays)
    return jax.tree.map(_pack, arrays), tuple(leaf.dtype.name for leaf in jax.tree.leaves(arrays))


def _pack(leaf: Any) -> Any:
    if leaf.dtype == np.complex128:
        leaf = np.stack([leaf.real, leaf.imag], axis=-1)
    elif leaf.dtype.itemsize < 8 or leaf.dtype == np.complex64:
        return leaf
    return np.ascontiguousarray(leaf[..., None]).view(np.uint32)


def _unpack(leaf: Any, dtype: str) -> Any:
    if dtype == "complex128":
        parts = lax.bitcast_convert_type(leaf, jnp.float64)
        return lax.complex(parts[..., 0], parts[..., 1])
    return leaf if leaf.dtype.name == dtype else lax.bitcast_convert_type(leaf, dtype)
