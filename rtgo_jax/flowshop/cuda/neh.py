"""The NEH start in two launches of kernels/flowshop/neh.cu. Its insertions are the insertion search's."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, ShapeDtypeStruct

from rtgo_jax.backends.cuda import workspace
from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.flowshop.cuda.insertion import Layout
from rtgo_jax.flowshop.cuda.teams import Teams

_SOURCE = "flowshop/neh.cu"
_PREPARING_THREADS = 256


def run(call: Call, keys: Array, ideas: Array) -> Array:
    """Each agent's schedule ``[N, n]``. Jobs of equal length come in the order of its row of `ideas`."""
    agents, jobs = ideas.shape
    layout = Layout(Teams.of(call), call.card, agents)
    warps = layout.block_warps
    arrays = {
        "RTGO_ORDERS": warps * layout.orders_bytes,
        "RTGO_TIMES": layout.times_bytes,
        "RTGO_NOTES": warps * layout.notes_bytes,
    }
    space = workspace.arrange(call.card, warps * WARP, arrays, ["RTGO_TIMES"], layout.teams.most_warps * WARP)
    defines = {**call.defines, **layout.defines, **space.defines}

    def start(runs: int, words: Array, traits: Array, numbers: Array, keys: Array, ideas: Array) -> Array:
        prepared = (
            ShapeDtypeStruct((layout.times_bytes // 4,), jnp.uint32),
            ShapeDtypeStruct((jobs,), jnp.uint16),
            ShapeDtypeStruct((jobs, 2), jnp.uint32),
        )
        kernel = Kernel(_SOURCE, "prepare_neh", defines, 1, _PREPARING_THREADS)
        times, longer, _ = launch(kernel, prepared, numbers)
        blocks = space.blocks(-(-agents // (warps * layout.teams.in_warp)), runs)
        kernel = Kernel(_SOURCE, "neh", defines, blocks, space.threads, space.shared_bytes)
        results = ShapeDtypeStruct(ideas.shape, ideas.dtype), space.scratch(blocks)
        return launch(kernel, results, words, traits, times, longer, keys, ideas)[0]

    tensors = call.tensors
    built: Array = workspace.knowing_runs(start)(call.words, tensors.traits, tensors.numbers, keys, ideas)
    return built
