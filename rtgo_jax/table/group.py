"""The round table: Algorithm 1 of Xie (2012)."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rtgo_jax.backends.backend import DONE, Ideas, Request
from rtgo_jax.core import scores
from rtgo_jax.core.hashing import fork, places
from rtgo_jax.core.problem import Searchable
from rtgo_jax.table.ideas import combine_and_improve
from rtgo_jax.table.method import Method, Settings
from rtgo_jax.table.seating import who_hears_whom

SEATING, IDEAS, START = range(3)
"""What a session's keys are for."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Group:
    """All data of a search but its problem. Empty seats come last, and hold the worst score."""

    ideas: Array  # int32 [N, n]
    scores: Array  # int32 [N, 2]
    best_idea: Array  # int32 [n]
    best_score: Array  # int32 [2]
    session: Array  # int32: sessions completed
    stale: Array  # int32: sessions since the best of `scores` improved
    agents: Array  # int32
    seed: Array  # uint32 [2]
    settings: Settings

    @classmethod
    def of(cls, *fields: object) -> Group:
        """From the fields in their order, which on the host are NumPy's arrays or only shapes."""
        return cls(*fields)  # type: ignore[arg-type]

    def replace(self, **changes: object) -> Group:
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]


class Outcome(NamedTuple):
    """Of a session that may have been cut."""

    group: Group  # after its last whole session
    best_idea: Array  # int32 [n], counting a session that was cut
    best_score: Array  # int32 [2]
    status: Array  # int32


def session(
    problem: Searchable, method: Method, group: Group, control: Array, running: Array | bool = True
) -> Outcome:
    """Lines 3 to 12 of Algorithm 1. The group moves on only if it is `running` and is not cut."""
    method, seats = method.with_settings(group.settings), len(group.ideas)
    seating_key = session_key(group.seed, group.session, SEATING)
    keys = agent_keys(group.seed, group.session, IDEAS, seats)
    renewing = method.renewal.is_due(group.stale)
    request = Request(jnp.where(running, group.agents, 0), method.renewal.perturbation(group.stale), control)

    heard, seated = who_hears_whom(method.seating, method.backend, seating_key, group.agents, seats)  # line 3
    social = group.ideas[heard]  # lines 4 to 6
    new = combine_and_improve(problem, method, request, (keys, group.ideas, social))  # line 8
    new = new._replace(status=jnp.maximum(seated, new.status))
    accepted = method.backend.fused(accept)(group, new, renewing, running)  # lines 9 and 12
    return Outcome(*accepted, jnp.where(running, new.status, DONE))


def accept(group: Group, new: Ideas, renewing: Array, running: Array | bool) -> tuple[Group, Array, Array]:
    """The group after a session's new ideas, and the best idea and score even if that session was cut."""
    takes = renewing | ~scores.less(group.scores, new.scores)[:, None]  # no worse, unless the group renews
    after = with_best_of(group, new).replace(
        ideas=jnp.where(takes, new.ideas, group.ideas),
        scores=jnp.where(takes, new.scores, group.scores),
        session=group.session + 1,
        stale=jnp.where(renewing | improves(group, new), 0, group.stale + 1),
    )
    whole = running & (new.status == DONE)
    kept = jax.tree.map(lambda new, old: new if new is old else jnp.where(whole, new, old), after, group)
    return kept, after.best_idea, after.best_score


def improves(group: Group, new: Ideas) -> Array:
    """Whether a new idea beats all that the agents hold."""
    return scores.less(scores.lowest(new.scores)[1], scores.lowest(group.scores)[1])


def with_best_of(group: Group, new: Ideas) -> Group:
    """Line 12: keep the best idea so far."""
    leader, score = scores.lowest(new.scores)
    record = scores.less(score, group.best_score)
    return group.replace(
        best_idea=jnp.where(record, new.ideas[leader], group.best_idea),
        best_score=jnp.where(record, score, group.best_score),
    )


def session_key(seed: Array, session: Array | int, purpose: int, fork: Callable[..., Array] = fork) -> Array:
    """The key for one purpose in one session. The start is session -1."""
    return fork(fork(seed[0], session) ^ fork(seed[1], purpose), purpose)


def agent_keys(seed: Array, session: Array | int, purpose: int, seats: int) -> Array:
    """Each agent's own key ``[N]`` under the `session_key`."""
    return fork(session_key(seed, session, purpose), places(seats))
