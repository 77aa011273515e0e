"""What the table asks of a back end, and what it gets."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Literal, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from rtgo_jax.core.operator import Operator
from rtgo_jax.core.problem import Searchable

COMBINE = -1
"""In place of a perturbation: make the child by SBX."""

DONE, CUT = 0, 1
"""The status of some work. That which was cut gave valid ideas and scores, but not repeatable ones."""


Rows = tuple[Array, Array, Array]
"""The agents' keys ``[N]``, and their base and social ideas ``[N, n]``."""

Target = Literal["cpu", "cuda", "jax"]

Function = TypeVar("Function", bound=Callable[..., Any])


class Combination(Operator):
    """An operator that makes a child of two ideas."""

    def children(
        self, problem: Searchable, perturbation: Array | int, keys: Array, base: Array, social: Array
    ) -> Array:
        """The definition: each agent's child ``[N, n]``, or its base idea perturbed."""
        raise NotImplementedError(f"{type(self).__name__} must define children")


class Request(NamedTuple):
    """One call to a back end."""

    active: Array | int  # only this many agents, the first, need an idea
    perturbation: Array | int  # COMBINE, or the share of positions to shuffle in place of SBX, out of 2**16
    control: Array  # int32 [2]: what may cut the work, or 0 for nothing, and the thread count


class Ideas(NamedTuple):
    """New ideas. An inactive agent gets its base idea back, with the worst score."""

    ideas: Array  # int32 [N, n]
    scores: Array  # int32 [N, 2]
    status: Array  # int32


def parents_for(search: Operator, request: Request, children: Array, *parents: Array) -> list[Array]:
    """What a local search gets beside the children. A child that SBX did not make is its own parents."""
    if not search.takes_parents:
        return []
    return [jnp.where(request.perturbation == COMBINE, parent, children) for parent in parents]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Backend(abc.ABC):
    """A way to run operators. It is part of the compiled program."""

    name: ClassVar[str]
    target: ClassVar[Target] = "jax"  # what runs a function for one agent
    generic: ClassVar[bool] = False  # its kernels read all sizes, types and settings at run time
    generates: ClassVar[bool] = False  # its kernels, from the JAX definitions
    can_stop: ClassVar[bool] = False  # inside a session
    stops_late: ClassVar[bool] = False  # only between steps, whose length nobody knows
    runs_on_threads: ClassVar[bool] = False  # of the CPU, whichever device JAX would choose
    runs_on_card: ClassVar[bool] = False  # in launches that are sized for it

    tile: int = 64  # agents that JAX code works on at once
    shards: int = 1  # devices that share the agents

    def serves(self, operator: Operator) -> bool:
        """Whether this back end can run an operator."""
        return operator.has_kernels

    def fused(self, function: Function) -> Function:
        """This back end's twin of one of the round table's functions, or else that function."""
        return function

    @abc.abstractmethod
    def speed(self, cores: int) -> float:
        """The effort that one second of so many reference cores is worth."""

    def load(self) -> object:
        """Load what its programs call, as one from the disk needs. Gives what identifies that code.

        None if its programs cannot be stored.
        """
        return None

    def set_stop(self, slot: int, value: bool) -> None:  # noqa: B027
        """Cut the work of the requests with this stop slot, or allow it again."""

    def stop_word(self, slot: int, seconds: float) -> int:
        """The first word of the control vector, for work to be cut after `seconds` or by its slot."""
        return slot

    def with_deadline(self, control: Array) -> Array:
        """The host's control vector as requests carry it. A program calls this once, as it begins."""
        return control

    @abc.abstractmethod
    def new_ideas(
        self, problem: Searchable, sbx: Combination, search: Operator, request: Request, rows: Rows
    ) -> Ideas:
        """Line 8 of Algorithm 1. An agent's key forks into 0 for its SBX and 1 for its local search."""

    @abc.abstractmethod
    def first_ideas(
        self, problem: Searchable, start: Operator, request: Request, keys: Array, ideas: Array
    ) -> tuple[Array, Array]:
        """Replace random permutations ``[N, n]`` with those of `start`. Also gives the status."""
