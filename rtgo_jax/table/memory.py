"""Fit a search into a memory budget."""

from __future__ import annotations

import jax

from rtgo_jax.core.tensors import Tensors
from rtgo_jax.errors import InputError


def state_bytes(length: int) -> int:
    """For each agent: six copies of its permutation at the peak of a session, its score, key and seat."""
    return 24 * length + 80


def problem_bytes(tensors: Tensors) -> int:
    """For each run: its problem on the host, stacked, and on the device."""
    return 3 * sum(leaf.nbytes for leaf in jax.tree.leaves(tensors))


def tile_size(tensors: Tensors, agents: int, runs: int, budget: int, platform: str) -> int:
    """How many agents JAX code takes at once. Refuses a group that cannot fit.

    The native back end works on one vector of agents for each thread, and needs about one agent's share.
    """
    each, working = state_bytes(tensors.length), tensors.working_bytes()
    room = budget // runs - problem_bytes(tensors)
    spare = room - agents * each
    if spare < working:
        most = max(0, (room - working) // each)
        needed = (budget // runs - spare + working) * runs
        advice = f"At most {most:,} agents fit" if most else "Not one agent fits"
        batch = f" in each of {runs:,} runs" * (runs > 1)
        raise InputError(
            f"{agents:,} agents{batch} need about {needed / 1e6:,.1f} MB, but the memory budget is "
            f"{budget / 1e6:,.1f} MB. {advice}; ask for fewer, or raise memory"
        )
    return min(agents, spare // working, tensors.cpu_tile() if platform == "cpu" else agents)
