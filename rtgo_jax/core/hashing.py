"""Counter-based random choices. The twin of kernels/common/hashing.h.

A choice is a hash of a key and a counter, so it depends on no order of evaluation, and on no
version or flag of ``jax.random``.
"""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.typing import NDArray

_FACTORS = 0x9E3779B9, 0x7FEB352D, 0x846CA68B


def fork(key: ArrayLike, counter: ArrayLike) -> Array:
    """The `counter`-th key, or 32 random bits, under `key`. For one key it is one-to-one."""
    key, counter = jnp.broadcast_arrays(jnp.asarray(key, jnp.uint32), jnp.asarray(counter).astype(jnp.uint32))
    x = key + (counter + 1) * jnp.uint32(_FACTORS[0])
    x = (x ^ (x >> 16)) * jnp.uint32(_FACTORS[1])
    x = (x ^ (x >> 15)) * jnp.uint32(_FACTORS[2])
    return x ^ (x >> 16)


def host_fork(key: ArrayLike, counter: ArrayLike) -> Any:
    """`fork` in NumPy, for code that runs on the host."""
    key, counter = (np.asarray(part).astype(np.uint32) for part in (key, counter))
    with np.errstate(over="ignore"):
        x = key + (counter + np.uint32(1)) * np.uint32(_FACTORS[0])
        x = (x ^ (x >> 16)) * np.uint32(_FACTORS[1])
        x = (x ^ (x >> 15)) * np.uint32(_FACTORS[2])
    return x ^ (x >> 16)


def host_order(key: ArrayLike, size: int) -> NDArray[np.int32]:
    """`random_order` in NumPy."""
    return np.argsort(host_fork(key, np.arange(size))).astype(np.int32)


def _counters(key: Array, x: Array) -> Array:
    """The counters that `fork` turns into `x` under one `key`: its steps, undone from the last."""
    undo = [jnp.uint32(pow(factor, -1, 2**32)) for factor in _FACTORS]
    x = (x ^ (x >> 16)) * undo[2]
    x = (x ^ (x >> 15) ^ (x >> 30)) * undo[1]
    return (((x ^ (x >> 16)) - key) * undo[0] - 1).astype(jnp.int32)


def below(bits: Array, bound: ArrayLike) -> Array:
    """``bits * bound >> 32`` for a bound under 2**16, without 64-bit arithmetic."""
    bound = jnp.asarray(bound).astype(jnp.uint32)
    return ((bits >> 16) * bound + ((bits & 0xFFFF) * bound >> 16) >> 16).astype(jnp.int32)


def places(length: int) -> Array:
    """0 .. length-1 in int32, whatever the x64 flag says."""
    return lax.iota(jnp.int32, length)


def random_order(key: Array, size: ArrayLike, length: int) -> Array:
    """A random permutation ``[length]`` of the first `size` items. The others stay in place."""
    items = places(length)
    hashes = jnp.where(items < size, fork(key, items), jnp.uint32(0xFFFFFFFF))
    # Sorting the hashes alone is several times faster than sorting the items along with them.
    return jnp.where(items < size, _counters(key, lax.sort(hashes, is_stable=False)), items)


def inverse(permutation: Array) -> Array:
    """The place of each item."""
    return jnp.zeros_like(permutation).at[permutation].set(places(len(permutation)), unique_indices=True)


def is_permutation(items: Array) -> Array:
    """Whether integers ``[n]`` hold each of 0 .. n-1 once."""
    seen = jnp.zeros(len(items), bool).at[items].set(True, mode="drop", wrap_negative_indices=False)
    return seen.all() & ((items >= 0) & (items < len(items))).all()


def first_true(mask: Array) -> Array:
    """The first marked index on the last axis, or its length if there is none."""
    index = lax.broadcasted_iota(jnp.int32, mask.shape, mask.ndim - 1)
    return jnp.min(jnp.where(mask, index, mask.shape[-1]), axis=-1)
