"""Seeds and ``jax.random`` keys, and the plain words that the search uses for them."""

from __future__ import annotations

import zlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtgo_jax.core import scores
from rtgo_jax.errors import InputError, whole_number


def _key_data(key: Any) -> Any:
    """The words of one key, typed or raw, or None if this is no key."""
    if isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.key_data(key)
    is_key = getattr(key, "dtype", None) == np.uint32 and key.ndim == 1 and len(key) >= 2
    return key if is_key else None


def seed_number(seed: Any, most: int = 2**64 - 1) -> int:
    """A whole number or a JAX key as a number: ``jax.random.key(7)`` is 7."""
    if isinstance(seed, jax.core.Tracer):
        raise InputError("seed cannot be traced here: use init and step inside jit")
    if (data := _key_data(seed)) is not None:
        high, low = np.asarray(data)[:2].tolist()
        seed = high << 32 | low
    elif getattr(seed, "shape", ()):
        raise InputError(f"seed must be one whole number or one JAX key, but its shape is {seed.shape}")
    return whole_number("seed", seed, 0, most)


def seed_words(seed: Any) -> Any:
    """A seed, which may be traced, as uint32 ``[2]``."""
    if not isinstance(seed, jax.core.Tracer):
        value = seed_number(seed)
        return np.array([value & 0xFFFFFFFF, value >> 32], np.uint32)
    if (data := _key_data(seed)) is not None:
        return data[:2][::-1]
    if seed.shape or not jnp.issubdtype(seed.dtype, jnp.integer):
        raise InputError(f"seed must be one whole number or one JAX key, not {seed.aval}")
    return scores.of(jnp.asarray(seed)).astype(jnp.uint32)


def _salt(role: str) -> Array:
    return jnp.uint32(zlib.crc32(role.encode()))


def as_jax_key(word: Array, role: str) -> Array:
    """An agent's key as a ``jax.random`` key. Each role gets another."""
    return jax.random.wrap_key_data(jnp.stack([_salt(role), word]), impl="threefry2x32")


def as_word(key: object, role: str) -> Array:
    """Any key as an agent's key. It undoes `as_jax_key`, so a wrapped built-in operator keeps its bits."""
    data = _key_data(key)
    if data is None:
        raise InputError(f"key must be one jax.random key, not {key!r}")
    return jnp.asarray(data[1]) + (jnp.asarray(data[0]) ^ _salt(role)) * jnp.uint32(0x85EBCA6B)
