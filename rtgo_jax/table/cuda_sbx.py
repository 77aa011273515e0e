"""The launch of SBX and of the perturbation, for any problem. The twin of kernels/common/sbx.cuh."""

from __future__ import annotations

from jax import Array, ShapeDtypeStruct

from rtgo_jax.backends.cuda import workspace
from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP
from rtgo_jax.backends.cuda.compiler import Defines
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.table.notation import parse_sbx

_LONE_WARPS = 4  # in a block whose warps each have their own agents
_LARGEST_TEAM = 16


def _team(call: Call, agents: int) -> int:
    """The warps that share an agent's trials. One will do if there are agents enough to fill the card."""
    depth = parse_sbx(call.operator.notation).depth
    trials = call.operator.known("trials", max(1, round(call.tensors.length / 20)) ** depth)
    spare = call.card.multiprocessors * workspace.RESIDENT_THREADS // WARP // agents
    most: int = max(1, min(trials, spare, _LARGEST_TEAM))
    return 1 << most.bit_length() - 1


def combine(source: str, defines: Defines, call: Call, keys: Array, base: Array, social: Array) -> Array:
    """The children ``[N, n]``, from the kernel ``combine`` in `source`, which knows the objective."""
    agents, length = base.shape
    notation = parse_sbx(call.operator.notation)
    fixed = {
        **call.defines,
        **defines,
        "RTGO_AGENTS": agents,
        "RTGO_LENGTH": length,
        "RTGO_BASE": f'"{notation.base}"',
        "RTGO_SOCIAL": f'"{notation.social}"',
        "RTGO_REPAIR": f'"{notation.repair}"',
        "RTGO_MACRO_POLICY": notation.depth > 0,
    }

    def run(runs: int, *arrays: Array) -> Array:
        team = _team(call, runs * agents)
        warps = team if team > 1 else _LONE_WARPS
        item_bytes = {"RTGO_CHILD": 2, "RTGO_USED": 1, "RTGO_LIST": 2, "RTGO_BUCKETS": 8}
        sizes = {macro: warps * length * size for macro, size in item_bytes.items()}
        space = workspace.arrange(call.card, warps * WARP, sizes)
        blocks = space.blocks(-(-agents * team // warps), runs)
        macros = {**fixed, **space.defines, "RTGO_TEAM": team}
        kernel = Kernel(source, "combine", macros, blocks, space.threads, space.shared_bytes)
        results = ShapeDtypeStruct(base.shape, base.dtype), space.scratch(blocks)
        children: Array = launch(kernel, results, *arrays)[0]
        return children

    tensors = call.tensors
    children: Array = workspace.knowing_runs(run)(
        tensors.numbers, tensors.traits, call.words, keys, base, social
    )
    return children
