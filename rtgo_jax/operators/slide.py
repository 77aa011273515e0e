"""Tabu search on the insertions of a window of jobs. The twin of kernels/slide.h.

A step slides each of `WINDOW` consecutive jobs up to `REACH` places either way, and makes the best
move even if it is uphill. Moves that leave the makespan as it is are usually barred: a flowshop has
so many that the walk would do nothing else.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.operators import scores
from rtgo_jax.operators.hashing import below, first_true, fork, places
from rtgo_jax.operators.makespan import completions
from rtgo_jax.operators.recipe import Knobs
from rtgo_jax.problems.tensors import Tensors

WINDOW = 32
REACH = 32


class _Walk(NamedTuple):
    order: Array  # [n]
    makespan: Array
    until: Array  # [n] the first step at which each job may move again
    best_order: Array
    best_makespan: Array


def improve(tensors: Tensors, knobs: Knobs, keys: Array, ideas: Array) -> Array:
    """The last of the best schedules that a walk from each of `ideas` ``[N, n]`` passes."""
    walk = functools.partial(_walk, scores.numbers(tensors)[0].T, tensors.size, knobs)
    return jax.vmap(walk)(keys, ideas)


def _place_window(bits: Array, length: Array | int, within: Array) -> Array:
    """The first place of a window around a random centre. The ends, which matter most, come up most."""
    return jnp.clip(below(bits, within) - length // 2, 0, jnp.maximum(within - length, 0))


def slide_spans(times: Array, sources: Array) -> Array:
    """The makespans ``[2, REACH, k]`` after the jobs at `sources` ``[k]`` slide forwards, or backwards.

    `times` is ``[m, n]`` in schedule order. Backwards is forwards in the mirrored shop.
    """
    both = jnp.stack([times, times[::-1, ::-1]], axis=2)
    heads = completions(both)
    tails = heads[::-1, ::-1, ::-1]
    source = jnp.stack([sources, times.shape[1] - 1 - sources])[:, None]
    passed = source + 1 + places(REACH)[None, :, None]

    def read(rows: Array, at: Array) -> Array:
        inside = (at >= 0) & (at < len(rows))
        return jnp.where(inside, rows.at[at, places(2)[:, None, None]].get(mode="clip"), 0)

    def machine(before: tuple[Array, ...], rows: tuple[Array, ...]) -> tuple[tuple[Array, ...], None]:
        (arrivals, slid, spans), (time, head, tail) = before, rows
        others = read(time, passed)
        work = lax.cumsum(others, axis=1)
        ends = work + jnp.maximum(read(head, source - 1), lax.cummax(arrivals - (work - others), axis=1))
        slid = jnp.maximum(slid, ends) + read(time, source)
        return (ends, slid, jnp.maximum(spans, slid + read(tail, passed + 1))), None

    zeros: tuple[Array, ...] = (jnp.zeros_like(passed, times.dtype),) * 3
    return lax.scan(machine, zeros, (both, heads, tails))[0][2]


def _walk(times: Array, size: Array, knobs: Knobs, key: Array, idea: Array) -> Array:
    place, lane, no_move = places(len(idea)), places(WINDOW), jnp.iinfo(times.dtype).max
    shifts = jnp.concatenate([1 + places(REACH), -1 - places(REACH)])
    stretch = jnp.clip(knobs.stretch, 1, size)
    low = _place_window(fork(key, 0), stretch, size)

    def step(number: Array, now: _Walk) -> _Walk:
        draw = fork(fork(key, 1), number)
        sources = low + _place_window(fork(draw, 0), WINDOW, stretch) + lane
        jobs = now.order.at[sources].get(mode="clip")
        spans = slide_spans(times[:, now.order], sources).reshape(2 * REACH, WINDOW)

        targets = sources[None] + shifts[:, None]
        allowed = (targets >= 0) & (targets < size) & ((sources < size) & (now.until[jobs] <= number))[None]
        allowed &= (shifts != -1)[:, None]  # the neighbour's move forwards
        allowed &= (spans != now.makespan) | ((fork(draw, 1) >> 16).astype(jnp.int32) < knobs.drift)
        spans = jnp.where(allowed, spans, no_move)

        least, turn = spans.min(), below(fork(draw, 2), WINDOW)
        chosen = (turn + first_true((spans == least).any(axis=0)[(turn + lane) % WINDOW])) % WINDOW
        source, target = sources[chosen], targets[first_true(spans[:, chosen] == least), chosen]
        origin = place + ((place >= source) & (place < target)) - ((place <= source) & (place > target))
        order = now.order[jnp.where(place == target, source, origin)]
        until = now.until.at[jobs[chosen]].set(number + 2 + below(fork(draw, 3), knobs.tenure))
        best_order = jnp.where(least <= now.best_makespan, order, now.best_order)
        moved = _Walk(order, least, until, best_order, jnp.minimum(least, now.best_makespan))
        return _Walk(*(jnp.where(least < no_move, new, old) for new, old in zip(moved, now, strict=True)))

    makespan = completions(times[:, idea, None])[-1, -1, 0]
    start = _Walk(idea, makespan, jnp.zeros_like(idea), idea, makespan)
    end: _Walk = lax.fori_loop(jnp.int32(0), jnp.int32(knobs.steps), step, start)
    return end.best_order
