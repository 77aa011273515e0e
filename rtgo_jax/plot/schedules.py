"""The Gantt chart."""

from __future__ import annotations

import math

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from scipy.optimize import isotonic_regression

from rtgo_jax.core.inputs import Array
from rtgo_jax.display import counted
from rtgo_jax.driver.result import Result
from rtgo_jax.errors import InputError, one_of
from rtgo_jax.flowshop.measures import WORDS, is_weighted, shown
from rtgo_jax.flowshop.schedule import Schedule
from rtgo_jax.plot import layers
from rtgo_jax.plot.arguments import as_runs, axes_or_new
from rtgo_jax.plot.layers import LATE, MOST_NAMES, rows_of
from rtgo_jax.plot.lettering import distinct, plain, title, with_fonts

_WIDE_TAG, _UPRIGHT_TAG = 0.16, 0.125  # inches
_ROW = 0.32  # inches
_FARTHEST_TAG = 1.5  # inches from its bar, beyond which the eye loses the ribbon
_UPRIGHT_NAME = 0.095  # inches of a bar
_FEW_JOBS, _MOST_HIGH_ROWS, _MOST_ROWS = 20, 24, 48
_MOST_NAMED_BARS = 1600
_PAINTS = {
    "white": "#f7efd8",
    "black": "#9a9a9a",
    "red": "#ff9896",
    "blue": "#aec7e8",
    "green": "#98df8a",
    "yellow": "#f5e663",
}
"""For families that are all named after these: pale enough for a name to be read on them."""

_COLOURS = np.array(matplotlib.colormaps["tab20"](np.r_[1:20:2]))


def _stretch(schedule: Schedule) -> float:
    """Where there are many jobs, and not too many, rows are higher so that names can stand upright."""
    if not _FEW_JOBS < len(schedule.jobs) <= MOST_NAMES or len(schedule.all_stations()) > _MOST_HIGH_ROWS:
        return 1
    return float(np.clip(_text_length(max(distinct(schedule.jobs, 18), key=len)) / 0.75 / _ROW, 1, 3))


def _text_length(name: str) -> float:
    """In inches."""
    return 0.065 * len(name) + 0.02


def gantt_size(schedule: Schedule) -> tuple[float, float]:
    """The width and height in inches. It is wider where that lets the bars be named."""
    stretch, rows = _stretch(schedule), len(schedule.all_stations())
    height = 2.6 + _ROW * stretch * (rows + layers.due_rows(schedule, stretch))
    if not _FEW_JOBS < len(schedule.jobs) <= MOST_NAMES or rows > _MOST_HIGH_ROWS:
        return 11, min(max(10, _ROW * min(rows, _MOST_ROWS) * 0.8), height)
    lengths = (schedule.ends - schedule.starts)[schedule.ends > schedule.starts]
    short = np.quantile(lengths, 0.05) / schedule.makespan if len(lengths) else 1
    return float(np.clip(1 + _UPRIGHT_NAME / short, 11, 24)), height


def gantt(
    result: Result | Schedule, ax: Axes | None = None, *, critical_path: bool = True, colour: str = "job"
) -> Axes:
    """A flowshop's schedule: a row for each station, and a colour for each "job" or each "family".

    It shows set-ups, blocked time, time off, due dates and late jobs, and a makespan's critical path.
    """
    schedule = result if isinstance(result, Schedule) else as_runs(result)[0].schedule()
    if one_of("colour", colour, ("job", "family")) == "family" and not schedule.families:
        raise InputError("colour='family' needs a problem whose jobs have families")
    ax, stations = axes_or_new(ax, gantt_size(schedule)), schedule.all_stations()
    n, m, below = len(schedule.jobs), len(stations), layers.due_rows(schedule, _stretch(schedule))
    colours = _COLOURS[np.arange(n) % len(_COLOURS)] if colour == "job" else _by_family(ax, schedule)
    layers.draw_operations(ax, schedule, colours)
    layers.draw_time_off(ax, schedule)
    if critical_path and schedule.objective == "makespan" and schedule.has_critical_path:
        times = schedule.starts, schedule.ends
        points = [(time[k, j], j + 0.3) for k, j in schedule.critical_path() for time in times]
        ax.plot(*zip(*points, strict=True), color="black", linewidth=1.5, label="critical path")

    span = schedule.makespan or 1
    unit = schedule.unit and plain(schedule.unit)
    ax.set(xlim=(0, span * 1.01), xlabel=f"Time ({unit})" if unit else "Time")
    if schedule.start is not None:
        layers.mark_dates(ax, schedule)
    named = range(0, m, math.ceil(m / _MOST_ROWS))
    rows = dict(zip(map(float, named), distinct(stations[j].name for j in named), strict=True))
    if schedule.due is not None:
        layers.draw_due_dates(ax, schedule, colours, below)
        rows[m + (below - 1) / 2] = "Due"
    ax.set_yticks(list(rows), list(rows.values()))
    ax.set_ylabel("Machine" if schedule.due is None else "")
    if entries := len(ax.get_legend_handles_labels()[0]):
        gap = 1.8 if entries < 3 else 4  # a long legend passes below the name of the axis
        legend = ax.legend(loc="upper right", borderaxespad=gap, ncols=min(entries, 12), fontsize="small")
        legend.set(bbox_to_anchor=(1, 0), frame_on=False)
    ax.set_title(title(getattr(result, "name", None), _headline(schedule, unit)))
    figure = with_fonts(ax).figure
    if isinstance(figure, Figure) and (engine := figure.get_layout_engine()):
        engine.execute(figure)  # it widens the axes, and the names should use that room
    inch = 1.01 * span * ax.figure.dpi / ax.bbox.width
    edge = -0.4 - max(0.4, m / 25)
    ax.set_ylim(m - 0.5 + below, edge)
    _name_jobs(ax, schedule, colours, inch, edge)
    if schedule.visits.size <= _MOST_NAMED_BARS:
        _name_bars(ax, schedule, inch)
    return with_fonts(ax)


def _by_family(ax: Axes, schedule: Schedule) -> Array:
    """The jobs' colours, which get a legend. Families go by their names, so that a replan looks alike."""
    families = sorted(set(schedule.families or ()), key=str)
    palette = _COLOURS[np.arange(len(families)) % len(_COLOURS)]
    paints = [_PAINTS.get(str(family).lower(), "") for family in families]
    if all(paints):
        palette = to_rgba_array(paints)
    for name, face in zip(distinct(families), palette, strict=True) if len(families) <= len(_COLOURS) else ():
        ax.add_collection(PolyCollection([], facecolors=[face], edgecolors="none", label=f" {name}"))
    return palette[[families.index(family) for family in schedule.families or ()]]


def _headline(schedule: Schedule, unit: str | None) -> str:
    measures = schedule.measures()
    parts = []
    for name in dict.fromkeys([schedule.objective, "makespan"]):
        if name != "late_jobs":
            weighted = "weighted " * is_weighted(name, measures)
            parts.append(f"{weighted}{WORDS[name]} {shown(name, measures, unit)}")
    if schedule.due is not None:
        parts.append(f"{len(schedule.late_jobs):,} of {counted(len(schedule.jobs), 'job')} late")
    return ", ".join(parts)


def _name_jobs(ax: Axes, schedule: Schedule, colours: Array, inch: float, edge: float) -> None:
    """Name the jobs at the upper `edge`, above their first operations. `inch` is in time."""
    n, rows = len(schedule.jobs), rows_of(schedule)
    names = distinct(schedule.jobs, 18)
    middles = (schedule.starts + schedule.ends) / 2
    firsts = schedule.visits.argmax(axis=1)
    first_middles = middles[np.arange(n), firsts]
    order = np.argsort(first_middles, kind="stable")  # a job that skips machines may begin out of turn
    tags = first_middles[order]
    upright = max(map(len, names)) > 2 or n * _WIDE_TAG * inch > schedule.ends[:, 0].max()
    room = (_UPRIGHT_TAG if upright else _WIDE_TAG) * inch
    span = schedule.makespan or 1
    kept, at = list(range(n)), _spread(tags, room, span)
    tangled = n > 2 * _FEW_JOBS and np.abs(at - tags).max() > _FARTHEST_TAG * inch
    if n * room > span or tangled:  # name only some
        kept = [0]
        for k in range(1, n):
            if tags[k] - tags[kept[-1]] >= room:
                kept.append(k)
        at = tags[kept]
    named = order[kept]
    top = ax.secondary_xaxis("top")
    top.set_xticks(at, [names[k] for k in named], fontsize=7, rotation=90 * upright)
    top.tick_params(length=0, pad=1)
    colours = colours[named]
    for k, label, colour in zip(named, top.get_xticklabels(), colours, strict=True):
        is_late = schedule.late is not None and schedule.late[k]
        label.set_bbox({"facecolor": colour, "edgecolor": LATE if is_late else "none", "pad": 0.5})

    # A ribbon leads from each tag to its bar, since a tag may have had to move.
    ribbons = []
    enters = schedule.visits[named].any(axis=1)
    for k, x in zip(named[enters], at[enters], strict=True):
        row, left, right = rows[k, firsts[k]], schedule.starts[k, firsts[k]], schedule.ends[k, firsts[k]]
        if row:  # it passes behind the rows above, and must not look like a bar there
            left, right = first_middles[k] - room / 4, first_middles[k] + room / 4
        ribbons.append([(x - room / 4, edge), (x + room / 4, edge), (right, row - 0.4), (left, row - 0.4)])
    ax.add_collection(PolyCollection(ribbons, fc=colours[enters], ec="none", alpha=0.55, zorder=0.9))


def _name_bars(ax: Axes, schedule: Schedule, inch: float) -> None:
    """Along each bar that has room, or else upright. Where work pauses, its longest part has the name."""
    names, rows, stations = distinct(schedule.jobs, 18), rows_of(schedule), schedule.all_stations()
    height = 0.85 * ax.bbox.height / ax.figure.dpi / abs(np.diff(ax.get_ylim()).item())
    time_off = list(map(schedule.time_off, stations))
    for k, j in np.argwhere(schedule.visits):
        start, end, length = schedule.starts[k, j], schedule.ends[k, j], _text_length(names[k])
        parts = np.r_[start, time_off[rows[k, j]].clip(start, end).ravel(), end].reshape(-1, 2)
        left, right = parts[np.diff(parts).argmax()]
        middle, row = (left + right) / 2, rows[k, j]
        if right - left > length * inch:
            ax.text(middle, row - 0.05, names[k], ha="center", va="center", fontsize=7)
        elif right - left > 0.7 * _UPRIGHT_NAME * inch and 6 / 7 * length < height:
            ax.text(middle, row, names[k], ha="center", va="center", fontsize=6, rotation=90)


def _spread(wanted: Array, room: float, span: float) -> Array:
    """The places that are closest to the `wanted` ones, yet `room` apart and within the span."""
    steps = room * np.arange(len(wanted))
    packed = isotonic_regression(wanted - steps).x
    return np.clip(packed, room / 2, span - steps[-1] - room / 2) + steps
