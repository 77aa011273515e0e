"""What a method chooses for one problem."""

from __future__ import annotations

import math
from typing import NamedTuple

from rtgo_jax.operators.recipe import Knobs

SEATS = 256
"""The default method's most agents. Its arrays have room for all, so a new budget compiles nothing."""


class Wishes(NamedTuple):
    """The parts that the user has chosen. None leaves a part to the method."""

    effort: float | None  # seconds of two reference cores on the native back end, to size the search for
    agents: int | None
    local_search: str | None
    start: str | None


class Choice(NamedTuple):
    """A method's settings. The knobs for the SBX are filled in later."""

    sbx: str
    local_search: str
    start: str
    knobs: Knobs
    sessions: int  # if the user sets no limit
    effort: float | None = None


def default_effort(work: float, small: float, large: float) -> float:
    """One second for `work` up to `small`, ten from `large` on, and a power law between."""
    share = math.log(max(work, small) / small) / math.log(large / small)
    return round(10 ** min(share, 1.0), 1)
