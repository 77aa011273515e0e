"""The layers of a Gantt chart: work, set-ups and blocked time, time off, due dates and the calendar."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from rtgo_jax.core.inputs import Array
from rtgo_jax.flowshop.dates import unit_length
from rtgo_jax.flowshop.schedule import Schedule
from rtgo_jax.plot.lettering import distinct

LATE = "#c1121f"

MOST_NAMES = 64

_ROWS_PER_JOB = 0.36


def rows_of(schedule: Schedule) -> Array:
    """Each operation's row ``[place, machine]``. There is one for each station."""
    firsts = np.flatnonzero([station.number == 1 for station in schedule.all_stations()])
    return firsts[None] + np.maximum(schedule.stations - 1, 0)


def add_bars(ax: Axes, rows: Array, starts: Array, ends: Array, half: float = 0.4, **style: Any) -> None:
    """A bar for each of the `rows`. Without any, there is no entry in the legend."""
    corners = [(starts, rows - half), (ends, rows - half), (ends, rows + half), (starts, rows + half)]
    style.setdefault("linewidths", 0)
    if boxes := list(np.transpose(corners, (2, 0, 1))):
        ax.add_collection(PolyCollection(boxes, rasterized=len(boxes) > 5000, **style))


def draw_operations(ax: Axes, schedule: Schedule, colours: Array) -> None:
    """The work in the jobs' `colours`, set-ups as narrow dark bars, and blocked time hatched."""
    rows, by_bar = rows_of(schedule), np.repeat(colours[:, None], len(schedule.machines), axis=1)
    work, setups, blocked = schedule.visits, schedule.setups > 0, schedule.leaves > schedule.ends
    bars = rows[work], schedule.starts[work], schedule.ends[work]
    gap = 0.5 if len(schedule.jobs) <= MOST_NAMES else 0
    add_bars(ax, *bars, facecolors=by_bar[work], edgecolors="white", linewidths=gap)
    bars = rows[setups], schedule.setup_starts[setups], schedule.setup_ends[setups]
    add_bars(ax, *bars, half=0.22, facecolors="dimgrey", label="set-up")
    bars = rows[blocked], schedule.ends[blocked], schedule.leaves[blocked]
    add_bars(ax, *bars, facecolors="none", edgecolors=by_bar[blocked], hatch="/////", label="blocked")


def draw_time_off(ax: Axes, schedule: Schedule) -> None:
    """A shade over each station's time off, which hides the work that pauses there; and a replan's `now`."""
    by_row = enumerate(map(schedule.time_off, schedule.all_stations()))
    spans = [(row, begin, end) for row, own in by_row for begin, end in own if end > begin]
    rows, begins, ends = np.reshape(spans, (-1, 3)).T
    add_bars(ax, rows, begins, ends, half=0.5, facecolors="#e6e6e6", alpha=0.9, zorder=2, label="time off")
    if schedule.now is not None:
        ax.axvline(schedule.now, color="black", linestyle="--", linewidth=1.2, zorder=5, label="now")


def due_rows(schedule: Schedule, stretch: float = 1) -> float:
    """The height of the due dates below the machines, in rows that are `stretch` times the usual height."""
    if schedule.due is None:
        return 0
    n = len(schedule.jobs)
    return 0.5 + (_ROWS_PER_JOB * n if n <= MOST_NAMES else 6.5) / stretch


def draw_due_dates(ax: Axes, schedule: Schedule, colours: Array, height: float) -> None:
    """A line for each job, from its completion to its due date. An arrow points to one outside the chart."""
    assert schedule.due is not None
    assert schedule.late is not None
    n, m, late, done = len(schedule.jobs), len(schedule.all_stations()), schedule.late, schedule.completions
    rows = m - 0.25 + (np.argsort(np.argsort(done, kind="stable")) + 0.5) * (height - 0.5) / n
    due = np.clip(schedule.due, 0, schedule.makespan)
    is_roomy = n <= MOST_NAMES
    size = 26 if is_roomy else 6
    ax.axhline(m - 0.45, color="black", linewidth=0.6)
    for jobs, colour, width, label in ((~late, "silver", 1, "time to spare"), (late, LATE, 2, "late")):
        if jobs.any():
            line = width if is_roomy else min(1, 100 / n)
            ax.hlines(rows[jobs], due[jobs], done[jobs], colour, linewidth=line, label=label)
    ax.scatter(done, rows, size, colours, marker="s", label="complete").set(ec="dimgrey", lw=0.3, zorder=3)
    for marker, jobs in {"|": due == schedule.due, ">": due < schedule.due, "<": due > schedule.due}.items():
        label, scale = ("due", 1.5) if marker == "|" else ("_outside", 0.6)
        marks = ax.scatter(due[jobs], rows[jobs], size * scale, "black", marker=marker, label=label)
        marks.set(linewidth=1, zorder=4, clip_on=False)
    for k, name in enumerate(distinct(schedule.jobs, 18) if is_roomy else ()):
        low, high = sorted((due[k], done[k]))
        x, offset, side = (high, 6, "left") if schedule.makespan - high > low else (low, -6, "right")
        name += _due_text(schedule, k)
        text = ax.annotate(name, (x, rows[k]), (offset, 0), textcoords="offset points")
        text.set(ha=side, va="center", fontsize=7, color=LATE if late[k] else "dimgrey")


def _due_text(schedule: Schedule, place: int) -> str:
    if schedule.start is None:
        return ""
    due = schedule.due_date(place)
    return f", due {due.day} {due:%b}" + (f" {due:%H:%M}" if isinstance(due, datetime.datetime) else "")


def mark_dates(ax: Axes, schedule: Schedule) -> None:
    """Show dates along the axis. Its numbers remain the schedule's times."""
    start = schedule.date(0)
    schedule.date(schedule.makespan)  # raises if the calendar ends before the schedule
    zero = float(dates.date2num(start))
    days = unit_length(schedule.unit, "start").total_seconds() / 86400
    conversions: Any = (lambda time: zero + time * days), (lambda number: (number - zero) / days)
    below = ax.secondary_xaxis("bottom", functions=conversions)
    most = max(12, round(1.2 * ax.bbox.width / ax.figure.dpi))
    locator = dates.AutoDateLocator(start.tzinfo, minticks=4, maxticks=most)
    below.xaxis.set_major_locator(locator)
    labels = dates.ConciseDateFormatter(locator, start.tzinfo, show_offset=False)
    labels.formats[2] = labels.zero_formats[2] = labels.zero_formats[3] = "%a %d %b"
    below.xaxis.set_major_formatter(labels)
    below.set_xlabel(f"From {start:%Y-%m-%d %H:%M %Z}".strip())
    ax.set(xticks=[], xlabel="")
