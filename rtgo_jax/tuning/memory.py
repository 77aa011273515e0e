"""Fit a search into a memory budget."""

from __future__ import annotations

from rtgo_jax.errors import InputError
from rtgo_jax.problems.tensors import AnyTensors, Tensors

_CACHE = 2**21  # bytes of working memory in a tile on a CPU


def state_bytes(length: int) -> int:
    """For each agent: six copies of its permutation at the peak of a session, its score, key and seat."""
    return 24 * length + 80


def problem_bytes(tensors: AnyTensors) -> int:
    """For each run: its problem on the host, stacked, and on the device."""
    return 3 * int(tensors.numbers.nbytes) if isinstance(tensors, Tensors) else 0


def working_bytes(tensors: AnyTensors) -> int:
    """For each agent of a tile, in the JAX back end."""
    n = tensors.length
    if not isinstance(tensors, Tensors):
        return 64 * n * n
    word, m = 8 if tensors.bits == 64 else 4, tensors.numbers.shape[-2]
    return int(12 * word * (n + m) * m if tensors.kind == "flowshop" else 8 * word * n * n)


def tile_size(tensors: AnyTensors, agents: int, runs: int, budget: int, platform: str, native: bool) -> int:
    """How many agents the JAX back end takes at once. Refuses a group that cannot fit.

    The native back end works on one vector of agents for each thread, and needs about one agent's share.
    """
    each, working = state_bytes(tensors.length), working_bytes(tensors)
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
    if native:
        return 1
    if platform != "cpu":
        return min(agents, spare // working)
    # The insertion search wants a long queue for its lanes. Other tiles should stay in the cache.
    wanted = 1024 if tensors.kind == "flowshop" else max(4, min(64, _CACHE // working))
    return min(agents, wanted, spare // working)
