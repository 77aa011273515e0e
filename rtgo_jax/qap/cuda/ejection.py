"""The launches of kernels/qap/rounding.cu and kernels/qap/ejection.cu."""

from __future__ import annotations

from collections.abc import Sequence

from jax import Array

from rtgo_jax.backends.cuda import workspace
from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.qap.cuda import sizing


def run(call: Call, keys: Array, children: Array) -> tuple[Array, Array]:
    """The children ``[N, n]`` after a walk of ejections, and their scores ``[N, 2]``."""
    tensors, (agents, n) = call.tensors, children.shape
    depth = sizing.sides(tensors) * sizing.divide_up(n, 4)  # four entries to a word
    block = sizing.block_size(n)
    arrays = {"RTGO_FACTORS": 4 * depth, "RTGO_PARTNERS": 4 * n, "RTGO_FIELDS": 6 * n, "RTGO_WAITS": 2 * n}
    space = workspace.arrange(call.card, block, arrays)
    defines = sizing.form_defines(call) | space.defines | {"AGENTS": agents}

    rounding = Kernel("qap/rounding.cu", "qap_rounding", sizing.form_defines(call), 1, WARP)
    tables = launch(
        rounding, (sizing.words(2, depth, n), sizing.words(n, n)), tensors.numbers, tensors.traits
    )

    def walk(runs: int, *operands: Array) -> Sequence[Array]:
        blocks = space.blocks(agents, runs)
        kernel = Kernel("qap/ejection.cu", "qap_ejection", defines, blocks, block, space.shared_bytes)
        results = sizing.words(agents, n), sizing.words(agents, 2), space.scratch(blocks)
        return launch(kernel, results, *operands, aliases={len(operands) - 1: 0})[:2]

    operands = tensors.numbers, tensors.traits, call.words, *tables, keys, children
    ideas, scores = workspace.knowing_runs(walk)(*operands)
    return ideas, scores
