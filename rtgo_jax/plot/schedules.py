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
from rtgo_jax.display import with_unit
from rtgo_jax.driver.result import Result
from rtgo_jax.flowshop.schedule import Schedule
from rtgo_jax.plot.arguments import as_runs, axes_or_new
from rtgo_jax.plot.lettering import MOST_NAMES, distinct, plain, title, with_fonts

_WIDE_TAG, _UPRIGHT_TAG = 0.16, 0.125  # inches
_FARTHEST_TAG = 1.5  # inches from its bar, beyond which the eye loses the ribbon
_MOST_NAMED_BARS = 1200
_COLOURS = np.array(matplotlib.colormaps["tab20"](np.r_[1:20:2]))


def gantt_size(schedule: Schedule) -> tuple[float, float]:
    """The width and height in inches."""
    return 11, min(10, 2.6 + 0.32 * len(schedule.machines))


def gantt(result: Result | Schedule, ax: Axes | None = None, *, critical_path: bool = True) -> Axes:
    """A flowshop's schedule: a row for each machine, a colour for each job, and the critical path."""
    schedule = result if isinstance(result, Schedule) else as_runs(result)[0].schedule()
    ax = axes_or_new(ax, gantt_size(schedule))
    (n, m), starts, ends = schedule.ends.shape, schedule.starts, schedule.ends
    place, machine = np.indices((n, m))
    corners = [(starts, machine - 0.4), (ends, machine - 0.4), (ends, machine + 0.4), (starts, machine + 0.4)]
    boxes: Any = np.array(corners).transpose(2, 3, 0, 1).reshape(-1, 4, 2)
    colours = _COLOURS[place.ravel() % len(_COLOURS)]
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
    unit = schedule.unit and plain(schedule.unit)
    ax.set(xlim=(0, span * 1.01), xlabel=f"Time ({unit})" if unit else "Time")
    shown = range(0, m, math.ceil(m / 30))
    ax.set_yticks(shown, distinct(schedule.machines[j] for j in shown))
    ax.set_ylabel("Machine")
    ax.set_title(title(getattr(result, "name", None), with_unit(f"makespan {schedule.makespan:.12g}", unit)))
    figure = with_fonts(ax).figure
    if isinstance(figure, Figure) and (engine := figure.get_layout_engine()):
        engine.execute(figure)  # it widens the axes, and the names should use that room
    _name_jobs(ax, schedule, 1.01 * span * ax.figure.dpi / ax.bbox.width)
    return with_fonts(ax)


def _name_jobs(ax: Axes, schedule: Schedule, inch: float) -> None:
    """Name the jobs above their first operations, and on the bars that have room. `inch` is in time."""
    n, m = schedule.ends.shape
    names = distinct(schedule.jobs, 18)
    middles = (schedule.starts + schedule.ends) / 2
    upright = max(map(len, names)) > 2 or n * _WIDE_TAG * inch > schedule.ends[-1, 0]
    room = (_UPRIGHT_TAG if upright else _WIDE_TAG) * inch
    span = schedule.makespan or 1
    named, at = list(range(n)), _spread(middles[:, 0], room, span)
    tangled = n > MOST_NAMES and np.abs(at - middles[:, 0]).max() > _FARTHEST_TAG * inch
    if n * room > span or tangled:  # name only some
        named = [0]
        for k in range(1, n):
            if middles[k, 0] - middles[named[-1], 0] >= room:
                named.append(k)
        at = middles[named, 0]
    top = ax.secondary_xaxis("top")
    top.set_xticks(at, [names[k] for k in named], fontsize=7, rotation=90 * upright)
    top.tick_params(length=0, pad=1)
    colours = _COLOURS[np.array(named) % len(_COLOURS)]
    for label, colour in zip(top.get_xticklabels(), colours, strict=True):
        label.set_bbox({"facecolor": colour, "edgecolor": "none", "pad": 0.5})

    # A ribbon leads from each tag to its bar, since a tag may have had to move.
    edge = -0.4 - max(0.4, m / 25)
    ribbons: Any = [
        [
            (x - room / 4, edge),
            (x + room / 4, edge),
            (schedule.ends[k, 0], -0.4),
            (schedule.starts[k, 0], -0.4),
        ]
        for k, x in zip(named, at, strict=True)
    ]
    ax.add_collection(PolyCollection(ribbons, facecolors=colours, edgecolors="none", alpha=0.55))
    ax.set_ylim(m - 0.5, edge)
    for k, j in np.ndindex(n if n * m <= _MOST_NAMED_BARS else 0, m):
        if schedule.ends[k, j] - schedule.starts[k, j] > (0.065 * len(names[k]) + 0.02) * inch:
            ax.text(middles[k, j], j - 0.05, names[k], ha="center", va="center", fontsize=7)


def _spread(wanted: Array, room: float, span: float) -> Array:
    """The places that are closest to the `wanted` ones, yet `room` apart and within the span."""
    steps = room * np.arange(len(wanted))
    packed = isotonic_regression(wanted - steps).x
    return np.clip(packed, room / 2, span - steps[-1] - room / 2) + steps
