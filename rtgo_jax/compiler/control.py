"""Branches and loops. What they carry stays in its memory."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rtgo_jax.compiler.arrays import Array, Buffer, full
from rtgo_jax.compiler.frames import Frame, sources
from rtgo_jax.compiler.indexing import moved
from rtgo_jax.compiler.program import Program, Step, Value
from rtgo_jax.compiler.scalars import LIMITS, Range, Scalar, constant, union
from rtgo_jax.compiler.traces import loop_counts


def _origins(program: Program, value: Value) -> Iterator[tuple[int, int]]:
    """The inputs that a value is an update of, each after the number of steps between them."""
    waiting, seen = [(0, value)], set()
    for distance, value in waiting:
        step = program.makers.get(value)
        if value in program.inputs:
            yield distance, program.inputs.index(value)
        if step is None or value in seen:
            continue
        seen.add(value)
        output = step.outputs.index(value)
        if step.name == "cond":
            earlier = [step.inputs[1 + place] for place in _branch_origins(step, output)]
        elif step.name in ("scan", "while"):
            constants, carried = loop_counts(step.params)
            earlier = [step.inputs[constants + output]] if output < carried else []
        else:
            earlier = step.inputs
        waiting += [(distance + 1, x) for x in earlier if (x.shape, x.type) == (value.shape, value.type)]


def _branch_origins(step: Step, output: int) -> list[int]:
    found = sorted(pair for body in step.bodies for pair in _origins(body, body.outputs[output]))
    return list(dict.fromkeys(place for _, place in found))


def _cond(frame: Frame, step: Step, which: Array, *operands: Array) -> list[Array]:
    code, last = frame.code, len(step.bodies) - 1
    number = code.index(code.only(which), last)
    if number.is_constant:
        protected = frame.protected | sources(frame.live.values())
        return frame.writer.run(step.bodies[number.low], operands, protected)
    buffers: list[Buffer] = []
    for output, value in enumerate(step.outputs):
        origins = [operands[place] for place in _branch_origins(step, output)] if value.size > 1 else []
        free = (frame.release(origin) for origin in origins if origin.buffer not in buffers)
        buffers.append(next(filter(None, free), None) or code.allocate(value.type, value.size))
    protected = frame.protected | sources(frame.live.values())
    is_flag = number.operation == "widen" and number.operands[0].type == "bool"
    cases = range(number.low, number.high + 1)
    tests = [code.equal(number.operands[0] if is_flag else number, case) for case in cases]
    ranges = []
    for case, test in zip(cases, tests, strict=True):
        with code.draft() as scope:
            code.assume(test, True)
            ranges.append(code.assign(buffers, frame.writer.run(step.bodies[case], operands, protected)))
        scope.has_effect = True  # an empty branch still belongs to the chain
        head = f"if ({test.text})" if case < cases[-1] else ""
        code.keep(f"else {head}".strip() if case > cases[0] else head, scope)
    triples = zip(buffers, step.outputs, zip(*ranges, strict=True), strict=True)
    return [code.view(buffer, value.shape, union(*bounds)) for buffer, value, bounds in triples]


def _repeat(
    frame: Frame,
    step: Step,
    head: str,
    initial: Sequence[Array],
    fixed: Sequence[Array],
    body: Callable[[list[Array], list[Array]], list[Array]],
) -> list[Array]:
    """A loop, whose body takes the arrays that are carried and those that are `fixed`.

    It is written again, with wider ranges for what it carries, until the body keeps within them.
    """
    code, buffers, ranges = frame.code, [], []
    rest = [*initial, *fixed]
    for _ in initial:
        buffer, bounds, rest = frame.own(rest[0], rest[1:])
        buffers.append(buffer)
        ranges.append(LIMITS[buffer.type] if buffer.type[0] in "fb" else bounds)
    ranges = list(map(union, ranges, frame.writer.carried.get(step, ranges)))

    def views() -> list[Array]:
        return [code.view(*each) for each in zip(buffers, (x.shape for x in initial), ranges, strict=True)]

    for attempt in itertools.count():
        with code.draft() as scope:
            found = list(map(union, ranges, code.assign(buffers, body(views(), rest))))
        if found == ranges:
            break
        types = [buffer.type for buffer in buffers]
        ranges = list(map(_widened, ranges, found, types, [attempt] * len(types)))
    frame.writer.carried[step] = ranges
    scope.is_chain = step.name == "scan"
    code.keep(f"{scope.unrolling} {head}", scope)
    return views()


def _widened(old: Range, new: Range, type: str, attempt: int) -> Range:
    if attempt == 0 or old == new:
        return new
    low, high = LIMITS[type]
    return old[0] if new[0] == old[0] else low, old[1] if new[1] == old[1] else high


def _while(frame: Frame, step: Step, *operands: Array) -> list[Array]:
    code, (test, advance) = frame.code, step.bodies
    constants, for_test = loop_counts(step.params)[0], step.params["cond_nconsts"]

    def body(carried: list[Array], fixed: list[Array]) -> list[Array]:
        (going,) = frame.writer.run(test, [*fixed[:for_test], *carried], sources([*fixed, *carried]))
        code.say(f"if (!{code.only(going).text}) break;")
        code.assume(code.only(going), True)
        return frame.writer.run(advance, [*fixed[for_test:], *carried], sources(fixed))

    return _repeat(frame, step, "for (;;)", operands[constants:], operands[:constants], body)


def _stride(body: Program, before: Value, after: Value) -> int | None:
    """The constant that a loop adds to a carried integer, if that is all it does to it."""
    step = body.makers.get(after)
    if not step or step.name != "add" or step.inputs[0] is not before:
        return None
    data = step.inputs[1].data
    return int(data) if isinstance(data, np.ndarray) and before.type[0] == "i" and not before.shape else None


def _scan(frame: Frame, step: Step, *operands: Array) -> list[Array]:
    code, (program,), length = frame.code, step.bodies, step.params["length"]
    constants, count = loop_counts(step.params)
    initial = operands[constants : constants + count]
    if not length:
        return [*initial, *(full(value.shape, constant(0, value.type)) for value in step.outputs[count:])]
    strides = [_stride(program, program.inputs[constants + i], program.outputs[i]) for i in range(count)]
    stacks: list[Buffer] = []
    for value in step.outputs[count:]:
        stacks.append(
            _spent(frame, operands, constants + count, value, stacks) or code.allocate(value.type, value.size)
        )
    name, ranges = code.name("k"), list[Range]()

    def with_counters(carried: Sequence[Array], steps: Scalar) -> list[Array]:
        others = iter(carried)
        return [
            next(others) if stride is None else full((), _counted(frame, first, stride, steps))
            for first, stride in zip(initial, strides, strict=True)
        ]

    def without_counters(carried: Sequence[Array]) -> list[Array]:
        return [x for x, stride in zip(carried, strides, strict=False) if stride is None]

    def body(carried: list[Array], fixed: list[Array]) -> list[Array]:
        done = Scalar(name, "i32", (0, length - 1), code.depth)
        place = code.sub(constant(length - 1), done) if step.params["reverse"] else done
        rows = [moved(code, x, x.shape[1:], lambda index: [place, *index]) for x in fixed[constants:]]
        inputs = [*fixed[:constants], *with_counters(carried, done), *rows]
        results = frame.writer.run(program, inputs, sources(fixed))
        pairs = zip(stacks, results[count:], strict=True)
        ranges[:] = [code.fill(stack, row, code.mul(place, row.size)) for stack, row in pairs]
        return without_counters(results)

    head = f"for (i32 {name} = 0; {name} < {length}; ++{name})"
    fixed = [*operands[:constants], *operands[constants + count :]]
    final = _repeat(frame, step, head, without_counters(initial), fixed, body)
    shapes = [value.shape for value in step.outputs[count:]]
    return [*with_counters(final, constant(length)), *map(code.view, stacks, shapes, ranges)]


def _spent(
    frame: Frame, operands: Sequence[Array], first: int, value: Value, taken: list[Buffer]
) -> Buffer | None:
    """The memory of a vector that a scan goes along, if what it gives can replace what it took."""
    for x in operands[first:]:
        is_alike = (x.shape, x.type) == (value.shape, value.type) and len(x.shape) == 1
        is_alone = sum(x.buffer in other.sources for other in operands) == 1 and x.buffer not in taken
        if is_alike and is_alone and (buffer := frame.release(x)):
            return buffer
    return None


def _counted(frame: Frame, first: Array, stride: int, steps: Scalar) -> Scalar:
    code = frame.code
    return code.add(code.only(first), code.mul(code.convert(steps, first.type), stride))


RULES: dict[str, Callable[..., list[Array]]] = {
    "cond": _cond,
    "while": _while,
    "scan": _scan,
    "should_stop": lambda frame, _: [full((), frame.code.read("stop.is_due()", "bool"))],
}
