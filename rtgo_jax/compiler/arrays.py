"""Arrays as functions from an index to a number, the memory that holds some, and the loops that fill it."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence

from rtgo_jax.compiler.arithmetic import Arithmetic
from rtgo_jax.compiler.code import Scope
from rtgo_jax.compiler.scalars import LIMITS, Range, Scalar, UnsupportedError, constant, union

Shape = tuple[int, ...]
Index = Sequence[Scalar]

ZERO = constant(0)
UNROLLED = 6
"""An array of so many numbers needs no loop."""

_LOCAL = 16  # numbers of an array that may live in registers
_LANES = 8  # a loop of this length is left for the vectoriser, unless it only copies
_MOST_CUTS = 4


@dataclasses.dataclass(frozen=True)
class Buffer:
    """Memory for an array, in row-major order."""

    name: str
    type: str
    size: int
    writable: bool = True


@dataclasses.dataclass(frozen=True, eq=False)
class Array:
    """The `element` at each index inside of `shape`.

    Attributes
    ----------
    sources
        The memory that it reads, and that must not change while it is needed.
    buffer, bounds
        If it is all of one buffer as it lies there: that buffer, and the range of its numbers.
    height
        How many functions are stacked in `element`.
    """

    shape: Shape
    type: str
    element: Callable[[Index], Scalar]
    sources: frozenset[Buffer] = frozenset()
    buffer: Buffer | None = None
    bounds: Range = (0, 0)
    height: int = 0

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def lazy(shape: Sequence[int], type: str, element: Callable[[Index], Scalar], *parts: Array) -> Array:
    """An array that is computed from `parts` wherever it is read."""
    sources = frozenset[Buffer]().union(*[part.sources for part in parts])
    return Array(tuple(shape), type, element, sources, height=1 + max([0, *[part.height for part in parts]]))


def full(shape: Sequence[int], value: Scalar) -> Array:
    """One number in all places."""
    return Array(tuple(shape), value.type, lambda _: value)


class Arrays(Arithmetic):
    """Reads, loops and writes."""

    def __init__(self) -> None:
        super().__init__()
        self.buffers: list[Buffer] = []

    def allocate(self, type: str, size: int) -> Buffer:
        """Memory of the agent's own. Its name begins with ``s.`` if it lies in the workspace."""
        if size >= 2**31:
            raise UnsupportedError(f"it holds an array of {size:,} numbers")
        self.buffers.append(Buffer(self.name("b" if size <= _LOCAL else "s.b"), type, size))
        return self.buffers[-1]

    def at(self, array: Array, index: Index) -> Scalar:
        """One element."""
        if not array.sources and not array.height:
            return self.sharpened(array.element(index))
        key = array, *[i.text for i in index]
        value = self.recall(key)
        if value is None:
            value = self.scopes[-1].values[key] = array.element(index)
        return self.sharpened(value)

    def only(self, array: Array) -> Scalar:
        """The element of an array that has one."""
        return self.at(array, [ZERO] * len(array.shape))

    def address(self, shape: Shape, index: Index) -> Scalar:
        """An element's place in row-major order."""
        place = ZERO
        for length, i in zip(shape, index, strict=True):
            place = self.add(self.mul(place, length), i)
        return place

    def view(self, buffer: Buffer, shape: Shape, bounds: Range | None = None) -> Array:
        """What a buffer holds now."""
        known = bounds or LIMITS[buffer.type]
        if buffer.size == 1:
            return full(shape, self.load(buffer, ZERO, known))
        version = Scalar(self.name("version"), "i32", LIMITS["i32"], self.depth)

        def element(index: Index) -> Scalar:
            if len(shape) > 1 and not buffer.writable:  # look-ups along a row are faster from its own pointer
                row = self.address(shape, [*index[:-1], ZERO])
                text = f"({buffer.name} + {row.text})[{index[-1].text}]"
                return self.compute(text, buffer.type, (row, index[-1]), known, text)
            place = self.address(shape, index)
            text = f"{buffer.name}[{place.text}]"
            return self.compute(text, buffer.type, (place, version), known, text, version.text)

        return Array(shape, buffer.type, element, frozenset([buffer]), buffer, known)

    def load(self, buffer: Buffer, place: Scalar = ZERO, bounds: Range | None = None) -> Scalar:
        """The value that one element has at this very point."""
        return self.read(f"{buffer.name}[{place.text}]", buffer.type, bounds)

    def write(self, buffer: Buffer, place: Scalar, value: Scalar) -> None:
        """Set one element."""
        self.say(f"{buffer.name}[{place.text}] = {value.text};")

    def each(self, shape: Sequence[int], body: Callable[[Index], None]) -> None:
        """Run `body` for each index, in row-major order."""
        if math.prod(shape) <= UNROLLED:
            for index in itertools.product(*map(range, shape)):
                body([constant(i) for i in index])
        else:
            self.loop(ZERO, constant(shape[0]), lambda i: self.each(shape[1:], lambda rest: body([i, *rest])))

    def loop(self, start: Scalar, end: Scalar, body: Callable[[Scalar], None], splits: int = 2) -> None:
        """Run `body` for a range of numbers, but for the steps at either end in which it does nothing.

        So a mask on the index costs only the places that it marks. Where the body asks whether the counter
        is below a constant, as a concatenation does, the loop is split there.
        """
        if start.low >= end.high:
            return
        if start.is_constant and end.equals(start.low + 1):
            return body(start)
        name = self.name("k")
        gaps: dict[tuple[str, str], Range] = {}
        guards: list[tuple[Scalar, bool]] = []

        def attempt(gap: dict[tuple[str, str], Range], *guard: tuple[Scalar, bool]) -> Scope:
            with self.draft(sealed=False) as scope:
                scope.counter = name
                scope.gaps |= gaps | gap
                for condition, truth in (*guards, *guard):
                    self.assume(condition, truth)
                body(Scalar(name, "i32", (start.low, max(start.low + 1, end.high) - 1), scope.depth))
            return scope

        scope = first = attempt({})
        for (_, offset), base in first.cuts.items():
            if base.is_constant and splits and start.low < base.low + offset < end.high:
                middle = self.min(self.max(start, base.low + offset), end)
                self.loop(start, middle, body, splits - 1)
                return self.loop(middle, end, body, splits - 1)
        for condition in list(first.guards.values())[:_MOST_CUTS]:
            idle = next((t for t in (False, True) if not attempt({}, (condition, t)).has_effect), None)
            if idle is not None:
                guards.append((condition, not idle))
        for (text, offset), base in list(first.cuts.items())[:_MOST_CUTS]:
            low, high = gaps.get((name, text), (-math.inf, math.inf))
            before, after = (low, min(high, offset - 1)), (max(low, offset), high)
            if not attempt({(name, text): before}).has_effect:
                start, gaps[name, text] = self._cut(base, offset, start, end), after
            elif not attempt({(name, text): after}).has_effect:
                end, gaps[name, text] = self._cut(base, offset, start, end), before
        if start.low >= end.high:
            return
        if gaps or guards:
            scope = attempt({})
        tests = "".join(f"if ({'!' * (not truth)}{condition.text}) " for condition, truth in guards)
        scope.is_chain &= start.is_constant and end.is_constant
        head = f"for (i32 {name} = {start.text}; {name} < {end.text}; ++{name})"
        is_vector = start.equals(0) and end.equals(_LANES) and not scope.is_chain and len(scope.lines) > 3
        self.keep(f"{tests}{'RTGO_LANES' if is_vector else scope.unrolling} {head}", scope)

    def _cut(self, base: Scalar, offset: int, start: Scalar, end: Scalar) -> Scalar:
        """``base + offset``, clamped to a loop's range with no overflow."""
        near = self.min(self.max(self.convert(base, "i64"), start.low - offset), end.high - offset)
        return self.min(self.max(self.convert(self.add(near, offset), "i32"), start), end)

    def fill(self, buffer: Buffer, array: Array, start: Scalar = ZERO) -> Range:
        """Write an array that does not read the buffer, or only where it is written. Gives its range."""
        ranges, outside = [], self.depth

        def body(index: Index) -> None:
            value, place = self.at(array, index), self.add(self.address(array.shape, index), start)
            ranges.append(value.bounds)
            if value.operation != f"{buffer.name}[{place.text}]" or place.depth <= outside:
                self.write(buffer, place, value)

        self.each(array.shape, body)
        return union(*ranges) if ranges else (0, 0)

    def paste(self, buffer: Buffer, shape: Shape, part: Array, first: Index) -> list[Range]:
        """Write a part of an array of this shape, from the index `first` on. Gives the ranges written."""
        ranges = []

        def put(index: Index) -> None:
            ranges.append((value := self.at(part, index)).bounds)
            place = [self.add(start, i) for start, i in zip(first, index, strict=True)]
            self.write(buffer, self.address(shape, place), value)

        self.each(part.shape, put)
        return ranges

    def copy(self, array: Array) -> Array:
        """An array in new memory."""
        buffer = self.allocate(array.type, array.size)
        return self.view(buffer, array.shape, self.fill(buffer, array))

    def probe(self, array: Array) -> tuple[list[Scalar], Scalar]:
        """What is computed anew for each element, and the element's address. Nothing is written."""
        with self.draft() as scope:
            names = [self.name("k") for _ in array.shape]
            index = [
                Scalar(name, "i32", (0, length - 1), scope.depth) if length > 1 else ZERO
                for name, length in zip(names, array.shape, strict=True)
            ]
            steps = self.at(array, index).made_of(scope.depth - 1)
            return [step for step in steps if step.operands], self.address(array.shape, index)

    def is_cheap(self, array: Array) -> bool:
        """Whether to compute an element again takes about as long as to read it from memory."""
        steps, _ = self.probe(array)
        reads = sum("[" in step.operation for step in steps)
        return len(steps) <= (8, 1 + 2 * len(array.shape), 0)[min(reads, 2)]

    def overwrite(self, buffer: Buffer, array: Array) -> Range:
        """Write an array that may read the buffer. Gives its range."""
        if array.buffer == buffer:
            return array.bounds
        if buffer in array.sources and array.size:
            steps, place = self.probe(array)
            own = f"{buffer.name}[{place.text}]"
            reads = {step.operation for step in steps if step.operation.startswith(f"{buffer.name}[")}
            if reads - {own} or array.size <= _LOCAL:
                array = self.copy(array)
        return self.fill(buffer, array)

    def assign(self, buffers: Sequence[Buffer], arrays: Sequence[Array]) -> list[Range]:
        """Write arrays as if all at once. Gives their ranges."""
        waiting = dict(enumerate(arrays))
        ranges = {}
        while waiting:
            i = min(waiting, key=lambda i: sum(buffers[i] in a.sources for j, a in waiting.items() if j != i))
            array = waiting.pop(i)
            if array.buffer != buffers[i]:
                waiting = {j: self.copy(a) if buffers[i] in a.sources else a for j, a in waiting.items()}
            ranges[i] = self.overwrite(buffers[i], array)
        return [ranges[i] for i in range(len(arrays))]
