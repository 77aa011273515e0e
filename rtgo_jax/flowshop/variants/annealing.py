"""Annealing over moves of short blocks. The twin of `AnnealingWalk` in kernels/flowshop/variants/walks.h."""

from __future__ import annotations

import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core.hashing import below, fork, places
from rtgo_jax.core.operator import count, share
from rtgo_jax.flowshop.limits import MAX_JOBS
from rtgo_jax.flowshop.variants.cooling import MOST_STEPS, allowance
from rtgo_jax.flowshop.variants.moves import best_move
from rtgo_jax.flowshop.variants.recurrence import column, costs, shop_of
from rtgo_jax.flowshop.variants.tensors import Column, VariantTensors
from rtgo_jax.table.roles import LocalSearch


@dataclasses.dataclass(frozen=True)
class Annealing(LocalSearch):
    """For variants: move a random block of jobs to its best other place, unless that costs too much.

    It returns the best order that it has seen.

    Parameters
    ----------
    steps : int, optional
        The blocks to try.
    temperature : float, optional
        The rise in cost that is usually accepted at first, as a share of an operation's mean time; for a
        sum over n jobs, of 3√n times that and the mean weight. It falls to zero over the steps.
    block : int, optional
        The longest block. The lengths take turns.
    reach : int, optional
        The most places that a block moves.
    """

    name = "annealing"
    kind = "flowshop"
    has_kernels = True

    steps: Any = count(0, MOST_STEPS)
    temperature: Any = share()
    block: Any = count(1, 64)
    reach: Any = count(1, MAX_JOBS)

    def completed(self, tensors: Any) -> Self:
        return self.filled(steps=20 * tensors.length, temperature=0.1, block=2, reach=MAX_JOBS)

    def apply(self, tensors: VariantTensors, keys: Array, ideas: Array) -> Array:
        shop, n, heat = shop_of(tensors), tensors.length, column(tensors, Column.HEAT)[0]

        def improve(key: Array, idea: Array, cost: Array) -> Array:
            def move(step: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
                order, cost, best, lowest = state
                bits, block = fork(key, step), jnp.minimum(1 + step % self.block, n - 1)
                source = below(fork(bits, 0), n - block + 1)
                distance = abs(places(n) - source)
                allowed = (places(n) <= n - block) & (distance > 0) & (distance <= self.reach)
                moved, found = best_move(shop, order, source, block, allowed, fork(bits, 1))
                taken = found - cost <= allowance(fork(bits, 2), heat, self.temperature, step, self.steps)
                order, cost = jnp.where(taken, moved, order), jnp.where(taken, found, cost)
                return order, cost, jnp.where(cost <= lowest, order, best), jnp.minimum(cost, lowest)

            return lax.fori_loop(jnp.int32(0), jnp.int32(self.steps), move, (idea, cost, idea, cost))[2]

        return jax.vmap(improve)(keys, ideas, costs(shop, ideas)) if n > 1 else ideas
