"""The two compiled programs of a search: one gathers the groups of a batch, and one advances them."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from rtgo_jax.backends import sharding
from rtgo_jax.backends.backend import DONE
from rtgo_jax.backends.machine import Device
from rtgo_jax.core import scores
from rtgo_jax.core.hashing import places
from rtgo_jax.core.problem import Problem
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.table.group import Group, session
from rtgo_jax.table.method import Method
from rtgo_jax.table.start import Parameters, gather

Tree = TypeVar("Tree")

CHUNK, BATCH_CHUNK = 4096, 256
"""The most sessions in one call: for one run, and for many, whose histories take memory."""


def longest_chunk(runs: int) -> int:
    return max(BATCH_CHUNK, CHUNK // runs)


@dataclasses.dataclass(frozen=True)
class Layout:
    """All that is static in a batch's programs."""

    method: Method  # without settings
    seats: int
    devices: tuple[Device, ...]
    statistics: bool
    is_built_in: bool = False  # see compiling.py

    @property
    def run_shards(self) -> int:
        """Devices share the runs, unless they share each run's agents."""
        return len(self.devices) // self.method.backend.shards

    @functools.cached_property
    def placement(self) -> NamedSharding:
        """Every device holds all data."""
        return NamedSharding(Mesh(np.array(self.devices), (sharding.AXIS,)), PartitionSpec())

    def place(self, tree: Tree) -> Tree:
        """Copy host arrays to the devices."""
        placement = self.placement
        if placement.is_fully_addressable:
            return jax.device_put(tree, placement)
        return jax.tree.map(lambda x: jax.make_array_from_callback(x.shape, placement, lambda _: x), tree)

    def hand_over(self, tree: Tree) -> Tree:
        """As `place`, for a few words. A program on one device takes them sooner straight from the host."""
        return tree if len(self.devices) == 1 else self.place(tree)


class Chunk(NamedTuple):
    """The outcome of some sessions, for each of R runs."""

    group: Group  # after the last whole session
    best_idea: Array  # [R, n], counting a session that was cut
    best_score: Array  # [R, 2]
    status: Array  # [R]
    history: Array  # [R, sessions, 2] the best score after each session
    statistics: Array | None  # [R, sessions, 2] the mean score and the diversity, or None


def _each(function: Callable[..., Tree], *runs: object) -> Tree:
    """``vmap``, except for one run: there it would turn every branch and loop test into a select."""
    if len(jax.tree.leaves(runs)[0]) > 1:
        return jax.vmap(function)(*runs)
    return jax.tree.map(lambda part: part[None], function(*jax.tree.map(lambda part: part[0], runs)))


def _statistics(tensors: Tensors, group: Group) -> Array:
    """The mean score, and the share of positions in which an agent differs from the group's best."""
    seated = places(len(group.ideas)) < group.agents
    values = scores.approximate(group.scores, tensors.score_type)
    leader = group.ideas[scores.lowest(group.scores)[0]]
    differ = (group.ideas != leader[None]).mean(axis=1, dtype=jnp.float32)
    both = jnp.stack([values, differ * (tensors.length / tensors.size)], axis=1)
    return both.mean(axis=0, where=seated[:, None]).astype(jnp.float32)


def begin(
    layout: Layout, runs: tuple[Problem, Parameters, Array | None], control: Array
) -> tuple[Group, Array]:
    """Gather each run's group, from its problem, its parameters and its warm start."""
    control = layout.method.backend.with_deadline(control)

    def one(problem: Problem, parameters: Parameters, initial: Array | None) -> tuple[Group, Array]:
        return gather(problem, layout.method, layout.seats, parameters, initial, control)

    return _each(one, *runs)


def advance(layout: Layout, runs: tuple[Problem, Group, Array, Array], control: Array) -> Chunk:
    """Run up to ``control[2]`` sessions. A run rests once it has reached its goal or its last session."""
    count, control = control[2], layout.method.backend.with_deadline(control[:2])

    def one(number: Array, problem: Problem, chunk: Chunk, running: Array) -> Chunk:
        group, idea, score, status = session(problem, layout.method, chunk.group, control, running)
        statistics = None
        if chunk.statistics is not None:
            statistics = chunk.statistics.at[number].set(_statistics(problem.tensors, group))
        return Chunk(
            group,
            jnp.where(running, idea, chunk.best_idea),
            jnp.where(running, score, chunk.best_score),
            jnp.maximum(chunk.status, status),
            lax.dynamic_update_index_in_dim(chunk.history, score, number, 0),
            statistics,
        )

    if len(jax.tree.leaves(runs)[0]) == 1:  # taken apart outside the loop, where that costs no copies
        return _each(functools.partial(_sessions, one, count, layout.statistics), *runs)
    return _sessions(jax.vmap(one, (None, 0, 0, 0)), count, layout.statistics, *runs)


def _sessions(
    one: Callable[..., Chunk],
    count: Array,
    with_statistics: bool,
    problems: Problem,
    groups: Group,
    goals: Array,
    limits: Array,
) -> Chunk:
    """The loop of `advance`, for one run or for a batch. Its one test is a wait for the host on a GPU."""

    def running(chunk: Chunk) -> Array:
        unfinished = (chunk.group.session < limits) & scores.less(goals, chunk.group.best_score)
        return unfinished & (chunk.status == DONE)

    def goes_on(loop: tuple[Array, Chunk]) -> Array:
        number, chunk = loop
        return (number < count) & running(chunk).any()

    def trip(loop: tuple[Array, Chunk]) -> tuple[Array, Chunk]:
        number, chunk = loop
        return number + 1, one(number, problems, chunk, running(chunk))

    status = jnp.full(limits.shape, DONE, jnp.int32)
    history = jnp.zeros((*limits.shape, longest_chunk(limits.size), 2), jnp.int32)
    statistics = jnp.zeros(history.shape, jnp.float32) if with_statistics else None
    start = Chunk(groups, groups.best_idea, groups.best_score, status, history, statistics)
    return lax.while_loop(goes_on, trip, (jnp.int32(0), start))[1]


def jitted(program: Callable[..., Tree], layout: Layout) -> jax.stages.Wrapped:
    """`begin` or `advance` as a function of the runs and the control vector, on the layout's devices."""

    def on_device(runs: object, control: Array) -> Tree:
        def work(_: object, own_runs: object) -> tuple[Tree, Array]:
            return program(layout, own_runs, control), jnp.int32(DONE)

        return sharding.spread(work, layout.run_shards, 0, runs)[0]

    if len(layout.devices) == 1:
        return jax.jit(on_device)
    whole = PartitionSpec()
    return jax.jit(
        jax.shard_map(on_device, mesh=layout.placement.mesh, in_specs=whole, out_specs=whole, check_vma=False)
    )
