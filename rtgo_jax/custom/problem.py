"""Any JAX function of a permutation."""

from __future__ import annotations

import copy
import dataclasses
import math
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from rtgo_jax.core.choice import Choice, Given
from rtgo_jax.core.inputs import Array, as_labels
from rtgo_jax.core.jax_settings import public_call
from rtgo_jax.core.names import Names
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.problem import Problem
from rtgo_jax.core.rules import Rules
from rtgo_jax.core.traced_data import TracedForm, is_traced
from rtgo_jax.core.work import Work
from rtgo_jax.custom import card_work, defaults, host
from rtgo_jax.custom.annealing import Annealing
from rtgo_jax.custom.deltas.derive import derive
from rtgo_jax.custom.function import CostFunction, Function, WithClosure
from rtgo_jax.custom.host import HostFunction, HostTensors, Learning
from rtgo_jax.custom.moves import Exchange, Insertion
from rtgo_jax.custom.scale import SCALES, HostScale
from rtgo_jax.custom.tensors import CustomTensors, pack
from rtgo_jax.errors import InputError, one_of, whole_number
from rtgo_jax.flowshop.limits import MAX_JOBS

_INFINITE = {
    math.inf: "cost_fn gave inf or NaN for every permutation that was tried, so the search had nothing to go "
    "by. State what is forbidden with fixed, before or allowed, or give it a finite penalty that grows with "
    "how far a permutation is from an allowed one",
    -math.inf: "cost_fn gave -inf for a permutation, as the logarithm of 0 or an overflow does",
}


class Custom(Problem):
    """Minimise a cost function of your own. It is compiled to a kernel, with the search.

    The search runs in the precision that JAX has now. Reported costs are evaluated in 64 bits.

    Parameters
    ----------
    cost_fn : callable
        ``cost_fn(permutation, data)`` gives one number, or a tuple of two of which the second settles ties.
        It is traced here, so later changes to the variables that it refers to need a new Custom.
    n : int
        The length of a permutation.
    data : pytree of arrays, optional
        New data of the same shape compiles nothing anew. It may be traced, for `init`, `step` and `cost`.
    moves : {"exchange", "insertion"}
        The local search of ``method="paper"``. Exchange suits assignments, and insertion suits sequences.
    items : sequence, optional
        Names of the values, for `labels` and the options below. `cost_fn` still gets their numbers.
    fixed : mapping or pairs, optional
        ``{position: item}``.
    before : pairs, optional
        With ``(a, b)``, the item a stands somewhere before the item b.
    allowed : array_like of bool, ``[n, n]``, optional
        Whether position k may hold item v.
    host : bool
        `cost_fn` is plain Python, and gets each permutation as a NumPy array. `data` may be anything.
    name : str, optional
    """

    kind = "custom"
    operators = Annealing, Exchange, Insertion, Learning
    _defined_by = "n", "cost_fn", "moves", "items", "fixed", "before", "allowed", "host"
    tensors: CustomTensors | HostTensors
    whole = False  # its costs are integers
    _function: Function | HostFunction

    def __init__(
        self,
        cost_fn: CostFunction,
        n: int,
        data: Any = None,
        moves: str = "exchange",
        *,
        items: Iterable[Hashable] | None = None,
        fixed: Mapping[int, Hashable] | Iterable[Sequence[Hashable]] | None = None,
        before: Iterable[Sequence[Hashable]] | None = None,
        allowed: ArrayLike | None = None,
        host: bool = False,
        name: str | None = None,
    ) -> None:
        if not callable(cost_fn):
            raise InputError(f"cost_fn must be a function of (permutation, data), not {cost_fn!r}")
        self.cost_fn, self.name = cost_fn, name
        self.n = whole_number("n", n, 1, MAX_JOBS)
        self.moves = one_of("moves", moves, ("exchange", "insertion"))
        self.items = as_labels("items", items, None, self.n)
        self.names = Names(values=self.items)
        self._rules = rules = Rules(self.n, self.names, fixed, before, allowed)
        self.fixed, self.before, self.allowed = rules.fixed, rules.pairs, rules.allowed
        if not isinstance(host, bool | np.bool_):
            raise InputError(f"host must be True or False, not {host!r}")
        self.host = bool(host)
        reduction, constraints = rules.reduction(), rules.constraints()
        length = len(reduction.free) if reduction else self.n
        if host:
            if is_traced(data):
                raise InputError("with host=True, data cannot be traced: make the problem outside jit")
            self.function_digest, self.note = "host", "A move is evaluated by a call of the Python function."
            without_ticket = HostTensors(np.int32(0), length, self.moves, constraints)  # to make the mark of
            super().__init__(without_ticket, HostScale(), reduction)
            self._call_back(HostFunction(cost_fn, data, rules))
            return
        self._function = function = Function(cost_fn, self.n, data)
        searched, data = function.of_ideas(reduction), function.narrow
        closed_before = constraints and constraints.before
        with public_call():
            deltas, self.note = derive(searched, length, jax.tree.leaves(data), closed_before)
        statics = searched, function.traced, length, self.moves, function.score_type
        tensors = CustomTensors(pack(data), pack(deltas), *statics, constraints)
        if isinstance(data, WithClosure):
            self._hold(self.n, {}, tensors, reduction)
            return
        scale = SCALES[tensors.score_type]
        self.function_digest, self.whole = searched.digest, scale.whole
        super().__init__(tensors, scale, reduction)

    def _call_back(self, function: HostFunction) -> None:
        assert isinstance(self.tensors, HostTensors)
        self._function, self.ledger, self._leaves_by_x64 = function, function.ledger, {}
        self.tensors = dataclasses.replace(self.tensors, ticket=np.int32(function.ticket))

    def for_run(self, evaluations: int | None) -> Self:
        if not isinstance(self._function, HostFunction):
            return self
        twin = copy.copy(self)
        twin._call_back(self._function.for_run(evaluations or math.inf))
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        given, names = (self.cost_fn, self.n, self.data, self.moves), self.items or range(self.n)
        options = {
            "items": self.items,
            "fixed": {position: names[value] for position, value in self.fixed.items()},
            "before": [(names[a], names[b]) for a, b in self.before],
            "allowed": self.allowed,
            "host": self.host,
        }
        as_traced = self.tensors.wide, jax.__version__, self.function_digest
        return _unpickled, (given, self.name, *as_traced, options)

    def __copy__(self) -> Custom:
        """Tracing again could give another function."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, _: object) -> Custom:
        return self.__copy__()

    @property
    def data(self) -> Any:
        """The data that `cost_fn` gets."""
        if self.on_host:
            return self._function.data
        if isinstance(self.tensors, HostTensors):
            raise InputError("with host=True, the data is not inside JAX: refer to it directly")
        data = self.tensors.data()
        return data.data if isinstance(data, WithClosure) else data

    def objective(self, ideas: jax.Array) -> jax.Array:
        return self.tensors.scores(ideas)

    def traced_costs(self, permutations: jax.Array) -> jax.Array:
        return self.tensors.costs(permutations)

    def _traced_form(self) -> TracedForm:
        """An infinite value may forbid something, but NaN is a fault."""
        assert isinstance(self.tensors, CustomTensors)
        has_nan = [jnp.isnan(leaf).any() for leaf in jax.tree.leaves(self.tensors.packed)]
        return TracedForm(self.tensors, jnp.float32(1), ~jnp.array([False, *has_nan]).any())

    def traced_method(self, given: Given) -> Choice:
        return self.default_method(given)

    def paper_method(self) -> Choice:
        return defaults.PAPER[self.tensors.moves]

    def default_method(self, given: Given) -> Choice:
        if isinstance(self.tensors, HostTensors):
            return host.choose(self.tensors.length, given)
        return defaults.choose(self.tensors, given)

    def card_work(self, operator: Operator) -> list[Work]:
        return [] if isinstance(self.tensors, HostTensors) else card_work.launches(self.tensors, operator)

    def check_operator(self, operator: Operator) -> None:
        if isinstance(operator, Annealing if self.tensors.calls_python else Learning):
            raise InputError(f"{operator} does not suit a Custom with host={self.tensors.calls_python}")

    def moves_tried(self, search: Operator) -> int | None:
        return None if self.host else defaults.moves_tried(search, self.tensors.length)

    def costs(self, permutations: Array) -> Array:
        return self._function.objectives(permutations)[0]

    def objectives(self, permutation: Array) -> tuple[float, ...] | None:
        found = tuple(each.item() for each in self._function.objectives(permutation[None]))
        return found if len(found) == 2 else None

    def compile_costs(self) -> None:
        self._function.compile()

    def check_constraints(self, name: str, permutations: Array) -> None:
        self._rules.check(name, permutations)

    def check_answer(self, permutation: Array, cost: float, score: int) -> None:
        claimed = self.scale.costs(np.array(score)).item()
        if math.isnan(cost) and math.isnan(claimed):
            raise InputError("cost_fn gave NaN for every permutation that was tried")
        if math.isinf(cost) and cost == claimed:
            raise InputError(_INFINITE[cost])
        self._function.check_answer(permutation, cost, claimed)
        self.check_constraints("the answer", permutation)

    def agrees(self, permutation: Array, cost: float, score: int) -> bool:
        return self._function.agrees(permutation, cost, self.scale.costs(np.array(score)).item())

    def describe(self) -> str:
        return ", ".join([f"custom problem of size {self.n}", f"{self.moves} moves", *self._rules.describe()])

    def _definition(self) -> Iterable[ArrayLike]:
        # A function has no stable bytes. A checkpoint knows it by its trace and by some of its costs.
        rules = [np.array(list(self.fixed.items()), np.int64), self.before, self.allowed] * bool(self._rules)
        moves = np.frombuffer(self.moves.encode(), np.uint8)
        return [np.int64(self.n), moves, *jax.tree.leaves([None if self.host else self.data, rules])]


def _unpickled(
    given: tuple[Any, ...], name: str | None, x64: bool, version: str, digest: str, options: Any = None
) -> Custom:
    with jax.enable_x64(x64):
        problem = Custom(*given, name=name, **options or {})
    if version == jax.__version__ and digest != problem.function_digest:
        message = "cost_fn, or a value that it refers to, has changed since this Custom was made"
        warnings.warn(f"{message}. Pass such values through data", RuntimeWarning, stacklevel=1)
    return problem
