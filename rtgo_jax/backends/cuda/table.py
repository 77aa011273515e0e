"""Twins of two of the round table's functions. As array code they would be most of a session's launches."""

from __future__ import annotations

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from rtgo_jax.backends.backend import DONE, Ideas
from rtgo_jax.backends.cuda.cards import WARP
from rtgo_jax.backends.cuda.launch import Kernel, launch

_BLOCK = 256
_IN_PLACE = "ideas", "best_idea", "best_score", "session", "stale"


def random_neighbours(key: Array, agents: Array, seats: int, room: int | None = None) -> Array:
    """The twin of that in table/seating.py. `room` is the most agents that a block keeps at hand."""
    # Every block hashes all agents, and compares its own with each other. This share balances the two.
    share = min(max(2 * math.isqrt(seats), 128), 3072)
    blocks = -(-seats // share)
    defines = {"SEATS": seats, "BLOCKS": blocks, "ROOM": room or share * 3 // 2 + 64}
    kernel = Kernel("table/seating.cu", "find_neighbours", defines, blocks, _BLOCK)
    return launch(kernel, jax.ShapeDtypeStruct((seats,), jnp.int32), key, jnp.asarray(agents, jnp.int32))


def accept(group: Any, new: Ideas, renewing: Array, running: Array | bool) -> tuple[Any, Array, Array]:
    """The twin of `accept` in table/group.py."""
    seats, length = group.ideas.shape
    defines = {"SEATS": seats, "LENGTH": length, "DONE": DONE}
    kernel = Kernel("table/accept.cu", "accept", defines, -(-seats * WARP // _BLOCK), _BLOCK)
    updated = [getattr(group, name) for name in _IN_PLACE]
    like = *updated, group.scores, group.best_idea, group.best_score
    shapes = [jax.ShapeDtypeStruct(jnp.shape(array), jnp.int32) for array in like]
    flags = jnp.asarray(renewing, bool), jnp.asarray(running, bool)
    aliases = {index: index for index in range(len(updated))}
    *fields, idea, score = launch(kernel, shapes, *updated, group.scores, *new, *flags, aliases=aliases)
    return group.replace(**dict(zip((*_IN_PLACE, "scores"), fields, strict=True))), idea, score


TWINS = {twin.__name__: twin for twin in (random_neighbours, accept)}
