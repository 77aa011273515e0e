"""The error raised for bad input, and the checks that every layer shares."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Collection


class InputError(ValueError):
    """Bad input. The message names the cause and, where there is one, the remedy."""


class ReadWarning(UserWarning):
    """A file or a Series was read by a guess that could change the answer. The message says what to state."""


class RoundingWarning(UserWarning):
    """The search rounds the problem's numbers, and so coarsely that this could change the answer."""


class NoKernelWarning(UserWarning):
    """A function of yours could not be compiled to a kernel, and runs in plain JAX. The message says why."""


class WrongScoreError(RuntimeError):
    """The search's own score of its answer is not what an independent evaluation gives.

    The answer is in `permutation`, and its true cost in `cost`.
    """

    def __init__(self, claimed: object, cost: object, permutation: object, cause: str) -> None:
        super().__init__(claimed, cost, permutation, cause)
        self.cost, self.permutation = cost, permutation

    def __str__(self) -> str:
        return "the search scored its answer as {0}, but it costs {1}. {3}".format(*self.args)


class MissingExtraError(ImportError):
    """An optional package is needed, and is not installed."""

    def __init__(self, package: str, extra: str) -> None:
        super().__init__(f'this needs {package}: pip install {package}, or ".[{extra}]" in the checkout')


def whole_number(name: str, value: object, least: int, most: int = 2**31 - 1) -> int:
    """Return `value` as an int, or refuse it if it is not a whole number from `least` to `most`."""
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int) or not least <= value <= most:
        raise InputError(f"{name} must be a whole number from {least:,} to {most:,}, not {value!r}")
    return value


def positive_number(name: str, value: object) -> float:
    """Return `value` as a float, or refuse it if it is not finite and above zero."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a finite number above zero, not {value!r}")
    return float(value)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is among `choices`, or refuse it and suggest the nearest."""
    if isinstance(value, str) and value in choices:
        return value
    near = difflib.get_close_matches(str(value), list(choices), n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.{hint}")
