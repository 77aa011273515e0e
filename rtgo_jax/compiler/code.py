"""The body of a C++ function as it is written: its scopes, and what is known in each."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import math
import re
from collections.abc import Hashable, Iterator

from rtgo_jax.compiler.scalars import LIMITS, Range, Scalar, constant, implied

_VARIABLE = re.compile(r"\bv\d+")
_SHORT_LINES = 24


@dataclasses.dataclass
class Scope:
    """A block of statements.

    Attributes
    ----------
    floor
        The depth of the outermost scope that a value may be moved out to.
    values
        What has been computed here, so that nothing is computed twice.
    ranges, gaps
        What holds here: the range of a variable, and that of the difference of two.
    counter
        The variable of a loop over an array's axis.
    cuts, guards
        What such a loop's body asks: whether the counter is below ``base + offset``, and conditions that
        are the same in all steps.
    is_chain
        It is the body of a loop of a fixed length, whose steps wait for each other.
    """

    depth: int
    floor: int
    lines: list[str] = dataclasses.field(default_factory=list)
    has_effect: bool = False
    values: dict[Hashable, Scalar] = dataclasses.field(default_factory=dict)
    ranges: dict[str, tuple[int, int, int]] = dataclasses.field(default_factory=dict)
    gaps: dict[tuple[str, str], Range] = dataclasses.field(default_factory=dict)
    counter: str = ""
    cuts: dict[tuple[str, int], Scalar] = dataclasses.field(default_factory=dict)
    guards: dict[str, Scalar] = dataclasses.field(default_factory=dict)
    is_chain: bool = False

    @property
    def unrolling(self) -> str:
        """The macro before a loop with this body. A short chain is worth unrolling."""
        is_short = len(self.lines) <= _SHORT_LINES and not any("for (" in line for line in self.lines)
        return "RTGO_CHAIN" if self.is_chain and is_short else "RTGO_LOOP"


class Code:
    """Each value is computed once, and outside of the loops over arrays that it does not depend on."""

    def __init__(self) -> None:
        self.scopes = [Scope(0, 0)]
        self._numbers = itertools.count()

    @property
    def depth(self) -> int:
        return len(self.scopes) - 1

    def name(self, letter: str) -> str:
        """A new name."""
        return f"{letter}{next(self._numbers)}"

    def say(self, statement: str) -> None:
        """Add a statement that has an effect."""
        self.scopes[-1].lines.append(statement)
        self.scopes[-1].has_effect = True

    @contextlib.contextmanager
    def draft(self, *, sealed: bool = True) -> Iterator[Scope]:
        """An inner scope, which is dropped unless it is given to `keep`. No value leaves a sealed one."""
        outer, depth = self.scopes[-1], self.depth + 1
        scope = Scope(
            depth, depth if sealed else outer.floor, ranges=dict(outer.ranges), gaps=dict(outer.gaps)
        )
        self.scopes.append(scope)
        try:
            yield scope
        finally:
            self.scopes.pop()

    def keep(self, head: str, scope: Scope) -> None:
        """Add a draft as a block."""
        if scope.has_effect:
            self.say(f"{head} {{".lstrip())
            self.scopes[-1].lines += [*scope.lines, "}"]

    @contextlib.contextmanager
    def when(self, condition: Scalar) -> Iterator[None]:
        """A branch."""
        with self.draft() as scope:
            self.assume(condition, True)
            yield
        if not condition.equals(0):
            self.keep("" if condition.equals(1) else f"if ({condition.text})", scope)

    def assume(self, condition: Scalar, truth: bool) -> None:
        """Note what holds in the rest of this scope."""
        for value, low, high in [(condition, int(truth), int(truth)), *implied(condition, truth)]:
            base = self.sharpened(value.base)
            if not base.is_constant:
                known = max(base.low, low - value.offset), min(base.high, high - value.offset)
                self.scopes[-1].ranges[base.text] = *known, self.depth

    def sharpened(self, value: Scalar) -> Scalar:
        """A value with the range that it has here."""
        known = self.scopes[-1].ranges.get(value.base.text)
        return value.within(known[0] + value.offset, known[1] + value.offset, known[2]) if known else value

    def gap(self, a: Scalar, b: Scalar) -> Range:
        """The range of ``a - b``."""
        shift, gaps = a.offset - b.offset, self.scopes[-1].gaps
        if a.base.text == b.base.text:
            return shift, shift
        low, high = gaps.get((a.base.text, b.base.text), (-math.inf, math.inf))
        least, most = gaps.get((b.base.text, a.base.text), (-math.inf, math.inf))
        return (
            max(a.low - b.high, low + shift, shift - most),
            min(a.high - b.low, high + shift, shift - least),
        )

    def recall(self, key: Hashable) -> Scalar | None:
        """What has been computed under a key, here or further out."""
        for scope in reversed(self.scopes):
            if key in scope.values:
                return scope.values[key]
        return None

    def compute(
        self,
        text: str,
        type: str,
        operands: tuple[Scalar, ...],
        bounds: Range | None = None,
        operation: str = "",
        version: Hashable = None,
    ) -> Scalar:
        """The value of an expression. One that reads memory needs the `version` of what is there."""
        bounds = LIMITS[type] if bounds is None or type[0] == "f" else bounds
        if bounds[0] == bounds[1]:
            return constant(bounds[0], type)
        depth = max([operand.depth for operand in operands])
        key = text, type, version
        first = self.recall(key)
        if first is None:
            scope = self.scopes[max(depth, self.scopes[-1].floor)]
            first = scope.values[key] = Scalar(self.name("v"), type, bounds, scope.depth)
            scope.lines.append(f"const {type} {first.text} = {text};")
        return self.sharpened(Scalar(first.text, type, bounds, max(depth, first.depth), operation, operands))

    def read(self, text: str, type: str, bounds: Range | None = None) -> Scalar:
        """The value that an expression has at this very point."""
        value = Scalar(self.name("v"), type, LIMITS[type], self.depth)
        self.scopes[-1].lines.append(f"const {type} {value.text} = {text};")
        return value if bounds is None or value.is_float else value.within(*bounds, self.depth)

    def text(self) -> str:
        """The statements, without the values that nothing uses."""
        used: set[str] = set()
        kept = []
        depth = 1
        for line in reversed(self.scopes[0].lines):
            names = _VARIABLE.findall(line)
            if not line.startswith("const ") or names[0] in used:
                used.update(names)
                depth -= line.endswith("{")
                kept.append("  " * depth + line)
                depth += line == "}"
        return "\n".join(reversed(kept))
