"""What a kernel must know of a card, and which card the present trace is for."""

from __future__ import annotations

import dataclasses
from contextlib import AbstractContextManager
from typing import Any

import jax

from rtgo_jax.errors import one_of

WARP = 32
THREADS_PER_BLOCK = 1024
STATIC_SHARED_BYTES = 48 * 1024
REGISTERS_PER_MULTIPROCESSOR = 65536
GRID_LIMITS = (2**31 - 1, 65535, 65535)


@dataclasses.dataclass(frozen=True)
class Card:
    """A card's limits, and its nominal rates.

    Attributes
    ----------
    name, capability
        Its name, and its compute capability.
    multiprocessors
        How many it has.
    threads_per_multiprocessor, blocks_per_multiprocessor, shared_per_multiprocessor
        What one of them can hold at once. Shared memory is in bytes.
    shared_per_block
        The most bytes of shared memory for one block, static and dynamic together.
    clock, bandwidth
        The boost clock in hertz, and the memory's bytes a second.
    cache_bytes, memory_bytes
        The sizes of the L2 cache and of the memory.
    """

    name: str
    capability: tuple[int, int]
    multiprocessors: int
    threads_per_multiprocessor: int
    blocks_per_multiprocessor: int
    shared_per_multiprocessor: int
    shared_per_block: int
    clock: float
    bandwidth: float
    cache_bytes: int
    memory_bytes: int

    @property
    def issue_rate(self) -> float:
        """The most warp instructions a second: a multiprocessor has four schedulers that each issue one."""
        return 4 * self.multiprocessors * self.clock


T4 = Card(
    name="T4",
    capability=(7, 5),
    multiprocessors=40,
    threads_per_multiprocessor=1024,
    blocks_per_multiprocessor=16,
    shared_per_multiprocessor=64 * 1024,
    shared_per_block=64 * 1024,
    clock=1.59e9,
    bandwidth=320e9,
    cache_bytes=4 * 2**20,
    memory_bytes=15 * 2**30,
)
A100 = Card(
    name="A100",
    capability=(8, 0),
    multiprocessors=108,
    threads_per_multiprocessor=2048,
    blocks_per_multiprocessor=32,
    shared_per_multiprocessor=164 * 1024,
    shared_per_block=163 * 1024,
    clock=1.41e9,
    bandwidth=1555e9,
    cache_bytes=40 * 2**20,
    memory_bytes=40 * 2**30,
)
H100 = Card(
    name="H100",
    capability=(9, 0),
    multiprocessors=132,
    threads_per_multiprocessor=2048,
    blocks_per_multiprocessor=32,
    shared_per_multiprocessor=228 * 1024,
    shared_per_block=227 * 1024,
    clock=1.98e9,
    bandwidth=3350e9,
    cache_bytes=50 * 2**20,
    memory_bytes=80 * 2**30,
)
CARDS = {card.name: card for card in (T4, A100, H100)}

# The card that stands in for a real one, if any. It is part of jit's key, since launches are sized for it.
ASSUMED: Any = jax.make_user_context(None)


def named(card: str | Card) -> Card:
    """The card of a name in `CARDS`. A `Card` is returned as it is."""
    return card if isinstance(card, Card) else CARDS[one_of("the card", card, CARDS)]


def assume(card: str | Card) -> AbstractContextManager[None]:
    """A context in which this thread's `current_card` is `card`."""
    return ASSUMED(named(card))


def current_card() -> Card | None:
    """The card to size launches for."""
    return ASSUMED.value
