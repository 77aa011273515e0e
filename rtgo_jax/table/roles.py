"""Local searches and starts: their base classes, and their public calls for one agent."""

from __future__ import annotations

import contextlib
import contextvars
import dataclasses

import jax.numpy as jnp
from jax import Array

from rtgo_jax.backends import machine
from rtgo_jax.backends.backend import Backend, Request
from rtgo_jax.core.context import set_to
from rtgo_jax.core.hashing import fork, is_permutation, places, random_order
from rtgo_jax.core.jax_settings import public_call
from rtgo_jax.core.kernels import Kernels, ProblemKernels
from rtgo_jax.core.operator import Operator, as_words
from rtgo_jax.core.permutations import one_permutation, traced_permutations
from rtgo_jax.core.problem import Problem, searched
from rtgo_jax.core.seeds import as_word
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.core.varying import program
from rtgo_jax.errors import InputError
from rtgo_jax.table.faults import unless_changed
from rtgo_jax.table.sbx import NO_SBX
from rtgo_jax.table.selection import choose_backend, for_problem, runner_for, running_on

_enclosing: contextvars.ContextVar[tuple[Backend, int]] = contextvars.ContextVar("enclosing")


def enclosed_by(backend: Backend, threads: int) -> contextlib.AbstractContextManager[None]:
    """Run the built-in operators that a user's function calls as the search around it is run."""
    return set_to(_enclosing, (backend, threads))


def check_suits(operator: Operator, problem: Problem) -> None:
    """Refuse the operator of another kind of problem, or of another variant."""
    if operator.kind not in (None, problem.kind):
        raise InputError(
            f"{operator.kind}.{type(operator).__name__} does not suit a {type(problem).__name__}: "
            f"take an operator from rtgo.{problem.kind}"
        )
    problem.check_operator(operator)


def _prepared(operator: Operator, problem: Problem, name: str) -> tuple[Operator, Backend, int, Array]:
    """The arguments of a public call's program: three static ones, and then the settings."""
    check_suits(operator, problem)
    backend, threads = _enclosing.get((None, None))
    if backend is None or name != "auto":
        backend = choose_backend(name, problem, machine.default_device())
    backend = runner_for(for_problem(backend, problem), operator)
    operator = operator.completed(problem.tensors)
    words = as_words(operator.settings().values())
    return operator.without_settings(backend.generic), backend, machine.thread_count(threads), words


@dataclasses.dataclass(frozen=True)
class LocalSearch(Operator):
    """The base of local searches. `apply` gets a tile of children, each with its own key."""

    def __call__(self, key: Array, problem: Problem, permutation: object, *, backend: str = "auto") -> Array:
        """Improve one permutation ``[n]``. Under ``vmap`` one call of a kernel serves all."""
        with public_call():
            problem = searched(problem)
            prepared = _prepared(self, problem, backend)
            permutation = one_permutation(traced_permutations(problem, "permutation", permutation))
            with running_on(prepared[1]):
                improved = _improve(*prepared, problem, as_word(key, "local_search"), permutation)
                return unless_changed(problem, improved)


@dataclasses.dataclass(frozen=True)
class Start(Operator):
    """The base of starts. `apply` gets the group's random permutations, and puts its best ideas first."""

    @property
    def ignores_ideas(self) -> bool:
        """Whether it is sure to replace every random permutation, so that none need be drawn."""
        return False

    @property
    def shown(self) -> str:
        """Its name in a result."""
        return str(self)

    def __call__(self, key: Array, problem: Problem, *, backend: str = "auto") -> Array:
        """Build one permutation ``[n]``."""
        with public_call():
            problem = searched(problem)
            prepared = _prepared(self, problem, backend)
            with running_on(prepared[1]):
                return unless_changed(problem, _build(*prepared, problem, as_word(key, "start")))


class NoSearch(LocalSearch):
    """Leave a child as it is."""

    name = "none"
    can_be_cut = False
    has_kernels = True

    def kernels_beside(self, problem: ProblemKernels) -> Kernels:
        return problem.score

    def apply_one(self, tensors: Tensors, key: Array, idea: Array) -> Array:
        return idea


class RandomStart(Start):
    """Start from random permutations."""

    name = "random"

    def apply(self, tensors: Tensors, keys: Array, ideas: Array) -> Array:
        return ideas


def _alone(threads: int) -> Request:
    return Request(jnp.int32(1), 0, jnp.array([0, threads], jnp.int32))


@program(statics=3)
def _improve(
    search: Operator,
    backend: Backend,
    threads: int,
    words: Array,
    problem: Problem,
    word: Array,
    given: Array,
) -> Array:
    valid = is_permutation(given)  # anything else must not reach a kernel, and is handed back
    ideas = problem.reduction.mend(jnp.where(valid, given, places(problem.n)))[None]
    rows = word[None], ideas, ideas
    new = backend.new_ideas(problem, NO_SBX, search.with_settings(words), _alone(threads), rows)
    return jnp.where(valid, problem.reduction.expand(new.ideas[0]), given)


@program(statics=3)
def _build(
    start: Operator, backend: Backend, threads: int, words: Array, problem: Problem, word: Array
) -> Array:
    length = problem.tensors.length
    ideas = random_order(fork(word, -1), length, length)[None]
    built, _ = backend.first_ideas(problem, start.with_settings(words), _alone(threads), word[None], ideas)
    constraints = problem.tensors.constraints
    return problem.reduction.expand(constraints.mend(built[0], built[0]) if constraints else built[0])
