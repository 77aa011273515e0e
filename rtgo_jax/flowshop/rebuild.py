"""A beam over a stretch of a good schedule, as a local search. The twin of kernels/flowshop/rebuild.h.

A beam must choose a schedule's two ends before it can know what they lead to. The group has learnt which ends
are good, and what makespan there is to beat. So a beam that keeps the ends and has that ceiling finds what
a new one would not.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core.hashing import below, fork, inverse, places
from rtgo_jax.core.kernels import Kernels
from rtgo_jax.core.operator import count, out_of_whole, share
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.flowshop import beam_search
from rtgo_jax.flowshop.beam import most_width
from rtgo_jax.flowshop.cuda import rebuild as cuda
from rtgo_jax.flowshop.guide import Shop, coarse_shop, divided
from rtgo_jax.flowshop.limits import check_width
from rtgo_jax.flowshop.tabu import Tabu
from rtgo_jax.flowshop.tensors import FlowShopTensors


@dataclasses.dataclass(frozen=True)
class Rebuild(Tabu):
    """A beam search reorders a random stretch of the schedule, and a tabu search follows.

    In a session, the rebuilt schedule takes the place of the child of SBX. The jobs before the stretch come
    from one parent, and the others in the order of one parent: each is the neighbour one time in four.
    The beam aims to beat the better parent.

    Parameters
    ----------
    steps, tenure, reach, level_moves : optional
        As for `Tabu`.
    width : int, optional
        The nodes on each level of the beam.
    chance : float, optional
        That an agent rebuilds in a session. Otherwise it keeps the child.
    """

    name = "rebuild"
    kernels = Kernels("flowshop/rebuild", cuda.run)
    takes_parents = True
    shapes = ("width",)

    width: int = count(1, 2**23)
    chance: float = share()

    def completed(self, tensors: Tensors) -> Self:
        rebuild = super().completed(tensors).filled(width=64, chance=1.0)
        check_width("Rebuild", rebuild.width, most_width(tensors))
        return rebuild

    def apply(self, tensors: FlowShopTensors, keys: Array, ideas: Array, *parents: Array) -> Array:
        one = functools.partial(_rebuild, coarse_shop(tensors), self)
        base, social = parents or (ideas, ideas)
        rebuilt = lax.map(lambda agent: one(*agent), (keys, ideas, base, social))
        return super().apply(tensors, keys, rebuilt)


class _Stretch(NamedTuple):
    """What one agent rebuilds in one session."""

    wanted: Array
    first: Array
    size: Array
    social_front: Array
    social_rest: Array
    guide: Array


def _draw(key: Array, n: Array, chance: Array | float) -> _Stretch:
    """From a tenth of the jobs to all of them, most often round the middle."""
    bits = fork(fork(key, 3), places(7))
    size = n - below(bits[1], n - divided(n, 10))
    first = below(bits[2], n - size + 1) + below(bits[3], n - size + 2) >> 1
    wanted = (bits[0] >> 16).astype(jnp.int32) < out_of_whole(chance)
    return _Stretch(wanted, first, size, below(bits[4], 4) == 0, below(bits[5], 4) == 0, bits[6])


def _rebuild(shop: Shop, rebuild: Rebuild, key: Array, child: Array, base: Array, social: Array) -> Array:
    stretch = _draw(key, shop.n, rebuild.chance)
    front = jnp.where(stretch.social_front, social, base)
    rest = jnp.where(stretch.social_rest, social, base)
    in_front = inverse(front)
    ranks = jnp.where(in_front < stretch.first, in_front, len(child) + inverse(rest))
    order = lax.sort((ranks, places(len(child))), num_keys=1)[1]
    ceiling = beam_search.coarse_ends(shop.times[0][:, jnp.stack([base, social], axis=1)])[-1].min() - 1
    size = jnp.where(stretch.wanted, stretch.size, 0)
    rebuilt, _ = beam_search.search(shop, rebuild.width, stretch.guide, ceiling, order, stretch.first, size)
    return jnp.where(stretch.wanted, rebuilt, child)
