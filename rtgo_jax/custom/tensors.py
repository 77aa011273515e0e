"""A user's cost function and its data, as the search sees them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtgo_jax.core import scores
from rtgo_jax.core.constraints import Constraints
from rtgo_jax.core.inputs import Array as HostArray
from rtgo_jax.core.tensors import Tensors, static, structure
from rtgo_jax.core.traced import Traced
from rtgo_jax.custom.deltas.derive import Deltas
from rtgo_jax.custom.deltas.graph import Numbers
from rtgo_jax.errors import InputError

Tree = TypeVar("Tree")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class CustomTensors(Tensors):
    """Numbers that need 64 bits are held as pairs of words, so that they cross a ``jit`` with x64 off."""

    packed: Any  # the pytree of the data
    packed_deltas: Deltas
    cost_fn: Traced = static()  # of an idea
    whole_fn: Traced = static()  # of a permutation, with its fixed entries
    n: int = static()
    moves: str = static()
    cost_type: str = static()
    constraints: Constraints | None = None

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
        return [dataclasses.replace(each, packed_deltas=Deltas(each.packed_deltas.graph)) for each in batch]

    @property
    def score_type(self) -> str:
        return self.cost_type

    def data(self) -> Any:
        """The user's data."""
        return self._unpacked(self.packed)

    def deltas(self) -> Deltas:
        """How a move is evaluated."""
        if not (self.packed_deltas.tables or self.packed_deltas.parts):
            raise InputError(
                "these problems' moves are evaluated in different ways: anneal them with solve_many"
            )
        return self._unpacked(self.packed_deltas)

    def _unpacked(self, packed: Tree) -> Tree:
        with self.arithmetic():
            return jax.tree.map(_unpack, packed, is_leaf=lambda node: isinstance(node, _Words))

    def costs(self, permutations: Array) -> Array:
        """The first objectives ``[N]`` of permutations with their fixed entries, in a type that JAX has."""
        shown = jax.dtypes.canonicalize_dtype(np.float64)
        with self.arithmetic():
            values = self._values(self.whole_fn, permutations)[0]
            if values.dtype == bool:
                return values.astype(jnp.int32)
            size, is_unsigned = values.dtype.itemsize, values.dtype.kind == "u"
            too_wide = size > shown.itemsize or (is_unsigned and size == shown.itemsize)
            return values.astype(shown) if too_wide else values

    def _values(self, function: Traced, rows: Array) -> list[Array]:
        """Each objective ``[N]`` that one of the two functions gives."""
        data = self.data()
        if len(rows) == 1:  # vmap would take both ways of each branch
            return [value[None] for value in jax.tree.leaves(function(rows[0].astype(jnp.int32), data))]
        return jax.tree.leaves(jax.vmap(lambda row: function(row.astype(jnp.int32), data))(rows))

    def scores(self, ideas: Array) -> Array:
        """The scores ``[N, 2]`` of ideas ``[N, n]``. One that breaks a constraint has the worst."""
        values = self._values(self.cost_fn, ideas)
        if len(values) == 2:
            found = scores.of_pairs(*values)
        elif self.score_type == "int64":
            found = scores.of(values[0])
        else:
            found = scores.of_floats(values[0].astype(self.score_type))
        return scores.or_worst(jax.vmap(self.constraints.hold)(ideas), found) if self.constraints else found


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Words:
    """An array of 64-bit numbers."""

    words: Numbers  # uint32 [..., 2]; a complex number has [..., 2, 2]
    dtype: str = static()


def pack(tree: Tree) -> Tree:
    """A pytree whose numbers JAX keeps with x64 on or off. Those that are in JAX already stay as they are."""
    return jax.tree.map(lambda leaf: leaf if isinstance(leaf, Array) else _pack(np.asarray(leaf)), tree)


def _pack(leaf: HostArray) -> HostArray | _Words:
    if leaf.dtype.itemsize < 8 or leaf.dtype == np.complex64:
        return leaf
    parts = np.stack([leaf.real, leaf.imag], axis=-1) if leaf.dtype.kind == "c" else leaf
    return _Words(np.ascontiguousarray(parts[..., None]).view(np.uint32), leaf.dtype.name)


def _unpack(leaf: Array | _Words) -> Array:
    if not isinstance(leaf, _Words):
        return leaf
    if leaf.dtype != "complex128":
        return lax.bitcast_convert_type(leaf.words, leaf.dtype)
    parts = lax.bitcast_convert_type(leaf.words, jnp.float64)
    return lax.complex(parts[..., 0], parts[..., 1])
