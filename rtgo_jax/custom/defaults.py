"""Both methods' settings for a user's cost function."""

from __future__ import annotations

import dataclasses
import math

from rtgo_jax.core.choice import Choice, Given, default_effort, patience
from rtgo_jax.core.operator import Operator
from rtgo_jax.custom.annealing import MOST_STEPS, Annealing
from rtgo_jax.custom.deltas.derive import Deltas
from rtgo_jax.custom.deltas.terms import Terms
from rtgo_jax.custom.moves import Exchange, Insertion
from rtgo_jax.custom.tensors import CustomTensors
from rtgo_jax.flowshop import defaults as flowshop
from rtgo_jax.qap import defaults as qap
from rtgo_jax.table.renewal import Renewal
from rtgo_jax.table.roles import NoSearch

PAPER = {
    "insertion": flowshop.PAPER._replace(local_search=Insertion()),
    "exchange": qap.PAPER._replace(local_search=Exchange()),
}

_SBX = {"insertion": "CA1P/O/-", "exchange": "U/P/PM"}
_SEATS = 64
_RENEWAL = Renewal(30, 1 / 2)
_LEAST_PATIENCE = 35  # a cost of unknown kind gets at least one renewal
_OPERATIONS = 3e8  # in a default run of another local search, if one evaluation takes n

# Moves, for each pair of items.
_SHORT_WALK = 2
_AMPLE = 1000  # from which a group that recombines short walks beats a few long ones
_LONGEST_SWEEPS = 20_000
_ENOUGH = 200  # and for each item, in a run without limits

_FEWEST_SESSIONS = 3.4  # longer walks are better, but the third must end in time even on a slower core


def choose(tensors: CustomTensors, given: Given) -> Choice:
    """With a budget of evaluations, whole sessions use it up."""
    if given.evaluations is None:
        return _for_effort(tensors, given)
    effort = given.evaluations * move_seconds(tensors.packed_deltas) / 2
    choice = _for_effort(tensors, given._replace(effort=min(effort, given.effort or math.inf)))
    search, has_steps = choice.local_search, getattr(given.local_search, "steps", None) is not None
    if not isinstance(search, Annealing) or has_steps:
        return choice
    walks = choice.agents * math.ceil(given.evaluations / choice.agents / search.steps)
    steps = min(max(1, given.evaluations // walks), MOST_STEPS)
    return choice._replace(local_search=dataclasses.replace(search, steps=steps))


def moves_tried(search: Operator, n: int) -> int | None:
    """By one agent in a session. Insertion's passes depend on the costs that it meets, so it has no count."""
    counts = {Annealing: getattr(search, "steps", None), Exchange: max(1, 2 * n * (n - 1)), NoSearch: 1}
    return counts.get(type(search))


def _for_effort(tensors: CustomTensors, given: Given) -> Choice:
    """A few long walks where moves are scarce, and a group that recombines short, cool walks elsewhere."""
    n, deltas = tensors.length, tensors.packed_deltas
    sbx = _SBX[tensors.moves]
    search = given.local_search or Annealing()
    if not isinstance(search, Annealing):
        return _for_another_search(n, sbx, search, given)
    sbx = _SBX["insertion"] if _is_a_sequence(deltas) else sbx
    seconds = move_seconds(deltas)
    enough = max(_ENOUGH * n**3, 2 * _AMPLE * n**2) * (10 if deltas.ranking else 1) * seconds / 2
    effort = given.effort or min(default_effort(n, 30, 200), float(f"{enough:.2g}"))
    moves = 2 * effort / seconds

    if moves >= _AMPLE * n * n and not deltas.ranking:
        steps, keep, temperature = max(500, _SHORT_WALK * n * n, moves / 10_000), 1 / 16, 1.0
        agents = 4 * round(min(_SEATS, max(8, math.sqrt(moves / steps / 1.6))) / 4)
    else:
        walks = moves / (_LONGEST_SWEEPS * n * n)
        agents = 2 * round(min(_SEATS, max(2, math.sqrt(walks / 2))) / 2)
        steps = min(moves / (given.agents or agents) / _FEWEST_SESSIONS, _LONGEST_SWEEPS * n * n)
        # What is no sum of terms tends to be a longest path, on whose plateaus a cool walk gets further.
        # A ranking's sweeps heat it well enough, as each finds a place among many.
        has_terms = deltas.tables or any(isinstance(part, Terms) for part in deltas.parts)
        is_cool = deltas.ranking or not has_terms
        keep, temperature = 1, 1 / 4 if is_cool else 1.0

    agents = given.agents or agents
    search = search.filled(steps=max(1, min(round(steps), MOST_STEPS)), temperature=temperature, keep=keep)
    session_moves = agents * max(1, search.known("steps", steps))
    waits = max(_LEAST_PATIENCE if keep < 1 else 0, patience(_ENOUGH * n**3, session_moves))
    sessions = max(1, round(moves / session_moves))
    return Choice(sbx, search, agents, sessions, given.start, _RENEWAL, effort, _SEATS, patience=waits)


def move_seconds(deltas: Deltas) -> float:
    """The time of a move on a reference core. It is counted from the trace, so that a seed repeats."""
    if deltas.ranking:  # a sweep tries n places
        return 1e-9 * (0.8 + 100 / deltas.graph.n)
    return 1e-9 * (20 + 0.25 * deltas.usual_work())


def _is_a_sequence(deltas: Deltas) -> bool:
    """Whether the items' order seems to count, more than their places."""
    names = [node.name for node in deltas.graph.nodes if node.varies]
    return bool(deltas.tables) or any(name.startswith(("cum", "scan")) for name in names)


def _for_another_search(n: int, sbx: str, search: Operator, given: Given) -> Choice:
    """The time that it takes is unknown, so only n counts."""
    searches = _OPERATIONS / (3 * n**3)
    agents = given.agents or (32 if searches > 1000 else 16 if searches > 100 else 8)
    sessions = max(2, min(200, round(searches / agents)))
    return Choice(sbx, search, agents, sessions, given.start, _RENEWAL)
