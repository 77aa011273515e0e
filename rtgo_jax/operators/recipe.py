"""What a back end is told: a static recipe, numbers that can be tuned, and each call's request."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

from rtgo_jax.operators.notation import BASES, REPAIRS, SOCIALS, Sbx

# The local searches and the starts, numbered as `Operation` in kernels/call.h.
OPERATIONS = ("none", "insertion", "exchange", "tabu", "beam", "neh")

COMBINE = -1
SHAKE_ALL = 2**16


@dataclasses.dataclass(frozen=True)
class Recipe:
    """The choices that shape the compiled program."""

    sbx: Sbx
    local_search: str
    start: str = "random"
    instruction_set: str | None = None  # of the native back end; None selects JAX
    tile: int = 64  # agents that the JAX back end works on at once
    shards: int = 1  # devices that share the agents
    width: int = 0  # Knobs.width for the JAX back end, where it is a shape

    def for_compiling(self) -> Recipe:
        """This recipe without what the native back end reads at run time."""
        return dataclasses.replace(self, sbx=Sbx("U", "O", "-", 0)) if self.instruction_set else self


class Knobs(NamedTuple):
    """The choices that are data, so that changing them compiles nothing.

    They close `Settings` in kernels/call.h, and checkpoints store them by name.
    A new knob's default must leave the search as it was without it.
    """

    agents: Any
    trials: Any = 1  # children that the MP policy compares
    base: Any = 0  # the SBX policies by number, so that one native program serves them all
    social: Any = 0
    repair: Any = 0
    patience: Any = 0  # sessions without progress before the group is renewed; 0 is never
    scramble: Any = 0  # share of positions that a renewal shuffles, out of SHAKE_ALL
    steps: Any = 0  # length of a walk
    tenure: Any = 0  # longest tabu tenure
    reach: Any = 0  # places by which a flowshop walk may move a job
    drift: Any = 0  # greatest share of a flowshop walk's steps that allow level moves, out of 2**16
    scouts: Any = 0  # narrow beams, each with a guide of its own
    beams: Any = 0  # wide beams, with the best scouts' guides
    width: Any = 0  # nodes on each level of a wide beam; 0 leaves the start random
    kept: Any = 0  # beams whose schedules the agents start from

    def with_sbx(self, sbx: Sbx, n: int) -> Knobs:
        """These knobs, set to combine n items by `sbx`."""
        policies = {"base": BASES.index(sbx.base), "social": SOCIALS.index(sbx.social)}
        return self._replace(trials=sbx.trials(n), repair=REPAIRS.index(sbx.repair), **policies)


class Request(NamedTuple):
    """One call to a back end."""

    knobs: Any  # Knobs as an int32 vector
    active: Any  # only this many agents, the first, need an idea
    shake: Any  # COMBINE, or the share of positions to shuffle in place of SBX
    control: Any  # int32 [2]: the native back end's stop slot and thread count
