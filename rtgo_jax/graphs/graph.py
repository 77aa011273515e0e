"""Turn a NetworkX graph, an array or a sparse matrix into one plain form. NetworkX is never imported."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rtgo_jax.core.inputs import Array, Labels, as_labels
from rtgo_jax.errors import InputError
from rtgo_jax.qap.form import is_symmetric
from rtgo_jax.qap.limits import MAX_LOCATIONS
from rtgo_jax.qap.problem import square_matrix

if TYPE_CHECKING:
    import networkx

GraphLike: TypeAlias = "Graph | networkx.Graph | ArrayLike"
Edges = Mapping[tuple[Hashable, Hashable], float]


class Graph(NamedTuple):
    """Nodes, and the weights ``[n, n]`` of the edges from each to each. A weight of zero is no edge."""

    nodes: Labels
    weights: Array
    directed: bool


def check_node_count(name: str, count: int) -> None:
    """Refuse an empty or oversized graph."""
    if not count:
        raise InputError(f"{name} has no nodes")
    if count > MAX_LOCATIONS:
        raise InputError(f"{name} has {count:,} nodes, which is too many: the limit is {MAX_LOCATIONS:,}")


def from_edges(name: str, nodes: Iterable[Hashable], edges: Edges, directed: bool) -> Graph:
    """A graph from the weight of each edge. An undirected edge is given once."""
    place = {node: i for i, node in enumerate(nodes)}
    check_node_count(name, len(place))
    values = np.array(list(edges.values()), np.float64)
    kind: type = np.float64
    if (values == 1).all():
        kind = bool
    elif (values == np.rint(values)).all() and np.abs(values).max() < 2**53:
        kind = np.int64
    weights: Array = np.zeros((len(place), len(place)), kind)
    tails, heads = ([place[edge[end]] for edge in edges] for end in (0, 1))
    weights[tails, heads] = values
    if not directed:
        weights[heads, tails] = values
    return Graph(tuple(place), weights, directed)


def as_graph(name: str, source: GraphLike, weight: Hashable | None) -> Graph:
    """`weight` names the attribute of a NetworkX edge. With None, all edges of any input count as 1."""
    if isinstance(source, Graph):
        return source
    if hasattr(source, "nodes") and hasattr(source, "is_directed"):
        return _from_networkx(name, source, weight)
    if isinstance(source, str | os.PathLike | Mapping):
        hint = "" if isinstance(source, Mapping) else ". The command rtgo match reads edge lists"
        raise InputError(
            f"{name} must be a NetworkX graph, an array or a sparse matrix, not {type(source).__name__}{hint}"
        )
    shape: tuple[int, ...] = getattr(source, "shape", ())
    if len(shape) == 2:
        if shape[0] != shape[1]:
            hint = ". For a list of edges, pass networkx.Graph(edges)" * (shape[1] in (2, 3))
            raise InputError(f"{name} must be a square adjacency matrix, but its shape is {shape}{hint}")
        check_node_count(name, shape[0])
    weights, names, _ = square_matrix(name, source)
    nodes = as_labels(f"nodes of {name}", None, names, len(weights)) or tuple(range(len(weights)))
    if weight is None or np.count_nonzero(weights == 1) == np.count_nonzero(weights):
        weights = weights != 0
    return Graph(nodes, weights, not is_symmetric(weights))


def _from_networkx(name: str, source: networkx.Graph, weight: Hashable | None) -> Graph:
    """Parallel edges add up, as they do in NetworkX's own matrices."""
    check_node_count(name, len(source))
    edges: dict[tuple[Hashable, Hashable], float] = {}
    for tail, head, attributes in source.edges(data=True):
        value = 1 if weight is None else attributes.get(weight, 1)
        if not isinstance(value, numbers.Real | np.bool_) or not math.isfinite(value):
            raise InputError(
                f"the edge {(tail, head)!r} of {name} has the {weight} {value!r}, which is no finite number. "
                "To ignore weights, pass weight=None"
            )
        edges[tail, head] = edges.get((tail, head), 0) + float(value)
    return from_edges(name, source.nodes, edges, source.is_directed())


def has_attribute(source: networkx.Graph, weight: Hashable) -> bool:
    """Whether any edge of a NetworkX graph has the attribute."""
    return hasattr(source, "is_directed") and any(weight in data for *_, data in source.edges(data=True))


def edge_count(links: Array, directed: bool) -> int:
    """The edges in a matrix of weights. Without direction, each is in it twice, unless it is a loop."""
    entries = int(np.count_nonzero(links))
    return entries if directed else (entries + int(np.count_nonzero(links.diagonal()))) // 2
