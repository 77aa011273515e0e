"""What the launches of a QAP's local searches have in common."""

from __future__ import annotations

import jax

from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP, Card
from rtgo_jax.backends.cuda.sizes import divide_up, round_up, words
from rtgo_jax.qap.tensors import QapTensors

CHUNK = 16
"""The bytes of the widest access. All arrays of a block begin at a multiple of it."""

BUSY_THREADS = 512
"""Half of what a T4's multiprocessor holds. So many threads can have 128 registers each."""

_STATIC_SHARED_BYTES = 256  # for the reductions over a block
_SCRATCH_SHARE = 8  # one launch takes at most one part in this many of the card's memory


def sides(tensors: QapTensors) -> int:
    """Equation 4 sums over the matrices and over their transposes, and equation 5 over the matrices alone."""
    return 1 if tensors.symmetric else 2


def word_bytes(tensors: QapTensors) -> int:
    """The size of a delta."""
    return 8 if tensors.wide else 4


def form_defines(call: Call) -> dict[str, int | str]:
    """The macros of kernels/qap/form.cuh and kernels/common/call.cuh."""
    tensors = call.tensors
    return {**call.defines, "LENGTH": tensors.length, "BITS": tensors.bits, "SIDES": sides(tensors)}


def block_size(threads: int) -> int:
    """Whole warps, up to `BUSY_THREADS`. Two blocks of nearly that size would leave too few registers."""
    return round_up(threads, WARP) if threads <= BUSY_THREADS * 3 // 4 else BUSY_THREADS


def busy_blocks(block: int) -> int:
    """The blocks on a multiprocessor that have `BUSY_THREADS` between them."""
    return divide_up(BUSY_THREADS, block)


def shared_budget(card: Card, block: int) -> int:
    """The dynamic shared memory of a block that still lets a multiprocessor hold `BUSY_THREADS`."""
    each = card.shared_per_multiprocessor // busy_blocks(block) // 256 * 256
    return each - card.shared_reserved - _STATIC_SHARED_BYTES


def grid_size(card: Card, wanted: int, block: int, scratch_bytes: int) -> int:
    """The blocks to launch: no more than keep the card busy, or than have room for their scratch."""
    affordable = card.memory_bytes // _SCRATCH_SHARE // max(scratch_bytes, 1)
    return max(1, min(wanted, card.multiprocessors * busy_blocks(block), affordable))


def scratch(grid: int, block_bytes: int) -> jax.ShapeDtypeStruct:
    """The scratch memory of a launch. It is never empty, so that it has an address."""
    return words(grid, block_bytes // 4) if block_bytes else words(CHUNK // 4)
