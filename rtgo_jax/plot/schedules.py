"""The Gantt chart."""

from __future__ import annotations

import math
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from scipy.optimize import isotonic_regression

from rtgo_jax.core.inputs import Array
from rtgo_jax.display import counted, with_unit
from rtgo_jax.driver.result import Result
from rtgo_jax.flowshop.schedule import Schedule
from rtgo_jax.plot.arguments import as_runs, axes_or_new
from rtgo_jax.plot.delays import LATE, add_bars, draw_due_dates, draw_waits, due_rows, mark_dates
from rtgo_jax.plot.lettering import MOST_NAMES, distinct, plain, title, with_fonts

_WIDE_TAG, _UPRIGHT_TAG = 0.16, 0.125  # inches
_ROW = 0.32  # inches
_FARTHEST_TAG = 1.5  # inches from its bar, beyond which the eye loses the ribbon
_MOST_NAMED_BARS = 1200
_COLOURS = np.array(matplotlib.colormaps["tab20"](np.r_[1:20:2]))


def gantt_size(schedule: Schedule) -> tuple[float, float]:
    """The width and height in inches."""
    return 11, min(10, 2.6 + _ROW * (len(schedule.machines) + due_rows(schedule)))


def gantt(result: Result | Schedule, ax: Axes | None = None, *, critical_path: bool = True) -> Axes:
    """A flowshop's schedule: a row for each machine and a colour for each job.

    It shows set-ups, blocked time, due dates and late jobs, and a makespan's critical path.
    """
    schedule = result if isinstance(result, Schedule) else as_runs(result)[0].schedule()
    ax = axes_or_new(ax, gantt_size(schedule))
    n, m = schedule.ends.shape
    colours = _COLOURS[np.arange(n) % len(_COLOURS)]
    by_bar = np.repeat(colours[:, None], m, axis=1)
    line = 0.5 if n <= 60 else 0
    add_bars(ax, schedule.starts, schedule.ends, schedule.visits, by_bar, edgecolors="white", linewidths=line)
    draw_waits(ax, schedule, by_bar)
    if critical_path and (schedule.objective, schedule.waiting) == ("makespan", "free"):
        times = schedule.starts, schedule.ends
        points = [(time[k, j], j + 0.3) for k, j in schedule.critical_path() for time in times]
        ax.plot(*zip(*points, strict=True), color="black", linewidth=1.5, label="critical path")

    span = schedule.makespan or 1
    unit = schedule.unit and plain(schedule.unit)
    ax.set(xlim=(0, span * 1.01), xlabel=f"Time ({unit})" if unit else "Time")
    if schedule.start is not None:
        mark_dates(ax, schedule)
    shown = range(0, m, math.ceil(m / 30))
    rows = dict(zip(map(float, shown), distinct(schedule.machines[j] for j in shown), strict=True))
    if schedule.due is not None:
        draw_due_dates(ax, schedule, colours)
        rows[m + (due_rows(schedule) - 1) / 2] = "Due"
    ax.set_yticks(list(rows), list(rows.values()))
    ax.set_ylabel("Machine" if schedule.due is None else "")
    if entries := len(ax.get_legend_handles_labels()[0]):
        gap = 1.8 if entries < 3 else 4  # a long legend passes below the name of the axis
        place: dict[str, Any] = {"loc": "upper right", "bbox_to_anchor": (1, 0), "borderaxespad": gap}
        ax.legend(**place, ncols=entries, fontsize="small", frameon=False)
    ax.set_title(title(getattr(result, "name", None), _headline(schedule, unit)))
    figure = with_fonts(ax).figure
    if isinstance(figure, Figure) and (engine := figure.get_layout_engine()):
        engine.execute(figure)  # it widens the axes, and the names should use that room
    _name_jobs(ax, schedule, 1.01 * span * ax.figure.dpi / ax.bbox.width)
    return with_fonts(ax)


def _headline(schedule: Schedule, unit: str | None) -> str:
    measures = schedule.measures()
    parts = []
    for name in dict.fromkeys([schedule.objective, "makespan"]):
        weighted = "weighted " * (measures["weighted"] and name != "makespan")
        parts.append(with_unit(f"{weighted}{name.replace('_', ' ')} {measures[name]:.12g}", unit))
    if schedule.due is not None:
        parts.append(f"{len(schedule.late_jobs):,} of {counted(len(schedule.jobs), 'job')} late")
    return ", ".join(parts)


def _name_jobs(ax: Axes, schedule: Schedule, inch: float) -> None:
    """Name the jobs above their first operations, and on the bars that have room. `inch` is in time."""
    n, m = schedule.ends.shape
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
    tangled = n > MOST_NAMES and np.abs(at - tags).max() > _FARTHEST_TAG * inch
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
    colours = _COLOURS[named % len(_COLOURS)]
    for k, label, colour in zip(named, top.get_xticklabels(), colours, strict=True):
        is_late = schedule.late is not None and schedule.late[k]
        label.set_bbox({"facecolor": colour, "edgecolor": LATE if is_late else "none", "pad": 0.5})

    # A ribbon leads from each tag to its bar, since a tag may have had to move.
    edge = -0.4 - max(0.4, m / 25)
    ribbons: Any = []
    shown = schedule.visits[named].any(axis=1)
    for k, x in zip(named[shown], at[shown], strict=True):
        row = firsts[k]
        left, right = schedule.starts[k, row], schedule.ends[k, row]
        if row:  # it passes behind the rows above, and must not look like a bar there
            left, right = middles[k, row] - room / 4, middles[k, row] + room / 4
        ribbons.append([(x - room / 4, edge), (x + room / 4, edge), (right, row - 0.4), (left, row - 0.4)])
    ax.add_collection(
        PolyCollection(ribbons, facecolors=colours[shown], edgecolors="none", alpha=0.55, zorder=0.9)
    )
    ax.set_ylim(m - 0.5 + due_rows(schedule), edge)
    for k, j in np.ndindex(n if n * m <= _MOST_NAMED_BARS else 0, m):
        if schedule.ends[k, j] - schedule.starts[k, j] > (0.065 * len(names[k]) + 0.02) * inch:
            ax.text(middles[k, j], j - 0.05, names[k], ha="center", va="center", fontsize=7)


def _spread(wanted: Array, room: float, span: float) -> Array:
    """The places that are closest to the `wanted` ones, yet `room` apart and within the span."""
    steps = room * np.arange(len(wanted))
    packed = isotonic_regression(wanted - steps).x
    return np.clip(packed, room / 2, span - steps[-1] - room / 2) + steps
