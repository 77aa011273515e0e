"""What surrounds a session of Algorithm 1: renewal, and stopping."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rtgo_jax.backends.backend import DONE, Request
from rtgo_jax.backends.cuda.backend import Cuda
from rtgo_jax.core import scores
from rtgo_jax.core.problem import Problem
from rtgo_jax.table import fused
from rtgo_jax.table import group as table
from rtgo_jax.table.group import Group
from rtgo_jax.table.method import Method


class Outcome(NamedTuple):
    """Of a session that may have been cut."""

    group: Group  # after its last whole session
    best_idea: Any  # int32 [n], counting a session that was cut
    best_score: Any  # int32 [2]
    status: Any  # int32


def advance(
    problem: Problem, method: Method, group: Group, control: Array, running: Array | bool = True
) -> Outcome:
    """Run one session of a `blank` method. The group moves on only if it is `running` and is not cut."""
    method = method.with_settings(group.settings)
    renewing = method.renewal.is_due(group.stale)
    request = Request(jnp.where(running, group.agents, 0), method.renewal.perturbation(group.stale), control)
    # A renewal is a session that perturbs in place of SBX, in a group that has forgotten its scores.
    before = group.replace(scores=jnp.where(renewing, scores.WORST[None], group.scores))
    after, new = table.session(problem, method, before, request)
    status = jnp.where(running, new.status, DONE)
    if isinstance(method.backend, Cuda):
        return Outcome(*fused.settle(group, new, renewing, running), status)

    progress = renewing | scores.less(scores.lowest(new.scores)[1], scores.lowest(group.scores)[1])
    after = after.replace(stale=jnp.where(progress, 0, group.stale + 1))
    whole = running & (new.status == DONE)
    kept = jax.tree.map(lambda new, old: new if new is old else jnp.where(whole, new, old), after, group)
    return Outcome(kept, after.best_idea, after.best_score, status)
