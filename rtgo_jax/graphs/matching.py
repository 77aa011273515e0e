"""`match_graphs`."""

from __future__ import annotations

import dataclasses
import inspect
import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from rtgo_jax.core.budget import budget_of
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import exact_power, narrowest_type
from rtgo_jax.driver.result import Match
from rtgo_jax.driver.solving import solve
from rtgo_jax.errors import InputError, one_of
from rtgo_jax.graphs.graph import Graph, GraphLike, as_graph, edge_count, has_attribute
from rtgo_jax.qap import QAP
from rtgo_jax.qap.bounds import top
from rtgo_jax.qap.compact import compact_copy
from rtgo_jax.qap.precision import COST_LIMIT, cost_bound

Seeds = Mapping[Any, Hashable] | Iterable[Iterable[Hashable]]


@dataclasses.dataclass(frozen=True)
class Spare:
    """A node with no edges, added to H so that each node of a larger G has a place."""

    number: int


def match_graphs(
    G: GraphLike,
    H: GraphLike,
    seeds: Seeds | None = None,
    *,
    weight: Hashable | None = "weight",
    **options: Any,
) -> Match:
    """Map the nodes of G to those of H, one to one, so that as many edges as possible meet.

    With weights, it maximises the sum of the products of the weights that meet.

    Parameters
    ----------
    G, H : NetworkX graph, array_like or sparse matrix
        Of any two sizes, directed or not. A matrix holds the edges' weights, and 0 where there is none. Its
        nodes are 0, 1, ..., or a DataFrame's labels.
    seeds : mapping or pairs, optional
        ``{node of G: node of H}``, for the pairs that are known. The answer keeps them.
    weight : str or None
        The attribute that holds a NetworkX edge's weight, which is 1 where it is missing. With None, every
        edge counts as 1, also in a matrix.
    **options
        Those of `solve`, such as `time_limit`, which here includes reading the graphs, and `seed`.

    Returns
    -------
    Match
    """
    _check_options(options)
    with budget_of(options.pop("time_limit", None)) as budget:
        problem, directed = _problem(G, H, () if seeds is None else seeds, weight)
        result = solve(problem, time_limit=budget, **options)
    assert isinstance(result.labels, dict)
    labels = {node: other for node, other in result.labels.items() if not isinstance(other, Spare)}
    links, other_links = (weights != 0 for weights in problem.compact)
    places = result.permutation[: len(links)]
    fields = vars(result).copy()
    fields["labels"] = labels
    return Match(
        **fields,
        edges_matched=edge_count(links & other_links[places].take(places, axis=1), directed),
        edges=(edge_count(links, directed), edge_count(other_links, directed)),
        directed=directed,
    )


def _check_options(options: Iterable[str]) -> None:
    known = [name for name in inspect.signature(solve).parameters if name != "problem"]
    for name in options:
        if name == "maximize":
            raise InputError(
                "match_graphs has no option maximize: it always maximises the edges that meet. "
                "To minimise, solve rtgo.QAP(A, B)"
            )
        one_of("an option of match_graphs", name, ["seeds", "weight", *known])


def _problem(G: GraphLike, H: GraphLike, seeds: Seeds, weight: Hashable | None) -> tuple[QAP, bool]:
    first, second = as_graph("G", G, weight), as_graph("H", H, weight)
    if weight not in ("weight", None) and not any(has_attribute(graph, weight) for graph in (G, H)):
        raise InputError(f"weight is {weight!r}, but no edge of G or H has such an attribute")
    spare = max(0, len(first.nodes) - len(second.nodes))
    directed = first.directed or second.directed
    flow, distance = first.weights, np.pad(second.weights, (0, spare)) if spare else second.weights
    if not directed:
        flow, distance = _with_loops_twice(flow, distance)
    if _overflow(flow, distance):  # a graph's weights count as integers whenever they are whole
        flow, distance = flow.astype(float), distance.astype(float)
    fixed, places = _checked_seeds(seeds, first, second), [*second.nodes, *map(Spare, range(spare))]
    return QAP(flow, distance, fixed=fixed, maximize=True, facilities=first.nodes, locations=places), directed


def _overflow(first: Array, second: Array) -> bool:
    """Whether integers allow costs that 64 bits cannot hold. The rough bound spares most graphs a sort."""
    if "f" in (first.dtype.kind, second.dtype.kind) or first.size * top(first) * top(second) < COST_LIMIT:
        return False
    return cost_bound(first.astype(np.int64), second.astype(np.int64), np.zeros(0)) >= COST_LIMIT


def _with_loops_twice(first: Array, second: Array) -> tuple[Array, Array]:
    """Copies in which two loops add their product twice, as two undirected edges do."""
    if not (first.diagonal().any() and second.diagonal().any()):
        return first, second
    first, second = compact_copy(first), compact_copy(second)
    loops = first.diagonal().astype(np.result_type(first, np.int64))
    if loops.dtype.kind == "i":
        loops = np.clip(loops, -(2**61), 2**61)  # QAP refuses twice as much, which must not wrap first
        first = first.astype(np.promote_types(first.dtype, narrowest_type(2 * loops)), copy=False)
    np.fill_diagonal(first, 2 * loops)
    if exact_power(first) is not None and exact_power(second) is not None:
        return first, second
    # Of rounded weights, a copy is proved optimal only if it has the same entries. So both share the factor.
    first, second = first.astype(np.float64, copy=False), second.astype(np.float64, copy=False)
    np.fill_diagonal(first, math.sqrt(2) * loops)
    np.fill_diagonal(second, math.sqrt(2) * second.diagonal())
    return first, second


def _checked_seeds(seeds: Seeds, first: Graph, second: Graph) -> list[tuple[Hashable, Hashable]]:
    try:
        given = seeds.items() if hasattr(seeds, "items") else seeds
        given = np.asarray(given).tolist() if hasattr(given, "shape") else given
        pairs = [(node, other) for node, other in given]
    except (TypeError, ValueError) as error:
        hint = ". The random seed is seed, without the s" * isinstance(seeds, int)
        raise InputError(f"seeds must be {{node of G: node of H}}, or a list of such pairs{hint}") from error
    for side, (name, graph) in enumerate((("G", first), ("H", second))):
        known, seen = set(graph.nodes), set()
        for node in (pair[side] for pair in pairs):
            if not isinstance(node, Hashable) or node not in known:
                raise InputError(f"seeds has {node!r}, which is no node of {name}")
            if node in seen:
                raise InputError(f"seeds has the node {node!r} of {name} twice")
            seen.add(node)
    return pairs
