"""The scores of children that get no local search. It launches kernels/flowshop/none.cu."""

from __future__ import annotations

from jax import Array

from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.backends.cuda.sizes import divide_up, words
from rtgo_jax.flowshop.cuda.teams import Teams

_WARPS = 4  # in a block


def run(call: Call, keys: Array, children: Array) -> tuple[Array, Array]:
    """The children ``[N, n]`` as they are, and their scores ``[N, 2]``."""
    tensors, teams, agents = call.tensors, Teams.of(call), len(children)
    defines, blocks = {**call.defines, **teams.defines(agents)}, divide_up(agents, _WARPS * teams.in_warp)
    kernel = Kernel("flowshop/none.cu", "flowshop_scores", defines, blocks, _WARPS * WARP)
    return children, launch(kernel, words(agents, 2), call.words, tensors.traits, tensors.numbers, children)
