"""Algorithm 3, run twice: exchange search. The twin of kernels/qap/exchange.h.

With all deltas at hand, a sweep jumps from one improving pair to the next. So it takes one
sequential step for each accepted swap, not one for each of the n² pairs.
"""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core.hashing import fork, inverse, places, random_order
from rtgo_jax.core.kernels import Kernels
from rtgo_jax.qap import objective
from rtgo_jax.qap.cuda import exchange as cuda
from rtgo_jax.qap.objective import Neighbourhood
from rtgo_jax.qap.tensors import QapTensors
from rtgo_jax.table.roles import LocalSearch


class Exchange(LocalSearch):
    """The paper's local search: two sweeps over all pairs, in random order, making each swap that gains."""

    name = "exchange"
    kind = "qap"
    kernels = Kernels("qap/exchange", cuda.run)

    def apply(self, tensors: QapTensors, keys: Array, ideas: Array) -> Array:
        n = tensors.length
        end = n * n
        draw = jax.vmap(lambda key: random_order(key, tensors.size, n))

        def sweep(number: Array, around: Neighbourhood) -> Neighbourhood:
            rows, columns = draw(fork(keys, 2 * number)), draw(fork(keys, 2 * number + 1))
            # A pair's turn in the sweep is row_turn + column_turn. Padding comes after the end.
            real = places(n)[None] < tensors.size
            row_turn = jnp.where(real, jax.vmap(inverse)(rows) * n, end)
            column_turn = jnp.where(real, jax.vmap(inverse)(columns), end)

            def next_turn(around: Neighbourhood, now: Array) -> Array:
                turn = row_turn[:, :, None] + column_turn[:, None, :]
                due = (around.deltas < 0) & (turn > now[:, None, None])
                return jnp.minimum(jnp.where(due, turn, end).min(axis=(1, 2)), end)

            def accept(state: tuple[Neighbourhood, Array]) -> tuple[Neighbourhood, Array]:
                around, now = state
                agent = places(len(now))
                r = jnp.where(now < end, rows[agent, jnp.minimum(now // n, n - 1)], 0)
                s = jnp.where(now < end, columns[agent, now % n], 0)
                around = jax.vmap(functools.partial(objective.swap, tensors))(around, r, s)
                return around, next_turn(around, now)

            start = around, next_turn(around, jnp.full(len(rows), -1, jnp.int32))
            return lax.while_loop(lambda state: (state[1] < end).any(), accept, start)[0]

        around = jax.vmap(functools.partial(objective.survey, tensors))(ideas)
        return lax.fori_loop(jnp.int32(0), jnp.int32(2), sweep, around).locations
