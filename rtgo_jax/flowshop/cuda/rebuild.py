"""Rebuilding in four launches: coarse times, a queue, a beam for each agent, and the tabu search."""

from __future__ import annotations

from jax import Array, ShapeDtypeStruct

from rtgo_jax.backends.cuda import workspace
from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.backends.cuda.sizes import divide_up
from rtgo_jax.flowshop.cuda import tabu
from rtgo_jax.flowshop.cuda.beam_search import Beams

_SORTED = 512  # agents, by one block


def run(call: Call, keys: Array, children: Array, base: Array, social: Array) -> tuple[Array, Array]:
    """Improve children ``[N, n]``. Gives the ideas, and their scores ``[N, 2]``."""
    beams, agents = Beams(call), len(children)
    space = beams.workspace(call.operator.width, RTGO_ORDER=2 * beams.jobs, RTGO_TAKEN=beams.jobs)
    like = ShapeDtypeStruct(children.shape, children.dtype)
    sizes, lists = call.defines | {"RTGO_AGENTS": agents}, divide_up(agents, _SORTED)
    sorting = Kernel("flowshop/rebuild_queue.cu", "queue_stretches", sizes, lists, min(agents, _SORTED))

    def rebuild(runs: int, words: Array, traits: Array, times: Array, *rows: Array) -> Array:
        blocks, macros = space.blocks(agents, runs), space.defines | {"RTGO_AGENTS": agents}
        kernel = Kernel("flowshop/rebuild.cu", "rebuild", macros, blocks, space.threads, space.shared_bytes)
        shop = beams.coarsen(traits, times)
        queue = launch(sorting, ShapeDtypeStruct((agents,), children.dtype), words, traits, rows[0])
        return launch(kernel, (like, space.scratch(blocks)), words, traits, shop, *rows, queue)[0]

    problem = call.words, call.tensors.traits, call.tensors.numbers
    return tabu.run(call, keys, workspace.knowing_runs(rebuild)(*problem, keys, children, base, social))
