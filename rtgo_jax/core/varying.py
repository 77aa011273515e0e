"""Run inside the user's ``shard_map``, where JAX tracks which values vary from device to device.

Our loops begin with constants and go on with the user's data, and a cost function was traced before any
mesh was known. JAX would refuse both. Nothing in them depends on other devices, so their arguments are
declared alike on all, and their results varying again.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

import jax
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from rtgo_jax.core import mappings

Results = TypeVar("Results")

_forget = Primitive("rtgo_forget_varying")
_forget.def_impl(lambda value: value)
_forget.def_abstract_eval(
    lambda aval: jax.core.ShapedArray(aval.shape, aval.dtype, aval.weak_type, sharding=aval.sharding)
)
mlir.register_lowering(_forget, lambda _, value: [value])
batching.defvectorized(_forget)


def _varying_axes(leaf: Array) -> frozenset[Hashable]:
    return jax.typeof(leaf).manual_axis_type.varying if isinstance(leaf, jax.core.Tracer) else frozenset()


def as_alike(leaf: Array) -> Array:
    """The same value, declared alike on all devices."""
    return _forget.bind(leaf) if _varying_axes(leaf) else leaf


def as_varying(leaf: Array, axes: Iterable[Hashable]) -> Array:
    """The same value, declared to vary over these axes too."""
    missing = tuple(axis for axis in axes if axis not in _varying_axes(leaf))
    return jax.lax.pcast(leaf, missing, to="varying") if missing else leaf


def automatic_axes() -> contextlib.AbstractContextManager[object]:
    """The context in which to trace a function that a `program` will call."""
    mesh = jax.sharding.get_abstract_mesh()
    if not mesh.explicit_axes:
        return contextlib.nullcontext()
    automatic = dict.fromkeys(mesh.explicit_axes, jax.sharding.AxisType.Auto)
    return jax.sharding.use_abstract_mesh(mesh.update_axis_types(automatic))


def _on_each_device(function: Callable[..., Results], *arguments: object) -> Results:
    """Call a function of pytrees whose results may vary over all the mesh axes that any argument does."""
    mesh = jax.sharding.get_abstract_mesh()
    if mesh.explicit_axes:  # our gathers state no sharding, so XLA is left to choose
        function = jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=jax.P())
    leaves = jax.tree.leaves(arguments) if mesh.manual_axes else []
    axes = [axis for axis in mesh.manual_axes if any(axis in _varying_axes(leaf) for leaf in leaves)]
    if not axes:
        return function(*arguments)
    results = function(*jax.tree.map(as_alike, arguments))
    return jax.tree.map(lambda leaf: as_varying(leaf, axes), results)


def program(statics: int = 0) -> Callable[[Callable[..., Results]], Callable[..., Results]]:
    """``jax.jit`` for what a user's transformations reach. The first `statics` arguments are static."""

    def decorate(function: Callable[..., Results]) -> Callable[..., Results]:
        @functools.wraps(function)
        def traced(*given: object) -> Results:
            mappings.make_room()
            return function(*given)

        jitted = jax.jit(traced, static_argnums=range(statics))
        mappings.droppable(jitted)
        return lambda *given: _on_each_device(functools.partial(jitted, *given[:statics]), *given[statics:])

    return decorate
