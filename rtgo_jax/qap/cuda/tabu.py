"""The launch of kernels/qap/tabu.cu."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from rtgo_jax.backends.cuda import workspace
from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP, Card
from rtgo_jax.backends.cuda.compiler import Defines
from rtgo_jax.backends.cuda.sizes import divide_up, round_up
from rtgo_jax.backends.cuda.workspace import RESIDENT_THREADS
from rtgo_jax.qap.cuda import launching
from rtgo_jax.qap.tensors import QapTensors


class _Tiling(NamedTuple):
    """How a block shares out the pairs: see kernels/qap/pairs.cuh."""

    edge: int
    span: int
    block: int
    in_registers: bool


def run(call: Call, keys: Array, children: Array) -> tuple[Array, Array]:
    """The children ``[N, n]`` after a tabu search, and their scores ``[N, 2]``."""
    tensors, agents = call.tensors, len(children)
    tiling = _tiling(call.card, tensors, agents)
    defines: Defines = {
        "EDGE": tiling.edge,
        "PAIRS": "PairsInRegisters" if tiling.in_registers else "PairsInMemory",
    }
    resident = round_up(RESIDENT_THREADS, tiling.block)
    space = workspace.arrange(call.card, tiling.block, _arrays(tensors, tiling), resident_threads=resident)
    tables = _tables(tensors, tiling.edge * tiling.span)
    return launching.search(call, "tabu", defines, space, agents, tables, keys, children)


def _tiles(span: int) -> int:
    return span * (span + 1) // 2


def _tiling(card: Card, tensors: QapTensors, agents: int) -> _Tiling:
    """Small tiles give a short step, and large ones few instructions. Registers hold them if they can."""
    length = tensors.length
    small_block = round_up(_tiles(divide_up(length, 2)), WARP)
    spare_threads = agents * small_block <= card.multiprocessors * RESIDENT_THREADS // 2
    edge = 2 if tensors.wide or (spare_threads and small_block <= RESIDENT_THREADS // 2) else 4
    return tiling_with(edge, tensors)


def tiling_with(edge: int, tensors: QapTensors) -> _Tiling:
    """That with tiles of so many facilities each way."""
    span = divide_up(tensors.length, edge)
    rounds = divide_up(_tiles(span), RESIDENT_THREADS)
    in_registers = rounds <= (3 if tensors.wide else 2)
    return _Tiling(edge, span, launching.block_size(_tiles(span)), in_registers)


def _arrays(tensors: QapTensors, tiling: _Tiling) -> dict[str, int]:
    """The bytes of the kernel's ``Vectors``, ``Pairs::Memory``, ``Bans`` and ``Returns``."""
    edge, span, word = tiling.edge, tiling.span, launching.word_bytes(tensors)
    slots = edge * edge * _tiles(span)
    lines = 4 * edge * ((span + 3) // 8 * 8 + 4)
    return {
        "RTGO_VECTORS": edge * span * (2 * launching.sides(tensors) * word + 4),
        "RTGO_PAIRS": 2 * word * (lines if tiling.in_registers else slots + 1),
        "RTGO_BANS": 4 * slots,
        "RTGO_RETURNS": round_up(8 * tensors.length**2, launching.CHUNK),
    }


def _tables(tensors: QapTensors, padded: int) -> Array:
    """The kernel's ``Tables``: the matrices on each side and then the linear term, in whole tiles."""
    numbers = jnp.asarray(tensors.numbers)[..., : launching.word_bytes(tensors) // 4]
    if not tensors.symmetric:
        numbers = jnp.concatenate([numbers[:2], numbers[:2].swapaxes(1, 2), numbers[2:]])
    extra = 0, padded - tensors.length
    return jnp.pad(numbers, ((0, 0), extra, extra, (0, 0)))
