"""Matrix Market through SciPy, and GraphML, GEXF and GML through NetworkX."""

from __future__ import annotations

import io
import re
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from rtgo_jax.display import counted, shorten
from rtgo_jax.errors import InputError, MissingExtraError
from rtgo_jax.files.cells.text import by_library
from rtgo_jax.files.edges.columns import WEIGHTED, EdgeTable
from rtgo_jax.files.edges.lines import Line
from rtgo_jax.graphs.graph import check_node_count

if TYPE_CHECKING:
    import networkx


def library_table(form: str, text: str, remarks: list[str]) -> EdgeTable:
    """The edges in the text of one of `signatures.GRAPH_FORMATS`."""
    if form == "Matrix Market":
        return _matrix_market(form, text)
    graph = _networkx_graph(form, text)
    names = _node_names(form, graph, remarks)
    rows = [Line("a node", [name]) for name in names.values()]
    defaults = graph.graph.get("edge_default", {})
    for tail, head, values in graph.edges(data=True):
        ends = [names[tail], names[head]]
        attributes = {str(name): str(value) for name, value in (defaults | values).items()}
        rows.append(Line(f"the edge from {ends[0]!r} to {ends[1]!r}", ends, attributes))
    return EdgeTable(form, rows, headings=WEIGHTED[:2], directed=graph.is_directed())


def _matrix_market(form: str, text: str) -> EdgeTable:
    from scipy import io as scipy_io
    from scipy import sparse

    banner, *lines = (" ".join(line.split()) for line in text.strip().split("\n"))
    lines = [line for line in lines if line and not line.startswith("%")]
    with by_library(f"this cannot be read as {form}: {{}}"):
        n, width, count, layout, field, symmetry = scipy_io.mminfo(_stream(banner, *lines[:1]))
    if n != width or field == "complex":
        raise InputError(f"a graph needs a square matrix of real numbers, but this is {n} × {width}, {field}")
    check_node_count("the graph", n)
    if layout == "coordinate" and len(lines) - 1 != count:
        raise InputError(f"the file announces {counted(count, 'entry', 'entries')}, but has {len(lines) - 1}")
    indices = 2 * (layout == "coordinate")
    value = {"pattern": [], "integer": ["[-+]?[0-9]+"]}.get(field, [r"[-+]?[0-9.]+([eE][-+]?[0-9]+)?"])
    entry = re.compile(r"\s+".join(["[0-9]+"] * indices + value))
    for line in lines[1:]:  # SciPy passes over what follows an entry, even the fraction of an "integer"
        if not entry.fullmatch(line):
            raise InputError(f"{line[:40]!r} is no entry of the kind that the file announces: {field}")
    with by_library(f"this cannot be read as {form}: {{}}"):
        matrix = sparse.coo_array(scipy_io.mmread(_stream(banner, *lines)))
    directed = symmetry != "symmetric" and bool((matrix != matrix.T).nnz)
    rows = [Line("a node", [str(node + 1)]) for node in range(n)]
    for i, j, weight in zip(matrix.row + 1, matrix.col + 1, matrix.data.tolist(), strict=True):
        if directed or i >= j:
            rows.append(Line(f"entry ({i}, {j})", [str(i), str(j), str(weight)]))
    return EdgeTable(form, rows, headings=WEIGHTED, directed=directed)


def _stream(*lines: str) -> io.BytesIO:
    return io.BytesIO("".join(f"{line}\n" for line in lines).encode())


def _networkx_graph(form: str, text: str) -> networkx.Graph:
    try:
        import networkx
    except ImportError as error:
        raise MissingExtraError("networkx", "graphs") from error

    with by_library(f"this cannot be read as {form}: {{}}"):
        if form == "GML":
            return networkx.parse_gml(text, label=None)
        root = ElementTree.fromstring(text.lstrip())
        read = networkx.read_graphml if form == "GraphML" else networkx.read_gexf
        graph = read(io.BytesIO(ElementTree.tostring(root)))
    if (count := len(root.findall(".//{*}edge"))) > graph.number_of_edges():
        raise InputError(
            f"NetworkX reads only {graph.number_of_edges():,} of the {count:,} edges. "
            "Save one graph in the file, with none nested in it"
        )
    return graph


def _node_names(form: str, graph: networkx.Graph, remarks: list[str]) -> dict[object, str]:
    """A node's id. GML only numbers its nodes, so there it is the label, if all labels differ."""
    names = {node: str(node) for node in graph}
    unused = dict.fromkeys(name for _, values in graph.nodes(data=True) for name in values)
    labels = {node: str(label) for node, label in graph.nodes(data="label") if label not in (None, "")}
    if labels == names or (form == "GML" and len(set(labels.values())) == len(graph)):
        names = labels
        unused.pop("label", None)
    if unused:
        remarks.append(f"ignored the nodes' {shorten([repr(name) for name in unused], 5)}")
    return names
