"""Edge lists: a line for each edge, with its two nodes and perhaps a weight. See docs/graphs.md."""

from __future__ import annotations

import ast
import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable
from pathlib import Path
from typing import Any, NamedTuple

from rtgo_jax.display import counted, shorten
from rtgo_jax.errors import InputError
from rtgo_jax.files import numerals
from rtgo_jax.files.text import about, decode, read_bytes
from rtgo_jax.graphs.graph import Graph, from_edges

_COMMENTS = ("#", "%", "//", "```")
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or an archive",
    b"\x1f\x8b": "compressed",
    b"\x93NUMPY": "a NumPy array",
    b"%%MatrixMarket": "a Matrix Market file",
    b"<?xml": "XML",
    b"graph [": "GML",
    b"*Vertices": "a Pajek file",
    b"*vertices": "a Pajek file",
}
_TAILS = {"source", "from", "src", "tail", "origin", "start", "fromnodeid", "sourceid", "sourcenode"}
_HEADS = {"target", "to", "dst", "dest", "head", "destination", "end", "tonodeid", "targetid", "targetnode"}
_WEIGHTS = {"weight", "weights", "w", "value", "strength", "count", "score"}
_HEADER_WITHIN = 6  # lines, as a title may stand above it


class Line(NamedTuple):
    """The cells of a line that is no comment."""

    number: int
    cells: list[str]


class Columns(NamedTuple):
    """Where an edge's parts are in a line."""

    tail: int = 0
    head: int = 1
    weight: int | None = None


def read_edge_list(
    path: str | Path, directed: bool = False, weighted: bool = True, encoding: str | None = None
) -> tuple[Graph, str]:
    """A graph, and a note on how the file was read. Without `weighted`, further columns are ignored."""
    with about(path):
        lines, remarks = _lines(path, encoding)
        lines, columns = _without_header(lines, weighted, remarks)
        nodes, edges = _edges(lines, columns, directed, remarks)
        names = _as_names(nodes)
        edges = {(names[tail], names[head]): weight for (tail, head), weight in edges.items()}
        graph = from_edges("the graph", names.values(), edges, directed)
    kind = "directed edge" if directed else "edge"
    return graph, ", ".join([counted(len(nodes), "node"), counted(len(edges), kind), *remarks])


def read_pairs(path: str | Path, first: Graph, second: Graph, encoding: str | None = None) -> list[Any]:
    """Pairs of a node of each graph, one on a line. A header and further columns are ignored."""
    with about(path):
        lines, _ = _lines(path, encoding)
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


def _lines(path: str | Path, encoding: str | None) -> tuple[list[Line], list[str]]:
    raw = read_bytes(Path(path).expanduser())
    for mark, kind in _OTHER_FORMATS.items():
        if raw.startswith(mark):
            raise InputError(f"this is {kind}, not an edge list: save it as text, with an edge on each line")
    text, remarks = decode(raw, encoding)
    text = unicodedata.normalize("NFC", text).replace("\0", "")
    numbered = [
        (number, re.sub(r"\s+#\s.*", "", line))
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not line.lstrip().startswith(_COMMENTS) and not re.fullmatch(r"sep=.\s*", line)
    ]
    separator = _separator([line for _, line in numbered[:200]])
    lines = [Line(number, cells) for number, line in numbered if (cells := _cells(number, line, separator))]
    if not lines:
        raise InputError("the file has no edges")
    tagged = next((line for line in lines if any(re.match(r"#\w", cell) for cell in line.cells[:2])), None)
    if tagged and re.search(r"^\s*#\w", text, re.MULTILINE):
        raise InputError(
            f"line {tagged.number} has a node that begins with #, so other lines may be edges or comments. "
            "Put such names in double quotes, and a space after the # of a comment"
        )
    return lines, remarks


def _separator(lines: list[str]) -> str | None:
    """The mark between the cells of most lines, or None for spaces."""
    bare = [re.sub(r'"[^"]*"|\{.*\}', "x", line).strip() for line in lines]
    several = [line for line in bare if re.search(r"[\s;,|]", line)]
    for mark in _SEPARATORS:
        marked = [line for line in several if mark in line]
        if mark == ",":  # not those of "a b 1,5"
            marked = [line for line in marked if not re.fullmatch(r"[^\s,]+\s+[^\s,]+\s+[-+]?\d+,\d+", line)]
        if 2 * len(marked) > len(several):
            return mark
    return None


def _cells(number: int, line: str, separator: str | None) -> list[str]:
    """NetworkX ends a line with a dictionary of attributes, of which the weight is taken."""
    extra = []
    if found := re.search(r"[\s,;|](\{.*\})\s*$", line):
        try:
            attributes = ast.literal_eval(re.sub(r"np\.\w+\(([^()]*)\)", r"\1", found[1]))
            extra = [str(attributes.get("weight", 1))]
        except (ValueError, SyntaxError, AttributeError, TypeError, RecursionError, MemoryError) as error:
            raise InputError(f"line {number} ends in braces that hold no plain attributes") from error
        line = line[: found.start()]
    if re.search(r'(^|[\s,;|])"', line) and line.count('"') % 2:
        raise InputError(f"line {number} has a quote that is not closed")
    if separator is None:
        line, separator = " ".join(line.split()), " "
    try:
        cells = [
            cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    except csv.Error as error:
        raise InputError(f"line {number} cannot be split into cells: {error}") from error
    while cells and not cells[-1]:
        cells.pop()
    return cells + extra


def _words(cells: list[str]) -> list[str]:
    return [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]


def _named_ends(cells: list[str]) -> tuple[int, int] | None:
    """The columns of the two nodes, if a header such as "Source, Target" names them."""
    words = _words(cells)
    tails, heads = ([i for i, word in enumerate(words) if word in known] for known in (_TAILS, _HEADS))
    return (tails[0], heads[0]) if tails and heads else None


def _is_other_header(first: Line, rest: list[Line]) -> bool:
    """Words above numbers, or two names such as "gene_a, gene_b" that no edge has."""
    if len(first.cells) < 2 or not rest or any(map(numerals.marks, first.cells)):
        return False
    others = {cell for line in rest for cell in line.cells[:2]}
    if others & set(first.cells[:2]) and len(first.cells) == 2:
        return False
    if len(first.cells) > 2:
        return all(len(line.cells) < 3 or numerals.marks(line.cells[2]) for line in rest)
    tail, head = _words(first.cells)
    stem = tail[:-1]
    is_twin = len(stem) > 1 and stem == head[:-1] and tail[-1] + head[-1] in ("12", "ab")
    is_twin = is_twin and not any(word.startswith(stem) for word in _words(list(others)))
    return is_twin or all(map(numerals.marks, others))


def _is_count_line(first: Line, rest: list[Line]) -> bool:
    """Whether the first line holds the number of nodes and the number of edges."""
    nodes = {cell for line in rest for cell in line.cells[:2]}
    is_two_counts = len(rest) > 2 and first.cells[-1] == str(len(rest))
    return is_two_counts and first.cells[:-1] in ([str(len(nodes))], [str(len(nodes))] * 2)


def _without_header(lines: list[Line], weighted: bool, remarks: list[str]) -> tuple[list[Line], Columns]:
    for place, line in enumerate(lines[:_HEADER_WITHIN]):
        ends, rest = _named_ends(line.cells), lines[place + 1 :]
        if ends and not any(
            line.cells[ends[0]] in other.cells and not _named_ends(other.cells) for other in lines
        ):
            remarks.append(f"header in line {line.number}")
            weight = _weight_column(line, ends) if weighted else None
            return [other for other in rest if other.cells != line.cells], Columns(*ends, weight)
    if "weight" in _words(lines[0].cells[:2]) and {*_words(lines[0].cells)} & (_TAILS | _HEADS):
        raise InputError(f"the header in line {lines[0].number} must name both a source and a target")
    if _is_other_header(lines[0], lines[1:]) or _is_count_line(lines[0], lines[1:]):
        remarks.append(f"header in line {lines[0].number}")
        lines = lines[1:]
    widest = max(lines, key=lambda line: len(line.cells))
    if weighted and len(widest.cells) > 3:
        raise InputError(
            f"line {widest.number} has {len(widest.cells)} cells, but an edge has two nodes and perhaps a "
            "weight. Name the columns source, target and weight, or ignore the others with --unweighted"
        )
    return lines, Columns(weight=2 if weighted and len(widest.cells) == 3 else None)


def _weight_column(header: Line, ends: tuple[int, int]) -> int | None:
    words = _words(header.cells)
    named = [i for i, word in enumerate(words) if word.startswith("weight")]
    named += [i for i, word in enumerate(words) if word in _WEIGHTS]
    others = [
        cell
        for i, cell in enumerate(header.cells)
        if i not in ends and words[i] not in ("", "id", "type", "label")
    ]
    if not named and others:
        raise InputError(
            f"it is unclear whether the column {others[0]!r} holds weights. Name it weight if it does, "
            "or else pass --unweighted"
        )
    return named[0] if named else None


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
