"""What the PTX manual says of each instruction that computes, in Python's unbounded integers.

A case has the instruction, its results' and operands' types, and a function from the operands' values to the
results. The operands are a, b, c and e, and the results d0 to d3. Nothing here is shared with the simulator.
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

SIGNED = ("s16", "s32", "s64")
INTEGERS = (*SIGNED, "u16", "u32", "u64")
BITS = ("b16", "b32", "b64")
LONG = ("s32", "u32", "s64", "u64")
LOGIC = {"and": operator.and_, "or": operator.or_, "xor": operator.xor}
ORDERS = {name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")}
UNSIGNED_ORDERS = {"lo": operator.lt, "ls": operator.le, "hi": operator.gt, "hs": operator.ge}


class Case(NamedTuple):
    text: str
    results: tuple[str, ...]
    operands: tuple[str, ...]
    meaning: Callable  # None for a result that the manual leaves open


def width(kind):
    return 1 if kind == "pred" else int(kind[1:])


def as_type(value, kind):
    value %= 2 ** width(kind)
    return value - 2 ** width(kind) if kind[0] == "s" and value >= 2 ** (width(kind) - 1) else value


def case(opcode, result, operands, meaning, *settings):
    """An instruction with one result. The settings are the first arguments of `meaning`."""
    text = f"{opcode} {', '.join(['d0', *'abce'[: len(operands)]])}"
    return Case(text, (result,), tuple(operands), functools.partial(meaning, *settings))


def bits_of(value, count):
    return [value >> place & 1 for place in range(count)]


def from_bits(bits):
    return sum(bit << place for place, bit in enumerate(bits))


def parts_of(value, size, sign):
    return [as_type(value >> shift, f"{sign}{size}") for shift in range(0, 32, size)]


def clip(kind, value):
    least = -(2 ** (width(kind) - 1)) if kind[0] == "s" else 0
    return min(max(value, least), least + 2 ** width(kind) - 1)


def toward_zero(a, b):
    return abs(a) // abs(b) * (-1 if (a < 0) != (b < 0) else 1)


def arithmetic():
    for kind in INTEGERS:
        two, three = [kind] * 2, [kind] * 3
        yield case(f"add.{kind}", kind, two, operator.add)
        yield case(f"sub.{kind}", kind, two, operator.sub)
        yield case(f"min.{kind}", kind, two, min)
        yield case(f"max.{kind}", kind, two, max)
        yield case(f"sad.{kind}", kind, three, lambda a, b, c: c + abs(a - b))
        yield case(f"div.{kind}", kind, two, lambda a, b: toward_zero(a, b) if b else None)
        yield case(f"rem.{kind}", kind, two, lambda a, b: a - b * toward_zero(a, b) if b else None)
    for kind in SIGNED:
        yield case(f"abs.{kind}", kind, [kind], abs)
        yield case(f"neg.{kind}", kind, [kind], operator.neg)
    yield case("add.sat.s32", "s32", ["s32"] * 2, lambda a, b: clip("s32", a + b))
    yield case("sub.sat.s32", "s32", ["s32"] * 2, lambda a, b: clip("s32", a - b))


def products():
    for kind in INTEGERS:
        two, three, size = [kind] * 2, [kind] * 3, width(kind)
        yield case(f"mul.lo.{kind}", kind, two, operator.mul)
        yield case(f"mul.hi.{kind}", kind, two, lambda n, a, b: a * b // 2**n, size)
        yield case(f"mad.lo.{kind}", kind, three, lambda a, b, c: a * b + c)
        yield case(f"mad.hi.{kind}", kind, three, lambda n, a, b, c: a * b // 2**n + c, size)
        if size < 64:
            wide = f"{kind[0]}{2 * size}"
            yield case(f"mul.wide.{kind}", wide, two, operator.mul)
            yield case(f"mad.wide.{kind}", wide, [*two, wide], lambda a, b, c: a * b + c)
    for sign in "su":
        kind, short = f"{sign}32", f"{sign}24"
        yield case(f"mul24.lo.{kind}", kind, [kind] * 2, lambda t, a, b: as_type(a, t) * as_type(b, t), short)


def packed():
    def dot(signs, size, first, a, b, c):
        factors = parts_of(a, size, signs[0])
        return c + sum(map(operator.mul, factors, parts_of(b, 8, signs[1])[first:]))

    def distances(a, b):
        return [abs(x - y) for x, y in zip(parts_of(a, 8, "u"), parts_of(b, 8, "u"), strict=True)]

    words = ["u32"] * 3
    for signs in itertools.product("su", repeat=2):
        kinds = f"{signs[0]}32.{signs[1]}32"
        yield case(f"dp4a.{kinds}", "u32", words, dot, signs, 8, 0)
        yield case(f"dp2a.lo.{kinds}", "u32", words, dot, signs, 16, 0)
        yield case(f"dp2a.hi.{kinds}", "u32", words, dot, signs, 16, 2)
    yield case(
        "vabsdiff4.u32.u32.u32", "u32", words, lambda a, b, c: int.from_bytes(distances(a, b), "little")
    )
    yield case("vabsdiff4.u32.u32.u32.add", "u32", words, lambda a, b, c: c + sum(distances(a, b)))


def carries():
    def chain(operation, size, a, b, c, e):
        """Three words, so that the middle one both takes and gives a carry."""
        total = operation(a + (b << size) + (c << 2 * size), e + (c << size) + (b << 2 * size))
        return total, total >> size, total >> 2 * size

    for name, kind in itertools.product(("add", "sub"), LONG):
        text = f"{name}.cc.{kind} d0, a, e; {name}c.cc.{kind} d1, b, c; {name}c.{kind} d2, c, b"
        word = f"u{width(kind)}"
        yield Case(
            text, (word,) * 3, (word,) * 4, functools.partial(chain, getattr(operator, name), width(kind))
        )


def logic():
    def look_up(table, a, b, c):
        rows = zip(bits_of(a, 32), bits_of(b, 32), bits_of(c, 32), strict=True)
        return from_bits(table >> (4 * x + 2 * y + z) & 1 for x, y, z in rows)

    for kind in ("pred", *BITS):
        for name, operation in LOGIC.items():
            yield case(f"{name}.{kind}", kind, [kind] * 2, operation)
        yield case(f"not.{kind}", kind, [kind], operator.invert)
    for kind in BITS:
        yield case(f"cnot.{kind}", kind, [kind], operator.not_)
    for table in (0x96, 0xE8, 0xCA, 0x01, 0x1A):
        yield Case(
            f"lop3.b32 d0, a, b, c, {table}", ("b32",), ("b32",) * 3, functools.partial(look_up, table)
        )
    yield Case("lop3.b32 d0, a, b, c, 0xEA", ("b32",), ("b32",) * 3, lambda a, b, c: a & b | c)


def shifts():
    def funnel(left, limit, a, b, c):
        count = limit(c)
        return b << count | a >> (32 - count) if left else b << (32 - count) | a >> count

    for kind in BITS:
        yield case(f"shl.{kind}", kind, [kind, "u32"], lambda a, b: a << min(b, 64))
    for kind in (*INTEGERS, *BITS):
        yield case(f"shr.{kind}", kind, [kind, "u32"], operator.rshift)
    for mode, limit in (("wrap", lambda count: count % 32), ("clamp", lambda count: min(count, 32))):
        yield case(f"shf.l.{mode}.b32", "b32", ["b32"] * 3, funnel, True, limit)
        yield case(f"shf.r.{mode}.b32", "b32", ["b32"] * 3, funnel, False, limit)
        yield case(f"bmsk.{mode}.b32", "b32", ["u32"] * 2, lambda f, a, b: (2 ** f(b) - 1) << f(a), limit)
        for sign in "su":
            kind = f"{sign}32"
            yield case(f"szext.{mode}.{kind}", kind, [kind, "u32"], extend, sign, limit)


def extend(sign, limit, a, b):
    return as_type(a, f"{sign}{limit(b)}") if limit(b) else 0


def extract(kind, a, b, c):
    start, length, top = b % 256, c % 256, width(kind) - 1
    sign = a >> min(start + length - 1, top) & 1 if kind[0] == "s" and length else 0
    return from_bits(
        a >> (start + i) & 1 if i < length and start + i <= top else sign for i in range(top + 1)
    )


def insert(size, a, b, c, e):
    bits = bits_of(b, size)
    for index in range(min(e % 256, size - c % 256)):
        bits[c % 256 + index] = a >> index & 1
    return from_bits(bits)


def permute(a, b, c):
    source = (a + (b << 32)).to_bytes(8, "little")
    chosen = [(source[selector % 8], selector >= 8) for selector in parts_of(c, 4, "u")[:4]]
    return int.from_bytes([255 * (byte > 127) if sign else byte for byte, sign in chosen], "little")


def nth_set_bit(a, b, c):
    if b > 31:
        return None
    places = [b] if c == 0 else range(b, 32) if c > 0 else range(b, -1, -1)
    found = [place for place in places if a >> place & 1]
    return found[max(abs(c), 1) - 1] if max(abs(c), 1) <= len(found) else -1


def bit_fields():
    def top_bit(a):
        return (~a if a < 0 else a).bit_length() - 1

    for kind in LONG:
        yield case(f"bfe.{kind}", kind, [kind, "u32", "u32"], extract, kind)
        yield case(f"bfind.{kind}", "u32", [kind], top_bit)
        yield case(
            f"bfind.shiftamt.{kind}",
            "u32",
            [kind],
            lambda size, a: size - 1 - top_bit(a) if a not in (0, -1) else -1,
            width(kind),
        )
    for size in (32, 64):
        kind = f"b{size}"
        yield case(f"bfi.{kind}", kind, [kind, kind, "u32", "u32"], insert, size)
        yield case(f"popc.{kind}", "u32", [kind], int.bit_count)
        yield case(f"clz.{kind}", "u32", [kind], lambda n, a: n - a.bit_length(), size)
        yield case(f"brev.{kind}", kind, [kind], lambda n, a: from_bits(bits_of(a, n)[::-1]), size)
    yield case("prmt.b32", "b32", ["b32"] * 3, permute)
    yield case("fns.b32", "b32", ["b32", "u32", "s32"], nth_set_bit)


def comparisons():
    for kind in (*INTEGERS, *BITS):
        orders = {"s": ORDERS, "u": ORDERS | UNSIGNED_ORDERS, "b": {"eq": operator.eq, "ne": operator.ne}}
        for name, order in orders[kind[0]].items():
            yield case(f"setp.{name}.{kind}", "pred", [kind] * 2, order)
        yield case(f"selp.{kind}", kind, [kind, kind, "pred"], lambda a, b, c: a if c else b)
        yield case(f"slct.{kind}.s32", kind, [kind, kind, "s32"], lambda a, b, c: b if c < 0 else a)
    with_flag = ("s32", "s32", "pred")
    for name, join in LOGIC.items():
        yield case(f"setp.lt.{name}.s32", "pred", with_flag, lambda f, a, b, c: f(a < b, c), join)
    yield Case("setp.ge.and.s32 d0, a, b, !c", ("pred",), with_flag, lambda a, b, c: a >= b and not c)
    yield Case("setp.gt.u16 d0|d1, a, b", ("pred",) * 2, ("u16",) * 2, lambda a, b: (a > b, a <= b))
    yield case("set.le.u32.s64", "u32", ["s64"] * 2, lambda a, b: -(a <= b))
    yield Case("mov.s32 d0, a; @c mov.s32 d0, b", ("s32",), with_flag, lambda a, b, c: b if c else a)
    yield Case("mov.s32 d0, a; @!c mov.s32 d0, b", ("s32",), with_flag, lambda a, b, c: a if c else b)


def moves():
    def pack(size, *parts):
        return sum(part << size * place for place, part in enumerate(parts))

    def unpack(size, count, a):
        return tuple(a >> size * place for place in range(count))

    for kind in ("pred", *INTEGERS, *BITS):
        yield case(f"mov.{kind}", kind, [kind], int)
    for size, count in ((16, 2), (32, 2), (16, 4)):
        whole, parts = f"b{size * count}", (f"b{size}",) * count
        operands, results = ", ".join("abce"[:count]), ", ".join(f"d{place}" for place in range(count))
        yield Case(f"mov.{whole} d0, {{{operands}}}", (whole,), parts, functools.partial(pack, size))
        yield Case(f"mov.{whole} {{{results}}}, a", parts, (whole,), functools.partial(unpack, size, count))
    yield Case("mov.b64 {_, d0}, a", ("b32",), ("b64",), lambda a: a >> 32)
    yield Case("add.s64 d0, a, -0x10", ("s64",), ("s64",), lambda a: a - 16)
    yield Case("add.u16 d0, a, 010U", ("u16",), ("u16",), lambda a: a + 8)
    yield Case(
        "{ .reg .b32 a; mov.b32 a, 5; add.s32 d0, a, b; } add.s32 d0, d0, a",
        ("s32",),
        ("s32",) * 2,
        lambda a, b: 5 + a + b,
    )


def conversions():
    """An 8-bit value lives in a wider register: it is cut when read, and extended when written."""

    def plain(result, operand, a):
        return as_type(as_type(a, operand), result)

    def clipped(result, operand, a):
        return clip(result, as_type(a, operand))

    kinds = ("s8", "u8", *INTEGERS)
    for result, operand in itertools.product(kinds, repeat=2):
        holders = [kind.replace("8", "16") for kind in (result, operand)]
        yield case(f"cvt.{result}.{operand}", holders[0], holders[1:], plain, result, operand)
        if any(clip(result, end) != end for end in (clip(operand, -(2**64)), clip(operand, 2**64))):
            yield case(f"cvt.sat.{result}.{operand}", holders[0], holders[1:], clipped, result, operand)


def on_floats(result, operands, meaning, *words):
    """The bits of a result from those of the operands, by NumPy. The manual leaves a NaN's bits open."""
    types = [f"{kind[0].replace('s', 'i')}{width(kind) // 8}" for kind in operands]
    values = [
        np.array(word % 2**64, "u8").astype(f"u{t[1]}").view(t) for word, t in zip(words, types, strict=True)
    ]
    with np.errstate(all="ignore"):
        found = meaning(*values)
        if found is None or found != found:
            return None
        size = width(result) // 8
        return int(np.array(found).astype(f"f{size}").view(f"u{size}") if result[0] == "f" else found)


def floats():
    def of(opcode, result, operands, meaning):
        holders = [kind.replace("f", "b") for kind in (result, *operands)]
        return case(opcode, holders[0], holders[1:], on_floats, result, operands, meaning)

    def compare(order, if_nan, a, b):
        return if_nan if math.isnan(a) or math.isnan(b) else order(a, b)

    def to_whole(kind, rounding, a):
        return None if math.isnan(a) else clip(kind, int(rounding(np.clip(a, -1e30, 1e30))))

    binary = {"add": np.add, "sub.rn": np.subtract, "mul.rn": np.multiply, "div.rn": np.divide}
    binary |= {"min": lambda a, b: np.fmin(a, b) or None, "max": lambda a, b: np.fmax(a, b) or None}
    unary = {"rcp.rn": np.reciprocal, "sqrt.rn": np.sqrt, "abs": np.abs, "neg": np.negative}
    for kind in ("f32", "f64"):
        yield from (of(f"{name}.{kind}", kind, [kind] * 2, meaning) for name, meaning in binary.items())
        yield from (of(f"{name}.{kind}", kind, [kind], meaning) for name, meaning in unary.items())
        orders = {name + "u" * nan: (order, nan) for name, order in ORDERS.items() for nan in (False, True)}
        orders |= {"nan": (lambda *_: False, True), "num": (lambda *_: True, False)}
        for name, settings in orders.items():
            yield of(f"setp.{name}.{kind}", "pred", [kind] * 2, functools.partial(compare, *settings))
        yield from (of(f"cvt.rn.{kind}.{whole}", kind, [whole], np.positive) for whole in LONG)
        for mode, rounding in {"rni": np.rint, "rzi": np.trunc, "rmi": np.floor, "rpi": np.ceil}.items():
            yield of(f"cvt.{mode}.{kind}.{kind}", kind, [kind], rounding)
        for whole in LONG:
            yield of(f"cvt.rzi.{whole}.{kind}", whole, [kind], functools.partial(to_whole, whole, np.trunc))
    yield of("cvt.rn.f32.f64", "f32", ["f64"], np.positive)
    yield of("cvt.f64.f32", "f64", ["f32"], np.positive)
    yield Case("mov.f32 d0, 0f3F800000", ("b32",), ("b32",), lambda _: 0x3F800000)


FAMILIES = (
    *(arithmetic, products, packed, carries, logic, shifts, bit_fields),
    *(comparisons, moves, conversions, floats),
)
