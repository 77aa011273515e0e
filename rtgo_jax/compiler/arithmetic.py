"""XLA's arithmetic on single numbers. Ranges fold constants, and drop the checks that cannot fail."""

from __future__ import annotations

from rtgo_jax.compiler.code import Code
from rtgo_jax.compiler.scalars import BITS, LIMITS, Range, Scalar, constant, fits, range_if, union

TRUE, FALSE = constant(1, "bool"), constant(0, "bool")


class Arithmetic(Code):
    """The second operand may be a Python integer, which takes the type of the first."""

    def _pair(self, a: Scalar, b: Scalar | int) -> tuple[Scalar, Scalar]:
        return self.sharpened(a), constant(b, a.type) if isinstance(b, int) else self.sharpened(b)

    def call(self, function: str, *operands: Scalar, type: str = "", bounds: Range | None = None) -> Scalar:
        """A function of kernels/generated/prelude.h."""
        text = f"{function}({', '.join(operand.text for operand in operands)})"
        return self.compute(text, type or operands[0].type, operands, bounds)

    def _wrapping(self, a: Scalar, sign: str, b: Scalar, bounds: Range) -> Scalar:
        if bounds[0] == bounds[1]:
            return constant(bounds[0], a.type)
        if fits(bounds, a.type):
            return self.compute(f"{a.text} {sign} {b.text}", a.type, (a, b), bounds)
        word = f"u{max(32, BITS[a.type])}"
        return self.compute(f"{word}({a.text}) {sign} {word}({b.text})", a.type, (a, b))

    def _shifted(self, a: Scalar, sign: str, b: Scalar, offset: int) -> Scalar:
        if offset == 0:
            return a
        bounds = a.low + offset, a.high + offset
        result = self._wrapping(a, sign, b, bounds)
        if fits(bounds, a.type) and not result.is_constant:
            result.base, result.offset = a.base, a.offset + offset
        return result

    def add(self, a: Scalar, b: Scalar | int) -> Scalar:
        a, b = self._pair(a, b)
        if a.is_float:
            return self.compute(f"{a.text} + {b.text}", a.type, (a, b))
        if a.type == "bool":
            return self.either(a, b)
        a, b = (b, a) if a.is_constant else (a, b)
        if b.is_constant:
            return self._shifted(a, "+", b, b.low)
        return self._wrapping(a, "+", b, (a.low + b.low, a.high + b.high))

    def sub(self, a: Scalar, b: Scalar | int) -> Scalar:
        a, b = self._pair(a, b)
        if a.is_float:
            return self.compute(f"{a.text} - {b.text}", a.type, (a, b))
        if b.is_constant:
            return self._shifted(a, "-", b, -b.low)
        return self._wrapping(a, "-", b, (a.low - b.high, a.high - b.low))

    def mul(self, a: Scalar, b: Scalar | int) -> Scalar:
        a, b = self._pair(a, b)
        if a.equals(1) or b.equals(1):
            return b if a.equals(1) else a
        if a.is_float:
            return self.call("times", a, b)
        corners = [x * y for x in a.bounds for y in b.bounds]
        return self._wrapping(a, "*", b, (min(corners), max(corners)))

    def neg(self, a: Scalar) -> Scalar:
        return self.call("-", a) if a.is_float else self.sub(constant(0, a.type), a)

    def div(self, a: Scalar, b: Scalar | int) -> Scalar:
        a, b = self._pair(a, b)
        if b.equals(1):
            return a
        if a.is_float:
            return self.compute(f"{a.text} / {b.text}", a.type, (a, b))
        if b.low <= 0:
            return self.call("quotient", a, b)
        corners = [abs(x) // y * (1 if x > 0 else -1) for x in a.bounds for y in b.bounds]
        return self.compute(f"{a.text} / {b.text}", a.type, (a, b), (min(corners), max(corners)))

    def rem(self, a: Scalar, b: Scalar | int) -> Scalar:
        a, b = self._pair(a, b)
        if a.is_float:
            return self.math("fmod", a, b)
        if b.low <= 0:
            return self.call("remainder_of", a, b, bounds=union(a.bounds, (0, 0)))
        if a.low >= 0 and a.high < b.low:
            return a
        if a.low >= 0 and a.is_constant and b.is_constant:
            return constant(a.low % b.low, a.type)
        if a.low >= 0 and a.high < 2 * b.low:
            return self.select(self.less(a, b), a, self.sub(a, b)).within(
                0, b.high - 1, max(a.depth, b.depth)
            )
        bounds = max(min(a.low, 0), 1 - b.high), min(max(a.high, 0), b.high - 1)
        return self.compute(f"{a.text} % {b.text}", a.type, (a, b), bounds)

    def math(self, function: str, *operands: Scalar) -> Scalar:
        """A function of the C library."""
        return self.call(f"RTGO_MATH({function}{'f' * (operands[0].type == 'f32')})", *operands)

    def max(self, a: Scalar, b: Scalar | int) -> Scalar:
        a, b = self._pair(a, b)
        if not a.is_float and (a.low >= b.high or b.low >= a.high):
            return a if a.low >= b.high else b
        return self.call("larger", a, b, bounds=(max(a.low, b.low), max(a.high, b.high)))

    def min(self, a: Scalar, b: Scalar | int) -> Scalar:
        a, b = self._pair(a, b)
        if not a.is_float and (a.high <= b.low or b.high <= a.low):
            return a if a.high <= b.low else b
        return self.call("smaller", a, b, bounds=(min(a.low, b.low), min(a.high, b.high)))

    def abs(self, a: Scalar) -> Scalar:
        a = self.sharpened(a)
        if a.is_float:
            return self.math("fabs", a)
        bounds = 0, max(-a.low, a.high)
        return a if a.low >= 0 else self.call("magnitude", a, bounds=bounds if fits(bounds, a.type) else None)

    def index(self, a: Scalar, most: int) -> Scalar:
        """An integer of any type, clamped to 0 .. `most`, as an int32."""
        return self.convert(self.min(self.max(a, 0), min(most, LIMITS[a.type][1])), "i32")

    def less(self, a: Scalar, b: Scalar | int) -> Scalar:
        a, b = self._pair(a, b)
        if a.is_float:
            return self.compute(f"{a.text} < {b.text}", "bool", (a, b))
        low, high = self.gap(a, b)
        if high < 0 or low >= 0:
            return TRUE if high < 0 else FALSE
        self._note_cut(a, b, 0)
        self._note_cut(b, a, 1)
        return self.compute(f"{a.text} < {b.text}", "bool", (a, b), operation="lt")

    def at_most(self, a: Scalar, b: Scalar | int) -> Scalar:
        a, b = self._pair(a, b)
        if a.is_float:
            return self.compute(f"{a.text} <= {b.text}", "bool", (a, b))
        return self.invert(self.less(b, a))

    def equal(self, a: Scalar, b: Scalar | int) -> Scalar:
        a, b = self._pair(a, b)
        if a.is_float:
            return self.compute(f"{a.text} == {b.text}", "bool", (a, b))
        low, high = self.gap(a, b)
        if high < 0 or low > 0 or low == high:
            return TRUE if low == high == 0 else FALSE
        if a.type == "bool" and b.is_constant:
            return a if b.low else self.invert(a)
        for step in (0, 1):
            self._note_cut(a, b, step)
            self._note_cut(b, a, step)
        return self.compute(f"{a.text} == {b.text}", "bool", (a, b), operation="eq")

    def _note_cut(self, a: Scalar, b: Scalar, step: int) -> None:
        """If `a` follows a loop's counter and `b` does not, the loop may be cut at ``a == b + step``."""
        loop = self.scopes[min(a.base.depth, self.depth)]
        if loop.counter == a.base.text and b.base.depth < loop.depth and b.base.type != "u64":
            loop.cuts[b.base.text, b.offset + step - a.offset] = b.base

    def invert(self, a: Scalar) -> Scalar:
        a = self.sharpened(a)
        if a.type != "bool":
            return self.sub(constant(-1, a.type), a)
        if a.operation == "not":
            return self.sharpened(a.operands[0])
        return self.compute(f"!{a.text}", "bool", (a,), (1 - a.high, 1 - a.low), "not")

    def _bitwise(self, a: Scalar, sign: str, b: Scalar, bounds: Range | None, operation: str) -> Scalar:
        operation = operation if a.type == "bool" else ""
        return self.compute(f"{a.text} {sign} {b.text}", a.type, (a, b), bounds, operation)

    def both(self, a: Scalar, b: Scalar | int) -> Scalar:
        a, b = self._pair(a, b)
        a, b = (b, a) if a.is_constant else (a, b)
        if a.is_constant:
            return constant(a.low & b.low, a.type)
        if b.is_constant and a.low >= 0 and _ones(a.high) & ~b.low == 0:
            return a
        if b.operation == "not" and b.operands[0].operation == "eq":  # as in the sign of a remainder
            value, other = b.operands[0].operands
            if range_if(value, a, True)[1] < other.low:
                return a
        highs = [x.high for x in (a, b) if x.low >= 0]
        return self._bitwise(a, "&", b, (0, min(highs)) if highs else None, "and")

    def either(self, a: Scalar, b: Scalar | int) -> Scalar:
        a, b = self._pair(a, b)
        if a.equals(0) or b.equals(0):
            return b if a.equals(0) else a
        if a.is_constant and b.is_constant:
            return constant(a.low | b.low, a.type)
        bounds = (max(a.low, b.low), _ones(max(a.high, b.high))) if min(a.low, b.low) >= 0 else None
        return self._bitwise(a, "|", b, bounds, "or")

    def xor(self, a: Scalar, b: Scalar | int) -> Scalar:
        a, b = self._pair(a, b)
        if a.is_constant and b.is_constant:
            return constant(a.low ^ b.low, a.type)
        return self._bitwise(
            a, "^", b, (0, _ones(max(a.high, b.high))) if min(a.low, b.low) >= 0 else None, ""
        )

    def shift_left(self, a: Scalar, b: Scalar | int) -> Scalar:
        a, b = self._pair(a, b)
        if b.is_constant and 0 <= b.low < BITS[a.type]:
            return self.mul(a, 1 << b.low)
        return self.call("shift_left", a, b)

    def shift_right(self, a: Scalar, b: Scalar | int, sign: str = "u") -> Scalar:
        """A logical shift, or with the `sign` "i" an arithmetic one."""
        a, b = self._pair(a, b)
        word = self.convert(a, f"{sign}{BITS[a.type]}")
        if b.low < 0 or b.high >= BITS[a.type]:
            return self.convert(self.call("shift_right", word, self.convert(b, word.type)), a.type)
        corners = [x >> y for x in word.bounds for y in b.bounds]
        shifted = self.compute(f"{word.text} >> {b.text}", word.type, (word, b), (min(corners), max(corners)))
        return self.convert(shifted, a.type)

    def convert(self, a: Scalar, type: str) -> Scalar:
        a = self.sharpened(a)
        if a.type == type:
            return a
        if type == "bool":
            return self.invert(self.equal(a, 0))
        if a.is_float and type[0] != "f":
            return self.call(f"saturated<{type}>", a, type=type)
        if a.is_constant:
            return constant(a.low, type)
        if type[0] == "f" or not fits(a.bounds, type):
            return self.call(type, a, type=type)
        if a.operation == "widen" and a.operands[0].type == type:
            return a.operands[0].within(a.low, a.high, a.depth)
        result = self.compute(f"{type}({a.text})", type, (a,), a.bounds, "widen")
        if not result.is_constant:
            result.base, result.offset = a.base, a.offset
        return result

    def bit_cast(self, a: Scalar, type: str) -> Scalar:
        """The same bits as a type of the same width."""
        if a.type != type and "f" in (a.type[0], type[0]):
            return self.call(f"bit_cast<{type}>", a, type=type)
        return self.convert(a, type)

    def select(self, condition: Scalar, a: Scalar, b: Scalar) -> Scalar:
        condition, a, b = self.sharpened(condition), self.sharpened(a), self.sharpened(b)
        if condition.is_constant or a.text == b.text:
            return a if condition.low else b
        for loop in self.scopes[condition.depth + 1 :]:
            loop.guards[condition.text] = condition
        bounds = None if a.is_float else union(range_if(a, condition, True), range_if(b, condition, False))
        return self.compute(f"{condition.text} ? {a.text} : {b.text}", a.type, (condition, a, b), bounds)

    def ordered(self, a: Scalar) -> Scalar:
        """An integer that sorts as a number does. Zeros are equal, and NaN comes last."""
        return self.call("ordered", a, type=f"i{BITS[a.type]}") if a.is_float else a


def _ones(number: int) -> int:
    return (1 << number.bit_length()) - 1
