"""Constraints as the search sees them, over the items that are not fixed. The functions are for one agent."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core import inputs
from rtgo_jax.core.hashing import first_true, inverse, places

State = tuple[Array, ...]
Table = inputs.Array  # inside a trace, its twin in JAX


class Constraints(NamedTuple):
    """At least one of `before` and `allowed` is there."""

    before: Table | None  # bool [n, n], closed under transitivity: value a stands before value b
    pairs: Table | None  # int32 [E, 2]: entries of `before` from which the others follow
    allowed: Table | None  # bool [n, n]: position k may hold value v
    example: Table  # int32 [n]: an idea that keeps them

    def hold(self, idea: Array) -> Array:
        """Whether an idea ``[n]`` keeps them."""
        is_kept = jnp.bool_(True)
        if self.before is not None:
            ends = inverse(idea)[self.pairs]
            is_kept &= (ends[:, 0] < ends[:, 1]).all()
        if self.allowed is not None:
            is_kept &= jnp.asarray(self.allowed)[places(len(idea)), idea].all()
        return is_kept

    def mend(self, child: Array, base: Array) -> Array:
        """An idea that keeps them and is near the child. That is the child itself, if it keeps them."""
        if self.before is not None:
            child = _in_order(jnp.asarray(self.before), child)
        if self.allowed is not None:
            child = _in_allowed_places(jnp.asarray(self.allowed), child)
        if self.before is None or self.allowed is None:
            return child
        return lax.cond(self.hold(child), lambda: child, lambda: self._approach(child, base))

    def _approach(self, child: Array, base: Array) -> Array:
        """Go from the base towards the child, by those insertions and exchanges that break nothing."""
        index = places(len(child))

        def fetch(place: Array, idea: Array) -> Array:
            item = child[place]
            source = first_true(idea == item)
            passed = (jnp.minimum(place, source) <= index) & (index <= jnp.maximum(place, source))
            shifted = idea[jnp.where(passed, index + jnp.sign(place - source), index)]
            inserted = jnp.where(index == place, item, shifted)
            exchanged = jnp.where(index == place, item, jnp.where(index == source, idea[place], idea))
            return jnp.where(self.hold(inserted), inserted, jnp.where(self.hold(exchanged), exchanged, idea))

        start = jnp.where(self.hold(base), base, self.example)
        return lax.fori_loop(jnp.int32(0), jnp.int32(len(child)), fetch, start)


def _in_order(before: Array, idea: Array) -> Array:
    """Each item that comes too early waits for the last of those that must stand before it."""
    n, place = len(idea), inverse(idea)
    earliest = jnp.maximum(place, jnp.where(before, place[:, None], 0).max(axis=0))
    depth = before.sum(axis=0, dtype=jnp.int32)  # which rises along every chain
    return lax.sort(((earliest * n + depth)[idea], idea), num_keys=1, is_stable=True)[1]


def _in_allowed_places(allowed: Array, idea: Array) -> Array:
    """Take out the items that may not stand where they do, and fill each gap along an augmenting path."""
    n, index = len(idea), places(len(idea))

    def fill(state: State) -> State:
        # Items go by their place in `idea`, and n stands for none.
        held, holder, count = state
        gap = first_true(held == n)

        def look(search: State) -> State:
            """Breadth first: one more position asks for the items that it may hold."""
            position, asker, turn, _, step = search
            is_new = allowed[position][idea] & (asker == n)
            asker, turn = jnp.where(is_new, position, asker), jnp.where(is_new, step, turn)
            item = first_true(turn == turn.min())
            loose = first_true(is_new & (holder == n))
            return holder[item], asker, jnp.where(index == item, n, turn), loose, step + 1

        nothing = jnp.full(n, n, jnp.int32)
        start: State = gap, nothing, nothing, jnp.int32(n), jnp.int32(0)
        _, asker, _, loose, _ = lax.while_loop(lambda search: (search[3] == n) & (search[4] < n), look, start)

        def hand_over(path: State) -> State:
            held, holder, item = path
            position = asker[item]
            return held.at[position].set(item), holder.at[item].set(position), held[position]

        path: State = held, holder, loose
        return *lax.while_loop(lambda path: path[2] < n, hand_over, path)[:2], count + 1

    stays = jnp.where(allowed[index, idea], index, n)
    start: State = stays, stays, jnp.int32(0)
    return idea[lax.while_loop(lambda state: (state[0] == n).any() & (state[2] < n), fill, start)[0]]
