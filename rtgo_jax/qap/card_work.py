"""What the QAP's searches take on a card. See ``benchmarks/card.py counts``."""

from __future__ import annotations

from rtgo_jax.backends.cuda.cards import WARP
from rtgo_jax.backends.cuda.sizes import divide_up
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.work import Work
from rtgo_jax.qap import defaults
from rtgo_jax.qap.cuda import ejection, launching, tabu
from rtgo_jax.qap.ejection import Ejection
from rtgo_jax.qap.exchange import Exchange
from rtgo_jax.qap.tabu import Tabu
from rtgo_jax.qap.tensors import QapTensors


def launches(tensors: QapTensors, operator: Operator) -> list[Work]:
    """The work of an operator's large launches, or none if that is not known."""
    n = tensors.length
    if type(operator) is Ejection:
        rounding = Work(0, 7.5 * n * n, 15 * n * n, WARP, tasks=1)  # its loads wait for each other
        return [_ejection(tensors).times(n / 5 + operator.known("steps", n)), rounding]
    if type(operator) is Tabu:
        return [_move(tensors).times(n / 3 + operator.known("steps", n))]  # all deltas come first
    if type(operator) is Exchange:
        instructions = (2000 + 0.17 * n**3) * launching.sides(tensors) * tensors.bits / 16
        return [Work(instructions / 2.5e9, instructions, instructions, WARP)]
    return []


def _ejection(tensors: QapTensors) -> Work:
    n, threads = tensors.length, ejection.block_for(tensors.length)
    chunks = divide_up(n, launching.CHUNK)
    depth = 110 + divide_up(n, threads) * (50 + 5.6 * chunks * launching.sides(tensors))
    seconds = defaults.ejection_seconds(tensors)
    return Work(seconds, depth * threads / WARP, depth, threads, ejection.RESIDENT_THREADS)


def _move(tensors: QapTensors) -> Work:
    tiling = tabu.tiling_with(2 if tensors.wide else 4, tensors)
    warps = tiling.block // WARP
    each_pair = (0.35 if tensors.symmetric else 0.52) * (1 if tiling.in_registers else 2.3)
    instructions = 200 + 400 * warps + each_pair * tensors.length**2 * (2 if tensors.wide else 1)
    return Work(defaults.move_seconds(tensors), instructions, instructions / warps + 250, tiling.block)
