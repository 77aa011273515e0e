"""The JAX back end: it runs on any device and defines every result."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.backends.backend import DONE, Backend, Ideas, Request, parents_for
from rtgo_jax.core import scores
from rtgo_jax.core.choice import JAX_SLOWDOWN
from rtgo_jax.core.hashing import fork, places
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.problem import Problem


def in_tiles(work: Callable[..., Any], tile: int, active: Any, rows: tuple[Array, ...], blank: Any) -> Any:
    """Fill in `blank` with ``work(*rows)``, a tile at a time, so that working memory does not grow with N."""
    tile = min(tile, len(rows[0]))
    read = functools.partial(lax.dynamic_slice_in_dim, slice_size=tile, allow_negative_indices=False)
    write = functools.partial(lax.dynamic_update_slice_in_dim, axis=0, allow_negative_indices=False)

    def one(number: Array, done: Any) -> Any:
        first = number * tile  # the last tile is moved back to fit, so some agents get the same idea twice
        found = work(*(read(part, first) for part in rows))
        return jax.tree.map(lambda whole, part: write(whole, part, first), done, found)

    return lax.fori_loop(jnp.int32(0), lax.div(jnp.int32(active + tile - 1), jnp.int32(tile)), one, blank)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Pure(Backend):
    """Runs each operator's JAX definition."""

    name = "jax"

    def serves(self, operator: Operator) -> bool:
        return True

    def speed(self, cores: int, seconds: float) -> float:
        return 1 / JAX_SLOWDOWN

    def new_ideas(
        self, problem: Problem, sbx: Any, search: Operator, request: Request, rows: tuple[Array, Array, Array]
    ) -> Ideas:
        def work(keys: Array, base: Array, social: Array) -> tuple[Array, Array]:
            with problem.tensors.arithmetic():
                children = sbx.children(problem, request.perturbation, fork(keys, 0), base, social)
                parents = parents_for(search, request, children, base, social)
                ideas = search.apply(problem.tensors, fork(keys, 1), children, *parents)
                return ideas, problem.objective(ideas)

        base = rows[1]
        ideas, found = in_tiles(
            work, self.tile, request.active, rows, (base, jnp.zeros((len(base), 2), jnp.int32))
        )
        active = places(len(base)) < request.active
        return Ideas(jnp.where(active[:, None], ideas, base), scores.or_worst(active, found), jnp.int32(DONE))

    def first_ideas(
        self, problem: Problem, start: Operator, request: Request, keys: Array, ideas: Array
    ) -> tuple[Array, Array]:
        with problem.tensors.arithmetic():
            built = start.apply(problem.tensors, keys, ideas)
        return jnp.where(places(len(ideas))[:, None] < request.active, built, ideas), jnp.int32(DONE)
