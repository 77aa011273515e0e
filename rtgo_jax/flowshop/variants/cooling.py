"""Annealing's rule of acceptance. The twin of `allowance` in kernels/flowshop/variants/rules.h."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core.operator import out_of_whole

MOST_STEPS = 2**23 - 1


def allowance(bits: Array, heat: Array, temperature: Array | float, step: Array, steps: Array | int) -> Array:
    """By how much a move may raise the cost.

    It is an exponential variate, whose mean falls from about ``1.4 * temperature * heat`` to nothing.
    """
    draw = (bits >> 16).astype(jnp.int32) + 1
    octave = 31 - lax.clz(draw)
    variate = (16 - octave) * 256 - (
        (draw << 8 >> octave) - 256
    )  # -log2, with straight lines between octaves
    mean = out_of_whole(temperature) * ((steps - step) * 256 // steps) >> 9
    share = (mean * variate >> 12).astype(heat.dtype)
    return (heat >> 11) * share + ((heat & 2047) * share >> 11)
