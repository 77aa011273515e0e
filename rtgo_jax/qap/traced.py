"""A QAP of traced arrays."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from rtgo_jax.core import scores
from rtgo_jax.core.batches import is_moderate, matrix_tops
from rtgo_jax.core.traced_data import TracedForm, traced_matrix, unit_of
from rtgo_jax.qap import stacked
from rtgo_jax.qap.batch import check_shapes, squared
from rtgo_jax.qap.limits import check_matrix_size
from rtgo_jax.qap.tensors import QapTensors

_PENALTY = 2**16  # beside a larger entry, those that are lost are not negligible
_FEWEST_STEPS = 2**6


def arrays(
    flow: ArrayLike, distance: ArrayLike, linear: ArrayLike | None, maximize: bool
) -> dict[str, ArrayLike]:
    """What the problem holds, all ``[n, n]``."""
    given = {"flow": flow, "distance": distance} | ({} if linear is None else {"linear": linear})
    matrices = {name: traced_matrix(name, source, check_matrix_size) for name, source in given.items()}
    check_shapes({name: matrix.shape for name, matrix in matrices.items()}, maximize)
    return {**squared(matrices), "maximize": np.array(maximize)}


def form(flow: jax.Array, distance: jax.Array, linear: jax.Array | None, maximize: jax.Array) -> TracedForm:
    """Integers stay exact, and floats are rounded."""
    given = flow, distance, jnp.zeros_like(flow) if linear is None else linear
    floats = [matrix.dtype for matrix in given if jnp.issubdtype(matrix.dtype, jnp.floating)]
    with jax.enable_x64(True):
        tops = jnp.stack(list(map(matrix_tops, given)))
        largest = stacked.crude_bound(list(tops), len(flow))
        sign = jnp.where(maximize, np.int32(-1), np.int32(1))
        if floats:
            matrices = [matrix.astype(np.float64) for matrix in given]
            integers, exponent = stacked.rounded(matrices)
            unit, is_usable = unit_of(exponent, largest, jnp.result_type(*floats))
            is_blurred = _is_blurred(matrices[0], integers[0]) | _is_blurred(matrices[1], integers[1])
            is_usable &= is_moderate(tops).all() & ~(is_blurred & (tops.max() > _PENALTY))
        else:
            integers, unit = [matrix.astype(np.int64) for matrix in given], jnp.float32(1)
            is_usable = jnp.maximum(largest, tops.max()) < 2.0**stacked.BITS
        factors = sign * is_usable, is_usable, sign * is_usable
        planes, traits, is_doubled = stacked.search_planes(*map(jnp.multiply, integers, factors))
        tensors = QapTensors(scores.of(jnp.stack(planes)), traits, 64, False)  # type: ignore[arg-type]
    return TracedForm(tensors, sign * unit / (1 + is_doubled), is_usable)


def _is_blurred(matrix: jax.Array, integers: jax.Array) -> jax.Array:
    """Whether most entries are all but lost."""
    is_lost = (matrix != 0) & (jnp.abs(integers) < _FEWEST_STEPS)
    return 2 * is_lost.sum(dtype=np.int32) > (matrix != 0).sum(dtype=np.int32)
