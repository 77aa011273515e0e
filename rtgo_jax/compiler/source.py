"""The C++ text of a trace, which is the same for the CPU and for CUDA."""

from __future__ import annotations

import dataclasses
import functools
import re
from collections.abc import Sequence

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr
from jax.typing import ArrayLike

from rtgo_jax.compiler import control, elementwise, indexing, program, updates
from rtgo_jax.compiler.arrays import UNROLLED, Array, Arrays, Buffer, full, lazy
from rtgo_jax.compiler.frames import Writer
from rtgo_jax.compiler.scalars import BITS, UnsupportedError, constant, is_key

Shapes = Sequence[jax.ShapeDtypeStruct]


@dataclasses.dataclass(frozen=True)
class Source:
    """The function ``agent``, and the struct ``Space`` of the arrays that it works in.

    Attributes
    ----------
    parameters
        One agent's arrays: the trace's inputs, then the `constants`, then its outputs.
    rows
        The parameters that have the agents on their first axis. All agents share the others.
    space
        At least the bytes of ``Space``, for one agent.
    """

    text: str
    parameters: list[Buffer]
    constants: list[ArrayLike]
    rows: list[Buffer]
    space: int

    def stride(self, parameter: Buffer) -> int:
        """The numbers from one agent's array to the next agent's."""
        return parameter.size if parameter in self.rows else 0


def write(closed: ClosedJaxpr, shared: Sequence[jax.Array] = ()) -> Source:
    """The source of a closed jaxpr whose first inputs are `shared`. No name in it enters the text."""
    try:
        return _write(closed, shared)
    except UnsupportedError:
        raise
    except Exception as error:  # as when a later JAX changes a primitive; JAX can still run the function
        raise UnsupportedError(f"the compiler failed on it with {error!r}") from error


def _write(closed: ClosedJaxpr, shared: Sequence[jax.Array]) -> Source:
    main, code = program.read(closed, shared), Arrays()
    parameters: list[Buffer] = []
    constants: list[ArrayLike] = []

    def parameter(value: program.Value, writable: bool = False) -> Buffer:
        if value.size >= 2**31:
            raise UnsupportedError(f"it holds an array of {value.size:,} numbers")
        parameters.append(Buffer(f"a{len(parameters)}", value.type, value.size, writable))
        return parameters[-1]

    @functools.cache
    def passed(value: program.Value) -> Buffer:
        assert value.data is not None
        constants.append(value.data)
        return parameter(value)

    def array_of(value: program.Value) -> Array:
        is_opaque = isinstance(value.data, jax.Array) and is_key(value.data.dtype)
        if isinstance(value.data, jax.core.Tracer) or is_opaque or not value.size:
            return code.view(passed(value), value.shape)
        numbers = np.asarray(value.data).ravel()
        if value.size == 1:
            return full(value.shape, constant(numbers[0], value.type))
        if value.size > UNROLLED:
            bounds = None if value.type[0] == "f" else (int(numbers.min()), int(numbers.max()))
            return code.view(passed(value), value.shape, bounds)
        literal = [constant(number, value.type) for number in numbers].__getitem__
        return lazy(
            value.shape,
            value.type,
            lambda i: elementwise.pick(code, code.address(value.shape, i), value.size, literal),
        )

    reread: set[program.Value] = set()
    program.reread(main, elementwise.NAMES, set(indexing.VIEWS), reread)
    inputs = [code.view(parameter(value), value.shape) for value in main.inputs]
    results = Writer(code, control.RULES | updates.RULES, array_of, reread).run(main, inputs, ())
    outputs = [parameter(value, writable=True) for value in main.outputs]
    code.assign(outputs, results)
    text, space = _text(code, parameters, outputs)
    return Source(text, parameters, constants, parameters[len(shared) : len(inputs)] + outputs, space)


def _text(code: Arrays, parameters: list[Buffer], outputs: list[Buffer]) -> tuple[str, int]:
    """With the bytes of ``Space``."""
    body = code.text()
    used = set(re.findall(r"\b(?:s\.)?b\d+", body))
    buffers = [buffer for buffer in code.buffers if buffer.name in used]
    large = [buffer for buffer in buffers if buffer.name.startswith("s.")]
    pointers = [f"{'const ' * (not p.writable)}{p.type}* __restrict__ {p.name}" for p in parameters]
    lines = [
        "struct Space {",
        *(f"  Array<{buffer.type}, {buffer.size}> {buffer.name[2:]};" for buffer in large),
        "};",
        f"RTGO_AGENT void agent({', '.join(pointers)}, Space& __restrict__ s, Stop stop, bool is_active) {{",
        *(f"  {b.type} {b.name}[{max(b.size, 1)}];" for b in buffers if not b.name.startswith("s.")),
        "  if (!is_active) {",
        *(f"    clear({output.name}, {output.size});" for output in outputs),
        "    return;",
        "  }",
        body,
        "}",
    ]
    return "\n".join(lines), sum(buffer.size * BITS[buffer.type] // 8 + 8 for buffer in large)
