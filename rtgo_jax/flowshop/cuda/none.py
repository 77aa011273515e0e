"""The scores of children that get no local search. It launches kernels/flowshop/none.cu."""

from __future__ import annotations

from jax import Array

from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.backends.cuda.sizes import divide_up, words

_WARPS = 4  # in a block


def run(call: Call, keys: Array, children: Array) -> tuple[Array, Array]:
    """The children ``[N, n]`` as they are, and their scores ``[N, 2]``."""
    tensors, agents = call.tensors, len(children)
    _, jobs, machines, _ = tensors.numbers.shape
    defines: dict[str, int | str] = {
        **call.defines,
        "AGENTS": agents,
        "JOBS": jobs,
        "MACHINES": machines,
        "VALUE": "uint64_t" if tensors.wide else "uint32_t",
    }
    kernel = Kernel("flowshop/none.cu", "flowshop_scores", defines, divide_up(agents, _WARPS), _WARPS * WARP)
    return children, launch(kernel, words(agents, 2), call.words, tensors.traits, tensors.numbers, children)
