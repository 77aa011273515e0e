"""Tabu search on the insertions of a window of jobs. The twin of kernels/flowshop/tabu.h.

A step tries shifting each of `WINDOW` jobs in a row up to `reach` places either way, and makes the best
move even if it is uphill. Moves that leave the makespan as it is are so many that a walk could
do nothing else, yet on correlated times it needs them. So each walk draws the share of its steps that
allow them, and for some walks that is none.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core import scores
from rtgo_jax.core.hashing import below, fork, places
from rtgo_jax.core.kernels import Kernels
from rtgo_jax.core.operator import count, out_of_whole, share
from rtgo_jax.flowshop.cuda import tabu as cuda
from rtgo_jax.flowshop.objective import completions, makespans
from rtgo_jax.flowshop.sizes import WINDOW
from rtgo_jax.flowshop.tensors import FlowShopTensors
from rtgo_jax.table.roles import LocalSearch

Form = Callable[[Array, Array], Array]
"""From times ``[m, n, 2]`` in schedule order and places ``[2, 1, k]`` to makespans ``[2, n, k]``.

The jobs at those places shift 1 to n places forwards. The axis of 2 holds the shop and its mirror
image, in which forwards is backwards. A shift past the end gives a number with no meaning.
"""


class _Walk(NamedTuple):
    order: Array  # [n]
    makespan: Array
    until: Array  # [n] the first step at which each job may move again
    best_order: Array
    best_makespan: Array


@dataclasses.dataclass(frozen=True)
class Tabu(LocalSearch):
    """Tabu search on insertions. It gives the last of the best schedules that its walk passes.

    Parameters
    ----------
    steps : int, optional
        The length of a walk.
    tenure : int, optional
        A job that has moved rests for 1 to this many steps.
    reach : int, optional
        The most places by which a job moves.
    level_moves : float, optional
        The greatest share of a walk's steps that allow moves which leave the makespan as it is.
    """

    name = "tabu"
    kind = "flowshop"
    kernels = Kernels("flowshop/tabu", cuda.run)

    steps: Any = count(0, 2**30)
    tenure: Any = count(0, 2**16 - 1)
    reach: Any = count(1, 2**30)
    level_moves: Any = share()

    def completed(self, tensors: Any) -> Self:
        n = tensors.length
        # Where some jobs are long on every machine, the moves that help span the whole schedule.
        reach = WINDOW if n <= 64 else n
        return self.filled(steps=min(8 * n, 400), tenure=5, reach=reach, level_moves=3 / 4)

    def apply(self, tensors: FlowShopTensors, keys: Array, ideas: Array) -> Array:
        on_cpu = functools.partial(improve_with, shifts_by_diagonal)
        elsewhere = functools.partial(improve_with, shifts_by_machine)
        return lax.platform_dependent(tensors, self, keys, ideas, cpu=on_cpu, default=elsewhere)


def improve_with(form: Form, tensors: FlowShopTensors, tabu: Tabu, keys: Array, ideas: Array) -> Array:
    """Improve schedules with one form of the evaluation."""
    times = scores.numbers(tensors)[0].T
    walk = functools.partial(_walk, form, times, tensors.size, tabu)
    return jax.vmap(walk)(keys, ideas, scores.narrow(makespans(tensors, ideas), times.dtype))


def shifts_by_machine(both: Array, source: Array) -> Array:
    """The form for accelerators, in 2m sequential steps."""
    heads = completions(both)
    tails = heads[::-1, ::-1, ::-1]
    passed = source + 1 + places(both.shape[1])[None, :, None]

    def read(rows: Array, at: Array) -> Array:
        inside = (at >= 0) & (at < len(rows))
        return jnp.where(inside, rows.at[at, places(2)[:, None, None]].get(mode="clip"), 0)

    def machine(before: tuple[Array, ...], rows: tuple[Array, ...]) -> tuple[tuple[Array, ...], None]:
        (arrivals, moved, spans), (time, head, tail) = before, rows
        others = read(time, passed)
        work = lax.cumsum(others, axis=1)
        ends = work + jnp.maximum(read(head, source - 1), lax.cummax(arrivals - (work - others), axis=1))
        moved = jnp.maximum(moved, ends) + read(time, source)
        return (ends, moved, jnp.maximum(spans, moved + read(tail, passed + 1))), None

    zeros: tuple[Array, ...] = (jnp.zeros_like(passed, both.dtype),) * 3
    return lax.scan(machine, zeros, (both, heads, tails))[0][2]


def shifts_by_diagonal(both: Array, source: Array) -> Array:
    """The form for a CPU: two wavefronts with max and add alone. A job that is taken out takes no time.

    Cell ``[d, j]`` of a skewed array belongs to place ``d - j`` and machine ``j``.
    """
    m, n, _ = both.shape
    place = places(n + m - 1)[:, None] - places(m)[None]
    times = jnp.pad(both, ((0, 0), (m, m), (0, 0)))[places(m)[None], place + m][..., None]
    own = jnp.take_along_axis(both.transpose(0, 2, 1), source[None, :, 0], axis=2, mode="clip")

    def from_machine_before(cells: Array) -> Array:
        return jnp.concatenate([jnp.zeros_like(cells[:1]), cells[:-1]])

    def head(ends: Array, time: Array) -> tuple[Array, Array]:
        return jnp.maximum(ends, from_machine_before(ends)) + time, ends

    def shift(front: tuple[Array, ...], cells: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        (ends, moved, spans), (at, time, tail) = front, cells
        ends, _ = head(ends, jnp.where(at[:, None, None] == source[None, :, 0], 0, time))
        moved = jnp.maximum(from_machine_before(moved), ends) + own
        spans = jnp.maximum(from_machine_before(spans), moved + tail)
        return (ends, moved, spans), spans[-1]

    tails = lax.scan(head, jnp.zeros_like(times[0]), times)[1][::-1, ::-1, ::-1]  # of the next place
    zeros: tuple[Array, ...] = (jnp.zeros_like(own),) * 3
    after = lax.scan(shift, zeros, (place, times, tails))[1][m - 1 :].transpose(1, 0, 2)
    return jnp.take_along_axis(after, source + 1 + places(n)[None, :, None], axis=1, mode="clip")


def _walk(
    form: Form, times: Array, size: Array, tabu: Tabu, key: Array, idea: Array, makespan: Array
) -> Array:
    place, lane, no_move = places(len(idea)), places(WINDOW), jnp.iinfo(times.dtype).max
    shifts = jnp.concatenate([1 + place, -1 - place])
    level_share = out_of_whole(tabu.level_moves) - (fork(key, 2) >> 16).astype(jnp.int32)

    def step(number: Array, now: _Walk) -> _Walk:
        draw = fork(fork(key, 1), number)
        centre = below(fork(draw, 0), size)
        sources = jnp.clip(centre - WINDOW // 2, 0, jnp.maximum(size - WINDOW, 0)) + lane
        jobs = now.order.at[sources].get(mode="clip")
        both = jnp.stack([times[:, now.order], times[::-1, now.order[::-1]]], axis=2)
        spans = form(both, jnp.stack([sources, len(idea) - 1 - sources])[:, None]).reshape(-1, WINDOW)

        targets = sources[None] + shifts[:, None]
        allowed = (targets >= 0) & (targets < size) & ((sources < size) & (now.until[jobs] <= number))[None]
        allowed &= ((abs(shifts) <= tabu.reach) & (shifts != -1))[:, None]  # -1 is the neighbour's 1
        allowed &= (spans != now.makespan) | ((fork(draw, 1) >> 16).astype(jnp.int32) < level_share)
        spans = jnp.where(allowed, spans, no_move)

        # Ties go to the first job from a random turn on, and then to its first shift.
        turns = (lane - below(fork(draw, 2), WINDOW)) & (WINDOW - 1)
        ties = turns[None] * len(shifts) + places(len(shifts))[:, None]
        least, _, source, target = scores.first_in_order((spans, ties), (sources[None], targets))
        origin = place + ((place >= source) & (place < target)) - ((place <= source) & (place > target))
        order = now.order[jnp.where(place == target, source, origin)]
        rests_until = number + 2 + below(fork(draw, 3), tabu.tenure)
        until = jnp.where(place == now.order[source], rests_until, now.until)
        best_order = jnp.where(least <= now.best_makespan, order, now.best_order)
        moved = _Walk(order, least, until, best_order, jnp.minimum(least, now.best_makespan))
        return _Walk(*(jnp.where(least < no_move, new, old) for new, old in zip(moved, now, strict=True)))

    start = _Walk(idea, makespan, jnp.zeros_like(idea), idea, makespan)
    end: _Walk = lax.fori_loop(jnp.int32(0), jnp.int32(tabu.steps), step, start)
    return end.best_order
