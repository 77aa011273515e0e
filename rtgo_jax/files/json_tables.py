"""The cells of a table that is written as JSON."""

from __future__ import annotations

import json
import re

from rtgo_jax.errors import InputError
from rtgo_jax.files.numerals import STORED

Rows = list[tuple[int, list[str]]]


def is_json(text: str) -> bool:
    """Whether text begins as a JSON object does, or as a list of lists or objects."""
    return bool(re.match(r'\s*(\{\s*"|\[\s*\{|\[\s*\[[^\n]*\]\s*,|\[\s*\[\s*\n)', text))


def json_rows(text: str) -> Rows:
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
    return [(number, [_text(cell) for cell in row]) for number, row in enumerate(content, 1)]


def _is_row(row: object) -> bool:
    return isinstance(row, list) and not any(isinstance(cell, list | dict) for cell in row)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{STORED}{cell!r}"
    return "" if cell is None else str(cell)
