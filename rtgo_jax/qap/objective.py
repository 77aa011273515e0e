"""A QAP's cost, and the deltas of all swaps, for one agent. The twin of kernels/qap/objective.h.

The matrices have zero diagonals: the host has moved those into the linear term. Sums may wrap on
the way; the host has proved that a delta and a facility's share of the cost fit.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core import scores
from rtgo_jax.core.hashing import inverse, places
from rtgo_jax.qap.tensors import QapTensors


class Neighbourhood(NamedTuple):
    """An assignment and what each swap would do to it."""

    locations: Array  # [n]
    shares: Array  # [n] the terms of the cost that involve each facility
    deltas: Array  # [n, n]


def costs(tensors: QapTensors, ideas: Array) -> Array:
    """Equation 3: the scores ``[N, 2]`` of assignments ``[N, n]``."""
    flow, distance, linear = scores.numbers(tensors)

    def one(x: Array) -> Array:
        return scores.total(_row_sums(flow * distance[x][:, x]) + linear[places(len(x)), x])

    return jax.vmap(one)(ideas)


def _row_sums(terms: Array) -> Array:
    return terms.sum(axis=-1, dtype=terms.dtype)


def _times_transpose(left: Array, right: Array) -> Array:
    # An integer product, never a float one, which a GPU would round. With no preferred type, since a
    # user's vmap would narrow that to 32 bits.
    return lax.dot_general(left, right, (((1,), (1,)), ((), ())))


def sides(tensors: QapTensors) -> list[tuple[Array, Array]]:
    """Equation 4 sums over rows and over columns. In equation 5 the two sums are equal."""
    flow, distance, _ = scores.numbers(tensors)
    return [(2 * flow, distance)] if tensors.symmetric else [(flow, distance), (flow.T, distance.T)]


def _shares(tensors: QapTensors, x: Array, rows: Array) -> Array:
    own = scores.numbers(tensors)[2][rows, x[rows]]
    return sum((_row_sums(a[rows] * b[x[rows]][:, x]) for a, b in sides(tensors)), own)


def _delta_rows(tensors: QapTensors, x: Array, shares: Array, rows: Array) -> Array:
    """Both facilities' shares at each other's location, less their shares now, plus the pair's own term."""
    flow, distance, linear = scores.numbers(tensors)
    at = x[rows]
    there, here = linear[rows], linear.T[at]  # `there` is indexed by location until the end
    for a, b in sides(tensors):
        there += _times_transpose(a[rows][:, inverse(x)], b)
        here += _times_transpose(b[at][:, x], a)
    pair = (flow + flow.T)[rows] * (distance + distance.T)[at][:, x]
    return there[:, x] + here - shares[rows, None] - shares[None] + pair


def survey(tensors: QapTensors, x: Array) -> Neighbourhood:
    """All deltas of an assignment, by matrix products."""
    everyone = places(len(x))
    shares = _shares(tensors, x, everyone)
    return Neighbourhood(x, shares, _delta_rows(tensors, x, shares, everyone))


def swap(tensors: QapTensors, around: Neighbourhood, r: Array, s: Array) -> Neighbourhood:
    """Swap two facilities and bring all deltas up to date in O(n²). With ``r == s`` nothing changes."""
    x, shares, deltas = around
    index, pair = places(len(x)), jnp.stack([r, s])
    x = jnp.where(index == r, x[s], jnp.where(index == s, x[r], x))
    for a, b in sides(tensors):
        u, v = a[r] - a[s], (b[x[s]] - b[x[r]])[x]
        shares -= u * v
        deltas += (u[:, None] - u[None]) * (v[:, None] - v[None])
    own = _shares(tensors, x, pair)
    shares = jnp.where(index == r, own[0], jnp.where(index == s, own[1], shares))
    for facility, row in zip((r, s), _delta_rows(tensors, x, shares, pair), strict=True):
        hit = index == facility
        deltas = jnp.where(hit[:, None], row[None], jnp.where(hit[None], row[:, None], deltas))
    return Neighbourhood(x, shares, deltas)
