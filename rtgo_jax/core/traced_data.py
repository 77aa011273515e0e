"""Problems that are made of traced arrays. They hold only those, until a search needs their tensors."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from rtgo_jax.core.inputs import Array, as_matrix
from rtgo_jax.core.integers import two_to
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.errors import InputError

Tree = TypeVar("Tree")

_ONLY_SHOWN = (
    "name",
    "best_known",
    "note",
    "unit",
    "jobs",
    "machines",
    "facilities",
    "locations",
    "coordinates",
)


class TracedForm(NamedTuple):
    """What a traced problem gives the search."""

    tensors: Tensors
    unit: jax.Array  # the cost that a score of 1 stands for
    is_usable: jax.Array  # else the tensors are safe for a kernel, but mean nothing


def is_traced(tree: object) -> bool:
    """Whether any of it belongs to a JAX transformation."""
    leaves = jax.tree.leaves(tree, lambda node: isinstance(node, dict))  # whose keys may not sort
    return any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)


def refuse_options(kind: type, arguments: Mapping[str, object], known: Collection[str]) -> None:
    """Refuse the arguments of a constructor that need the numbers on the host, unless they were left out."""
    for name, parameter in inspect.signature(kind).parameters.items():
        given, default = arguments.get(name, parameter.default), parameter.default
        is_default = given is default or (isinstance(given, str) and given == default)
        if not is_default and name not in (*known, *_ONLY_SHOWN):
            raise InputError(
                f"a {kind.__name__} of traced arrays cannot have {name}. Make it outside the transformation, "
                "or write its cost as a Custom, whose data may be traced"
            )


def in_jax(values: Array) -> Array:
    """The host's numbers in a type that JAX will not wrap."""
    if values.dtype.kind == "f":
        return values
    if jax.enable_x64.value or max(int(values.max()), -int(values.min())) < 2**31:
        return values.astype(jax.dtypes.canonicalize_dtype(int))
    return values.astype(np.float64)


def traced_matrix(name: str, source: object, check_size: Callable[[int, int], None]) -> jax.Array:
    """A matrix in at least 32 bits. One that is not traced is checked as usual."""
    matrix = jnp.asarray(source if is_traced(source) else in_jax(as_matrix(name, source, check_size).values))
    if matrix.ndim != 2:
        raise InputError(f"{name} must be a matrix, but its shape is {matrix.shape}: use vmap for several")
    if jnp.iscomplexobj(matrix):
        raise InputError(f"{name} must hold real numbers, not {matrix.dtype}")
    check_size(*matrix.shape)
    matrix = computed_once(matrix)
    if matrix.dtype.itemsize >= 4:
        return matrix
    return matrix.astype(np.float32 if jnp.issubdtype(matrix.dtype, jnp.floating) else np.int32)


def computed_once(data: Tree) -> Tree:
    """The same values. XLA might else compute them anew for each use, and round them differently."""
    return jax.lax.optimization_barrier(data)


def unit_of(exponent: jax.Array, largest: jax.Array, dtype: DTypeLike) -> tuple[jax.Array, jax.Array]:
    """Two to the `exponent` in float32, and whether that and costs of this type stay finite."""
    unit = two_to(exponent).astype(np.float32)
    return unit, jnp.isfinite(unit) & (largest < float(jnp.finfo(dtype).max))
