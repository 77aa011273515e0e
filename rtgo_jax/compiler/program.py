"""A trace as the compiler reads it: calls inlined, dead code dropped, and the reads of each array counted."""

from __future__ import annotations

import dataclasses
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal
from jax.interpreters.partial_eval import dce_jaxpr

from rtgo_jax.compiler.expansions import EXPANSIONS
from rtgo_jax.compiler.scalars import type_of

_CALLS = {
    "jit",
    "pjit",
    "closed_call",
    "core_call",
    "custom_jvp_call",
    "custom_vjp_call",
    "remat2",
    "checkpoint",
}
_IDENTITIES = {
    *("copy", "copy_p", "stop_gradient", "optimization_barrier", "name", "device_put", "random_clone"),
    *("pvary", "sharding_constraint", "reshard", "mesh_cast"),
}
_BODIES = {"while": ("cond_jaxpr", "body_jaxpr"), "scan": ("jaxpr",), "reduce": ("jaxpr",)}


@dataclasses.dataclass(eq=False)
class Value:
    """An array in a program. A constant has its `data`, which may be a tracer of the program outside."""

    shape: tuple[int, ...]
    type: str
    data: Any = None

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


def read(closed: Any) -> Program:
    """The program of a closed jaxpr."""
    jaxpr, _ = dce_jaxpr(closed.jaxpr, [True] * len(closed.jaxpr.outvars), instantiate=True)
    return _program(jaxpr, closed.consts)


def _value(aval: Any, data: Any = None) -> Value:
    return Value(tuple(aval.shape), type_of(aval.dtype), data)


def _opened(jaxpr: Any) -> tuple[Any, Sequence[Any]]:
    return getattr(jaxpr, "jaxpr", jaxpr), getattr(jaxpr, "consts", ())


def _program(jaxpr: Any, constants: Sequence[Any]) -> Program:
    inputs = [_value(variable.aval) for variable in jaxpr.invars]
    steps: list[Step] = []
    outputs = _inline(jaxpr, constants, inputs, steps)
    return Program(inputs, _updates_last(steps), outputs)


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
            results = _inline(*_opened(params.get("jaxpr") or params["call_jaxpr"]), operands, steps)
        elif name in EXPANSIONS:
            results = _inline(*_opened(_expanded(EXPANSIONS[name], equation)), operands, steps)
        elif params.get("branches_platforms"):
            platforms = params["branches_platforms"]
            chosen = next((i for i, names in enumerate(platforms) if names is None or "cpu" in names), -1)
            results = _inline(*_opened(params["branches"][chosen]), operands[1:], steps)
        else:
            inner = params["branches"] if name == "cond" else [params[key] for key in _BODIES.get(name, ())]
            results = [_value(variable.aval) for variable in equation.outvars]
            steps.append(Step(name, operands, results, params, [_program(*_opened(each)) for each in inner]))
        values.update(zip(equation.outvars, results, strict=True))
    return [value_of(atom) for atom in jaxpr.outvars]


def _expanded(function: Callable[..., Any], equation: Any) -> Any:
    shapes = [jax.ShapeDtypeStruct(atom.aval.shape, atom.aval.dtype) for atom in equation.invars]
    is_wide = any(atom.aval.dtype in (np.int64, np.uint64, np.float64) for atom in equation.invars)
    with equation.ctx.manager, jax.enable_x64(is_wide or equation.params.get("bit_width") == 64):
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
