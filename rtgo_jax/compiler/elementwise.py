"""The primitives that work on each element alone."""

from __future__ import annotations

from collections.abc import Callable

from rtgo_jax.compiler.arithmetic import Arithmetic
from rtgo_jax.compiler.arrays import ZERO, Array, Arrays, Index, lazy
from rtgo_jax.compiler.program import Step
from rtgo_jax.compiler.scalars import BITS, Scalar, constant

_LIBRARY = {
    *("sqrt", "cbrt", "floor", "ceil", "nextafter"),
    *("exp2", "log2", "expm1", "log1p", "erf", "erfc", "lgamma"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
}


def _sign(code: Arithmetic, x: Scalar) -> Scalar:
    if not x.is_float:
        return code.min(code.max(x, -1) if x.low < 0 else x, 1)
    one = constant(1, x.type)
    return code.select(code.less(x, 0), code.neg(one), code.select(code.less(constant(0, x.type), x), one, x))


def _round_away(code: Arithmetic, x: Scalar) -> Scalar:
    whole = code.math("trunc", x)
    is_near = code.less(code.abs(code.sub(x, whole)), constant(0.5, x.type))
    return code.select(is_near, whole, code.add(whole, _sign(code, x)))


def _reciprocal(code: Arithmetic, x: Scalar) -> Scalar:
    return code.div(constant(1, x.type), x)


def _power(code: Arithmetic, x: Scalar, y: int) -> Scalar:
    """By squaring, in the order of JAX's own products."""
    result = constant(1, x.type)
    for place in range(abs(y).bit_length()):
        result = code.mul(result, x) if abs(y) >> place & 1 else result
        x = code.mul(x, x)
    return _reciprocal(code, result) if y < 0 else result


_PLAIN: dict[str, Callable[..., Scalar]] = {
    **{name: getattr(Arithmetic, name) for name in ("add", "sub", "mul", "div", "rem", "neg", "abs")},
    **{name: getattr(Arithmetic, name) for name in ("max", "min", "xor", "shift_left")},
    "add_any": Arithmetic.add,
    "and": Arithmetic.both,
    "or": Arithmetic.either,
    "not": Arithmetic.invert,
    "lt": Arithmetic.less,
    "le": Arithmetic.at_most,
    "eq": Arithmetic.equal,
    "gt": lambda code, a, b: code.less(b, a),
    "ge": lambda code, a, b: code.at_most(b, a),
    "ne": lambda code, a, b: code.invert(code.equal(a, b)),
    "lt_to": lambda code, a, b: code.less(code.ordered(a), code.ordered(b)),
    "le_to": lambda code, a, b: code.at_most(code.ordered(a), code.ordered(b)),
    "eq_to": lambda code, a, b: code.equal(code.ordered(a), code.ordered(b)),
    "shift_right_logical": Arithmetic.shift_right,
    "shift_right_arithmetic": lambda code, a, b: code.shift_right(a, b, "i"),
    "population_count": lambda code, x: code.call("count_ones", x, bounds=(0, BITS[x.type])),
    "clz": lambda code, x: code.call("leading_zeros", x, bounds=(0, BITS[x.type])),
    "clamp": lambda code, low, x, high: code.min(code.max(x, low), high),
    "sign": _sign,
    "square": lambda code, x: code.mul(x, x),
    "is_finite": lambda code, x: code.equal(code.sub(x, x), 0),
    "exp": lambda code, x: code.call("exponential", x),
    "log": lambda code, x: code.call("logarithm", x),
    "erf_inv": lambda code, x: code.call("inverse_erf", x),
    "pow": lambda code, x, y: code.math("pow", x, code.convert(y, x.type)),
    "rsqrt": lambda code, x: _reciprocal(code, code.math("sqrt", x)),
    "logistic": lambda code, x: _reciprocal(code, code.add(code.call("exponential", code.neg(x)), 1)),
}
NAMES = {*_PLAIN, *_LIBRARY, "convert_element_type", "integer_pow", "round", "select_n", "threefry2x32"}


def _apply(code: Arithmetic, step: Step, output: int, operands: list[Scalar]) -> Scalar:
    params, type = step.params, step.outputs[output].type
    if step.name in _LIBRARY:
        return code.math(step.name, *operands)
    match step.name:
        case "convert_element_type":
            return code.convert(operands[0], type)
        case "integer_pow":
            return _power(code, operands[0], params["y"])
        case "round":
            return code.math("rint", *operands) if params["rounding_method"] else _round_away(code, *operands)
        case "threefry2x32":
            words = code.call("threefry", *operands, type="u64")
            return code.convert(words if output else code.shift_right(words, 32), "u32")
        case "mul":  # which may widen its operands
            operands = [code.convert(operand, type) for operand in operands]
    return _PLAIN[step.name](code, *operands)


def pick(code: Arrays, which: Scalar, count: int, case: Callable[[int], Scalar]) -> Scalar:
    """One of several numbers. Those that `which` cannot name are not computed."""
    first, last = (min(max(end, 0), count - 1) for end in which.bounds)
    if which.type == "bool" and first < last:
        return code.select(which, case(1), case(0))
    value = case(last)
    for number in reversed(range(first, last)):
        value = code.select(code.at_most(which, number), case(number), value)
    return value


def rule(code: Arrays, step: Step, *operands: Array) -> list[Array]:
    """An operand may have no axes, or axes of length 1, in place of the result's."""
    shape = step.outputs[0].shape

    def read(array: Array, index: Index) -> Scalar:
        if array.shape != shape:
            index = [ZERO if length == 1 else i for length, i in zip(array.shape, index, strict=False)]
        return code.at(array, index)

    def result(output: int) -> Array:
        def element(index: Index) -> Scalar:
            if step.name == "select_n":
                which, *cases = operands
                return pick(code, read(which, index), len(cases), lambda number: read(cases[number], index))
            return _apply(code, step, output, [read(operand, index) for operand in operands])

        return lazy(shape, step.outputs[output].type, element, *operands)

    return [result(output) for output in range(len(step.outputs))]
