"""Where the default method takes the relaxation start and the sparse search, and how it sizes them.

Times are in seconds of one reference core, fitted to measurements.
"""

from __future__ import annotations

import numpy as np

from rtgo_jax.core.choice import Choice, Given
from rtgo_jax.core.inputs import Array
from rtgo_jax.qap import defaults
from rtgo_jax.qap.annealing import Annealing
from rtgo_jax.qap.relaxation import Relaxation
from rtgo_jax.qap.tensors import QapTensors
from rtgo_jax.table.renewal import Renewal

SPARSE = 0.15
"""The share of entries that are not zero, up to which a matrix counts as sparse."""

FEWEST_TO_MATCH = 20  # facilities; tabu search solves fewer before a start could
FEWEST_TO_CLIMB = 30
_FEWEST_SPARSE = 100
_FEWEST_LARGE = 500
_START_SHARE = 0.45  # of the effort, at most
_MOST_RUNS = 12


def choose(tensors: QapTensors, given: Given) -> Choice:
    """The choice of `defaults`, with another start or search where those pay."""
    n = tensors.length
    is_asked_for = isinstance(given.start, Relaxation) or isinstance(given.local_search, Annealing)
    if n < FEWEST_TO_MATCH and not is_asked_for:
        return defaults.choose(tensors, given)
    is_sparse = n >= _FEWEST_SPARSE and max(tensors.counts) <= SPARSE * n * n
    search_for = defaults.choose
    if isinstance(given.local_search, Annealing) or (is_sparse and given.local_search is None):
        search_for = _annealing
    choice = search_for(tensors, given)
    assert choice.effort is not None
    effort = choice.effort
    # Tabu search works out all deltas before its first move, which takes as long as n / 2 moves.
    if given.local_search is None and n >= _FEWEST_LARGE and n * defaults.move_seconds(tensors) > effort / 2:
        search_for, is_asked_for = _annealing, True

    start, seconds = choice.start, 0.0
    if isinstance(start, Relaxation) or (
        start is None and (n >= FEWEST_TO_CLIMB or defaults.attracts(tensors))
    ):
        start, seconds = _relaxation(tensors, start or Relaxation(), effort, is_sparse)
    if is_asked_for or seconds > effort / 10:
        choice = search_for(tensors, given._replace(effort=max(effort - seconds, effort / 4)))
    return choice._replace(start=start, effort=effort, serial=seconds or choice.serial)


def styles(flows: Array, distances: Array) -> Array:
    """For each instance of a batch, the facts ``[K, facts]`` on which `choose` turns."""
    n, facts = flows.shape[-1], [*defaults.styles(flows, distances), defaults.have_gains(flows, distances)]
    if n >= _FEWEST_SPARSE:
        facts += [np.count_nonzero(matrix, axis=(1, 2)) <= SPARSE * n * n for matrix in (flows, distances)]
    return np.column_stack(facts)


def _step_seconds(tensors: QapTensors) -> tuple[float, float]:
    """One step of Frank-Wolfe, and one of graduated assignment."""
    n, sides = tensors.length, 1 if tensors.symmetric else 2
    products = [sides * n * min(3e-10 * count, 3e-11 * n * n) for count in tensors.counts]
    return 6e-5 + 4e-8 * n * n * (1 + n / 2000) + products[0], 2e-4 + 1e-8 * n * n + sum(products)


def _relaxation(
    tensors: QapTensors, asked: Relaxation, effort: float, is_sparse: bool
) -> tuple[Relaxation, float]:
    """The start with its open settings filled in, and the time that it should take."""
    climb, gradation = _step_seconds(tensors)
    budget = _START_SHARE * effort
    attracts = defaults.attracts(tensors)
    climbs: float
    if is_sparse and attracts:
        steps = budget / gradation
        steps = min(steps, 30) if steps < 45 else np.clip(steps / 4, 30, 60)
        climbs, gradations = 0, (budget / gradation / steps + 0.5 if steps >= 8 else 0)
    else:
        steps = min(budget / climb, 30)
        climbs = 0 if is_sparse or steps < 1 else max(1, effort / 25 / (steps * climb))
        gradations = (budget - int(climbs) * steps * climb) / (30 * gradation) if attracts else 0
    start = asked.filled(
        frank_wolfe=int(min(climbs, _MOST_RUNS)),
        graduated=int(np.clip(gradations, 0, _MOST_RUNS)),
        steps=max(1, int(steps)),
    )
    each_step = start.known("frank_wolfe", 1) * climb + start.known("graduated", 1) * gradation
    return start, start.known("steps", 30) * each_step


def _annealing(tensors: QapTensors, given: Given) -> Choice:
    """A few agents and a few sessions, since one slow cooling beats many quick ones."""
    n = tensors.length
    effort = given.effort or round(float(np.clip(n / 100, 1, 30)), 1)
    sides = 1 if tensors.symmetric else 2
    edge_seconds = 2e-9 + 6e-9 * tensors.counts[1] / n**2  # a distance that is not zero must be fetched
    step_seconds = 5e-8 + edge_seconds * (sides * tensors.counts[0] / n + 4)
    listing_seconds = 2e-9 * n * n + 1e-8 * sides * sum(tensors.counts)  # in each session
    steps = 2 * effort / step_seconds
    agents = given.agents or (4 if steps > 40_000 * n else 2)
    sessions = int(np.clip(effort / listing_seconds / 10, 1, max(4, steps / agents / (20_000 * n))))
    search = given.local_search or Annealing()
    search = search.filled(steps=int(np.clip(steps / agents / sessions, n, 2**30)), temperature=0.625)
    sessions = max(1, round(steps / agents / max(search.known("steps", n), n)))
    return Choice("U/P/PM", search, agents, sessions, given.start, Renewal(0, 1 / 3), effort, max(4, agents))
