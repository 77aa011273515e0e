"""Text as a grid: with delimiters, as JSON, as a Markdown table, or as pasted from a page."""

from __future__ import annotations

import contextlib
import csv
import functools
import itertools
import json
import re
import statistics
from collections.abc import Callable, Iterable, Iterator

from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import units, words
from rtgo_jax.files.cells.grids import MAX_SIDE, Grid, Row, too_large
from rtgo_jax.files.cells.numerals import BLANKS, STORED, marks
from rtgo_jax.files.cells.text import lines_of

_RULE = re.compile(
    r"^(?=.*(?:[-=]{3}|[\u2500-\u257f]{3}|\|:?-+:?\|.*-))[-=+|: \u2500-\u257f]+$", re.MULTILINE
)
_RULE_CELL = re.compile(r" *(:?--+:? *)?")
_TOO_LONG = re.compile(rf"^.{{{100 * MAX_SIDE}}}", re.MULTILINE)
_BARS = str.maketrans(dict.fromkeys("│┃║", "|"))


def text_grid(text: str, delimiter: str | None) -> Grid:
    """Split text at the given delimiter, the one that its first line declares, or the one that fits."""
    if is_json(text):
        return Grid(_json_rows(text))
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*\n', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    if _RULE.search(text[:5000]) and (drawn := _drawn_rows(text)) and delimiter in (None, "|"):
        return Grid(drawn, "|")
    delimiter = delimiter or _delimiter(text)
    rows = split_rows(text, delimiter)
    return Grid(_rejoined(text, rows) if delimiter == " " else rows, delimiter)


def is_json(text: str) -> bool:
    """Whether text begins as a JSON object does, or as a list of lists or objects."""
    return bool(re.match(r'\s*(\{\s*"|\[\s*\{|\[\s*\[[^\n]*\]\s*,|\[\s*\[\s*\n)', text))


def _json_rows(text: str) -> list[Row]:
    """The numbered rows of a list of rows, or of a list of records, whose keys make the header."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is JSON, but it is damaged: {error}") from error
    if isinstance(content, list) and all(isinstance(record, dict) for record in content):
        keys = list(dict.fromkeys(key for record in content for key in record))
        content = [keys, *([record.get(key) for key in keys] for record in content)]
    if not isinstance(content, list) or not all(map(_is_row, content)):
        raise InputError(
            "this is JSON, of which only a list of rows or of flat records is read. Save the data as CSV"
        )
    return [(number, [_json_text(cell) for cell in row]) for number, row in enumerate(content, 1)]


def _is_row(row: object) -> bool:
    return isinstance(row, list) and not any(isinstance(cell, list | dict) for cell in row)


def _json_text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{STORED}{cell!r}"
    return "" if cell is None else str(cell)


def _drawn_rows(text: str) -> list[Row]:
    """The rows of a table between bars, without rules and Markdown's emphasis. Empty if it has no bars."""
    rows = []
    for number, line in enumerate(lines_of(text.translate(_BARS)), 1):
        line = line.strip()
        if not _RULE.fullmatch(line) and not line.startswith("```"):
            cells = re.split(r"(?<!\\)\|", line.removeprefix("|"))
            cells = [re.sub(r"^(\*{1,2}|_{1,2}|`)(.+)\1$", r"\2", cell.strip()) for cell in cells]
            rows.append((number, [cell.replace("\\|", "|") for cell in cells]))
    return rows if sum(len(cells) > 1 for _, cells in rows) > 1 else []


def _rejoined(text: str, rows: Iterator[Row]) -> Iterable[Row]:
    """Put together what spaces split apart: "12 min", "Front door" and "Machine 1".

    Words are joined only where that gives the rows and their header the same number of cells.
    """
    if not re.search(r"[^\W\deE_]", text[:5000] + text[-5000:]):
        return rows
    table = [(n, _joined(cells, _is_unit_of)) for n, cells in rows if not _RULE.fullmatch(" ".join(cells))]
    tails = [len(list(itertools.takewhile(_is_value, reversed(cells)))) for _, cells in table]
    body = [index for index, tail in enumerate(tails) if tail > 1 or (tail and max(tails) == 1)]
    if body and tails[body[0]] == 1 < len(body) and _continuations(table[body[0]][1]) > 1:
        body.pop(0)
    if not body:
        return table
    top = next((index for index in reversed(range(body[0])) if table[index][1]), None)
    if _is_even([] if top is None else table[top][1], {len(table[index][1]) for index in body}):
        return table
    return _aligned(text, table, top, body) or _joined_names(table, top, body, tails)


def _is_even(headings: list[str], widths: set[int]) -> bool:
    """Whether each row has a cell for each heading, and perhaps a name that has none."""
    is_named = bool(headings) and not words.heads_names(headings[0]) and widths == {len(headings) + 1}
    return (is_named or widths == {len(headings)}) and not _continuations(headings)


def _aligned(text: str, table: list[Row], top: int | None, body: list[int]) -> list[Row] | None:
    """The table, if tabs or two spaces divide its header and its body evenly."""
    lines = list(lines_of(text))
    wanted = body if top is None else [top, *body]
    rows = {index: re.split(r"\s{2,}|\t", lines[table[index][0] - 1].strip()) for index in wanted}
    width = len(rows[body[0]])
    if width < 2 or '"' in text or any(len(rows[index]) != width for index in body):
        return None
    is_split = all(_is_value(cell) or not all(map(_is_value, cell.split())) for i in body for cell in rows[i])
    if not is_split or (top is not None and len(rows[top]) not in (width, width - 1)):
        return None
    return [(number, rows.get(index, cells)) for index, (number, cells) in enumerate(table)]


def _joined_names(table: list[Row], top: int | None, body: list[int], tails: list[int]) -> list[Row]:
    """Make one name of the words before each row's values, of which `tails` has the count."""
    count = statistics.mode(tails[index] for index in body)
    if any(tails[index] != count for index in body):  # the reader names the row that is too short or long
        if top is not None:
            with contextlib.suppress(InputError):
                table[top] = _headings(table[top], count, len(table[body[0]][1]) > tails[body[0]])
        return table
    names = [table[index][1][:-count] for index in body]
    numbered = len({tuple(name) for name in names}) == 1 < len(body) and bool(names[0])  # Job 1, Job 2
    count -= numbered and len({table[index][1][-count] for index in body}) == len(body) and count > 1
    for index in body if all(names) else ():
        number, cells = table[index]
        table[index] = number, [" ".join(cells[:-count]), *cells[-count:]]
    if top is not None:
        table[top] = _headings(table[top], count, all(names))
    return table


def _is_value(cell: str) -> bool:
    return words.is_numeric(cell) or cell in BLANKS or words.is_failed_number(cell)


def _joined(cells: list[str], goes_on: Callable[[str, str], bool]) -> list[str]:
    """Join each word to the cell before it, where it `goes_on` from that."""
    joined: list[str] = []
    for cell in cells:
        if joined and goes_on(joined[-1], cell):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _is_unit_of(cell: str, word: str) -> bool:
    return not re.fullmatch(r"[\d.,-].*|[A-Z]", word) and bool(units.measure(f"{cell} {word}"))


def _ends_heading(pattern: str, heading: str, word: str) -> bool:
    return bool(re.fullmatch(pattern, word)) and not (word.isdecimal() and heading[-1:].isdigit())


def _continuations(cells: list[str]) -> int:
    return sum(not words.is_numeric(word) and cell.isdecimal() for word, cell in itertools.pairwise(cells))


def _headings(row: Row, count: int, named: bool) -> Row:
    """The headings of `count` columns, and of the names if the rows are `named`."""
    number, cells = row
    for pattern in ("(?!)", r"\d+|[(\[].*", r"\d+|[(\[].*|[A-Z]", r"\d+|[(\[].*|[A-Z]|[^\WA-Z].*"):
        headings = _joined(cells, functools.partial(_ends_heading, pattern))
        if len(headings) in (count, count + named):
            return row if headings == cells else (number, [""] * (count + named - len(headings)) + headings)
    if len(cells) > count + named and (words.heads_names(cells[0]) or words.subject(cells)):
        raise InputError(
            f"line {number} has {len(cells)} words for {count + named} columns. "
            "Divide the cells with tabs, commas or two spaces"
        )
    return (number, [" ".join(cells)]) if len(cells) > count + named else row


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    """The cells of each line that is no rule of a drawn table."""
    if long := _TOO_LONG.search(text):
        raise too_large(text.count("\n", 0, long.start()) + 1)
    lines = lines_of(text)
    if delimiter == " ":
        lines = ("" if line.lstrip().startswith("# ") else " ".join(line.split()) for line in lines)
    may_have_rules = "--" in text
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and any(cell.count(delimiter) > 1 and "\n" in cell for cell in cells):
                swallowed = max(cells, key=len).split("\n")[1:]
                if any(marks(piece) for line in swallowed for piece in line.split(delimiter)[1:]):
                    raise InputError(f"line {number} opens a quotation mark that it does not close")
            if not may_have_rules or len(cells) < 2 or not all(map(_RULE_CELL.fullmatch, cells)):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {number} cannot be split into cells: {error}") from error


def _delimiter(text: str) -> str:
    """The delimiter that leaves the most digits in cells that are numbers."""
    sample = [line[:2000] for line in itertools.islice(filter(str.strip, lines_of(text)), 100)]
    scores = {}
    for delimiter in "\t;|, ":
        rows = [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) for line in sample]
        cells = [cell.strip() for row in rows if len(row) > 1 for cell in row]
        scores[delimiter] = sum(sum(map(str.isdigit, cell)) for cell in cells if words.is_numeric(cell))
    # Names hold spaces too, so spaces divide cells only where nothing else does.
    divided = sum(bool(re.search(r"[\t;|]|,(?!\d)|(?<!\d),", line)) for line in sample)
    commas = {line.count(",") for line in sample[-3:]}
    headed = any(re.search(r"[^\W\d],[^\W\d]", line) and {line.count(",")} == commas for line in sample[:3])
    if 2 * divided > len(sample) or headed:
        del scores[" "]
    return max(scores, key=scores.__getitem__)
