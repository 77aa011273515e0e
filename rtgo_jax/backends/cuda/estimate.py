"""How long a launch should take on a card, by assumed rates. A timing on the user's card corrects them."""

from __future__ import annotations

import math

from rtgo_jax.backends.cuda.cards import WARP, Card
from rtgo_jax.core.work import Work

SESSION_OVERHEAD = 150e-6
"""The seconds that are assumed for a session's small launches and its wait."""

_SUSTAINED = 1 / 3  # of the rate of issue, given enough warps
_WARP_CYCLES = 6  # between two instructions of one warp
_BUSY_THREADS = 8 * WARP  # which, at that pace, reach the sustained rate of a multiprocessor


def seconds(card: Card, work: Work, tasks: int) -> float:
    """Of a launch. A multiprocessor works on a few tasks at once, and the others wait their turn."""
    if not tasks:
        return 0.0
    each = math.ceil(tasks / card.multiprocessors)
    at_once = min(each, _resident(work))
    issuing = work.instructions * card.multiprocessors / (_SUSTAINED * card.issue_rate)
    waiting = work.depth * _WARP_CYCLES / card.clock
    in_turns = each / at_once * math.hypot(at_once * issuing, waiting)
    return max(in_turns, work.longest * math.hypot(issuing, waiting))


def tasks_to_fill(card: Card, work: Work) -> int:
    """The fewest that keep every multiprocessor busy until the longest one ends."""
    at_once = min(math.ceil(_BUSY_THREADS / work.threads), _resident(work))
    return card.multiprocessors * at_once * round(work.longest)


def _resident(work: Work) -> int:
    return max(1, int(work.resident_threads / work.threads))
