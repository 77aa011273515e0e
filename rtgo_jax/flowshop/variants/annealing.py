"""Annealing over moves of short blocks. The twin of `AnnealingWalk` in kernels/flowshop/variants/walks.h."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core.hashing import below, fork, places
from rtgo_jax.core.kernels import Kernels
from rtgo_jax.core.one_agent import until_stopped
from rtgo_jax.core.operator import count, out_of_whole, share
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.flowshop.limits import MAX_JOBS
from rtgo_jax.flowshop.objective import best_place
from rtgo_jax.flowshop.shop import Shop
from rtgo_jax.flowshop.variants.recurrence import column, costs, shop_of
from rtgo_jax.flowshop.variants.tensors import Column, VariantTensors
from rtgo_jax.table.roles import LocalSearch

MOST_STEPS = 2**23 - 1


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


def best_move(
    shop: Shop,
    order: Array,
    source: Array,
    block: Array | int,
    allowed: Array,
    bits: Array,
    count: Array | None = None,
) -> tuple[Array, Array]:
    """Move `block` jobs from `source` to one of the best `allowed` places ``[n]``. Gives order and cost.

    Each move is evaluated whole, on the first `count` jobs or on all.
    """
    place, target = places(len(order))[None], places(len(order))[:, None]
    rest = jnp.where(place < target, place, place - block)
    origin = jnp.where(rest < source, rest, rest + block)
    origin = jnp.where((place >= target) & (place < target + block), place - target + source, origin)
    orders = order.at[origin].get(mode="clip")
    chosen, cost = best_place(costs(shop, orders, count), allowed, bits)
    return orders[chosen], cost


def allowance(bits: Array, heat: Array, temperature: Array | float, step: Array, steps: Array | int) -> Array:
    """By how much a move may raise the cost. The twin of `allowance` in kernels/flowshop/variants/rules.h.

    It is an exponential variate, whose mean falls from about ``1.4 * temperature * heat`` to nothing.
    """
    draw = (bits >> 16).astype(jnp.int32) + 1
    octave = 31 - lax.clz(draw)
    variate = (16 - octave) * 256 - ((draw << 8 >> octave) - 256)  # -log2, straight between octaves
    mean = out_of_whole(temperature) * ((steps - step) * 256 // steps) >> 9
    share = (mean * variate >> 12).astype(heat.dtype)
    return (heat >> 11) * share + ((heat & 2047) * share >> 11)
