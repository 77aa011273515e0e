"""How the searches share a schedule's machines among lanes. The twin of kernels/flowshop/teams.cuh."""

from __future__ import annotations

import math

from rtgo_jax.backends.cuda import workspace
from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP, Card
from rtgo_jax.backends.cuda.sizes import divide_up, next_power_of_two, round_up

_BANK_BYTES = 128  # one word in each bank of shared memory
_SECTOR_BYTES = 32
_WIDEST_ACCESS = 16  # bytes
_MOST_MACHINES = {16: 8, 32: 8, 64: 4}  # that a lane takes, unless a whole warp is too small a team


def in_sectors(size: int) -> int:
    """A size in bytes, rounded up to whole sectors of memory."""
    return round_up(size, _SECTOR_BYTES)


class Teams:
    """The teams of lanes for a padded flowshop.

    They are as small as the registers allow. A larger one shuffles more for the same arithmetic, and its
    wavefront takes more steps, so it would hardly finish sooner even on an idle card. `tight` teams
    leave no gaps in their tables, and pay for it with more, narrower accesses.
    """

    def __init__(self, jobs: int, machines: int, bits: int, tight: bool = False) -> None:
        self.jobs, self.machines, self.bits, self.tight = jobs, machines, bits, tight
        self.lanes = min(WARP, next_power_of_two(divide_up(machines, _MOST_MACHINES[bits])))  # of a team
        self.in_warp = WARP // self.lanes  # the teams of a warp
        self.each = divide_up(machines, self.lanes)  # the machines of a lane

        # The registers that hold a number for each of a lane's machines: packed, and ready for arithmetic.
        self.packed_words = divide_up(self.each * bits, 32)
        self.unpacked_words = self.each * divide_up(bits, 32)
        # The warps of the largest block. 16 leave a thread 128 registers, and 8 leave it 255.
        self.most_warps = 16 if self.unpacked_words <= 12 else 8

        # A lane's numbers move in pieces, each with one access to memory.
        size = 4 * self.packed_words
        self.piece_bytes = math.gcd(_WIDEST_ACCESS, size if tight else next_power_of_two(size))
        self.pieces = divide_up(size, self.piece_bytes)

    @classmethod
    def of(cls, call: Call) -> Teams:
        """The teams for a call's problem."""
        return cls(call.tensors.length, call.tensors.width, call.tensors.bits)

    def time_slots(self, room: int) -> int:
        """The lanes that a row of times serves: enough to span all banks, if that fits in `room` bytes.

        Teams at different jobs then do not hold each other up.
        """
        spanning = max(self.lanes, _BANK_BYTES // self.piece_bytes)
        return spanning if self.table_bytes(self.jobs + 1, spanning) <= room else self.lanes

    def table_bytes(self, rows: int, slots: int) -> int:
        """The size of the kernels' ``Table``."""
        return self.pieces * rows * slots * self.piece_bytes

    def arrange(self, card: Card, threads: int, blocks: int, arrays: dict[str, int]) -> workspace.Workspace:
        """Shared memory is divided among the `blocks` that each multiprocessor gets and can hold."""
        resident = min(divide_up(blocks, card.multiprocessors), self.most_warps * WARP // threads)
        return workspace.arrange(card, threads, arrays, ["RTGO_TIMES"], resident * threads)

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
