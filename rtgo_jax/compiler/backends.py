"""The back ends whose kernels are generated. One kernel combines, improves and scores an agent's idea."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.backends.backend import CUT, DONE, Backend, Combination, Ideas, Request, Rows, parents_for
from rtgo_jax.backends.cuda.backend import Cuda
from rtgo_jax.backends.native import Native
from rtgo_jax.backends.pure import Pure, Tree
from rtgo_jax.compiler import cpu
from rtgo_jax.compiler.agents import for_agents
from rtgo_jax.core import scores
from rtgo_jax.core.hashing import fork, places
from rtgo_jax.core.one_agent import should_stop
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.problem import Searchable


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Generated(Backend):
    generic = False
    generates = True

    def serves(self, operator: Operator) -> bool:
        return operator.is_for_one_agent or operator.has_kernels

    def new_ideas(
        self, problem: Searchable, sbx: Combination, search: Operator, request: Request, rows: Rows
    ) -> Ideas:
        def new_idea(key: Array, base: Array, social: Array) -> tuple[Array, Array]:
            (child,) = sbx.children(
                problem, request.perturbation, fork(key[None], 0), base[None], social[None]
            )
            parents = parents_for(search, request, child, base, social)
            idea = search.apply_one(problem.tensors, fork(key, 1), _in_range(child), *parents)
            return idea, problem.objective(idea[None])[0]

        def unscored(key: Array, base: Array, social: Array) -> tuple[Array, Array]:
            return base, jnp.asarray(scores.WORST)

        (ideas, found), status = self._for_active(problem, request, new_idea, unscored, rows)
        return Ideas(ideas, found, status)

    def first_ideas(
        self, problem: Searchable, start: Operator, request: Request, keys: Array, ideas: Array
    ) -> tuple[Array, Array]:
        if not start.is_for_one_agent:  # a beam, which is wide enough for XLA and too slow for one thread
            return Pure().first_ideas(problem, start, request, keys, ideas)
        build = functools.partial(start.apply_one, problem.tensors)
        return self._for_active(problem, request, build, lambda _, idea: idea, (keys, ideas))

    def _for_active(
        self,
        problem: Searchable,
        request: Request,
        work: Callable[..., Tree],
        skip: Callable[..., Tree],
        rows: tuple[Array, ...],
    ) -> tuple[Tree, Array]:
        """Each agent's `work` on its key and ideas, unless it is inactive or time is up. With the status."""

        def one(_: object, row: tuple[Array, ...]) -> tuple[Tree, Array]:
            number, key, *ideas = row
            is_due = (number < request.active) & ~should_stop()
            return lax.cond(is_due, work, skip, key, *map(_in_range, ideas)), should_stop()

        agents = len(rows[0])
        with problem.tensors.arithmetic():
            found, were_cut = for_agents(
                one, (), (places(agents), *rows), active=agents, control=request.control, target=self.target
            )
        return found, jnp.where(were_cut.any(), jnp.int32(CUT), jnp.int32(DONE))


def _in_range(idea: Array) -> Array:
    """The same idea. The compiler then knows its range, and drops the checks of the indices that it gives."""
    return jnp.clip(idea, 0, len(idea) - 1)


@dataclasses.dataclass(frozen=True, kw_only=True)
class GeneratedNative(_Generated, Native):
    """Runs generated C++ on the CPU's threads."""

    stops_late = True

    def load(self) -> object:
        return super().load(), cpu.toolchain(self.instruction_set)


@dataclasses.dataclass(frozen=True, kw_only=True)
class GeneratedCuda(_Generated, Cuda):
    """Runs generated CUDA kernels, with one thread for each agent."""


def generated(backend: Backend) -> Backend:
    """The back end that generates its kernels for the same processor. For JAX, that is JAX."""
    kind = {"cpu": GeneratedNative, "cuda": GeneratedCuda}.get(backend.target)
    return kind(**vars(backend)) if kind else backend
