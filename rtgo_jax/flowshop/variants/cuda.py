"""The launches of kernels/flowshop/variants. Each is an operator's, for the CUDA back end."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import jax.numpy as jnp
from jax import Array, ShapeDtypeStruct, lax

from rtgo_jax.backends.cuda import workspace
from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.core.hashing import fork, places
from rtgo_jax.flowshop.sizes import FORWARD_SCOUT_RATIO, twin_slots
from rtgo_jax.flowshop.variants.tensors import VariantTensors
from rtgo_jax.table import cuda_sbx

_TRIALS_AT_ONCE = 4
_BLOCK = 128
_RESIDENT_THREADS = 256  # a thread keeps a number for each machine in its registers


def or_plain(variant: Callable[..., object], plain: Callable[..., object]) -> Callable[..., object]:
    """The launch of an operator that serves every flowshop."""
    return lambda call, *rows: (variant if isinstance(call.tensors, VariantTensors) else plain)(call, *rows)


def _defines(call: Call, agents: int) -> dict[str, int | str]:
    tensors = call.tensors
    form = {f"RTGO_{name.upper()}": int(value) for name, value in tensors.form._asdict().items()}
    value = "int64_t" if tensors.wide else "int32_t"
    return {**call.defines, **form, "RTGO_JOBS": tensors.length, "RTGO_VALUE": value, "RTGO_AGENTS": agents}


def _launch(
    call: Call, kernel: Kernel, arrays: Mapping[str, int], keys: Array, *rows: Array
) -> tuple[Array, Array]:
    """One order and one score for each key, from blocks that have `arrays` to work in."""
    space = workspace.arrange(call.card, kernel.block, arrays, resident_threads=_RESIDENT_THREADS)
    tasks, n = len(keys), call.tensors.length
    defines = {**_defines(call, tasks), **kernel.defines, **space.defines}

    def run(runs: int, *operands: Array) -> tuple[Array, Array]:
        blocks = space.blocks(tasks, runs)
        sized = Kernel(kernel.source, kernel.entry, defines, blocks, kernel.block, space.shared_bytes)
        results = ShapeDtypeStruct((tasks, n), jnp.int32), ShapeDtypeStruct((tasks, 2), jnp.int32)
        orders, scores, _ = launch(sized, (*results, space.scratch(blocks)), *operands)
        return orders, scores

    return workspace.knowing_runs(run)(call.words, call.tensors.numbers, keys, *rows)


def combine(call: Call, keys: Array, base: Array, social: Array) -> Array:
    """Each agent's child ``[N, n]``, or its base idea perturbed."""
    judge = cuda_sbx.Judge(
        source="flowshop/variants/combine.cu",
        defines=_defines(call, len(base)) | {"RTGO_AT_ONCE": _TRIALS_AT_ONCE},
        at_once=_TRIALS_AT_ONCE,
        most_warps=_RESIDENT_THREADS // WARP,
        warp_arrays={"RTGO_TRIALS": 2 * _TRIALS_AT_ONCE * call.tensors.length},
    )
    return cuda_sbx.combine(judge, call, keys, base, social)


def none(call: Call, keys: Array, children: Array) -> tuple[Array, Array]:
    """The children ``[N, n]`` as they are, and their scores ``[N, 2]``."""
    agents, source = len(children), "flowshop/variants/none.cu"
    kernel = Kernel(source, "variant_scores", _defines(call, agents), -(-agents // _BLOCK), _BLOCK)
    scores = ShapeDtypeStruct((agents, 2), jnp.int32)
    return children, launch(kernel, scores, call.words, call.tensors.numbers, children)


def _walk(call: Call, keys: Array, ideas: Array) -> tuple[Array, Array]:
    n = call.tensors.length
    arrays = {"RTGO_ORDER": 2 * n, "RTGO_COSTS": 8 * n, "RTGO_SPARE": 2 * n, "RTGO_QUEUE": 2 * n}
    kernel = Kernel("flowshop/variants/walks.cu", "search", {"RTGO_WALK": call.operator.name}, 1, WARP)
    return _launch(call, kernel, arrays | {"RTGO_BUCKETS": 8 * n}, keys, ideas)


insertion = annealing = _walk


def neh(call: Call, keys: Array, ideas: Array) -> Array:
    """Each agent's schedule ``[N, n]``."""
    return _walk(call, keys, ideas)[0]


def segments(call: Call, keys: Array, children: Array) -> tuple[Array, Array]:
    """The improved children ``[N, n]``, and their scores ``[N, 2]``."""
    arrays = dict.fromkeys(("RTGO_ORDER", "RTGO_PLACES", "RTGO_SPARE"), 2 * (call.tensors.length + 2))
    return _launch(
        call, Kernel("flowshop/variants/segments.cu", "search", {}, 1, WARP), arrays, keys, children
    )


def forward(call: Call, keys: Array, ideas: Array) -> Array:
    """The schedules of the wide beams and then of the scouts, dealt round the group."""
    start, agents = call.operator, places(len(ideas))
    guides = fork(keys[0], places(start.scouts))
    orders, scores = _beams(call, guides, -(-start.width // FORWARD_SCOUT_RATIO))
    ranks = lax.sort((scores[:, 1], scores[:, 0].astype(jnp.uint32), places(start.scouts)), num_keys=3)[2]
    orders = orders[ranks]
    if start.beams:
        orders = jnp.concatenate([_beams(call, guides[ranks[: start.beams]], start.width)[0], orders])
    return jnp.where(agents[:, None] < call.request.active, orders[agents % len(orders)], ideas)


def _beams(call: Call, guides: Array, width: int) -> tuple[Array, Array]:
    n, form, slots = call.tensors.length, call.tensors.form, twin_slots(width)
    remembered = form.machines if form.skips and form.planes else 1
    node = 4 * (form.machines + remembered + 4 + -(-n // 32))
    arrays = {
        "RTGO_CHOSEN": 4 * width,
        "RTGO_CREDITS": 4 * width,
        "RTGO_NODES": 2 * node * width,
        "RTGO_TWINS": 8 * slots,
        "RTGO_GUIDES": 4 * width * n,
        "RTGO_HISTORY": 4 * width * n,
    }
    defines = {"RTGO_WIDTH": width, "RTGO_SLOTS": slots, "RTGO_NODE_BYTES": node}
    return _launch(
        call, Kernel("flowshop/variants/forward.cu", "forward", defines, 1, _BLOCK), arrays, guides
    )
