"""Line 1 of Algorithm 1. The first ideas come from a program or from the host, and `seat` makes the group."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtgo_jax.backends.backend import Request
from rtgo_jax.core import inputs
from rtgo_jax.core.hashing import host_fork, places
from rtgo_jax.core.integers import to_words
from rtgo_jax.core.operator import WHOLE
from rtgo_jax.core.problem import Searchable
from rtgo_jax.table.group import IDEAS, START, Group, agent_keys, session_key
from rtgo_jax.table.host_start import HostStart, StartRequest
from rtgo_jax.table.ideas import first_ideas, scored
from rtgo_jax.table.method import Method, Settings
from rtgo_jax.table.roles import RandomStart

Scored = tuple[Any, Any]
"""Ideas ``[k, n]`` and their scores ``[k, 2]``, in NumPy or in JAX."""


class Parameters(NamedTuple):
    """The fields of a group that no session changes."""

    agents: Array  # int32
    seed: Array  # uint32 [2]
    settings: Settings


def seat(parameters: Parameters, first: Scored, warm: Scored | None = None) -> Group:
    """The group before its first session. A warm start gets the last seats, as a start's best come first."""
    ideas, scores = first
    xp = ideas.__array_namespace__()
    if warm is not None:
        row = xp.arange(len(ideas)) - (parameters.agents - len(warm[0]))
        nearest = row.clip(0, len(warm[0]) - 1)
        is_warm = (row == nearest)[:, None]
        ideas, scores = (
            xp.where(is_warm, own[nearest], other) for own, other in zip(warm, first, strict=True)
        )
    high, low = scores[:, 1], scores[:, 0].astype(np.uint32)
    low = xp.where(high == high.min(), low, np.uint32(2**32 - 1))
    leader = ((high == high.min()) & (low == low.min())).argmax()
    zero = xp.zeros((), np.int32)
    return Group(ideas, scores, ideas[leader], scores[leader], zero, zero, *parameters)


def gather(
    problem: Searchable,
    method: Method,
    seats: int,
    parameters: Parameters,
    initial: Array | None,
    control: Array,
) -> tuple[Group, Array]:
    """Give each agent a random idea, or one from the start or from `initial` ``[k, n]``. With the status."""
    method, length = method.with_settings(parameters.settings), problem.tensors.length
    backend, request = method.backend, Request(parameters.agents, 0, control)
    keys = agent_keys(parameters.seed, -1, IDEAS, seats)

    ideas = jnp.broadcast_to(places(length), (seats, length))
    if not getattr(method.start, "ignores_ideas", True):
        ideas, found, status = scored(problem, backend, request._replace(perturbation=WHOLE), keys, ideas)
    if type(method.start) is not RandomStart:
        start_keys = agent_keys(parameters.seed, -1, START, seats)
        ideas, status = first_ideas(problem, method, request, start_keys, ideas)
        ideas, found, _ = scored(problem, backend, request, keys, ideas)
    warm = None
    if initial is not None:
        count = len(initial)
        warm = scored(problem, backend, request._replace(active=jnp.int32(count)), keys[:count], initial)[:2]
    return seat(parameters, (ideas, found), warm), status


def gather_on_host(
    problem: Searchable,
    start: HostStart,
    parameters: Parameters,
    initial: inputs.Array | None,
    stopped: Callable[[], bool],
    goal: int,
) -> Group:
    """What `gather` gives, without a program. It may be `stopped`, and ends at an idea that meets `goal`."""
    key = int(host_fork(session_key(parameters.seed, -1, START, host_fork), 0))
    ideas, scores = start.ideas_for(problem.tensors, StartRequest(key, int(parameters.agents), stopped), goal)
    warm = None
    if initial is not None:
        warm = initial.astype(np.int32), to_words(np.array(list(map(problem.tensors.host_score, initial))))
    return seat(parameters, (ideas, to_words(scores)), warm)
