"""The Gantt chart."""

from __future__ import annotations

import math
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from rtgo_jax.driver.result import Result
from rtgo_jax.flowshop.schedule import Schedule
from rtgo_jax.plot.arguments import as_runs, axes_or_new
from rtgo_jax.plot.lettering import MOST_NAMES, distinct, title, with_fonts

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
    ax.set(xlim=(0, span * 1.01), ylim=(m - 0.5, -0.5), xlabel="Time")
    shown = range(0, m, math.ceil(m / 30))
    ax.set_yticks(shown, distinct(schedule.machines[j] for j in shown))
    ax.set_ylabel("Machine")
    ax.set_title(title(getattr(result, "name", None), f"makespan {schedule.makespan:.12g}"))
    _name_jobs(ax, schedule, span / (ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi))
    return with_fonts(ax)


def _name_jobs(ax: Axes, schedule: Schedule, inch: float) -> None:
    """Name the jobs above their first operations, and on the bars that have room. `inch` is in time."""
    (n, m), names, room = schedule.ends.shape, distinct(schedule.jobs, 18), 0.15 * inch
    middles = (schedule.starts + schedule.ends) / 2
    if n * room <= schedule.makespan:  # all fit, if they are nudged apart
        named, steps = list(range(n)), room * np.arange(n)
        at = np.minimum(np.maximum.accumulate(middles[:, 0] - steps), schedule.makespan - steps[-1]) + steps
    else:
        named = [0]
        for k in range(1, n):
            if middles[k, 0] - middles[named[-1], 0] >= room:
                named.append(k)
        at = middles[named, 0]
    top, upright = ax.secondary_xaxis("top"), max(map(len, names)) > 2
    top.set_xticks(at, [names[k] for k in named], fontsize=7, rotation=90 * upright)
    if len(named) == n:  # a nudged name finds its job by colour
        top.tick_params(length=0)
        for k, label in enumerate(top.get_xticklabels()):
            label.set_bbox({"facecolor": _COLOURS[k % len(_COLOURS)], "edgecolor": "none", "pad": 0.8})
    for k, j in np.ndindex(n if n <= MOST_NAMES else 0, m):
        if schedule.ends[k, j] - schedule.starts[k, j] > (0.07 * len(names[k]) + 0.04) * inch:
            ax.text(middles[k, j], j - 0.05, names[k], ha="center", va="center", fontsize=7)
