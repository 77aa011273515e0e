"""The launches of kernels/qap/rounding.cu and kernels/qap/ejection.cu."""

from __future__ import annotations

from jax import Array

from rtgo_jax.backends.cuda import workspace
from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.backends.cuda.sizes import divide_up, round_up, words
from rtgo_jax.qap.cuda import launching

RESIDENT_THREADS = 384
"""So many have the registers for all the rows that they have asked for."""

_FACILITIES_OF_A_THREAD = 4  # so that a walk of up to 128 is one warp, which waits at no barrier
_ROUNDING_BLOCKS = 32


def block_for(length: int) -> int:
    """The threads of a walk."""
    return launching.block_size(divide_up(length, _FACILITIES_OF_A_THREAD))


def run(call: Call, keys: Array, children: Array) -> tuple[Array, Array]:
    """The children ``[N, n]`` after a walk of ejections, and their scores ``[N, 2]``."""
    tensors, (agents, n) = call.tensors, children.shape
    block, sides = block_for(n), launching.sides(tensors)
    items, row_bytes = round_up(n, block), sides * round_up(n, launching.CHUNK)
    rounded_bytes = 2 * items * (row_bytes + sides * n + 2 * n)
    sizes = {"RTGO_ITEMS": items, "RTGO_ROUNDED_BYTES": rounded_bytes}
    grid = min(_ROUNDING_BLOCKS, divide_up(n, 8))
    rounding = Kernel("qap/rounding.cu", "qap_rounding", launching.form_defines(call) | sizes, grid, WARP)
    tables = launch(rounding, words(rounded_bytes // 4), tensors.numbers, tensors.traits)

    arrays = {"RTGO_FACTORS": row_bytes, "RTGO_FIELDS": 10 * items}
    space = workspace.arrange(call.card, block, arrays, resident_threads=RESIDENT_THREADS)
    return launching.search(call, "ejection", sizes, space, agents, tables, keys, children)
