"""What the flowshop's operators take on a card. See ``benchmarks/card.py counts``."""

from __future__ import annotations

from rtgo_jax.backends.cuda.cards import WARP
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.work import Work
from rtgo_jax.flowshop import defaults
from rtgo_jax.flowshop.beam import Beam
from rtgo_jax.flowshop.cuda import beam_search
from rtgo_jax.flowshop.cuda.tabu import threads_for
from rtgo_jax.flowshop.cuda.teams import Teams
from rtgo_jax.flowshop.insertion import Insertion
from rtgo_jax.flowshop.rebuild import Rebuild
from rtgo_jax.flowshop.sizes import SCOUT_RATIO
from rtgo_jax.flowshop.tabu import Tabu
from rtgo_jax.flowshop.tensors import FlowShopTensors

_PASSES = 4  # of an insertion search over all jobs


def launches(tensors: FlowShopTensors, operator: Operator) -> list[Work]:
    """The work of an operator's large launches, or none if that is not known."""
    if type(operator) is Beam and (width := operator.known("width", 0)):
        scouts, beams = operator.known("scouts", 1), operator.known("beams", 0)
        narrow, wide = _beam(tensors, -(-width // SCOUT_RATIO)), _beam(tensors, width)
        return [narrow._replace(tasks=scouts), wide._replace(tasks=beams)]
    if type(operator) is Rebuild:
        return [_rebuilding(tensors, operator), _walk(tensors, operator)]
    if type(operator) is Tabu:
        return [_walk(tensors, operator)]
    return [_insertions(tensors)] if type(operator) is Insertion else []


def _beam(tensors: FlowShopTensors, width: int, levels: float = 1.0, left: float = 0.5) -> Work:
    """`levels` and the jobs `left` on the mean level are shares of all jobs."""
    n, m, threads = tensors.length, tensors.width, beam_search.block_for(tensors.length, width)
    warps = threads // WARP
    instructions = width * (left * n * (0.55 * m + 3) + 3.2 * m) + 350 * warps + 75 * m
    level = Work(0, instructions, instructions / warps + 600 + 130 * m, threads)
    return level.times(levels * n)._replace(seconds=defaults.beam_seconds(tensors, width, levels))


def _rebuilding(tensors: FlowShopTensors, rebuild: Rebuild) -> Work:
    """A stretch has from a tenth of the jobs to all of them."""
    mean = _beam(tensors, rebuild.width, levels=0.55, left=0.336).times(rebuild.known("chance", 1) or 0.01)
    return mean._replace(longest=min(_beam(tensors, rebuild.width).depth / mean.depth, 3))


def _walk(tensors: FlowShopTensors, tabu: Tabu) -> Work:
    n, m, reach = tensors.length, tensors.width, tabu.known("reach", tensors.length)
    threads = threads_for(Teams(n, m, tensors.bits))
    instructions = 500 + m * (150 + 11.3 * min(2 * reach, n)) * (2 if tensors.wide else 1)
    depth = instructions / max(1.8, threads / WARP / 1.9)
    step = Work(defaults.step_seconds(tensors, reach), instructions, depth, threads)
    return step.times(1 + tabu.known("steps", n))  # the child and the first ends are as one more


def _insertions(tensors: FlowShopTensors) -> Work:
    n, m = tensors.length, tensors.width
    teams = Teams(n, m, tensors.bits)
    instructions = _PASSES * n * (60 + 0.6 * n * m) * (2 if tensors.wide else 1)
    seconds = 1e-9 * _PASSES * n * (10 + 0.075 * n * m * tensors.bits / 16)
    return Work(seconds, instructions, instructions * teams.in_warp, teams.lanes)
