"""Annealing over moves of short blocks. The twin of `AnnealingWalk` in kernels/flowshop/variants/walks.h."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from rtgo_jax.core.hashing import below, fork, places
from rtgo_jax.core.kernels import Kernels
from rtgo_jax.core.one_agent import until_stopped
from rtgo_jax.core.operator import count, share
from rtgo_jax.core.tensors import Tensors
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
    kernels = Kernels("flowshop/annealing")

    steps: int = count(0, MOST_STEPS)
    temperature: float = share()
    block: int = count(1, 64)
    reach: int = count(1, MAX_JOBS)

    def completed(self, tensors: Tensors) -> Self:
        return self.filled(steps=20 * tensors.length, temperature=0.1, block=2, reach=MAX_JOBS)

    def apply_one(self, tensors: VariantTensors, key: Array, idea: Array) -> Array:
        shop, n, heat = shop_of(tensors), tensors.length, column(tensors, Column.HEAT)[0]
        if n == 1:
            return idea

        def move(step: Array, walk: _Walk) -> _Walk:
            bits, block = fork(key, step), jnp.minimum(1 + step % self.block, n - 1)
            source = below(fork(bits, 0), n - block + 1)
            distance = abs(places(n) - source)
            allowed = (places(n) <= n - block) & (distance > 0) & (distance <= self.reach)
            moved, found = best_move(shop, walk.order, source, block, allowed, fork(bits, 1))
            taken = found - walk.cost <= allowance(fork(bits, 2), heat, self.temperature, step, self.steps)
            order, cost = jnp.where(taken, moved, walk.order), jnp.where(taken, found, walk.cost)
            best = jnp.where(cost <= walk.lowest, order, walk.best)
            return _Walk(order, cost, best, jnp.minimum(cost, walk.lowest))

        first = costs(shop, idea[None])[0]
        return until_stopped(0, self.steps, move, _Walk(idea, first, idea, first)).best


class _Walk(NamedTuple):
    """Where an agent is, and the best that it has seen."""

    order: Array
    cost: Array
    best: Array
    lowest: Array
