"""Moves of a block of jobs, and the insertion search and NEH that are made of them.

The twins of kernels/flowshop/variants/walks.h. Each is written for one agent, and evaluates every move whole.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core.hashing import below, first_true, fork, places, random_order
from rtgo_jax.core.one_agent import until_stopped
from rtgo_jax.flowshop.variants.recurrence import column, costs, shop_of
from rtgo_jax.flowshop.variants.shop import Shop
from rtgo_jax.flowshop.variants.tensors import Column, VariantTensors


def best_move(
    shop: Shop,
    order: Array,
    source: Array,
    block: Array | int,
    allowed: Array,
    bits: Array,
    count: Array | int | None = None,
) -> tuple[Array, Array]:
    """Move `block` jobs from `source` to one of the best `allowed` places ``[n]``. Gives order and cost."""
    place, target = places(len(order))[None], places(len(order))[:, None]
    rest = jnp.where(place < target, place, place - block)
    origin = jnp.where(rest < source, rest, rest + block)
    origin = jnp.where((place >= target) & (place < target + block), place - target + source, origin)
    orders = order.at[origin].get(mode="clip")
    found = costs(shop, orders, count)
    found = jnp.where(allowed, found, jnp.iinfo(found.dtype).max)
    seen = jnp.cumsum(found == found.min(), dtype=jnp.int32)
    return orders[first_true(seen > below(bits, seen[-1]))], found.min()


def insertion_search(tensors: VariantTensors, key: Array, idea: Array) -> Array:
    """Algorithm 2."""
    shop, n = shop_of(tensors), tensors.length

    def one_pass(state: tuple[Array, ...]) -> tuple[Array, ...]:
        order, before, passes, _ = state
        jobs, ties = random_order(fork(key, 2 * passes), n, n), fork(key, 2 * passes + 1)

        def move(step: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
            source = first_true(now[0] == jobs[step])
            return best_move(shop, now[0], source, 1, jnp.ones(n, bool), fork(ties, step))

        order, after = until_stopped(0, n, move, (order, before))
        return order, after, passes + 1, after < before

    start: tuple[Array, ...] = idea, costs(shop, idea[None])[0], jnp.int32(0), jnp.bool_(True)
    return lax.while_loop(lambda state: state[3], one_pass, start)[0]


def neh(tensors: VariantTensors, key: Array, idea: Array) -> Array:
    """Jobs of equal rank come in the order of the agent's random permutation."""
    shop, n = shop_of(tensors), tensors.length

    def insert(count: Array, order: Array) -> Array:
        return best_move(shop, order, count, 1, places(n) <= count, fork(key, count), count + 1)[0]

    ranks = column(tensors, Column.RANK).astype(jnp.int32)
    return until_stopped(1, n, insert, lax.sort((ranks[idea], idea), num_keys=1, is_stable=True)[1])
