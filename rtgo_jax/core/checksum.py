"""A checksum of a pytree's numbers, with the same value in NumPy and in JAX."""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from rtgo_jax.core.inputs import AnyArray, Array

_AT_ONCE = 2**16  # words, on the host
_NARROW = {"float64": np.float32, "int64": np.int32}


def checksum(leaves: Sequence[jax.Array]) -> jax.Array:
    """uint32. XLA joins the leaves inside the sum, which is then one launch."""
    words = jnp.concatenate([_words(jnp.asarray(leaf)) for leaf in leaves])
    return _hashed(words, jnp.arange(len(words), dtype=jnp.uint32))


def host_checksums(leaves: Sequence[Array]) -> Array:
    """uint32 ``[2]``: the `checksum` of the leaves as JAX takes them with x64 on, and with x64 off."""
    with np.errstate(over="ignore"):
        narrow = [leaf.astype(_NARROW.get(leaf.dtype.name, leaf.dtype), copy=False) for leaf in leaves]
    return np.array([_on_host(leaves), _on_host(narrow)], np.uint32)


def _on_host(leaves: Sequence[Array]) -> int:
    total = seen = 0
    for words in map(_words, leaves):
        for first in range(0, len(words), _AT_ONCE):
            part = words[first : first + _AT_ONCE]
            total += int(_hashed(part, np.arange(seen, seen + len(part), dtype=np.uint32)))
            seen += len(part)
    return total % 2**32


def _words(leaf: AnyArray) -> AnyArray:
    bits = leaf.ravel().view(f"u{min(leaf.dtype.itemsize, 4)}")
    return bits if bits.dtype == np.uint32 else bits.astype(np.uint32)


def _hashed(words: AnyArray, places: AnyArray) -> AnyArray:
    mixed = (words ^ (words >> 15)) * ((2 * places + 1) * np.uint32(0x9E3779B9))
    return (mixed ^ (mixed >> 16)).sum(dtype=np.uint32)
