"""Values that hold for one thread, within a block."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import TypeVar

Value = TypeVar("Value")


@contextlib.contextmanager
def set_to(variable: ContextVar[Value], value: Value) -> Iterator[None]:
    """The variable has this value within the block, and its old one afterwards."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
