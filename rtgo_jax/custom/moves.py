"""Algorithms 2 and 3 for one agent and a user's cost function, which is evaluated whole.

The random choices are those of the built-in problems, so the same objective gives the same run.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core import scores
from rtgo_jax.core.hashing import below, first_true, fork, places, random_order
from rtgo_jax.core.one_agent import in_kernel, should_stop, until_stopped
from rtgo_jax.custom.tensors import CustomTensors
from rtgo_jax.table.roles import LocalSearch

State = tuple[Array, ...]


class Insertion(LocalSearch):
    """The flowshop's `Insertion`, for any cost function. It suits sequences."""

    name = "insertion"
    kind = "custom"

    def apply_one(self, tensors: CustomTensors, key: Array, idea: Array) -> Array:
        n = tensors.length

        def one_pass(state: State) -> State:
            order, before, number, _ = state
            items, ties = random_order(fork(key, 2 * number), n, n), fork(key, 2 * number + 1)

            def move(step: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
                return _best_insert(tensors, now[0], items[step], fork(ties, step))

            order, after = until_stopped(0, n, move, (order, before))
            return order, after, number + 1, scores.less(after, before)

        start: State = idea, tensors.scores(idea[None])[0], jnp.int32(0), jnp.bool_(True)
        return lax.while_loop(lambda state: state[3], one_pass, start)[0]


def _best_insert(tensors: CustomTensors, order: Array, item: Array, bits: Array) -> tuple[Array, Array]:
    """Move an item to one of its best places, at random. Gives the order and its score."""
    place, source = places(len(order)), first_true(order == item)
    rest = jnp.where(place < source, order, jnp.roll(order, -1))
    later = jnp.roll(rest, 1)

    def inserted(target: Array) -> Array:
        return jnp.where(place < target, rest, jnp.where(place == target, item, later))

    def score(target: Array) -> Array:
        """Once time is up, a kernel scores only the order as it is."""
        is_due = (target == source) | ~should_stop()
        return lax.cond(is_due, lambda: tensors.scores(inserted(target)[None])[0], lambda: scores.WORST)

    found = lax.map(score, place) if in_kernel() else tensors.scores(jax.vmap(inserted)(place))
    best = scores.lowest(found)[1]
    seen = jnp.cumsum((found == best[None]).all(axis=1), dtype=jnp.int32)
    return inserted(first_true(seen > below(bits, seen[-1]))), best


class Exchange(LocalSearch):
    """The QAP's `Exchange`, for any cost function. It suits assignments."""

    name = "exchange"
    kind = "custom"

    def apply_one(self, tensors: CustomTensors, key: Array, idea: Array) -> Array:
        n = tensors.length
        lanes = places(1 if in_kernel() else n)

        def sweep(number: Array, before: State) -> State:
            rows, columns = (random_order(fork(key, 2 * number + side), n, n) for side in (0, 1))

            def advance(state: State) -> State:
                """Try the row's next swaps, as many as there are lanes, and make the first that gains."""
                order, score, row, column = state
                i, partners = rows[row], columns[jnp.minimum(column + lanes, n - 1)]
                swapped = jax.vmap(lambda j: _swapped(order, i, j))(partners)
                found = tensors.scores(swapped)
                gains = scores.less(found, score) & (column + lanes < n) & (partners != i)
                first = jnp.minimum(first_true(gains), len(lanes) - 1)
                order = jnp.where(gains[first], swapped[first], order)
                score, column = jnp.where(gains[first], found[first], score), column + first + 1
                return order, score, row + (column >= n), jnp.where(column >= n, 0, column)

            start = *before, jnp.int32(0), jnp.int32(0)
            return lax.while_loop(lambda state: (state[2] < n) & ~should_stop(state[3]), advance, start)[:2]

        return lax.fori_loop(jnp.int32(0), jnp.int32(2), sweep, (idea, tensors.scores(idea[None])[0]))[0]


def _swapped(order: Array, i: Array, j: Array) -> Array:
    place = places(len(order))
    return jnp.where(place == i, order[j], jnp.where(place == j, order[i], order))
