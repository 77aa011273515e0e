"""Run inside the user's ``shard_map``, where JAX tracks which values vary from device to device.

Our loops begin with constants and go on with the user's data, and a cost function was traced before any
mesh was known. JAX would refuse both. Nothing in them depends on other devices, so their arguments are
declared alike on all, and their results varying again.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

_forget = Primitive("rtgo_forget_varying")
_forget.def_impl(lambda value: value)
_forget.def_abstract_eval(
    lambda aval: jax.core.ShapedArray(aval.shape, aval.dtype, aval.weak_type, sharding=aval.sharding)
)
mlir.register_lowering(_forget, lambda _, value: [value])
batching.defvectorized(_forget)


def _varying_axes(leaf: Any) -> frozenset[Any]:
    return jax.typeof(leaf).manual_axis_type.varying if isinstance(leaf, jax.core.Tracer) else frozenset()


def _on_each_device(function: Callable[..., Any], *arguments: Any) -> Any:
    manual_axes = jax.sharding.get_abstract_mesh().manual_axes
    leaves = jax.tree.leaves(arguments) if manual_axes else []
    axes = tuple(axis for axis in manual_axes if any(axis in _varying_axes(leaf) for leaf in leaves))
    if not axes:
        return function(*arguments)
    alike = jax.tree.map(lambda leaf: _forget.bind(leaf) if _varying_axes(leaf) else leaf, arguments)
    return jax.tree.map(lambda leaf: jax.lax.pcast(leaf, axes, to="varying"), function(*alike))


def program(statics: int = 0) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """``jax.jit`` for what a user's transformations reach. The first `statics` arguments are static."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        jitted = jax.jit(function, static_argnums=range(statics))
        return lambda *given: _on_each_device(functools.partial(jitted, *given[:statics]), *given[statics:])

    return decorate
