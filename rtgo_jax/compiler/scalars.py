"""Single numbers in C++ text, with the range that each is proven to lie in."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.typing import DTypeLike

Range = tuple[Any, Any]
"""The least and the greatest value. They are infinite for a float that is not a constant."""

LIMITS: dict[str, Range] = {"bool": (0, 1), "f32": (-math.inf, math.inf), "f64": (-math.inf, math.inf)}
BITS = {"bool": 8, "f32": 32, "f64": 64}
for _bits in (8, 16, 32, 64):
    LIMITS |= {f"i{_bits}": (-(2 ** (_bits - 1)), 2 ** (_bits - 1) - 1), f"u{_bits}": (0, 2**_bits - 1)}
    BITS |= {f"i{_bits}": _bits, f"u{_bits}": _bits}


class UnsupportedError(Exception):
    """No kernel can be made. The message names the cause."""


class CallsKernelsError(UnsupportedError):
    """The function calls kernels, which a kernel cannot do."""


def is_key(dtype: DTypeLike) -> bool:
    """Whether it is the type of random keys."""
    return not isinstance(dtype, np.dtype) and jax.numpy.issubdtype(dtype, jax.dtypes.prng_key)


def type_of(dtype: DTypeLike) -> str:
    """The name of a type in the generated text. A random key is its two words, as they lie in memory."""
    if is_key(dtype):
        name = "u64" if str(dtype) == "key<fry>" else ""
    else:
        dtype = np.dtype(dtype)
        name = "bool" if dtype.kind == "b" else f"{dtype.kind}{8 * dtype.itemsize}"
    if name not in LIMITS:
        raise UnsupportedError(f"it computes with the type {dtype}")
    return name


class Scalar:
    """A literal, or a variable that is assigned once.

    Attributes
    ----------
    low, high
        Its range.
    depth
        That of the outermost scope in which it exists and has this range.
    operation, operands
        How it was made, for the rules that look through it.
    base, offset
        It equals ``base + offset``, with no overflow.
    """

    __slots__ = ("base", "depth", "high", "low", "offset", "operands", "operation", "text", "type")

    def __init__(
        self,
        text: str,
        type: str,
        bounds: Range,
        depth: int = 0,
        operation: str = "",
        operands: tuple[Scalar, ...] = (),
    ) -> None:
        self.text, self.type, self.depth = text, type, depth
        self.low, self.high = bounds
        self.operation, self.operands = operation, operands
        self.base, self.offset = self, 0

    @property
    def bounds(self) -> Range:
        return self.low, self.high

    @property
    def is_constant(self) -> bool:
        return bool(self.low == self.high)

    @property
    def is_float(self) -> bool:
        return self.type[0] == "f"

    def equals(self, number: float) -> bool:
        """Whether it is this constant."""
        return bool(self.low == self.high == number)

    def within(self, low: int, high: int, depth: int) -> Scalar:
        """The same integer, where more is known about it."""
        low, high = max(low, self.low), min(high, self.high)
        if low > high or (low, high) == self.bounds:  # the first holds only in code that is never reached
            return self
        if low == high:
            return constant(low, self.type)
        depth = max(depth, self.depth)
        narrow = Scalar(self.text, self.type, (low, high), depth, self.operation, self.operands)
        if self.base is not self:
            narrow.base, narrow.offset = self.base, self.offset
        return narrow

    def made_of(self, depth: int) -> list[Scalar]:
        """The variables inside of the scope at `depth` that it is computed from, with itself."""
        found: dict[str, Scalar] = {}
        waiting = [self]
        while waiting:
            value = waiting.pop()
            if value.depth > depth and value.text not in found:
                found[value.text] = value
                waiting += value.operands
        return list(found.values())


def constant(number: float, type: str = "i32") -> Scalar:
    """A literal. An integer wraps around."""
    if type[0] == "f":
        with np.errstate(over="ignore"):
            rounded = np.array(number).astype(f"float{BITS[type]}")
        if np.isfinite(rounded):
            return Scalar(f"{type}({float(rounded)!r})", type, (float(rounded), float(rounded)))
        word = int(rounded.view(f"uint{BITS[type]}"))
        return Scalar(f"bit_cast<{type}>(u{BITS[type]}({word}ull))", type, LIMITS[type])
    low, high = LIMITS[type]
    number = (int(number) - low) % (high - low + 1) + low
    if type == "i32" and number > low:
        return Scalar(str(number) if number >= 0 else f"({number})", type, (number, number))
    return Scalar(f"{type}({number % 2**64}ull)", type, (number, number))


def union(*ranges: Range) -> Range:
    """The least range that holds them all."""
    return min(low for low, _ in ranges), max(high for _, high in ranges)


def fits(bounds: Range, type: str) -> bool:
    """Whether a type holds a range."""
    return bool(LIMITS[type][0] <= bounds[0] and bounds[1] <= LIMITS[type][1])


def implied(condition: Scalar, truth: bool) -> Iterator[tuple[Scalar, int, int]]:
    """Integers, each with the range that it has if a condition is true, or if it is false."""
    operation = condition.operation
    if operation == "not":
        yield from implied(condition.operands[0], not truth)
    elif operation == ("and" if truth else "or"):
        for part in condition.operands:
            yield from implied(part, truth)
    elif operation == "lt":
        a, b = condition.operands if truth else condition.operands[::-1]
        yield a, a.low, b.high - truth
        yield b, a.low + truth, b.high
    elif operation == "eq":
        for a, b in (condition.operands, condition.operands[::-1]):
            if truth:
                yield a, b.low, b.high
            elif b.is_constant:
                yield a, a.low + (a.low == b.low), a.high - (a.high == b.low)


def range_if(value: Scalar, condition: Scalar, truth: bool) -> Range:
    """The range of an integer if a condition is true, or if it is false."""
    low, high = value.bounds
    for other, least, most in implied(condition, truth):
        if other.base.text == value.base.text:
            shift = value.offset - other.offset
            low, high = max(low, least + shift), min(high, most + shift)
    return (low, high) if low <= high else value.bounds
