"""The numbers and rules that define a flowshop's cost."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.flowshop.limits import MAX_SETUPS
from rtgo_jax.flowshop.setups import EitherArray, Setups

OBJECTIVES = "makespan", "flow_time", "tardiness", "late_jobs", "max_tardiness", "setup_time"
LATENESS = "tardiness", "late_jobs", "max_tardiness"  # which need due dates, and are 0 if no job is late
SUMS = "flow_time", "tardiness"  # which take weights
WAITING = "free", "none", "blocking"
ZERO = "visit", "skip"


class Rules(NamedTuple):
    """The options that are words. The defaults are those of the plain flowshop."""

    objective: str = "makespan"
    waiting: str = "free"
    zero: str = "visit"


class Shop(NamedTuple):
    """All that a cost depends on, in NumPy's or JAX's arrays. What is None plays no part."""

    rules: Rules
    times: EitherArray  # [n, m]
    release: EitherArray = None  # [n]
    setups: Setups | None = None
    due: EitherArray = None  # [n]
    weights: EitherArray = None  # [n]

    @property
    def numbers(self) -> dict[str, EitherArray]:
        """The times and weights that are there, by name. Of the set-ups, those are the tables."""
        return self.time_numbers | ({} if self.weights is None else {"weights": self.weights})

    @property
    def time_numbers(self) -> dict[str, EitherArray]:
        """The `numbers` that are times."""
        tables = self.setups and self.setups.tables
        parts = {"times": self.times, "release": self.release, "setups": tables, "due": self.due}
        return {name: part for name, part in parts.items() if part is not None}

    def with_numbers(self, numbers: Mapping[str, EitherArray]) -> Shop:
        """The same shop with some of its `numbers` replaced."""
        parts = self.numbers | dict(numbers)
        parts["setups"] = self.setups and self.setups._replace(tables=parts["setups"])
        return Shop(self.rules, **parts)

    @property
    def is_whole(self) -> bool:
        """Whether its costs are integers."""
        return all(part.dtype.kind == "i" for part in self.numbers.values())

    @property
    def is_plain(self) -> bool:
        """Whether it is the makespan problem of the times alone."""
        return self.rules == Rules() and len(self.numbers) == 1

    @property
    def is_weighted(self) -> bool:
        return self.weights is not None and bool((self.weights != 1).any())

    def definition(self) -> list[Array]:
        """For a fingerprint. It does not depend on the form in which the set-ups were given."""
        shop, index = self, list[Array]()
        if (setups := self.setups) is not None and setups.is_indexed:
            if math.prod(setups.shape_by_job) <= MAX_SETUPS:  # the same shop could be given from job to job
                shop = self._replace(setups=setups.by_job().essential())
            else:
                index = [np.zeros(0) if part is None else part for part in (setups.families, setups.planes)]
        words = " ".join([*shop.rules, *shop.numbers])
        return [np.frombuffer(words.encode(), np.uint8), *shop.numbers.values(), *index]

    def essential(self) -> Shop:
        """This shop without the options that change no cost."""
        objective, waiting, zero = self.rules
        return Shop(
            Rules(objective, waiting, "visit" if self.times.all() else zero),
            self.times,
            self.release if self.release is not None and self.release.any() else None,
            self.setups and self.setups.essential(),
            self.due if objective in LATENESS else None,
            self.weights if self.is_weighted and objective != "makespan" else None,
        )
