"""Check permutations that may be traced."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp

from rtgo_jax.core.inputs import as_permutations
from rtgo_jax.core.problem import Problem
from rtgo_jax.core.traced_data import is_traced as is_traced
from rtgo_jax.errors import InputError


def traced_permutations(problem: Problem, name: str, permutations: object) -> Any:
    """Permutations ``[..., n]`` in int32, checked as far as they are known."""
    if problem.on_host and not is_traced(permutations):
        return problem.check_permutations(name, permutations)
    return checked_rows(name, permutations, problem.n)


def checked_rows(name: str, rows: object, n: int) -> Any:
    """As `traced_permutations`, without a problem's names."""
    return traced_rows(name, jnp.asarray(rows), n) if is_traced(rows) else as_permutations(name, rows, n)


def traced_rows(name: str, rows: jax.Array, n: int) -> jax.Array:
    """Refuse anything but integers ``[..., n]``."""
    if rows.shape[-1:] != (n,) or not jnp.issubdtype(rows.dtype, jnp.integer):
        raise InputError(f"{name} must be integers of shape [..., {n}], not {rows.dtype}{list(rows.shape)}")
    if rows.dtype.itemsize > 4:
        rows = jnp.minimum(rows, n) if rows.dtype.kind == "u" else jnp.clip(rows, -1, n)  # nothing may wrap
    return rows.astype(jnp.int32)


def one_permutation(permutation: jax.Array) -> jax.Array:
    """Refuse several."""
    if permutation.ndim != 1:
        raise InputError(f"an operator takes one permutation, not the shape {permutation.shape}: use vmap")
    return permutation
