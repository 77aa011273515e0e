"""Share agents, or the runs of a batch, among devices.

Every device holds the whole state and seats the whole table. It works on every D-th row, and one
all-gather gives each device all the results. So the bits are those of a single device.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

Given = TypeVar("Given")
Found = TypeVar("Found")

AXIS = "devices"


def worst(status: Array, shards: int) -> Array:
    """The highest status of any device."""
    return status if shards == 1 else lax.pmax(status, AXIS)


def spread(
    work: Callable[[Array | int, Given], tuple[Found, Array]], shards: int, active: Array | int, rows: Given
) -> tuple[Found, Array]:
    """Call ``work(active, rows)`` on this device's rows, inside ``shard_map``, and gather all.

    Only the first `active` rows matter. `work` returns a pytree of rows, and a status.
    """
    if shards == 1:
        return work(active, rows)
    count = len(jax.tree.leaves(rows)[0])
    device = lax.axis_index(AXIS).astype(jnp.int32)
    mine = jnp.minimum(lax.iota(jnp.int32, -(-count // shards)) * shards + device, count - 1)
    active_here = (active - device + shards - 1) // shards
    results, status = work(active_here, jax.tree.map(lambda part: part[mine], rows))

    def gather(part: Array) -> Array:
        return lax.all_gather(part, AXIS, axis=1).reshape(-1, *part.shape[1:])[:count]

    return jax.tree.map(gather, results), worst(status, shards)
