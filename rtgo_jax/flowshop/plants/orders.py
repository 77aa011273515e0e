"""Orders that need no search: the usual dispatching rules, and an old order carried over to other jobs."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from rtgo_jax.core.constraints import Constraints
from rtgo_jax.core.inputs import Array
from rtgo_jax.flowshop.plants.queues import DISCIPLINES, Discipline
from rtgo_jax.flowshop.plants.tensors import FINE, PASSED, Times

_MOST_JOBS = 2_000  # for a rule that takes n * n steps


def by_key(key: Array, constraints: Constraints | None) -> Array:
    """The jobs by rising key. One that would come too early waits for those that must stand before it."""
    order = np.argsort(key, kind="stable")
    if constraints is None or constraints.before is None:
        return order
    place = np.argsort(order)
    earliest = np.maximum(place, np.where(constraints.before, place[:, None], 0).max(axis=0))
    return np.lexsort((place, constraints.before.sum(axis=0), earliest))


def places_among(names: Sequence[Hashable], known: Sequence[Hashable]) -> Array:
    """Each name's place, or -1. Names go by their text, which is all that a file keeps of some."""

    def text(name: object) -> str:
        return str(tuple(name) if isinstance(name, list) else name)

    place = {text(name): i for i, name in enumerate(known)}
    return np.array([place.get(text(name), -1) for name in names], np.int64)


def by_names(
    labels: Sequence[Hashable], jobs: Sequence[Hashable], constraints: Constraints | None
) -> Array | None:
    """Orders of the jobs that follow the labels, with new jobs at several places; if any label is a job."""
    found = places_among(labels, jobs)
    if not len(old := found[found >= 0]) or set(labels) == set(range(len(labels))):
        return None
    if len(old) == len(jobs):
        return old
    places = np.unique(np.linspace(0, len(old), 16).astype(int))
    return np.stack([by_key(np.argsort(carried_over(old, len(jobs), at)), constraints) for at in places])


def carried_over(old: Array, n: int, place: int) -> Array:
    """An order of some of n jobs, with the others at a place."""
    return np.insert(old, place, np.setdiff1d(np.arange(n), old))


def with_prices(times: Times, weights: Array, capacities: Array) -> Times:
    """With what the disciplines need. `capacities` counts each stage's stations by their working shares."""
    pace = max(1, round((times.work.mean(axis=1) / capacities).max()))
    needed = [] if times.changeovers is None else times.changeovers[times.changeovers > 0]
    in_pace = np.clip(FINE * pace / np.median(needed), 1, 2**8) if len(needed) else FINE
    density = np.log(np.maximum(times.work, 1) / np.maximum(weights, 0.01)[None])
    return times._replace(
        pace=np.int64(pace),
        setups_in_pace=np.int64(in_pace),
        latest=times.due[None] - times.work[::-1].cumsum(axis=0)[::-1],
        density=np.rint(FINE * (density - density.min())).astype(np.int64),
    )


def dispatched(times: Times, weights: Array, families: Array, old: Array) -> list[Array]:
    """The keys ``[n]`` of the rules. The `old` order is first, so that it stays if no other is better."""
    n, work = len(weights), np.maximum(times.work, 0).astype(float)
    total, soon = work.sum(axis=0), np.argsort(np.argsort(times.due, kind="stable"))
    lead = work[len(work) // 2 :].sum(axis=0) - work[: len(work) // 2].sum(axis=0)
    keys = [np.argsort(carried_over(old, n, place)) for place in (len(old), 0)]
    keys += [np.arange(n), times.release, total, -total, -lead, total / np.maximum(weights, 0.01)]
    keys += [times.due, times.due - total, times.due / np.maximum(total, 1)]
    keys += [np.maximum(times.due, times.ready + total)]
    return keys + [(soon * batches // n * n + families) * n + soon for batches in (1, 2, 4, 8)]


def by_urgency(times: Times, families: Array, table: int, shares: list[float]) -> list[Array]:
    """The keys by which the first stage's stations, working these `shares` of the time, would take the jobs.

    That is by the apparent tardiness cost with set-ups (ATCS), with each of the disciplines' scales.
    """
    disciplines = [each for each in DISCIPLINES if each.foresight and len(families) <= _MOST_JOBS]
    return [_as_taken(times, families, table, shares, each) for each in disciplines]


def _as_taken(
    times: Times, families: Array, table: int, shares: list[float], discipline: Discipline
) -> Array:
    n, setup_price = len(families), float(discipline.reach * times.setups_in_pace)
    free, last, key = times.free[0, : len(shares)].astype(float), [-1] * len(shares), np.full(n, -1)
    for place in range(n):
        station = int(free.argmin())
        now, setups = max(free[station], times.ready[key < 0].min()), np.zeros(n)
        if times.changeovers is not None:
            is_first = last[station] < 0
            setups = (
                times.openings[0, station] if is_first else times.changeovers[table, last[station], families]
            )
        prices = FINE * np.maximum(times.latest[0] - now, 0) + setups * setup_price
        prices += discipline.foresight * float(times.pace) * times.density[0]
        prices[times.work[0] == PASSED] = -1
        job = np.where((key < 0) & (times.ready <= now), prices, np.inf).argmin()
        key[job] = place
        if times.work[0, job] != PASSED:
            free[station] = now + (setups[job] + times.work[0, job]) / shares[station]
            last[station] = families[job]
    return key
