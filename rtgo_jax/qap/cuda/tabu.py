"""The launch of kernels/qap/tabu.cu."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP, Card
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.backends.cuda.sizes import divide_up, results_like, round_up
from rtgo_jax.qap.cuda import sizing
from rtgo_jax.qap.cuda.sizing import BUSY_THREADS, CHUNK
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
    shared_bytes, scratch_bytes = _memory(tensors, tiling, sizing.shared_budget(call.card, tiling.block))
    grid = sizing.grid_size(call.card, agents, tiling.block, scratch_bytes)
    defines = sizing.form_defines(call) | {
        "AGENTS": agents,
        "BUSY_BLOCKS": sizing.busy_blocks(tiling.block),
        "EDGE": tiling.edge,
        "PAIRS": "PairsInRegisters" if tiling.in_registers else "PairsInMemory",
        "SHARED_BYTES": shared_bytes,
        "SCRATCH_BYTES": scratch_bytes,
    }
    kernel = Kernel("qap/tabu.cu", "qap_tabu", defines, grid, tiling.block, shared_bytes)
    tables = _tables(tensors, tiling.edge * tiling.span)
    operands = tensors.numbers, tensors.traits, call.words, tables, keys, children
    results = *results_like(children), sizing.scratch(grid, scratch_bytes)
    ideas, scores, _ = launch(kernel, results, *operands, aliases={len(operands) - 1: 0})
    return ideas, scores


def _tiles(span: int) -> int:
    return span * (span + 1) // 2


def _tiling(card: Card, tensors: QapTensors, agents: int) -> _Tiling:
    """Small tiles give a short step, and large ones few instructions. Registers hold them if they can."""
    length = tensors.length
    small_block = round_up(_tiles(divide_up(length, 2)), WARP)
    spare_threads = agents * small_block <= card.multiprocessors * BUSY_THREADS // 2
    edge = 2 if tensors.wide or (spare_threads and small_block <= BUSY_THREADS // 2) else 4
    return tiling_with(edge, tensors)


def tiling_with(edge: int, tensors: QapTensors) -> _Tiling:
    """That with tiles of so many facilities each way."""
    span = divide_up(tensors.length, edge)
    rounds = divide_up(_tiles(span), BUSY_THREADS)
    in_registers = rounds <= (3 if tensors.wide else 2)
    return _Tiling(edge, span, sizing.block_size(_tiles(span)), in_registers)


def _memory(tensors: QapTensors, tiling: _Tiling, budget: int) -> tuple[int, int]:
    """A block's bytes of shared memory and of scratch, as ``Placed`` lays them out."""
    edge, span = tiling.edge, tiling.span
    word = sizing.word_bytes(tensors)
    slots = edge * edge * _tiles(span)
    vectors = edge * span * (2 * sizing.sides(tensors) * word + 4)
    lines = 4 * edge * ((span + 3) // 8 * 8 + 4)
    pairs = 2 * word * (lines if tiling.in_registers else slots + 1)
    bans = 4 * slots
    returns = 8 * tensors.length**2
    shared_bytes = scratch_bytes = 0
    for size in (round_up(part, CHUNK) for part in (vectors, pairs, bans, returns)):
        if shared_bytes + size <= budget:
            shared_bytes += size
        else:
            scratch_bytes += size
    return shared_bytes, scratch_bytes


def _tables(tensors: QapTensors, padded: int) -> Array:
    """The kernel's ``Tables``: the matrices on each side and then the linear term, in whole tiles."""
    numbers = jnp.asarray(tensors.numbers)[..., : sizing.word_bytes(tensors) // 4]
    if not tensors.symmetric:
        numbers = jnp.concatenate([numbers[:2], numbers[:2].swapaxes(1, 2), numbers[2:]])
    extra = 0, padded - tensors.length
    return jnp.pad(numbers, ((0, 0), extra, extra, (0, 0)))
