"""Two matched graphs, drawn on top of each other."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from numpy.typing import ArrayLike

from rtgo_jax.core.inputs import Array
from rtgo_jax.driver.result import Match
from rtgo_jax.errors import InputError
from rtgo_jax.graphs.matching import Spare
from rtgo_jax.plot.arguments import axes_or_new
from rtgo_jax.plot.lettering import MOST_NAMES, plain, with_fonts
from rtgo_jax.qap import QAP

_MOST_EDGES = 20_000  # of one kind; more would only blacken the picture
_LANDMARKS = 30
_REPELLING = 200  # nodes that push the others away in one round
_ROUNDS = 80
_MARK = 0.03  # a loop's radius and an arrowhead's length, as a share of the picture
_BEND = 0.1  # of a directed edge, as a share of its length


def matching(
    result: Match, ax: Axes | None = None, *, positions: Mapping[Hashable, ArrayLike] | None = None
) -> Axes:
    """Draw the edges that are matched, and those that only G or only H has, with each pair as one point.

    A loop is a small circle. A directed edge bends to its right and has an arrowhead.

    Parameters
    ----------
    result : Match
    ax : Axes, optional
    positions : mapping, optional
        ``{node of G: (x, y)}``, as NetworkX's layouts give. Nodes of H with no match are then left out.
    """
    if not isinstance(result, Match) or not isinstance(result.problem, QAP):
        raise InputError("result must be a result of match_graphs. One read from a file has no graphs")
    problem, order = result.problem, result.permutation
    assert problem.facilities
    assert problem.locations
    first = np.pad(problem.flow != 0, (0, problem.n - len(problem.flow)))
    second = (problem.distance != 0)[order].take(order, axis=1)
    points = _layout(first | second) if positions is None else _given(positions, problem.facilities)
    shown = len(points)

    ax = axes_or_new(ax, (7, 6.5))
    width = float(np.clip(30 / np.sqrt(max(result.edges) + 1), 0.3, 1.5))
    size = _MARK * (float(np.ptp(points, axis=0).max()) or 1)
    for name, links, colour, style in (
        ("matched", first & second, "0.6", "solid"),
        ("only in G", first & ~second, "tab:red", "solid"),
        ("only in H", second & ~first, "tab:blue", "dashed"),
    ):
        ends = np.argwhere(links if result.directed else np.triu(links))
        label = f"{name}: {len(ends):,}"
        ends = ends[(ends < shown).all(axis=1)][:: 1 + len(ends) // _MOST_EDGES]
        paths = _paths(points, ends, size, result.directed)
        ax.add_collection(LineCollection(paths, colors=colour, lw=width, linestyles=style, label=label))
        if result.directed:
            heads = [_arrowhead(path, size * width / 1.5) for path in paths]
            ax.add_collection(PolyCollection(heads, facecolors=colour, linewidths=0))
    dot = float(np.clip(2000 / shown, 2, 30))
    ax.scatter(points[:, 0], points[:, 1], s=dot, color="0.15", linewidths=0, zorder=3)
    if shown <= MOST_NAMES:
        for i, point in enumerate(points):
            own, other = problem.facilities[i] if i < len(problem.flow) else "", problem.locations[order[i]]
            text = f"{plain(own)} → {'' if isinstance(other, Spare) else plain(other)}"
            ax.annotate(text, point, xytext=(4, 4), textcoords="offset points", fontsize=8)
    ax.set_title("Matched: " + result.summary()["Matched"])
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)
    ax.set_aspect("equal", "datalim")
    ax.set_axis_off()
    return with_fonts(ax)


def _paths(points: Array, ends: Array, radius: float, directed: bool) -> list[Array]:
    """The points ``[k, 2]`` along each edge. A bend keeps opposite edges apart."""
    share = np.linspace(0, 1, 13 if directed else 2)[:, None]
    tails, heads = points[ends[:, :1]], points[ends[:, 1:]]
    rightward = (heads - tails)[..., ::-1] * (1, -1)
    lines = (1 - share) * tails + share * heads + 4 * _BEND * share * (1 - share) * rightward
    angles = np.linspace(0, 2 * np.pi, 25)
    loop = radius * np.column_stack([np.cos(angles) - 1, np.sin(angles)])
    return [line[0] + loop if tail == head else line for line, (tail, head) in zip(lines, ends, strict=True)]


def _arrowhead(path: Array, length: float) -> Array:
    """A triangle two thirds along the path, where no node hides it."""
    place = 2 * len(path) // 3
    along = path[place] - path[place - 1]
    along *= length / (np.hypot(*along) or 1)
    across = along[::-1] * (0.35, -0.35)
    return path[place] + [0 * along, across - along, -across - along]


def _given(positions: Mapping[Hashable, ArrayLike], nodes: tuple[Hashable, ...]) -> Array:
    try:
        return np.array([positions[node] for node in nodes], float).reshape(len(nodes), 2)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError("positions must give a point (x, y) for each node of G") from error


def _layout(links: Array) -> Array:
    """Points ``[n, 2]``: first from the path lengths to a few nodes, then by springs along the edges."""
    from scipy.sparse import csgraph, csr_array

    n, rng = len(links), np.random.default_rng(0)
    ends = np.argwhere(np.triu(links | links.T, 1))
    ends = ends[:: 1 + len(ends) // (4 * _MOST_EDGES)]
    graph = csr_array((np.ones(len(ends)), tuple(ends.T.astype(np.int32))), (n, n))
    landmarks = rng.permutation(n)[:_LANDMARKS]
    hops = csgraph.shortest_path(graph, directed=False, unweighted=True, indices=landmarks)
    hops = np.minimum(hops, hops[np.isfinite(hops)].max() + 1).T ** 2
    hops -= hops.mean(axis=0)
    hops -= hops.mean(axis=1, keepdims=True)
    points = rng.normal(0, 0.01, (n, 2))
    axes = np.linalg.svd(hops, full_matrices=False)[0][:, :2]
    points[:, : axes.shape[1]] += axes * np.sqrt(n) / 3

    spacing = 1 / np.sqrt(n)
    for longest_move in np.linspace(0.1, 0.002, _ROUNDS):
        others = rng.permutation(n)[:_REPELLING]
        away = points[:, None] - points[others]
        push = (away / (np.square(away).sum(axis=2, keepdims=True) + 1e-4 / n)).mean(axis=1) - points / 2
        along = points[ends[:, 1]] - points[ends[:, 0]]
        pull = along * np.linalg.norm(along, axis=1, keepdims=True) / spacing
        np.add.at(push, ends[:, 0], pull)
        np.add.at(push, ends[:, 1], -pull)
        points += push * (longest_move / np.maximum(np.linalg.norm(push, axis=1, keepdims=True), 1))
    return points
