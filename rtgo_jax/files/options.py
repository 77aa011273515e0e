"""The options that settle what a file means. Each is a keyword of `load` and a command-line flag."""

from __future__ import annotations

import codecs
import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from rtgo_jax.errors import InputError, one_of


class Option(NamedTuple):
    """One option. It takes a string, and `choices` is None where any string will do."""

    name: str
    choices: tuple[str, ...] | None
    help: str

    @property
    def flag(self) -> str:
        """The spelling on the command line."""
        return "--" + self.name.replace("_", "-")


OPTIONS = (
    Option("instance", None, "which instance of a file that has several: its name, or its number from 1"),
    Option("kind", ("flowshop", "qap"), "the kind of problem in the file"),
    Option("jobs_in", ("rows", "columns"), "whether each row or each column is a job"),
    Option("header", ("yes", "no"), "whether the first row holds names"),
    Option("names", ("yes", "no"), "whether the first column holds names"),
    Option("totals", ("row", "column", "both", "none"), "whether the last row or column holds totals"),
    Option("columns", None, "the columns to read, in order: headings or numbers from 1, with commas between"),
    Option("ignore", None, "columns to leave out: headings or numbers from 1, with commas between"),
    Option("empty", ("refuse", "zero"), "what an empty cell or a dash means"),
    Option("sheet", None, "the sheet of a workbook, by name or number from 1; for a QAP two, flow first"),
    Option("encoding", None, "the encoding of a text file, such as cp1250"),
    Option("decimal", ("point", "comma"), "the decimal mark"),
    Option("delimiter", None, "the character between cells, or tab, or space"),
)
_SPELLINGS = {
    "decimal": {".": "point", ",": "comma"},
    "jobs_in": {"row": "rows", "column": "columns"},
    "delimiter": {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"},
}


@dataclasses.dataclass(frozen=True)
class Settings:
    """Checked options. None, or an empty tuple, leaves the matter to the file's own evidence."""

    instance: str | None = None
    kind: str | None = None
    jobs_in: str | None = None
    header: str | None = None
    names: str | None = None
    totals: str | None = None
    columns: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    empty: str | None = None
    sheet: tuple[str, ...] = ()
    encoding: str | None = None
    decimal: str | None = None
    delimiter: str | None = None


def check_options(given: Mapping[str, Any]) -> Settings:
    """Check a caller's keywords against `OPTIONS`."""
    known = {option.name: option for option in OPTIONS}
    checked: dict[str, Any] = {}
    for name, value in given.items():
        choices = known[one_of("an option for reading", name, known)].choices
        if value is None:
            continue
        if name in ("columns", "ignore", "sheet"):
            several = isinstance(value, Iterable) and not isinstance(value, str)
            checked[name] = tuple(str(part).strip() for part in (value if several else str(value).split(",")))
            continue
        if isinstance(value, bool) and name in ("header", "names"):
            value = "yes" if value else "no"
        elif value is False and name == "totals":
            value = "none"
        value = _SPELLINGS.get(name, {}).get(str(value), str(value))
        checked[name] = one_of(name, value.lower(), choices) if choices else value
    settings = Settings(**checked)
    if settings.delimiter is not None and (len(settings.delimiter) != 1 or settings.delimiter in '"\r\n'):
        raise InputError(f"delimiter must be one character, 'tab' or 'space', not {settings.delimiter!r}")
    if settings.encoding is not None:
        try:
            codecs.lookup(settings.encoding)
            "".encode(settings.encoding)
        except (LookupError, ValueError) as error:
            raise InputError(f"{settings.encoding!r} is not an encoding; try utf-8 or cp1252") from error
    return settings


def say(name: str, *values: str) -> str:
    """Name an option for both audiences: ``header="yes" or "no" (--header yes|no)``."""
    quoted = " or ".join(f'"{value}"' for value in values)
    typed = "|".join(f'"{value}"' if " " in value else value for value in values)
    return f"{name}={quoted} (--{name.replace('_', '-')} {typed})"
