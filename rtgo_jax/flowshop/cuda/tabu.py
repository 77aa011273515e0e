"""The tabu search in one launch of kernels/flowshop/tabu.cu."""

from __future__ import annotations

from jax import Array

from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP, Card
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.backends.cuda.sizes import results_like
from rtgo_jax.backends.cuda.workspace import Workspace, knowing_runs
from rtgo_jax.flowshop.cuda.teams import Teams, in_sectors
from rtgo_jax.flowshop.sizes import WINDOW


def threads_for(teams: Teams) -> int:
    """A block has two teams for each job of the window. If those are too many, its warps take turns."""
    return min(2 * WINDOW * teams.lanes, teams.most_warps * WARP)


def arrange(teams: Teams, card: Card, walks: int) -> tuple[Teams, Workspace]:
    """For so many walks in all. Tables are tight only if that brings them into shared memory."""
    tight = Teams(teams.jobs, teams.machines, teams.bits, tight=True)
    spaces = [(each, each.arrange(card, threads_for(each), walks, _arrays(each))) for each in (teams, tight)]
    return max(spaces, key=lambda pair: pair[1].is_shared("RTGO_WALK"))


def _arrays(teams: Teams) -> dict[str, int]:
    """A ``Walk`` has two tables with their overlap and margins, an order, and tenures."""
    rows = max(teams.jobs, WINDOW) + teams.lanes + (WINDOW + teams.lanes - 3) + 2 * (teams.in_warp + 1)
    walk = in_sectors(2 * teams.table_bytes(rows, teams.lanes) + 2 * 4 * teams.jobs)
    return {"RTGO_OFFERS": 2 * WINDOW * (8 + 4), "RTGO_WALK": walk}


def run(call: Call, keys: Array, children: Array) -> tuple[Array, Array]:
    """Improve children ``[N, n]``. Gives the ideas, and their scores ``[N, 2]``."""
    agents, names = len(children), call.defines  # which reads settings that may be traced

    def improve(runs: int, *operands: Array) -> tuple[Array, Array]:
        teams, space = arrange(Teams.of(call), call.card, agents * runs)
        blocks = space.blocks(agents, runs) if space.scratch_bytes else agents
        defines = {**names, **teams.defines(agents), **space.defines}
        defines["WALK_BYTES"] = _arrays(teams)["RTGO_WALK"]
        kernel = Kernel(
            "flowshop/tabu.cu", "flowshop_tabu", defines, blocks, space.threads, space.shared_bytes
        )
        return launch(kernel, (results_like(children), space.scratch(blocks)), *operands)[0]

    return knowing_runs(improve)(call.words, call.tensors.traits, call.tensors.numbers, keys, children)
