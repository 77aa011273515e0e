"""The round table: Algorithm 1 of Xie (2012), on the search's own tensors."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.backends import seam
from rtgo_jax.operators import scores
from rtgo_jax.operators.hashing import fork, places, random_order
from rtgo_jax.operators.recipe import COMBINE, SHAKE_ALL, Knobs, Recipe, Request
from rtgo_jax.problems.tensors import AnyTensors

_SEATING, _IDEAS, _START = range(3)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Group:
    """All that changes in a search. Empty seats hold the worst score."""

    ideas: Any  # int32 [N, n]
    scores: Any  # int32 [N, 2]
    best_idea: Any  # int32 [n], kept through renewals
    best_score: Any  # int32 [2]
    session: Any  # int32: sessions completed
    stale: Any  # int32: sessions since the group's best improved
    key: Any  # uint32 [2], which never changes
    knobs: Any  # int32: Knobs as a vector


def _key(seed: Array, session: Array | int, purpose: int) -> Array:
    return fork(fork(seed[0], session) ^ fork(seed[1], purpose), purpose)


def _agent_keys(key: Array, seats: int) -> Array:
    return fork(key, places(seats))


def gather(
    tensors: AnyTensors,
    recipe: Recipe,
    seats: int,
    seed: Array,
    knobs: Array,
    initial: Array | None,
    control: Array,
) -> tuple[Group, Array]:
    """Line 1: give each agent a random idea, or one from the start or from `initial` ``[k, n]``.

    Also tells whether the start was cut short.
    """
    plain = dataclasses.replace(recipe, local_search="none")
    request = Request(knobs, Knobs(*knobs).agents, SHAKE_ALL, control.at[0].set(0))  # slot 0 never stops
    keys = _agent_keys(_key(seed, -1, _IDEAS), seats)
    ideas = jnp.broadcast_to(places(tensors.length), (seats, tensors.length))
    if not (
        recipe.start == "beam" and recipe.width
    ):  # such beams replace every idea, so spare compiling these
        ideas, found, cut = seam.new_ideas(tensors, plain, request, keys, ideas, ideas)
    if recipe.start != "random":
        start_keys = _agent_keys(_key(seed, -1, _START), seats)
        ideas, cut = seam.first_ideas(tensors, recipe, request._replace(control=control), start_keys, ideas)
    if initial is not None:  # into the last seats, as a start puts its best ideas first
        ideas = lax.dynamic_update_slice_in_dim(ideas, initial, request.active - len(initial), 0)
    if recipe.start != "random" or initial is not None:
        _, found, _ = seam.new_ideas(tensors, plain, request._replace(shake=0), keys, ideas, ideas)
    (leader, score), zero = scores.lowest(found), jnp.int32(0)
    return Group(ideas, found, ideas[leader], score, zero, zero, seed, knobs), cut


def neighbours(key: Array, agents: Array, seats: int) -> Array:
    """Seat the agents at random, and name the one that shares its idea with each."""
    seated, seat = random_order(key, agents, seats), places(seats)
    before = jnp.where(seat == 0, agents - 1, seat - 1)
    return jnp.zeros_like(seated).at[seated].set(seated[before], unique_indices=True)


def session(
    tensors: AnyTensors, recipe: Recipe, group: Group, control: Array, running: Array | bool = True
) -> tuple[Group, tuple[Array, Array], Array]:
    """Lines 3 to 10: one session.

    Returns the next group, the best idea with its score, and whether the session was cut. A session
    that was cut, or is not `running`, leaves the group as it was; only the best idea shows what it found.
    """
    knobs, seats = Knobs(*group.knobs), len(group.ideas)
    social = group.ideas[neighbours(_key(group.key, group.session, _SEATING), knobs.agents, seats)]
    keys = _agent_keys(_key(group.key, group.session, _IDEAS), seats)

    # Beyond the paper: a group that has stalled starts again from shaken ideas.
    renew = (knobs.patience > 0) & (group.stale >= knobs.patience)
    shake = jnp.where(renew, knobs.scramble, COMBINE)
    request = Request(group.knobs, jnp.where(running, knobs.agents, 0), shake, control)
    ideas, found, cut = seam.new_ideas(tensors, recipe, request, keys, group.ideas, social)

    whole = running & ~cut
    keep = (whole & (renew | ~scores.less(group.scores, found)))[:, None]
    leader, score = scores.lowest(found)
    record = scores.less(score, group.best_score)
    best = jnp.where(record, ideas[leader], group.best_idea), jnp.where(record, score, group.best_score)
    progress = renew | scores.less(score, scores.lowest(group.scores)[1])
    after = dataclasses.replace(
        group,
        ideas=jnp.where(keep, ideas, group.ideas),
        scores=jnp.where(keep, found, group.scores),
        best_idea=jnp.where(whole, best[0], group.best_idea),
        best_score=jnp.where(whole, best[1], group.best_score),
        session=group.session + whole,
        stale=jnp.where(whole & progress, 0, group.stale + whole),
    )
    return after, best, cut
