"""A trace as the compiler reads it: calls inlined, dead code dropped, and the reads of each array counted."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal
from jax.interpreters.partial_eval import dce_jaxpr

from rtgo_jax.compiler.expansions import EXPANSIONS
from rtgo_jax.compiler.scalars import CallsKernelsError, type_of

_CALLS = {
    *("jit", "closed_call", "core_call", "eval_jaxpr", "remat2", "checkpoint"),
    *("custom_jvp_call", "custom_vjp_call", "custom_vmap_call"),
}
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
    data: Any = None
    outside: Callable[[], Any] | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclasses.dataclass(eq=False)
class Step:
    """One primitive, with the programs inside of it."""

    name: str
    inputs: list[Value]
    outputs: list[Value]
    params: dict[str, Any]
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


def read(closed: Any, shared: Sequence[Any]) -> Program:
    """The program of a closed jaxpr, whose first inputs are the `shared` arrays."""
    jaxpr, _ = dce_jaxpr(closed.jaxpr, [True] * len(closed.jaxpr.outvars), instantiate=True)
    return _program(jaxpr, closed.consts, [_value(jax.typeof(array), array) for array in shared])


def _value(aval: Any, data: Any = None) -> Value:
    return Value(tuple(aval.shape), type_of(aval.dtype), data, None if data is None else lambda: data)


def _opened(jaxpr: Any) -> tuple[Any, Sequence[Any]]:
    return getattr(jaxpr, "jaxpr", jaxpr), getattr(jaxpr, "consts", ())


def _program(jaxpr: Any, constants: Sequence[Any], fixed: Sequence[Value]) -> Program:
    """The first inputs always get the `fixed` values."""
    inputs = [_value(variable.aval) for variable in jaxpr.invars]
    for value, given in zip(inputs, fixed, strict=False):
        value.outside = given.outside
    steps: list[Step] = []
    outputs = _inline(jaxpr, constants, inputs, steps)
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


def _inline(jaxpr: Any, constants: Sequence[Any], inputs: Sequence[Value], steps: list[Step]) -> list[Value]:
    """Add the steps of a jaxpr, and give its outputs."""
    values = dict(zip(jaxpr.invars, inputs, strict=True))
    values |= {name: _value(name.aval, data) for name, data in zip(jaxpr.constvars, constants, strict=True)}

    def value_of(atom: Any) -> Value:
        return _value(atom.aval, np.asarray(atom.val)) if isinstance(atom, Literal) else values[atom]

    for equation in jaxpr.eqns:
        name, params = equation.primitive.name, equation.params
        operands = [value_of(atom) for atom in equation.invars]
        if name in _IDENTITIES or (
            name == "convert_element_type" and operands[0].type == type_of(params["new_dtype"])
        ):
            results = operands
        elif name in _CALLS:
            inner = params.get("jaxpr") or params.get("call_jaxpr") or params["call"]
            results = _inline(*_opened(inner), operands, steps)
        elif name in EXPANSIONS or name == "call_hi_primitive":
            expansion = EXPANSIONS.get(name) or equation.primitive.to_lojax
            results = _inline(*_opened(_expanded(expansion, equation)), operands, steps)
        elif params.get("branches_platforms"):
            platforms = params["branches_platforms"]
            chosen = next((i for i, names in enumerate(platforms) if names is None or "cpu" in names), -1)
            results = _inline(*_opened(params["branches"][chosen]), operands[1:], steps)
        else:
            results = _add_step(equation, operands, steps)
        values.update(zip(equation.outvars, results, strict=True))
    return [value_of(atom) for atom in jaxpr.outvars]


def _add_step(equation: Any, operands: list[Value], steps: list[Step]) -> list[Value]:
    """Long work that is the same for all agents is left to XLA, which does it once."""
    if equation.primitive.name in ("ffi_call", "cuda_launch"):
        raise CallsKernelsError
    step = Step(equation.primitive.name, operands, [], equation.params, [])
    step.outputs = [_value(variable.aval) for variable in equation.outvars]
    if all(value.outside for value in operands) and step.name not in _STAYING and not equation.effects:
        compute = functools.cache(functools.partial(_compute_outside, equation, operands))
        if step.name.startswith(_LONG) and max(value.size for value in operands) > _SHORT:
            return [_value(variable.aval, x) for variable, x in zip(equation.outvars, compute(), strict=True)]
        for place, value in enumerate(step.outputs):
            value.outside = functools.partial(lambda place: compute()[place], place)
    step.bodies = [_program(*_opened(jaxpr), fixed) for jaxpr, fixed in _bodies(step)]
    steps.append(step)
    return step.outputs


def _bodies(step: Step) -> list[tuple[Any, list[Value]]]:
    """The jaxprs in a step, each with the inputs that are the same whenever it runs."""
    params = step.params
    match step.name:
        case "cond":
            return [(branch, step.inputs[1:]) for branch in params["branches"]]
        case "scan":
            return [(params["jaxpr"], step.inputs[: loop_counts(step)[0]])]
        case "while":
            middle, end = params["cond_nconsts"], loop_counts(step)[0]
            return [
                (params["cond_jaxpr"], step.inputs[:middle]),
                (params["body_jaxpr"], step.inputs[middle:end]),
            ]
    return [(params["jaxpr"], [])] if step.name == "reduce" else []


def _compute_outside(equation: Any, operands: list[Value]) -> list[Any]:
    arrays = [value.outside() for value in operands if value.outside]
    with _settings_of(equation):
        results = equation.primitive.bind(*arrays, **equation.params)
    return list(results) if equation.primitive.multiple_results else [results]


@contextlib.contextmanager
def _settings_of(equation: Any) -> Iterator[None]:
    types = [atom.aval.dtype for atom in (*equation.invars, *equation.outvars)]
    with equation.ctx.manager, jax.enable_x64(any(t in (np.int64, np.uint64, np.float64) for t in types)):
        yield


def _expanded(function: Callable[..., Any], equation: Any) -> Any:
    shapes = [jax.ShapeDtypeStruct(atom.aval.shape, atom.aval.dtype) for atom in equation.invars]
    with _settings_of(equation):
        return jax.make_jaxpr(lambda *operands: function(*operands, **equation.params))(*shapes)


def loop_counts(step: Step) -> tuple[int, int]:
    """How many inputs of a loop are constants, and how many after those are carried."""
    if "ft_in" in step.params:  # a scan, from JAX 0.12 on
        constants, carried, _ = step.params["ft_in"].unpack()
        return len(constants), len(carried)
    if step.name == "scan":
        return step.params["num_consts"], step.params["num_carry"]
    return len(step.inputs) - len(step.outputs), len(step.outputs)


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
            constants, _ = loop_counts(step)
            counts[:constants] = [math.inf] * constants
            if step.name == "scan":
                first = sum(loop_counts(step))
                counts[first:] = [count * step.params["length"] for count in inner[0][first:]]
        for place, (value, count) in enumerate(zip(step.inputs, counts, strict=True)):
            reads[value][step, place] = count
    return [sum(reads[value].values()) for value in program.inputs]
