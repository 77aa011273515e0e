"""The tabu search in one launch of kernels/flowshop/tabu.cu."""

from __future__ import annotations

from jax import Array

from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP, Card
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.backends.cuda.sizes import results_like
from rtgo_jax.flowshop.cuda.teams import Teams, affordable_blocks, in_sectors, scratch
from rtgo_jax.flowshop.sizes import WINDOW

_OTHER_SHARED_BYTES = 1024  # of a block, for the window's offers and for rounding
_BUSY_THREADS = 512  # keep a multiprocessor's schedulers fed


class Layout:
    """Where a launch keeps what, for a group of `agents` on a card."""

    def __init__(self, teams: Teams, card: Card, agents: int) -> None:
        # A block has two teams for each job of the window. If those are too many, its warps take turns.
        self.teams, self.threads = teams, min(2 * WINDOW * teams.lanes, teams.most_warps * WARP)

        # The kernel's Walk: two tables with their overlap and margins, an order, and tenures.
        rows = max(teams.jobs, WINDOW) + teams.lanes + (WINDOW + teams.lanes - 3) + 2 * (teams.in_warp + 1)
        self.walk_bytes = in_sectors(2 * teams.table_bytes(rows, teams.lanes) + 2 * 4 * teams.jobs)

        # It is in shared memory, unless agents would then queue for half-idle cards.
        each = self.walk_bytes + _OTHER_SHARED_BYTES + card.shared_reserved
        fitting = card.shared_per_multiprocessor // each
        self.shared_walk = fitting * card.multiprocessors >= agents or fitting * self.threads >= _BUSY_THREADS

        # A block for each agent. With scratch in global memory, no more than the card can hold at once.
        resident = card.multiprocessors * (card.threads_per_multiprocessor // self.threads)
        most = min(resident, affordable_blocks(card, self.walk_bytes))
        self.blocks = agents if self.shared_walk else min(agents, most)

    @classmethod
    def best(cls, teams: Teams, card: Card, agents: int) -> Layout:
        """Tables are tight only if that brings them into shared memory."""
        loose = cls(teams, card, agents)
        tight = cls(Teams(teams.jobs, teams.machines, teams.bits, tight=True), card, agents)
        return tight if tight.shared_walk and not loose.shared_walk else loose


def run(call: Call, keys: Array, children: Array) -> tuple[Array, Array]:
    """Improve children ``[N, n]``. Gives the ideas, and their scores ``[N, 2]``."""
    layout = Layout.best(Teams.of(call), call.card, len(children))
    defines = {
        **call.defines,
        **layout.teams.defines(len(children)),
        "RESIDENT_BLOCKS": layout.teams.most_warps * WARP // layout.threads,  # that the registers surely hold
        "WALK_BYTES": layout.walk_bytes,
        "SHARED_WALK": layout.shared_walk,
    }
    shared_bytes = layout.walk_bytes if layout.shared_walk else 0
    kernel = Kernel("flowshop/tabu.cu", "flowshop_tabu", defines, layout.blocks, layout.threads, shared_bytes)
    walks = scratch(0 if layout.shared_walk else layout.blocks, layout.walk_bytes)
    operands = call.words, call.tensors.traits, call.tensors.numbers, keys, children
    ideas, scores, _ = launch(kernel, (*results_like(children), walks), *operands)
    return ideas, scores
