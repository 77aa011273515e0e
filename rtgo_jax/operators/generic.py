"""Algorithms 2 and 3 for a user's cost function, which is evaluated whole for n neighbours at a time.

The random choices are those of the built-in problems, so the same objective gives the same run.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.operators import insertion, scores
from rtgo_jax.operators.exchange import two_sweeps
from rtgo_jax.operators.hashing import first_true, places
from rtgo_jax.operators.recipe import Knobs
from rtgo_jax.problems.tensors import CustomTensors


def costs(tensors: CustomTensors, ideas: Array) -> Array:
    """The scores ``[N, 2]`` of permutations ``[N, n]``."""
    values = jax.vmap(lambda idea: jnp.asarray(tensors.cost_fn(idea, tensors.data)))(ideas)
    return scores.of(values) if tensors.dtype == "int64" else scores.of_floats(values.astype(tensors.dtype))


def improve_by_insertion(tensors: CustomTensors, knobs: Knobs, keys: Array, ideas: Array) -> Array:
    """Algorithm 2."""
    place, target = places(tensors.length)[None], places(tensors.length)[:, None]

    def best_places(rest: Array, job: Array) -> tuple[Array, Array]:
        source = jnp.where(place == target, tensors.length - 1, place - (place > target))
        found = costs(tensors, jnp.append(rest, job)[source])
        _, best = scores.lowest(found)
        return (found == best[None]).all(axis=1), best

    each = jax.vmap(best_places, (1, 0), (1, 0))
    return insertion.search(each, len(ideas), tensors.length, keys, ideas, costs(tensors, ideas))


def improve_by_exchange(tensors: CustomTensors, knobs: Knobs, keys: Array, ideas: Array) -> Array:
    """Algorithm 3, twice."""
    n = tensors.length
    index = places(n)

    def sweep(x: Array, rows: Array, columns: Array) -> Array:
        def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            x, row, passed = state
            i, j = rows[row], columns[:, None]
            swapped = x[jnp.where(index[None] == i, j, jnp.where(index[None] == j, i, index[None]))]
            found = costs(tensors, swapped)
            now = found[first_true(columns == i)]  # a swap with itself
            turn = first_true(scores.less(found, now) & (index > passed))
            hit = turn < n
            return jnp.where(hit, swapped[turn % n], x), row + ~hit, jnp.where(hit, turn, -1)

        return lax.while_loop(lambda state: state[1] < n, advance, (x, jnp.int32(0), jnp.int32(-1)))[0]

    return two_sweeps(jax.vmap(sweep), n, n, keys, ideas)
