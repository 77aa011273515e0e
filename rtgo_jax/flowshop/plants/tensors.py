"""A plant as the search sees it. Times are ticks: int32, or pairs of words where they need 64 bits."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from rtgo_jax.core import scores
from rtgo_jax.core.constraints import Constraints
from rtgo_jax.core.tensors import Tensors, static
from rtgo_jax.flowshop.setups import EitherArray

PASSED = -1
"""In place of a time: the job skips this stage, or its operation there has begun already."""

FINE = 16
"""The steps in a tick of what only guides a search."""

ATTEMPTS = 3
"""At a plan that keeps `before`, for a discipline that goes stage by stage."""

MOST_THRIFT = 2
"""A job takes no station where it ends later than on another by more than so many set-ups."""


class Times(NamedTuple):
    """Axis letters: n jobs, m stages, k stations, F families, W windows. What is None plays no part."""

    work: EitherArray  # [m, n], or PASSED
    ready: EitherArray  # [n] when each job can go on
    free: EitherArray  # [m, k] when each station can
    release: EitherArray  # [n]
    due: EitherArray  # [n]
    windows: EitherArray = None  # [m, k, W, 2] when working time begins and ends; the last never does
    changeovers: EitherArray = None  # [tables, F, F]
    openings: EitherArray = None  # [m, k, n] the set-up of a job that is a station's first
    head_starts: EitherArray = None  # [m, k, n] the part of that which is done already
    # For the prices of jobs in a queue. They are the same in a replan, so that it can repeat the old plan.
    pace: EitherArray = None  # from one job to the next, at the busiest stage
    setups_in_pace: EitherArray = None  # how many usual ones, times FINE
    latest: EitherArray = None  # [m, n] when an operation must start for its job to be on time
    density: EitherArray = None  # [m, n] the logarithm of its time over its job's weight, times FINE


class Goal(NamedTuple):
    """How a plan is scored: ``first >> cuts[0] << tie_bits | second >> cuts[1]``."""

    objectives: EitherArray  # [2] the places of the two in `OBJECTIVES`; with no second, the first twice
    cuts: EitherArray  # [2]
    tie_bits: EitherArray
    weights: EitherArray  # [n, 2] in words
    spent: EitherArray  # [2] in words: the set-ups of the operations that have begun
    floor: EitherArray  # [2] in words: no plan has a lower first objective


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class PlantTensors(Tensors):
    """Scores are made in 64 bits, whatever the times have."""

    packed: Times
    goal: Goal
    stations: EitherArray  # [m] how many each stage has
    families: EitherArray  # [n] each job's row and column in the changeovers
    tables: EitherArray  # [m] each stage's table of changeovers
    entries: EitherArray  # [n] the stage at which each job enters the line, or -1 if it has or never does
    earlier: EitherArray  # None, or [n, most] the jobs that enter before each, and then the job itself
    rules: EitherArray  # [rules, n] the orders of some dispatching rules
    finished: EitherArray  # how many jobs have nothing left to plan; they lead every order
    waiting: str = static()
    has_small_costs: bool = static()  # they are whole numbers, which int32 holds
    is_long: bool = static()  # its times need 64 bits
    suits_lanes: bool = static()  # it has parallel machines and nothing else, so that lanes.py can serve
    constraints: Constraints | None = None

    @property
    def length(self) -> int:
        return int(self.rules.shape[-1])

    @property
    def wide(self) -> bool:
        return True

    @property
    def overtakes(self) -> bool:
        """Whether stages may take the jobs in orders of their own."""
        return self.waiting == "free" and self.packed.free.shape[-1 - self.is_long] > 1

    def times(self) -> Times:
        """As plain integers."""
        packed: Times = jax.tree.map(jnp.asarray, self.packed)
        return jax.tree.map(lambda words: scores.narrow(words, jnp.int64), packed) if self.is_long else packed

    def working_bytes(self) -> int:
        return 64 * self.length * (self.length if self.constraints else 8 + self.stations.shape[-1])


def at(array: EitherArray, *index: ArrayLike) -> jax.Array:
    """``array[index]``, for an index that is in range."""
    return jnp.asarray(array).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def put(array: jax.Array, index: ArrayLike | tuple[ArrayLike, ...], value: ArrayLike) -> jax.Array:
    """The array with a new value at an index that is in range."""
    return array.at[index].set(value, mode="clip", wrap_negative_indices=False)
