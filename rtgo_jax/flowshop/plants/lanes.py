"""The makespans of several orders at once, in a plant that has parallel machines and nothing else.

They are those of the discipline `BY_ARRIVAL`. Nothing branches here, so the orders can lie in the lanes of a
vector. A stage's stations are kept sorted by when they are free, each with the number of its job in the low
bits. The first takes the next job, and the one that it gives up is the next to arrive at the stage below.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core.hashing import places
from rtgo_jax.flowshop.plants.tensors import PlantTensors, at, put

LANES = 8
MOST_STATIONS = 16

_ABSENT = 2**31 - 1  # when a station is free that its stage does not have


def job_bits(n: int) -> int:
    """The low bits that hold a job's number."""
    return max(n - 1, 1).bit_length()


def last_ends(tensors: PlantTensors, orders: Array) -> Array:
    """For orders ``[n, lanes]``, when each station of the last stage is done: ``[k, lanes]``, or 0."""
    (n, lanes), k = orders.shape, tensors.packed.free.shape[1]
    bits = job_bits(n)
    mask = 2**bits - 1
    tagged = jnp.pad(jnp.asarray(tensors.packed.work) << bits | places(n)[None], ((0, 0), (0, mask + 1 - n)))

    def serve(state: tuple[Array, Array], stage: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        """The arrivals begin at the row `first` of the queue, as each station at first gives up nothing."""
        (queue, first), (work, stations) = state, stage

        def take(state: tuple[Array, list[Array]], place: Array) -> tuple[tuple[Array, list[Array]], None]:
            queue, free = state
            arrival = at(queue, first + place)
            end = (jnp.maximum(arrival, free[0]) & ~mask) + at(work, arrival & mask)
            sorted_in = []
            for other in free[1:]:
                sorted_in.append(jnp.minimum(other, end))
                end = jnp.maximum(other, end)
            given_up = jnp.maximum(free[0], 0)  # a plain copy would not be vectorised
            return (put(queue, place, given_up), [*sorted_in, end]), None

        empty = [
            jnp.full(lanes, jnp.where(station < stations, 0, _ABSENT), jnp.int32) for station in range(k)
        ]
        queue, free = lax.scan(take, (queue, empty), places(n))[0]
        return (queue.at[n:].set(jnp.stack(free)), jnp.clip(stations, 0, k)), jnp.stack(free)

    start = jnp.pad(orders, ((0, k), (0, 0))), jnp.int32(0)
    last = lax.scan(serve, start, (tagged, jnp.asarray(tensors.stations)))[1][-1]
    return jnp.where(last == _ABSENT, 0, last >> bits)
