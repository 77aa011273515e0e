"""Robust tabu search, after Taillard (1991). The twin of kernels/qap/tabu.h.

Each step makes the best allowed swap, even if it is worse. A swap is tabu if it sends both facilities
back to locations that they left lately, unless it beats the best of the walk. Swaps that change
nothing are never made: with interchangeable facilities a walk would do nothing else.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core import scores
from rtgo_jax.core.hashing import first_true, fork, places
from rtgo_jax.core.kernels import Kernels
from rtgo_jax.core.operator import count
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.qap import objective
from rtgo_jax.qap.cuda import tabu as cuda
from rtgo_jax.qap.tensors import QapTensors
from rtgo_jax.table.roles import LocalSearch


@dataclasses.dataclass(frozen=True)
class Tabu(LocalSearch):
    """Robust tabu search on swaps. It gives the last of the best assignments that its walk passes.

    Parameters
    ----------
    steps : int, optional
        The length of a walk.
    tenure : int, optional
        The most steps for which a facility may not return to a location. Most bans are far shorter.
    """

    name = "tabu"
    kind = "qap"
    kernels = Kernels("qap/tabu", cuda.run)

    steps: int = count(0, 2**30)
    tenure: int = count(0, 2**16 - 1)

    def completed(self, tensors: Tensors) -> Self:
        return self.filled(steps=2 * tensors.length, tenure=4 * tensors.length)

    def apply(self, tensors: QapTensors, keys: Array, ideas: Array) -> Array:
        return jax.vmap(lambda key, idea: _walk(tensors, self, key, idea))(keys, ideas)


class Walk(NamedTuple):
    """One agent's tabu search."""

    around: objective.Neighbourhood
    until: Array  # [n, n] the first step at which facility i may go to the location of facility j
    best: Array  # [n]
    gain: Array  # [2] the best score less the present one
    stuck: Array  # no move was allowed, which ends the walk


def _tenure(bits: Array, longest: Array | int) -> Array:
    """The cube of a uniform 16-bit number: mostly short, now and then up to `longest`."""
    return (((bits * bits >> 16) * bits >> 16) * jnp.asarray(longest, jnp.uint32) >> 16).astype(jnp.int32)


def _move(tensors: QapTensors, tabu: Tabu, step: Array, key: Array, walk: Walk) -> Walk:
    change, n = walk.around.deltas, tensors.length
    none, index = jnp.iinfo(change.dtype).max, places(n)
    i, j = index[:, None], index[None]
    floor = scores.of(jnp.array(-none, change.dtype))
    record = scores.narrow(jnp.where(scores.less(walk.gain, floor), floor, walk.gain), change.dtype)
    free = (jnp.minimum(walk.until, walk.until.T) <= step) | (change < record)
    options = jnp.where(free & (i < j) & (j < tensors.size) & (change != 0), change, none).ravel()
    delta = options.min()
    stuck = walk.stuck | (delta == none)
    r, s = jnp.divmod(jnp.where(stuck, 0, first_true(options == delta)), n)

    draw = fork(key, step)
    until = jnp.where(j == r, walk.until[:, s, None], jnp.where(j == s, walk.until[:, r, None], walk.until))
    until = jnp.where((i == r) & (j == s), step + 2 + _tenure(draw & 0xFFFF, tabu.tenure), until)
    until = jnp.where((i == s) & (j == r), step + 2 + _tenure(draw >> 16, tabu.tenure), until)
    around = objective.swap(tensors, walk.around, r, s)
    gain = scores.add(walk.gain, scores.of(jnp.where(stuck, 0, -delta)))
    behind = gain[1] < 0
    best = jnp.where(behind, walk.best, around.locations)
    return Walk(around, until, best, jnp.where(behind, gain, 0), stuck)


def _walk(tensors: QapTensors, tabu: Tabu, key: Array, x: Array) -> Array:
    def move(step: Array, walk: Walk) -> Walk:
        return _move(tensors, tabu, step, key, walk)

    until = jnp.zeros((len(x), len(x)), jnp.int32)
    start = Walk(objective.survey(tensors, x), until, x, jnp.zeros(2, jnp.int32), jnp.array(False))
    end: Walk = lax.fori_loop(jnp.int32(0), tabu.steps, move, start)
    return end.best
