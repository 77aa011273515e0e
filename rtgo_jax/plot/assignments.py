"""The picture of a QAP's answer."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from rtgo_jax.core.inputs import Array, alignment, as_matrix
from rtgo_jax.driver.result import Result
from rtgo_jax.errors import InputError
from rtgo_jax.plot.arguments import as_runs, axes_or_new
from rtgo_jax.plot.lettering import MOST_NAMES, distinct, title, with_fonts
from rtgo_jax.qap import QAP

_MOST_FLOWS = 150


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


def _given_points(problem: QAP, coordinates: Any) -> Array:
    """The user's points ``[n, 2]`` in the order of the locations."""

    def check_size(*shape: int) -> None:
        if shape != (problem.n, 2):
            raise InputError(f"coordinates must have shape {(problem.n, 2)}, not {shape}")

    by_name = isinstance(coordinates, Mapping)
    points, rows, _ = as_matrix(
        "coordinates", list(coordinates.values()) if by_name else coordinates, check_size
    )
    have, want = tuple(coordinates) if by_name else rows, problem.locations or tuple(range(problem.n))
    return points[alignment("the coordinates and the locations", have, want)].astype(float)


def _layout(problem: QAP, permutation: Array, coordinates: Any) -> tuple[Array, Array]:
    """The point ``[n, 2]`` of each entry of the permutation, and the flows between the facilities."""
    n, points = (
        problem.n,
        _map(problem.distance) if coordinates is None else _given_points(problem, coordinates),
    )
    if points is None and len(problem.flow) == n and (points := _map(problem.flow)) is not None:
        # Much of QAPLIB has its distances first.
        return points, problem.distance[np.ix_(permutation, permutation)]
    if points is None:
        angles = 2 * np.pi * np.arange(n) / n
        points = np.column_stack([np.sin(angles), np.cos(angles)])
    return points[permutation], problem.flow


def assignment(result: Result, ax: Axes | None = None, *, coordinates: Any = None) -> Axes:
    """A QAP's facilities at their locations, joined by their heaviest flows.

    `coordinates` place the locations: ``[n, 2]``, or by name as a DataFrame or a mapping. By default they are
    laid out from the distances, or from the first matrix if only that fits a map, or else on a circle.
    """
    problem = as_runs(result)[0].problem
    if not isinstance(problem, QAP):
        raise InputError("assignment takes the result of a QAP, as solve returns it")
    at, flows = _layout(problem, result.permutation, coordinates)
    ax, k, flows = axes_or_new(ax, (8, 6.5)), len(flows), np.triu(np.abs(flows.astype(float) + flows.T), 1)
    heaviest = np.argsort(-flows, axis=None, kind="stable")[
        : min(2 * k, _MOST_FLOWS, np.count_nonzero(flows))
    ][::-1]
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
    if k <= 2 * MOST_NAMES and isinstance(result.labels, dict):
        _name_facilities(ax, result.labels, at)
    ax.set(
        aspect="equal",
        adjustable="datalim",
        xticks=[],
        yticks=[],
        title=title(result.name, f"cost {result.cost:.12g}"),
    )
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, fontsize="small", frameon=False)
    return with_fonts(ax)


def _name_facilities(ax: Axes, labels: dict[Any, Any], at: Array) -> None:
    """Each facility's name and location: outwards on a crowded circle, and else above its point."""
    spokes = len(at) > 12 and np.allclose(np.hypot(*at.T), 1)
    few = len(labels) <= 20
    facilities, locations = (distinct(names, 24 if few else 14) for names in (labels, labels.values()))
    longest, gap = 0, " " if spokes else "\n"
    for facility, location, (x, y) in zip(facilities, locations, at, strict=False):
        name = f"{facility}{gap}at {location}" if spokes or len(labels) <= MOST_NAMES else facility
        style: dict[str, Any] = {"xytext": (0, 8), "ha": "center"}
        if spokes:
            angle = np.degrees(np.arctan2(y, x)) + 180 * (x < 0)
            style = {"xytext": (8 * x, 8 * y), "ha": "right" if x < 0 else "left", "va": "center"}
            style |= {"rotation": angle, "rotation_mode": "anchor"}
        box = {"facecolor": "white", "alpha": 0.7, "edgecolor": "none", "pad": 1}
        ax.annotate(name, (x, y), textcoords="offset points", fontsize=8 if few else 7, bbox=box, **style)
        longest = max(longest, len(name))
    ax.margins(0.06 + 0.026 * longest if spokes else 0.15)
