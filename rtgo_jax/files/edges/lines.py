"""The text of an edge list, split into cells."""

from __future__ import annotations

import ast
import csv
import re
import unicodedata
from pathlib import Path
from typing import Any, NamedTuple

from rtgo_jax.display import counted, shorten
from rtgo_jax.errors import InputError
from rtgo_jax.files.text import decode, read_bytes

WEIGHTS = {"weight", "weights", "w", "value", "strength", "count", "score"}
"""The names of a column or an attribute that holds weights."""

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


class Line(NamedTuple):
    """The cells of a line that is no comment, and the attributes with which NetworkX ends it."""

    number: int
    cells: list[str]
    attributes: dict[Any, Any] | None = None


def read_lines(path: str | Path, encoding: str | None) -> tuple[list[Line], list[str]]:
    """The lines that are no comments, and remarks on how they were read."""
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


def with_attribute(lines: list[Line], remarks: list[str]) -> list[Line]:
    """The lines with the attribute that holds the weight as a further cell. It is chosen as a column is."""
    values = {key: value for line in lines for key, value in (line.attributes or {}).items()}
    named = [key for key in values if str(key).lower() in WEIGHTS]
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
