"""What the table asks of a back end, and what it gets."""

from __future__ import annotations

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from rtgo_jax.core.operator import Operator
from rtgo_jax.core.problem import Problem

COMBINE = -1
"""In place of a perturbation: make the child by SBX."""

DONE, CUT = 0, 1
"""The status of some work. That which was cut gave valid ideas and scores, but not repeatable ones."""


class Request(NamedTuple):
    """One call to a back end."""

    active: Any  # only this many agents, the first, need an idea
    perturbation: Any  # COMBINE, or the share of positions to shuffle in place of SBX, out of 2**16
    control: Any  # int32 [2]: what may cut the work, or 0 for nothing, and the thread count


class Ideas(NamedTuple):
    """New ideas. An inactive agent gets its base idea back, with the worst score."""

    ideas: Any  # int32 [N, n]
    scores: Any  # int32 [N, 2]
    status: Any  # int32


def parents_for(search: Operator, request: Request, children: Array, *parents: Array) -> list[Array]:
    """What a local search gets beside the children. A child that SBX did not make is its own parents."""
    if not search.hears_parents:
        return []
    return [jnp.where(request.perturbation == COMBINE, parent, children) for parent in parents]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Backend(abc.ABC):
    """A way to run operators. It is part of the compiled program."""

    name: ClassVar[str]
    generic: ClassVar[bool] = False  # its kernels read all sizes, types and settings at run time
    can_stop: ClassVar[bool] = False  # inside a session

    tile: int = 64  # agents that JAX code works on at once
    shards: int = 1  # devices that share the agents

    def serves(self, operator: Operator) -> bool:
        """Whether this back end can run an operator."""
        return operator.has_kernels

    @abc.abstractmethod
    def speed(self, cores: int, seconds: float) -> float:
        """The effort that one second of so many reference cores is worth, in a search of so many seconds."""

    def set_stop(self, slot: int, value: bool) -> None:  # noqa: B027
        """Cut the work of the requests with this stop slot, or allow it again."""

    def stop_word(self, slot: int, seconds: float) -> int:
        """The first word of the control vector, for work to be cut after `seconds` or by its slot."""
        return slot

    def armed(self, control: Array) -> Array:
        """The host's control vector as requests carry it. A program calls this once, as it begins."""
        return control

    @abc.abstractmethod
    def new_ideas(
        self, problem: Problem, sbx: Any, search: Operator, request: Request, rows: tuple[Array, Array, Array]
    ) -> Ideas:
        """Line 8 of Algorithm 1. The `rows` are keys ``[N]``, and base and social ideas ``[N, n]``.

        An agent's key forks into 0 for its combination and 1 for its local search.
        """

    @abc.abstractmethod
    def first_ideas(
        self, problem: Problem, start: Operator, request: Request, keys: Array, ideas: Array
    ) -> tuple[Array, Array]:
        """Replace random permutations ``[N, n]`` with those of `start`. Also gives the status."""
