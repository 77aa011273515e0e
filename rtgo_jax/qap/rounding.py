"""A QAP in numbers so small that a facility's terms add up in 16 bits. The twin of kernels/qap/rounding.h.

Each matrix loses its mean, which shifts all costs alike. It is then scaled until no row is longer than 170,
as a vector: by the Cauchy-Schwarz inequality the product of two rows is under 2**15, with room for the linear
term. Uniform noise keeps about 50 values at n = 100. A heavy tail leaves few for the other entries.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core import scores
from rtgo_jax.core.hashing import places
from rtgo_jax.qap.tensors import QapTensors

_LARGEST_ENTRY = 63
_LONGEST_ROW = 170
_MATRIX_BITS, _LINEAR_BITS, _ROUNDED_LINEAR_BITS = 8, 14, 11
_MOST_DOWN = 30


class Rounded(NamedTuple):
    """Side 0 has the matrices, and side 1 their transposes, or zeros if they are symmetric."""

    flows: Array  # [sides, n, n]
    distances: Array  # [sides, n, n]
    linear: Array  # [n, n]


class _Plane(NamedTuple):
    levels: Array  # [n, n] about zero
    shift: Array  # the bits that the levels lost, or if negative gained
    factor: Array  # in 256ths


def rounded(tensors: QapTensors) -> Rounded:
    """The same numbers in any batch: symmetry is read from the problem's own traits."""
    flow, distance, linear = scores.numbers(tensors)
    index = places(tensors.length)
    real = (index[:, None] < tensors.size) & (index[None] < tensors.size)
    apart = real & (index[:, None] != index[None])
    symmetric = jnp.asarray(tensors.traits)[tensors.trait_names.index("symmetric")]
    flows, distances = (_matrix(matrix, apart, symmetric) for matrix in (flow, distance))

    levels, shift = _levels(linear, real, _LINEAR_BITS)
    products = jnp.where(real, levels - levels.max() // 2, 0) * flows.factor * distances.factor
    down = 16 + flows.shift + distances.shift + symmetric - shift
    excess = _bit_length(products.max()) - down - _ROUNDED_LINEAR_BITS
    coarser = jnp.maximum(0, (excess + 1) >> 1)  # bits that both matrices give up to a large linear term

    def sides(plane: _Plane) -> Array:
        entries = _scaled_down(plane.levels * plane.factor, 8 + coarser)
        return entries[None] if tensors.symmetric else jnp.stack([entries, entries.T * (1 - symmetric)])

    return Rounded(sides(flows), sides(distances), _scaled_down(products, down + 2 * coarser))


def _bit_length(value: Array) -> Array:
    return jnp.iinfo(value.dtype).bits - lax.clz(value).astype(jnp.int32)


def _scaled_down(values: Array, bits: Array) -> Array:
    return (values >> jnp.clip(bits, 1, _MOST_DOWN) - 1) + 1 >> 1


def _levels(matrix: Array, counted: Array, bits: int) -> tuple[Array, Array]:
    """The entries from zero up to a number of so many bits, and the shift that takes them there."""
    low = jnp.where(counted, matrix, jnp.iinfo(matrix.dtype).max).min()
    above = jnp.where(counted, matrix - low, 0)
    shift = _bit_length(lax.bitcast_convert_type(above, f"u{matrix.dtype}").max()) - bits
    kept = lax.shift_right_logical(above, jnp.maximum(shift, 0).astype(matrix.dtype))
    return kept.astype(jnp.int32) << jnp.maximum(-shift, 0), shift


def _matrix(matrix: Array, apart: Array, symmetric: Array) -> _Plane:
    levels, shift = _levels(matrix, apart, _MATRIX_BITS)
    count = jnp.maximum(1, apart.sum(dtype=jnp.uint32))
    centre = (levels.sum(dtype=jnp.uint32) + count // 2) // count
    levels = jnp.where(apart, levels - centre.astype(jnp.int32), 0)
    rows, columns = ((levels * levels).sum(axis=axis, dtype=jnp.int32) for axis in (1, 0))
    longest = jnp.maximum(1, (rows + columns * (1 - symmetric)).max())
    factors = places(256) + 1
    short_enough = factors * factors <= (_LONGEST_ROW**2 << 16) // longest
    small_enough = factors * jnp.abs(levels).max() <= _LARGEST_ENTRY << 8
    return _Plane(levels, shift, (short_enough & small_enough).sum(dtype=jnp.int32))
