"""The launch of kernels/flowshop/combine.cu."""

from __future__ import annotations

from jax import Array

from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.table import cuda_sbx


def run(call: Call, keys: Array, base: Array, social: Array) -> Array:
    """Each agent's child ``[N, n]``, or its base idea perturbed."""
    defines = {
        "RTGO_MACHINES": call.tensors.numbers.shape[2],
        "RTGO_TIME": "uint64_t" if call.tensors.wide else "uint32_t",
    }
    return cuda_sbx.combine("flowshop/combine.cu", defines, call, keys, base, social)
