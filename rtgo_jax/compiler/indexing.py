"""The primitives that only choose elements. They store nothing."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence

from rtgo_jax.compiler.arithmetic import TRUE
from rtgo_jax.compiler.arrays import UNROLLED, ZERO, Array, Arrays, Buffer, Index, Shape, full, lazy
from rtgo_jax.compiler.program import Step
from rtgo_jax.compiler.scalars import BITS, LIMITS, Scalar, constant, union

Rule = Callable[..., Array | list[Array]]
"""Takes the code, a step and its operands, and gives its results."""


def moved(code: Arrays, x: Array, shape: Sequence[int], source: Callable[[Index], Index]) -> Array:
    """An array that has at each index what `x` has at the `source` of that index."""
    return lazy(shape, x.type, lambda index: code.at(x, source(index)), x)


def _transposed(code: Arrays, x: Array, order: Sequence[int]) -> Array:
    back = [list(order).index(axis) for axis in range(len(order))]
    return moved(code, x, [x.shape[axis] for axis in order], lambda index: [index[axis] for axis in back])


def _reshape(code: Arrays, step: Step, x: Array) -> Array:
    shape, order = step.outputs[0].shape, step.name == "reshape" and step.params["dimensions"]
    x = _transposed(code, x, order) if order else x
    if x.buffer:
        return code.view(x.buffer, shape, x.bounds)

    def source(index: Index) -> Index:
        if [n for n in x.shape if n != 1] == [n for n in shape if n != 1]:
            kept = iter(i for i, length in zip(index, shape, strict=True) if length != 1)
            return [ZERO if length == 1 else next(kept) for length in x.shape]
        place = code.address(shape, index)
        return [code.rem(code.div(place, math.prod(x.shape[a + 1 :])), n) for a, n in enumerate(x.shape)]

    return moved(code, x, shape, source)


def _broadcast(code: Arrays, step: Step, x: Array) -> Array:
    axes = list(zip(step.params["broadcast_dimensions"], x.shape, strict=True))
    return moved(code, x, step.outputs[0].shape, lambda index: [index[a] if n > 1 else ZERO for a, n in axes])


def _iota(code: Arrays, step: Step) -> Array:
    result = step.outputs[0]
    return lazy(result.shape, result.type, lambda i: code.convert(i[step.params["dimension"]], result.type))


def _iota_in_words(code: Arrays, step: Step) -> list[Array]:
    shape = step.outputs[0].shape
    low = lazy(shape, "u32", lambda index: code.convert(code.address(shape, index), "u32"))
    return [full(shape, constant(0, "u32")), low]


def _reverse(code: Arrays, step: Step, x: Array) -> Array:
    def source(index: Index) -> Index:
        axes = step.params["dimensions"]
        return [code.sub(constant(x.shape[a] - 1), i) if a in axes else i for a, i in enumerate(index)]

    return moved(code, x, x.shape, source)


def _window(
    code: Arrays, x: Array, shape: Shape, starts: Index, strides: Sequence[int] | None = None
) -> Array:
    def source(index: Index) -> Index:
        triples = zip(index, strides or [1] * len(shape), starts, strict=True)
        return [code.add(code.mul(i, int(stride)), start) for i, stride, start in triples]

    return moved(code, x, shape, source)


def _slice(code: Arrays, step: Step, x: Array) -> Array:
    starts = [constant(start) for start in step.params["start_indices"]]
    return _window(code, x, step.outputs[0].shape, starts, step.params["strides"])


def _along(axis: int, place: int, shape: Shape) -> Index:
    return [constant(place * (each == axis)) for each in range(len(shape))]


def _split(code: Arrays, step: Step, x: Array) -> list[Array]:
    axis, starts = step.params["axis"], itertools.accumulate(step.params["sizes"], initial=0)
    parts = zip(step.outputs, starts, strict=False)
    return [_window(code, x, part.shape, _along(axis, start, x.shape)) for part, start in parts]


def clamped(code: Arrays, starts: Sequence[Array], whole: Shape, part: Shape) -> Index:
    """The start of a window, moved so that all of it lies inside."""
    return [code.index(code.only(start), n - m) for start, n, m in zip(starts, whole, part, strict=True)]


def _dynamic_slice(code: Arrays, step: Step, x: Array, *starts: Array) -> Array:
    shape = step.outputs[0].shape
    return _window(code, x, shape, clamped(code, starts, x.shape, shape))


def _concatenate(code: Arrays, step: Step, *operands: Array) -> Array:
    axis, result = step.params["dimension"], step.outputs[0]
    parts = [part for part in operands if part.size]
    starts = list(itertools.accumulate((part.shape[axis] for part in parts), initial=0))

    def element(index: Index, first: int = 0, end: int = len(parts)) -> Scalar:
        if end - first == 1:
            own = code.index(code.sub(index[axis], starts[first]), parts[first].shape[axis] - 1)
            return code.at(parts[first], [*index[:axis], own, *index[axis + 1 :]])
        middle = (first + end) // 2
        early = code.less(index[axis], starts[middle])
        if early.is_constant:
            return element(index, first, middle) if early.low else element(index, middle, end)
        return code.select(early, element(index, first, middle), element(index, middle, end))

    whole = lazy(result.shape, result.type, element, *parts)
    if len(parts) <= UNROLLED:
        return whole
    buffer, ranges = code.allocate(result.type, result.size), []
    for part, start in zip(parts, starts, strict=False):
        ranges += code.paste(buffer, result.shape, part, _along(axis, start, result.shape))
    return code.view(buffer, result.shape, union(*ranges))


def _pad(code: Arrays, step: Step, x: Array, padding: Array) -> Array:
    def element(index: Index) -> Scalar:
        inside, source, widths = TRUE, [], step.params["padding_config"]
        for i, length, (before, _, between) in zip(index, x.shape, widths, strict=True):
            place, stride = code.sub(i, int(before)), int(between) + 1
            inside = code.both(inside, _is_within(code, place, (length - 1) * stride))
            inside = code.both(inside, code.equal(code.rem(place, stride), 0))
            source.append(code.index(code.div(place, stride), length - 1))
        return code.select(inside, code.at(x, source), code.only(padding))

    shape = step.outputs[0].shape
    return lazy(shape, x.type, element, x) if x.size else full(shape, code.only(padding))


def _is_within(code: Arrays, place: Scalar, most: int) -> Scalar:
    return code.both(code.invert(code.less(place, 0)), code.at_most(place, min(most, LIMITS[place.type][1])))


@dataclasses.dataclass(frozen=True)
class Windows:
    """The dimension numbers of a gather or a scatter, which XLA defines alike. The order is JAX's."""

    window_axes: Sequence[int]  # of the result, or of the updates
    collapsed: Sequence[int]
    indexed: Sequence[int]
    batched: Sequence[int]
    batched_indices: Sequence[int]

    def sizes(self, whole: Shape, part: Shape) -> list[int]:
        """A window's length along each axis of the whole."""
        lengths = iter(part[axis] for axis in self.window_axes)
        return [1 if a in (*self.collapsed, *self.batched) else next(lengths) for a in range(len(whole))]

    def locate(
        self, code: Arrays, whole: Shape, part: Shape, starts: Array, index: Index
    ) -> tuple[Index, Scalar]:
        """The clamped place in the whole of an element of the part, and whether its window lay inside."""
        batch = [i for axis, i in enumerate(index) if axis not in self.window_axes]
        offsets = iter(index[axis] for axis in self.window_axes)
        place = [ZERO if a in (*self.collapsed, *self.batched) else next(offsets) for a in range(len(whole))]
        for axis, source in zip(self.batched, self.batched_indices, strict=True):
            place[axis] = batch[source]
        inside, sizes = TRUE, self.sizes(whole, part)
        for number, axis in enumerate(self.indexed):
            start, most = code.at(starts, [*batch, constant(number)]), whole[axis] - sizes[axis]
            inside = code.both(inside, _is_within(code, start, most))
            place[axis] = code.add(code.index(start, most), place[axis])
        return place, inside


def _gather(code: Arrays, step: Step, x: Array, starts: Array) -> Array:
    params = step.params
    windows, shape = Windows(*params["dimension_numbers"]), step.outputs[0].shape
    # A random key's filling is all ones.
    filling = -1 if hasattr(params["fill_value"], "_impl") else params["fill_value"]

    def element(index: Index) -> Scalar:
        place, inside = windows.locate(code, x.shape, shape, starts, index)
        if params["mode"].name != "FILL_OR_DROP" or inside.equals(1):
            return code.at(x, place)
        return code.select(inside, code.at(x, place), constant(filling, x.type))

    return lazy(shape, x.type, element, x, starts)


def _bit_cast(code: Arrays, step: Step, x: Array) -> Array:
    """Between types of two widths, the narrow words of a number lie on the last axis, the lowest first."""
    shape, type = step.outputs[0].shape, step.outputs[0].type
    bits, word_type = BITS[x.type], f"u{BITS[type]}"
    if BITS[type] > bits and x.buffer and not x.buffer.writable:
        wide = Buffer(f"((const {type}*){x.buffer.name})", type, math.prod(shape), writable=False)
        return code.view(wide, shape)

    def joined(index: Index) -> Scalar:
        whole = constant(0, word_type)
        for rank in range(x.shape[-1]):
            word = code.bit_cast(code.at(x, [*index, constant(rank)]), f"u{bits}")
            whole = code.either(whole, code.shift_left(code.convert(word, word_type), rank * bits))
        return whole

    def parted(index: Index) -> Scalar:
        whole = code.bit_cast(code.at(x, index[:-1]), f"u{bits}")
        word = code.shift_right(whole, code.convert(code.mul(index[-1], BITS[type]), whole.type))
        return code.convert(word, word_type)

    read = joined if BITS[type] > bits else parted if BITS[type] < bits else functools.partial(code.at, x)
    return lazy(shape, type, lambda index: code.bit_cast(read(index), type), x)


def _zeros(code: Arrays, step: Step) -> Array:
    return full(step.outputs[0].shape, constant(0, step.outputs[0].type))


VIEWS: dict[str, Rule] = {
    "reshape": _reshape,
    "squeeze": _reshape,
    "transpose": lambda code, step, x: _transposed(code, x, step.params["permutation"]),
    "broadcast_in_dim": _broadcast,
    "iota": _iota,
    "iota_2x32_shape": _iota_in_words,
    "empty": _zeros,
    "empty2": _zeros,
    "platform_index": _zeros,
    "rev": _reverse,
    "slice": _slice,
    "split": _split,
    "dynamic_slice": _dynamic_slice,
    "bitcast_convert_type": _bit_cast,
    "random_wrap": _bit_cast,
    "random_unwrap": _bit_cast,
}
"""Those whose elements cost no more to read than their operand's."""

CHOICES: dict[str, Rule] = {"gather": _gather, "concatenate": _concatenate, "pad": _pad}
