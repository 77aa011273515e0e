"""The insertion search in one launch of kernels/flowshop/insertion.cu."""

from __future__ import annotations

from jax import Array

from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP, Card
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.backends.cuda.sizes import divide_up, results_like, round_up, words
from rtgo_jax.backends.cuda.workspace import knowing_runs
from rtgo_jax.flowshop.cuda.teams import Teams, in_sectors

_SOURCE = "flowshop/insertion.cu"
_OWN_SHARED_BYTES = 512  # that a workspace leaves to the kernel, at most
_SCHEDULERS = 4  # of a multiprocessor, so that this many warps do not slow each other
_TILE_REGISTERS = 88  # for a tile's tails and times, and for one more step's worth of heads
_LONGEST_TILE = 16  # its ties are the bits of a uint16
_LONGEST_CHUNK = 16  # loads that a lane has under way at once
_TILE_COST = 0.6  # the bookkeeping of a tile takes as long as this many steps


class Layout:
    """Where a launch keeps what, for `runs` groups of `agents` on a card. NEH has the same."""

    def __init__(self, teams: Teams, card: Card, agents: int, runs: int = 1) -> None:
        # A small group is spread over the multiprocessors. A large block fills the registers of one.
        needed = divide_up(agents, teams.in_warp)
        warps = min(needed, max(_SCHEDULERS, divide_up(needed, card.multiprocessors)), teams.most_warps)
        blocks = min(divide_up(needed, warps), card.multiprocessors)

        steps = teams.jobs + teams.lanes - 1  # of a wavefront through a schedule
        tile = _tile(teams, steps)
        tiles = divide_up(steps, tile)
        notes_bytes = teams.table_bytes(tiles, WARP) + 2 * tiles * WARP  # a warp's checkpoints and ties

        # Each team has three lists of jobs, which are padded to whole tiles and chunks, and have margins.
        places = divide_up(teams.jobs, teams.lanes)
        chunk = divide_up(places, divide_up(places, _LONGEST_CHUNK))  # the places that a lane copies at once
        list_rows = max(tiles * tile, round_up(teams.jobs, chunk * teams.lanes)) + teams.lanes
        orders_bytes = in_sectors(3 * 2 * list_rows * teams.in_warp)

        waiting_bytes = in_sectors(
            4 * (2 * warps * teams.in_warp + 1)
        )  # the agents that are due another pass
        time_slots = teams.time_slots(card.shared_per_block - waiting_bytes - _OWN_SHARED_BYTES)
        times_bytes = teams.table_bytes(teams.jobs + 1, time_slots)
        self.times = words(times_bytes // 4)
        arrays = {
            "RTGO_WAITING": waiting_bytes,
            "RTGO_TIMES": times_bytes,
            "RTGO_ORDERS": warps * orders_bytes,
            "RTGO_NOTES": warps * notes_bytes,
        }
        # Fewer blocks at once are better than times and lists in global memory. The notes may go there.
        wanted = waiting_bytes + times_bytes + warps * orders_bytes + _OWN_SHARED_BYTES + card.shared_reserved
        at_once = max(1, card.shared_per_multiprocessor // wanted) * card.multiprocessors
        self.space = teams.arrange(card, warps * WARP, min(blocks * runs, at_once), arrays)
        self.blocks = self.space.blocks(blocks, runs)
        self.defines = teams.defines(agents) | self.space.defines
        self.defines |= {"TILE": tile, "CHUNK": chunk, "LIST_ROWS": list_rows, "TIME_SLOTS": time_slots}
        self.defines |= {"WAITING_BYTES": waiting_bytes, "TIMES_BYTES": times_bytes}
        self.defines |= {"ORDERS_BYTES": orders_bytes, "NOTES_BYTES": notes_bytes}


def _tile(teams: Teams, steps: int) -> int:
    """The steps whose tails are in registers at once. Steps that only fill the last tile are wasted."""
    fitting = _TILE_REGISTERS // (teams.packed_words + teams.unpacked_words) - 2
    lengths = range(1, max(1, min(fitting, _LONGEST_TILE)) + 1)
    return min(lengths, key=lambda tile: divide_up(steps, tile) * (tile + _TILE_COST))


def run(call: Call, keys: Array, children: Array) -> tuple[Array, Array]:
    """Improve children ``[N, n]``. Gives the ideas, and their scores ``[N, 2]``."""

    def improve(runs: int, words: Array, traits: Array, times: Array, *rows: Array) -> tuple[Array, Array]:
        layout = Layout(Teams.of(call), call.card, len(children), runs)
        space, defines = layout.space, {**call.defines, **layout.defines}
        if not space.is_shared("RTGO_TIMES"):
            kernel = Kernel(_SOURCE, "flowshop_times", defines, call.card.multiprocessors, space.threads)
            times = launch(kernel, layout.times, times)
        kernel = Kernel(
            _SOURCE, "flowshop_insertion", defines, layout.blocks, space.threads, space.shared_bytes
        )
        results = results_like(children), space.scratch(layout.blocks)
        return launch(kernel, results, words, traits, times, *rows)[0]

    return knowing_runs(improve)(call.words, call.tensors.traits, call.tensors.numbers, keys, children)
