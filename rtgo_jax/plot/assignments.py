"""The picture of a QAP's answer."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import ArrayLike

from rtgo_jax.core.costs import evaluate
from rtgo_jax.core.inputs import Array, alignment, as_matrix
from rtgo_jax.driver.result import Result
from rtgo_jax.errors import InputError
from rtgo_jax.plot.arguments import as_runs, axes_or_new
from rtgo_jax.plot.lettering import MOST_NAMES, distinct, title, with_fonts
from rtgo_jax.plot.maps import exact_map, rough_map
from rtgo_jax.qap import QAP

Points = ArrayLike | Mapping[Any, ArrayLike]  # in the order of the locations, or by their names

_MOST_FLOWS = 150


def _given_points(problem: QAP, coordinates: Points) -> Array:
    """The user's points ``[n, 2]`` in the order of the locations."""

    def check_size(*shape: int) -> None:
        if shape != (problem.n, 2):
            raise InputError(f"coordinates must have shape {(problem.n, 2)}, not {shape}")

    listed = list(coordinates.values()) if isinstance(coordinates, Mapping) else coordinates
    points, rows, _ = as_matrix("coordinates", listed, check_size)
    have = tuple(coordinates) if isinstance(coordinates, Mapping) else rows
    want = problem.locations or tuple(range(problem.n))
    return points[alignment("the coordinates and the locations", have, want)].astype(float)


def _layout(problem: QAP, permutation: Array, coordinates: Points | None) -> tuple[Array, Array]:
    """The point ``[n, 2]`` of each entry of the permutation, and the flows between the facilities."""
    if coordinates is not None:
        return _given_points(problem, coordinates)[permutation], problem.flow
    if problem.coordinates is not None:
        return problem.coordinates[permutation].astype(float), problem.flow
    for place in (exact_map, rough_map):
        if (points := place(problem.distance)) is not None:
            return points[permutation], problem.flow
        # Much of QAPLIB has its distances first. A few flows may fit a map by chance.
        if len(problem.flow) == problem.n > 4 and (points := place(problem.flow)) is not None:
            return points, problem.distance[np.ix_(permutation, permutation)]
    angles = 2 * np.pi * permutation / problem.n
    return np.column_stack([np.sin(angles), np.cos(angles)]), problem.flow


def _arcs(starts: Array, ends: Array, at: Array) -> Array:
    """Lines ``[count, points, 2]``. They bow where they would run through other locations, as in a row."""
    steps = ends - starts
    normals = steps @ np.array([[0, 1], [-1, 0]])
    squares = (steps**2).sum(axis=1)[:, None]
    offsets = at - starts[:, None]
    along = np.einsum("lpx,lx->lp", offsets, steps)
    aside = np.einsum("lpx,lx->lp", offsets, normals)
    blocked = (along > 0.01 * squares) & (along < 0.99 * squares) & (np.abs(aside) < 0.005 * squares)
    share = np.linspace(0, 1, 17)[:, None]
    bows = 0.4 * share * (1 - share) * (normals * blocked.any(axis=1)[:, None])[:, None]
    return starts[:, None] + share * steps[:, None] + bows


def assignment(result: Result, ax: Axes | None = None, *, coordinates: Points | None = None) -> Axes:
    """A QAP's facilities at their locations, joined by their heaviest flows.

    `coordinates` place the locations: ``[n, 2]``, or by name as a DataFrame or a mapping. By default they are
    the problem's own coordinates. Without those, they are laid out from the distances, or from the first
    matrix if only that fits a map, or else on a circle.
    """
    problem = as_runs(result)[0].problem
    if not isinstance(problem, QAP):
        raise InputError("assignment takes the result of a QAP, as solve returns it")
    return draw_assignment(problem, result.permutation, ax, coordinates)


def draw_assignment(
    problem: QAP, permutation: Array, ax: Axes | None, coordinates: Points | None = None
) -> Axes:
    """The picture of `assignment` for any permutation."""
    at, flows = _layout(problem, permutation, coordinates)
    ax, k = axes_or_new(ax, (8, 6.5)), len(flows)
    flows = np.triu(np.abs(flows.astype(float) + flows.T), 1)
    count = min(2 * k, _MOST_FLOWS, np.count_nonzero(flows))
    heaviest = np.argsort(-flows, axis=None, kind="stable")[:count][::-1]
    first, second = np.unravel_index(heaviest, flows.shape)
    size = min(110, 5000 / problem.n)
    if len(heaviest):
        widths = (0.1 + flows[first, second] / flows.max()) * size / 40 + 0.2
        arcs = list(_arcs(at[first], at[second], at))
        label = f"{len(arcs)} heaviest flows"
        ax.add_collection(LineCollection(arcs, linewidths=widths, colors="tab:blue", alpha=0.35, label=label))
    fixed = np.isin(np.arange(k), list(problem.fixed))
    groups = {
        "facility": (at[:k][~fixed], "o", "tab:orange"),
        "fixed": (at[:k][fixed], "s", "tab:red"),
        "empty location": (at[k:], "o", "white"),
    }
    for label, (spots, marker, colour) in groups.items():
        if len(spots):
            dots = ax.scatter(spots[:, 0], spots[:, 1], size, colour, marker=marker, label=label)
            dots.set(edgecolor="0.3", linewidth=0.5, zorder=2)
    if k <= 2 * MOST_NAMES and isinstance(labels := problem.labels(permutation), dict):
        _name_facilities(ax, labels, at)
    ax.set(aspect="equal", adjustable="datalim", xticks=[], yticks=[])
    ax.set_title(title(problem.name, f"cost {evaluate(problem, permutation):.12g}"))
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, fontsize="small", frameon=False)
    return with_fonts(ax)


def _name_facilities(ax: Axes, labels: dict[Hashable, Hashable], at: Array) -> None:
    """Each facility's name and location: outwards on a crowded circle, and else above its point."""
    spokes = len(at) > 12 and np.allclose(np.hypot(*at.T), 1)
    few = len(labels) <= 20
    facilities, locations = (distinct(names, 24 if few else 14) for names in (labels, labels.values()))
    longest, gap = 0, " " if spokes else "\n"
    for facility, location, (x, y) in zip(facilities, locations, at, strict=False):
        name = f"{facility}{gap}at {location}" if spokes or len(labels) <= MOST_NAMES else facility
        text = ax.annotate(name, (x, y), (8 * x, 8 * y) if spokes else (0, 8), textcoords="offset points")
        box = {"facecolor": "white", "alpha": 0.7, "edgecolor": "none", "pad": 1}
        text.set(fontsize=8 if few else 7, bbox=box, ha="center")
        if spokes:
            angle = np.degrees(np.arctan2(y, x)) + 180 * (x < 0)
            text.set(ha="right" if x < 0 else "left", va="center", rotation=angle, rotation_mode="anchor")
        longest = max(longest, len(name))
    above_names = at[:, 1].max() + 0.08 * np.ptp(at, axis=0).max()
    ax.update_datalim([(at[0, 0], above_names)])
    ax.margins(0.06 + 0.026 * longest if spokes else 0.15)
