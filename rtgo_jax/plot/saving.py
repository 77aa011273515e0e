"""Write a result's picture to a file."""

from __future__ import annotations

import functools
import io
from collections.abc import Callable
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtgo_jax.core.writing import check_writable, write_atomically
from rtgo_jax.driver.result import Match, Result
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop.schedule import Schedule
from rtgo_jax.plot.assignments import assignment
from rtgo_jax.plot.curves import convergence
from rtgo_jax.plot.matchings import matching
from rtgo_jax.plot.schedules import gantt, gantt_size

_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_SIZE: tuple[float, float] = 8, 6.5


def check_picture_path(path: str | Path) -> str:
    """Refuse a path that `save` could not write, and return its format."""
    if (suffix := Path(path).suffix.lower()) not in _SUFFIXES:
        raise InputError(f"cannot write a picture to {path}: the name must end in {', '.join(_SUFFIXES)}")
    check_writable(path)
    return suffix[1:]


def save(result: Result | Schedule, path: str | Path, *, colour: str = "job") -> None:
    """Write the fitting picture: a Gantt chart, an assignment, a matching, or else the convergence.

    A Gantt chart's bars have the `colour` of their "job" or of their "family".
    """
    if isinstance(result, Schedule) or result.kind == "flowshop":
        schedule = result if isinstance(result, Schedule) else result.schedule()
        save_drawing(functools.partial(gantt, result, colour=colour), path, gantt_size(schedule))
    elif isinstance(result, Match):
        save_drawing(functools.partial(matching, result), path)
    else:
        save_drawing(functools.partial(assignment if result.kind == "qap" else convergence, result), path)


def save_drawing(draw: Callable[[Axes], object], path: str | Path, size: tuple[float, float] = _SIZE) -> None:
    """Write what `draw` puts on the axes of a new figure."""
    file_format = check_picture_path(path)
    figure = Figure(size, layout="constrained")
    draw(figure.subplots())
    picture = io.BytesIO()
    figure.savefig(picture, format=file_format, dpi=130)
    write_atomically(path, picture.getvalue())
