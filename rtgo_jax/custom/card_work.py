"""What a walk takes on a card, where each agent has one thread. It is only a guess until it is timed."""

from __future__ import annotations

from rtgo_jax.backends.cuda.cards import WARP
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.work import Work
from rtgo_jax.custom import defaults
from rtgo_jax.custom.annealing import Annealing
from rtgo_jax.custom.tensors import CustomTensors

_INSTRUCTIONS = 1.1e11  # of a warp, for a second of a core's moves in each lane, as the lanes seldom agree


def launches(tensors: CustomTensors, operator: Operator) -> list[Work]:
    """The work of an operator's large launches, or none if that is not known."""
    if type(operator) is not Annealing:
        return []
    seconds = defaults.move_seconds(tensors.packed_deltas)
    depth = _INSTRUCTIONS * seconds
    return [Work(seconds, depth / WARP, depth, 1).times(tensors.length + operator.known("steps", 0))]
