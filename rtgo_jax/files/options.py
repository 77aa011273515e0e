"""The options that settle what a file means. Each is a keyword of `load` and a command-line flag."""

# ruff: noqa: RUF009 (`_option` makes a field)
from __future__ import annotations

import codecs
import dataclasses
import functools
import numbers
import os
import re
import shlex
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from rtgo_jax.errors import InputError, one_of
from rtgo_jax.files.cells.units import METRES, SECONDS, unit_named

Keys = tuple[str, ...]


class Option(NamedTuple):
    """One option. It takes a string, and `choices` is None where any string will do."""

    name: str
    choices: tuple[str, ...] | None
    help: str

    @property
    def flag(self) -> str:
        """The spelling on the command line."""
        return "--" + self.name.replace("_", "-")


def _option(text: str, choices: str = "", *, takes_several: bool = False) -> Any:
    metadata = {"choices": tuple(choices.split()) or None, "help": text}
    return dataclasses.field(default=() if takes_several else None, metadata=metadata)


_list = functools.partial(_option, takes_several=True)


@dataclasses.dataclass(frozen=True)
class _Reading:
    instance: str | None = _option("which instance of a file that has several: its name, or number from 1")
    kind: str | None = _option("the kind of problem in the file", "flowshop qap")
    jobs_in: str | None = _option("whether each row or each column is a job", "rows columns")
    header: str | None = _option("whether the first row holds names", "yes no")
    names: str | None = _option("whether the first column holds names", "yes no")
    totals: str | None = _option("whether the last row or column holds totals", "row column both none")
    columns: Keys = _list("the columns to read, in order: headings or numbers from 1, with commas between")
    ignore: Keys = _list("what to leave out: names, column numbers, or such as 'row 7' and 'sheet:Notes'")
    keep: Keys = _list("columns or rows that are machines or jobs although they do not look so")
    quantity: str | None = _option("the column with each job's number of pieces, which multiplies its times")
    setup_time: str | None = _option("in a table of operations, the column of times added once for each lot")
    operations: Keys = _list("the columns JOB,MACHINE,TIME[,STEP] of a table of operations; or no")
    unit: str | None = _option("the unit of plain numbers and of the result, such as s, min, h or m")
    clock: str | None = _option("what a time such as 12:30 means", "h:mm m:ss")
    metric: str | None = _option("how distances follow from coordinates", "manhattan euclidean chebyshev")
    mirror: str | None = _option("whether a distance given one way holds the other way too", "yes no")
    empty: str | None = _option("what an empty cell or a dash means", "refuse zero")
    sheet: Keys = _list("the sheet of a workbook, by name or number from 1; for a QAP two, flow first")
    encoding: str | None = _option("the encoding of a text file, such as cp1250")
    decimal: str | None = _option("the decimal mark", "point comma")
    delimiter: str | None = _option("the character between cells, or tab, or space")


@dataclasses.dataclass(frozen=True)
class _Shop:
    """An option of the type Any is text, or else data for FlowShop."""

    objective: str | None = _option(
        "what to minimise (default: makespan); or two with a comma, of which the second settles ties",
        "makespan flow_time tardiness late_jobs max_tardiness setup_time",
    )
    due: Any = _option("the column of due dates, if its heading does not show it; or no")
    weights: Any = _option("the column of weights, likewise")
    release: Any = _option("the column of release times, likewise")
    families: Any = _option("the column of product families, likewise")
    setups: Any = _option("the sheets or files of set-up times, by job or by family; or no")
    waiting: str | None = _option("whether a job may wait between machines", "free none blocking")
    zero: str | None = _option("whether a job with time 0 queues at that machine or passes by", "visit skip")
    start: Any = _option('the date and time at which the plan starts, such as "2026-03-02 06:00"')
    dates: str | None = _option("the order in a date such as 03/04/26; no for numbers", "dmy mdy ymd no")
    midnight: str | None = _option("whether a due date at 00:00 is the start or end of its day", "start end")
    parallel: Any = _option("each stage's number of machines, such as CNC=2,Paint=3 or 1,2,3; or no")
    shifts: Any = _option('weekly hours, such as "Mon-Fri 06:00-22:00" or "CNC=Mon-Sat 06:00-22:00"; or no')
    downtime: Any = _option('such as "CNC 2=2026-03-03 08:00..2026-03-03 12:00"; or no')
    before: Any = _option("two orders A,B, of which A enters the line first; or no")
    first_setups: Any = _option("the set-up of a machine's first job, such as White=10,Black=25; or no")


READING_OPTIONS, SHOP_OPTIONS = (
    tuple(Option(field.name, **field.metadata) for field in dataclasses.fields(group))
    for group in (_Reading, _Shop)
)
OPTIONS = (*READING_OPTIONS, *SHOP_OPTIONS)
TABLES = "sheet", "setups", "flow", "distance", "linear"  # a key of `ignore` may begin with one, and a colon

REPEATED = "setups", "parallel", "shifts", "downtime", "before", "first_setups"  # on the command line

_MAY_BE_DATA = "due", "weights", "release", "families", "start", *REPEATED
_SPELLINGS = {
    "objective": {"flowtime": "flow_time"},
    "waiting": {"no": "none", "no-wait": "none", "no_wait": "none"},
    "decimal": {".": "point", ",": "comma"},
    "clock": {"hh:mm": "h:mm", "mm:ss": "m:ss"},
    "metric": {"rectilinear": "manhattan", "cityblock": "manhattan"},
    "jobs_in": {"row": "rows", "column": "columns"},
    "delimiter": {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"},
}


@dataclasses.dataclass(frozen=True)
class Settings(_Reading, _Shop):
    """Checked options. None, or an empty tuple, leaves the matter to the file's own evidence."""

    second_objective: str | None = None
    is_shop_implied: bool = False  # the options for a shop follow from the file, and not from the user

    def ignored_in(self, table: str) -> tuple[str, ...]:
        """The keys of `ignore` for one of the `TABLES`. An empty `table` gives those that name none."""
        split = (key.partition(":") for key in self.ignore)
        keys = [
            (head, tail) if sign and head in TABLES else ("", head + sign + tail)
            for head, sign, tail in split
        ]
        return tuple(key.strip() for head, key in keys if head == table)

    @property
    def objectives(self) -> tuple[str, ...]:
        """None, one or two."""
        return tuple(filter(None, [self.objective, self.second_objective]))

    @property
    def needs_due(self) -> bool:
        """Whether due dates change the cost."""
        return bool({"tardiness", "late_jobs", "max_tardiness"} & set(self.objectives))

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
        if name == "objective":
            checked |= _objectives(value, choices or ())
            continue
        if isinstance(value, bool) and name in ("header", "names", "mirror", "operations", "dates"):
            value = "yes" if value else "no"
        if getattr(Settings, name) == ():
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


def _objectives(given: object, choices: tuple[str, ...]) -> dict[str, str]:
    listed = given if isinstance(given, list | tuple) else str(given).split(",")
    if len(listed) not in (1, 2):
        raise InputError(f"objective takes one name, or two of which the second settles ties, not {given!r}")
    names = [str(name).strip().lower().replace("-", "_") for name in listed]
    names = [one_of("objective", _SPELLINGS["objective"].get(name, name), choices) for name in names]
    return dict(zip(("objective", "second_objective"), names, strict=False))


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
