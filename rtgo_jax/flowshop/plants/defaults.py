"""The default method's settings for a plant. Times are fitted to measurements of one reference core."""

from __future__ import annotations

import math

import numpy as np

from rtgo_jax.core.choice import Choice, Given, default_effort, patience
from rtgo_jax.flowshop.plants.annealing import MOST_STEPS, Dispatching, Resequencing
from rtgo_jax.flowshop.plants.tensors import PlantTensors
from rtgo_jax.table.renewal import Renewal

_SEATS = 64
_FEWEST_SESSIONS = 3.4  # longer walks are better, but the third must end in time even on a slower core
_LONGEST_WALK = 30  # steps for each pair of jobs
_ENOUGH = 50  # and for each job, in a run without limits


def step_seconds(tensors: PlantTensors) -> float:
    """The time of a step of `Resequencing`. It is counted from the sizes, so that a seed repeats."""
    n, m, times = tensors.length, len(tensors.stations), tensors.packed
    if tensors.suits_lanes:
        return 1e-9 * (150 + n * (15 + m * (4 + 0.3 * tensors.stations.max())))
    offer = 3 + (2 if times.changeovers is not None else 0)
    offer *= 1 if times.windows is None else 2
    queueing = 30 + n / 5 if tensors.overtakes else 3
    return 1e-9 * (100 + n * (10 + m * queueing + offer * tensors.stations.sum()))


def choose(tensors: PlantTensors, given: Given) -> Choice:
    """A few long walks where moves are scarce, and a group that recombines them where they are ample."""
    n, step = tensors.length, step_seconds(tensors)
    enough = _ENOUGH * max(n, 8) ** 3
    effort = given.effort or min(default_effort(n, 20, 200), float(f"{enough * step:.2g}"))
    moves, longest = 2 * effort / step, _LONGEST_WALK * n * n
    agents = given.agents or 2 * round(np.clip(math.sqrt(moves / longest / 16), 1, _SEATS // 2))
    steps = round(np.clip(moves / agents / _FEWEST_SESSIONS, 1, min(longest, MOST_STEPS)))
    search = given.local_search or Resequencing()
    if isinstance(search, Resequencing):
        boldness = 0.05 if tensors.suits_lanes else 0.03
        search = search.filled(steps=steps, boldness=boldness, keep=1 if steps < longest else 1 / 4)
        steps = max(1, search.known("steps", steps))
    sessions, waits = max(1, round(moves / agents / steps)), patience(enough / 4, agents * steps)
    start, renewal = given.start or Dispatching(), Renewal(10, 1 / 2)
    return Choice("2P/O/-", search, agents, sessions, start, renewal, effort, _SEATS, patience=waits)
