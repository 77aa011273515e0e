"""The JAX back end: it runs on any device and defines every result."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.backends.backend import DONE, Backend, Combination, Ideas, Request, Rows, parents_for
from rtgo_jax.core import scores
from rtgo_jax.core.budget import late_import
from rtgo_jax.core.choice import JAX_SLOWDOWN
from rtgo_jax.core.hashing import fork, places
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.problem import Searchable

Tree = TypeVar("Tree")


def in_tiles(
    work: Callable[..., Tree], tile: int, active: Array | int, rows: tuple[Array, ...], results: Tree
) -> Tree:
    """Fill `results` with ``work(*rows)``, a tile at a time, so that working memory does not grow with N."""
    tile = min(tile, len(jax.tree.leaves(rows)[0]))
    read = functools.partial(lax.dynamic_slice_in_dim, slice_size=tile, allow_negative_indices=False)
    write = functools.partial(lax.dynamic_update_slice_in_dim, axis=0, allow_negative_indices=False)

    def one(number: Array, done: Tree) -> Tree:
        first = number * tile  # the last tile is moved back to fit, so some agents get the same idea twice
        found = work(*jax.tree.map(lambda part: read(part, first), rows))
        return jax.tree.map(lambda whole, part: write(whole, part, first), done, found)

    return lax.fori_loop(jnp.int32(0), lax.div(jnp.int32(active + tile - 1), jnp.int32(tile)), one, results)


def scored_ideas(
    problem: Searchable, sbx: Combination, search: Operator, request: Request, *tile: Array
) -> tuple[Array, Array]:
    """The definition of `Backend.new_ideas`, for a tile of its rows."""
    keys, base, social = tile
    with problem.tensors.arithmetic():
        children = sbx.children(problem, request.perturbation, fork(keys, 0), base, social)
        parents = parents_for(search, request, children, base, social)
        ideas = search.apply(problem.tensors, fork(keys, 1), children, *parents)
        ideas = _checked(ideas, base.shape, f"{type(search).__name__}.apply")
        return ideas, _checked(problem.objective(ideas), (len(base), 2), "the objective")


def _checked(found: Array, shape: tuple[int, ...], source: str) -> Array:
    """An int32 array of this shape, from code that may be the user's. Only tracing imports chex."""
    chex = late_import("chex")
    chex.assert_shape(found, shape, custom_message=f"in what {source} returned")
    chex.assert_type(found, "int32", custom_message=f"in what {source} returned")
    return found


@dataclasses.dataclass(frozen=True, kw_only=True)
class Pure(Backend):
    """Runs each operator's JAX definition."""

    name = "jax"

    def serves(self, operator: Operator) -> bool:
        return True

    def load(self) -> object:
        return self.name

    def speed(self, cores: int) -> float:
        return 1 / JAX_SLOWDOWN

    def new_ideas(
        self, problem: Searchable, sbx: Combination, search: Operator, request: Request, rows: Rows
    ) -> Ideas:
        work, base = functools.partial(scored_ideas, problem, sbx, search, request), rows[1]
        ideas, found = in_tiles(
            work, self.tile, request.active, rows, (base, jnp.zeros((len(base), 2), jnp.int32))
        )
        active = places(len(base)) < request.active
        return Ideas(jnp.where(active[:, None], ideas, base), scores.or_worst(active, found), jnp.int32(DONE))

    def first_ideas(
        self, problem: Searchable, start: Operator, request: Request, keys: Array, ideas: Array
    ) -> tuple[Array, Array]:
        with problem.tensors.arithmetic():
            built = _checked(
                start.apply(problem.tensors, keys, ideas), ideas.shape, f"{type(start).__name__}.apply"
            )
        return jnp.where(places(len(ideas))[:, None] < request.active, built, ideas), jnp.int32(DONE)
