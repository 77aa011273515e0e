"""The NEH start in two launches of kernels/flowshop/neh.cu. Its insertions are the insertion search's."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, ShapeDtypeStruct

from rtgo_jax.backends.cuda import workspace
from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.flowshop.cuda.insertion import Layout
from rtgo_jax.flowshop.cuda.teams import Teams

_SOURCE = "flowshop/neh.cu"
_PREPARING_THREADS = 256


def run(call: Call, keys: Array, ideas: Array) -> Array:
    """Each agent's schedule ``[N, n]``. Jobs of equal length come in the order of its row of `ideas`."""
    agents, jobs = ideas.shape

    def start(runs: int, words: Array, traits: Array, numbers: Array, *rows: Array) -> Array:
        layout = Layout(Teams.of(call), call.card, agents, runs)
        space, defines = layout.space, {**call.defines, **layout.defines}
        prepared = (
            layout.times,
            ShapeDtypeStruct((jobs,), jnp.uint16),
            ShapeDtypeStruct((jobs, 2), jnp.uint32),
        )
        kernel = Kernel(_SOURCE, "prepare_neh", defines, 1, _PREPARING_THREADS)
        times, longer, _ = launch(kernel, prepared, numbers)
        kernel = Kernel(_SOURCE, "neh", defines, layout.blocks, space.threads, space.shared_bytes)
        results = ShapeDtypeStruct(ideas.shape, ideas.dtype), space.scratch(layout.blocks)
        return launch(kernel, results, words, traits, times, longer, *rows)[0]

    return workspace.knowing_runs(start)(call.words, call.tensors.traits, call.tensors.numbers, keys, ideas)
