"""The formats in plain text: lists of edges or of neighbours, Cytoscape's SIF, and matrices."""

from __future__ import annotations

import itertools
import statistics

import numpy as np

from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import numerals
from rtgo_jax.files.edges.columns import WEIGHTED, WEIGHTS, EdgeTable, may_be_number, word
from rtgo_jax.files.edges.headers import names_ends, split_header
from rtgo_jax.files.edges.lines import Line, loosely, split_lines
from rtgo_jax.files.edges.options import FORMATS, GraphOptions
from rtgo_jax.files.guesses import guess
from rtgo_jax.graphs.graph import check_node_count

SUFFIXES = {".sif": "sif", ".adjlist": "adjacency"}


def text_table(text: str, suffix: str, options: GraphOptions, remarks: list[str]) -> EdgeTable:
    """The edges in the text of a file whose name ends in `suffix`."""
    lines, comments = split_lines(text, options, remarks)
    form = options.format or SUFFIXES.get(suffix)
    titles = list(itertools.takewhile(lambda line: len(line.cells) == 1, lines[:-1]))
    if form == "matrix" or (form is None and _is_named_matrix(lines[len(titles) :])):
        remarks += [f"ignored {title}" for title in titles]
        return _matrix(lines[len(titles) :])
    if form in (None, "adjacency") and all(line.cells[0].endswith(":") for line in lines):
        lines = [line._replace(cells=[line.cells[0][:-1], *line.cells[1:]]) for line in lines]
        return _neighbours("adjacency", None, lines)
    may_have_header = suffix not in SUFFIXES or options.header
    header, rows = split_header(lines, options, remarks) if may_have_header else (None, lines)
    if options.source or options.target or (header and names_ends(header)):
        form = form or "edges"
    form = form or _guessed_format(rows, options)
    if form == "matrix":
        return _matrix([header, *rows] if header and len(header.cells) == len(rows) else rows)
    _check_comments(comments, rows, options)
    if form != "edges":
        return _neighbours(form, header, rows)
    return EdgeTable(form, rows, header, _headings(header, rows))


def _check_comments(comments: list[Line], rows: list[Line], options: GraphOptions) -> None:
    """Comments are not followed, but SNAP and KONECT state the direction in one, and NumPy the headings."""
    for comment in comments:
        words = list(map(word, comment.cells))
        if words[:1] in (["directed"], ["asym"]) and options.directed is None:
            guess(f"{comment} is taken for a comment. Pass --directed or --undirected")
        heads_weights = len(words) == len(rows[0].cells) == 3 and names_ends(comment)
        if heads_weights and words[2] not in WEIGHTS and options.weight is None:
            guess(
                f"{comment} is taken for a comment, and column 3 for weights. "
                f"Pass {options.flag('weight', 3)} if that is right, or else {options.flag('weight', 'none')}"
            )


def _headings(header: Line | None, rows: list[Line]) -> list[str]:
    """Those of a header that is neither counts nor a short title."""
    if header is None or all(map(numerals.marks, header.cells)):
        return []
    is_short = len(header.cells) < statistics.mode(len(row.cells) for row in rows)
    return [] if is_short and not names_ends(header) else header.cells


def _guessed_format(rows: list[Line], options: GraphOptions) -> str:
    likely, *others = _fitting_formats(rows)
    if others:
        choices = [f"{options.flag('format', form)} for {FORMATS[form]}" for form in others]
        guess(
            f"each line is taken for {FORMATS[likely]}. Pass {options.flag('format', likely)} if that "
            f"is right, or {', or '.join(choices)}"
        )
    return likely


def _fitting_formats(rows: list[Line]) -> list[str]:
    """The formats that lines without headings may have, the likeliest first."""
    further = {cell for row in rows for cell in row.cells[2:] if cell}
    if not further or any(row.attributes is not None for row in rows):
        return ["edges"]
    firsts, seconds = {row.cell(0) for row in rows}, {row.cell(1) for row in rows} - {""}
    ends, widths = firsts | seconds, {len(row.cells) for row in rows}
    is_even = len(widths - {1}) == 1
    if any(map(may_be_number, further)) and _differ_in_kind(ends, further):  # so these are no nodes
        return ["edges"]
    if all(map(may_be_number, further)):
        if _is_square(rows):
            return ["matrix", "edges"]
        if len(firsts) < len(rows) or not all(map(str.isdecimal, further)):
            return ["edges"]
        if is_even:
            return ["edges", "adjacency"] if 1 in widths and further <= ends else ["edges"]
        return ["adjacency", "edges"]
    if 2 not in widths and seconds.isdisjoint(firsts | further) and len(seconds) <= len(further):
        return ["sif", "edges", "adjacency"]
    return ["edges", "adjacency"] if is_even and further.isdisjoint(ends) else ["adjacency", "edges"]


def _differ_in_kind(nodes: set[str], others: set[str]) -> bool:
    """Whether the nodes are all numbers or all words, and another cell is not."""
    kinds = set(map(may_be_number, nodes))
    return kinds != kinds | set(map(may_be_number, others))


def _is_square(rows: list[Line]) -> bool:
    """Whether the rows make a square with zeros on its diagonal, or a symmetric one too wide for edges."""
    n = len(rows)
    if any(len(row.cells) != n for row in rows) or not all(map(numerals.marks, rows[0].cells)):
        return False
    if all(_is_zero(row.cells[i]) for i, row in enumerate(rows)):
        return True
    return n > 3 and _is_symmetric([row.cells for row in rows])


def _is_zero(cell: str) -> bool:
    return cell in numerals.BLANKS or not cell.lower().partition("e")[0].strip("0.,")


def _is_symmetric(cells: list[list[str]]) -> bool:
    pairs = zip(itertools.chain(*cells), itertools.chain(*zip(*cells, strict=True)), strict=True)
    return all(cell == mirrored or loosely(cell) == loosely(mirrored) for cell, mirrored in pairs)


def _is_named_matrix(lines: list[Line]) -> bool:
    """Whether the first line has most of the names that begin the others, and no neighbours follow them."""
    top, *rows = ([cell.lower() for cell in line.cells] for line in lines)
    if not rows or not any(numerals.marks(cell) for cell in rows[0][1:] + rows[-1][1:]):
        return False
    names = [row[0] for row in rows]
    if numerals.marks(top[0]):  # with no corner
        return top == names and len(rows[0]) == len(top) + 1 > 3
    shared = len(set(top) & set(names))
    words = {name for name in names if not numerals.marks(name)}
    is_most = shared >= (3 if top[0] else 2) and 2 * shared > len(names)
    return is_most and all(words.isdisjoint(row[1:]) for row in rows)


def _matrix(lines: list[Line]) -> EdgeTable:
    """Names may stand above the columns, before the rows, or both."""
    width = max(len(line.cells) for line in lines)
    is_named = _is_named_matrix(lines)
    has_top = is_named or len(lines) == width + 1
    body = lines[has_top:]
    n = len(body)
    check_node_count("the graph", n)
    has_side = is_named or width == n + 1
    if not n <= width <= n + has_side:
        raise InputError(
            f"an adjacency matrix must be square, but this has {n} rows and {width - has_side} columns"
        )
    tails = [line.cells[0] for line in body] if has_side else None
    heads = lines[0].cells[-n:] if has_top else tails or [str(node) for node in range(n)]
    if len(heads) < n:
        raise InputError(f"{lines[0]} must name the {n} columns of the adjacency matrix")
    tails = tails or heads
    columns = [place + has_side for place in _column_order(tails, heads)]
    cells = [["" if _is_zero(line.cell(j)) else line.cell(j) for j in columns] for line in body]
    directed = not _is_symmetric(cells)
    rows = [Line(line.place, [node]) for line, node in zip(body, tails, strict=True)]
    for i, j in np.argwhere(np.array(cells, object) != "").tolist():
        if directed or i <= j:
            rows.append(Line(body[i].place, [tails[i], tails[j], cells[i][j]]))
    return EdgeTable("matrix", rows, headings=WEIGHTED, directed=directed)


def _column_order(rows: list[str], columns: list[str]) -> list[int]:
    """The column that has each row's name."""
    if sorted(rows) != sorted(columns):
        rows, columns = [name.lower() for name in rows], [name.lower() for name in columns]
    if sorted(rows) != sorted(set(columns)):
        raise InputError("the rows and columns of an adjacency matrix must have the same names, each once")
    places = {name: place for place, name in enumerate(columns)}
    return [places[name] for name in rows]


def _neighbours(form: str, header: Line | None, lines: list[Line]) -> EdgeTable:
    """A row for each neighbour in a line. In SIF, a relation stands before them."""
    rows = []
    for line in lines:
        node, *neighbours = line.cells
        relation = [neighbours.pop(0)] if form == "sif" and neighbours else []
        if relation and not neighbours:
            raise InputError(f"{line} has two cells, but SIF has a node, a relation and another node")
        edges = [line._replace(cells=[node, other, *relation]) for other in neighbours if other]
        rows += edges or [line]
    return EdgeTable(form, rows, header, ("source", "target", "relation")[: 2 + (form == "sif")])
