"""Algorithm 2: insertion search. The twin of kernels/flowshop/insertion.h."""

from __future__ import annotations

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core import scores
from rtgo_jax.core.hashing import fork, places, random_order
from rtgo_jax.core.kernels import Kernels
from rtgo_jax.flowshop.cuda import insertion as cuda
from rtgo_jax.flowshop.objective import best_place, makespans, spans_by_diagonal, spans_by_machine
from rtgo_jax.flowshop.plants import model
from rtgo_jax.flowshop.plants.tensors import PlantTensors
from rtgo_jax.flowshop.tensors import FlowShopTensors
from rtgo_jax.flowshop.variants import recurrence
from rtgo_jax.flowshop.variants.tensors import VariantTensors
from rtgo_jax.table.insertion import insertion_search
from rtgo_jax.table.roles import LocalSearch

Form = Callable[[Array, Array, Array], Array]
"""Of Taillard's evaluation: from times, the rest ``[n - 1, N]`` and a job ``[N]`` to spans ``[n, N]``."""

_CPU_LANES = 64


class Insertion(LocalSearch):
    """The paper's local search: move each job in turn to its best place, until a pass gains nothing."""

    name = "insertion"
    kind = "flowshop"
    kernels = Kernels("flowshop/insertion", cuda.run)
    can_be_cut = False

    def apply_one(self, tensors: VariantTensors | PlantTensors, key: Array, idea: Array) -> Array:
        """For a variant or a plant. A plain flowshop's kernels are all written by hand."""
        if isinstance(tensors, PlantTensors):
            return insertion_search(functools.partial(model.scores_of, tensors), key, idea)
        return insertion_search(functools.partial(recurrence.scores_of, tensors), key, idea)

    def apply(
        self, tensors: FlowShopTensors | VariantTensors | PlantTensors, keys: Array, ideas: Array
    ) -> Array:
        if not isinstance(tensors, FlowShopTensors):
            return self.apply_to_each(tensors, keys, ideas)
        on_cpu = functools.partial(improve_with, spans_by_diagonal, min(len(ideas), _CPU_LANES))
        elsewhere = functools.partial(improve_with, spans_by_machine, len(ideas))
        return lax.platform_dependent(tensors, keys, ideas, cpu=on_cpu, default=elsewhere)


def improve_with(form: Form, lanes: int, tensors: FlowShopTensors, keys: Array, ideas: Array) -> Array:
    """Repeat passes over all jobs, in random order, until a pass brings no improvement.

    Agents need different numbers of passes, so each round takes `lanes` of those that are still improving.
    """
    (count, length), size, times = ideas.shape, tensors.size, scores.numbers(tensors)[0]
    times = times.astype(jnp.uint16) if tensors.bits == 16 else times
    move = functools.partial(_best_insert, form, times, size)

    def one_pass(state: tuple[Array, ...]) -> tuple[Array, ...]:
        ideas, costs, passes, improving = state
        chosen = jnp.sort(jnp.where(improving, places(count), count))[:lanes]
        key, order, before, done = (part.at[chosen].get(mode="clip") for part in (keys, ideas, costs, passes))
        jobs = jax.vmap(random_order, (0, None, None), 1)(fork(key, 2 * done), size, length)
        ties = fork(key, 2 * done + 1)
        order, after = lax.fori_loop(
            jnp.int32(0),
            jnp.int32(size),
            lambda step, now: move(fork(ties, step), now[0], jobs[step]),
            (order.T, before),
        )
        news = order.T, after, done + 1, scores.less(after, before)
        return tuple(part.at[chosen].set(new, mode="drop") for part, new in zip(state, news, strict=True))

    start: tuple[Array, ...] = (
        ideas,
        makespans(tensors, ideas),
        jnp.zeros(count, jnp.int32),
        jnp.ones(count, bool),
    )
    return lax.while_loop(lambda state: state[3].any(), one_pass, start)[0]


def _best_insert(
    form: Form, times: Array, size: Array, bits: Array, orders: Array, job: Array
) -> tuple[Array, Array]:
    """Move each agent's `job` to one of its best places, at random. `orders` is ``[n, N]``."""
    place, job_row = places(len(orders))[:, None], job[None]
    source = jnp.where(orders == job_row, place, 0).max(axis=0, keepdims=True)
    rest = jnp.where(place[:-1] < source, orders[:-1], orders[1:])
    target, span = best_place(form(times, rest, job), place < size, bits)
    before, after = jnp.concatenate([rest, job_row]), jnp.concatenate([job_row, rest])
    moved = jnp.where(place < target[None], before, jnp.where(place == target[None], job_row, after))
    return moved, scores.of(span)
