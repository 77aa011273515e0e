"""The JAX back end for a cost function of unknown speed, whose sessions must be cut at a deadline."""

from __future__ import annotations

import dataclasses
import functools

import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.backends import native, timer
from rtgo_jax.backends.backend import CUT, Backend, Combination, Ideas, Request, Rows
from rtgo_jax.backends.pure import Pure, scored_ideas
from rtgo_jax.core import scores
from rtgo_jax.core.hashing import places
from rtgo_jax.core.one_agent import Runner, run_by
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.problem import Searchable


def _can_be_cut(search: Operator) -> bool:
    """Whether a local search asks `should_stop`."""
    return search.is_for_one_agent and search.can_be_cut


@dataclasses.dataclass(frozen=True, kw_only=True)
class Timed(Pure):
    """Gives the bits of `Pure`, unless it is cut."""

    can_stop = True
    stops_late = True

    clock: str

    def load(self) -> object:
        return timer.load(self.clock)

    def set_stop(self, slot: int, value: bool) -> None:
        if value:
            timer.set_deadline(self.clock, slot, 0)

    def stop_word(self, slot: int, seconds: float) -> int:
        timer.set_deadline(self.clock, slot, seconds)
        return slot

    def new_ideas(
        self, problem: Searchable, sbx: Combination, search: Operator, request: Request, rows: Rows
    ) -> Ideas:
        if not _can_be_cut(search):
            return super().new_ideas(problem, sbx, search, request, rows)
        base = rows[1]
        tile = min(self.tile, len(base))
        has_expired = functools.partial(timer.has_expired, self.clock, request.control[0])

        def one_tile(loop: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
            first, ideas, found, _ = loop
            parts = (lax.dynamic_slice_in_dim(part, first, tile) for part in (*rows, ideas, found))
            *own_rows, earlier, earlier_scores = parts
            with run_by(Runner(has_expired)):
                new, new_scores = scored_ideas(problem, sbx, search, request, *own_rows)
            # The last tile is moved back to fit. If it is cut, it must not undo the work of the one before.
            keeps = scores.less(earlier_scores, new_scores)[:, None]
            ideas = lax.dynamic_update_slice_in_dim(ideas, jnp.where(keeps, earlier, new), first, 0)
            new_scores = jnp.where(keeps, earlier_scores, new_scores)
            found = lax.dynamic_update_slice_in_dim(found, new_scores, first, 0)
            return first + tile, ideas, found, has_expired(new[0, 0])

        unscored = jnp.broadcast_to(scores.WORST, (len(base), 2))
        start = jnp.int32(0), base, unscored, has_expired(rows[0][0])
        _, ideas, found, is_cut = lax.while_loop(
            lambda loop: (loop[0] < request.active) & ~loop[3], one_tile, start
        )
        active = places(len(base)) < request.active
        status = is_cut * jnp.int32(CUT)
        return Ideas(jnp.where(active[:, None], ideas, base), scores.or_worst(active, found), status)


def with_clock(
    backend: Backend, problem: Searchable, search: Operator, platform: str, has_limit: bool
) -> Backend:
    """The back end of a run that the driver may stop. JAX gets a clock if the work can be long."""
    if not isinstance(backend, Pure) or (problem.kernels and not _can_be_cut(search)):
        return backend
    if platform == "cpu" and not native.kernels().fault:
        clock = native.instruction_set()
    elif has_limit:
        clock = timer.CALLBACK
    else:
        return backend  # a callback is too slow to wait for a signal alone
    return Timed(tile=backend.tile, shards=backend.shards, clock=clock)
