"""Check the options that choose a search, and fill in the rest."""

from __future__ import annotations

import dataclasses
import datetime
import re
from collections.abc import Callable, Hashable
from typing import NamedTuple, cast

import jax
import numpy as np

from rtgo_jax.backends import machine
from rtgo_jax.backends.backend import Backend
from rtgo_jax.backends.machine import Device
from rtgo_jax.core.budget import compiling
from rtgo_jax.core.choice import Choice, Given
from rtgo_jax.core.costs import evaluate
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.permutations import traced_permutations
from rtgo_jax.core.problem import Problem, check_problem
from rtgo_jax.core.seeds import seed_words
from rtgo_jax.core.tensors import Tensors, structure
from rtgo_jax.errors import InputError, one_of, positive_number, whole_number
from rtgo_jax.table import memory
from rtgo_jax.table.method import Method
from rtgo_jax.table.own import SIGNATURES, Own, own_operator
from rtgo_jax.table.renewal import Renewal
from rtgo_jax.table.roles import LocalSearch, NoSearch, RandomStart, Start, check_suits, enclosed_by
from rtgo_jax.table.sbx import Sbx
from rtgo_jax.table.seating import RandomSeating
from rtgo_jax.table.start import Parameters

_BASES: dict[str, type[Operator]] = {
    "start": Start,
    "seating": RandomSeating,
    "sbx": Sbx,
    "local_search": LocalSearch,
}
_NEVER = Renewal(patience=0, share=0)

Part = str | Operator | Callable[..., jax.Array] | None
"""A part of the method as the user gives it: by name, as an operator or as a function, or left open."""


class Plan(NamedTuple):
    """Everything that decides the course of a search, except the seed and the limits."""

    name: str  # "auto" or "paper"
    method: Method
    agents: int
    seats: int  # rows of the group's arrays
    sessions: int  # if the user sets no limit
    effort: float | None
    patience: int | None = None  # see Choice
    serial: float = 0.0
    allowed: tuple[float, float] | None = None  # seconds for a start and a session, on a card on trial

    def on(self, backend: Backend) -> Plan:
        """The same search on another back end."""
        return self._replace(method=dataclasses.replace(self.method, backend=backend), allowed=None)

    def parameters(self, seed: object) -> Parameters:
        """Those of a group that follows this plan."""
        return Parameters(cast(jax.Array, np.int32(self.agents)), seed_words(seed), self.method.settings())

    def fitted(self, tensors: Tensors, device: Device, budget: int | None, runs: int = 1) -> Plan:
        """This plan with a tile that fits the memory budget."""
        budget = machine.memory_budget(device) if budget is None else budget
        tile = memory.tile_size(tensors, self.seats, runs, budget, device.platform)
        if self.seats > self.agents and device.platform == "cpu":
            tile = min(tile, 8)  # a CPU pays for the empty seats in a tile
        return self._replace(method=self.method.on(tile=1 if self.method.generic else tile))


def named_operators(problem: Problem | type[Problem], role: str) -> dict[str, type[Operator]]:
    """The classes of the local searches or the starts that suit a problem, by name."""
    listed = [*problem.operators, NoSearch, RandomStart, RandomSeating]
    return {each.name: each for each in listed if issubclass(each, _BASES[role])}


def _has_own_call(operator: Operator) -> bool:
    """A subclass that defines `__call__` is a function of the user's own."""
    return any("__call__" in vars(kind) and kind not in _BASES.values() for kind in type(operator).__mro__)


def _is_a_date(start: object) -> bool:
    if isinstance(start, str):
        return bool(re.search(r"\d[-/.: ]+\w|^(today|now|tomorrow)$", start.lower()))
    return isinstance(start, datetime.date | np.datetime64)


@dataclasses.dataclass
class Planner:
    """The options of one call that choose its search. See `solve`."""

    method: str
    agents: int | None = None
    sbx: Part = None
    local_search: Part = None
    start: Part = None
    seating: Part = None
    renewal: Renewal | bool | None = None
    threads: int | None = None
    evaluations: int | None = None

    def __post_init__(self) -> None:
        one_of("method", self.method, ("auto", "paper"))
        if self.agents is not None:
            self.agents = whole_number("agents", self.agents, 1, 2**63)
        if self.evaluations is not None:
            self.evaluations = whole_number("evaluations", self.evaluations, 1, 2**63)
        if self.renewal is False:
            self.renewal = _NEVER
        if not isinstance(self.renewal, Renewal | None):
            raise InputError(f"renewal must be a Renewal or False, not {self.renewal!r}")
        if _is_a_date(self.start):
            raise InputError(
                f"start={self.start!r} looks like a date, but here start is how the search begins. "
                "The date on which a plan starts belongs to the problem: give it to FlowShop or load"
            )
        self._own: dict[Hashable, Own] = {}

    @property
    def has_functions(self) -> bool:
        """Whether any operator is a function of the user's own."""
        parts = [getattr(self, role) for role in _BASES]
        return any(_has_own_call(part) if isinstance(part, Operator) else callable(part) for part in parts)

    def plan(self, problem: Problem, backend: Backend, effort: float | None = None) -> Plan:
        """Plan from the data and the options alone: never from a name, a best-known value or the clock."""
        effort = None if effort is None else positive_number("effort", effort)
        search, start = (self.operator(role, problem, backend) for role in ("local_search", "start"))
        given = Given(effort, self.agents, search, start, self.evaluations)
        if self.method == "paper":
            choice = self._paper(problem, given)
        elif problem.has_traced_data:
            choice = problem.traced_method(given)
        else:
            choice = check_problem(problem, "with method='auto', the problem").default_method(given)

        renewal = self.renewal if isinstance(self.renewal, Renewal) else choice.renewal or _NEVER
        parts = {
            "start": choice.start or RandomStart(),
            "seating": self.operator("seating", problem, backend, choice.agents) or RandomSeating(),
            "sbx": self.operator("sbx", problem, backend) or Sbx(choice.sbx, choice.trials),
            "local_search": choice.local_search,
            "renewal": renewal.filled(**vars(choice.renewal)) if choice.renewal else renewal,
        }
        method = Method.of({role: part.completed(problem.tensors) for role, part in parts.items()}, backend)
        seats = choice.agents if self.agents or method.own else choice.seats or choice.agents
        patience = None if search or method.own else choice.patience  # it is known for our own search only
        return Plan(
            self.method, method, choice.agents, seats, choice.sessions, choice.effort, patience, choice.serial
        )

    def _paper(self, problem: Problem, given: Given) -> Choice:
        """A name must be the paper's own choice. An operator or a function replaces it."""
        choice = problem.paper_method()
        for role, name in (("local_search", choice.local_search.name), ("start", RandomStart.name)):
            if isinstance(wanted := getattr(self, role), str) and wanted and wanted != name:
                raise InputError(
                    f"with method='paper', {role} must be {name!r}, not {wanted!r}. "
                    "To replace that part all the same, pass an operator or a function"
                )
        return choice.with_given(given)

    def operator(self, role: str, problem: Problem, backend: Backend, agents: int = 0) -> Operator | None:
        """What the user gave for a role: a name, an operator or a function."""
        given = getattr(self, role)
        if given is None or (role != "sbx" and isinstance(given, str) and not given):
            return None
        if isinstance(given, type) and issubclass(given, Operator):
            raise InputError(f"{role} must be an operator and not its class: write {given.__name__}(...)")
        is_operator = isinstance(given, Operator) and not _has_own_call(given)
        if is_operator and isinstance(given, _BASES[role]):
            check_suits(given, problem)
            return given
        if is_operator:
            raise InputError(f"{given!r} is no operator for {role}, which is called as {SIGNATURES[role]}")
        if callable(given):
            shapes = role, structure(problem), backend, agents
            if shapes not in self._own:
                with compiling(), enclosed_by(backend, machine.thread_count(self.threads)):
                    self._own[shapes] = own_operator(role, given, problem, agents)
            return self._own[shapes]
        if role == "sbx":
            return Sbx(given)
        named = named_operators(problem, role)
        operator = named[one_of(role, given, named)]()
        check_suits(operator, problem)
        return operator


def warm_start(problem: Problem, initial: object, agents: int) -> Array:
    """The best `agents` of the given permutations, best first, as checked ``[k, n]`` int32."""
    given = traced_permutations(problem, "initial", initial)
    if given.ndim > 2 or not given.size:
        raise InputError(f"initial must be one permutation or a list of them, but its shape is {given.shape}")
    given = given.reshape(-1, problem.n)
    if problem.on_host:
        problem.check_constraints("initial", given)
        costs = evaluate(problem, given)
        given = given[np.argsort(-costs if problem.maximize else costs, kind="stable")]
    return given[:agents]
