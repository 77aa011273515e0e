"""Write a program's steps in order, and decide which arrays are stored and which are updated in place."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence

from rtgo_jax.compiler import elementwise, indexing, reductions
from rtgo_jax.compiler.arrays import Array, Arrays, Buffer, full
from rtgo_jax.compiler.program import Program, Step, Value
from rtgo_jax.compiler.scalars import Range, UnsupportedError, constant

_PURE: dict[str, indexing.Rule] = {
    **dict.fromkeys(elementwise.NAMES, elementwise.rule),
    **indexing.VIEWS,
    **indexing.CHOICES,
    **reductions.RULES,
}
_MOST_HEIGHT = 40  # keeps Python's stack short


@dataclasses.dataclass
class Writer:
    """What all parts of one kernel share.

    Attributes
    ----------
    rules
        For the primitives that write to memory. Each takes a `Frame`, a step and its operands.
    constant
        Gives the array of a constant.
    reread
        The values that are worth storing.
    carried
        For each loop, the ranges that its carried values had when it was last written.
    """

    code: Arrays
    rules: Mapping[str, Callable[..., list[Array]]]
    constant: Callable[[Value], Array]
    reread: set[Value]
    carried: dict[Step, list[Range]] = dataclasses.field(default_factory=dict)

    def run(self, program: Program, inputs: Sequence[Array], protected: Iterable[Buffer]) -> list[Array]:
        """Write a program. It may overwrite its inputs, but for the `protected` memory."""
        return Frame(self, program, inputs, frozenset(protected)).run()


def sources(arrays: Iterable[Array]) -> set[Buffer]:
    """All memory that some arrays read."""
    return {buffer for array in arrays for buffer in array.sources}


class Frame:
    """One program as it is written. `live` has the arrays that are needed after the present step."""

    def __init__(
        self, writer: Writer, program: Program, inputs: Sequence[Array], protected: frozenset[Buffer]
    ) -> None:
        self.writer, self.code, self.program, self.protected = writer, writer.code, program, protected
        pairs = zip(program.inputs, inputs, strict=True)
        self.live = {value: self.computed(array) for value, array in pairs if value in program.last_use}

    def run(self) -> list[Array]:
        last_use = self.program.last_use
        for number, step in enumerate(self.program.steps):
            operands = [self._array(value) for value in step.inputs]
            for value in step.inputs:
                if last_use[value] == number:
                    self.live.pop(value, None)
            for value, array in zip(step.outputs, self._results(step, operands), strict=True):
                if value in last_use:
                    self.live[value] = self._kept(step, operands, value, array)
        return [self._array(value) for value in self.program.outputs]

    def _array(self, value: Value) -> Array:
        return self.live[value] if value.data is None else self.writer.constant(value)

    def _results(self, step: Step, operands: list[Array]) -> list[Array]:
        if step.name in self.writer.rules:
            return self.writer.rules[step.name](self, step, *operands)
        if step.name not in _PURE:
            raise UnsupportedError(f"it uses the primitive {step.name}")
        if not any(value.size for value in step.outputs):
            return [full(value.shape, constant(0, value.type)) for value in step.outputs]
        results = _PURE[step.name](self.code, step, *operands)
        return results if isinstance(results, list) else [results]

    def computed(self, array: Array) -> Array:
        """A single number is computed at once, so that it depends on no memory."""
        if array.size == 1 and (array.height or array.sources):
            return full(array.shape, self.code.only(array))
        return array

    def _kept(self, step: Step, operands: list[Array], value: Value, array: Array) -> Array:
        if array.size <= 1 or array.buffer:
            return self.computed(array)
        if array.height <= _MOST_HEIGHT and (value not in self.writer.reread or self.code.is_cheap(array)):
            return array
        for case in operands[1:] if step.name == "select_n" else ():
            if buffer := self.release(case):
                return self.code.view(buffer, array.shape, self.code.overwrite(buffer, array))
        return self.code.copy(array)

    def release(self, array: Array) -> Buffer | None:
        """The array's memory, if it may be overwritten. Smaller arrays that read it are stored first."""
        buffer = array.buffer
        if buffer is None or not buffer.writable or buffer in self.protected:
            return None
        readers = {value: other for value, other in self.live.items() if buffer in other.sources}
        if sum(reader.size for reader in readers.values()) >= buffer.size:
            return None
        self.live |= {value: self.code.copy(reader) for value, reader in readers.items()}
        return buffer

    def own(self, array: Array, others: Sequence[Array]) -> tuple[Buffer, Range, list[Array]]:
        """Memory to overwrite that holds an array, its range, and `others` that do not read it."""
        readers = [other for other in others if array.buffer in other.sources]
        if sum(reader.size for reader in readers) < array.size and (buffer := self.release(array)):
            return buffer, array.bounds, [self.code.copy(x) if x in readers else x for x in others]
        buffer = self.code.allocate(array.type, array.size)
        return buffer, self.code.fill(buffer, array), list(others)
