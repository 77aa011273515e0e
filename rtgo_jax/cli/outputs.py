"""Hand a command's result to the user."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from rtgo_jax.driver.result import Result
from rtgo_jax.errors import InputError


def show_and_write(
    result: Result, show: Callable[[], None], writers: Iterable[Callable[[Result], None]]
) -> None:
    """A closed pipe or a full disk must not cost the other copies of the answer."""
    try:
        show()
    finally:
        failures = []
        for write in writers:
            try:
                write(result)
            except InputError as error:
                failures.append(str(error))
    if failures:
        raise InputError("; ".join(failures))
