"""The recurrence of every variant, on the host and in the user's own numbers.

With a `Clock` it runs in exact ticks, and only what it gives back is rounded to floats.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.flowshop.shop import Shop
from rtgo_jax.flowshop.variants.clock import NOISE, Clock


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


def delays(shop: Shop, clock: Clock | None, permutations: Array, moments: Array | None) -> Array:
    """The `time_after` each job's moment ``[n]``, or after time zero, as ``[N, place]``."""
    complete = np.stack([row.ends[:, -1].copy() for row in rows(shop, clock, permutations)], axis=1)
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


def time_type(shop: Shop) -> np.dtype[np.generic]:
    """That of its operations' starts and ends."""
    return np.result_type(*shop._replace(due=None).time_numbers.values())


def rows(shop: Shop, clock: Clock | None, permutations: Array) -> Iterator[Timetable]:
    """Place by place, the operations ``[N, machine]`` of all permutations."""
    dtype = time_type(shop)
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
        leaves = leaving(shop, starts, ends, visits)
        yield Timetable(starts, ends, leaves, left, ready, visits)
        left, previous = np.where(visits, leaves, left), np.where(visits, jobs[:, None], previous)


def leaving(shop: Shop, starts: Array, ends: Array, visits: Array) -> Array:
    """When jobs leave machines ``[jobs, machine]``. One that blocks stays until it starts on its next."""
    if shop.rules.waiting != "blocking":
        return ends
    onward = np.column_stack([np.where(visits, starts, ends[:, -1:])[:, 1:], ends[:, -1]])
    return np.where(visits, np.minimum.accumulate(onward[:, ::-1], axis=1)[:, ::-1], ends)


def _operations(waiting: str, times: Array, release: Array, ready: Array) -> tuple[Array, Array]:
    """An operation ends at the job's work so far, plus the longest that it has been held up."""
    work = times.cumsum(axis=1)
    before = np.column_stack([np.zeros_like(release), work[:, :-1]])
    delay = np.maximum.accumulate(np.maximum(ready - before, release), axis=1)
    if waiting == "none":
        delay = delay[:, -1:]
    ends = np.maximum.accumulate(np.maximum(work + delay, ready), axis=1)  # whatever floats round to
    return np.maximum(np.column_stack([delay[:, 0], ends[:, :-1]]), ready), ends
