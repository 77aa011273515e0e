"""Lines 3 to 6 of Algorithm 1: who sits where, and who hears whose idea."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from rtgo_jax.backends.backend import DONE, Backend
from rtgo_jax.core.hashing import places, random_order
from rtgo_jax.core.operator import Operator
from rtgo_jax.table.own import Own


class RandomSeating(Operator):
    """A new random order in every session."""

    name = "random"


def who_hears_whom(
    seating: Operator, backend: Backend, key: Array, agents: Array, seats: int
) -> tuple[Array, Array]:
    """Seat the agents. Gives the `neighbours`, and the status."""
    if isinstance(seating, Own):
        seated, status = seating.call(key)
        return neighbours(seated, agents), status
    return backend.fused(random_neighbours)(key, agents, seats), jnp.int32(DONE)


def random_neighbours(key: Array, agents: Array, seats: int) -> Array:
    """The `neighbours` in a random seating, with the empty seats last."""
    return neighbours(random_order(key, agents, seats), agents)


def neighbours(seated: Array, agents: Array) -> Array:
    """For each agent, the one who sits before it and shares its idea."""
    seat = places(len(seated))
    before = jnp.where(seat == 0, agents - 1, seat - 1)
    return jnp.zeros_like(seated).at[seated].set(seated[before], unique_indices=True)
