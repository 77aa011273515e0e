"""A plain flowshop of traced times."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np

from rtgo_jax.core import scores
from rtgo_jax.core.batches import in_steps, is_moderate, matrix_tops
from rtgo_jax.core.integers import binary_exponent
from rtgo_jax.core.traced_data import TracedForm, unit_of
from rtgo_jax.flowshop import stacked
from rtgo_jax.flowshop.tensors import FlowShopTensors


def form(times: jax.Array) -> TracedForm:
    """Integers stay exact, and floats are rounded. The search has as many bits as the times."""
    bits = 8 * times.dtype.itemsize
    with jax.enable_x64(True):
        largest = stacked.longest_makespans(times)
        if jnp.issubdtype(times.dtype, jnp.floating):
            exponent = binary_exponent(largest) - (stacked.WIDE_BITS if bits == 64 else stacked.NARROW_BITS)
            integers = in_steps(times.astype(np.float64), exponent)
            unit, is_usable = unit_of(exponent, largest, times.dtype)
            is_usable &= is_moderate(matrix_tops(times))
        else:
            integers, unit = times.astype(np.int64), jnp.float32(1)
            is_usable = largest < (2.0**62 if bits == 64 else 2.0**31 - 1)
        is_usable &= (times >= 0).all()
        integers *= is_usable
        tensors = FlowShopTensors(scores.of(integers[None]), stacked.traits(integers), bits)  # type: ignore[arg-type]
    return TracedForm(tensors, unit, is_usable)
