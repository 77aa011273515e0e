"""The recurrence of every variant in JAX. The twin of kernels/flowshop/variants/recurrence.h.

Machines are on the first axis, and any number of schedules on the others.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core import scores
from rtgo_jax.core.hashing import places
from rtgo_jax.flowshop.setups import EitherArray, Setups
from rtgo_jax.flowshop.shop import WAITING, ZERO, Rules, Shop
from rtgo_jax.flowshop.variants.tensors import Column, Form, Index, VariantTensors


class Front(NamedTuple):
    """What the jobs so far leave to the next: arrays ``[m, ...]``."""

    left: Array  # when each machine was left
    previous: Array  # its last job, or -1


def column(tensors: VariantTensors, which: int) -> Array:
    """One number ``[n]`` of each job."""
    words = jnp.asarray(tensors.numbers)[0, :, int(which)]
    return scores.narrow(words, jnp.int64 if tensors.wide else jnp.int32)


def shop_of(tensors: VariantTensors) -> Shop:
    """The shop in the integers of the search."""
    form, rows = tensors.form, scores.numbers(tensors)[0]
    release, due, weights = (column(tensors, each) for each in (Column.RELEASE, Column.DUE, Column.WEIGHT))
    end = Column.TIMES + form.machines
    return Shop(
        Rules("tardiness" if form.sums else "makespan", WAITING[form.waiting], ZERO[form.skips]),
        rows[:, int(Column.TIMES) : end],
        release if form.released else None,
        _setups(rows[:, end + form.neighbours :], form) if form.planes else None,
        *((due, weights) if form.sums else ()),
    )


def _setups(rows: EitherArray, form: Form) -> Setups:
    if not form.families:
        return Setups(rows.reshape(len(rows), len(rows), form.planes).transpose(2, 0, 1))
    first, end = int(Index.TABLE), Index.TABLE + form.machines
    tables = rows[: form.families, end:].reshape(form.families, form.families, form.tables)
    families, planes = rows[:, int(Index.FAMILY)], rows[0, first:end]
    return Setups(tables.transpose(2, 0, 1), families.astype(jnp.int32), planes.astype(jnp.int32))


def counted_from_first_release(shop: Shop, release_rest: Array, due_rest: Array | None) -> Shop:
    """A shop with the same flow time and tardiness, whose late start takes none of JAX's few bits.

    The rests are what JAX's type has rounded off the releases and the due dates, less a common part.
    """
    first = lax.stop_gradient(shop.release.min())
    if jnp.issubdtype(first.dtype, jnp.integer):
        return shop._replace(release=shop.release - first, due=None if shop.due is None else shop.due - first)
    lead = lax.stop_gradient(shop.times.max())  # at time zero, a release would share its gradient
    shift = lead - lax.stop_gradient((shop.release - first + release_rest).min())

    def moved(moments: Array, rest: Array) -> Array:
        return jnp.where(first > 2**6 * lead, moments - first + lax.stop_gradient(rest) + shift, moments)

    due = None if due_rest is None else moved(shop.due, due_rest)
    return shop._replace(release=moved(shop.release, release_rest), due=due)


def empty_front(shop: Shop, shape: tuple[int, ...]) -> Front:
    """Before the first job."""
    shape = shop.times.shape[1], *shape
    return Front(jnp.zeros(shape, shop.times.dtype), jnp.full(shape, -1, jnp.int32))


def add_job(shop: Shop, front: Front, job: Array) -> tuple[Front, Array]:
    """The front after `job`, and when that job is complete."""
    times, ready = shop.times.T[:, job], front.left
    visits = times > 0 if shop.rules.zero == "skip" else jnp.ones(times.shape, bool)
    if shop.setups is not None:
        machines = lax.broadcasted_iota(jnp.int32, times.shape, 0)
        ready += jnp.where(front.previous >= 0, shop.setups.between(machines, front.previous, job[None]), 0)
    ready = jnp.where(visits, ready, 0)

    def run(now: Array, machine: tuple[Array, Array]) -> tuple[Array, Array]:
        start = jnp.maximum(now, machine[0])
        return start + machine[1], start

    def hold(onward: Array, machine: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.where(machine[0], machine[1], onward), onward

    release = jnp.zeros_like(times[0]) if shop.release is None else shop.release[job]
    complete, starts = lax.scan(run, release, (ready, times))
    if shop.rules.waiting == "none":  # it is no later for doing all its waiting first
        starts = lax.scan(lambda end, time: (end - time, end - time), complete, times, reverse=True)[1]
    leaves = starts + times
    if shop.rules.waiting == "blocking":
        leaves = lax.scan(hold, complete, (visits, starts), reverse=True)[1]
    left, previous = jnp.where(visits, leaves, front.left), jnp.where(visits, job[None], front.previous)
    return Front(left, previous), complete


def with_job(shop: Shop, cost: Array, job: Array, complete: Array) -> Array:
    """The cost of the jobs so far, with one more."""
    if shop.rules.objective == "makespan":
        return jnp.maximum(cost, complete)
    since = shop.due if shop.rules.objective == "tardiness" else shop.release
    late = complete if since is None else jnp.maximum(complete - since[job], 0)
    return cost + (late if shop.weights is None else late * shop.weights[job])


def costs(shop: Shop, orders: Array, count: Array | int | None = None) -> Array:
    """The costs ``[N]`` of the first `count` jobs of `orders` ``[N, n]``, or of all."""
    agents, n = orders.shape

    def step(state: tuple[Front, Array], column: tuple[Array, Array]) -> tuple[tuple[Front, Array], None]:
        (front, cost), (place, job) = state, column
        front, complete = add_job(shop, front, job)
        total = with_job(shop, cost, job, complete)
        return (front, total if count is None else jnp.where(place < count, total, cost)), None

    start = empty_front(shop, (agents,)), jnp.zeros(agents, shop.times.dtype)
    return lax.scan(step, start, (places(n), orders.T))[0][1]


def scores_of(tensors: VariantTensors, ideas: Array) -> Array:
    """The scores ``[N, 2]`` of orders ``[N, n]``."""
    return scores.of(costs(shop_of(tensors), ideas))
