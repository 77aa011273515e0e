"""The primitives that go along an axis: reductions, cumulative sums, products of matrices and sorts."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from rtgo_jax.compiler.arithmetic import Arithmetic
from rtgo_jax.compiler.arrays import UNROLLED, ZERO, Array, Arrays, Index, Shape, full, lazy
from rtgo_jax.compiler.indexing import Rule, moved
from rtgo_jax.compiler.program import Step, Value
from rtgo_jax.compiler.scalars import BITS, LIMITS, Range, Scalar, constant, fits, union

COMBINE: dict[str, Callable[[Arithmetic, Scalar, Scalar], Scalar]] = {
    "sum": Arithmetic.add,
    "prod": Arithmetic.mul,
    "max": Arithmetic.max,
    "min": Arithmetic.min,
    "and": Arithmetic.both,
    "or": Arithmetic.either,
    "xor": Arithmetic.xor,
}


def _neutral(kind: str, type: str) -> Scalar:
    low, high = LIMITS[type]
    return constant({"prod": 1, "max": low, "min": high, "and": -1}.get(kind, 0), type)


class _Total:
    """A variable that takes in up to `count` numbers."""

    def __init__(self, code: Arrays, kind: str, type: str, count: int) -> None:
        self.code, self.kind, self.type, self.count = code, kind, type, count
        self.neutral = _neutral(kind, type)
        self.buffer = code.allocate(type, 1)
        self.seen: list[Range] = []
        code.write(self.buffer, ZERO, self.neutral)

    def take(self, value: Scalar) -> None:
        self.seen.append(value.bounds)
        if value.text != self.neutral.text:
            self.code.scopes[-1].is_chain = True
            before = self.code.load(self.buffer)
            self.code.write(self.buffer, ZERO, COMBINE[self.kind](self.code, before, value))

    def value(self) -> Scalar:
        bounds = None
        if self.seen and self.kind in ("sum", "max", "min"):
            low, high = union(*self.seen)
            bounds = (
                (min(low, 0) * self.count, max(high, 0) * self.count) if self.kind == "sum" else (low, high)
            )
        known = bounds if bounds and fits(bounds, self.type) else None
        return self.code.load(self.buffer, ZERO, known)


def _merged(kept: Index, inner: Index, axes: Sequence[int]) -> Index:
    """The index that has `inner` on the `axes`, and `kept` on the others."""
    rest = iter(kept)
    return [inner[axes.index(a)] if a in axes else next(rest) for a in range(len(kept) + len(inner))]


def _stored(code: Arrays, shape: Shape, type: str, element: Callable[[Index], Scalar]) -> Array:
    return code.copy(Array(shape, type, element))


def _fold(
    code: Arrays,
    kind: str,
    result: Value,
    lengths: Sequence[int],
    term: Callable[[Index, Index], Scalar],
    by_rows: bool,
) -> Array:
    """Combine the terms of each of the result's elements, in order. `by_rows` takes a row's side by side."""
    if not by_rows or not result.shape or result.shape[-1] <= UNROLLED:

        def element(kept: Index) -> Scalar:
            total = _Total(code, kind, result.type, math.prod(lengths))
            code.each(lengths, lambda inner: total.take(term(kept, inner)))
            return total.value()

        return _stored(code, result.shape, result.type, element)
    buffer = code.allocate(result.type, result.size)
    code.fill(buffer, full(result.shape, _neutral(kind, result.type)))

    def take(index: Index) -> None:
        rank = len(result.shape) - 1
        kept = [*index[:rank], index[-1]]
        place, value = code.address(result.shape, kept), term(kept, index[rank:-1])
        code.write(buffer, place, COMBINE[kind](code, code.load(buffer, place), value))

    code.each([*result.shape[:-1], *lengths, result.shape[-1]], take)
    return code.view(buffer, result.shape)


def _reduce(code: Arrays, step: Step, x: Array) -> Array:
    axes, result = sorted(step.params["axes"]), step.outputs[0]

    def term(kept: Index, inner: Index) -> Scalar:
        return code.at(x, _merged(kept, inner, axes))

    lengths, by_rows = [x.shape[axis] for axis in axes], len(x.shape) - 1 not in axes
    return _fold(code, step.name.removeprefix("reduce_"), result, lengths, term, by_rows)


def _dot(code: Arrays, step: Step, a: Array, b: Array) -> Array:
    summed, batched = step.params["dimension_numbers"]
    result, count = step.outputs[0], len(batched[0])
    middle = len(a.shape) - len(summed[0])

    def term(index: Index, inner: Index) -> Scalar:
        def factor(side: int, x: Array, free: Index) -> Scalar:
            place = _merged(free, [*index[:count], *inner], [*batched[side], *summed[side]])
            return code.convert(code.at(x, place), result.type)

        return code.mul(factor(0, a, index[count:middle]), factor(1, b, index[middle:]))

    by_rows = len(b.shape) - 1 not in (*summed[1], *batched[1])
    return _fold(code, "sum", result, [a.shape[axis] for axis in summed[0]], term, by_rows)


def _arg_extreme(code: Arrays, step: Step, x: Array) -> Array:
    """The first place of the least or the greatest number, or of the first NaN."""
    (axis,), result = step.params["axes"], step.outputs[0]

    def element(kept: Index) -> Scalar:
        best, where = code.allocate(x.type, 1), code.allocate("i32", 1)
        code.write(best, ZERO, code.at(x, _merged(kept, [ZERO], [axis])))
        code.write(where, ZERO, ZERO)

        def compare(inner: Index) -> None:
            place = code.add(inner[0], 1)
            new, old = code.at(x, _merged(kept, [place], [axis])), code.load(best)
            stays = code.at_most(old, new) if step.name == "argmin" else code.at_most(new, old)
            stays = code.either(stays, code.invert(code.equal(old, old)))
            code.write(where, ZERO, code.select(stays, code.load(where), place))
            code.write(best, ZERO, (code.min if step.name == "argmin" else code.max)(old, new))

        code.each([x.shape[axis] - 1], compare)
        return code.convert(code.load(where, ZERO, (0, x.shape[axis] - 1)), result.type)

    return _stored(code, result.shape, result.type, element)


def _cumulate(code: Arrays, step: Step, x: Array) -> Array:
    axis, buffer = step.params["axis"], code.allocate(x.type, x.size)
    length, ranges = x.shape[axis], []

    def line(kept: Index) -> None:
        total = _Total(code, step.name.removeprefix("cum"), x.type, length)

        def advance(inner: Index) -> None:
            place = code.sub(constant(length - 1), inner[0]) if step.params["reverse"] else inner[0]
            index = _merged(kept, [place], [axis])
            total.take(code.at(x, index))
            ranges.append((value := total.value()).bounds)
            code.write(buffer, code.address(x.shape, index), value)

        code.each([length], advance)

    code.each(x.shape[:axis] + x.shape[axis + 1 :], line)
    return code.view(buffer, x.shape, union(*ranges))


def _sort(code: Arrays, step: Step, *operands: Array) -> list[Array]:
    """A stable sort by each word of the keys in turn, from the least significant."""
    axis, shape = step.params["dimension"], operands[0].shape
    order = lazy(shape, "i32", lambda index: index[axis])

    def along(x: Array, places: Array) -> Array:
        def element(index: Index) -> Scalar:
            return code.at(x, [*index[:axis], code.at(places, index), *index[axis + 1 :]])

        return lazy(shape, x.type, element, x, places)

    stored = [x if code.is_cheap(x) else code.copy(x) for x in operands]
    for key in reversed(stored[: step.params["num_keys"]]):
        for shift in range(0, BITS[key.type], 32):
            order = along(order, _sorting_order(code, along(key, order), axis, shift))
    return [along(x, order) for x in stored]


def _sorting_order(code: Arrays, key: Array, axis: int, shift: int) -> Array:
    """The places that sort by the 32 bits from `shift` up."""
    length, rest = key.shape[axis], key.shape[:axis] + key.shape[axis + 1 :]
    words, spare = code.allocate("u64", length), code.allocate("u64", length)
    order = code.allocate("i32", key.size)

    def line(kept: Index) -> None:
        def word(inner: Index) -> Scalar:
            number = code.ordered(code.at(key, _merged(kept, inner, [axis])))
            rising = code.sub(code.convert(number, "u64"), LIMITS[number.type][0])
            high = code.shift_left(code.shift_right(rising, shift), 32)
            return code.either(high, code.convert(inner[0], "u64"))

        code.fill(words, lazy([length], "u64", word))
        code.say(f"sort<{length}>({words.name}, {spare.name});")
        done = code.view(words, (length,))
        places = lazy([length], "i32", lambda inner: code.convert(code.at(done, inner), "i32"))
        code.fill(order, places, code.mul(code.address(rest, kept), length))

    code.each(rest, line)
    lines = code.view(order, (*rest, length), (0, length - 1))
    return moved(code, lines, key.shape, lambda index: [*index[:axis], *index[axis + 1 :], index[axis]])


RULES: dict[str, Rule] = {
    **{f"reduce_{kind}": _reduce for kind in COMBINE},
    **{f"cum{kind}": _cumulate for kind in ("sum", "prod", "max", "min")},
    "argmin": _arg_extreme,
    "argmax": _arg_extreme,
    "dot_general": _dot,
    "sort": _sort,
}
