"""How fast a launch should be, in CPU cores. These are estimates: no kernel has been timed on a card."""

from __future__ import annotations

from rtgo_jax.backends.cuda.cards import WARP, Card
from rtgo_jax.backends.cuda.inspection import resident_blocks
from rtgo_jax.backends.cuda.launch import Kernel

CORE_RATE = 7e9
"""The warp instructions that do a second's work of a CPU core, for most searches in benchmarks/gpu.py."""

SUSTAINED = 1 / 3
"""The share of a multiprocessor's rate of issue that a kernel is assumed to reach, given enough warps."""

SESSION_OVERHEAD = 120e-6
"""The seconds that are assumed for a session's launches and its wait."""

_WARP_CYCLES = 6  # assumed between two instructions of one warp
_ENOUGH_WARPS = 16  # on a multiprocessor: twice those that reach the sustained rate
_REGISTERS = 64


def card_cores(card: Card) -> float:
    """The cores that a card is worth when it is full."""
    return SUSTAINED * card.issue_rate / CORE_RATE


def launch_cores(card: Card, kernel: Kernel, runs: int = 1) -> float:
    """The cores that a launch is worth, for a batch of so many runs."""
    blocks = min(kernel.grid * runs, _resident(card, kernel))
    by_warps = blocks * _warps(kernel) * card.clock / _WARP_CYCLES / CORE_RATE
    return min(by_warps, card_cores(card) * min(1, blocks / card.multiprocessors))


def fullness(card: Card, kernel: Kernel, runs: int = 1) -> float:
    """A launch's blocks, over those that keep every multiprocessor busy."""
    enough = card.multiprocessors * -(-_ENOUGH_WARPS // _warps(kernel))
    return kernel.grid * runs / min(enough, _resident(card, kernel))


def _warps(kernel: Kernel) -> int:
    return -(-kernel.block // WARP)


def _resident(card: Card, kernel: Kernel) -> int:
    return card.multiprocessors * max(
        1, resident_blocks(card, _warps(kernel), _REGISTERS, kernel.shared_bytes)
    )
