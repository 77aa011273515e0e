"""The launches of kernels/qap/combine.cu and kernels/qap/none.cu."""

from __future__ import annotations

from jax import Array

from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.backends.cuda.sizes import divide_up, words
from rtgo_jax.qap.cuda import launching
from rtgo_jax.table import cuda_sbx

_BLOCK = 256
_LONGEST_FOR_A_WARP = 128


def combined(call: Call, keys: Array, base: Array, social: Array) -> Array:
    """Each agent's child ``[N, n]``, or its base idea perturbed."""
    judge = cuda_sbx.Judge("qap/combine.cu", {"RTGO_BITS": call.tensors.bits})
    return cuda_sbx.combine(judge, call, keys, base, social)


def scored(call: Call, keys: Array, children: Array) -> tuple[Array, Array]:
    """The children ``[N, n]`` as they are, and their scores ``[N, 2]``."""
    agents, length = children.shape
    team = WARP if length <= _LONGEST_FOR_A_WARP else _BLOCK
    grid = divide_up(agents * team, _BLOCK)
    defines = launching.form_defines(call) | {"AGENTS": agents, "TEAM": team}
    kernel = Kernel("qap/none.cu", "qap_none", defines, grid, _BLOCK)
    operands = call.tensors.numbers, call.tensors.traits, call.words, children
    return children, launch(kernel, words(agents, 2), *operands)
