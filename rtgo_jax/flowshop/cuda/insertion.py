"""The insertion search in one launch of kernels/flowshop/insertion.cu."""

from __future__ import annotations

import dataclasses

from jax import Array

from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP, Card
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.backends.cuda.sizes import divide_up, results_like, round_up
from rtgo_jax.flowshop.cuda.teams import Teams, affordable_blocks, in_sectors, scratch

_SOURCE = "flowshop/insertion.cu"
_SCHEDULERS = 4  # of a multiprocessor, so that this many warps do not slow each other
_TILE_REGISTERS = 88  # for a tile's tails and times, and for one more step's worth of heads
_LONGEST_TILE = 16  # its ties are the bits of a uint16
_LONGEST_CHUNK = 16  # loads that a lane has under way at once
_TILE_COST = 0.6  # the bookkeeping of a tile takes as long as this many steps


@dataclasses.dataclass(frozen=True)
class Layout:
    """Where a launch keeps what, for a group of `agents` on a card. The sizes are in bytes."""

    teams: Teams
    card: Card
    agents: int

    @property
    def steps(self) -> int:
        """The steps of a wavefront through a schedule."""
        return self.teams.jobs + self.teams.lanes - 1

    @property
    def tile(self) -> int:
        """The steps whose tails are in registers at once. Steps that only fill the last tile are wasted."""
        fitting = _TILE_REGISTERS // (self.teams.packed_words + self.teams.unpacked_words) - 2
        lengths = range(1, max(1, min(fitting, _LONGEST_TILE)) + 1)
        return min(lengths, key=lambda tile: divide_up(self.steps, tile) * (tile + _TILE_COST))

    @property
    def tiles(self) -> int:
        """The tiles of a wavefront."""
        return divide_up(self.steps, self.tile)

    @property
    def chunk(self) -> int:
        """The places of a list of jobs that a lane copies at once."""
        places = divide_up(self.teams.jobs, self.teams.lanes)
        return divide_up(places, divide_up(places, _LONGEST_CHUNK))

    @property
    def list_rows(self) -> int:
        """A list of jobs is padded to whole tiles and chunks, and has margins."""
        places = self.chunk * self.teams.lanes
        return max(self.tiles * self.tile, round_up(self.teams.jobs, places)) + self.teams.lanes

    @property
    def waiting_bytes(self) -> int:
        """A block's agents that are due another pass. They are always in shared memory."""
        return in_sectors(4 * (2 * self.block_warps * self.teams.in_warp + 1))

    @property
    def room(self) -> int:
        """The shared memory that is left for the times and the lists."""
        return self.card.shared_per_block - self.waiting_bytes

    @property
    def times_bytes(self) -> int:
        """The table of times."""
        return self.teams.table_bytes(self.teams.jobs + 1, self.teams.time_slots(self.room))

    @property
    def orders_bytes(self) -> int:
        """A warp's three lists of jobs for each team."""
        return in_sectors(3 * 2 * self.list_rows * self.teams.in_warp)

    @property
    def notes_bytes(self) -> int:
        """A warp's checkpoints and ties, which are always in global memory."""
        return self.teams.table_bytes(self.tiles, WARP) + 2 * self.tiles * WARP

    @property
    def block_warps(self) -> int:
        """The warps of a block. A small group is spread over the multiprocessors."""
        needed = divide_up(self.agents, self.teams.in_warp)
        spread = max(_SCHEDULERS, divide_up(needed, self.card.multiprocessors))
        return min(needed, spread, self.teams.most_warps)

    @property
    def blocks(self) -> int:
        """At most one for each multiprocessor, whose registers a large block fills."""
        needed = divide_up(self.agents, self.block_warps * self.teams.in_warp)
        affordable = affordable_blocks(self.card, self.block_warps * (self.notes_bytes + self.orders_bytes))
        return min(needed, self.card.multiprocessors, affordable)

    @property
    def shared_times(self) -> bool:
        """Whether the times are in shared memory. They have the first claim on it."""
        return self.times_bytes <= self.room

    @property
    def shared_orders(self) -> bool:
        """Whether the lists of jobs are in shared memory."""
        needed = self.shared_times * self.times_bytes + self.block_warps * self.orders_bytes
        return needed <= self.room

    @property
    def shared_bytes(self) -> int:
        """All the shared memory of a block."""
        orders = self.shared_orders * self.block_warps * self.orders_bytes
        return self.waiting_bytes + orders + self.shared_times * self.times_bytes

    @property
    def defines(self) -> dict[str, int | str]:
        """The macros of the kernel's source."""
        return self.teams.defines(self.agents) | {
            "TILE": self.tile,
            "CHUNK": self.chunk,
            "LIST_ROWS": self.list_rows,
            "WAITING_BYTES": self.waiting_bytes,
            "TIME_SLOTS": self.teams.time_slots(self.room),
            "TIMES_BYTES": self.times_bytes,
            "ORDERS_BYTES": self.orders_bytes,
            "NOTES_BYTES": self.notes_bytes,
            "SHARED_TIMES": self.shared_times,
            "SHARED_ORDERS": self.shared_orders,
        }


def run(call: Call, keys: Array, children: Array) -> tuple[Array, Array]:
    """Improve children ``[N, n]``. Gives the ideas, and their scores ``[N, 2]``."""
    layout = Layout(Teams.of(call), call.card, len(children))
    defines = {**call.defines, **layout.defines}
    threads = layout.block_warps * WARP
    times = call.tensors.numbers
    if not layout.shared_times:
        kernel = Kernel(_SOURCE, "flowshop_times", defines, call.card.multiprocessors, threads)
        times = launch(kernel, scratch(1, layout.times_bytes), times)

    warps = layout.blocks * layout.block_warps
    notes = scratch(warps, layout.notes_bytes)
    orders = scratch(0 if layout.shared_orders else warps, layout.orders_bytes)
    kernel = Kernel(_SOURCE, "flowshop_insertion", defines, layout.blocks, threads, layout.shared_bytes)
    operands = call.words, call.tensors.traits, times, keys, children
    ideas, scores, _, _ = launch(kernel, (*results_like(children), notes, orders), *operands)
    return ideas, scores
