"""The JAX back end: it runs on any device and defines every result."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.operators import (
    beam,
    deltas,
    exchange,
    generic,
    insertion,
    makespan,
    neh,
    sbx,
    scores,
    slide,
    tabu,
)
from rtgo_jax.operators.hashing import fork, places
from rtgo_jax.operators.recipe import Knobs, Recipe, Request
from rtgo_jax.problems.tensors import AnyTensors

Operator = Callable[[Any, Knobs, Array, Array], Array]
"""From tensors, knobs, keys ``[N]`` and permutations ``[N, n]`` to better permutations."""

OBJECTIVES: dict[str, Callable[[Any, Array], Array]] = {
    "flowshop": makespan.makespans,
    "qap": deltas.costs,
    "custom": generic.costs,
}
LOCAL_SEARCHES: dict[str, dict[str, Operator]] = {
    "flowshop": {"insertion": insertion.improve, "tabu": slide.improve},
    "qap": {"exchange": exchange.improve, "tabu": tabu.improve},
    "custom": {"exchange": generic.improve_by_exchange, "insertion": generic.improve_by_insertion},
}
STARTS: dict[str, dict[str, Operator]] = {
    "flowshop": {"beam": beam.start, "neh": neh.start},
    "qap": {},
    "custom": {},
}


def _children(
    tensors: AnyTensors, recipe: Recipe, request: Request, keys: Array, base: Array, social: Array
) -> Array:
    """SBX with the MP policy, or a shake."""

    def trial(number: Array | int) -> Array:
        cross = jax.vmap(lambda key, *parents: sbx.cross(recipe.sbx, key, tensors.size, *parents))
        return cross(fork(keys, number), base, social)

    def keep_better(number: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        children = trial(number)
        found = OBJECTIVES[tensors.kind](tensors, children)
        better = scores.less(found, best[1])[:, None]
        return jnp.where(better, children, best[0]), jnp.where(better, found, best[1])

    def combine() -> Array:
        if recipe.sbx.depth == 0:
            return trial(0)
        start = base, jnp.broadcast_to(scores.WORST, (len(base), 2))
        return lax.fori_loop(jnp.int32(0), Knobs(*request.knobs).trials, keep_better, start)[0]

    def shake() -> Array:
        return jax.vmap(lambda key, idea: sbx.shake(key, request.shake, tensors.size, idea))(
            fork(keys, 0), base
        )

    if isinstance(request.shake, int):
        return base if request.shake == 0 else combine() if request.shake < 0 else shake()
    return lax.cond(request.shake < 0, combine, shake)


def new_ideas(
    tensors: AnyTensors, recipe: Recipe, request: Request, keys: Array, base: Array, social: Array
) -> tuple[Array, Array]:
    """Line 8 of Algorithm 1, a tile of agents at a time, so that working memory does not grow with N."""
    tile = min(recipe.tile, len(base))

    def work(number: Array, done: tuple[Array, Array]) -> tuple[Array, Array]:
        # The last tile is moved back to fit. Agents that come twice get the same idea twice.
        key, own, other = (
            lax.dynamic_slice_in_dim(part, number * tile, tile, allow_negative_indices=False)
            for part in (keys, base, social)
        )
        with scores.arithmetic(tensors):
            ideas = _children(tensors, recipe, request, fork(key, 0), own, other)
            if recipe.local_search != "none":
                improve = LOCAL_SEARCHES[tensors.kind][recipe.local_search]
                ideas = improve(tensors, Knobs(*request.knobs), fork(key, 1), ideas)
            found = OBJECTIVES[tensors.kind](tensors, ideas)
        write = functools.partial(lax.dynamic_update_slice_in_dim, allow_negative_indices=False)
        return write(done[0], ideas, number * tile, 0), write(done[1], found, number * tile, 0)

    start = base, jnp.zeros((len(base), 2), jnp.int32)
    tiles = lax.div(request.active + tile - 1, jnp.int32(tile))
    ideas, found = lax.fori_loop(jnp.int32(0), tiles, work, start)
    active = places(len(base)) < request.active
    return jnp.where(active[:, None], ideas, base), scores.or_worst(active, found)


def first_ideas(tensors: AnyTensors, recipe: Recipe, request: Request, keys: Array, ideas: Array) -> Array:
    """The recipe's start, for the whole group at once."""
    knobs = Knobs(*request.knobs)._replace(width=recipe.width)
    with scores.arithmetic(tensors):
        built = STARTS[tensors.kind][recipe.start](tensors, knobs, keys, ideas)
    return jnp.where(places(len(ideas))[:, None] < request.active, built, ideas)
