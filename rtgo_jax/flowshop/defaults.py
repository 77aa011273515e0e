"""Both methods' settings for a flowshop."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from rtgo_jax.core.choice import JAX_SLOWDOWN, SEATS, Choice, Given, default_effort, patience
from rtgo_jax.flowshop.beam import MOST_BEAMS, SCOUT_RATIO, Beam
from rtgo_jax.flowshop.insertion import Insertion
from rtgo_jax.flowshop.settling import waiting_seconds
from rtgo_jax.flowshop.tabu import WINDOW, Tabu
from rtgo_jax.table.renewal import Renewal

if TYPE_CHECKING:
    from rtgo_jax.flowshop.problem import FlowShop

PAPER = Choice("MP(CA1P/O/-)", Insertion(), agents=30, sessions=100)

_SESSIONS = 150  # that a group should have time for
_LEVEL_NODES = 5  # weighing a level of a beam takes as long as this many nodes


def node_seconds(problem: FlowShop) -> float:
    """The time of one node of a beam on one reference core, fitted to measurements."""
    return 1e-9 * (120 + 3 * problem.m + 0.017 * problem.n * problem.m)


def step_seconds(problem: FlowShop, reach: int) -> float:
    """The time of one step of the tabu search on one reference core, fitted to measurements."""
    n, m = problem.n, problem.m
    places = min(2 * reach, n + min(n, WINDOW))
    return 1e-9 * (200 + m * (0.6 * places * problem.tensors.bits / 16 + 0.4 * n))


def _beams(problem: FlowShop, seconds: float) -> tuple[int, int, int]:
    """The scouts, wide beams and width that take one core so long.

    Where machines are many, width pays more than the choice of a guide. A thread takes whole beams,
    so a large budget, which may stand for many cores, gets many.
    """
    n, m = problem.n, problem.m
    nodes = min(seconds / (n * node_seconds(problem)), n**3)  # on one level, over all beams
    scouts = math.sqrt(nodes / m)
    beams = 2 * math.ceil(min(64, max(scouts / 8, min(2 * seconds, 8), seconds / 3)) / 2)
    scouts = min(MOST_BEAMS, 8 * math.ceil(max(scouts, 2 * beams) / 8))
    width = int((nodes - _LEVEL_NODES * (scouts + beams)) / (scouts / SCOUT_RATIO + beams))
    if width < 2:
        return max(1, min(scouts, int(nodes / (1 + _LEVEL_NODES)))), 0, 1
    return scouts, beams, min(width, 2**23 // n, 2**19 // m)  # some 50 MB for each thread at most


def job_correlation(problem: FlowShop) -> float:
    """How much of the times' variance comes from jobs that are long or short on all machines."""
    times, m = problem.integer_times - problem.integer_times.mean(axis=0)[None], problem.m
    return float((m * times.mean(axis=1).var() / times.var() - 1) / (m - 1)) if m > 1 and times.any() else 0.0


def choose(problem: FlowShop, given: Given) -> Choice:
    """Beams get more of the effort as jobs get more. The group is as large as the rest allows."""
    n, m = problem.n, problem.m
    effort = given.effort or default_effort(n * m, 400, 4000)
    search, start, seconds = given.local_search or Tabu(), given.start or Beam(), 2 * effort
    if given.start is None and job_correlation(problem) >= 0.25:
        start = Beam(width=0, scouts=0, beams=0)  # beams would lead into a poor valley; this compiles nothing
    elif isinstance(start, Beam):
        scouts, beams, width = _beams(problem, seconds * float(np.clip((n - 30) / 100, 0.1, 0.6)))
        start = start.filled(width=width, scouts=scouts, beams=beams)
        nodes = scouts * -(-width // SCOUT_RATIO) + beams * width + _LEVEL_NODES * (scouts + beams)
        seconds -= nodes * n * node_seconds(problem)

    if isinstance(search, Tabu):
        usual = Tabu().completed(problem.tensors)
        step = step_seconds(problem, search.known("reach", usual.reach))
        steps = int(np.clip(seconds / step / 16, 1, usual.steps))
        each, fewest = max(1, search.known("steps", steps)) * step, 4
        search = search.filled(steps=steps)
    else:  # the insertion search needs agents to fill its lanes
        each, fewest = 2e-5 + 4e-10 * n * n * m * problem.tensors.bits / 16, 32
    each *= 1 if search.has_kernels else JAX_SLOWDOWN
    searches = min(seconds / each, n**4 / 8)  # a few jobs have few schedules
    agents = given.agents or fewest * int(np.clip(round(searches / _SESSIONS / fewest), 1, SEATS // fewest))
    sessions = max(1, round(searches / agents))
    choice = Choice("MP(2P/O/-)", search, agents, sessions, start, Renewal(30, 1 / 4), effort, SEATS)
    width = start.known("width", 0) if isinstance(start, Beam) else 0
    serial = width * (1 + 1 / SCOUT_RATIO) * n * node_seconds(problem)
    return choice._replace(patience=patience(waiting_seconds(n, m), agents * each), serial=serial)
