"""The policies of SBX, for one agent, with masks. The twin of kernels/common/sbx.h.

A child starts as the base idea. `filled` marks the positions that are decided, and each policy
fills more of them. Padding counts as filled from the start.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core.hashing import below, first_true, fork, inverse, places, random_order
from rtgo_jax.table.notation import Notation


class Draft(NamedTuple):
    """A child in the making."""

    values: Array  # [n]
    filled: Array  # [n]

    def used(self) -> Array:
        """Which values have a position."""
        return jnp.zeros_like(self.filled).at[self.values].max(self.filled)


def _cut_within(key: Array, first: Array | int, last: Array, length: int) -> Array:
    cut = first + 1 + below(fork(key, 0), last - first)
    return (places(length) < cut) ^ (fork(key, 1) >> 31 == 1)


def one_point(key: Array, size: Array, base: Array, social: Array) -> Array:
    """1P: one side of a random cut."""
    return _cut_within(key, 0, size - 1, len(base))


def two_point(key: Array, size: Array, base: Array, social: Array) -> Array:
    """2P: the inside or the outside of two different cuts."""
    cut, other = 1 + below(fork(key, 0), size - 1), 1 + below(fork(key, 2), jnp.maximum(size - 2, 0))
    return one_point(key, size, base, social) ^ (places(len(base)) < other + (other >= cut))


def uniform(key: Array, size: Array, base: Array, social: Array) -> Array:
    """U: each position with probability one half."""
    return fork(key, places(len(base))) >> 31 == 1


def common_avoiding(key: Array, size: Array, base: Array, social: Array) -> Array:
    """CA1P: one side of a cut inside the span where the parents differ."""
    differ = base != social
    first = jnp.where(differ.any(), first_true(differ), 0)
    last = jnp.where(differ.any(), len(base) - 1 - first_true(differ[::-1]), size - 1)
    return _cut_within(key, first, last, len(base))


BASE_POLICIES = {"1P": one_point, "2P": two_point, "U": uniform, "CA1P": common_avoiding}


def fill_by_position(draft: Draft, social: Array) -> Draft:
    """P: the social idea's unused values go to their own positions, where those are free."""
    take = ~draft.filled & ~draft.used()[social]
    return Draft(jnp.where(take, social, draft.values), draft.filled | take)


def fill_in_order(draft: Draft, source: Array) -> Array:
    """O: the unused values go to the free positions, in the order of `source`. R, if that is random."""
    unused, length = ~draft.used()[source], len(source)
    slots, turns = jnp.cumsum(jnp.stack([unused, ~draft.filled]), axis=1, dtype=jnp.int32) - 1
    waiting = jnp.zeros_like(source).at[jnp.where(unused, slots, length)].set(source, mode="drop")
    return jnp.where(draft.filled, draft.values, waiting[turns])


def fill_mapped(draft: Draft, social: Array) -> Array:
    """P, then PM: a social value that the base has taken is mapped through the parents until it is free."""
    taken_at = inverse(draft.values)
    mapping = jnp.where(draft.filled[taken_at], social[taken_at], places(len(social)))
    mapping = lax.fori_loop(0, len(social).bit_length(), lambda _, jump: jump[jump], mapping)  # doubling
    return jnp.where(draft.filled, draft.values, mapping[social])


def cross(sbx: Notation, key: Array, size: Array, base: Array, social: Array) -> Array:
    """One child of a basic operator: the base policy, the social policy, and the repair."""
    marked = BASE_POLICIES[sbx.base](fork(key, 0), size, base, social)
    draft = Draft(base, marked | (places(len(base)) >= size))
    if sbx.social == "O":
        return fill_in_order(draft, social)
    if sbx.repair == "PM":
        return fill_mapped(draft, social)
    if sbx.social == "P":
        draft = fill_by_position(draft, social)
    if sbx.repair == "O":
        return fill_in_order(draft, social)
    return fill_in_order(draft, random_order(fork(key, 1), size, len(base)))


def perturb(key: Array, share: Array | int, size: Array, base: Array) -> Array:
    """Shuffle the values at about `share` in 2**16 of the positions."""
    positions = places(len(base))
    kept = (fork(fork(key, 0), positions) >> 16).astype(jnp.int32) >= share
    draft = Draft(base, kept | (positions >= size))
    return fill_in_order(draft, random_order(fork(key, 1), size, len(base)))
