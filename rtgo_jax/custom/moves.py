"""Algorithms 2 and 3 for a user's cost function, which is evaluated whole for n neighbours at a time.

The random choices are those of the built-in problems, so the same objective gives the same run.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core import scores
from rtgo_jax.core.hashing import first_true, places
from rtgo_jax.custom.tensors import CustomTensors
from rtgo_jax.flowshop import insertion
from rtgo_jax.qap.exchange import two_sweeps
from rtgo_jax.table.roles import LocalSearch


class Insertion(LocalSearch):
    """The flowshop's `Insertion`, for any cost function. It suits sequences."""

    name = "insertion"
    kind = "custom"

    def apply(self, tensors: CustomTensors, keys: Array, ideas: Array) -> Array:
        return _insert(tensors, keys, ideas)


class Exchange(LocalSearch):
    """The QAP's `Exchange`, for any cost function. It suits assignments."""

    name = "exchange"
    kind = "custom"

    def apply(self, tensors: CustomTensors, keys: Array, ideas: Array) -> Array:
        return _exchange(tensors, keys, ideas)


def _insert(tensors: CustomTensors, keys: Array, ideas: Array) -> Array:
    place, target = places(tensors.length)[None], places(tensors.length)[:, None]

    def best_places(rest: Array, job: Array) -> tuple[Array, Array]:
        source = jnp.where(place == target, tensors.length - 1, place - (place > target))
        found = tensors.scores(jnp.append(rest, job)[source])
        _, best = scores.lowest(found)
        return (found == best[None]).all(axis=1), best

    each = jax.vmap(best_places, (1, 0), (1, 0))
    return insertion.search(each, len(ideas), tensors.length, keys, ideas, tensors.scores(ideas))


def _exchange(tensors: CustomTensors, keys: Array, ideas: Array) -> Array:
    n = tensors.length
    index = places(n)

    def sweep(x: Array, rows: Array, columns: Array) -> Array:
        def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            x, row, passed = state
            i, j = rows[row], columns[:, None]
            swapped = x[jnp.where(index[None] == i, j, jnp.where(index[None] == j, i, index[None]))]
            found = tensors.scores(swapped)
            now = found[first_true(columns == i)]  # a swap with itself
            turn = first_true(scores.less(found, now) & (index > passed))
            hit = turn < n
            return jnp.where(hit, swapped[turn % n], x), row + ~hit, jnp.where(hit, turn, -1)

        return lax.while_loop(lambda state: state[1] < n, advance, (x, jnp.int32(0), jnp.int32(-1)))[0]

    return two_sweeps(jax.vmap(sweep), n, n, keys, ideas)
