"""The construction of Nawaz, Enscore and Ham, with random ties. The twin of kernels/flowshop/neh.h."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core import scores
from rtgo_jax.core.hashing import fork, places
from rtgo_jax.core.kernels import Kernels
from rtgo_jax.core.one_agent import until_stopped
from rtgo_jax.flowshop.cuda import neh as cuda
from rtgo_jax.flowshop.objective import best_place, spans_by_machine
from rtgo_jax.flowshop.tensors import FlowShopTensors
from rtgo_jax.flowshop.variants.annealing import best_move
from rtgo_jax.flowshop.variants.recurrence import column, shop_of
from rtgo_jax.flowshop.variants.tensors import Column, VariantTensors
from rtgo_jax.table.roles import Start


class Neh(Start):
    """Insert the jobs from the longest to the shortest, each at one of its best places.

    For flow time the shortest come first, and for tardiness those that are due first. Jobs that tie come in
    the order of each agent's random idea.
    """

    name = "neh"
    kind = "flowshop"
    kernels = Kernels("flowshop/neh", cuda.run)
    can_be_cut = False

    def apply_one(self, tensors: VariantTensors, key: Array, idea: Array) -> Array:
        """For a variant. A plain flowshop's kernels are all written by hand."""
        shop, n, ranks = shop_of(tensors), tensors.length, column(tensors, Column.RANK).astype(jnp.int32)

        def insert(count: Array, order: Array) -> Array:
            return best_move(shop, order, count, 1, places(n) <= count, fork(key, count), count + 1)[0]

        return until_stopped(1, n, insert, lax.sort((ranks[idea], idea), num_keys=1, is_stable=True)[1])

    def apply(self, tensors: FlowShopTensors | VariantTensors, keys: Array, ideas: Array) -> Array:
        if isinstance(tensors, VariantTensors):
            return self.apply_to_each(tensors, keys, ideas)
        return _build(tensors, keys, ideas)


def _build(tensors: FlowShopTensors, keys: Array, ideas: Array) -> Array:
    times = jnp.pad(scores.numbers(tensors)[0], ((0, 1), (0, 0)))  # job n takes no time
    place = places(tensors.length)[:, None]
    totals = times.sum(axis=1, dtype=times.dtype)

    def insert(count: Array, orders: Array) -> Array:
        job = orders[count]
        spans = spans_by_machine(times, jnp.where(place < count, orders, tensors.length)[:-1], job)
        target = best_place(spans, place <= count, fork(keys, count))[0][None]
        shifted = jnp.where((place > target) & (place <= count), jnp.roll(orders, 1, axis=0), orders)
        return jnp.where(place == target, job[None], shifted)

    orders = lax.sort((-totals[ideas.T], ideas.T), dimension=0, num_keys=1, is_stable=True)[1]
    return jnp.transpose(lax.fori_loop(jnp.int32(1), jnp.int32(tensors.size), insert, orders))
