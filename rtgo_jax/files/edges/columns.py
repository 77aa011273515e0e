"""The table of edges that the reader of any format hands back, and the role of each of its columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from rtgo_jax.display import shorten
from rtgo_jax.errors import InputError
from rtgo_jax.files.edges.lines import Line
from rtgo_jax.files.edges.options import FORMATS, GraphOptions
from rtgo_jax.files.guesses import guess

# Headings, the surest first.
SOURCES = ["source", "sourceid", "sourcenode", "fromnodeid", "from", "src", "tail", "sender"]
SOURCES += ["origin", "start"]
TARGETS = ["target", "targetid", "targetnode", "tonodeid", "to", "dst", "dest", "head", "receiver"]
TARGETS += ["recipient", "destination", "end"]
WEIGHTS = ["weight", "weights", "w", "value", "strength", "count", "score"]
WEIGHTED = ("source", "target", "weight")  # of a table that is made from a matrix
_LABELS = ("id", "edgeid", "key", "networkxkey", "label", "type", "timeset", "relation")

IS_DIRECTED = {"directed": True, "undirected": False, "mutual": False}
IS_DIRECTED |= {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class EdgeTable(NamedTuple):
    """The edges of a file, as text.

    Attributes
    ----------
    format : str
        One of `options.FORMATS`, or the name of a format that a library has read.
    rows : list of Line
        A row with one node only adds that node.
    header : Line or None
        The first line, if it is no edge.
    headings : sequence of str
        Those of the columns, if they have any.
    directed : bool or None
        What the format itself says of all edges.
    """

    format: str
    rows: list[Line]
    header: Line | None = None
    headings: Sequence[str] = ()
    directed: bool | None = None


class Column(NamedTuple):
    """A column, or an attribute of the edges. Its number counts from 1."""

    number: int
    heading: str
    cells: list[str]
    is_attribute: bool = False

    @property
    def key(self) -> str:
        """What an option calls it."""
        return self.heading if re.fullmatch(r"[^\W\d]\w*", self.heading) else str(self.number)

    def __str__(self) -> str:
        if self.is_attribute:
            return f"attribute {self.heading!r}"
        return f"column {self.number}" + f" ({self.heading})" * bool(self.heading)


class Roles(NamedTuple):
    """What each column of a table is for."""

    source: Column
    target: Column
    weight: Column | None
    direction: Column | None
    ignored: list[Column]


def word(heading: str) -> str:
    """A heading without its case, spaces and signs."""
    return re.sub(r"[\W_]", "", heading.lower())


def may_be_number(cell: str) -> bool:
    """Whether a cell begins as a number does, like "3" and "2.5 km"."""
    return bool(re.match(r"[-+−$€£]?[.,]?\d", cell))


def find_roles(table: EdgeTable, options: GraphOptions) -> Roles:
    """Follow the options, and then the headings. Without either, two nodes are followed by a weight."""
    if table.headings and not options.source:
        _check_unheaded(table, options)
    columns = _columns(table)
    source, target = _ends(columns, options)
    others = [c for c in columns if c is not source and c is not target and any(c.cells)]
    direction = next(filter(_holds_directions, others), None)
    others = [column for column in others if column is not direction]
    if options.weight is None:
        weight = _guessed_weight(table, others, options)
    else:
        weight = None if options.weight == "none" else _stated(columns, options.weight)
    if weight is source or weight is target or source is target:
        raise InputError("the source, the target and the weight must be different columns")
    ignored = [column for column in others if column is not weight]
    return Roles(source, target, weight, direction, ignored)


def _columns(table: EdgeTable) -> list[Column]:
    width = max(2, len(table.headings), *(len(row.cells) for row in table.rows))
    headings = [*table.headings, *[""] * width]
    columns = [Column(i + 1, headings[i], [row.cell(i) for row in table.rows]) for i in range(width)]
    for name in dict.fromkeys(name for row in table.rows for name in row.attributes or ()):
        cells = [(row.attributes or {}).get(name, "") for row in table.rows]
        columns.append(Column(len(columns) + 1, name, cells, is_attribute=True))
    return columns


def _stated(columns: list[Column], key: str) -> Column:
    known = {column.heading.casefold(): column for column in reversed(columns)}
    known |= {str(column.number): column for column in columns}
    if key.casefold() not in known:
        raise InputError(f"there is no column {key!r}, only {shorten([each.key for each in columns], 12)}")
    return known[key.casefold()]


def _headed(columns: list[Column], words: Sequence[str]) -> list[Column]:
    return [column for known in words for column in columns if word(column.heading) == known]


def _ends(columns: list[Column], options: GraphOptions) -> tuple[Column, Column]:
    plain = [column for column in columns if not column.is_attribute]
    sources, targets = _headed(plain, SOURCES), _headed(plain, TARGETS)
    if not (sources and targets):
        headed = [column for column in plain if column.heading and word(column.heading) != "weight"]
        first, second, *_ = headed if len(headed) > 1 else plain
        sources, targets = [first], [second]
    source = _stated(columns, options.source) if options.source else sources[0]
    target = _stated(columns, options.target) if options.target else targets[0]
    if len(sources) + len(targets) > 2 and not (options.source and options.target):
        guess(
            f"the edges are taken to lead from {source} to {target}, but other headings fit too. "
            f"State them, as in {options.flag('source', source.key)} {options.flag('target', target.key)}"
        )
    return source, target


def _holds_directions(column: Column) -> bool:
    """As Gephi's Type does."""
    is_headed = word(column.heading) in ("directed", "direction")
    return is_headed or not {"directed", "undirected"}.isdisjoint(map(str.lower, column.cells))


def _guessed_weight(table: EdgeTable, others: list[Column], options: GraphOptions) -> Column | None:
    named = [column for column in others if word(column.heading).startswith("weight")]
    named = _headed(others, WEIGHTS[:1]) or named or _headed(others, WEIGHTS)
    numeric = [column for column in others if any(map(may_be_number, column.cells))]
    numeric = [column for column in numeric if word(column.heading) not in _LABELS]
    if table.headings:  # the index that pandas writes
        numeric = [column for column in numeric if column.heading or column.number > 1]
    if not named and not numeric:
        return None
    weight = (named or numeric)[0]
    advice = f"Pass {options.flag('weight', weight.key)} if it does, or else {options.flag('weight', 'none')}"
    rivals = [column for column in numeric if column is not weight]
    if named:
        if rivals and word(weight.heading) != "weight":
            guess(f"{weight} is taken to hold the weights, and not {rivals[0]}. {advice}, or that column")
        return weight
    if table.format not in FORMATS:
        guess(f"{weight} is ignored, but may hold weights. {advice}")
        return None
    if rivals or weight.is_attribute or any(word(heading) in SOURCES for heading in table.headings):
        raise InputError(f"it is unclear whether {weight} holds weights. {advice}")
    if weight.heading:
        guess(f"{weight} is taken to hold the weights. {advice}")
    elif all(re.fullmatch(r"1\d{9}(\d{3})?", cell) for cell in weight.cells if cell):
        guess(f"{weight} is taken to hold the weights, but looks like Unix times. {advice}")
    return weight


def _check_unheaded(table: EdgeTable, options: GraphOptions) -> None:
    """More cells than headings may be a comma in a name or a number, or R's row names."""
    long = next((row for row in table.rows if len(row.cells) > len(table.headings)), None)
    if long is None:
        return
    fault = (
        f"{long} has more cells than the header. Mend it, or state the columns by their numbers, as in "
        f"{options.flag('source', 1)} {options.flag('target', 2)}"
    )
    if options.weight is None:
        raise InputError(fault)
    guess(fault)
