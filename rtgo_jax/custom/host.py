"""A cost in plain Python. The round table's programs call it back, and find it by a ticket in their data."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
import numbers
import weakref
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from rtgo_jax.core import scores
from rtgo_jax.core.choice import Choice, Given
from rtgo_jax.core.constraints import Constraints
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import WORST, to_words
from rtgo_jax.core.ledger import Ledger, Value
from rtgo_jax.core.operator import count
from rtgo_jax.core.reduction import NoReduction
from rtgo_jax.core.rules import Rules
from rtgo_jax.core.tensors import Tensors, static
from rtgo_jax.custom.function import CostFunction
from rtgo_jax.custom.learner import Costs, Learner
from rtgo_jax.custom.scale import HostScale
from rtgo_jax.errors import InputError
from rtgo_jax.table.renewal import Renewal
from rtgo_jax.table.roles import LocalSearch

_STEPS = 50  # of a session, after which the driver can report and save
_MOST_CALLS = 10_000  # of a run without limits
_RENEWS_AFTER = 10  # calls without a gain, for each pair of items

_tickets = itertools.count(1)
_functions: weakref.WeakValueDictionary[int, HostFunction] = weakref.WeakValueDictionary()


class HostFunction:
    """``cost_fn(permutation, data)`` on NumPy arrays. Each run has its own copy, with a `ledger`."""

    def __init__(self, cost_fn: CostFunction, data: Any, rules: Rules) -> None:
        self.cost_fn, self.data, self._rules = cost_fn, data, rules
        self._reduction = rules.reduction() or NoReduction()
        self.ledger: Ledger | None = None
        self._learner: Learner | None = None
        self.ticket = next(_tickets)
        _functions[self.ticket] = self

    def for_run(self, limit: float) -> HostFunction:
        """A copy that counts its calls, and learns from them."""
        twin = HostFunction(self.cost_fn, self.data, self._rules)
        twin.ledger = Ledger(self._call, limit)
        return twin

    def _call(self, permutation: Array) -> Value:
        result = self.cost_fn(permutation.astype(np.int64), self.data)  # a copy, which it may change
        parts = result if isinstance(result, tuple | list) and len(result) == 2 else [result]
        parts = [part.item() if getattr(part, "shape", None) == () else part for part in parts]
        if not all(isinstance(part, numbers.Number) and not isinstance(part, complex) for part in parts):
            raise InputError(f"cost_fn must return one real number or a tuple of two, not {result!r}")
        if any(isinstance(part, int) and abs(part) > 2**53 for part in parts):
            raise InputError(f"cost_fn gave {result}, which a float cannot hold exactly: scale it")
        return tuple(map(float, parts))

    def objectives(self, permutations: Array) -> list[Array]:
        """Each objective ``[N]`` of permutations ``[N, n]``."""
        values = [self._insisted(permutation) for permutation in permutations]
        return list(map(np.array, zip(*values, strict=False))) or [np.zeros(0)]

    def _insisted(self, permutation: Array) -> Value:
        if (ledger := self.ledger) is None:
            return self._call(permutation)
        if (value := ledger.value(permutation, insist=True)) is None:
            raise ledger.error or InputError(
                f"evaluations={ledger.limit} is too few to evaluate all of initial"
            )
        return value

    def compile(self) -> None:
        """There is nothing to compile."""

    def check_answer(self, permutation: Array, cost: float, claimed: float) -> None:
        """The cost is the one that the search was given, as a second call would not be in the budget."""

    def agrees(self, permutation: Array, cost: float, claimed: float) -> bool:
        return math.isclose(cost, claimed, rel_tol=1e-6)

    def scores(self, rows: Array, are_ideas: bool) -> Array:
        """``[N, 2]``. An idea that breaks a rule is never evaluated, and has the worst."""
        permutations = self._reduction.expand(rows) if are_ideas else rows
        are_due = self._rules.are_kept(permutations) | (not are_ideas)
        value_of = self.ledger.value if self.ledger else self._call
        values = [
            value_of(row) if is_due else None for row, is_due in zip(permutations, are_due, strict=True)
        ]
        return to_words(np.array([HostScale().of(value) if value else WORST for value in values], np.int64))

    def walks(self, keys: Array, ideas: Array, steps: int) -> Array:
        """Each agent's new idea ``[N, n]``. Outside a run, nothing is remembered afterwards."""
        if (ledger := self.ledger) is None:
            twin = self.for_run(math.inf)
            found = twin.walks(keys, ideas, steps)
            if twin.ledger and twin.ledger.error:
                raise twin.ledger.error
            return found
        learner = self._learner = self._learner or Learner(ideas.shape[1])
        expand = self._reduction.expand
        costs = Costs(
            lambda idea: ledger.value(expand(idea)),
            lambda idea: ledger.is_known(expand(idea)),
            lambda ideas: self._rules.are_kept(expand(ideas)),
        )
        walks = [
            learner.walk(costs, np.random.default_rng(key), idea, steps, ledger.limit - ledger.count)
            for key, idea in zip(keys.tolist(), ideas, strict=True)
        ]
        return np.array(walks, np.int32)


def _called_back(
    method: Callable[..., Array], shape: tuple[int, ...], ticket: ArrayLike, *rest: ArrayLike
) -> jax.Array:
    def on_host(ticket: ArrayLike, *rest: ArrayLike) -> Array:
        if (function := _functions.get(int(np.asarray(ticket)))) is None:
            raise InputError(
                "the Custom that holds this cost_fn is gone: keep it while its copies are in use"
            )
        return method(function, *map(np.asarray, rest))

    result = jax.ShapeDtypeStruct(shape, np.int32)
    return jnp.asarray(jax.pure_callback(on_host, result, ticket, *rest, vmap_method="sequential"))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class HostTensors(Tensors):
    """All costs of one size share their programs."""

    ticket: ArrayLike  # int32
    n: int = static()
    moves: str = static()
    constraints: Constraints | None = None

    calls_python = True

    @property
    def length(self) -> int:
        return self.n

    @property
    def score_type(self) -> str:
        return "float64"

    def scores(self, rows: jax.Array, are_ideas: bool = True) -> jax.Array:
        """The scores ``[N, 2]`` of ideas, or of permutations with their fixed entries."""
        method = functools.partial(HostFunction.scores, are_ideas=are_ideas)
        return _called_back(method, (len(rows), 2), self.ticket, rows)

    def costs(self, permutations: jax.Array) -> jax.Array:
        """In JAX's floats. A call that the run may no longer make counts as inf."""
        found = scores.approximate(self.scores(permutations, are_ideas=False), self.score_type)
        return jnp.where(jnp.isnan(found), jnp.inf, found)


@dataclasses.dataclass(frozen=True)
class Learning(LocalSearch):
    """The default for ``host=True``: a walk that guesses at many moves for each call that it makes.

    It fits models of an assignment, a tour, a ranking and a schedule to the changes that it has seen, and
    mostly follows the one that explains them best. Once no move gains, it anneals.

    Parameters
    ----------
    steps : int, optional
        The moves that one walk tries.
    """

    name = "learning"
    kind = "custom"

    steps: int = count(0, 2**30)

    def completed(self, tensors: Tensors) -> Self:
        return self.filled(steps=_STEPS)

    def apply(
        self, tensors: HostTensors, keys: jax.Array, ideas: jax.Array, *parents: jax.Array
    ) -> jax.Array:
        return _called_back(HostFunction.walks, ideas.shape, tensors.ticket, keys, ideas, self.steps)


def choose(n: int, given: Given) -> Choice:
    """Calls are too few to share, so one agent makes them all."""
    search, agents = given.local_search or Learning(), given.agents or 1
    sessions = math.ceil(min(_MOST_CALLS, 20 * n * n) / _STEPS / agents)
    renewal = Renewal(max(2, _RENEWS_AFTER * n * n // _STEPS), 1 / 2)
    return Choice("U/P/PM", search, agents, sessions, given.start, renewal)
