"""The launch of kernels/flowshop/combine.cu."""

from __future__ import annotations

from jax import Array

from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.flowshop.cuda.teams import Teams
from rtgo_jax.table import cuda_sbx

_SMALL_TABLE_BYTES = 8 * 1024


def run(call: Call, keys: Array, base: Array, social: Array) -> Array:
    """Each agent's child ``[N, n]``, or its base idea perturbed."""
    teams = Teams.of(call)
    slots = teams.time_slots(_SMALL_TABLE_BYTES)
    judge = cuda_sbx.Judge(
        source="flowshop/combine.cu",
        defines=teams.defines(len(base)) | {"RTGO_TIME_SLOTS": slots},
        at_once=teams.in_warp,
        most_warps=teams.most_warps,
        tables={"RTGO_TIMES": teams.table_bytes(teams.jobs + 1, slots)},
        warp_arrays={"RTGO_TRIALS": 2 * (teams.jobs + 2 * (teams.lanes - 1)) * teams.in_warp},
    )
    return cuda_sbx.combine(judge, call, keys, base, social)
