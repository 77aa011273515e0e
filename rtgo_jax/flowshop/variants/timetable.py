"""The recurrence of every variant, on the host and in the user's own numbers.

With a `Clock` it runs in exact ticks, and only what it gives back is rounded to floats.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.flowshop.variants.clock import NOISE, Clock
from rtgo_jax.flowshop.variants.shop import Shop


class Timetable(NamedTuple):
    """Every operation at its earliest time. Each array is ``[place, machine]``.

    A job is complete at ``ends[:, -1]``. Where it skips a machine, it starts and ends as it passes by.
    """

    starts: Array
    ends: Array
    leaves: Array  # later than `ends` while the job blocks the machine
    setup_starts: Array  # when the job before left the machine
    setup_ends: Array  # equal to `setup_starts` if there is no set-up
    visits: Array  # False where the job skips the machine
    stations: Array | None = None  # from 0; None if each stage has one
    setups: Array | None = None  # their working time; None if they never pause


def timetable(shop: Shop, clock: Clock | None, permutation: Array) -> Timetable:
    """The timetable of one checked permutation ``[n]``."""
    columns = list(zip(*_rows(shop, clock, permutation[None]), strict=True))
    starts, ends, leaves, left, ready = (_as_times(shop, clock, np.concatenate(part)) for part in columns[:5])
    return Timetable(starts, ends, leaves, left, ready, np.concatenate(columns[5]))


def ends(shop: Shop, clock: Clock | None, permutations: Array) -> Array:
    """When each operation ends: ``[N, n]`` to ``[N, place, machine]``."""
    return np.stack([_as_times(shop, clock, row.ends) for row in _rows(shop, clock, permutations)], axis=1)


def costs(shop: Shop, clock: Clock | None, permutations: Array) -> Array:
    """The costs ``[N]`` of checked permutations ``[N, n]``."""
    if shop.rules.objective == "makespan":
        return delays(shop, clock, permutations, None).max(axis=1)
    since = shop.due if shop.rules.objective == "tardiness" else shop.release
    late = delays(shop, clock, permutations, since)
    return (late if shop.weights is None else late * shop.weights[permutations]).sum(axis=1)


def delays(shop: Shop, clock: Clock | None, permutations: Array, moments: Array | None) -> Array:
    """The `time_after` each job's moment ``[n]``, or after time zero, as ``[N, place]``."""
    complete = np.stack([row.ends[:, -1].copy() for row in _rows(shop, clock, permutations)], axis=1)
    if clock is None:
        return complete if moments is None else time_after(complete, moments[permutations])
    if moments is None:
        return clock.times(complete)
    spans = complete - clock.ticks(moments)[permutations]
    return clock.times(np.where(spans > clock.noise, spans, 0))


def time_after(completions: Array, moments: Array) -> Array:
    """From each moment to its completion. It is 0 if that is earlier, or later only as floats round."""
    spans = completions - np.minimum(completions, moments)
    if completions.dtype.kind != "f":
        return spans
    return np.where(spans > NOISE * completions, spans, 0)


def _dtype(shop: Shop) -> np.dtype[np.generic]:
    return np.result_type(*shop._replace(due=None).time_numbers.values())


def _as_times(shop: Shop, clock: Clock | None, moments: Array) -> Array:
    if clock is None:
        return moments
    return (moments // clock.rate).astype(np.int64) if _dtype(shop).kind == "i" else clock.times(moments)


def _rows(shop: Shop, clock: Clock | None, permutations: Array) -> Iterator[Timetable]:
    """Place by place, the operations ``[N, machine]`` of all permutations."""
    dtype = _dtype(shop)
    counted = clock.ticks if clock else lambda times: times.astype(dtype)
    shape, machines = (len(permutations), shop.times.shape[1]), np.arange(shop.times.shape[1])[None]
    all_times = counted(shop.times)
    releases = counted(np.zeros(len(shop.times), np.int64) if shop.release is None else shop.release)
    left, previous = np.zeros(shape, all_times.dtype), np.full(shape, -1)
    for jobs in permutations.T:
        times, release = all_times[jobs], releases[jobs]
        visits = shop.times[jobs] > 0 if shop.rules.zero == "skip" else np.ones(shape, bool)
        ready = left
        if shop.setups is not None:
            setups = shop.setups.between(machines, previous, jobs[:, None])
            ready = left + counted(np.where(visits & (previous >= 0), setups, 0))
        starts, ends = _operations(shop.rules.waiting, times, release[:, None], np.where(visits, ready, 0))
        leaves = ends
        if shop.rules.waiting == "blocking":  # until it starts on the next machine that it visits
            onward = np.column_stack([np.where(visits, starts, ends[:, -1:])[:, 1:], ends[:, -1]])
            leaves = np.where(visits, np.minimum.accumulate(onward[:, ::-1], axis=1)[:, ::-1], ends)
        yield Timetable(starts, ends, leaves, left, ready, visits)
        left, previous = np.where(visits, leaves, left), np.where(visits, jobs[:, None], previous)


def _operations(waiting: str, times: Array, release: Array, ready: Array) -> tuple[Array, Array]:
    """An operation ends at the job's work so far, plus the longest that it has been held up."""
    work = times.cumsum(axis=1)
    before = np.column_stack([np.zeros_like(release), work[:, :-1]])
    delay = np.maximum.accumulate(np.maximum(ready - before, release), axis=1)
    if waiting == "none":
        delay = delay[:, -1:]
    ends = np.maximum.accumulate(np.maximum(work + delay, ready), axis=1)  # whatever floats round to
    return np.maximum(np.column_stack([delay[:, 0], ends[:, :-1]]), ready), ends
