"""A graph from a table of edges whose columns have their roles."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import NamedTuple

from rtgo_jax.display import counted, shorten
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import numerals
from rtgo_jax.files.edges.columns import IS_DIRECTED, Column, EdgeTable, Roles
from rtgo_jax.files.edges.lines import loosely
from rtgo_jax.files.edges.options import FORMATS, GraphOptions
from rtgo_jax.files.guesses import guess
from rtgo_jax.graphs.graph import Graph, check_node_count, from_edges

Weights = dict[tuple[str, str], float]

_MISSING = {"NA", "N/A", "n/a", "#N/A", "NaN", "nan", "inf", "NULL", "null", "None", *numerals.BLANKS}


class Edge(NamedTuple):
    """One edge as a file lists it."""

    place: str
    tail: str
    head: str
    weight: float
    directed: bool


def build_graph(table: EdgeTable, roles: Roles, options: GraphOptions, remarks: list[str]) -> Graph:
    """In a graph with any directed edge, the others lead both ways."""
    nodes = _nodes(table, roles)
    if table.format in ("edges", "adjacency") and options.format is None:
        _check_names(nodes, roles, options)
    edges = _edges(table, roles, options)
    if not edges:
        raise InputError("the file has no edges: no line has two nodes")
    weights = _merged(table, edges, options, remarks)
    if any(weight != 1 for weight in weights.values()):
        remarks.append(f"weights from {min(weights.values()):g} to {max(weights.values()):g}")
    linked = {node for ends in weights for node in ends}
    if alone := [node for node in nodes if node not in linked]:
        remarks.append(f"{counted(len(alone), 'node')} with no edge: {shorten(alone, 3)}")
    names = _as_names(nodes)
    named = {(names[tail], names[head]): weight for (tail, head), weight in weights.items()}
    return from_edges("the graph", names.values(), named, any(edge.directed for edge in edges))


def _nodes(table: EdgeTable, roles: Roles) -> list[str]:
    """In the order in which they appear. A row with one node adds that node."""
    nodes: dict[str, None] = {}
    for i, row in enumerate(table.rows):
        tail, head = roles.source.cells[i], roles.target.cells[i]
        if not tail or (not head and roles.weight and roles.weight.cells[i]):
            raise InputError(f"{row.place} lacks one of its two nodes")
        if not head and table.format == "edges" and re.search(r"[\t;,|]", tail):
            raise InputError(f"{row.place} does not separate its nodes as the other lines do")
        nodes |= dict.fromkeys([tail, head] if head else [tail])
    check_node_count("the graph", len(nodes))
    return list(nodes)


def _check_names(nodes: list[str], roles: Roles, options: GraphOptions) -> None:
    """Names are compared exactly, so doubt those that look like slips."""
    spellings: dict[object, str] = {}
    pairs = zip(roles.source.cells, roles.target.cells, strict=True)
    linked = {node for pair in pairs if pair[1] for node in pair}
    for node in nodes:
        other = spellings.setdefault(loosely(node), node)
        pieces = re.findall(r"[^\s;,|'\[\]]+", node)
        if other != node:
            doubt = f"{other!r} and {node!r} are taken for two nodes"
        elif node in _MISSING:
            doubt = f"{node!r} is taken for a node"
        elif len(pieces) > 1 and _may_be_several(node, pieces, linked):
            doubt = f"{node!r} is taken for one node"
        else:
            continue
        guess(f"{doubt}. Mend the file, or if that is right pass {options.flag('format', 'edges')}")
        return


def _may_be_several(node: str, pieces: list[str], linked: set[str]) -> bool:
    """Whether a name is a list of nodes, or a line whose nodes are separated in another way."""
    is_suspect = node not in linked or re.search(r"[;,|]", node)
    return not linked.isdisjoint(pieces) if is_suspect else linked.issuperset(pieces)


def _edges(table: EdgeTable, roles: Roles, options: GraphOptions) -> list[Edge]:
    decimal = _decimal_mark(roles.weight.cells if roles.weight else [])
    edges = []
    for i, row in enumerate(table.rows):
        if head := roles.target.cells[i]:
            weight = 1 if roles.weight is None else _weight(row.place, roles.weight, i, decimal, options)
            stated = roles.direction.cells[i] if roles.direction else ""
            directed = _is_directed(row.place, stated, table, options)
            edges.append(Edge(row.place, roles.source.cells[i], head, weight, directed))
    return edges


def _is_directed(place: str, stated: str, table: EdgeTable, options: GraphOptions) -> bool:
    """An undirected format has no first node, so no option can give its edges a direction."""
    if table.directed is not None:
        return table.directed and options.directed is not False
    if options.directed is not None or not stated:
        return bool(options.directed)
    if stated.lower() not in IS_DIRECTED:
        raise InputError(
            f"the direction in {place} is {stated!r}. Write Directed or Undirected, "
            "or pass --directed or --undirected for all edges"
        )
    return IS_DIRECTED[stated.lower()]


def _decimal_mark(cells: Iterable[str]) -> str:
    """That of most weights which can be read in one way only, or else the point."""
    votes = Counter(marks[0] for marks in map(numerals.marks, cells) if len(marks) == 1)
    unclear = next((cell for cell in cells if "," in cell and len(numerals.marks(cell)) == 2), None)
    if unclear and not votes:
        raise InputError(f"the weight {unclear!r} can be read in two ways: write it with no comma")
    return "comma" if votes["comma"] > votes["point"] else "point"


def _weight(place: str, column: Column, row: int, decimal: str, options: GraphOptions) -> float:
    cell = column.cells[row] or "1" * column.is_attribute  # as in NetworkX
    try:
        return numerals.parse_cell(cell, decimal)
    except numerals.BadCell as error:
        advice = f"To ignore weights, pass {options.flag('weight', 'none')}"
        raise InputError(f"the weight in {place} {error}. {advice}") from error


def repeat_rule(table: EdgeTable, options: GraphOptions) -> str | None:
    """How a repeated edge counts, if that is known. In a library's format it adds up, as in NetworkX."""
    if options.repeats or options.weight == "none":
        return options.repeats or "once"
    return None if table.format in FORMATS else "add"


def _merged(table: EdgeTable, edges: list[Edge], options: GraphOptions, remarks: list[str]) -> Weights:
    """One weight for each two nodes."""
    repeats = repeat_rule(table, options)
    if directed := any(edge.directed for edge in edges):
        both_ways = [edge for edge in edges if not edge.directed and edge.tail != edge.head]
        edges = edges + [edge._replace(tail=edge.head, head=edge.tail) for edge in both_ways]
    may_be_directed = options.directed is None and table.directed is None and not directed
    weights: Weights = {}
    for edge in edges:
        is_back = not directed and edge.tail != edge.head and (edge.head, edge.tail) in weights
        ends = (edge.head, edge.tail) if is_back else (edge.tail, edge.head)
        if repeats == "add":
            weights[ends] = weights.get(ends, 0) + edge.weight
        elif weights.setdefault(ends, edge.weight) != edge.weight:
            raise InputError(
                f"{edge.place} gives the edge from {edge.tail!r} to {edge.head!r} the weight {edge.weight}, "
                f"but an earlier line gives it {weights[ends]}. Keep one of them, or pass "
                + "--directed, " * (is_back and may_be_directed)
                + f"{options.flag('repeats', 'add')} or {options.flag('weight', 'none')}"
            )
    if count := len(edges) - len(weights):
        remarks.append(f"{counted(count, 'repeated edge')} {'added' if repeats == 'add' else 'counted once'}")
        _check_repeats(edges, may_be_directed, repeats, options)
    return weights


def _check_repeats(
    edges: list[Edge], may_be_directed: bool, repeats: str | None, options: GraphOptions
) -> None:
    """A list that has every edge once in each direction leaves no doubt."""
    listed = Counter((edge.tail, edge.head) for edge in edges)
    returned = [(tail, head) for tail, head in listed if tail != head and (head, tail) in listed]
    if may_be_directed and 0 < len(returned) < sum(tail != head for tail, head in listed):
        guess(
            f"the graph is taken to be undirected, but only some edges are listed both ways, such as that of "
            f"{returned[0][0]!r} and {returned[0][1]!r}. Pass --directed or --undirected"
        )
    (tail, head), count = listed.most_common(1)[0]
    if count > 1 and repeats is None:
        guess(
            f"the edge from {tail!r} to {head!r} is listed {count} times, and is counted once. "
            f"Pass {options.flag('repeats', 'once')}, or {options.flag('repeats', 'add')} to add them up"
        )


def _as_names(nodes: list[str]) -> dict[str, Hashable]:
    """Nodes are numbers, in rising order, if all are written as plain whole numbers."""
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", node) for node in nodes):
        return {node: int(node) for node in sorted(nodes, key=int)}
    return {node: node for node in nodes}
