"""Primitives that are written in JAX, in terms of others."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.random import threefry_prng_impl as threefry


def _for_each(function: Callable[..., Array], rank: int) -> Callable[..., Array]:
    for _ in range(rank):
        function = jax.vmap(function)
    return function


def _keys(words: Array) -> Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def _seed(seeds: Array, **_: Any) -> Array:
    return _keys(_for_each(threefry.seed, seeds.ndim)(seeds))


def _split(keys: Array, *, shape: tuple[int, ...]) -> Array:
    return _keys(_for_each(lambda key: threefry.split(key, shape), keys.ndim)(jax.random.key_data(keys)))


def _fold_in(keys: Array, numbers: Array) -> Array:
    shape = jnp.broadcast_shapes(keys.shape, numbers.shape)
    words = jnp.broadcast_to(jax.random.key_data(keys), (*shape, 2))
    return _keys(_for_each(threefry.fold_in, len(shape))(words, jnp.broadcast_to(numbers, shape)))


def _bits(keys: Array, *, bit_width: int, shape: tuple[int, ...]) -> Array:
    draw = _for_each(lambda key: threefry.random_bits(key, bit_width, shape), keys.ndim)
    return draw(jax.random.key_data(keys))


def _top_k(values: Array, *, k: int, axis: int = -1, **_: Any) -> list[Array]:
    axis %= values.ndim
    falling = -values if jnp.issubdtype(values.dtype, jnp.floating) else ~values
    places = lax.broadcasted_iota(jnp.int32, values.shape, axis)
    return [lax.slice_in_dim(x, 0, k, axis=axis) for x in lax.sort((falling, values, places), axis)[1:]]


def _stack(*parts: Array, axis: int) -> Array:
    return lax.concatenate([lax.expand_dims(part, [axis]) for part in parts], axis)


def _unstack(whole: Array, *, axis: int) -> list[Array]:
    return [lax.index_in_dim(whole, i, axis, keepdims=False) for i in range(whole.shape[axis])]


def _tile(part: Array, *, reps: tuple[int, ...]) -> Array:
    shape = [length for pair in zip(reps, part.shape, strict=True) for length in pair]
    copies = lax.broadcast_in_dim(part, shape, range(1, len(shape), 2))
    return copies.reshape([count * length for count, length in zip(reps, part.shape, strict=True)])


EXPANSIONS: dict[str, Callable[..., Any]] = {
    "random_seed": _seed,
    "random_split": _split,
    "random_fold_in": _fold_in,
    "random_bits": _bits,
    "top_k": _top_k,
    "stack": _stack,
    "unstack": _unstack,
    "tile": _tile,
}
