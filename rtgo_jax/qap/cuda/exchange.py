"""The launches of kernels/qap/packed.cu and kernels/qap/exchange.cu."""

from __future__ import annotations

from jax import Array

from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP, Card
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.backends.cuda.sizes import divide_up, next_power_of_two, results_like, round_up, words
from rtgo_jax.qap.cuda import sizing
from rtgo_jax.qap.cuda.sizing import BUSY_THREADS, CHUNK
from rtgo_jax.qap.tensors import QapTensors

_FACILITIES_OF_A_THREAD = 4  # when there are agents enough
_PACKING_BLOCK = 256
_PACKING_GRID = 16  # each of these blocks reads all entries


def run(call: Call, keys: Array, children: Array) -> tuple[Array, Array]:
    """The children ``[N, n]`` after an exchange search, and their scores ``[N, 2]``."""
    tensors, agents = call.tensors, len(children)
    team, teams = _teams(call.card, tensors.length, agents)
    block = team * teams
    shared_bytes, scratch_bytes = _memory(tensors, teams, sizing.shared_budget(call.card, block))
    wanted = min(agents, round_up(divide_up(agents, teams), call.card.multiprocessors))
    grid = sizing.grid_size(call.card, wanted, block, scratch_bytes)
    defines = sizing.form_defines(call) | {
        "AGENTS": agents,
        "BUSY_BLOCKS": sizing.busy_blocks(block),
        "TEAM": team,
        "SHARED_BYTES": shared_bytes,
        "SCRATCH_BYTES": scratch_bytes,
    }
    kernel = Kernel("qap/exchange.cu", "qap_exchange", defines, grid, block, shared_bytes)
    operands = tensors.numbers, tensors.traits, call.words, *_packed(call), keys, children
    results = *results_like(children), sizing.scratch(grid, scratch_bytes)
    ideas, scores, _ = launch(kernel, results, *operands, aliases={len(operands) - 1: 0})
    return ideas, scores


def _teams(card: Card, length: int, agents: int) -> tuple[int, int]:
    """The threads for an agent, and the agents in a block.

    A thread for each facility ends soonest. Fewer take fewer instructions, which tells on a crowded card.
    """
    team = sizing.block_size(length)
    if agents * team > card.multiprocessors * 2 * BUSY_THREADS:
        team = _power_of_two(divide_up(length, _FACILITIES_OF_A_THREAD), WARP, BUSY_THREADS)
    if team > WARP:
        return team, 1
    return WARP, _power_of_two(divide_up(agents, card.multiprocessors), 1, BUSY_THREADS // WARP)


def _power_of_two(count: int, least: int, most: int) -> int:
    """Blocks of such sizes leave no register unused."""
    return min(most, max(least, next_power_of_two(count)))


def _memory(tensors: QapTensors, teams: int, budget: int) -> tuple[int, int]:
    """A block's bytes of shared memory and of scratch. They serve both widths of entry."""
    shared_bytes = scratch_bytes = 0
    for entry_bytes in (tensors.bits // 16, tensors.bits // 8):
        work = teams * _workspace_bytes(tensors, entry_bytes)
        with_matrices = work + _packed_bytes(tensors, entry_bytes)
        if work <= budget:
            shared_bytes = max(shared_bytes, with_matrices if with_matrices <= budget else work)
        else:
            scratch_bytes = work
    return shared_bytes, scratch_bytes


def _vector_bytes(tensors: QapTensors, entry_bytes: int) -> int:
    """One row of each matrix on each side."""
    return 2 * sizing.sides(tensors) * round_up(tensors.length * entry_bytes, CHUNK)


def _workspace_bytes(tensors: QapTensors, entry_bytes: int) -> int:
    others = tensors.length * (sizing.word_bytes(tensors) + 4)
    return _vector_bytes(tensors, entry_bytes) + round_up(others, CHUNK)


def _packed_bytes(tensors: QapTensors, entry_bytes: int) -> int:
    return _vector_bytes(tensors, entry_bytes) * (tensors.length | 1)


def _packed(call: Call) -> tuple[Array, Array, Array]:
    """The ``Packing``, the ``Packed`` matrices, and the transpose of the linear term."""
    tensors = call.tensors
    packed_bytes = _packed_bytes(tensors, tensors.bits // 8)
    grid = min(_PACKING_GRID, divide_up(packed_bytes, 8 * CHUNK * _PACKING_BLOCK))
    # It takes no settings, so under vmap the runs on one problem share one copy.
    kernel = Kernel("qap/packed.cu", "qap_pack", sizing.form_defines(call), grid, _PACKING_BLOCK)
    results = (
        words(3, 2),
        words(packed_bytes // 4),
        words(tensors.length, tensors.length, sizing.word_bytes(tensors) // 4),
    )
    return launch(kernel, results, tensors.numbers, tensors.traits)
