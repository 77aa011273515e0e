"""The insertion search in one launch of kernels/flowshop/insertion.cu."""

from __future__ import annotations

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


class Layout:
    """Where a launch keeps what, for a group of `agents` on a card. The sizes are in bytes."""

    def __init__(self, teams: Teams, card: Card, agents: int) -> None:
        # A small group is spread over the multiprocessors.
        warps = divide_up(agents, teams.in_warp)
        spread = max(_SCHEDULERS, divide_up(warps, card.multiprocessors))
        self.teams, self.block_warps = teams, min(warps, spread, teams.most_warps)

        steps = teams.jobs + teams.lanes - 1  # of a wavefront through a schedule
        tile = _tile(teams, steps)
        tiles = divide_up(steps, tile)
        # A warp's checkpoints and ties are always in global memory.
        self.notes_bytes = teams.table_bytes(tiles, WARP) + 2 * tiles * WARP

        # Each team has three lists of jobs, which are padded to whole tiles and chunks, and have margins.
        places = divide_up(teams.jobs, teams.lanes)
        chunk = divide_up(places, divide_up(places, _LONGEST_CHUNK))  # the places that a lane copies at once
        list_rows = max(tiles * tile, round_up(teams.jobs, chunk * teams.lanes)) + teams.lanes
        self.orders_bytes = in_sectors(3 * 2 * list_rows * teams.in_warp)

        # Shared memory has the agents that are due another pass. The times, and then the lists, may fit too.
        waiting_bytes = in_sectors(4 * (2 * self.block_warps * teams.in_warp + 1))
        time_slots = teams.time_slots(card.shared_per_block - waiting_bytes)
        self.times_bytes = teams.table_bytes(teams.jobs + 1, time_slots)
        self.shared_times = waiting_bytes + self.times_bytes <= card.shared_per_block
        taken, lists = (
            waiting_bytes + self.shared_times * self.times_bytes,
            self.block_warps * self.orders_bytes,
        )
        self.shared_orders = taken + lists <= card.shared_per_block
        self.shared_bytes = taken + self.shared_orders * lists

        # At most one block for each multiprocessor, whose registers a large block fills.
        affordable = affordable_blocks(card, self.block_warps * self.notes_bytes + lists)
        self.blocks = min(divide_up(warps, self.block_warps), card.multiprocessors, affordable)

        self.defines = teams.defines(agents) | {
            "TILE": tile,
            "CHUNK": chunk,
            "LIST_ROWS": list_rows,
            "WAITING_BYTES": waiting_bytes,
            "TIME_SLOTS": time_slots,
            "TIMES_BYTES": self.times_bytes,
            "ORDERS_BYTES": self.orders_bytes,
            "NOTES_BYTES": self.notes_bytes,
            "SHARED_TIMES": self.shared_times,
            "SHARED_ORDERS": self.shared_orders,
        }


def _tile(teams: Teams, steps: int) -> int:
    """The steps whose tails are in registers at once. Steps that only fill the last tile are wasted."""
    fitting = _TILE_REGISTERS // (teams.packed_words + teams.unpacked_words) - 2
    lengths = range(1, max(1, min(fitting, _LONGEST_TILE)) + 1)
    return min(lengths, key=lambda tile: divide_up(steps, tile) * (tile + _TILE_COST))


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
