"""The tabu search in one launch of kernels/flowshop/tabu.cu."""

from __future__ import annotations

import dataclasses

from jax import Array

from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP, Card
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.flowshop.cuda.teams import Teams, affordable_blocks, in_sectors, results_like, scratch
from rtgo_jax.flowshop.sizes import WINDOW

_OTHER_SHARED_BYTES = 1024  # of a block, for the window's offers and for rounding
_BUSY_THREADS = 512  # keep a multiprocessor's schedulers fed


@dataclasses.dataclass(frozen=True)
class Layout:
    """Where a launch keeps what, for a group of `agents` on a card."""

    teams: Teams
    card: Card
    agents: int

    @classmethod
    def best(cls, teams: Teams, card: Card, agents: int) -> Layout:
        """Tables are tight only if that brings them into shared memory."""
        loose, tight = (cls(dataclasses.replace(teams, tight=tight), card, agents) for tight in (False, True))
        return tight if tight.shared_walk and not loose.shared_walk else loose

    @property
    def threads(self) -> int:
        """A block has two teams for each job of the window. If those are too many, its warps take turns."""
        return min(2 * WINDOW * self.teams.lanes, self.teams.most_warps * WARP)

    @property
    def resident_blocks(self) -> int:
        """The blocks that a multiprocessor's registers are sure to hold."""
        return self.teams.most_warps * WARP // self.threads

    @property
    def walk_bytes(self) -> int:
        """The kernel's ``Walk``: two tables with their overlap and margins, an order, and tenures."""
        teams = self.teams
        rows = max(teams.jobs, WINDOW) + teams.lanes + (WINDOW + teams.lanes - 3) + 2 * (teams.in_warp + 1)
        return in_sectors(2 * teams.table_bytes(rows, teams.lanes) + 2 * 4 * teams.jobs)

    @property
    def shared_walk(self) -> bool:
        """Whether a walk is in shared memory: it is, unless agents would then queue for half-idle cards."""
        card = self.card
        reserved = card.shared_per_multiprocessor - card.shared_per_block
        fitting = card.shared_per_multiprocessor // (self.walk_bytes + _OTHER_SHARED_BYTES + reserved)
        return fitting * card.multiprocessors >= self.agents or fitting * self.threads >= _BUSY_THREADS

    @property
    def blocks(self) -> int:
        """One for each agent. With scratch in global memory, no more than the card can hold at once."""
        if self.shared_walk:
            return self.agents
        resident = self.card.multiprocessors * (self.card.threads_per_multiprocessor // self.threads)
        return min(self.agents, resident, affordable_blocks(self.card, self.walk_bytes))


def run(call: Call, keys: Array, children: Array) -> tuple[Array, Array]:
    """Improve children ``[N, n]``. Gives the ideas, and their scores ``[N, 2]``."""
    layout = Layout.best(Teams.of(call), call.card, len(children))
    defines = {
        **call.defines,
        **layout.teams.defines(layout.agents),
        "RESIDENT_BLOCKS": layout.resident_blocks,
        "WALK_BYTES": layout.walk_bytes,
        "SHARED_WALK": layout.shared_walk,
    }
    shared_bytes = layout.walk_bytes if layout.shared_walk else 0
    kernel = Kernel("flowshop/tabu.cu", "flowshop_tabu", defines, layout.blocks, layout.threads, shared_bytes)
    walks = scratch(0 if layout.shared_walk else layout.blocks, layout.walk_bytes)
    operands = call.words, call.tensors.traits, call.tensors.numbers, keys, children
    ideas, scores, _ = launch(kernel, (*results_like(children), walks), *operands)
    return ideas, scores
