"""Both methods' settings for a flowshop. Times are of one reference core, and fitted to measurements."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rtgo_jax.core.choice import JAX_SLOWDOWN, SEATS, Choice, Given, default_effort, patience
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.operator import Operator
from rtgo_jax.flowshop.beam import Beam
from rtgo_jax.flowshop.insertion import Insertion
from rtgo_jax.flowshop.magnitudes import OUTLIER_RATIO, usual_of_each
from rtgo_jax.flowshop.rebuild import Rebuild
from rtgo_jax.flowshop.sizes import MOST_BEAMS, SCOUT_RATIO, WINDOW
from rtgo_jax.flowshop.tabu import Tabu
from rtgo_jax.flowshop.tensors import FlowShopTensors
from rtgo_jax.table.renewal import Renewal

PAPER = Choice("MP(CA1P/O/-)", Insertion(), agents=30, sessions=100)
TRACED = Choice("MP(2P/O/-)", Tabu(), agents=16, sessions=100, renewal=Renewal(30, 1 / 4))

_SESSIONS = 150  # that a group without beams should have time for
_LEVEL_NODES = 32  # a level takes as long as this many nodes more than it has
_FEWEST_JOBS_FOR_BEAMS = 20  # on JAX, a smaller shop is solved before a beam is compiled
_FEWEST_JOBS_TO_REBUILD = 30  # the tabu search alone solves smaller shops
_FEWEST_REBUILDS = 48
_WIDEST_REBUILD = 8192  # wider beams leave the cache
_CHANCE = 7 / 8


class _Search(NamedTuple):
    """A local search, sized for a budget."""

    operator: Operator
    seconds: float  # for one agent in one session
    agents: int


def beam_seconds(tensors: FlowShopTensors, width: float, share: float = 1.0) -> float:
    """The time of a beam over a share of the jobs."""
    jobs = share * tensors.length
    return 1e-9 * (width + _LEVEL_NODES) * jobs * (25 + tensors.width * (1 + 0.017 * jobs))


def step_seconds(tensors: FlowShopTensors, reach: int) -> float:
    """The time of one step of the tabu search."""
    n, m = tensors.length, tensors.width
    places = min(2 * reach, n + min(n, WINDOW))
    return 1e-9 * (200 + m * (0.6 * places * tensors.bits / 16 + 0.4 * n))


def _patience_seconds(n: int, m: int) -> float:
    """How long a search may go without a gain before more of it is unlikely to help."""
    return float((n / 20) ** 6 * (max(m, 5) / 5) ** 2)


def suit_beams(times: Array) -> Array:
    """For times ``[..., n, m]``. Correlated jobs lead beams into a poor valley, and an outlier blurs them."""
    has_outlier = times.max(axis=(-2, -1)) / OUTLIER_RATIO > usual_of_each(times)
    return (times.shape[-2] >= _FEWEST_JOBS_FOR_BEAMS) & ~has_outlier & (_job_correlation(times) < 0.25)


def _job_correlation(times: Array) -> Array:
    """How much of the times' variance comes from jobs that are long or short on all machines."""
    times, m = times - times.mean(axis=-2, keepdims=True), times.shape[-1]
    whole, of_jobs = (times**2).sum(axis=(-2, -1)), (times.sum(axis=-1) ** 2).sum(axis=-1)
    return (of_jobs - whole) / np.where(whole > 0, whole, 1) / max(1, m - 1)


def _nodes(tensors: FlowShopTensors, seconds: float, share: float = 1.0) -> float:
    """The sum of the widths of the beams that take so long."""
    return seconds * _LEVEL_NODES / beam_seconds(tensors, 0, share)


def _widest(tensors: FlowShopTensors) -> int:
    return min(2**23 // tensors.length, 2**21 // tensors.width)  # some 75 MB for each thread at most


def _beams(tensors: FlowShopTensors, seconds: float) -> Beam:
    """The start that takes so long.

    Where machines are many, width pays more than the choice of a guide. A thread takes whole beams,
    so a large budget, which may stand for many cores, gets many.
    """
    nodes = min(_nodes(tensors, seconds), tensors.length**3)  # on one level, over all beams
    scouts = math.sqrt(nodes) * 3 / tensors.width
    beams = 2 * math.ceil(min(64, max(scouts / 8, min(2 * seconds, 8), seconds / 3)) / 2)
    scouts = min(MOST_BEAMS, 8 * math.ceil(max(scouts, 2 * beams) / 8))
    width = int((nodes - _LEVEL_NODES * (scouts + beams)) / (scouts / SCOUT_RATIO + beams))
    if width < 16 * SCOUT_RATIO:  # scouts would leave most lanes empty
        scouts = int(np.clip(nodes / (16 + _LEVEL_NODES), 1, MOST_BEAMS))
        return Beam(width=16 * SCOUT_RATIO, scouts=scouts, beams=0)
    return Beam(width=min(width, _widest(tensors)), scouts=scouts, beams=beams)


def _start_seconds(tensors: FlowShopTensors, beam: Beam) -> tuple[float, float]:
    """On one core, and on any number of them."""
    if not (width := beam.known("width", 0)):
        return 0.0, 0.0
    scout, wide = beam_seconds(tensors, width / SCOUT_RATIO), beam_seconds(tensors, width)
    scouts, beams = beam.known("scouts", 1), beam.known("beams", 0)
    return scouts * scout + beams * wide, scout + min(beams, 1) * wide


def _step_seconds_of(tensors: FlowShopTensors, tabu: Tabu) -> float:
    return step_seconds(tensors, tabu.known("reach", Tabu().completed(tensors).reach))


def _rebuilding(tensors: FlowShopTensors, rebuild: Rebuild, seconds: float) -> _Search:
    """Few wide beams where machines are many, and many narrow ones where they are few."""
    nodes = _nodes(tensors, seconds, share=0.6)
    width = min(math.sqrt(nodes) * (tensors.width / 18) ** 2, nodes / _FEWEST_REBUILDS, _WIDEST_REBUILD)
    width = min(32 * max(1, int(width / 32)), _widest(tensors))
    beam = rebuild.known("chance", _CHANCE) * beam_seconds(tensors, rebuild.known("width", width), share=0.6)
    step = _step_seconds_of(tensors, rebuild)
    steps = int(np.clip(beam / step / 10, 1, 400))
    each = beam + max(1, rebuild.known("steps", steps)) * step
    agents = 4 * int(np.clip(round(math.sqrt(max(seconds, 0) / each / 2) / 4), 2, SEATS // 4))
    return _Search(rebuild.filled(width=width, chance=_CHANCE, steps=steps), each, agents)


def _searches(tensors: FlowShopTensors, seconds: float, each: float) -> float:
    """The local searches that the time allows, and that are of use: a few jobs have few schedules."""
    return min(seconds / each, tensors.length**4 / 8)


def _walking(tensors: FlowShopTensors, search: Operator, seconds: float) -> _Search:
    """The group is as large as the budget allows."""
    n, m = tensors.length, tensors.width
    if isinstance(search, Tabu):
        step = _step_seconds_of(tensors, search)
        steps = int(np.clip(seconds / step / 16, 1, Tabu().completed(tensors).steps))
        each, fewest = max(1, search.known("steps", steps)) * step, 4
        search = search.filled(steps=steps)
    else:  # the insertion search needs agents to fill its lanes
        each, fewest = 2e-5 + 4e-10 * n * n * m * tensors.bits / 16, 32
    each *= 1 if search.has_kernels else JAX_SLOWDOWN
    groups = round(_searches(tensors, seconds, each) / _SESSIONS / fewest)
    return _Search(search, each, fewest * int(np.clip(groups, 1, SEATS // fewest)))


def choose(tensors: FlowShopTensors, given: Given) -> Choice:
    """Beams start the group, which rebuilds its schedules if the shop and the budget are large enough."""
    n, m = tensors.length, tensors.width
    effort = given.effort or default_effort(n * m, 400, 4000)
    seconds = 2 * effort
    suits_beams = bool(suit_beams(tensors.host_times))
    has_time = seconds >= 2 * _FEWEST_REBUILDS * beam_seconds(tensors, 32, share=0.6)
    operator = given.local_search or (
        Rebuild() if suits_beams and has_time and n >= _FEWEST_JOBS_TO_REBUILD else Tabu()
    )
    rebuilds = isinstance(operator, Rebuild)

    # A random start is a beam of no width, so that one program serves both.
    start = given.start or (Beam() if suits_beams else Beam(width=0, scouts=0, beams=0))
    serial = 0.0
    if isinstance(start, Beam):
        share = np.clip(m / 100 - 0.08, 0.12, 0.35) if rebuilds else np.clip((n - 30) / 100, 0.1, 0.6)
        start = start.filled(**vars(_beams(tensors, seconds * float(share))))
        spent, serial = _start_seconds(tensors, start)
        seconds = max(seconds - spent, seconds / 10)

    if isinstance(operator, Rebuild):
        search = _rebuilding(tensors, operator, seconds)
    else:
        search = _walking(tensors, operator, seconds)
    agents = given.agents or search.agents
    searches = _searches(tensors, seconds, search.seconds)
    return Choice(
        sbx="MP(2P/O/-)",
        local_search=search.operator,
        agents=agents,
        sessions=max(1, round(searches / agents)),
        start=start,
        renewal=Renewal(30, 1 / 4),
        effort=effort,
        seats=SEATS,
        patience=patience(_patience_seconds(n, m), agents * search.seconds),
        serial=serial,
    )
