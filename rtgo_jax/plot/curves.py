"""Curves over sessions and over time."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rtgo_jax.core.inputs import Array
from rtgo_jax.driver.result import Result
from rtgo_jax.errors import InputError
from rtgo_jax.plot.arguments import as_runs, axes_or_new
from rtgo_jax.plot.lettering import plain, printable, title, with_fonts

Runs = Result | Sequence[Result]


def _band(ax: Axes, series: list[Array], label: str | None) -> None:
    """The median over runs, in the band of their range. A run that has ended keeps its last value."""
    if not (series := [values for values in series if len(values)]):
        raise InputError("there is nothing to draw: no session was completed")
    length = max(map(len, series))
    table = np.array([np.pad(values, (0, length - len(values)), "edge") for values in series], float)
    sessions = np.arange(1, length + 1)
    label = label or (f"median of {len(series)} runs" if len(series) > 1 else None)
    (line,) = ax.plot(
        sessions,
        np.median(table, axis=0),
        label=label,
        drawstyle="steps-post",
        marker="o" if length == 1 else "",
    )
    if len(series) > 1:
        ax.fill_between(
            sessions,
            table.min(axis=0),
            table.max(axis=0),
            color=line.get_color(),
            alpha=0.2,
            step="post",
            linewidth=0,
        )
    ax.set_xlabel("Session")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _legend(ax: Axes) -> Axes:
    if ax.get_legend_handles_labels()[0]:
        for text in ax.legend(fontsize="small").get_texts():
            text.set_text(printable(text.get_text()))
    return with_fonts(ax)


def _compare(draw: Callable[..., Axes], groups: Mapping[Any, Runs], ax: Axes | None) -> Axes:
    """One curve for each name."""
    for name, runs in (groups or {"": []}).items():
        ax = draw(runs, ax, label=plain(name, 40))
    assert ax is not None
    return ax


def convergence(
    results: Runs | Mapping[Any, Runs], ax: Axes | None = None, *, label: str | None = None
) -> Axes:
    """The best cost by session, with the best-known value. Several runs of one problem give a band.

    A mapping from names to results gives a curve for each name.
    """
    if isinstance(results, Mapping):
        return _compare(convergence, results, ax)
    runs = as_runs(results)
    if len({(run.name, len(run.permutation), run.best_known) for run in runs}) > 1:
        raise InputError("convergence takes runs of one problem")
    ax = axes_or_new(ax)
    _band(ax, [run.history if run.sessions else np.array([run.cost]) for run in runs], label)
    if (best := runs[0].best_known) is not None and "best known" not in ax.get_legend_handles_labels()[1]:
        ax.axhline(best, color="black", linestyle="--", linewidth=1, label="best known")
        ax.autoscale(axis="y")  # or the line may hide on the frame
    ax.set(ylabel="Best cost", title=title(runs[0].name, "convergence"))
    return _legend(ax)


def diversity(
    results: Runs | Mapping[Any, Runs], ax: Axes | None = None, *, label: str | None = None
) -> Axes:
    """By session, the share of positions in which an agent differs from the group's best."""
    if isinstance(results, Mapping):
        return _compare(diversity, results, ax)
    runs = as_runs(results)
    series = [run.statistics["diversity"] for run in runs if run.statistics]
    if len(series) < len(runs):
        raise InputError("diversity needs results that were solved with statistics=True")
    ax = axes_or_new(ax)
    _band(ax, series, label)
    ax.set(
        ylim=(0, 1), ylabel="Share of positions unlike the best idea", title=title(runs[0].name, "diversity")
    )
    return _legend(ax)


def quality_against_time(
    groups: Mapping[Any, Sequence[Result]] | Sequence[Result],
    ax: Axes | None = None,
    *,
    label: str | None = None,
) -> Axes:
    """The mean gap, or else the mean cost, against the mean time to best, with standard errors.

    `groups` maps a name, such as the number of agents, to its results: each gives a point on one curve.
    A plain list gives a point for each result.
    """
    named = isinstance(groups, Mapping)
    samples = [
        as_runs(runs) for runs in (groups.values() if isinstance(groups, Mapping) else as_runs(groups))
    ]
    gaps = all(run.gap is not None for runs in samples for run in runs)
    values = [np.array([run.gap if gaps else run.cost for run in runs], float) for runs in samples]
    seconds = [np.mean([run.seconds_to_best for run in runs]) for runs in samples]
    means = [part.mean() for part in values]
    errors = [part.std(ddof=1) / math.sqrt(len(part)) if len(part) > 1 else 0 for part in values]
    ax = axes_or_new(ax)
    ax.errorbar(seconds, means, errors, marker="o", linestyle="-" if named else "", capsize=2, label=label)
    for name, x, y in zip(groups if named else (), seconds, means, strict=False):
        ax.annotate(plain(name), (float(x), y), (4, 4), textcoords="offset points", fontsize=7)
    soonest, latest = ax.dataLim.intervalx  # of all curves on these axes
    ax.set_xscale("log" if latest > 10 * soonest > 0 else "linear")
    ax.set(xlabel="Seconds to best", ylabel="Gap to the best known (%)" if gaps else "Cost")
    return _legend(ax)
