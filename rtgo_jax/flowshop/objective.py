"""Makespans, and Taillard's evaluation of all insertions of a job in O(nm).

Agents are on the last axis, where vector units and GPU warps want them. Each has two
forms with equal results: one with the least arithmetic, and one with the fewest sequential steps.
"""

from __future__ import annotations

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtgo_jax.core import scores
from rtgo_jax.core.hashing import below, places
from rtgo_jax.flowshop.tensors import FlowShopTensors


def completions(times: Array) -> Array:
    """Equation 1 for times ``[m, n, N]`` in schedule order, in m sequential steps.

    Along one machine, an operation ends at the work done so far plus the longest wait so far.
    """

    def machine(arrivals: Array, own: tuple[Array, Array]) -> tuple[Array, Array]:
        time, work = own
        ends = work + lax.cummax(arrivals - (work - time), axis=0)
        return ends, ends

    return lax.scan(machine, jnp.zeros_like(times[0]), (times, lax.cumsum(times, axis=1)))[1]


def makespans(tensors: FlowShopTensors, ideas: Array) -> Array:
    """The scores ``[N, 2]`` of schedules ``[N, n]``."""
    return scores.of(last_completions(scores.numbers(tensors)[0], ideas))


def last_completions(times: Array, ideas: Array) -> Array:
    """The makespans ``[N]`` of schedules ``[N, n]``, for times of any type."""
    return lax.platform_dependent(times, ideas.T, cpu=last_by_diagonal, default=last_by_machine)


def last_by_job(times: Array, order: Array) -> Array:
    """The makespan of one schedule, in the plain double loop. For a generated kernel."""

    def operation(end: Array, machine: tuple[Array, Array]) -> tuple[Array, Array]:
        free, time = machine
        end = jnp.where(end > free, end, free) + time  # one instruction, and NaN stays on its machine
        return end, end

    def job(ends: Array, number: Array) -> tuple[Array, None]:
        return lax.scan(operation, jnp.zeros((), times.dtype), (ends, times[number]))[1], None

    ends = lax.scan(job, jnp.zeros_like(times[0]), order)[0]
    return jnp.where(jnp.isnan(ends).any(), ends.max(), ends[-1])


def last_by_machine(times: Array, orders: Array) -> Array:
    """The makespans ``[N]`` of `orders` ``[n, N]``. For accelerators: m sequential steps."""
    return completions(times.T[:, orders])[-1, -1]


def last_by_diagonal(times: Array, orders: Array) -> Array:
    """As `last_by_machine`, for a CPU: one wavefront. It also compiles far sooner than running sums do."""
    (n, m), zeros = times.shape, jnp.zeros((times.shape[1], orders.shape[1]), times.dtype)
    diagonal = _diagonals(times, orders)

    def forwards(d: Array, ends: Array) -> Array:
        return jnp.maximum(ends, jnp.concatenate([zeros[:1], ends[:-1]])) + diagonal(d)

    return lax.fori_loop(np.int32(0), np.int32(n + m - 1), forwards, zeros)[-1]  # known bounds, for grad


def _diagonals(times: Array, orders: Array) -> Callable[[Array], Array]:
    """From d to the times ``[m, N]`` of place ``d - j`` on each machine j, or 0 outside the schedule."""
    n, m = times.shape
    table = jnp.pad(times, ((0, 1), (0, 0))).ravel()  # job n takes no time
    jobs = jnp.pad(orders, ((m - 1, m), (0, 0)), constant_values=n)

    def diagonal(d: Array) -> Array:
        front = lax.dynamic_slice_in_dim(jobs, d, m, allow_negative_indices=False)[::-1]
        cells = front * m + places(m)[:, None]
        return table.at[cells].get(mode="promise_in_bounds", wrap_negative_indices=False)

    return diagonal


def best_place(costs: Array, allowed: Array, bits: Array) -> tuple[Array, Array]:
    """For costs ``[n, ...]``, one of the `allowed` places where they are least, at random, and that cost."""
    costs = jnp.where(allowed, costs, jnp.iinfo(costs.dtype).max)
    least = costs.min(axis=0)
    seen = jnp.cumsum(costs == least[None], axis=0, dtype=jnp.int32)
    return (seen <= below(bits, seen[-1])[None]).sum(axis=0, dtype=jnp.int32), least


def spans_by_machine(times: Array, rest: Array, job: Array) -> Array:
    """The makespans ``[n, N]`` with `job` ``[N]`` at each place among `rest` ``[n - 1, N]``.

    For accelerators: m sequential steps, in which heads and tails are found together.
    """
    times = times.astype(jnp.promote_types(times.dtype, jnp.int32)).T
    scheduled, own = times[:, rest], times[:, job][:, None]
    both = jnp.concatenate([scheduled, scheduled[::-1, ::-1]], axis=2)
    heads, tails = jnp.split(completions(jnp.pad(both, ((0, 0), (1, 0), (0, 0)))), 2, axis=2)
    work = lax.cumsum(own, axis=0)
    ends = work + lax.cummax(heads - (work - own), axis=0)
    return (ends + tails[::-1, ::-1]).max(axis=0)


def spans_by_diagonal(times: Array, rest: Array, job: Array) -> Array:
    """As `spans_by_machine`, for a CPU: two wavefronts of n + m - 1 steps, with max and add alone.

    Cell ``[d, j]`` of a skewed array belongs to place ``d - j`` and machine ``j``.
    """
    (n, m), zeros = times.shape, jnp.zeros((times.shape[1], len(job)), times.dtype)
    diagonal, own = _diagonals(times, rest), times.T[:, job]

    def backwards(tail: Array, d: Array) -> tuple[Array, tuple[Array, Array]]:
        time = diagonal(d)
        tail = jnp.maximum(tail, jnp.concatenate([tail[1:], zeros[:1]])) + time
        return tail, (time, tail)

    def forwards(front: tuple[Array, ...], cells: tuple[Array, Array]) -> tuple[tuple[Array, ...], Array]:
        (time, tail), head = cells, front[0]
        arrival, end, span = (jnp.concatenate([zeros[:1], part[:-1]]) for part in front)
        end = jnp.maximum(end, head) + own
        span = jnp.maximum(span, end + tail)
        return (jnp.maximum(head, arrival) + time, end, span), span[-1]

    start: tuple[Array, ...] = zeros, zeros, zeros
    _, cells = lax.scan(backwards, zeros, lax.iota(jnp.int32, n + m - 1), reverse=True)
    spans = lax.scan(forwards, start, cells)[1][m - 1 :]
    return spans.astype(jnp.promote_types(times.dtype, jnp.int32))
