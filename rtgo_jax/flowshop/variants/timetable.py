"""The recurrence of every variant, on the host and in the user's own numbers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.flowshop.variants.shop import Shop

_NOISE = 1e-12  # of sums of floats, as a share of the sum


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


def timetable(shop: Shop, permutation: Array) -> Timetable:
    """The timetable of one checked permutation ``[n]``."""
    rows = _rows(shop, permutation[None])
    return Timetable(*(np.concatenate(parts) for parts in zip(*rows, strict=True)))


def ends(shop: Shop, permutations: Array) -> Array:
    """When each operation ends: ``[N, n]`` to ``[N, place, machine]``."""
    return np.stack([row.ends for row in _rows(shop, permutations)], axis=1)


def costs(shop: Shop, permutations: Array) -> Array:
    """The costs ``[N]`` of checked permutations ``[N, n]``."""
    complete = np.stack([row.ends[:, -1].copy() for row in _rows(shop, permutations)], axis=1)
    if shop.rules.objective == "makespan":
        return np.asarray(complete.max(axis=1))
    since = shop.due if shop.rules.objective == "tardiness" else shop.release
    late = complete if since is None else time_after(complete, since[permutations])
    return np.asarray((late if shop.weights is None else late * shop.weights[permutations]).sum(axis=1))


def time_after(completions: Array, moments: Array) -> Array:
    """From each moment to its completion. It is 0 if that is earlier, or later only as floats round."""
    spans = completions - np.minimum(completions, moments)
    if completions.dtype.kind != "f":
        return np.asarray(spans)
    return np.where(spans > _NOISE * completions, spans, 0)


def _rows(shop: Shop, permutations: Array) -> Iterator[Timetable]:
    """Place by place, the operations ``[N, machine]`` of all permutations."""
    dtype = np.result_type(*(part for part in (shop.times, shop.release, shop.setups) if part is not None))
    shape = len(permutations), shop.times.shape[1]
    left, previous = np.zeros(shape, dtype), np.full(shape, -1)
    for jobs in permutations.T:
        times = shop.times[jobs].astype(dtype)
        visits = times > 0 if shop.rules.zero == "skip" else np.ones(shape, bool)
        ready = left
        if shop.setups is not None:
            setups = shop.setups[np.arange(len(shop.setups)), previous, jobs[:, None]]
            ready = left + np.where(visits & (previous >= 0), setups, 0)
        release = np.zeros(len(jobs), dtype) if shop.release is None else shop.release[jobs].astype(dtype)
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
