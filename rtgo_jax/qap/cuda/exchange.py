"""The launches of kernels/qap/packed.cu and kernels/qap/exchange.cu."""

from __future__ import annotations

import dataclasses

from jax import Array

from rtgo_jax.backends.cuda import workspace
from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP, Card
from rtgo_jax.backends.cuda.compiler import Defines
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.backends.cuda.sizes import divide_up, next_power_of_two, round_up, words
from rtgo_jax.backends.cuda.workspace import RESIDENT_THREADS
from rtgo_jax.qap.cuda import launching
from rtgo_jax.qap.cuda.launching import CHUNK
from rtgo_jax.qap.tensors import QapTensors

_FACILITIES_OF_A_THREAD = 4  # when there are agents enough
_PACKING_BLOCK = 256
_PACKING_GRID = 16  # each of these blocks reads all entries


def run(call: Call, keys: Array, children: Array) -> tuple[Array, Array]:
    """The children ``[N, n]`` after an exchange search, and their scores ``[N, 2]``."""
    tensors, agents = call.tensors, len(children)
    team, teams = _teams(call.card, tensors.length, agents)
    blocks = min(agents, round_up(divide_up(agents, teams), call.card.multiprocessors))
    entries = {"NARROW": f"uint{tensors.bits // 2}_t", "BROAD": f"uint{tensors.bits}_t"}
    space, arrays = _space(call, team, teams), (*_packed(call, entries), keys, children)
    return launching.search(call, "exchange", {**entries, "TEAM": team}, space, blocks, *arrays)


def _teams(card: Card, length: int, agents: int) -> tuple[int, int]:
    """The threads for an agent, and the agents in a block.

    A thread for each facility ends soonest. Fewer take fewer instructions, which tells on a crowded card.
    """
    team = launching.block_size(length)
    if agents * team > card.multiprocessors * 2 * RESIDENT_THREADS:
        team = _power_of_two(divide_up(length, _FACILITIES_OF_A_THREAD), WARP, RESIDENT_THREADS)
    if team > WARP:
        return team, 1
    return WARP, _power_of_two(divide_up(agents, card.multiprocessors), 1, RESIDENT_THREADS // WARP)


def _power_of_two(count: int, least: int, most: int) -> int:
    """Blocks of such sizes leave no register unused."""
    return min(most, max(least, next_power_of_two(count)))


def _space(call: Call, team: int, teams: int) -> workspace.Workspace:
    """Only the kernel learns which width of entry serves, so the arrays of both lie in the same memory."""
    block, tensors = team * teams, call.tensors
    resident = round_up(RESIDENT_THREADS, block)

    def arranged(width: str, entry_bytes: int) -> workspace.Workspace:
        others = round_up(tensors.length * (launching.word_bytes(tensors) + 4), CHUNK)
        arrays = {
            f"{width}_BOARDS": teams * (_vector_bytes(tensors, entry_bytes) + others),
            f"{width}_MATRICES": _packed_bytes(tensors, entry_bytes),
        }
        return workspace.arrange(call.card, block, arrays, [f"{width}_MATRICES"], resident)

    narrow, broad = arranged("NARROW", tensors.bits // 16), arranged("BROAD", tensors.bits // 8)
    shared_bytes = max(narrow.shared_bytes, broad.shared_bytes)
    return dataclasses.replace(broad, defines=narrow.defines | broad.defines, shared_bytes=shared_bytes)


def _vector_bytes(tensors: QapTensors, entry_bytes: int) -> int:
    """One row of each matrix on each side."""
    return 2 * launching.sides(tensors) * round_up(tensors.length * entry_bytes, CHUNK)


def _packed_bytes(tensors: QapTensors, entry_bytes: int) -> int:
    return _vector_bytes(tensors, entry_bytes) * (tensors.length | 1)


def _packed(call: Call, entries: Defines) -> tuple[Array, Array, Array]:
    """The ``Packing``, the ``Packed`` matrices, and the transpose of the linear term."""
    tensors = call.tensors
    packed_bytes = _packed_bytes(tensors, tensors.bits // 8)
    grid = min(_PACKING_GRID, divide_up(packed_bytes, 8 * CHUNK * _PACKING_BLOCK))
    # It takes no settings, so under vmap the runs on one problem share one copy.
    defines = {**launching.form_defines(call), **entries}
    kernel = Kernel("qap/packed.cu", "qap_pack", defines, grid, _PACKING_BLOCK)
    results = (
        words(3, 2),
        words(packed_bytes // 4),
        words(tensors.length, tensors.length, launching.word_bytes(tensors) // 4),
    )
    return launch(kernel, results, tensors.numbers, tensors.traits)
