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
from rtgo_jax.graphs.graph import Graph, check_node_count, from_edges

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
_TAILS = {
    "sender",
    "source",
    "from",
    "src",
    "tail",
    "origin",
    "start",
    "fromnodeid",
    "sourceid",
    "sourcenode",
}
_HEADS = {
    "receiver",
    "recipient",
    "target",
    "to",
    "dst",
    "dest",
    "head",
    "destination",
    "end",
    "tonodeid",
    "targetid",
    "targetnode",
}
_WEIGHTS = {"weight", "weights", "w", "value", "strength", "count", "score"}
_END_LETTERS = [["u", "v"], ["i", "j"]]
_HEADER_WITHIN = 6  # lines, as a title may stand above it


class Line(NamedTuple):
    """The cells of a line that is no comment, and the attributes with which NetworkX ends it."""

    number: int
    cells: list[str]
    attributes: dict[Any, Any] | None = None


class Columns(NamedTuple):
    """Where an edge's parts are in a line."""

    tail: int = 0
    head: int = 1
    weight: int | None = None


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
        lines, remarks = _lines(path, encoding)
        if weighted:
            lines = _with_attribute(lines, remarks)
        lines, columns = _without_header(lines, weighted, header, remarks)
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
    lines = [line for number, text_line in numbered if (line := _split(number, text_line, separator)).cells]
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


def _split(number: int, line: str, separator: str | None) -> Line:
    attributes = None
    if found := re.search(r"[\s,;|](\{.*\})\s*$", line):
        try:
            attributes = dict(ast.literal_eval(re.sub(r"np\.\w+\(([^()]*)\)", r"\1", found[1])).items())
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
    return Line(number, cells, attributes)


def _with_attribute(lines: list[Line], remarks: list[str]) -> list[Line]:
    """The lines with the attribute that holds the weight as a further cell. It is chosen as a column is."""
    values = {key: value for line in lines for key, value in (line.attributes or {}).items()}
    named = [key for key in values if str(key).lower() in _WEIGHTS]
    chosen = "weight" if "weight" in named else next(iter(named), None)
    numeric = [key for key, value in values.items() if type(value) in (int, float)]
    if chosen is None and numeric:
        raise InputError(
            f"it is unclear whether the attribute {numeric[0]!r} holds weights. Name it weight if it does, "
            "or else pass --unweighted"
        )
    if chosen not in (None, "weight"):
        remarks.append(f"the attribute {chosen!r} is the weight")
    if others := [repr(key) for key in values if key != chosen]:
        remarks.append(f"ignored {counted(len(others), 'attribute')}: {shorten(others, 3)}")
    return [
        line
        if line.attributes is None
        else line._replace(cells=[*line.cells, str(line.attributes.get(chosen, 1))])
        for line in lines
    ]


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


def _node_count(line: Line) -> int | None:
    """The number of nodes, if the line could hold that, once or twice, and then the number of edges."""
    is_counts = len(line.cells) in (2, 3) and all(re.fullmatch("[0-9]{1,9}", cell) for cell in line.cells)
    return int(line.cells[0]) if is_counts and len(set(line.cells[:-1])) == 1 else None


def _is_count_line(first: Line, rest: list[Line]) -> bool:
    """Whether the first line counts the nodes and the edges. It is refused if it may be an edge as well."""
    count, nodes = _node_count(first), {cell for line in rest for cell in line.cells[:2]}
    edges = [frozenset(line.cells[:2]) for line in rest if len(line.cells) > 1]
    if count is None or count < len(nodes) or not edges:
        return False
    if int(first.cells[-1]) not in (len(edges), len(set(edges))):
        return False
    if (count == len(nodes) and len(edges) > 2) or not any(map(numerals.marks, nodes)):
        return True
    raise _unclear_header(first, "the counts of nodes and edges")


def _is_lone_header(first: Line, rest: list[Line], remarks: list[str]) -> bool:
    """Two words that no other line has may be a header, above all if no other edge stands alone."""
    uses = Counter(cell for line in rest for cell in line.cells[:2])
    ends = first.cells[:2]
    if len(set(ends)) < 2 or len(rest) < 2 or first.attributes is not None:
        return False
    if any(map(numerals.marks, first.cells)) or any(uses[end] for end in ends):
        return False
    if any(len(line.cells) > 1 and uses[line.cells[0]] == uses[line.cells[1]] == 1 for line in rest):
        remarks.append(f"line {first.number} is an edge; if it is a header, pass --header yes")
        return False
    if _words(ends) in _END_LETTERS:
        return True
    raise _unclear_header(first, "a header")


def _unclear_header(line: Line, other: str) -> InputError:
    return InputError(
        f"line {line.number} ({' '.join(line.cells)}) may be an edge, or {other}. "
        "Pass --header no if it is an edge, or else --header yes"
    )


def _unlisted_nodes(header: Line, rest: list[Line]) -> list[Line]:
    """A line for each numbered node that the header counts and no edge has."""
    count, nodes = _node_count(header), {cell for line in rest for cell in line.cells[:2]}
    if count is None or count <= len(nodes):
        return []
    check_node_count("the graph", count)
    first = 0 if "0" in nodes else 1
    numbered = [str(number) for number in range(first, first + count)]
    if not nodes <= set(numbered):
        return []
    return [Line(header.number, [node]) for node in numbered if node not in nodes]


def _without_header(
    lines: list[Line], weighted: bool, header: bool | None, remarks: list[str]
) -> tuple[list[Line], Columns]:
    for place, line in enumerate(lines[: 0 if header is False else _HEADER_WITHIN]):
        if not (ends := _named_ends(line.cells)):
            continue
        is_node = any(line.cells[ends[0]] in other.cells and not _named_ends(other.cells) for other in lines)
        if not is_node or (header and place == 0):
            remarks.append(f"header in line {line.number}")
            weight = _weight_column(line, ends) if weighted else None
            return [other for other in lines[place + 1 :] if other.cells != line.cells], Columns(
                *ends, weight
            )
    first, *rest = lines
    if (
        header is not False
        and "weight" in _words(first.cells[:2])
        and {*_words(first.cells)} & (_TAILS | _HEADS)
    ):
        raise InputError(f"the header in line {first.number} must name both a source and a target")
    if header is None:
        header = (
            _is_other_header(first, rest)
            or _is_count_line(first, rest)
            or _is_lone_header(first, rest, remarks)
        )
    if header:
        remarks.append(f"header in line {first.number}")
        lines = rest + _unlisted_nodes(first, rest)
    if not lines:
        raise InputError("the file has no edges below its header")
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
