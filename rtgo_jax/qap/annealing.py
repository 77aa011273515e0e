"""Simulated annealing for sparse problems. The twin of kernels/sparse/annealing.h.

The facilities take turns. Each draws one of its neighbours, and then a location that is a neighbour of that
one's location, so the swap that takes it there matches at least one edge. One step in eight, and any that
finds no neighbour, draws from all locations. In the kernels a step costs the two nodes' degrees.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core import scores
from rtgo_jax.core.hashing import fork, inverse
from rtgo_jax.core.kernels import Kernels
from rtgo_jax.core.one_agent import in_stretches
from rtgo_jax.core.operator import count, out_of_whole, share
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.qap import objective
from rtgo_jax.qap.cuda import annealing as cuda
from rtgo_jax.qap.tensors import QapTensors
from rtgo_jax.table.roles import LocalSearch

_STAGES = 64
_STEPS_BETWEEN_CLOCKS = 256


@dataclasses.dataclass(frozen=True)
class Annealing(LocalSearch):
    """Simulated annealing on swaps that match an edge, for sparse matrices. It gives its last assignment.

    Parameters
    ----------
    steps : int, optional
        The swaps that are tried.
    temperature : float, optional
        At first, a swap that loses this share of the edge that it matches is made half of the time. It falls
        evenly to zero.
    """

    name = "annealing"
    kind = "qap"
    kernels = Kernels("qap/annealing", cuda.run)

    steps: int = count(0, 2**30)
    temperature: float = share()

    def completed(self, tensors: Tensors) -> Self:
        return self.filled(steps=100 * tensors.length, temperature=1 / 4)

    def apply_one(self, tensors: QapTensors, key: Array, idea: Array) -> Array:
        steps = jnp.asarray(self.steps, jnp.int32)
        stage_length = jnp.maximum(1, (steps + _STAGES - 1) // _STAGES)
        temperature = jnp.asarray(out_of_whole(self.temperature), jnp.int32)
        flow, distance, _ = scores.numbers(tensors)
        flow_ranks, distance_ranks = _neighbour_ranks(flow), _neighbour_ranks(distance)
        n, delta = jnp.asarray(tensors.size), _delta_in(tensors)

        def move(step: Array, places: tuple[Array, Array]) -> tuple[Array, Array]:
            x, at = places
            picks, luck = fork(key, 2 * step), fork(key, 2 * step + 1)
            r = step % n
            k, has_edge = _neighbour(flow_ranks[r], picks & 0xFFFF)
            near, has_place = _neighbour(distance_ranks[x[k]], picks >> 16)
            guided = has_edge & has_place & (luck & 7 != 0)
            here, there = x[r], jnp.where(guided, near, _pick(picks >> 16, n))
            s = at[there]
            worth = jnp.abs(flow[r, k] * distance[there, x[k]]) + jnp.abs(flow[k, r] * distance[x[k], there])
            heat = temperature * (_STAGES - 1 - step // stage_length) // _STAGES
            made = delta(x, r, s) <= _allowance(jnp.where(guided, worth, 0), heat, luck >> 16)
            s, there = jnp.where(made, s, r), jnp.where(made, there, here)
            return x.at[r].set(there).at[s].set(here), at.at[there].set(r).at[here].set(s)

        return in_stretches(steps, _STEPS_BETWEEN_CLOCKS, move, (idea, inverse(idea)))[0]


def _neighbour_ranks(matrix: Array) -> Array:
    """``[n, n]``: how many neighbours node i has, in either direction, among the nodes up to j."""
    return jnp.cumsum((matrix != 0) | (matrix.T != 0), axis=1, dtype=jnp.int16)


def _pick(bits: Array, bound: Array) -> Array:
    """A number below `bound`, from 16 bits."""
    return (bits * bound.astype(jnp.uint32) >> 16).astype(jnp.int32)


def _neighbour(ranks: Array, bits: Array) -> tuple[Array, Array]:
    """A random one of a node's neighbours, and whether it has any."""
    degree = ranks[-1]
    return jnp.where(degree > 0, (ranks <= _pick(bits, degree)).sum(dtype=jnp.int32), 0), degree > 0


def _allowance(worth: Array, heat: Array, bits: Array) -> Array:
    """The loss that a swap may make: exponentially distributed, and at most twice the edge's worth."""
    uniform = bits.astype(jnp.int32) + 1
    whole = 31 - lax.clz(uniform)
    surprise = 4096 - 256 * whole - ((uniform << 8 >> whole) - 256)  # -log2, in 256ths
    part = jnp.minimum(heat * surprise >> 16, 512).astype(worth.dtype)
    return (worth >> 8) * part + ((worth & 255) * part >> 8)


def _delta_in(tensors: QapTensors) -> Callable[[Array, Array, Array], Array]:
    """The change in the cost of x if r and s swap. The matrices are prepared once, outside the loop."""
    flow, distance, linear = scores.numbers(tensors)
    sides = objective.sides(tensors)

    def delta(x: Array, r: Array, s: Array) -> Array:
        here, there = x[r], x[s]
        edges = sum(((a[r] - a[s]) * (b[there] - b[here])[x]).sum(dtype=flow.dtype) for a, b in sides)
        pair = (flow[r, s] + flow[s, r]) * (distance[here, there] + distance[there, here])
        return edges + pair + linear[r, there] + linear[s, here] - linear[r, here] - linear[s, there]

    return delta
