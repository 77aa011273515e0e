"""A block's working arrays, each in shared memory if it fits there. The twin of kernels/common/workspace.cuh.

The other arrays go to scratch, of which each block has its own part. So a kernel with a workspace is launched
with no more blocks than the card holds at once, and each block takes one task after another.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Collection, Mapping
from typing import TypeVar

import jax
import jax.numpy as jnp

from rtgo_jax.backends.cuda.cards import Card
from rtgo_jax.backends.cuda.sizes import round_up

Results = TypeVar("Results")

RESIDENT_THREADS = 512
"""The threads that a multiprocessor's shared memory is divided among: half of what a T4 can hold."""

_SCRATCH_SHARE = 8  # a launch's scratch takes one in so many of the card's bytes, unless one block needs more
_STATIC_BYTES = 256  # left for a kernel's own __shared__ variables
_SECTOR_BYTES = 32
_LINE_BYTES = 128


@dataclasses.dataclass(frozen=True)
class Workspace:
    """Where the arrays of a block of `threads` threads are."""

    card: Card
    threads: int
    defines: dict[str, int | str]
    shared_bytes: int
    scratch_bytes: int

    def is_shared(self, macro: str) -> bool:
        """Whether an array is in shared memory."""
        return str(self.defines[macro]).startswith("true")

    def blocks(self, tasks: int, runs: int) -> int:
        """The blocks for each of a batch's `runs`, which has up to so many `tasks`."""
        card = self.card
        resident = min(
            card.blocks_per_multiprocessor,
            card.threads_per_multiprocessor // self.threads,
            card.shared_per_multiprocessor // (self.shared_bytes + _overhead(card)),
        )
        affordable = card.memory_bytes // _SCRATCH_SHARE // max(self.scratch_bytes, 1)
        return max(1, min(tasks, -(-resident * card.multiprocessors // runs), affordable // runs))

    def scratch(self, blocks: int) -> jax.ShapeDtypeStruct:
        """The result that holds the scratch of so many blocks."""
        shape = (blocks, self.scratch_bytes // 4) if self.scratch_bytes else (1, _SECTOR_BYTES // 4)
        return jax.ShapeDtypeStruct(shape, jnp.uint32)


def _overhead(card: Card) -> int:
    """The shared memory that a block takes beside its arrays."""
    return card.shared_reserved + _STATIC_BYTES


def arrange(
    card: Card,
    threads: int,
    arrays: Mapping[str, int],
    tables: Collection[str] = (),
    resident_threads: int = RESIDENT_THREADS,
) -> Workspace:
    """Place `arrays`, which maps macros to bytes. The earlier ones have the first claim to shared memory.

    Those that are `tables` are copies of operands, so they need no scratch. A kernel whose threads need more
    than 128 registers asks for fewer `resident_threads`.
    """
    resident = max(1, resident_threads // threads)
    share = card.shared_per_multiprocessor // resident
    room = share // _STATIC_BYTES * _STATIC_BYTES - _overhead(card)
    defines: dict[str, int | str] = {"RTGO_RESIDENT_BLOCKS": resident}
    shared = scratch = 0
    for macro, size in arrays.items():
        if shared + size <= room:
            defines[macro] = f"true, {shared}"
            shared += round_up(size, _SECTOR_BYTES)
        else:
            defines[macro] = f"false, {scratch}"
            scratch += 0 if macro in tables else round_up(size, _LINE_BYTES)
    return Workspace(card, threads, defines | {"RTGO_SCRATCH_BYTES": scratch}, shared, scratch)


def knowing_runs(function: Callable[..., Results], runs: int = 1) -> Callable[..., Results]:
    """Call ``function(runs, *arrays)``, where `runs` is the size of the batch that ``vmap`` puts around it.

    Each run has scratch of its own, so the runs must know their number to share one budget.
    `function` must not close over traced values.
    """
    alone = jax.custom_batching.custom_vmap(lambda *arrays: function(runs, *arrays))

    @alone.def_vmap
    def together(size: int, mapped: list[bool], *arrays: jax.Array) -> tuple[Results, object]:
        axes = tuple(0 if each else None for each in mapped)

        def batched(all_runs: int, *arrays: jax.Array) -> Results:
            return jax.vmap(functools.partial(function, all_runs), axes, axis_size=size)(*arrays)

        results = knowing_runs(batched, runs * max(size, 1))(*arrays)  # more vmaps may follow
        return results, jax.tree.map(lambda _: True, results)

    return alone
