"""How a reader reports a guess that could change the answer.

A reader calls `guess`. The public function that the user called wraps its work in `reported`, which turns
each guess into a `ReadWarning`, or refuses the file. A reading that is only tried runs inside `held`.
"""

from __future__ import annotations

import contextlib
import contextvars
import inspect
import warnings
from collections.abc import Iterator

from rtgo_jax.core.context import set_to
from rtgo_jax.errors import InputError, ReadWarning

_MADE: contextvars.ContextVar[list[str]] = contextvars.ContextVar("guesses")


def guess(*messages: str) -> None:
    """Report guesses. Each says what was assumed and names the option that decides it (`options.say`)."""
    if (made := _MADE.get(None)) is not None:
        made.extend(messages)
        return
    for message in messages:
        warnings.warn(message, ReadWarning, stacklevel=_users_level())


@contextlib.contextmanager
def held() -> Iterator[list[str]]:
    """Collect the guesses of a block. They are dropped unless the caller passes them on to `guess`."""
    made: list[str] = []
    with set_to(_MADE, made):
        yield made


@contextlib.contextmanager
def reported(strict: bool) -> Iterator[None]:
    """Warn of a block's guesses once it has succeeded. If `strict`, raise an InputError for them."""
    with held() as made:
        yield
    messages = list(dict.fromkeys(made))
    if strict and messages:
        raise InputError("\n".join(["strict reading takes no guess:", *messages]))
    guess(*messages)


def _users_level() -> int:
    """The `stacklevel` at which the caller of this function reaches code outside the package."""
    level, frame = 0, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("rtgo_jax", "contextlib"):
        level, frame = level + 1, frame.f_back
    return level
