"""Scores: 64-bit integers held as int32 ``[..., 2]``, low word first.

They cross a user's ``jit`` unharmed with x64 off. Only a search on data that needs 64 bits turns
x64 on, for its own trace alone.
"""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from rtgo_jax.core import integers
from rtgo_jax.core.hashing import places
from rtgo_jax.core.tensors import IntegerTensors

WORST = integers.to_words(integers.WORST)
_TOP = np.iinfo(np.int32).max


def numbers(tensors: IntegerTensors) -> Array:
    """The problem's planes ``[planes, rows, columns]`` in int32, or in int64 if they need it."""
    return narrow(jnp.asarray(tensors.numbers), jnp.int64 if tensors.wide else jnp.int32)


def narrow(scores: Array, dtype: DTypeLike) -> Array:
    """Scores as plain integers of a type that holds them."""
    if dtype != jnp.int64:
        return scores[..., 0].astype(dtype)
    return scores[..., 1].astype(jnp.int64) << 32 | scores[..., 0].astype(jnp.uint32).astype(jnp.int64)


def of(values: Array) -> Array:
    """Integers of any width as scores."""
    if values.dtype == jnp.int64:
        return jnp.stack([values.astype(jnp.int32), (values >> 32).astype(jnp.int32)], axis=-1)
    return jnp.stack([values.astype(jnp.int32), -(values < 0).astype(jnp.int32)], axis=-1)


def of_floats(values: Array) -> Array:
    """Scores in the order of the floats. NaN is worse than any number."""
    signed = jnp.int64 if values.dtype == jnp.float64 else jnp.int32
    magnitude = jax.lax.bitcast_convert_type(jnp.abs(values), signed)
    return of(jnp.where(values < 0, ~magnitude, magnitude))


def of_pairs(first: Array, second: Array) -> Array:
    """Scores in the order of `first`, and where that ties, of `second`. Each is cut to 32 bits."""

    def word(values: Array) -> Array:
        if jnp.issubdtype(values.dtype, jnp.floating):
            return of_floats(values.astype(jnp.float32))[..., 0]
        if values.dtype.itemsize >= 4:
            values = jnp.clip(values, 0 if values.dtype.kind == "u" else -_TOP, _TOP - 1)
        return values.astype(jnp.int32)

    return jnp.stack([word(second) ^ ~_TOP, word(first)], axis=-1)


def approximate(scores: Array, dtype: str = "int64") -> Array:
    """The number that each score holds, as a float. `dtype` is the type that it was made from."""
    if dtype.endswith(" pair"):
        scores, dtype = of(scores[..., 1]), dtype.removesuffix(" pair")
    if dtype.startswith("int"):
        low, high = scores[..., 0], scores[..., 1]
        return (high + (low < 0)).astype(float) * 2.0**32 + low.astype(float)
    shown = jax.dtypes.canonicalize_dtype(dtype)
    with jax.enable_x64(dtype == "float64"):
        bits = narrow(scores, jnp.int64 if dtype == "float64" else jnp.int32)
        magnitude = jax.lax.bitcast_convert_type(jnp.where(bits < 0, ~bits, bits), dtype)
        return jnp.where(bits < 0, -magnitude, magnitude).astype(shown)


def add(a: Array, b: Array) -> Array:
    """``a + b``."""
    low = a[..., 0] + b[..., 0]
    carry = low.astype(jnp.uint32) < a[..., 0].astype(jnp.uint32)
    return jnp.stack([low, a[..., 1] + b[..., 1] + carry], axis=-1)


def total(values: Array) -> Array:
    """The exact sum over the last axis, of fewer than 2**15 integers."""
    if values.dtype == jnp.int64:
        return of(values.sum(axis=-1))
    upper, lower = (part.sum(axis=-1, dtype=jnp.int32) for part in (values >> 16, values & 0xFFFF))
    return add(jnp.stack([upper << 16, upper >> 16], axis=-1), of(lower))


def less(a: Array, b: Array) -> Array:
    """``a < b``."""
    a, b = jnp.asarray(a), jnp.asarray(b)
    lower = a[..., 0].astype(jnp.uint32) < b[..., 0].astype(jnp.uint32)
    return (a[..., 1] < b[..., 1]) | ((a[..., 1] == b[..., 1]) & lower)


def first_in_order(keys: Sequence[Array], values: Sequence[Array] = ()) -> Sequence[Array]:
    """The keys and the values of the element that sorts first. No two may tie on all `keys`.

    One reduction does it all, since on a CPU each one is compiled and launched by itself.
    """

    def first(a: Sequence[Array], b: Sequence[Array]) -> Sequence[Array]:
        ahead = a[len(keys) - 1] < b[len(keys) - 1]
        for i in reversed(range(len(keys) - 1)):
            ahead = (a[i] < b[i]) | (a[i] == b[i]) & ahead
        return [jax.lax.select(ahead, x, y) for x, y in zip(a, b, strict=True)]

    parts = list(jnp.broadcast_arrays(*keys, *values))  # a tuple in newer JAX
    last = [part.dtype.type(jnp.iinfo(part.dtype).max) for part in parts]
    found: Sequence[Array] = jax.lax.reduce(parts, last, first, range(parts[0].ndim))
    return found


def lowest(scores: Array) -> tuple[Array, Array]:
    """The place of the first of the lowest scores ``[N, 2]``, and that score."""
    low = scores[:, 0] ^ ~_TOP  # in unsigned order
    place = first_in_order((scores[:, 1], low, places(len(scores))))[2]
    return place, jax.lax.dynamic_index_in_dim(scores, place, keepdims=False, allow_negative_indices=False)


def or_worst(valid: Array, scores: Array) -> Array:
    """The scores ``[N, 2]``, with the worst in place of those that are not valid."""
    return jnp.where(valid[:, None], scores, WORST[None])
