"""The launch of kernels/qap/combine.cu."""

from __future__ import annotations

from jax import Array

from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.table import cuda_sbx


def run(call: Call, keys: Array, base: Array, social: Array) -> Array:
    """Each agent's child ``[N, n]``, or its base idea perturbed."""
    judge = cuda_sbx.Judge("qap/combine.cu", {"RTGO_BITS": call.tensors.bits})
    return cuda_sbx.combine(judge, call, keys, base, social)
