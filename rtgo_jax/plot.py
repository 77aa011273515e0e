"""Pictures of answers and searches. Each draws on `ax`, or on a new figure, and returns the axes."""

from __future__ import annotations

import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rtgo_jax.driver.result import Result
from rtgo_jax.driver.schedule import Schedule
from rtgo_jax.errors import InputError, MissingExtraError
from rtgo_jax.files.writing import check_writable, write_atomically
from rtgo_jax.problems import QAP
from rtgo_jax.problems.inputs import Array

try:
    import matplotlib
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection, PolyCollection
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise MissingExtraError("matplotlib", "plot") from error

__all__ = ["assignment", "convergence", "diversity", "gantt", "quality_against_time", "save"]

_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_MOST_NAMES = 40


def _axes(ax: Axes | None, size: tuple[float, float] = (7, 4)) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def _text(name: object, most: int = 24) -> str:
    """A name as plain text, shortened in the middle: long names often differ at the end."""
    text = " ".join(str(name).split())
    if len(text) > most:
        text = text[: most - most // 3 - 1] + "…" + text[len(text) - most // 3 :]
    return text.replace("$", r"\$")


def _title(name: str | None, text: str) -> str:
    return f"{_text(name, 40)}: {text}" if name else text[0].upper() + text[1:]


def _runs(results: Result | Sequence[Result]) -> list[Result]:
    runs = (
        [results] if isinstance(results, Result) else list(results) if isinstance(results, Sequence) else []
    )
    if not runs or not all(isinstance(run, Result) for run in runs):
        raise InputError("results must be a result, or a list of one or more")
    return runs


def _gantt_size(schedule: Schedule) -> tuple[float, float]:
    return 11, min(10, 2.6 + 0.32 * len(schedule.machines))


def gantt(result: Result | Schedule, ax: Axes | None = None, *, critical_path: bool = True) -> Axes:
    """A flowshop's schedule: a row for each machine, a colour for each job, and the critical path."""
    schedule = result if isinstance(result, Schedule) else _runs(result)[0].schedule()
    ax = _axes(ax, _gantt_size(schedule))
    (n, m), starts, ends = schedule.ends.shape, schedule.starts, schedule.ends
    place, machine = np.indices((n, m))
    corners = [(starts, machine - 0.4), (ends, machine - 0.4), (ends, machine + 0.4), (starts, machine + 0.4)]
    boxes: Any = np.array(corners).transpose(2, 3, 0, 1).reshape(-1, 4, 2)
    palette = np.array(matplotlib.colormaps["tab20"](np.r_[1:20:2]))
    colours = palette[place.ravel() % len(palette)]
    line = 0.5 if n <= 60 else 0
    ax.add_collection(
        PolyCollection(
            boxes, facecolors=colours, edgecolors="white", linewidths=line, rasterized=n * m > 5000
        )
    )
    if critical_path:
        points = [(time[k, j], j + 0.3) for k, j in schedule.critical_path() for time in (starts, ends)]
        ax.plot(*zip(*points, strict=True), color="black", linewidth=1.5, label="critical path")
        ax.legend(
            loc="upper right", bbox_to_anchor=(1, 0), borderaxespad=1.8, fontsize="small", frameon=False
        )

    span = schedule.makespan or 1
    ax.set(xlim=(0, span * 1.01), ylim=(m - 0.5, -0.5), xlabel="Time")
    shown = range(0, m, math.ceil(m / 30))
    ax.set_yticks(shown, [_text(schedule.machines[j]) for j in shown])
    ax.set_ylabel("Machine")
    ax.set_title(_title(getattr(result, "name", None), f"makespan {schedule.makespan:.12g}"))

    # Each job is named above its first operation, as far as there is room.
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    middles, named = (starts[:, 0] + ends[:, 0]) / 2, [0]
    for k in range(1, n):
        if middles[k] - middles[named[-1]] >= span * 0.15 / inches:
            named.append(k)
    names = [_text(schedule.jobs[k], 18) for k in named]
    top = ax.secondary_xaxis("top")
    top.set_xticks(middles[named], names, fontsize=7, rotation=90 if max(map(len, names)) > 2 else 0)
    if n <= _MOST_NAMES:
        for k, j in np.ndindex(n, m):
            name = _text(schedule.jobs[k], 18)
            if (ends[k, j] - starts[k, j]) / span * inches > 0.07 * len(name) + 0.04:
                ax.text((starts[k, j] + ends[k, j]) / 2, j - 0.05, name, ha="center", va="center", fontsize=7)
    return ax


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
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def _legend(ax: Axes) -> Axes:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax


def convergence(
    results: Result | Sequence[Result], ax: Axes | None = None, *, label: str | None = None
) -> Axes:
    """The best cost by session, with the best-known value. Several runs of one problem give a band."""
    runs = _runs(results)
    if len({(run.name, len(run.permutation), run.best_known) for run in runs}) > 1:
        raise InputError("convergence takes runs of one problem")
    ax = _axes(ax)
    _band(ax, [run.history if run.sessions else np.array([run.cost]) for run in runs], label)
    if (best := runs[0].best_known) is not None and "best known" not in ax.get_legend_handles_labels()[1]:
        ax.axhline(best, color="black", linestyle="--", linewidth=1, label="best known")
    ax.set(ylabel="Best cost", title=_title(runs[0].name, "convergence"))
    return _legend(ax)


def diversity(
    results: Result | Sequence[Result], ax: Axes | None = None, *, label: str | None = None
) -> Axes:
    """By session, the share of positions in which an agent differs from the group's best."""
    runs = _runs(results)
    series = [run.statistics["diversity"] for run in runs if run.statistics]
    if len(series) < len(runs):
        raise InputError("diversity needs results that were solved with statistics=True")
    ax = _axes(ax)
    _band(ax, series, label)
    ax.set(
        ylim=(0, 1), ylabel="Share of positions unlike the best idea", title=_title(runs[0].name, "diversity")
    )
    return _legend(ax)


def _map(distance: Array) -> Array | None:
    """Points whose distances are close to the given ones, by classical scaling, if there are such."""
    n = len(distance)
    apart = (distance.astype(float) + distance.T) * (1 - np.eye(n))
    squares = (apart / (np.abs(apart).max() or 1)) ** 2
    values, vectors = np.linalg.eigh(
        -(squares - squares.mean(0)[None] - squares.mean(1)[:, None] + squares.mean()) / 2
    )
    if n > 2 and values[-2] > 0.01 * values[-1] > 0 and values[-2:].sum() > 0.45 * np.abs(values).sum():
        points = vectors[:, :-3:-1] * np.sqrt(values[:-3:-1])
        if len(np.unique(points.round(3), axis=0)) == n:
            return np.asarray(points)
    return None


def _layout(problem: QAP, permutation: Array, coordinates: Any) -> tuple[Array, Array]:
    """The point ``[n, 2]`` of each entry of the permutation, and the flows between the facilities."""
    n, points = problem.n, _map(problem.distance) if coordinates is None else np.asarray(coordinates, float)
    if points is None and len(problem.flow) == n and (points := _map(problem.flow)) is not None:
        return points, problem.distance[
            np.ix_(permutation, permutation)
        ]  # much of QAPLIB has distances first
    if points is None:
        angles = 2 * np.pi * np.arange(n) / n
        points = np.column_stack([np.sin(angles), np.cos(angles)])
    if points.shape != (n, 2):
        raise InputError(f"coordinates must have shape {(n, 2)}, not {points.shape}")
    return points[permutation], problem.flow


def assignment(result: Result, ax: Axes | None = None, *, coordinates: Any = None) -> Axes:
    """A QAP's facilities at their locations, joined by their heaviest flows.

    `coordinates` ``[n, 2]`` place the locations. By default these are laid out from the distances, or from
    the first matrix if only that fits a map, or else on a circle.
    """
    problem = _runs(result)[0].problem
    if not isinstance(problem, QAP):
        raise InputError("assignment takes the result of a QAP, as solve returns it")
    at, flows = _layout(problem, result.permutation, coordinates)
    ax, k, flows = _axes(ax, (8, 6.5)), len(flows), np.triu(np.abs(flows.astype(float) + flows.T), 1)
    heaviest = np.argsort(-flows, axis=None, kind="stable")[: min(3 * k, np.count_nonzero(flows))][::-1]
    first, second = np.unravel_index(heaviest, flows.shape)
    size = min(110, 5000 / problem.n)
    if len(heaviest):
        widths = (0.1 + flows[first, second] / flows.max()) * size / 40 + 0.2
        lines: Any = np.stack([at[first], at[second]], axis=1)
        ax.add_collection(
            LineCollection(
                lines, linewidths=widths, colors="tab:blue", alpha=0.35, label=f"{len(lines)} heaviest flows"
            )
        )
    fixed = np.isin(np.arange(k), list(problem.fixed))
    groups = {
        "facility": (at[:k][~fixed], "o", "tab:orange"),
        "fixed": (at[:k][fixed], "s", "tab:red"),
        "empty location": (at[k:], "o", "white"),
    }
    for label, (spots, marker, colour) in groups.items():
        if len(spots):
            ax.scatter(
                spots[:, 0],
                spots[:, 1],
                size,
                colour,
                marker=marker,
                edgecolors="0.3",
                linewidths=0.5,
                zorder=2,
                label=label,
            )
    if k <= _MOST_NAMES * 2 and isinstance(result.labels, dict):
        for (facility, location), point in zip(result.labels.items(), at, strict=False):
            name = _text(facility) + (f"\nat {_text(location)}" if problem.locations and k <= 20 else "")
            box = {"facecolor": "white", "alpha": 0.7, "edgecolor": "none", "pad": 1}
            ax.annotate(name, point, (0, 8), textcoords="offset points", ha="center", fontsize=8, bbox=box)
    ax.set(
        aspect="equal",
        adjustable="datalim",
        xticks=[],
        yticks=[],
        title=_title(result.name, f"cost {result.cost:.12g}"),
    )
    ax.margins(0.15)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, fontsize="small", frameon=False)
    return ax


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
    samples = [_runs(runs) for runs in (groups.values() if isinstance(groups, Mapping) else _runs(groups))]
    gaps = all(run.gap is not None for runs in samples for run in runs)
    values = [np.array([run.gap if gaps else run.cost for run in runs], float) for runs in samples]
    seconds = [np.mean([run.seconds_to_best for run in runs]) for runs in samples]
    means = [part.mean() for part in values]
    errors = [part.std(ddof=1) / math.sqrt(len(part)) if len(part) > 1 else 0 for part in values]
    ax = _axes(ax)
    ax.errorbar(seconds, means, errors, marker="o", linestyle="-" if named else "", capsize=2, label=label)
    for name, x, y in zip(groups if named else (), seconds, means, strict=False):
        ax.annotate(_text(name), (float(x), y), (4, 4), textcoords="offset points", fontsize=7)
    ax.set(xscale="log", xlabel="Seconds to best", ylabel="Gap to the best known (%)" if gaps else "Cost")
    return _legend(ax)


def check_picture_path(path: str | Path) -> str:
    """Refuse a path that `save` could not write, and return its format."""
    if (suffix := Path(path).suffix.lower()) not in _SUFFIXES:
        raise InputError(f"cannot write a picture to {path}: the name must end in {', '.join(_SUFFIXES)}")
    check_writable(path)
    return suffix[1:]


def save(result: Result, path: str | Path) -> None:
    """Write the fitting picture: a Gantt chart, an assignment, or for a custom problem the convergence."""
    file_format, schedule = check_picture_path(path), result.kind == "flowshop" and result.schedule()
    figure = Figure(_gantt_size(schedule) if schedule else (8, 6.5), layout="constrained")
    draw: Any = {"flowshop": gantt, "qap": assignment}.get(result.kind, convergence)
    draw(result, figure.subplots())
    picture = io.BytesIO()
    figure.savefig(picture, format=file_format, dpi=130)
    write_atomically(path, picture.getvalue())
