"""The construction of Nawaz, Enscore and Ham, with random ties. The twin of kernels/flowshop/neh.h."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core import scores
from rtgo_jax.core.hashing import below, fork, places
from rtgo_jax.core.kernels import Kernels
from rtgo_jax.flowshop.cuda import neh as cuda
from rtgo_jax.flowshop.objective import spans_by_machine
from rtgo_jax.flowshop.tensors import FlowShopTensors
from rtgo_jax.flowshop.variants import moves
from rtgo_jax.flowshop.variants.tensors import VariantTensors
from rtgo_jax.table.roles import Start


class Neh(Start):
    """Insert the jobs from the longest to the shortest, each at one of its best places.

    For flow time the shortest come first, and for tardiness those that are due first.
    """

    name = "neh"
    kind = "flowshop"
    kernels = Kernels("flowshop/neh", cuda.run)
    can_be_cut = False

    def apply_one(self, tensors: VariantTensors, key: Array, idea: Array) -> Array:
        """For a variant. A plain flowshop's kernels are all written by hand."""
        return moves.neh(tensors, key, idea)

    def apply(self, tensors: FlowShopTensors | VariantTensors, keys: Array, ideas: Array) -> Array:
        if isinstance(tensors, VariantTensors):
            return self.apply_to_each(tensors, keys, ideas)
        return _build(tensors, keys, ideas)


def _build(tensors: FlowShopTensors, keys: Array, ideas: Array) -> Array:
    """Jobs of equal length come in the order of each agent's random permutation in `ideas` ``[N, n]``."""
    times = jnp.pad(scores.numbers(tensors)[0], ((0, 1), (0, 0)))  # job n takes no time
    place = places(tensors.length)[:, None]
    totals = times.sum(axis=1, dtype=times.dtype)

    def insert(count: Array, orders: Array) -> Array:
        job = orders[count]
        spans = spans_by_machine(times, jnp.where(place < count, orders, tensors.length)[:-1], job)
        spans = jnp.where(place <= count, spans, jnp.iinfo(spans.dtype).max)
        seen = jnp.cumsum(spans == spans.min(axis=0, keepdims=True), axis=0, dtype=jnp.int32)
        target = (seen <= below(fork(keys, count), seen[-1])[None]).sum(0, dtype=jnp.int32, keepdims=True)
        shifted = jnp.where((place > target) & (place <= count), jnp.roll(orders, 1, axis=0), orders)
        return jnp.where(place == target, job[None], shifted)

    orders = lax.sort((-totals[ideas.T], ideas.T), dimension=0, num_keys=1, is_stable=True)[1]
    return jnp.transpose(lax.fori_loop(jnp.int32(1), jnp.int32(tensors.size), insert, orders))
