"""Whether an edge list has a header, and which of its columns are which."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

from rtgo_jax.errors import InputError
from rtgo_jax.files import numerals
from rtgo_jax.files.edges.lines import WEIGHTS, Line
from rtgo_jax.graphs.graph import check_node_count

_TAILS = {"source", "from", "src", "tail", "origin", "start", "sender"}
_TAILS |= {"fromnodeid", "sourceid", "sourcenode"}
_HEADS = {"target", "to", "dst", "dest", "head", "destination", "end", "receiver", "recipient"}
_HEADS |= {"tonodeid", "targetid", "targetnode"}
_END_LETTERS = [["u", "v"], ["i", "j"]]
_HEADER_WITHIN = 6  # lines, as a title may stand above it


class Columns(NamedTuple):
    """Where an edge's parts are in a line."""

    tail: int = 0
    head: int = 1
    weight: int | None = None


def without_header(
    lines: list[Line], weighted: bool, header: bool | None, remarks: list[str]
) -> tuple[list[Line], Columns]:
    """The lines of the edges, and their columns. `header` says whether there is one, if that is known."""
    if header is not False and (found := _naming_header(lines, is_first=bool(header))):
        place, ends = found
        names = lines[place]
        remarks.append(f"header in line {names.number}")
        weight = _weight_column(names, ends) if weighted else None
        below = [line for line in lines[place + 1 :] if line.cells != names.cells]
        return below, Columns(*ends, weight)
    first, *rest = lines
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


def _naming_header(lines: list[Line], is_first: bool) -> tuple[int, tuple[int, int]] | None:
    """The place of a line that names the two nodes' columns, and those columns."""
    for place, line in enumerate(lines[:_HEADER_WITHIN]):
        if not (ends := _named_ends(line.cells)):
            continue
        is_node = any(line.cells[ends[0]] in other.cells and not _named_ends(other.cells) for other in lines)
        if not is_node or (is_first and place == 0):
            return place, ends
    words = _words(lines[0].cells)
    if "weight" in words[:2] and {*words} & (_TAILS | _HEADS):
        raise InputError(f"the header in line {lines[0].number} must name both a source and a target")
    return None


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


def _weight_column(header: Line, ends: tuple[int, int]) -> int | None:
    words = _words(header.cells)
    named = [i for i, word in enumerate(words) if word.startswith("weight")]
    named += [i for i, word in enumerate(words) if word in WEIGHTS]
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
