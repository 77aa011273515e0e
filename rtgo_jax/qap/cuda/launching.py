"""What the launches of a QAP's local searches have in common."""

from __future__ import annotations

from jax import Array

from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP
from rtgo_jax.backends.cuda.compiler import Defines
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.backends.cuda.sizes import results_like, round_up
from rtgo_jax.backends.cuda.workspace import RESIDENT_THREADS, Workspace, knowing_runs
from rtgo_jax.qap.tensors import QapTensors

CHUNK = 16
"""The bytes of the widest access."""


def sides(tensors: QapTensors) -> int:
    """Equation 4 sums over the matrices and over their transposes, and equation 5 over the matrices alone."""
    return 1 if tensors.symmetric else 2


def word_bytes(tensors: QapTensors) -> int:
    """The size of a delta."""
    return 8 if tensors.wide else 4


def form_defines(call: Call) -> dict[str, int | str]:
    """The macros of kernels/qap/form.cuh and kernels/common/call.cuh."""
    tensors, delta = call.tensors, f"int{8 * word_bytes(call.tensors)}_t"
    sizes = {"LENGTH": tensors.length, "BITS": tensors.bits, "SIDES": sides(tensors)}
    return {**call.defines, **sizes, "DELTA": delta, "WORD": f"u{delta}"}


def block_size(threads: int) -> int:
    """Whole warps, up to `RESIDENT_THREADS`. Two blocks of nearly that size would leave too few registers."""
    return round_up(threads, WARP) if threads <= RESIDENT_THREADS * 3 // 4 else RESIDENT_THREADS


def search(
    call: Call, name: str, defines: Defines, space: Workspace, tasks: int, *arrays: Array
) -> tuple[Array, Array]:
    """Launch kernels/qap/`name`.cu with up to `tasks` blocks, and give its ideas and their scores.

    The `arrays` are its own tables, the keys and the children.
    """
    children = arrays[-1]
    macros = {**form_defines(call), **defines, **space.defines, "AGENTS": len(children)}

    def for_runs(runs: int, *operands: Array) -> tuple[Array, Array]:
        blocks = space.blocks(tasks, runs if space.scratch_bytes else 1)  # only scratch needs sharing out
        kernel = Kernel(f"qap/{name}.cu", f"qap_{name}", macros, blocks, space.threads, space.shared_bytes)
        results = *results_like(children), space.scratch(blocks)
        return launch(kernel, results, *operands, aliases={len(operands) - 1: 0})[:2]

    return knowing_runs(for_runs)(call.tensors.numbers, call.tensors.traits, call.words, *arrays)
