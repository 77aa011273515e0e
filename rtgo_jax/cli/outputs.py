"""Hand a command's result to the user."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from pathlib import Path

from rtgo_jax.driver.result import Result, check_result_path
from rtgo_jax.errors import InputError

Writer = Callable[[Result], None]


def refuse_overwriting(inputs: Iterable[str | None], outputs: Iterable[str | None]) -> None:
    """Refuse to write over an input, or twice to one file."""
    taken = {Path(path.strip()).expanduser().resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if (target := Path(path).expanduser().resolve()) in taken:
            raise InputError(f"cannot write to {path}: it is the problem's own file, or another output")
        taken.add(target)


def result_writers(paths: Iterable[str], picture: str | None, colour: str = "job") -> list[Writer]:
    """What writes a result to each path, and draws it. The paths are checked now, before the search."""
    writers: list[Writer] = []
    for path in paths:
        check_result_path(path)
        writers.append(functools.partial(Result.save, path=path))
    if picture is not None:
        from rtgo_jax import plot

        plot.check_picture_path(picture)
        writers.append(functools.partial(plot.save, path=picture, colour=colour))
    return writers


def show_and_write(result: Result, show: Callable[[], None], writers: Iterable[Writer]) -> None:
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
