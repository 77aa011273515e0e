"""A budget of evaluations for a cost that JAX traces. It counts the moves that are tried."""

from __future__ import annotations

import dataclasses
import math

from rtgo_jax.core.choice import Choice, Given
from rtgo_jax.core.operator import Operator
from rtgo_jax.custom import defaults
from rtgo_jax.custom.annealing import MOST_STEPS, Annealing
from rtgo_jax.custom.moves import Exchange
from rtgo_jax.custom.tensors import CustomTensors
from rtgo_jax.table.roles import NoSearch


def moves_tried(search: Operator, n: int) -> int | None:
    """By one agent in a session. Insertion's passes depend on the costs that it meets, so it has no count."""
    counts = {Annealing: getattr(search, "steps", None), Exchange: max(1, 2 * n * (n - 1)), NoSearch: 1}
    return counts.get(type(search))


def fitted(tensors: CustomTensors, given: Given) -> Choice:
    """The default method, with whole sessions that use the evaluations up."""
    if given.evaluations is None:
        return defaults.choose(tensors, given)
    effort = given.evaluations * defaults.move_seconds(tensors.packed_deltas) / 2
    choice = defaults.choose(tensors, given._replace(effort=min(effort, given.effort or math.inf)))
    search, has_steps = choice.local_search, getattr(given.local_search, "steps", None) is not None
    if not isinstance(search, Annealing) or has_steps:
        return choice
    walks = choice.agents * math.ceil(given.evaluations / choice.agents / search.steps)
    steps = min(max(1, given.evaluations // walks), MOST_STEPS)
    return choice._replace(local_search=dataclasses.replace(search, steps=steps))
