"""Whether the lines of a graph file begin with titles, headings or counts."""

from __future__ import annotations

import itertools
import re
from collections import Counter

from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import numerals
from rtgo_jax.files.edges.columns import SOURCES, TARGETS, WEIGHTS, word
from rtgo_jax.files.edges.lines import Line
from rtgo_jax.files.edges.options import GraphOptions
from rtgo_jax.files.guesses import guess
from rtgo_jax.graphs.graph import check_node_count

_HEADER_WITHIN = 6  # lines, as titles may stand above it


def split_header(
    lines: list[Line], options: GraphOptions, remarks: list[str]
) -> tuple[Line | None, list[Line]]:
    """The header if there is one, and the lines of the edges."""
    place = None if options.header == "no" else _header_place(lines, options)
    if place is None:
        return None, lines
    header, titles = lines[place], lines[:place]
    remarks += [f"ignored {title}" for title in titles] + [f"header in {header.place}"]
    if (wide := next((title for title in titles if len(title.cells) > 1), None)) and options.header is None:
        guess(f"{wide} is taken for a title. {_advice(options)}")
    below = lines[place + 1 :]
    if _node_count(header) is None:
        below = [line for line in below if line.cells != header.cells]  # as where files were joined
    if not below:
        raise InputError("the file has no edges below its header")
    return header, below + _unlisted_nodes(header, below)


def names_ends(line: Line) -> bool:
    """Whether a line such as "Source, Target" names the columns of the two nodes."""
    words = set(map(word, line.cells))
    return bool(words & set(SOURCES) and words & set(TARGETS))


def _advice(options: GraphOptions, what: str = "an edge") -> str:
    return f"Pass {options.flag('header', 'no')} if it is {what}, or else {options.flag('header', 'yes')}"


def _header_place(lines: list[Line], options: GraphOptions) -> int | None:
    for place, line in enumerate(lines[:_HEADER_WITHIN]):
        if names_ends(line) and (options.header or not _is_among_edges(place, lines)):
            return place
    words = list(map(word, lines[0].cells))
    if "weight" in words[:2] and set(words) & {*SOURCES, *TARGETS} and not options.source:
        raise InputError(f"the header in {lines[0].place} must name both a source and a target")
    for place, line in enumerate(lines[:_HEADER_WITHIN]):
        if _is_headings(line, lines[place + 1 :], options):
            return place
    place = next((place for place, line in enumerate(lines) if len(line.cells) > 1), 0)
    first, rest = lines[place], lines[place + 1 :]
    if options.header:
        return place if place == 0 or _stands_apart(first, rest) else place - 1
    if _is_counts(first, rest, options) or _is_lone_header(first, rest, options):
        return place
    if place and lines[0].cells[0] not in _nodes(lines[place:]) and not lines[0].cells[0].isalnum():
        guess(f"{lines[0]} is taken for a node, but may be a title. {_advice(options, 'a node')}")
    return None


def _is_among_edges(place: int, lines: list[Line]) -> bool:
    """Whether a line's heading for the sources, or two cells above it, are nodes in the other lines."""
    source = next(cell for cell in lines[place].cells if word(cell) in SOURCES)
    if any(source in line.cells and not names_ends(line) for line in lines):
        return True
    above = _nodes([line for line in lines[:place] if len(line.cells) == len(lines[place].cells)])
    return not above.isdisjoint(_nodes(lines[place + 1 :]))


def _nodes(lines: list[Line]) -> set[str]:
    return {cell for line in lines for cell in line.cells[:2]}


def _is_headings(line: Line, below: list[Line], options: GraphOptions) -> bool:
    """Words above numbers, or two names such as "gene_a, gene_b" that no edge has."""
    if len(line.cells) < 2 or not below or any(map(numerals.marks, line.cells[:2])):
        return False
    nodes = _nodes(below)
    is_apart = nodes.isdisjoint(line.cells[:2])
    if is_apart and (all(map(numerals.marks, nodes)) or _has_twins(line, nodes)):
        return True
    for column, heading in enumerate(line.cells[2:], 2):
        if heading and not numerals.marks(heading) and _holds_numbers(below, column):
            if not is_apart and word(heading) not in WEIGHTS and options.header is None:
                guess(f"{line} is taken for a header, though it has a node. {_advice(options)}")
            return True
    return False


def _holds_numbers(lines: list[Line], column: int) -> bool:
    cells = {line.cell(column) for line in lines} - {""}
    return bool(cells) and all(map(numerals.marks, cells))


def _has_twins(line: Line, nodes: set[str]) -> bool:
    for first, second in itertools.combinations(map(word, line.cells[:3]), 2):
        stem = first[:-1]
        if len(stem) > 1 and stem == second[:-1] and first[-1] + second[-1] in ("12", "ab"):
            return not any(word(node).startswith(stem) for node in nodes)
    return False


def _node_count(line: Line) -> int | None:
    """The number of nodes, if the line could hold that, once or twice, and then the number of edges."""
    is_counts = len(line.cells) in (2, 3) and all(re.fullmatch("[0-9]{1,9}", cell) for cell in line.cells)
    return int(line.cells[0]) if is_counts and len(set(line.cells[:-1])) == 1 else None


def _is_counts(first: Line, rest: list[Line], options: GraphOptions) -> bool:
    """Whether the first line counts the nodes and the edges."""
    count, nodes = _node_count(first), _nodes(rest)
    if count is None or count < len(nodes):
        return False
    edges = [frozenset(line.cells[:2]) for line in rest if len(line.cells) > 1]
    if not edges or int(first.cells[-1]) not in (len(edges), len(set(edges))):
        return False
    if not any(map(numerals.marks, nodes)):
        return True
    if count > len(nodes) or len(edges) < 3:
        raise InputError(f"{first} may be an edge, or the counts of nodes and edges. {_advice(options)}")
    if any(len(line.cells) == len(first.cells) for line in rest):
        guess(f"{first} is taken for the counts of nodes and edges. {_advice(options)}")
    return True


def _stands_apart(first: Line, rest: list[Line]) -> bool:
    """Whether a line has names that no other has, and of another pattern: not n7 among n1, n2, ..."""
    ends = first.cells[:2]
    if len(set(ends)) < 2 or not rest or first.attributes is not None:
        return False
    has_weight = len(first.cells) == len(rest[0].cells) > 2 and numerals.marks(first.cells[-1])
    if has_weight and first.cells != ["0", "1", "2"]:  # the headings that pandas makes up
        return False
    others = {cell for line in rest for cell in line.cells}
    words = [cell for cell in first.cells if not numerals.marks(cell)]
    nodes = _nodes(rest)
    is_alike = set(map(_without_digits, nodes)).issuperset(map(_without_digits, ends))
    return others.isdisjoint(words) and nodes.isdisjoint(ends) and not is_alike


def _is_lone_header(first: Line, rest: list[Line], options: GraphOptions) -> bool:
    """A line that stands apart may be a header, above all if no other edge stands alone."""
    if not _stands_apart(first, rest):
        return False
    uses = Counter(cell for line in rest for cell in line.cells)
    if len(rest) < 2 or any(uses[line.cell(0)] == uses[line.cell(1)] == 1 for line in rest):
        guess(f"{first} is taken for an edge, but may be a header. {_advice(options)}")
        return False
    if list(map(word, first.cells[:2])) in (["u", "v"], ["i", "j"]):
        return True
    raise InputError(f"{first} may be an edge, or a header. {_advice(options)}")


def _without_digits(name: str) -> str:
    return re.sub(r"\d+", "0", name)


def _unlisted_nodes(header: Line, rest: list[Line]) -> list[Line]:
    """A line for each numbered node that the header counts and no edge has."""
    count, nodes = _node_count(header), _nodes(rest)
    if count is None or count <= len(nodes):
        return []
    check_node_count("the graph", count)
    first = 0 if "0" in nodes else 1
    numbered = [str(number) for number in range(first, first + count)]
    if not nodes <= set(numbered):
        return []
    return [Line(header.place, [node]) for node in numbered if node not in nodes]
