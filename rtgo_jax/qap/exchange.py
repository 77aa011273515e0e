"""Algorithm 3, run twice: exchange search. The twin of kernels/qap/exchange.h.

With all deltas at hand, a sweep jumps from one improving pair to the next. So it takes one
sequential step for each accepted swap, not one for each of the n² pairs.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core.hashing import fork, inverse, places, random_order
from rtgo_jax.core.kernels import Kernels
from rtgo_jax.qap import objective
from rtgo_jax.qap.cuda import exchange as cuda
from rtgo_jax.qap.tensors import QapTensors
from rtgo_jax.table.roles import LocalSearch

Agents = TypeVar("Agents")


class Exchange(LocalSearch):
    """The paper's local search: two sweeps over all pairs, in random order, making each swap that gains."""

    name = "exchange"
    kind = "qap"
    kernels = Kernels("qap/exchange", cuda.run)

    def apply(self, tensors: QapTensors, keys: Array, ideas: Array) -> Array:
        return _improve(tensors, keys, ideas)


def two_sweeps(
    sweep: Callable[[Agents, Array, Array], Agents],
    size: Array | int,
    length: int,
    keys: Array,
    agents: Agents,
) -> Agents:
    """Call ``sweep(agents, rows, columns)`` twice, each time with two new random sequences ``[N, n]``."""
    draw = jax.vmap(lambda key: random_order(key, size, length))

    def one(number: Array, agents: Agents) -> Agents:
        return sweep(agents, draw(fork(keys, 2 * number)), draw(fork(keys, 2 * number + 1)))

    return lax.fori_loop(jnp.int32(0), jnp.int32(2), one, agents)


def _improve(tensors: QapTensors, keys: Array, ideas: Array) -> Array:
    n = tensors.length
    end = n * n

    def sweep(around: objective.Neighbourhood, rows: Array, columns: Array) -> objective.Neighbourhood:
        # A pair's turn in the sweep is row_turn + column_turn. Padding comes after the end.
        real = places(n)[None] < tensors.size
        row_turn = jnp.where(real, jax.vmap(inverse)(rows) * n, end)
        column_turn = jnp.where(real, jax.vmap(inverse)(columns), end)

        def next_turn(around: objective.Neighbourhood, now: Array) -> Array:
            turn = row_turn[:, :, None] + column_turn[:, None, :]
            due = (around.deltas < 0) & (turn > now[:, None, None])
            return jnp.minimum(jnp.where(due, turn, end).min(axis=(1, 2)), end)

        def accept(state: tuple[objective.Neighbourhood, Array]) -> tuple[objective.Neighbourhood, Array]:
            around, now = state
            agent = places(len(now))
            r = jnp.where(now < end, rows[agent, jnp.minimum(now // n, n - 1)], 0)
            s = jnp.where(now < end, columns[agent, now % n], 0)
            around = jax.vmap(functools.partial(objective.swap, tensors))(around, r, s)
            return around, next_turn(around, now)

        start = around, next_turn(around, jnp.full(len(rows), -1, jnp.int32))
        return lax.while_loop(lambda state: (state[1] < end).any(), accept, start)[0]

    around = jax.vmap(functools.partial(objective.survey, tensors))(ideas)
    return two_sweeps(sweep, tensors.size, n, keys, around).locations
