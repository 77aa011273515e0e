"""The text of a graph file, split into cells."""

from __future__ import annotations

import ast
import csv
import re
import unicodedata
from decimal import Decimal
from typing import NamedTuple

from rtgo_jax.display import counted
from rtgo_jax.errors import InputError
from rtgo_jax.files.edges.options import GraphOptions
from rtgo_jax.files.guesses import guess

_COMMENTS = ("#", "%", "//", "```")
_LATE_COMMENT = re.compile(r'\s+#\s[^"]*$')
_NO_CELLS = re.compile(r"sep=.|[-=+|: ]+")  # Excel's hint, and the rules of a drawn table
_INVISIBLE = re.compile("[\0\u200b\ufeff]")
_SEPARATORS = "\t;,|"
_ARROWS = {"->": "directed", "-->": "directed", "→": "directed", "--": "undirected", "-": "undirected"}


class Line(NamedTuple):
    """Where a line is, its cells, and the attributes with which NetworkX ends it."""

    place: str
    cells: list[str]
    attributes: dict[str, str] | None = None

    def cell(self, column: int) -> str:
        """A cell, which is empty past the end of the line."""
        return self.cells[column] if column < len(self.cells) else ""

    def __str__(self) -> str:
        return f"{self.place} ({' '.join(self.cells)[:60]})"


def loosely(cell: str) -> str | Decimal:
    """What is left of a name or a number without its case, a final point and the like."""
    cell = unicodedata.normalize("NFKC", cell).lower().removesuffix(".")
    return Decimal(cell) if re.fullmatch(r"[-+]?[0-9]+(\.[0-9]*)?(e[-+][0-9]{1,3})?", cell) else cell


def split_lines(text: str, options: GraphOptions, remarks: list[str]) -> tuple[list[Line], list[Line]]:
    """The lines that are no comments, and the words of those that are."""
    texts, comments = {}, {}
    text = _INVISIBLE.sub("", unicodedata.normalize("NFC", text))
    for number, line in enumerate(text.split("\n"), 1):
        if line.lstrip().startswith(_COMMENTS):
            comments[f"line {number}"] = line.strip()
        elif line.strip() and not _NO_CELLS.fullmatch(line.strip()):
            texts[f"line {number}"] = line
    late = [place for place, line in texts.items() if "#" in line and _LATE_COMMENT.search(line)]
    texts |= {place: _LATE_COMMENT.sub("", texts[place]) for place in late}
    if all(re.match(r"\s*[^\s:,;]+:(\s|$)", line) for line in texts.values()):  # as in "a: b, c"
        texts = {place: re.sub(r"[,;\[\]]", " ", line) for place, line in texts.items()}
    if all(re.fullmatch(r"\s*(\|.*\||\([^()]*\),?|\[.*\],?)\s*", line) for line in texts.values()):
        texts = {place: line.strip().removesuffix(",")[1:-1] for place, line in texts.items()}
    separator = _separator(list(texts.values())[:200])
    lines = [_split(place, line, separator) for place, line in texts.items()]
    lines = [line for line in lines if line.cells]
    if not lines:
        raise InputError("the file has no edges")
    if late and separator != " " and options.format is None:
        guess(
            f"in {late[0]}, what follows # is taken for a comment. If it is part of a name, put the name in "
            f"double quotes; if not, pass {options.flag('format', 'edges')}"
        )
    _check_tags(lines, comments, separator)
    if count := len(comments) + len(late):
        remarks.append(f"ignored {counted(count, 'comment')}")
    margin = min(next(i for i, cell in enumerate(line.cells) if cell) for line in lines)
    lines = [line._replace(cells=line.cells[margin:]) for line in lines] if margin else lines
    return lines, [Line(place, re.findall(r"\w+", comment)) for place, comment in comments.items()]


def _check_tags(lines: list[Line], comments: dict[str, str], separator: str) -> None:
    """A line that begins with a name such as #cats looks like a comment."""
    tags = {place: text.split(separator) for place, text in comments.items() if re.match(r"#\w", text)}
    if not tags:
        return
    advice = "Put such names in double quotes, and a space after the # of a comment"
    tagged = next((line for line in lines if any(re.match(r"#\w", cell) for cell in line.cells[:2])), None)
    if tagged:
        raise InputError(
            f"{tagged.place} has a node that begins with #, so other lines may be edges or comments. {advice}"
        )
    nodes = {cell for line in lines for cell in line.cells[:2]}
    for place, cells in tags.items():
        if len(cells) == len(lines[-1].cells) > 1 and cells[1].strip() in nodes:
            guess(f"{place} is taken for a comment, but may be an edge of the node {cells[0]!r}. {advice}")
            return


def _separator(lines: list[str]) -> str:
    """The mark between the cells of most lines."""
    plain = [re.sub(r'"[^"]*"|\{.*\}', "x", line).strip() for line in lines]
    several = [line for line in plain if re.search(r"[\s;,|]", line)]
    for mark in _SEPARATORS:
        marked = [line for line in several if mark in line]
        if mark == ",":  # not those of "a b 1,5"
            marked = [line for line in marked if not re.fullmatch(r"[^\s,]+\s+[^\s,]+\s+[-+]?\d+,\d+", line)]
        if 2 * len(marked) > len(several):
            return mark
    return " "


def _split(place: str, line: str, separator: str) -> Line:
    attributes = None
    if "{" in line and (found := re.search(r"[\s,;|](\{.*\})\s*$", line)):
        attributes, line = _attributes(place, found[1]), line[: found.start()]
    if line.count('"') % 2 and re.search(r'(^|[\s,;|])"', line):
        raise InputError(f"{place} has a quote that is not closed")
    if separator == " ":
        line = " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{place} cannot be split into cells: {error}") from error
    cells = [" ".join(cell.split()) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    if separator == " " and len(cells) > 2 and cells[1] in _ARROWS:
        attributes = {"arrow": _ARROWS[cells.pop(1)]} | (attributes or {})
    return Line(place, cells, attributes)


def _attributes(place: str, braces: str) -> dict[str, str]:
    try:
        values = ast.literal_eval(re.sub(r"np\.\w+\(([^()]*)\)", r"\1", braces))
        return {str(name): str(value) for name, value in values.items()}
    except (ValueError, SyntaxError, AttributeError, TypeError, RecursionError, MemoryError) as error:
        raise InputError(f"{place} ends in braces that hold no plain attributes") from error
