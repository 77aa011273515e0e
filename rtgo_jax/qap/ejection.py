"""Tabu search by ejections, for dense matrices without structure. The twin of kernels/qap/ejection.h.

One facility is loose, and one location is a hole. In each step the loose facility takes a location and ejects
its holder, or a facility moves into the hole and leaves another. The step is the best for the cost of the
placed facilities, and a facility that has just been placed stays for a while. Putting the loose facility
into the hole gives a whole assignment at any time.

A step weighs 2 n moves where tabu search on swaps weighs n² / 2, but on noise it gains nearly as much.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from rtgo_jax.core.hashing import below, fork, inverse, places
from rtgo_jax.core.kernels import Kernels
from rtgo_jax.core.one_agent import in_stretches
from rtgo_jax.core.operator import count
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.qap.cuda import ejection as cuda
from rtgo_jax.qap.rounding import Rounded, rounded
from rtgo_jax.qap.tensors import QapTensors
from rtgo_jax.table.roles import LocalSearch

_NO_MOVE = 2**15 - 1
_ENTRIES_BETWEEN_CLOCKS = 2**20  # of a matrix, which each step reads whole


@dataclasses.dataclass(frozen=True)
class Ejection(LocalSearch):
    """Tabu search that moves one facility at a time, for dense matrices without structure.

    It walks on a copy of the matrices that is rounded to seven bits or fewer, and gives the first of that
    copy's best assignments. The group then judges it by its exact cost.

    Parameters
    ----------
    steps : int, optional
        The length of a walk.
    tenure : int, optional
        The most steps for which a facility stays where it was just placed.
    """

    name = "ejection"
    kind = "qap"
    kernels = Kernels("qap/ejection", cuda.run)

    steps: int = count(0, 2**30)
    tenure: int = count(1, 2**15 - 1)

    def completed(self, tensors: Tensors) -> Self:
        return self.filled(steps=20 * tensors.length, tenure=round(0.9 * tensors.length**0.5))

    def apply_one(self, tensors: QapTensors, key: Array, idea: Array) -> Array:
        numbers, size = rounded(tensors), jnp.asarray(tensors.size)
        steps = jnp.where(size > 1, jnp.asarray(self.steps, jnp.int32), 0)

        def advance(step: Array, walk: Walk) -> Walk:
            wait = jnp.minimum(1 + below(fork(key, step + 1), self.tenure), size - 2)
            return _move(numbers, size, wait, walk)

        start = _begin(numbers, idea, below(fork(key, 0), size))
        return in_stretches(steps, 1 + _ENTRIES_BETWEEN_CLOCKS // tensors.length**2, advance, start).best


class Walk(NamedTuple):
    """One agent's search. A field is the cost of a facility's terms at a location, with all that are placed.

    Only the low 16 bits of a field count.
    """

    locations: Array  # [n] that of the loose facility is the hole
    holders: Array  # [n] the inverse
    loose: Array
    own: Array  # [n] each facility's field where it is
    in_hole: Array  # [n] each facility's field in the hole
    of_loose: Array  # [n] the loose facility's field at each location
    waits: Array  # [n] the steps for which each facility must stay
    excess: Array  # the placed facilities' cost, less that of the best assignment
    best: Array  # [n]


def _short(fields: Array) -> Array:
    return fields << 16 >> 16


def _product(matrices: Array, vectors: Array) -> Array:
    """Summed over the sides. Floats are quicker, and exact for numbers this small in any order."""
    left, right = matrices.astype(jnp.float32), vectors.astype(jnp.float32)
    products = (jnp.dot(a, b, precision="highest") for a, b in zip(left, right, strict=True))
    return functools.reduce(jnp.add, products).astype(jnp.int32)


def _offers(numbers: Rounded, locations: Array, holders: Array, loose: Array) -> tuple[Array, Array]:
    """`in_hole` and `of_loose`. The diagonals are zero, so the loose facility does not count in them."""
    flows, distances, linear = numbers
    hole = locations[loose]
    in_hole = _product(flows, distances[:, hole][:, locations])
    of_loose = _product(distances, flows[:, loose][:, holders])
    return _short(in_hole + linear[:, hole]), _short(of_loose + linear[loose])


def _begin(numbers: Rounded, locations: Array, loose: Array) -> Walk:
    flows, distances, linear = numbers
    index, holders = places(len(locations)), inverse(locations)
    terms = jnp.where(index == loose, 0, flows * distances[:, locations][:, :, locations])
    own = _short(terms.sum(axis=(0, 2), dtype=jnp.int32) + linear[index, locations])
    in_hole, of_loose = _offers(numbers, locations, holders, loose)
    waits = jnp.zeros_like(index)
    return Walk(locations, holders, loose, own, in_hole, of_loose, waits, -in_hole[loose], locations)


def _move(numbers: Rounded, size: Array, wait: Array, walk: Walk) -> Walk:
    n, loose, hole = len(walk.own), walk.loose, walk.locations[walk.loose]
    index = places(n)
    may_leave = (walk.waits == 0) & (index != loose) & (index < size)
    offers = jnp.concatenate([walk.in_hole, walk.of_loose])  # by facility, and then by location
    leavers = jnp.concatenate([index, walk.holders])
    gains = jnp.where(may_leave[leavers], (offers >> 2) - (walk.own[leavers] >> 2), _NO_MOVE)
    chosen = (gains << 16 | places(2 * n)).min() & 0xFFFF

    # In the whole assignment, either kind of move swaps the leaver with the loose facility.
    leaver, ejects = leavers[chosen], chosen >= n
    left = walk.locations[leaver]
    locations = jnp.where(index == leaver, hole, jnp.where(index == loose, left, walk.locations))
    holders = jnp.where(index == hole, leaver, jnp.where(index == left, loose, walk.holders))
    placed, target = jnp.where(ejects, loose, leaver), jnp.where(ejects, left, hole)
    loose = jnp.where(ejects, leaver, loose)

    def terms_with(facility: Array, location: Array) -> Array:
        terms = numbers.flows[:, facility] * numbers.distances[:, location][:, locations]
        return terms.sum(axis=0, dtype=jnp.int32)

    own = _short(walk.own + terms_with(placed, target) - terms_with(leaver, left))
    own = jnp.where(index == placed, offers[chosen], own)
    in_hole, of_loose = _offers(numbers, locations, holders, loose)
    waits = jnp.where(index == placed, wait, jnp.maximum(walk.waits - 1, 0))
    excess = walk.excess + offers[chosen] - walk.own[leaver]
    is_best = excess + in_hole[loose] < 0
    excess, best = jnp.where(is_best, -in_hole[loose], excess), jnp.where(is_best, locations, walk.best)
    return Walk(locations, holders, loose, own, in_hole, of_loose, waits, excess, best)
