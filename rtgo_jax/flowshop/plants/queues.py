"""How a stage chooses its next job."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.flowshop.plants.tensors import FINE, MOST_THRIFT, Times, at, put

IN_TURN = 0
"""A stage takes the next job in the order, and waits for it if need be."""
BY_ARRIVAL = 1
"""It takes the job that came first."""
BY_PRICE = 2
"""It takes the cheapest of the jobs that wait. The unit of a price is one place in the order."""


class Discipline(NamedTuple):
    """How stages choose their jobs, and jobs their stations."""

    queueing: Array | int
    reach: Array | int = 0  # the price of a usual set-up
    thrift: Array | int = 0  # a job takes the station where its end, plus so many times its set-up, is least
    foresight: Array | int = 0  # with any, the apparent tardiness cost takes the order's place


DISCIPLINES = (
    Discipline(IN_TURN),
    Discipline(BY_ARRIVAL),
    Discipline(BY_PRICE),
    Discipline(BY_PRICE, 12, 1, 6),
    Discipline(BY_PRICE, 40, MOST_THRIFT, 24),
    Discipline(BY_PRICE, 6, 1),  # these two differ only where there are set-ups
    Discipline(BY_PRICE, 32, MOST_THRIFT),
)


class Queue(NamedTuple):
    """Before a stage."""

    jobs: Array  # [n] those that it has taken, those that wait in the order, and the rest as they arrive
    waiting: Array  # the place of the first of the rest

    def with_arrivals(self, place: Array, now: Array, ready: Array, ranks: Array) -> Queue:
        """Once the stage has taken the jobs before `place`."""

        def has_arrived(queue: Queue) -> Array:
            return (queue.waiting < len(ranks)) & (at(ready, at(queue.jobs, queue.waiting)) <= now)

        def join(queue: Queue) -> Queue:
            return Queue(_sunk(queue.jobs, queue.waiting, place, ranks), queue.waiting + 1)

        return lax.while_loop(has_arrived, join, Queue(self.jobs, jnp.maximum(self.waiting, place + 1)))

    def with_cheapest(
        self, place: Array, least: Callable[[Array], Array], more: Callable[[Array], Array]
    ) -> Queue:
        """With the cheapest job that waits at `place`. Its price has a part that rises along the queue."""

        def may_be_cheaper(state: tuple[Array, Array, Array]) -> Array:
            return (state[0] < self.waiting) & (least(at(self.jobs, state[0])) < state[2])

        def look(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            other, best, lowest = state
            price = least(job := at(self.jobs, other)) + more(job)
            return other + 1, jnp.where(price < lowest, other, best), jnp.minimum(price, lowest)

        best = lax.while_loop(may_be_cheaper, look, (place, place, jnp.int64(2**63 - 1)))[1]
        return Queue(_sunk(self.jobs, best, place), self.waiting)

    def for_next_stage(self, ready: Array, count: Array) -> Queue:
        """The first `count` jobs as they arrive."""
        jobs = lax.fori_loop(jnp.int32(1), count, lambda last, jobs: _sunk(jobs, last, 0, ready), self.jobs)
        return Queue(jobs, jnp.int32(0))


def urgency(times: Times, foresight: Array | int, stage: Array, job: Array, now: Array) -> Array:
    """A job's price, in ticks times `FINE`: its slack, and the logarithm of its time over its weight."""
    slack = jnp.maximum(at(times.latest, stage, job) - now, 0).astype(jnp.int64)
    return FINE * slack + foresight * at(times.density, stage, job).astype(jnp.int64) * times.pace


def _sunk(jobs: Array, last: Array, first: Array | int, keys: Array | None = None) -> Array:
    """The job at `last` sinks to `first`. With `keys` it is a step of insertion sort, with ties by number."""
    job = at(jobs, last)

    def passes(state: tuple[Array, Array]) -> Array:
        other = at(state[0], jnp.maximum(state[1] - 1, 0))
        return (state[1] > first) & (keys is None or at(keys, other) + (other > job) > at(keys, job))

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        jobs, place = state
        return put(jobs, place, at(jobs, place - 1)), place - 1

    jobs, place = lax.while_loop(passes, step, (jobs, last))
    return put(jobs, place, job)
