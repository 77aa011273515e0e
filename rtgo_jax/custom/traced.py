"""A cost function whose data is traced, or that refers to traced values."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from rtgo_jax.core.constraints import Constraints
from rtgo_jax.core.reduction import Reduction
from rtgo_jax.core.traced_data import TracedForm, computed_once
from rtgo_jax.custom import function
from rtgo_jax.custom.deltas.derive import whole_evaluations
from rtgo_jax.custom.tensors import CustomTensors, WithClosure


def tensors_of(
    cost_fn: Callable[[Any, Any], Any],
    n: int,
    data: Any,
    moves: str,
    reduction: Reduction | None,
    constraints: Constraints | None,
) -> CustomTensors:
    """Deltas would need the data's values, so each move is evaluated whole."""
    data = jax.tree.map(function.leaf_in_jax, data)
    opened, closure = function.trace_cost(cost_fn, n, data)
    data = WithClosure(*computed_once((closure, data)))
    whole, _ = function.trace_cost(lambda p, both: opened(both.closure, p, both.data), n, data)
    searched, length = function.of_ideas(whole, reduction, data), len(reduction.free) if reduction else n
    deltas = whole_evaluations(searched, length, data)
    types = [tuple(leaf.dtype.name for leaf in jax.tree.leaves(tree)) for tree in (data, deltas)]
    score_type = function.score_type_of(whole)
    return CustomTensors(
        data, deltas, types[0], types[1], searched, whole, length, moves, score_type, constraints
    )


def form(tensors: CustomTensors) -> TracedForm:
    """An infinite value may forbid something, but NaN is a fault."""
    has_nan = [jnp.isnan(leaf).any() for leaf in jax.tree.leaves(tensors.packed)]
    return TracedForm(tensors, jnp.float32(1), ~jnp.array([False, *has_nan]).any())
