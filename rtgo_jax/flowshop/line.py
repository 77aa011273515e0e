"""What the three kinds of flowshop have in common: the plain one, a variant and a plant."""

from __future__ import annotations

import abc
from collections.abc import Callable
from typing import Any, ClassVar, Generic, TypeVar

import jax
import numpy as np

from rtgo_jax.core.choice import Choice, Given
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import Scale
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.flowshop.measures import WORDS
from rtgo_jax.flowshop.plants.works import Works
from rtgo_jax.flowshop.setups import EitherArray
from rtgo_jax.flowshop.shop import SUMS, Shop
from rtgo_jax.flowshop.variants import timetable
from rtgo_jax.flowshop.variants.clock import clock_for
from rtgo_jax.flowshop.variants.timetable import Timetable
from rtgo_jax.table.roles import Start

Own = TypeVar("Own", bound=Tensors)


class Line(abc.ABC, Generic[Own]):
    """A flowshop of one kind, in the user's own numbers. Each kind has tensors of its own.

    A copy of a problem that JAX has made keeps only those. So what a search needs of a kind is static.
    """

    serves: ClassVar[str]  # an operator is for these
    operators: ClassVar[tuple[type[Operator], ...]]  # those that can read its tensors

    tensors: Own
    scale: Scale
    lowest: int | None = None  # a score that no order beats

    def __init__(self, given: Shop, works: Works) -> None:
        self.given, self.essential, self.works = given, given.essential(), works

    @staticmethod
    @abc.abstractmethod
    def scores(tensors: Own, ideas: jax.Array) -> jax.Array:
        """The scores ``[N, 2]`` of orders ``[N, n]``."""

    @staticmethod
    @abc.abstractmethod
    def choose(tensors: Own, given: Given) -> Choice:
        """The default method."""

    @classmethod
    def advice(cls, refused: Operator) -> str:
        """The first two of its operators that could take the place of one."""
        alike = [each for each in cls.operators if issubclass(each, Start) == isinstance(refused, Start)]
        return " or ".join(each.__name__ for each in alike[:2])

    @abc.abstractmethod
    def timetable(self, order: Array) -> Timetable:
        """That of one checked order ``[n]``."""

    @abc.abstractmethod
    def costs(self, orders: Array) -> Array:
        """The costs ``[N]`` of checked orders ``[N, n]``."""

    @abc.abstractmethod
    def definition(self) -> list[Array]:
        """Checkpoints store a digest of these, so they must never change for given data."""

    def arrays_for_jax(self, in_safe_type: Callable[[Array], Array]) -> dict[str, EitherArray]:
        """The user's numbers that its cost in JAX needs, by the names of `FlowShop`'s attributes."""
        return {}

    def decimals(self) -> int | None:
        """The places to which tables round its times. That takes off only noise."""
        return None

    def delays(self, order: Array, moments: Array | None) -> Array:
        """How long after its moment ``[n]``, or after time zero, the job in each place is complete, or 0.

        They are Python's own numbers, whose sums cannot overflow.
        """
        if moments is not None and (clock := clock_for(self.essential._replace(due=moments))):
            return timetable.delays(self.essential, clock, order[None], moments)[0].astype(object)
        ends = self.completions(order[None])[0, :, -1]
        ends = ends.astype(object if ends.dtype.kind == "i" else float)
        return (ends if moments is None else timetable.time_after(ends, moments[order])).astype(object)

    def completions(self, orders: Array) -> Array:
        """When each operation ends: ``[N, n]`` to ``[N, place, machine]``."""
        return np.stack([self.timetable(order).ends for order in orders])

    def features(self) -> list[str]:
        """What sets it apart from the plain flowshop, in words."""
        shop, objectives = self.essential, self.works.objectives
        weighted = "weighted " * self.given.is_weighted
        goal = " then ".join(weighted * (name in SUMS) + WORDS[name] for name in objectives)
        present = {
            goal: goal != "makespan",
            "release times": shop.release is not None,
            "set-ups": shop.setups is not None,
            "no waiting": shop.rules.waiting == "none",
            "blocking": shop.rules.waiting == "blocking",
            "skipped machines": shop.rules.zero == "skip",
        }
        return [words for words, holds in present.items() if holds] + self.works.features()


AnyLine = Line[Any]
