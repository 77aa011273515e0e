"""A trace as the compiler reads it: calls inlined, dead code dropped, and the reads of each array counted."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn
from jax.interpreters.partial_eval import dce_jaxpr
from jax.typing import ArrayLike

from rtgo_jax.compiler.expansions import expansion_of
from rtgo_jax.compiler.scalars import CallsKernelsError, type_of
from rtgo_jax.compiler.traces import Params, follow, loop_counts, opened, results_of, shape_of
from rtgo_jax.core.inputs import Array as HostArray

_IDENTITIES = {
    *("copy", "copy_p", "stop_gradient", "optimization_barrier", "name", "device_put", "random_clone"),
    *("stage", "pvary", "sharding_constraint", "reshard", "mesh_cast", "rtgo_forget_varying"),
}
_LONG = "reduce", "cum", "arg", "sort", "dot", "scatter", "scan"  # how the names of such primitives begin
_SHORT = 32  # numbers
_STAYING = "should_stop", "while", "cond"  # outside of its branch, a loop might not end


@dataclasses.dataclass(eq=False)
class Value:
    """An array in a program.

    Attributes
    ----------
    data
        Of a constant. It may be a tracer of the JAX program around the kernel.
    outside
        If it is the same for all agents and in all steps of a loop: computes it in that program.
    """

    shape: tuple[int, ...]
    type: str
    data: jax.Array | HostArray | None = None
    outside: Callable[[], ArrayLike] | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclasses.dataclass(eq=False)
class Step:
    """One primitive, with the programs inside of it."""

    name: str
    inputs: list[Value]
    outputs: list[Value]
    params: Params
    bodies: list[Program]


@dataclasses.dataclass(eq=False)
class Program:
    """Steps in order. `last_use` has the number of the last step that needs each value."""

    inputs: list[Value]
    steps: list[Step]
    outputs: list[Value]

    def __post_init__(self) -> None:
        self.last_use = {value: number for number, step in enumerate(self.steps) for value in step.inputs}
        self.last_use |= dict.fromkeys(self.outputs, len(self.steps))
        self.makers = {value: step for step in self.steps for value in step.outputs}


def read(closed: ClosedJaxpr, shared: Sequence[jax.Array]) -> Program:
    """The program of a trace, whose first inputs are the `shared` arrays."""
    jaxpr, _ = dce_jaxpr(closed.jaxpr, [True] * len(closed.jaxpr.outvars), instantiate=True)
    return _program(ClosedJaxpr(jaxpr, closed.consts), [_value(array, array) for array in shared])


def _value(form: jax.ShapeDtypeStruct | jax.Array, data: ArrayLike | None = None) -> Value:
    if data is None:
        return Value(form.shape, type_of(form.dtype))
    array = data if isinstance(data, jax.Array) else np.asarray(data, form.dtype)
    return Value(form.shape, type_of(form.dtype), array, lambda: array)


def _program(trace: Jaxpr | ClosedJaxpr, fixed: Sequence[Value]) -> Program:
    """The first inputs always get the `fixed` values."""
    inputs = [_value(shape_of(variable)) for variable in opened(trace).invars]
    for value, given in zip(inputs, fixed, strict=False):
        value.outside = given.outside
    steps: list[Step] = []
    outputs = _inline(trace, inputs, steps)
    return Program(inputs, _updates_last(_needed(steps, outputs)), outputs)


def _needed(steps: list[Step], outputs: list[Value]) -> list[Step]:
    wanted, kept = set(outputs), []
    for step in reversed(steps):
        if not step.outputs or wanted.intersection(step.outputs):
            wanted.update(step.inputs)
            kept.append(step)
    return kept[::-1]


def _updates_last(steps: list[Step]) -> list[Step]:
    """Put off each update until its result is needed. Those who read the old array may be done by then."""
    ordered: list[Step] = []
    waiting: dict[Value, Step] = {}
    for step in steps:
        ordered += [waiting.pop(value) for value in step.inputs if value in waiting]
        if step.name.startswith(("scatter", "dynamic_update_slice")):
            waiting[step.outputs[0]] = step
        else:
            ordered.append(step)
    return [*ordered, *waiting.values()]


def _inline(trace: Jaxpr | ClosedJaxpr, inputs: Sequence[Value], steps: list[Step]) -> list[Value]:
    """Add the steps of a trace, and give its outputs."""

    def apply(equation: JaxprEqn, operands: list[Value]) -> list[Value]:
        name, params = equation.primitive.name, equation.params
        keeps_type = name == "convert_element_type" and operands[0].type == type_of(params["new_dtype"])
        if name in _IDENTITIES or keeps_type:
            return operands
        if expansion := expansion_of(equation):
            with equation.ctx.manager, _precision_of(equation):
                expanded = jax.make_jaxpr(expansion)(*map(shape_of, equation.invars))
            return _inline(expanded, operands, steps)
        if platforms := params.get("branches_platforms"):
            chosen = next((i for i, names in enumerate(platforms) if names is None or "cpu" in names), -1)
            return _inline(params["branches"][chosen], operands[1:], steps)
        return _add_step(equation, operands, steps)

    return follow(trace, inputs, _value, apply)


def _add_step(equation: JaxprEqn, operands: list[Value], steps: list[Step]) -> list[Value]:
    """Long work that is the same for all agents is left to XLA, which does it once."""
    name, forms = equation.primitive.name, list(map(shape_of, equation.outvars))
    if name in ("ffi_call", "cuda_launch"):
        raise CallsKernelsError
    step = Step(name, operands, list(map(_value, forms)), equation.params, [])

    @functools.cache
    def outside() -> list[jax.Array]:
        arrays = [value.outside() for value in operands if value.outside]
        with _precision_of(equation):
            return results_of(equation, arrays)

    if all(value.outside for value in operands) and name not in _STAYING and not equation.effects:
        if name.startswith(_LONG) and max(value.size for value in operands) > _SHORT:
            return list(map(_value, forms, outside()))
        for place, value in enumerate(step.outputs):
            value.outside = functools.partial(lambda place: outside()[place], place)
    step.bodies = [_program(*body) for body in _bodies(step)]
    steps.append(step)
    return step.outputs


def _bodies(step: Step) -> list[tuple[Jaxpr | ClosedJaxpr, list[Value]]]:
    """The jaxprs in a step, each with the inputs that are the same whenever it runs."""
    params = step.params
    match step.name:
        case "cond":
            return [(branch, step.inputs[1:]) for branch in params["branches"]]
        case "scan":
            return [(params["jaxpr"], step.inputs[: loop_counts(step.params)[0]])]
        case "while":
            middle, end = params["cond_nconsts"], loop_counts(step.params)[0]
            return [
                (params["cond_jaxpr"], step.inputs[:middle]),
                (params["body_jaxpr"], step.inputs[middle:end]),
            ]
    return []


def _precision_of(equation: JaxprEqn) -> contextlib.AbstractContextManager[None]:
    types = [shape_of(atom).dtype for atom in [*equation.invars, *equation.outvars]]
    return jax.enable_x64(any(each in (np.int64, np.uint64, np.float64) for each in types))


def reread(program: Program, elementwise: set[str], views: set[str], found: set[Value]) -> list[float]:
    """Add to `found` the results of which more elements are read than they have. Gives the inputs' reads.

    Reads are counted for each loop that makes them, since one loop computes an element only once.
    """
    reads: dict[Value, dict[object, float]] = defaultdict(dict)
    for number, value in enumerate(program.outputs):
        reads[value][number] = value.size
    for step in reversed(program.steps):
        counts: list[float] = [value.size for value in step.inputs]
        inner = [reread(body, elementwise, views, found) for body in step.bodies]
        if step.name in elementwise or step.name in views or step.name in ("gather", "concatenate", "pad"):
            total = sum(sum(reads[result].values()) for result in step.outputs)
            size = sum(result.size for result in step.outputs)
            if total > size and (step.name not in views or size == 1):
                found.update(step.outputs)
                total = size
            elif step.name in elementwise:
                for value in step.inputs:
                    reads[value] |= reads[step.outputs[0]]
                continue
            counts = [total] * len(counts)
            if step.name == "gather":
                counts[1] *= step.inputs[1].shape[-1]
            elif step.name == "concatenate":
                counts = [total * value.size / max(size, 1) for value in step.inputs]
        elif step.name == "dot_general":
            summed = math.prod(step.inputs[0].shape[axis] for axis in step.params["dimension_numbers"][0][0])
            counts = [step.outputs[0].size * summed] * 2
        elif step.name == "cond":
            counts[1:] = [max(each) for each in zip(*inner, strict=True)]
        elif step.name in ("scan", "while"):
            constants, carried = loop_counts(step.params)
            counts[:constants] = [math.inf] * constants
            if step.name == "scan":
                first = constants + carried
                counts[first:] = [count * step.params["length"] for count in inner[0][first:]]
        for place, (value, count) in enumerate(zip(step.inputs, counts, strict=True)):
            reads[value][step, place] = count
    return [sum(reads[value].values()) for value in program.inputs]
