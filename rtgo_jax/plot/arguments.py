"""Check the arguments that all pictures take."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.axes import Axes

from rtgo_jax.driver.result import Result
from rtgo_jax.errors import InputError


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (7, 4)) -> Axes:
    """The user's axes, or those of a new figure."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(
            f"ax must be one matplotlib Axes, not {type(ax).__name__}. "
            "Other options go by keyword, and rtgo.plot.save writes a file"
        )
    return ax


def as_runs(results: Result | Sequence[Result]) -> list[Result]:
    """One result or several, as a list."""
    runs = list(results) if isinstance(results, Sequence) else [results]
    if not runs or not all(isinstance(run, Result) for run in runs):
        raise InputError("results must be a result, or a list of one or more")
    return runs
