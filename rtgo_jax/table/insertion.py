"""Algorithm 2 for one agent and any objective, which is evaluated whole."""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core import scores
from rtgo_jax.core.hashing import below, first_true, fork, places, random_order
from rtgo_jax.core.one_agent import in_kernel, should_stop, until_stopped

Objective = Callable[[Array], Array]
"""From ideas ``[N, n]`` to their scores ``[N, 2]``."""

State = tuple[Array, ...]


def insertion_search(objective: Objective, key: Array, idea: Array) -> Array:
    """Move each item in turn to its best place, until a pass gains nothing."""
    n = len(idea)

    def one_pass(state: State) -> State:
        order, before, number, _ = state
        items, ties = random_order(fork(key, 2 * number), n, n), fork(key, 2 * number + 1)

        def move(step: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
            return _best_insert(objective, now[0], items[step], fork(ties, step))

        order, after = until_stopped(0, n, move, (order, before))
        return order, after, number + 1, scores.less(after, before)

    start: State = idea, objective(idea[None])[0], jnp.int32(0), jnp.bool_(True)
    return lax.while_loop(lambda state: state[3], one_pass, start)[0]


def _best_insert(objective: Objective, order: Array, item: Array, bits: Array) -> tuple[Array, Array]:
    """Move an item to one of its best places, at random. Gives the order and its score."""
    place, source = places(len(order)), first_true(order == item)
    rest = jnp.where(place < source, order, jnp.roll(order, -1))
    later = jnp.roll(rest, 1)

    def inserted(target: Array) -> Array:
        return jnp.where(place < target, rest, jnp.where(place == target, item, later))

    def score(target: Array) -> Array:
        """Once time is up, a kernel scores only the order as it is."""
        is_due = (target == source) | ~should_stop()
        return lax.cond(is_due, lambda: objective(inserted(target)[None])[0], lambda: scores.WORST)

    found = lax.map(score, place) if in_kernel() else objective(jax.vmap(inserted)(place))
    best = scores.lowest(found)[1]
    seen = jnp.cumsum((found == best[None]).all(axis=1), dtype=jnp.int32)
    return inserted(first_true(seen > below(bits, seen[-1]))), best
