"""Curves over sessions and over time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, MaxNLocator

from rtgo_jax.core.inputs import Array
from rtgo_jax.display import counted
from rtgo_jax.driver.result import Result
from rtgo_jax.errors import InputError
from rtgo_jax.plot.arguments import as_runs, axes_or_new
from rtgo_jax.plot.lettering import plain, printable, title, with_fonts
from rtgo_jax.studies.statistics import Study, mean_and_margin, record_of

Runs = Result | Sequence[Result]
Groups = Mapping[Any, Runs]  # by name

_GAP_TICKS = -10, -1, -0.5, 0, 0.25, 0.5, 1, 2, 5, 10, 20, 50, 100, 1000
_SOONEST = 1e-4  # seconds


def _band(ax: Axes, series: list[Array], label: str | None) -> None:
    """The median over runs, in the band of their range. A run that has ended keeps its last value."""
    if not (series := [values for values in series if len(values)]):
        raise InputError("there is nothing to draw: no session was completed")
    length = max(map(len, series))
    table = np.array([np.pad(values, (0, length - len(values)), "edge") for values in series], float)
    sessions = np.arange(1, length + 1)
    label = label or (f"median of {len(series)} runs" if len(series) > 1 else None)
    low, median, high = table.min(axis=0), np.median(table, axis=0), table.max(axis=0)
    (line,) = ax.step(sessions, median, where="post", label=label, marker="o" if length == 1 else "")
    if len(series) > 1:
        ax.fill_between(sessions, low, high, color=line.get_color(), alpha=0.2, step="post", linewidth=0)
    ax.set_xlabel("Session")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _legend(ax: Axes) -> Axes:
    if ax.get_legend_handles_labels()[0]:
        for text in ax.legend(fontsize="small").get_texts():
            text.set_text(printable(text.get_text()))
    return with_fonts(ax)


def convergence(results: Runs | Groups, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The best cost by session, with the best-known value. Several runs of one problem give a band.

    Runs of several problems give the gap, from the best known or else from each problem's best run.
    A mapping from names to results gives a curve for each name.
    """
    if isinstance(results, Mapping):
        groups = {plain(name, 40): as_runs(runs) for name, runs in (results or {"": []}).items()}
    else:
        groups = {label or "": as_runs(results)}
    study, ax = _as_study(groups), axes_or_new(ax)
    are_many, first = len(study.references) > 1, next(iter(groups.values()))[0]
    for name, records in study.by_setting().items():
        series = [run.history if run.sessions else np.array([run.cost]) for run in groups[name]]
        if are_many:
            series = [gaps for gaps in map(study.gaps, records, series) if not np.isnan(gaps).all()]
        _band(ax, series, name)
    if are_many:
        ax.set(ylabel="Gap (%)", title=f"Convergence on {len(study.references)} problems")
        return _legend(ax)
    if (best := first.best_known) is not None and "best known" not in ax.get_legend_handles_labels()[1]:
        ax.axhline(best, color="black", linestyle="--", linewidth=1, label="best known")
        ax.autoscale(axis="y")  # or the line may hide on the frame
    ax.set(ylabel="Best cost", title=title(first.name, "convergence"))
    return _legend(ax)


def _as_study(groups: Mapping[str, list[Result]]) -> Study:
    """Results that have lost their problem are told apart by its name and size."""
    everyone = [run for runs in groups.values() for run in runs]
    are_whole = all(run.problem is not None for run in everyone)

    def instance(run: Result) -> str:
        identity = int(run.problem.mark) if run.problem and are_whole else run.name
        return str((identity, len(run.permutation), run.best_known))

    return Study(record_of(run, instance(run), name) for name, runs in groups.items() for run in runs)


def anytime(study: Study | Runs | Groups, ax: Axes | None = None) -> Axes:
    """For each setting, the mean gap of its runs against time, in the band of its 95% interval.

    A curve begins when all its runs have an answer, and a run that has ended keeps its last gap. Problems
    whose reference is 0 are left out. It also takes results, or a mapping from names to results.
    """
    if not isinstance(study, Study):
        groups = study if isinstance(study, Mapping) else {"": study}
        study = _as_study({str(name): as_runs(runs) for name, runs in groups.items()})
    curves = {
        name: with_gaps
        for name, runs in study.by_setting().items()
        if (with_gaps := [run for run in runs if not math.isnan(study.gap(run))])
    }
    if not curves:
        raise InputError("there is nothing to draw: no run has a gap")
    ax, end = axes_or_new(ax), max(run["seconds"] for run in study.runs)
    for name, runs in curves.items():
        gains = list(map(study.gains, runs))
        beginning = max(_SOONEST, *(seconds[0] for seconds, _ in gains))
        times = np.geomspace(beginning, max(end, 1.1 * beginning), 400)
        held = [costs[np.maximum(seconds.searchsorted(times, "right") - 1, 0)] for seconds, costs in gains]
        mean, margin = mean_and_margin(np.array(list(map(study.gaps, runs, held))))
        (line,) = ax.step(times, mean, where="post", label=plain(name, 40))
        band = mean - margin, mean + margin
        ax.fill_between(times, *band, color=line.get_color(), alpha=0.2, step="post", linewidth=0)
    ax.set(xscale="log", xlabel="Seconds", ylabel="Mean gap (%)")
    ax.set_title(f"Anytime quality on {counted(len(study.references), 'problem')}")
    if ax.dataLim.y1 > 2:  # a start's gap must not flatten all the rest
        ax.set_yscale("symlog", linthresh=1, linscale=1)
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_major_locator(FixedLocator(_GAP_TICKS))
        ax.set_ylim(bottom=min(0, *(np.min(line.get_ydata()) for line in ax.lines)) - 0.05)
    return _legend(ax)


def diversity(results: Runs | Groups, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """By session, the share of positions in which an agent differs from the group's best."""
    if isinstance(results, Mapping):
        for name, runs in (results or {"": []}).items():
            ax = diversity(runs, ax, label=plain(name, 40))
        assert ax is not None
        return ax
    runs = as_runs(results)
    series = [run.statistics["diversity"] for run in runs if run.statistics]
    if len(series) < len(runs):
        raise InputError("diversity needs results that were solved with statistics=True")
    ax = axes_or_new(ax)
    _band(ax, series, label)
    ax.set(ylim=(0, 1), ylabel="Share of positions unlike the best idea")
    ax.set_title(title(runs[0].name, "diversity"))
    return _legend(ax)


def quality_against_time(
    groups: Groups | Sequence[Result], ax: Axes | None = None, *, label: str | None = None
) -> Axes:
    """The mean gap, or else the mean cost, against the mean time to best, with standard errors.

    `groups` maps a name, such as the number of agents, to its results: each gives a point on one curve.
    A plain list gives a point for each result.
    """
    named = isinstance(groups, Mapping)
    samples = list(map(as_runs, groups.values() if isinstance(groups, Mapping) else as_runs(groups)))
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
