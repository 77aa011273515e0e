"""The default method's operators for a plant."""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core.hashing import below, first_true, fork, places
from rtgo_jax.core.one_agent import until_stopped
from rtgo_jax.core.operator import WHOLE, count, out_of_whole, share
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.flowshop.plants import lanes
from rtgo_jax.flowshop.plants.model import NEVER, Model, whole
from rtgo_jax.flowshop.plants.tensors import FINE, PlantTensors, at
from rtgo_jax.flowshop.shop import OBJECTIVES
from rtgo_jax.table.roles import LocalSearch, Start

MOST_STEPS = 2**30

_OCTAVE = 2**23  # a level is the bits of a float32, so doubling adds this
_ONE = 127 * _OCTAVE
_NEAR, _LONGEST_BLOCK = 10, 6


class Dispatching(Start):
    """For plants: the best of the given order, those of the usual rules and, in a replan, the old one."""

    name = "dispatching"
    kind = "flowshop"

    @property
    def ignores_ideas(self) -> bool:
        return True

    def apply_one(self, tensors: PlantTensors, key: Array, idea: Array) -> Array:
        rules = jnp.clip(tensors.rules, 0, tensors.length - 1)

        def better(rule: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
            score = Model(tensors).best_score(at(rules, rule))
            return jnp.where(score < best[1], rule, best[0]), jnp.minimum(score, best[1])

        return at(rules, until_stopped(0, len(rules), better, (jnp.int32(0), jnp.int64(NEVER)))[0])


@dataclasses.dataclass(frozen=True)
class Resequencing(LocalSearch):
    """For plants: an annealing walk that moves and exchanges jobs, and gives the best order that it met.

    With two objectives, some walks hold the first and work on the second.

    Parameters
    ----------
    steps : int, optional
        The moves to try. With parallel machines alone, each step tries eight.
    boldness : float, optional
        The share of the moves for the worse that are made at first. The temperature follows from it, and
        it falls to zero over the steps.
    keep : float, optional
        The share of walks that begin at one of the parents, and not at the child that SBX made.
    """

    name = "resequencing"
    kind = "flowshop"
    branches = True
    takes_parents = True

    steps: int = count(0, MOST_STEPS)
    boldness: float = share()
    keep: float = share()

    def completed(self, tensors: Tensors) -> Self:
        return self.filled(steps=20 * tensors.length**2, boldness=0.05, keep=0)

    def apply_one(self, tensors: PlantTensors, key: Array, idea: Array, *parents: Array) -> Array:
        model, goal, n = Model(tensors), tensors.goal, tensors.length
        if n == 1:
            return idea
        if parents:
            luck = fork(key, -2)
            keeps = (luck >> 16).astype(jnp.int32) < out_of_whole(self.keep)
            idea = jnp.where(keeps, jnp.where(luck & 1 == 0, parents[0], parents[1]), idea)
        width, trials = (lanes.LANES, 1) if tensors.suits_lanes else (1, len(model.disciplines))
        judge = functools.partial(_in_lanes if tensors.suits_lanes else _whole, model)
        steps, prefers_second = self.steps + trials, below(fork(key, -1), 3) == 0
        pace = jnp.clip(2**16 // jnp.maximum(self.steps, 1), 2, 64)  # of the heat

        def step(number: Array, walk: _Walk) -> _Walk:
            """The first steps only try the disciplines, and the walk keeps to the best."""
            bits, is_trial = fork(key, number), number < trials
            sources = _sources(n, tensors.finished, fork(bits, places(width)))
            orders = at(walk.order, jnp.where(is_trial, places(n)[:, None], sources))
            discipline = jnp.where(is_trial, number, walk.discipline)
            scores, guides = judge(orders, discipline)
            lane = first_true(guides[0] == guides[0].min())
            new = walk._replace(order=orders[:, lane], score=at(scores, lane), guides=guides[:, lane])
            new = new._replace(discipline=discipline)

            first = walk.score >> goal.tie_bits
            is_at_floor = first << goal.cuts[0] <= whole(goal.floor)
            on_second = (goal.tie_bits > 0) & (prefers_second | is_at_floor)
            rise = at(new.guides - walk.guides, on_second.astype(jnp.int32))
            is_ruled = is_trial | (new.score == NEVER) | on_second & (new.score >> goal.tie_bits != first)
            is_bold = _level(rise) <= walk.heat + _surprise(fork(bits, -1))
            is_made = jnp.where(is_ruled, new.score < walk.score, (rise <= 0) | is_bold)

            left = lax.div((steps - number).astype(jnp.int64) * 256, jnp.int64(steps))
            wanted = out_of_whole(self.boldness) * left * left >> 16
            heat = walk.heat + jnp.where(~is_ruled & (rise > 0), pace * (wanted - WHOLE * is_bold), 0)
            first_heat = _level(new.guides[0] >> 6) - _level(jnp.int32(n)) + _ONE
            heat = jnp.where(is_trial & is_made, first_heat, heat)
            heat = jnp.clip(heat, _ONE - 4 * _OCTAVE, _ONE + 64 * _OCTAVE).astype(jnp.int32)
            is_best = new.score < walk.lowest
            best, lowest = lax.cond(is_best, lambda: (new.order, new.score), lambda: (walk.best, walk.lowest))
            return lax.cond(is_made, lambda: new, lambda: walk)._replace(heat=heat, best=best, lowest=lowest)

        never, zero = jnp.int64(NEVER), jnp.int32(0)
        start = _Walk(idea, never, jnp.zeros(2, jnp.int64), zero, zero, idea, never)
        return until_stopped(0, steps, step, start).best


class _Walk(NamedTuple):
    """Where an agent is, and the best that it has seen."""

    order: Array
    score: Array
    guides: Array  # [2] what it descends: each objective, with its plateaus tilted
    discipline: Array
    heat: Array  # a level
    best: Array
    lowest: Array


def _sources(n: int, finished: Array, bits: Array) -> Array:
    """A move for each lane, as the old places of the jobs ``[n, lanes]``.

    It exchanges two jobs, or moves one or a short block. Half of the moves are near.
    """
    choice = fork(bits, 0)
    choices = jnp.maximum(n - finished, 2)
    width = 2 + below(bits, jnp.minimum(jnp.where(choice & 1 == 0, _NEAR, n), choices - 1))
    first = n - choices + below(fork(bits, 1), choices - width + 1)
    block = jnp.minimum(jnp.where(choice & 6 == 0, 2 + below(choice, _LONGEST_BLOCK - 1), 1), width - 1)
    shift = jnp.where(choice & 8 == 0, block, width - block)
    exchanges = below(choice << 12, 5) < 2
    first, width, shift, exchanges = (each[None] for each in (first, width, shift, exchanges))
    offset = places(n)[:, None] - first
    turned = offset + jnp.where(offset + shift < width, shift, shift - width)
    exchanged = jnp.where((offset == 0) | (offset == width - 1), width - 1 - offset, offset)
    moved = jnp.where((offset >= 0) & (offset < width), jnp.where(exchanges, exchanged, turned), offset)
    return jnp.clip(first + moved, 0, n - 1)


def _whole(model: Model, orders: Array, discipline: Array) -> tuple[Array, Array]:
    """The score ``[1]`` and the guides ``[2, 1]`` of one order ``[n, 1]``."""
    tensors, order = model.tensors, orders[:, 0]

    def judged() -> tuple[Array, Array]:
        floor = model.plan(order, discipline)
        values = dict(zip(OBJECTIVES, model.measures(floor), strict=True))
        late = jnp.maximum(floor.ready - model.times.due, 0).astype(jnp.int64)
        last = jnp.where(places(floor.free.shape[1]) < tensors.stations[-1], floor.free[-1], 0)
        long = (values["makespan"] >> 3) + 1
        guides = values | {
            "makespan": _tilted(values["makespan"], last.astype(jnp.int64).sum(), tensors),
            "late_jobs": 256 * values["late_jobs"] + lax.div(256 * jnp.minimum(late, long).sum(), long),
            "max_tardiness": FINE * values["max_tardiness"] + FINE * late.sum() // model.n,
        }
        stacked = jnp.stack([guides[name] for name in OBJECTIVES])
        return model.score(floor), at(stacked, tensors.goal.objectives)

    is_allowed = tensors.constraints.hold(order) if tensors.constraints else True
    score, guides = lax.cond(is_allowed, judged, lambda: (jnp.int64(NEVER), jnp.zeros(2, jnp.int64)))
    return score[None], guides[:, None]


def _in_lanes(model: Model, orders: Array, discipline: Array) -> tuple[Array, Array]:
    """The same for orders ``[n, lanes]`` in a plant that suits lanes. It has one discipline."""
    ends = lanes.last_ends(model.tensors, orders).astype(jnp.int64)
    return ends.max(axis=0), jnp.stack([_tilted(ends.max(axis=0), ends.sum(axis=0), model.tensors)] * 2)


def _tilted(makespan: Array, total: Array, tensors: PlantTensors) -> Array:
    """With the mean end of the last stage's stations, which tells plans of one makespan apart."""
    return FINE * makespan + lax.div(FINE * total, jnp.asarray(tensors.stations[-1], jnp.int64))


def _level(value: Array) -> Array:
    """A logarithm that is the same on every back end."""
    return lax.bitcast_convert_type(value.astype(jnp.float32), jnp.int32)


def _surprise(bits: Array) -> Array:
    """What an exponential variate, as a factor, adds to a level."""
    octaves = _ONE + 16 * _OCTAVE + 1 - _level((bits >> 16).astype(jnp.int32) + 1)
    return _level(octaves) - _ONE - 23 * _OCTAVE
