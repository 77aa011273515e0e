"""What a method chooses for one problem."""

from __future__ import annotations

import math
from typing import NamedTuple

from rtgo_jax.core.operator import Operator

SEATS = 256
"""The default method's most agents. Its arrays have room for all, so a new budget compiles nothing."""

JAX_SLOWDOWN = 40
"""JAX's time over the kernels' on a CPU. An accelerator's is unknown, so it is assumed the same."""


class Given(NamedTuple):
    """What the user has chosen. None leaves it to the method, and so do an operator's open settings."""

    effort: float | None = None  # seconds of two reference cores on the native back end
    agents: int | None = None
    local_search: Operator | None = None
    start: Operator | None = None
    evaluations: int | None = None  # the most moves that the run may try


class Choice(NamedTuple):
    """A method's operators and sizes."""

    sbx: str
    local_search: Operator
    agents: int
    sessions: int  # if the user sets no limit
    start: Operator | None = None  # None is at random
    renewal: Operator | None = None  # None is never
    effort: float | None = None
    seats: int | None = None  # None is one for each agent
    trials: int | None = None  # of a macro policy in `sbx`; None is the paper's number
    patience: int | None = None  # sessions without a gain after which a run has settled; None is never
    serial: float = 0.0  # seconds that the start takes on any number of reference cores

    def with_given(self, given: Given) -> Choice:
        """With the user's choices in place of its own."""
        return self._replace(
            agents=given.agents or self.agents,
            local_search=given.local_search or self.local_search,
            start=given.start or self.start,
        )


def patience(work: float, session_work: float) -> int:
    """The sessions that hold so much work, in seconds or in moves, and at least two."""
    return max(2, round(work / session_work))


def default_effort(work: float, small: float, large: float) -> float:
    """One second for `work` up to `small`, ten from `large` on, and a power law between."""
    share = math.log(max(work, small) / small) / math.log(large / small)
    return round(10 ** min(share, 1.0), 1)
