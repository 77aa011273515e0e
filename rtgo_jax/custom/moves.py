"""Algorithms 2 and 3 for one agent and a user's cost function, which is evaluated whole.

The random choices are those of the built-in problems, so the same objective gives the same run.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core import scores
from rtgo_jax.core.hashing import first_true, fork, places, random_order
from rtgo_jax.core.one_agent import in_kernel, should_stop
from rtgo_jax.custom.tensors import CustomTensors
from rtgo_jax.table.insertion import insertion_search
from rtgo_jax.table.roles import LocalSearch

State = tuple[Array, ...]


class Insertion(LocalSearch):
    """The flowshop's `Insertion`, for any cost function. It suits sequences."""

    name = "insertion"
    kind = "custom"

    def apply_one(self, tensors: CustomTensors, key: Array, idea: Array) -> Array:
        return insertion_search(tensors.scores, key, idea)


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
