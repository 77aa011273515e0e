"""How the searches share a schedule's machines among lanes. The twin of kernels/flowshop/teams.cuh."""

from __future__ import annotations

import dataclasses
import math

import jax
import jax.numpy as jnp

from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP, Card
from rtgo_jax.backends.cuda.sizes import divide_up, next_power_of_two, round_up

_BANK_BYTES = 128  # one word in each bank of shared memory
_SECTOR_BYTES = 32
_WIDEST_ACCESS = 16  # bytes
_MOST_MACHINES = {16: 8, 32: 8, 64: 4}  # that a lane takes, unless a whole warp is too small a team
_SCRATCH_SHARE = 16  # of the card's memory, one part in this many


def in_sectors(size: int) -> int:
    """A size in bytes, rounded up to whole sectors of memory."""
    return round_up(size, _SECTOR_BYTES)


@dataclasses.dataclass(frozen=True)
class Teams:
    """The teams of lanes for a padded flowshop.

    They are as small as the registers allow. A larger one shuffles more for the same arithmetic, and its
    wavefront takes more steps, so it would hardly finish sooner even on an idle card. `tight` teams
    leave no gaps in their tables, and pay for it with more, narrower accesses.
    """

    jobs: int
    machines: int
    bits: int
    tight: bool = False

    @classmethod
    def of(cls, call: Call) -> Teams:
        """The teams for a call's problem."""
        _, jobs, machines, _ = call.tensors.numbers.shape
        return cls(jobs, machines, call.tensors.bits)

    @property
    def lanes(self) -> int:
        """The lanes of a team."""
        return min(WARP, next_power_of_two(divide_up(self.machines, _MOST_MACHINES[self.bits])))

    @property
    def in_warp(self) -> int:
        """The teams of a warp."""
        return WARP // self.lanes

    @property
    def each(self) -> int:
        """The machines of a lane."""
        return divide_up(self.machines, self.lanes)

    @property
    def packed_words(self) -> int:
        """The registers that hold a number for each of a lane's machines, packed."""
        return divide_up(self.each * self.bits, 32)

    @property
    def unpacked_words(self) -> int:
        """The registers that hold them ready for arithmetic."""
        return self.each * divide_up(self.bits, 32)

    @property
    def piece_bytes(self) -> int:
        """What one access to memory moves for a lane."""
        if self.tight:
            return math.gcd(_WIDEST_ACCESS, 4 * self.packed_words)
        return min(_WIDEST_ACCESS, next_power_of_two(4 * self.packed_words))

    @property
    def pieces(self) -> int:
        """The accesses that move a lane's numbers."""
        return divide_up(4 * self.packed_words, self.piece_bytes)

    @property
    def most_warps(self) -> int:
        """The warps of the largest block. 16 leave a thread 128 registers, and 8 leave it 255."""
        return 16 if self.unpacked_words <= 12 else 8

    def time_slots(self, room: int) -> int:
        """The lanes that a row of times serves: enough to span all banks, if that fits in `room` bytes.

        Teams at different jobs then do not hold each other up.
        """
        spanning = max(self.lanes, _BANK_BYTES // self.piece_bytes)
        return spanning if self.table_bytes(self.jobs + 1, spanning) <= room else self.lanes

    def table_bytes(self, rows: int, slots: int) -> int:
        """The size of the kernels' ``Table``."""
        return self.pieces * rows * slots * self.piece_bytes

    def defines(self, agents: int) -> dict[str, int | str]:
        """The macros of teams.cuh."""
        return {
            "AGENTS": agents,
            "JOBS": self.jobs,
            "MACHINES": self.machines,
            "BITS": self.bits,
            "VALUE": "uint64_t" if self.bits == 64 else "uint32_t",
            "LANES": self.lanes,
            "EACH": self.each,
            "PIECES": self.pieces,
            "PIECE_BYTES": self.piece_bytes,
        }


def affordable_blocks(card: Card, block_bytes: int) -> int:
    """The most blocks that may each have so much scratch in global memory."""
    return max(1, card.memory_bytes // _SCRATCH_SHARE // block_bytes)


def scratch(count: int, size: int) -> jax.ShapeDtypeStruct:
    """Global memory for `count` records of `size` bytes. A kernel that needs none still gets an address."""
    return jax.ShapeDtypeStruct((count, size // 4) if count else (1, _SECTOR_BYTES // 4), jnp.uint32)
