"""The calls that the group makes, whichever back end and however many devices serve them."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from rtgo_jax.backends import native, pure, sharding
from rtgo_jax.operators.recipe import Recipe, Request
from rtgo_jax.problems.tensors import AnyTensors, Tensors


def new_ideas(
    tensors: AnyTensors, recipe: Recipe, request: Request, keys: Array, base: Array, social: Array
) -> tuple[Array, Array, Array]:
    """Combine and improve.

    Parameters
    ----------
    keys : uint32 ``[N]``
    base, social : int32 ``[N, n]``

    Returns
    -------
    ideas : int32 ``[N, n]``
        An inactive agent gets its base idea back, with the worst score.
    scores : int32 ``[N, 2]``
    cut : bool
        The work was stopped early. The ideas and their scores are valid, but not repeatable.
    """

    def serve(active: Array, agents: tuple[Array, Array, Array]) -> tuple[tuple[Array, Array], Array]:
        own = request._replace(active=active)
        if recipe.instruction_set and isinstance(tensors, Tensors):
            ideas, scores, cut = native.call(tensors, recipe, recipe.local_search, own, *agents)
            return (ideas, scores), cut
        return pure.new_ideas(tensors, recipe, own, *agents), jnp.array(False)

    (ideas, scores), cut = sharding.spread(serve, recipe.shards, request.active, (keys, base, social))
    return ideas, scores, cut


def first_ideas(
    tensors: AnyTensors, recipe: Recipe, request: Request, keys: Array, ideas: Array
) -> tuple[Array, Array]:
    """Replace random permutations ``[N, n]`` with those of the recipe's start. Also gives `cut`."""
    assert isinstance(tensors, Tensors)
    if recipe.instruction_set:
        ideas, _, cut = native.call(tensors, recipe, recipe.start, request, keys, ideas, ideas)
        return ideas, sharding.anywhere(cut, recipe.shards)
    return pure.first_ideas(tensors, recipe, request, keys, ideas), jnp.array(False)
