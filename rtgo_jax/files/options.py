"""The options that settle what a file means. Each is a keyword of `load` and a command-line flag."""

from __future__ import annotations

import codecs
import dataclasses
import numbers
import os
import re
import shlex
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from rtgo_jax.errors import InputError, one_of
from rtgo_jax.files.units import METRES, SECONDS, unit_named


class Option(NamedTuple):
    """One option. It takes a string, and `choices` is None where any string will do."""

    name: str
    choices: tuple[str, ...] | None
    help: str

    @property
    def flag(self) -> str:
        """The spelling on the command line."""
        return "--" + self.name.replace("_", "-")


READING_OPTIONS = (
    Option("instance", None, "which instance of a file that has several: its name, or its number from 1"),
    Option("kind", ("flowshop", "qap"), "the kind of problem in the file"),
    Option("jobs_in", ("rows", "columns"), "whether each row or each column is a job"),
    Option("header", ("yes", "no"), "whether the first row holds names"),
    Option("names", ("yes", "no"), "whether the first column holds names"),
    Option("totals", ("row", "column", "both", "none"), "whether the last row or column holds totals"),
    Option("columns", None, "the columns to read, in order: headings or numbers from 1, with commas between"),
    Option("ignore", None, "what to leave out: names, column numbers, or such as 'row 7' and 'sheet:Notes'"),
    Option("keep", None, "columns or rows that are machines or jobs although they do not look so"),
    Option(
        "quantity", None, "the column with each job's number of pieces, by which its times are multiplied"
    ),
    Option(
        "setup_time", None, "in a table of operations, the column of times that are added once for each lot"
    ),
    Option(
        "operations",
        None,
        "the columns JOB,MACHINE,TIME[,STEP] of a table with a row for each operation; or no",
    ),
    Option("unit", None, "the unit of plain numbers and of the result, such as s, min, h or m"),
    Option("clock", ("h:mm", "m:ss"), "what a time such as 12:30 means"),
    Option("metric", ("manhattan", "euclidean", "chebyshev"), "how distances follow from coordinates"),
    Option("mirror", ("yes", "no"), "whether a distance that is given one way holds the other way too"),
    Option("empty", ("refuse", "zero"), "what an empty cell or a dash means"),
    Option("sheet", None, "the sheet of a workbook, by name or number from 1; for a QAP two, flow first"),
    Option("encoding", None, "the encoding of a text file, such as cp1250"),
    Option("decimal", ("point", "comma"), "the decimal mark"),
    Option("delimiter", None, "the character between cells, or tab, or space"),
)
SHOP_OPTIONS = (
    Option("objective", ("makespan", "flow_time", "tardiness"), "what to minimise (default: makespan)"),
    Option("due", None, "the column of due dates, if its heading does not show it; or no"),
    Option("weights", None, "the column of weights, likewise"),
    Option("release", None, "the column of release times, likewise"),
    Option("families", None, "the column of product families, likewise"),
    Option("setups", None, "the sheets or files of set-up times, by job or by family; or no"),
    Option("waiting", ("free", "none", "blocking"), "whether a job may wait between machines"),
    Option("zero", ("visit", "skip"), "whether a job with time 0 queues at that machine or passes by"),
    Option("start", None, 'the date and time at which the plan starts, such as "2026-03-02 06:00"'),
    Option(
        "dates", ("dmy", "mdy", "ymd", "no"), "the order in a date such as 03/04/26; no for plain numbers"
    ),
    Option("midnight", ("start", "end"), "whether a due date at 00:00 means the start or the end of its day"),
)
OPTIONS = (*READING_OPTIONS, *SHOP_OPTIONS)
TABLES = "sheet", "setups", "flow", "distance", "linear"  # a key of `ignore` may begin with one, and a colon

_MAY_BE_DATA = "due", "weights", "release", "families", "setups", "start"
_SPELLINGS = {
    "objective": {"flow-time": "flow_time", "flowtime": "flow_time"},
    "waiting": {"no": "none", "no-wait": "none", "no_wait": "none"},
    "decimal": {".": "point", ",": "comma"},
    "clock": {"hh:mm": "h:mm", "mm:ss": "m:ss"},
    "metric": {"rectilinear": "manhattan", "cityblock": "manhattan"},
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
    keep: tuple[str, ...] = ()
    quantity: str | None = None
    setup_time: str | None = None
    operations: tuple[str, ...] = ()
    unit: str | None = None
    clock: str | None = None
    metric: str | None = None
    mirror: str | None = None
    empty: str | None = None
    sheet: tuple[str, ...] = ()
    encoding: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    objective: str | None = None
    due: Any = None  # Any is text, or else data for FlowShop
    weights: Any = None
    release: Any = None
    families: Any = None
    setups: Any = None
    waiting: str | None = None
    zero: str | None = None
    start: Any = None
    dates: str | None = None
    midnight: str | None = None

    def ignored_in(self, table: str) -> tuple[str, ...]:
        """The keys of `ignore` for one of the `TABLES`. An empty `table` gives those that name none."""
        split = (key.partition(":") for key in self.ignore)
        keys = [
            (head, tail) if sign and head in TABLES else ("", head + sign + tail)
            for head, sign, tail in split
        ]
        return tuple(key.strip() for head, key in keys if head == table)

    @property
    def shop_options(self) -> list[str]:
        """Those of `SHOP_OPTIONS` that are set."""
        return [option.name for option in SHOP_OPTIONS if getattr(self, option.name) is not None]

    @property
    def setup_names(self) -> tuple[str, ...]:
        """The sheets and files that `setups` names."""
        given = self.setups
        if isinstance(given, str) and not os.path.exists(os.path.expanduser(given)):
            return tuple(name.strip() for name in given.split(","))
        parts = given if isinstance(given, list | tuple) else [given]
        return tuple(map(str, parts)) if all(isinstance(part, str | os.PathLike) for part in parts) else ()


class ImpliedSettings(Settings):
    """Settings whose options for a shop follow from the file. The user has set none of them."""


def check_options(given: Mapping[str, Any]) -> Settings:
    """Check a caller's keywords against `OPTIONS`."""
    known = {option.name: option for option in OPTIONS}
    checked: dict[str, Any] = {}
    for name, value in given.items():
        choices = known[one_of("an option for reading", name, known)].choices
        if value is None:
            continue
        if name in _MAY_BE_DATA:
            is_word = isinstance(value, numbers.Integral | os.PathLike)
            checked[name] = "no" if value is False else str(value) if is_word else value
            continue
        if isinstance(value, bool) and name in ("header", "names", "mirror", "operations", "dates"):
            value = "yes" if value else "no"
        if name in ("columns", "ignore", "keep", "operations", "sheet"):
            several = isinstance(value, Iterable) and not isinstance(value, str)
            checked[name] = tuple(str(part).strip() for part in (value if several else str(value).split(",")))
            continue
        if value is False and name == "totals":
            value = "none"
        elif name == "unit":
            value = one_of(name, unit_named(str(value).lower()) or value, [*SECONDS, *METRES])
        value = _SPELLINGS.get(name, {}).get(str(value), str(value))
        checked[name] = one_of(name, value.lower(), choices) if choices else value
    settings = Settings(**checked)
    if settings.delimiter is not None and (len(settings.delimiter) != 1 or settings.delimiter in '"\r\n'):
        raise InputError(f"delimiter must be one character, 'tab' or 'space', not {settings.delimiter!r}")
    if settings.operations != ("no",) and len(settings.operations) not in (0, 3, 4):
        raise InputError("operations takes the columns of job, machine, time and perhaps step, or 'no'")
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
    typed = "|".join(value if re.fullmatch(r"[\w,.:/-]+", value) else _quoted(value) for value in values)
    return f"{name}={quoted} (--{name.replace('_', '-')} {typed})"


def say_also(settings: Settings, name: str, key: str) -> str:
    """Name an option that takes several keys, with those that it has and one more."""
    return say(name, ",".join([*getattr(settings, name), key]))


def typable(name: str) -> str:
    """A name as it can stand in a list with commas."""
    return " ".join(name.replace(",", " ").split())


def _quoted(value: str) -> str:
    """Double quotes suit every shell, unless the text holds what they leave active."""
    return shlex.quote(value) if re.search(r'["$`!\\]', value) else f'"{value}"'
