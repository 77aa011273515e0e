"""Permutations in which some entries are fixed. The search sees only the others."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rtgo_jax.core.hashing import places
from rtgo_jax.core.inputs import AnyArray, Array


class Reduction(NamedTuple):
    """Maps permutations ``[n]`` to ideas ``[k]``, which order the free values over the free positions."""

    free: Array  # [k] the free positions
    position_rank: Array  # [n] each position's place among the free ones, then among the fixed ones
    values: Array  # [n] the free values, then those of the fixed positions
    value_rank: Array  # [n] the inverse of `values`

    @classmethod
    def of(cls, n: int, positions: Array, values: Array) -> Reduction:
        """With these values fixed at these positions."""
        free, vacant = (np.setdiff1d(np.arange(n), taken) for taken in (positions, values))
        order = np.concatenate([vacant, values])
        parts = free, np.argsort(np.concatenate([free, positions])), order, np.argsort(order)
        return cls(*(part.astype(np.int32) for part in parts))

    def reduce(self, permutations: AnyArray) -> AnyArray:
        """``[..., n]`` to ``[..., k]``, for permutations that keep the fixed entries."""
        xp = permutations.__array_namespace__()
        return xp.asarray(self.value_rank)[permutations[..., self.free]]

    def mend(self, permutation: jax.Array) -> jax.Array:
        """``[n]`` to ``[k]``, for any permutation: each fixed value is swapped back into its position."""
        n, k = len(permutation), len(self.free)
        ranks = jnp.asarray(self.value_rank)[permutation]
        displaced = jnp.zeros_like(ranks).at[self.position_rank].set(ranks)
        mapping = jnp.where(places(n) < k, places(n), displaced)
        mapping = jax.lax.fori_loop(0, n.bit_length(), lambda _, jump: jump[jump], mapping)  # doubling
        return mapping[displaced[:k]]

    def expand(self, ideas: AnyArray) -> AnyArray:
        """``[..., k]`` to ``[..., n]``."""
        xp, k = ideas.__array_namespace__(), len(self.free)
        rank = xp.asarray(self.position_rank)
        fixed = xp.broadcast_to(rank, (*ideas.shape[:-1], len(rank)))
        ranks = xp.where(fixed < k, ideas[..., xp.minimum(rank, k - 1)], fixed)
        return xp.asarray(self.values)[ranks]


class NoReduction(NamedTuple):
    """Where nothing is fixed, an idea is its permutation."""

    def reduce(self, permutations: AnyArray) -> AnyArray:
        return permutations

    def mend(self, permutation: jax.Array) -> jax.Array:
        return permutation

    def expand(self, ideas: AnyArray) -> AnyArray:
        return ideas
