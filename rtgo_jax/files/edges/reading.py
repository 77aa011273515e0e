"""Read a graph, or known pairs of nodes, from a file. See docs/graphs.md."""

from __future__ import annotations

import re
from collections.abc import Hashable
from pathlib import Path
from typing import NamedTuple

from rtgo_jax.display import counted
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import numerals
from rtgo_jax.files.cells.delimited import is_json
from rtgo_jax.files.cells.signatures import graph_format
from rtgo_jax.files.cells.text import about, decode, file_format, read_bytes
from rtgo_jax.files.edges.building import build_graph
from rtgo_jax.files.edges.columns import EdgeTable, Roles, find_roles
from rtgo_jax.files.edges.libraries import library_table
from rtgo_jax.files.edges.lines import split_lines
from rtgo_jax.files.edges.options import GraphOptions
from rtgo_jax.files.edges.texts import SUFFIXES, text_table
from rtgo_jax.graphs.graph import Graph, edge_count

_NOT_READ = {
    "xlsx": "a workbook",
    "npy": "a NumPy array",
    "npz": "an archive of NumPy arrays",
    # These look like lists of numbers or names, so only the file's name shows them.
    ".tgf": "in the Trivial Graph Format",
    ".lgl": "an LGL graph",
    ".metis": "a METIS graph",
    ".g6": "a graph6 graph",
    ".s6": "a sparse6 graph",
}


class GraphFile(NamedTuple):
    """A graph, a note on how its file was read, and the table and roles that it was made from."""

    graph: Graph
    note: str
    table: EdgeTable
    roles: Roles


def is_graph_file(path: Path, is_alone: bool) -> bool:
    """Whether a file can be nothing but a graph. Beside another, a list of pairs may be a QAP's flows."""
    path = path.expanduser()
    if not path.is_file():
        return False
    with about(path), path.open("rb") as stream:
        start = stream.read(2**14)
    if graph_format(start) or path.suffix.lower() in (*SUFFIXES, ".edges", ".edgelist"):
        return True
    has_ends = re.match(rb"\W*source\W+target\W", start, re.IGNORECASE)
    return is_alone and bool(has_ends or not re.search(rb"(?<![A-Za-z0-9_])[0-9]|[\0-\x08]", start))


def read_graph(path: str | Path, options: GraphOptions) -> GraphFile:
    """Read a graph file in any of the formats."""
    remarks: list[str] = []
    with about(path):
        table = _table(Path(path).expanduser(), options, remarks)
        roles = find_roles(table, options)
        graph = build_graph(table, roles, options, remarks)
    edges = counted(edge_count(graph.weights, graph.directed), "directed edge" if graph.directed else "edge")
    facts = [counted(len(graph.nodes), "node"), edges, f"format {table.format}", *remarks]
    facts += [f"ignored {column}" for column in roles.ignored]
    return GraphFile(graph, ", ".join(facts), table, roles)


def _table(path: Path, options: GraphOptions, remarks: list[str]) -> EdgeTable:
    raw, suffix = read_bytes(path), path.suffix.lower()
    form = graph_format(raw)
    if form is None:
        _refuse_unread(file_format(raw), suffix if options.format is None else "")
    text, decoding = decode(raw, options.encoding)
    remarks += decoding
    if form:
        return library_table(form, text, remarks)
    if is_json(text):
        raise InputError("this is JSON, which is not read as a graph. Save it as GraphML or as an edge list")
    return text_table(text, suffix, options, remarks)


def _refuse_unread(*kinds: str) -> None:
    for kind in filter(_NOT_READ.__contains__, kinds):
        remedy = "Save it as CSV, a pair on each line"
        raise InputError(f"this is {_NOT_READ[kind]}, which is not read here. {remedy}")


def read_pairs(
    path: str | Path, first: Graph, second: Graph, encoding: str | None = None
) -> tuple[list[tuple[Hashable, Hashable]], str]:
    """Pairs of a node of each graph, one on a line, and a note on what else the file has."""
    with about(path):
        raw = read_bytes(Path(path).expanduser())
        _refuse_unread(file_format(raw))
        text, remarks = decode(raw, encoding)
        lines, _ = split_lines(text, GraphOptions(format="edges"), remarks)
        firsts, seconds = _by_name(first), _by_name(second)
        top = lines[0].cells[:2]
        is_apart = len(top) == 2 and top[0] not in firsts and top[1] not in seconds
        if is_apart and not any(map(numerals.marks, top)):
            remarks.append(f"header in {lines.pop(0)}")
        if not lines:
            raise InputError("no line has a node of each graph")
        for line in lines:
            if len(line.cells) < 2:
                raise InputError(f"{line.place} must have a node of each graph")
            for cell, nodes, which in zip(line.cells, (firsts, seconds), ("first", "second"), strict=False):
                if cell not in nodes:
                    raise InputError(f"{line.place} has {cell!r}, which is no node of the {which} graph")
    remarks += ["ignored the columns after the second"] * any(len(line.cells) > 2 for line in lines)
    pairs = [(firsts[line.cells[0]], seconds[line.cells[1]]) for line in lines]
    return pairs, ", ".join([counted(len(pairs), "pair"), *remarks])


def _by_name(graph: Graph) -> dict[str, Hashable]:
    """In a table that ``-o`` wrote, an apostrophe stands before a name that a spreadsheet would run."""
    return {f"{mark}{node}": node for mark in ("'", "") for node in graph.nodes}
