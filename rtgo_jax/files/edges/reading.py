"""Edge lists: a line for each edge, with its two nodes and perhaps a weight. See docs/graphs.md."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable
from pathlib import Path
from typing import Any

from rtgo_jax.display import counted, shorten
from rtgo_jax.errors import InputError
from rtgo_jax.files import numerals
from rtgo_jax.files.edges.headers import Columns, without_header
from rtgo_jax.files.edges.lines import Line, read_lines, with_attribute
from rtgo_jax.files.text import about
from rtgo_jax.graphs.graph import Graph, from_edges


def read_edge_list(
    path: str | Path,
    directed: bool = False,
    weighted: bool = True,
    encoding: str | None = None,
    header: bool | None = None,
) -> tuple[Graph, str]:
    """A graph, and a note on how the file was read.

    Without `weighted`, further columns are ignored. `header` says whether there is one, if that is known.
    """
    with about(path):
        lines, remarks = read_lines(path, encoding)
        if weighted:
            lines = with_attribute(lines, remarks)
        lines, columns = without_header(lines, weighted, header, remarks)
        nodes, edges = _edges(lines, columns, directed, remarks)
        names = _as_names(nodes)
        edges = {(names[tail], names[head]): weight for (tail, head), weight in edges.items()}
        graph = from_edges("the graph", names.values(), edges, directed)
    kind = "directed edge" if directed else "edge"
    return graph, ", ".join([counted(len(nodes), "node"), counted(len(edges), kind), *remarks])


def read_pairs(path: str | Path, first: Graph, second: Graph, encoding: str | None = None) -> list[Any]:
    """Pairs of a node of each graph, one on a line. A header and further columns are ignored."""
    with about(path):
        lines, _ = read_lines(path, encoding)
        names = [{str(node): node for node in graph.nodes} for graph in (first, second)]
        pairs = []
        for line in lines:
            if len(line.cells) < 2:
                raise InputError(f"line {line.number} must have a node of each graph")
            pair = [known.get(cell) for cell, known in zip(line.cells, names, strict=False)]
            if line is lines[0] and pair == [None, None] and not any(map(numerals.marks, line.cells[:2])):
                continue
            for cell, node, which in zip(line.cells, pair, ("first", "second"), strict=False):
                if node is None:
                    raise InputError(
                        f"line {line.number} has {cell!r}, which is no node of the {which} graph"
                    )
            pairs.append(pair)
        if not pairs:
            raise InputError("no line has a node of each graph")
    return pairs


def _edges(
    lines: list[Line], columns: Columns, directed: bool, remarks: list[str]
) -> tuple[list[str], dict[Any, Any]]:
    """A line with one node adds that node. An edge that is repeated counts once."""
    nodes: dict[str, None] = {}
    edges: dict[tuple[str, str], Any] = {}
    decimal, repeats = _decimal_mark(lines, columns), 0
    for line in lines:
        tail, head = (_cell(line, column) for column in columns[:2])
        if not tail or (not head and columns.weight is not None and _cell(line, columns.weight)):
            raise InputError(f"line {line.number} lacks one of its two nodes")
        if not head and re.search(r"[\t;,|]", tail):
            raise InputError(f"line {line.number} does not separate its nodes as the other lines do")
        nodes |= dict.fromkeys([tail, head] if head else [tail])
        if not head:
            continue
        edge = (head, tail) if not directed and (head, tail) in edges else (tail, head)
        weight = 1 if columns.weight is None else _weight(line, columns.weight, decimal)
        repeats += edge in edges
        if edges.setdefault(edge, weight) != weight:
            remedy = "--unweighted" if directed or edge[0] == tail else "--directed or --unweighted"
            raise InputError(
                f"line {line.number} gives the edge from {tail!r} to {head!r} the weight {weight}, but an "
                f"earlier line gives it {edges[edge]}. Keep one of them, or pass {remedy}"
            )
    if any(weight != 1 for weight in edges.values()):
        remarks.append(f"weights from {min(edges.values()):g} to {max(edges.values()):g}")
    if repeats:
        remarks.append(f"{counted(repeats, 'repeated edge')} counted once")
    if not edges:
        raise InputError("the file has no edges: no line has two nodes")
    linked = {node for edge in edges for node in edge}
    if alone := [node for node in nodes if node not in linked]:
        remarks.append(f"{counted(len(alone), 'node')} with no edge: {shorten(alone, 3)}")
    return list(nodes), edges


def _cell(line: Line, column: int) -> str:
    return line.cells[column] if column < len(line.cells) else ""


def _decimal_mark(lines: list[Line], columns: Columns) -> str:
    """That of most weights which can be read in one way only, or else the point."""
    if columns.weight is None:
        return "point"
    cells = [_cell(line, columns.weight) for line in lines]
    votes = Counter(marks[0] for marks in map(numerals.marks, cells) if len(marks) == 1)
    unclear = next((cell for cell in cells if "," in cell and len(numerals.marks(cell)) == 2), None)
    if unclear and not votes:
        raise InputError(f"the weight {unclear!r} can be read in two ways: write it with no comma")
    return "comma" if votes["comma"] > votes["point"] else "point"


def _weight(line: Line, column: int, decimal: str) -> Any:
    try:
        return numerals.parse_row([_cell(line, column)], decimal).item()
    except numerals.BadCell as error:
        raise InputError(
            f"the weight in line {line.number} {error}. To ignore weights, pass --unweighted"
        ) from error


def _as_names(nodes: list[str]) -> dict[str, Hashable]:
    """Nodes are numbers, in rising order, if all are written as plain whole numbers."""
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", node) for node in nodes):
        return {node: int(node) for node in sorted(nodes, key=int)}
    return {node: node for node in nodes}
