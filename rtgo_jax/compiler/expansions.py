"""Primitives that are written in JAX, in terms of others."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, JaxprEqn, jaxpr_as_fun
from jax.extend.random import threefry_prng_impl as threefry

from rtgo_jax.compiler.scalars import UnsupportedError
from rtgo_jax.compiler.traces import Params

Shape = tuple[int, ...]
Expansion = Callable[..., Array | list[Array]]
"""Takes a primitive's operands, and those of its parameters that it names, or all as `params`."""


def _for_each(function: Callable[..., Array], rank: int) -> Callable[..., Array]:
    for _ in range(rank):
        function = jax.vmap(function)
    return function


def as_keys(words: Array) -> Array:
    """The only kind of random key that a kernel knows."""
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def _seed(seeds: Array) -> Array:
    return as_keys(_for_each(threefry.seed, seeds.ndim)(seeds))


def _split(keys: Array, *, shape: Shape) -> Array:
    return as_keys(_for_each(lambda key: threefry.split(key, shape), keys.ndim)(jax.random.key_data(keys)))


def _fold_in(keys: Array, numbers: Array) -> Array:
    shape = jnp.broadcast_shapes(keys.shape, numbers.shape)
    words = jnp.broadcast_to(jax.random.key_data(keys), (*shape, 2))
    return as_keys(_for_each(threefry.fold_in, len(shape))(words, jnp.broadcast_to(numbers, shape)))


def _bits(keys: Array, *, bit_width: int, shape: Shape) -> Array:
    draw = _for_each(lambda key: threefry.random_bits(key, bit_width, shape), keys.ndim)
    return draw(jax.random.key_data(keys))


def _top_k(values: Array, *, k: int, axis: int = -1) -> list[Array]:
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


def _reduce(*operands: Array, jaxpr: ClosedJaxpr, dimensions: Shape) -> list[Array]:
    """A reduction of several arrays by any function. They are followed by their initial values."""
    arrays, initial = operands[: len(operands) // 2], operands[len(operands) // 2 :]
    count = len(dimensions)
    terms = [lax.collapse(jnp.moveaxis(x, sorted(dimensions), range(count)), 0, count) for x in arrays]
    combine = _for_each(jaxpr_as_fun(jaxpr), terms[0].ndim - 1)
    start = [jnp.broadcast_to(each, terms[0].shape[1:]) for each in initial]
    return lax.scan(lambda totals, row: (list(combine(*totals, *row)), None), start, terms)[0]


def _windows(
    x: Array,
    neutral: float,
    sizes: Shape,
    strides: Shape,
    padding: Sequence[Shape],
    dilations: Sequence[Shape],
) -> Array:
    """All windows of an array, on twice its axes: first a window's place, and then the place within it."""
    gaps = [(low, high, step - 1) for (low, high), step in zip(padding, dilations[0], strict=True)]
    padded = lax.pad(x, jnp.asarray(neutral, x.dtype), gaps)
    spans = [(size - 1) * step + 1 for size, step in zip(sizes, dilations[1], strict=True)]
    counts = [
        max(0, (n - span) // step + 1) for n, span, step in zip(padded.shape, spans, strides, strict=True)
    ]
    steps = *strides, *dilations[1]
    places = [
        step * lax.broadcasted_iota(jnp.int32, (*counts, *sizes), axis) for axis, step in enumerate(steps)
    ]
    return padded[tuple(places[axis] + places[x.ndim + axis] for axis in range(x.ndim))]


def _reduce_window(reduce: Callable[..., Array], sign: int, x: Array, *, params: Params) -> Array:
    """`sign` is that of the infinity that changes nothing."""
    limits = (
        (-math.inf, math.inf) if x.dtype.kind == "f" else (jnp.iinfo(x.dtype).min, jnp.iinfo(x.dtype).max)
    )
    form = params["window_dimensions"], params["window_strides"], params["padding"]
    dilations = params["base_dilation"], params["window_dilation"]
    windows = _windows(x, limits[sign > 0] if sign else 0, *form, dilations)
    return reduce(windows, tuple(range(x.ndim, 2 * x.ndim)))


def _convolve(x: Array, weights: Array, *, params: Params) -> Array:
    if params["feature_group_count"] * params["batch_group_count"] > 1:
        raise UnsupportedError("it uses a convolution in groups")
    axes, weight_axes, result_axes = params["dimension_numbers"]
    weights, rank = weights.transpose(weight_axes), x.ndim - 2
    form = weights.shape[2:], params["window_strides"], params["padding"]
    dilations = params["lhs_dilation"], params["rhs_dilation"]
    windows = _for_each(lambda image: _windows(image, 0, *form, dilations), 2)(x.transpose(axes))
    summed = [1, *range(2 + rank, 2 + 2 * rank)], list(range(1, 2 + rank))
    result = jnp.tensordot(windows, weights, summed, preferred_element_type=params["preferred_element_type"])
    return jnp.moveaxis(jnp.moveaxis(result, -1, 1), range(x.ndim), result_axes)


_EXPANSIONS: dict[str, Expansion] = {
    "random_seed": _seed,
    "random_split": _split,
    "random_fold_in": _fold_in,
    "random_bits": _bits,
    "reduce": _reduce,
    "top_k": _top_k,
    "stack": _stack,
    "unstack": _unstack,
    "tile": _tile,
    "polynomial": lambda x, *factors: functools.reduce(lambda sum, c: sum * x + c, factors[::-1], 0 * x),
    "one_minus_square": lambda x: (1 - x) * (1 + x),
    "fmuladd": lambda a, b, c: a * b + c,
    "reduce_window_sum": functools.partial(_reduce_window, lax.reduce_sum, 0),
    "reduce_window_max": functools.partial(_reduce_window, lax.reduce_max, -1),
    "reduce_window_min": functools.partial(_reduce_window, lax.reduce_min, 1),
    "conv_general_dilated": _convolve,
    "cumlogsumexp": lambda x, axis, reverse: lax.associative_scan(jnp.logaddexp, x, reverse, axis),
}


def expansion_of(equation: JaxprEqn) -> Expansion | None:
    """The function of an equation's operands that stands for it, if there is one."""
    primitive, params = equation.primitive, equation.params
    if primitive.name == "call_hi_primitive":
        return functools.partial(primitive.to_lojax, **params)
    if (function := _EXPANSIONS.get(primitive.name)) is None:
        return None
    offered, wanted = params | {"params": params}, inspect.signature(function).parameters
    return functools.partial(function, **{name: offered[name] for name in wanted if name in offered})
