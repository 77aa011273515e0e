"""Operators of the user's own: plain JAX functions for one agent, whose results are never trusted."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from rtgo_jax.backends.backend import Backend, Request
from rtgo_jax.compiler import for_agents
from rtgo_jax.core.hashing import is_permutation, places
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.permutations import traced_rows
from rtgo_jax.core.problem import Problem, Searchable
from rtgo_jax.core.seeds import as_jax_key
from rtgo_jax.core.traced import Traced, trace
from rtgo_jax.errors import InputError
from rtgo_jax.table.faults import status_if

SIGNATURES = {
    "start": "(key, problem)",
    "seating": "(key, agents)",
    "sbx": "(key, base, social)",
    "local_search": "(key, problem, permutation)",
}
"""The roles that a function can take."""


@dataclasses.dataclass(frozen=True)
class Own(Operator):
    """A user's function in one role, traced for one shape of problem."""

    name = "own"

    role: str
    label: str
    traced: Traced
    function: Callable[..., Array] = dataclasses.field(compare=False)
    closure: tuple[Array, ...] = dataclasses.field(compare=False)

    def __str__(self) -> str:
        return self.label

    def without_settings(self, generic: bool) -> Self:
        return self._with(function=None, closure=None)

    def call(self, word: Array, *arguments: Searchable | Array) -> tuple[Array, Array]:
        """The function's permutation, or the identity if it gave none, and the status."""
        result = self.traced(self.closure, as_jax_key(word, self.role), *arguments)
        valid = is_permutation(result)
        return jnp.where(valid, result, places(len(result))), status_if(~valid, self.role)

    def for_each(
        self, problem: Searchable, backend: Backend, request: Request, keys: Array, *ideas: Array
    ) -> tuple[Array, Array]:
        """The active agents' new ideas ``[N, n]``, and the status."""
        assert isinstance(problem, Problem)
        identity = places(problem.tensors.length)

        def one(_: object, row: tuple[Array, ...]) -> tuple[Array, Array]:
            word, *own = row
            permutations = [problem.reduction.expand(jnp.clip(idea, 0, len(idea) - 1)) for idea in own]
            result, status = self.call(word, *[problem] * (self.role != "sbx"), *permutations)
            return problem.reduction.mend(result), status

        active, _, control = request
        found, statuses = for_agents(
            one, (), (keys, *ideas), active=active, control=control, target=backend.target, tile=backend.tile
        )
        return jnp.where(places(len(keys))[:, None] < active, found, identity[None]), statuses.max()


def own_operator(role: str, function: Callable[..., Any], problem: Problem, agents: int) -> Own:
    """Trace a function, and refuse it if it cannot give a permutation of the right length."""
    label, n = _label(function), agents if role == "seating" else problem.n
    key = jax.eval_shape(functools.partial(as_jax_key, role=role), jax.ShapeDtypeStruct((), jnp.uint32))
    permutation = jax.ShapeDtypeStruct((n,), jnp.int32)

    def checked(call: Callable[..., Any], *arguments: Any) -> Array:
        result = call(*arguments)
        if result is None or isinstance(result, tuple) or jnp.ndim(jnp.asarray(result)) != 1:
            shown = f"the shape {result.shape}" if hasattr(result, "shape") else type(result).__name__
            raise InputError(f"it must return one permutation of length {n}, not {shown}")
        return traced_rows("its result", jnp.asarray(result), n)

    forms: dict[str, list[tuple[Any, ...]]] = {
        "start": [(function, problem)],
        "sbx": [(function, permutation, permutation)],
        "local_search": [(function, problem, permutation)],
        # A seating may take the agents as an array or as their number, as jax.random.permutation does.
        "seating": [(lambda key: function(key, places(n)),), (lambda key: function(key, n),)],
    }
    errors = []
    for call, *arguments in forms[role]:
        try:
            traced, closure = trace(functools.partial(checked, call), key, *arguments)
            return Own(role, label, traced, function, closure)
        except Exception as error:
            errors.append(error)
    cause = str(errors[0]).strip().partition("\n")[0]
    raise InputError(
        f"the function {label}{SIGNATURES[role]}, given as {role}, cannot be used: {cause}"
    ) from errors[0]


def _label(function: object) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__))
