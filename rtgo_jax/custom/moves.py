"""Algorithms 2 and 3 for a user's cost function, which is evaluated whole for n neighbours at a time.

The random choices are those of the built-in problems, so the same objective gives the same run.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.backends.timed import Stoppable
from rtgo_jax.backends.timer import Timer
from rtgo_jax.core import scores
from rtgo_jax.core.hashing import first_true, fork, places, random_order
from rtgo_jax.custom.tensors import CustomTensors
from rtgo_jax.flowshop.insertion import best_insert
from rtgo_jax.qap.exchange import two_sweeps
from rtgo_jax.table.roles import LocalSearch


class Insertion(Stoppable, LocalSearch):
    """The flowshop's `Insertion`, for any cost function. It suits sequences."""

    name = "insertion"
    kind = "custom"

    def apply_until(
        self, timer: Timer, tensors: CustomTensors, keys: Array, ideas: Array
    ) -> tuple[Array, Timer]:
        return _insert(timer, tensors, keys, ideas)


class Exchange(Stoppable, LocalSearch):
    """The QAP's `Exchange`, for any cost function. It suits assignments."""

    name = "exchange"
    kind = "custom"

    def apply_until(
        self, timer: Timer, tensors: CustomTensors, keys: Array, ideas: Array
    ) -> tuple[Array, Timer]:
        return _exchange(timer, tensors, keys, ideas)


class _Passes(NamedTuple):
    """The insertion search between two passes."""

    orders: Array  # [n, N]
    scores: Array  # [N, 2]
    improving: Array  # [N]
    number: Array
    timer: Timer


def _insert(timer: Timer, tensors: CustomTensors, keys: Array, ideas: Array) -> tuple[Array, Timer]:
    n = tensors.length
    place, target = places(n)[None], places(n)[:, None]

    def best_places(rest: Array, job: Array) -> tuple[Array, Array]:
        source = jnp.where(place == target, n - 1, place - (place > target))
        found = tensors.scores(jnp.append(rest, job)[source])
        _, best = scores.lowest(found)
        return (found == best[None]).all(axis=1), best

    def one_pass(state: _Passes) -> _Passes:
        jobs = jax.vmap(random_order, (0, None, None), 1)(fork(keys, 2 * state.number), n, n)
        ties = fork(keys, 2 * state.number + 1)

        def move(now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            orders, _, step = now
            each = jax.vmap(best_places, (1, 0), (1, 0))
            return *best_insert(each, fork(ties, step), orders, jobs[step]), step + 1

        start = state.orders, state.scores, jnp.int32(0)
        (orders, after, _), timer = state.timer.repeat(lambda now: now[2] < n, move, start)
        orders = jnp.where(state.improving[None], orders, state.orders)
        improving = state.improving & scores.less(after, state.scores)
        return _Passes(orders, after, improving, state.number + 1, timer)

    start = _Passes(ideas.T, tensors.scores(ideas), jnp.ones(len(ideas), bool), jnp.int32(0), timer)
    end = lax.while_loop(lambda state: state.improving.any() & ~state.timer.expired, one_pass, start)
    return end.orders.T, end.timer


def _exchange(timer: Timer, tensors: CustomTensors, keys: Array, ideas: Array) -> tuple[Array, Timer]:
    n = tensors.length
    index = places(n)

    def advance(rows: Array, columns: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """One agent makes the next swap that gains in its row, or goes on to the next row."""
        x, row, passed = state
        i, j = rows[jnp.minimum(row, n - 1)], columns[:, None]
        swapped = x[jnp.where(index[None] == i, j, jnp.where(index[None] == j, i, index[None]))]
        found = tensors.scores(swapped)
        now = found[first_true(columns == i)]  # a swap with itself
        turn = first_true(scores.less(found, now) & (index > passed))
        hit = (turn < n) & (row < n)
        return jnp.where(hit, swapped[turn % n], x), row + ~hit, jnp.where(hit, turn, -1)

    def sweep(agents: tuple[Array, Timer], rows: Array, columns: Array) -> tuple[Array, Timer]:
        ideas, timer = agents
        step = functools.partial(jax.vmap(advance), rows, columns)
        start = ideas, jnp.zeros(len(ideas), jnp.int32), jnp.full(len(ideas), -1, jnp.int32)
        end, timer = timer.repeat(lambda state: (state[1] < n).any(), step, start)
        return end[0], timer

    return two_sweeps(sweep, n, n, keys, (ideas, timer))
