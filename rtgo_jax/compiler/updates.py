"""The primitives that change part of an array. They do so in place if nothing else needs it."""

from __future__ import annotations

from collections.abc import Callable

from rtgo_jax.compiler.arithmetic import TRUE, Arithmetic
from rtgo_jax.compiler.arrays import Array, Index
from rtgo_jax.compiler.frames import Frame
from rtgo_jax.compiler.indexing import Windows, clamped
from rtgo_jax.compiler.program import Step
from rtgo_jax.compiler.scalars import LIMITS, Scalar, UnsupportedError, union

_SCATTERS: dict[str, Callable[[Arithmetic, Scalar, Scalar], Scalar] | None] = {
    "scatter": None,
    "scatter-add": Arithmetic.add,
    "scatter-sub": Arithmetic.sub,
    "scatter-mul": Arithmetic.mul,
    "scatter-min": Arithmetic.min,
    "scatter-max": Arithmetic.max,
}


def _update_slice(frame: Frame, _: Step, x: Array, part: Array, *starts: Array) -> list[Array]:
    code = frame.code
    first = clamped(code, starts, x.shape, part.shape)
    buffer, bounds, (part,) = frame.own(x, [part])
    return [code.view(buffer, x.shape, union(bounds, *code.paste(buffer, x.shape, part, first)))]


def _scatter(frame: Frame, step: Step, x: Array, starts: Array, updates: Array) -> list[Array]:
    code, combine = frame.code, _SCATTERS[step.name.replace("_", "-")]
    if combine is None and step.params["update_jaxpr"] is not None:
        raise UnsupportedError("it uses a scatter that applies a function")
    if not x.size:
        return [x]
    windows = Windows(*step.params["dimension_numbers"])
    buffer, bounds, (starts, updates) = frame.own(x, [starts, updates])
    ranges = [bounds]

    def put(index: Index) -> None:
        place, inside = windows.locate(code, x.shape, updates.shape, starts, index)
        address, value = code.address(x.shape, place), code.at(updates, index)
        ranges.append(value.bounds if combine in (None, Arithmetic.min, Arithmetic.max) else LIMITS[x.type])
        with code.when(TRUE if step.params["mode"].name == "CLIP" else inside):
            if combine:
                value = combine(code, code.load(buffer, address), value)
            code.write(buffer, address, value)

    code.each(updates.shape, put)
    return [code.view(buffer, x.shape, union(*ranges))]


RULES: dict[str, Callable[..., list[Array]]] = {
    "dynamic_update_slice": _update_slice,
    **{spelling: _scatter for name in _SCATTERS for spelling in (name, name.replace("-", "_"))},
}
