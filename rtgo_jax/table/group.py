"""The round table: Algorithm 1 of Xie (2012)."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.backends.backend import Ideas, Request
from rtgo_jax.core import scores
from rtgo_jax.core.hashing import fork, host_fork, places
from rtgo_jax.core.operator import WHOLE
from rtgo_jax.core.problem import Problem
from rtgo_jax.table.ideas import combine_and_improve, first_ideas, scored
from rtgo_jax.table.method import Method, Settings
from rtgo_jax.table.roles import RandomStart
from rtgo_jax.table.seating import who_hears_whom

_SEATING, _IDEAS, _START = range(3)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Group:
    """All data of a search but its problem. Empty seats come last, and hold the worst score."""

    ideas: Any  # int32 [N, n]
    scores: Any  # int32 [N, 2]
    best_idea: Any  # int32 [n]
    best_score: Any  # int32 [2]
    session: Any  # int32: sessions completed
    stale: Any  # int32: sessions since the best of `scores` improved
    agents: Any  # int32
    seed: Any  # uint32 [2]
    settings: Settings

    def replace(self, **changes: Any) -> Group:
        return dataclasses.replace(self, **changes)


def session(problem: Problem, method: Method, group: Group, request: Request) -> tuple[Group, Ideas]:
    """Lines 3 to 10 of Algorithm 1. Gives the next group, and the new ideas that were tried."""
    seats = len(group.ideas)
    seating_key = _key(group.seed, group.session, _SEATING)
    keys = _agent_keys(group.seed, group.session, _IDEAS, seats)

    heard, status = who_hears_whom(method.seating, method.backend, seating_key, group.agents, seats)  # line 3
    social = group.ideas[heard]  # lines 4 to 6
    new = combine_and_improve(problem, method, request, (keys, group.ideas, social))  # line 8
    no_worse = ~scores.less(group.scores, new.scores)[:, None]  # line 9
    group = group.replace(
        ideas=jnp.where(no_worse, new.ideas, group.ideas),
        scores=jnp.where(no_worse, new.scores, group.scores),
        session=group.session + 1,
    )
    return with_best_of(group, new), new._replace(status=jnp.maximum(status, new.status))


def with_best_of(group: Group, new: Ideas) -> Group:
    """Line 12: keep the best idea so far."""
    leader, score = scores.lowest(new.scores)
    record = scores.less(score, group.best_score)
    return group.replace(
        best_idea=jnp.where(record, new.ideas[leader], group.best_idea),
        best_score=jnp.where(record, score, group.best_score),
    )


def gather(
    problem: Problem,
    method: Method,
    seats: int,
    given: tuple[Array, Array, Settings],
    initial: Array | None,
    control: Array,
) -> tuple[Group, Array]:
    """Line 1: give each agent a random idea, or one from the start or from `initial` ``[k, n]``.

    `given` holds the group's `agents`, `seed` and `settings`. Also returns the status.
    """
    agents, seed, settings = given
    method = method.with_settings(settings)
    request, keys = Request(agents, 0, control), _agent_keys(seed, -1, _IDEAS, seats)
    at_random = type(method.start) is RandomStart

    ideas = jnp.broadcast_to(places(problem.tensors.length), (seats, problem.tensors.length))
    if not getattr(method.start, "ignores_ideas", True):
        shuffle_all = request._replace(perturbation=WHOLE)
        ideas, found, status = scored(problem, method.backend, shuffle_all, keys, ideas)
    if not at_random:
        ideas, status = first_ideas(problem, method, request, _agent_keys(seed, -1, _START, seats), ideas)
    if initial is not None:  # into the last seats, as a start puts its best ideas first
        ideas = lax.dynamic_update_slice_in_dim(ideas, initial, agents - len(initial), 0)
    if not at_random or initial is not None:
        found = scored(problem, method.backend, request, keys, ideas).scores

    leader, score = scores.lowest(found)
    zero = jnp.int32(0)
    return Group(ideas, found, ideas[leader], score, zero, zero, agents, seed, settings), status


def start_key(seed: Any) -> int:
    """The key that `gather` gives the start's first agent, worked out on the host."""
    return int(host_fork(_key(seed, -1, _START, host_fork), 0))


def _key(seed: Array, session: Array | int, purpose: int, fork: Callable[..., Array] = fork) -> Array:
    return fork(fork(seed[0], session) ^ fork(seed[1], purpose), purpose)


def _agent_keys(seed: Array, session: Array | int, purpose: int, seats: int) -> Array:
    return fork(_key(seed, session, purpose), places(seats))
