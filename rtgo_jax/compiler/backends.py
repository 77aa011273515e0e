"""The back ends whose kernels are generated. One kernel combines, improves and scores an agent's idea."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.backends.backend import CUT, DONE, Backend, Combination, Ideas, Request, Rows, parents_for
from rtgo_jax.backends.cuda.backend import Cuda
from rtgo_jax.backends.native import Native
from rtgo_jax.backends.pure import Pure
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
            child = sbx.children(problem, request.perturbation, fork(key, 0)[None], base[None], social[None])[
                0
            ]
            parents = parents_for(search, request, child, base, social)
            idea = search.apply_one(problem.tensors, fork(key, 1), _in_range(child), *parents)
            return idea, problem.objective(idea[None])[0]

        def one(_: object, row: tuple[Array, ...]) -> tuple[Array, ...]:
            number, key, base, social = row
            base, social = _in_range(base), _in_range(social)
            is_due = (number < request.active) & ~should_stop()
            found = lax.cond(
                is_due, new_idea, lambda *_: (base, jnp.asarray(scores.WORST)), key, base, social
            )
            return *found, should_stop()

        ideas, found, were_cut = self._for_all(problem, request, one, rows)
        return Ideas(ideas, found, _status(were_cut))

    def first_ideas(
        self, problem: Searchable, start: Operator, request: Request, keys: Array, ideas: Array
    ) -> tuple[Array, Array]:
        if not start.is_for_one_agent:  # a beam, which is wide enough for XLA and too slow for one thread
            return Pure().first_ideas(problem, start, request, keys, ideas)

        def one(_: object, row: tuple[Array, ...]) -> tuple[Array, Array]:
            number, key, idea = row[0], row[1], _in_range(row[2])
            is_due = (number < request.active) & ~should_stop()
            return lax.cond(
                is_due, lambda: start.apply_one(problem.tensors, key, idea), lambda: idea
            ), should_stop()

        built, were_cut = self._for_all(problem, request, one, (keys, ideas))
        return built, _status(were_cut)

    def _for_all(
        self,
        problem: Searchable,
        request: Request,
        one: Callable[..., tuple[Array, ...]],
        rows: tuple[Array, ...],
    ) -> tuple[Array, ...]:
        agents = len(rows[0])
        with problem.tensors.arithmetic():
            numbered = places(agents), *rows
            return for_agents(one, (), numbered, active=agents, control=request.control, target=self.target)


def _in_range(idea: Array) -> Array:
    """The same idea. The compiler then knows its range, and drops the checks of the indices that it gives."""
    return jnp.clip(idea, 0, len(idea) - 1)


def _status(were_cut: Array) -> Array:
    return jnp.where(were_cut.any(), jnp.int32(CUT), jnp.int32(DONE))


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
