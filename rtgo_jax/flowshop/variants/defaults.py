"""The default method's settings for a variant. Times are fitted to measurements of one reference core."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rtgo_jax.core.choice import JAX_SLOWDOWN, SEATS, Choice, Given, default_effort, patience
from rtgo_jax.core.integers import from_words
from rtgo_jax.flowshop.limits import MAX_JOBS
from rtgo_jax.flowshop.shop import Rules
from rtgo_jax.flowshop.variants.annealing import MOST_STEPS, Annealing
from rtgo_jax.flowshop.variants.forward import SCOUT_RATIO, Forward
from rtgo_jax.flowshop.variants.segments import Segments
from rtgo_jax.flowshop.variants.tensors import Column, Form, VariantTensors
from rtgo_jax.table.renewal import Renewal

_LEVEL_NODES = 3  # preparing a level of a beam takes as long as this many nodes
_INSERTION_PASSES = 4
_WAITING = 1.35  # a job's time in a good schedule, over its work
_FAR, _REACH = 400, 127  # among more jobs, places beyond this reach are not worth their time


class Recipe(NamedTuple):
    """How a budget is best spent on one kind of variant."""

    search: Annealing | Segments
    agents: int  # the fewest
    sessions: int  # that a group should have time for
    passes: tuple[int, int]  # the fewest and the most steps of a search, for each job
    beam_share: float


def _recipe(tensors: VariantTensors) -> Recipe:
    """A makespan gains most from many short, cool searches, and a sum from a few long ones."""
    n, form = tensors.length, tensors.form
    if form.neighbours:
        return Recipe(Segments(temperature=0.06), 16, 200, (20, 400), 0.01)
    reach = MAX_JOBS if _has_tails(form) or n <= _FAR else _REACH
    if not form.sums:
        search = Annealing(temperature=0.06, block=8 if form.machines <= 8 else 4, reach=reach)
        agents = 64 if _has_tails(form) else 8  # enough for the lanes of two cores
        return Recipe(search, agents, 300, (4, 40), float(np.clip(n / 800, 0.05, 0.7)))
    block = 4 if form.planes else 2
    if tensors.rules == Rules("flow_time"):  # where beams leave little to find
        search = Annealing(temperature=0.03, block=block, reach=reach)
        return Recipe(search, 8, 30, (10, 200), 0.7 if n > 30 else 0.2)
    temperature = 0.09 * math.sqrt(min(1, _late_share(tensors) / 0.6))
    search = Annealing(temperature=temperature, block=block, reach=reach)
    return Recipe(search, 8, 24, (40, 400), 0.15 if tensors.rules.objective == "tardiness" else 0.3)


def _late_share(tensors: VariantTensors) -> float:
    """About what share of the jobs a good order has late. A move costs only as much as it delays those."""
    if tensors.rules[:2] != ("tardiness", "free"):  # the estimate knows no other
        return 1
    rows = from_words(tensors.numbers[0, :, : Column.TIMES]).astype(float)
    rows = rows[rows[:, Column.DUE].argsort(kind="stable")]
    pace = rows[0, Column.PACE] * 2 ** rows[0, Column.TIME_SHIFT]
    starts = np.maximum(pace * np.arange(len(rows)), rows[:, Column.RELEASE])
    complete = starts + _WAITING * rows[:, Column.WORK]
    return float((((complete > rows[:, Column.DUE]) & (rows[:, Column.WEIGHT] > 0)).sum() + 1) / len(rows))


def _has_delays(form: Form) -> bool:
    """The twin of `has_delays` in kernels/flowshop/variants/by_delays.h."""
    return not (form.sums or form.released or form.skips) and form.machines == form.planes == 1


def _has_tails(form: Form) -> bool:
    """The twin of `has_tails` in kernels/flowshop/variants/by_tails.h."""
    return not form.sums and form.waiting != 1 and not (form.skips and (form.planes or form.waiting))


def move_seconds(tensors: VariantTensors, reach: int) -> float:
    """The time to find a block's best place."""
    n, form = tensors.length, tensors.form
    m, words = form.machines, tensors.bits / 16
    if _has_delays(form):
        return 1e-9 * (40 + 0.8 * n * words)
    if _has_tails(form):
        return 1e-9 * (40 + n * (0.7 + 0.12 * m) * words) * (2 if form.planes else 1.4 if form.skips else 1)
    slower = (2 if form.waiting or form.skips else 1) * (1 if not form.planes else 4 if form.skips else 1.5)
    each_place = 0.65 * max(1, math.sqrt(n / 250)) if form.sums else 0.3 + n / 60
    return 1e-9 * (200 + (m + 4) * words * slower * (0.2 * n + min(n, 2 * reach) * each_place))


def node_seconds(tensors: VariantTensors) -> float:
    """The time of one node of a beam."""
    n, form = tensors.length, tensors.form
    slower = (2 if form.skips else 1) * (1.3 if form.planes else 1)
    return 1e-9 * (65 + 0.25 * n + form.machines * (2.5 + 0.06 * n) * slower)


def _patience_seconds(n: int, m: int) -> float:
    """How long a search may go without a gain before more of it is unlikely to help."""
    return float((n / 20) ** 6 * max(m, 5) / 5)


def _beams(tensors: VariantTensors, start: Forward, seconds: float) -> tuple[Forward, float]:
    """The start that takes one core about so long, and the time that it takes."""
    n = tensors.length
    level = n * node_seconds(tensors)
    nodes = min(seconds / level, n**3)  # on one level, over all beams
    scouts = int(np.clip(nodes / (2 + 2 * _LEVEL_NODES), 1, 64))
    beams = 2 * int(np.clip(math.sqrt(nodes) / 200, 1, 32)) if scouts > 3 else 0
    full_widths = scouts / SCOUT_RATIO + beams + 0.5
    width = (nodes - _LEVEL_NODES * (scouts + beams)) / full_widths if beams else 1
    most = min(2**23 // n, 2**21 // (tensors.form.machines + 8))  # some 50 MB for each thread
    start = start.filled(width=int(np.clip(width, 1, most)), scouts=scouts, beams=beams)
    narrow = -(-start.width // SCOUT_RATIO)
    nodes = start.scouts * (narrow + _LEVEL_NODES) + start.beams * (start.width + _LEVEL_NODES)
    return start, level * nodes


def choose(tensors: VariantTensors, given: Given) -> Choice:
    """Beams take their share of the effort. The rest goes into longer searches, then more agents."""
    n, m, recipe = tensors.length, tensors.form.machines, _recipe(tensors)
    effort = given.effort or default_effort(n * max(m, 5), 100, 1000)
    search, start, seconds = given.local_search or recipe.search, given.start or Forward(), 2 * effort
    if isinstance(start, Forward):
        start, spent = _beams(tensors, start, seconds * recipe.beam_share)
        seconds = max(seconds - spent, seconds / 8)

    if type(search) is type(recipe.search):
        search = search.filled(**vars(recipe.search) | {"temperature": None})
    reach = search.known("reach", n) if isinstance(search, Annealing) else n
    step = 1e-9 * (30 + 0.2 * n) if isinstance(search, Segments) else move_seconds(tensors, reach)
    step *= 1 if search.has_kernels else JAX_SLOWDOWN
    seconds = min(seconds, 50 * n * 2 ** min(n, 50) * step)  # a few jobs have few schedules
    steps = _INSERTION_PASSES * n
    if isinstance(search, Annealing | Segments):
        each = seconds / step / (given.agents or recipe.agents)
        fewest, most = (passes * n for passes in recipe.passes)
        steps = int(np.clip(np.clip(each / recipe.sessions, min(fewest, each / 8), most), 1, MOST_STEPS))
        cooler = min(1, math.sqrt(steps / fewest))  # a search too short to mend a schedule must not melt it
        search = search.filled(steps=steps, temperature=recipe.search.temperature * cooler)
        steps = max(1, search.known("steps", steps))

    scoring = 1e-9 * (300 + n * (10 + 2 * m))
    trials = max(1, round(n / 20))
    sbx, trials = ("MP(2P/O/-)", trials) if trials * scoring < steps * step / 3 else ("2P/O/-", 1)
    searches = seconds / (steps * step + (trials + 1) * scoring)
    groups = np.clip(searches / recipe.sessions / recipe.agents, 1, SEATS // recipe.agents)
    agents = given.agents or recipe.agents * int(groups)
    sessions = max(1, round(searches / agents))
    choice = Choice(sbx, search, agents, sessions, start, Renewal(30, 1 / 4), effort, SEATS)
    waits = patience(_patience_seconds(n, m), seconds * agents / searches)
    width = start.known("width", 0) if isinstance(start, Forward) else 0
    serial = width * (1 + 1 / SCOUT_RATIO) * n * node_seconds(tensors)
    return choice._replace(patience=waits, serial=serial)
