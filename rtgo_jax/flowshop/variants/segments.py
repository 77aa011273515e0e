"""Annealing on the tour of a shop without waiting. The twin of kernels/flowshop/variants/segments.h."""

from __future__ import annotations

import dataclasses
from typing import Self

import jax.numpy as jnp
from jax import Array

from rtgo_jax.core import scores
from rtgo_jax.core.hashing import first_true, fork, inverse, places
from rtgo_jax.core.kernels import Kernels
from rtgo_jax.core.one_agent import until_stopped
from rtgo_jax.core.operator import count, share
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop.variants.annealing import MOST_STEPS, allowance
from rtgo_jax.flowshop.variants.recurrence import column, shop_of
from rtgo_jax.flowshop.variants.tensors import Column, VariantTensors
from rtgo_jax.flowshop.variants.tours import MOST_JOBS
from rtgo_jax.table.roles import LocalSearch


@dataclasses.dataclass(frozen=True)
class Segments(LocalSearch):
    """For the makespan without waiting: let two neighbouring runs of jobs, of any length, change places.

    Each job in turn tries its likeliest successors. A move takes a constant time to evaluate.

    Parameters
    ----------
    steps : int, optional
        The turns.
    temperature : float, optional
        As for `Annealing`.
    """

    name = "segments"
    kind = "flowshop"
    kernels = Kernels("flowshop/segments")
    can_be_cut = False

    steps: int = count(0, MOST_STEPS)
    temperature: float = share()

    def completed(self, tensors: Tensors) -> Self:
        return self.filled(steps=100 * tensors.length, temperature=0.1)

    def apply_one(self, tensors: VariantTensors, key: Array, idea: Array) -> Array:
        n, heat = tensors.length, column(tensors, Column.HEAT)[0]
        lengths, neighbours = _cities(tensors)

        def turn(step: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            tour, rise, best = state  # `rise` is over the best so far
            allowed = allowance(fork(key, step), heat, self.temperature, step, self.steps)
            tour = _from(tour, step % (n + 1))
            moved, change = _best_swap(lengths, neighbours, tour, allowed)
            taken = change <= allowed
            tour, rise = jnp.where(taken, moved, tour), jnp.where(taken, rise + change, rise)
            return tour, jnp.maximum(rise, 0), jnp.where(rise <= 0, tour, best)

        tour = jnp.concatenate([jnp.full(1, n, jnp.int32), idea])
        return _from(until_stopped(0, self.steps, turn, (tour, 0 * heat, tour))[2], n)[1:]


def check_is_tour(tensors: Tensors) -> None:
    """Refuse a shop that `Segments` cannot serve."""
    if not isinstance(tensors, VariantTensors) or not tensors.form.neighbours:
        raise InputError(
            "Segments needs the makespan with waiting='none', no release times, no skipped machines, "
            f"and 2 to {MOST_JOBS:,} jobs (fewer with over 40 machines): take Annealing"
        )


def _cities(tensors: VariantTensors) -> tuple[Array, Array]:
    """The lengths ``[n + 1, n + 1]`` less the prices, and the neighbours. City n is the start and the end."""
    shop, form = shop_of(tensors), tensors.form
    arrivals = jnp.pad(shop.times[:, 0] - column(tensors, Column.PRICE), (0, 1))
    first = Column.TIMES + form.machines
    lists = scores.numbers(tensors)[0, :, first : first + form.neighbours]
    neighbours = jnp.concatenate([lists, column(tensors, Column.OPENER)[None, : form.neighbours]])
    return jnp.pad(shop.numbers["setups"][0], (0, 1)) + arrivals[None], neighbours.astype(jnp.int32)


def _from(tour: Array, city: Array | int) -> Array:
    return tour[(places(len(tour)) + first_true(tour == city)) % len(tour)]


def _best_swap(lengths: Array, neighbours: Array, tour: Array, allowed: Array) -> tuple[Array, Array]:
    """New arcs lead from the first city to b, from the city before b to c, and from that before c back.

    Only swaps count whose first arc, and whose first two, add no more than is `allowed`.
    """
    place, size = inverse(tour), len(tour)
    b = neighbours[tour[0]][:, None]
    before_b = tour[place[b] - 1]
    c = neighbours[before_b[:, 0]]
    end = jnp.where(place[c] == 0, size, place[c])
    before_c = tour[end - 1]
    first = lengths[tour[0], b] - lengths[tour[0], tour[1]]
    second = first + lengths[before_b, c] - lengths[before_b, b]
    change = second + lengths[before_c, tour[1]] - lengths[before_c, c]
    valid = (place[b] > 1) & (end > place[b]) & (first <= allowed) & (second <= allowed)
    change = jnp.where(valid, change, jnp.iinfo(change.dtype).max).ravel()
    chosen = first_true(change == change.min())
    middle, last, k = place[b[chosen // c.shape[1], 0]], end.ravel()[chosen], places(size)
    swapped = jnp.where(k <= last - middle, k + middle - 1, k - (last - middle))
    return tour.at[jnp.where((k > 0) & (k < last), swapped, k)].get(mode="clip"), change.min()
