"""The options that say what a file means. Each is a keyword of `load` and a flag, and is described here."""

# ruff: noqa: RUF009 (`option` makes a field)
from __future__ import annotations

import codecs
import dataclasses
import datetime
import functools
import numbers
import os
import re
import shlex
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from rtgo_jax.errors import InputError, one_of
from rtgo_jax.files.cells.units import METRES, SECONDS, unit_named

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    Data = str | ArrayLike | Mapping[Hashable, "Data"] | Iterable["Data"]  # text, or what FlowShop takes

Keys = tuple[str, ...]
Keywords = dict[str, Any]  # of a call, which checks them


class Option(NamedTuple):
    """One option. Its `value` is as the help shows it: a word in capitals, or choices between bars."""

    name: str
    value: str
    help: str

    @property
    def choices(self) -> list[str]:
        """Empty where any string will do."""
        return self.value.split("|") if self.value.islower() else []


def option(value: str, text: str, default: Keys | None = None) -> Any:
    """A field of a dataclass of options."""
    return dataclasses.field(default=default, metadata={"value": value, "help": text})


def options_of(group: type) -> tuple[Option, ...]:
    """Those of its fields that `option` has made."""
    return tuple(Option(each.name, **each.metadata) for each in dataclasses.fields(group) if each.metadata)


_list = functools.partial(option, default=())


@dataclasses.dataclass(frozen=True)
class _Reading:
    instance: str | None = option("NAME", "which instance of a file that has several; or its number from 1")
    kind: str | None = option("flowshop|qap", "the kind of problem in the file")
    jobs_in: str | None = option("rows|columns", "whether each row or each column is a job")
    header: str | None = option("yes|no", "whether the first row holds names")
    names: str | None = option("yes|no", "whether the first column holds names")
    totals: str | None = option("row|column|both|none", "whether the last row or column holds totals")
    columns: Keys = _list("A,B,C", "the columns to read, in order: headings, or numbers from 1")
    ignore: Keys = _list("A,B", "what to leave out: names, column numbers, 'row 7', 'sheet:Notes', 'flow:X'")
    keep: Keys = _list("A,B", "columns or rows that are machines or jobs although they do not look so")
    quantity: str | None = option("COLUMN", "each job's number of pieces, which multiplies its times")
    setup_time: str | None = option("COLUMN", "in a table of operations, the time added once for each lot")
    operations: Keys = _list("JOB,MACHINE,TIME[,STEP]", "the columns of a table of operations; or no")
    unit: str | None = option("UNIT", "that of plain numbers and of the result, such as s, min, h or m")
    clock: str | None = option("h:mm|m:ss", "what a time such as 12:30 means")
    metric: str | None = option("manhattan|euclidean|chebyshev", "how distances follow from coordinates")
    mirror: str | None = option("yes|no", "whether a distance given one way holds the other way too")
    empty: str | None = option("refuse|zero", "what an empty cell or a dash means")
    sheet: Keys = _list("NAME", "the sheet of a workbook, or its number from 1; for a QAP two, flow first")
    encoding: str | None = option("NAME", "the encoding of a text file, such as cp1250")
    decimal: str | None = option("point|comma", "the decimal mark")
    delimiter: str | None = option("SIGN", "the character between cells, or tab, or space")


@dataclasses.dataclass(frozen=True)
class _Shop:
    objective: Keys = _list(
        "makespan|flow_time|tardiness|late_jobs|max_tardiness|setup_time",
        "what to minimise (default: makespan); or two with a comma, of which the second settles ties",
    )
    due: Data | None = option("COLUMN", "the column of due dates, if its heading does not show it; or no")
    weights: Data | None = option("COLUMN", "the column of weights, likewise")
    release: Data | None = option("COLUMN", "the column of release times, likewise")
    families: Data | None = option("COLUMN", "the column of product families, likewise")
    setups: Data | None = option("SHEET|FILE", "set-up times (default: the sheets named after them); or no")
    waiting: str | None = option("free|none|blocking", "whether a job may wait between machines")
    zero: str | None = option("visit|skip", "whether a job with time 0 queues at that machine or passes by")
    start: str | datetime.date | None = option("DATE", 'when the plan starts, such as "2026-03-02 06:00"')
    dates: str | None = option("dmy|mdy|ymd|no", "the order in 03/04/26 or 260302; no keeps numbers")
    midnight: str | None = option("start|end", "whether a due date at 00:00 is the start or end of its day")
    parallel: Data | None = option("TEXT", "each stage's machines, such as CNC=2,Paint=3 or 1,2,3; or no")
    shifts: Data | None = option("TEXT", 'such as "Mon-Fri 06:00-22:00" or "CNC=Mon-Sat 06:00-22:00"; or no')
    downtime: Data | None = option("TEXT", 'such as "CNC 2=2026-03-03 08:00..2026-03-03 12:00"; or no')
    before: Data | None = option("A,B", "two orders, of which A enters the line first; or no")
    first_setups: Data | None = option("TEXT", "those of a machine's first job: White=10,Black=25; or no")


READING_OPTIONS, SHOP_OPTIONS = options_of(_Reading), options_of(_Shop)
OPTIONS = (*READING_OPTIONS, *SHOP_OPTIONS)
TABLES = "sheet", "setups", "flow", "distance", "linear"  # a key of `ignore` may begin with one, and a colon

REPEATED = "setups", "parallel", "shifts", "downtime", "before", "first_setups"  # on the command line

_MAY_BE_DATA = "due", "weights", "release", "families", "start", *REPEATED
_SPELLINGS = {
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

    is_shop_implied: bool = False  # the options for a shop follow from the file, and not from the user

    def ignored_in(self, table: str) -> tuple[str, ...]:
        """The keys of `ignore` for one of the `TABLES`. An empty `table` gives those that name none."""
        prefixes = tuple(f"{each}:" for each in TABLES)
        pairs = (key.split(":", 1) if key.startswith(prefixes) else ["", key] for key in self.ignore)
        return tuple(key.strip() for own, key in pairs if own == table)

    @property
    def needs_due(self) -> bool:
        """Whether due dates change the cost."""
        return bool({"tardiness", "late_jobs", "max_tardiness"} & set(self.objective))

    @property
    def shop_options(self) -> list[str]:
        """Those of `SHOP_OPTIONS` that are set."""
        return [name for name, *_ in SHOP_OPTIONS if getattr(self, name) is not getattr(Settings, name)]

    @property
    def setup_names(self) -> tuple[str, ...]:
        """The sheets and files that `setups` names."""
        given = self.setups
        if isinstance(given, str) and not os.path.exists(os.path.expanduser(given)):
            return tuple(name.strip() for name in given.split(","))
        parts = given if isinstance(given, list | tuple) else [given]
        return tuple(map(str, parts)) if all(isinstance(part, str | os.PathLike) for part in parts) else ()


def check_options(given: Mapping[str, object]) -> Settings:
    """Check a caller's keywords against `OPTIONS`."""
    known = {each.name: each for each in OPTIONS}
    stated = {known[one_of("an option for reading", name, known)]: value for name, value in given.items()}
    settings = Settings(**{each.name: _checked(each, x) for each, x in stated.items() if x is not None})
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


def _checked(option: Option, value: object) -> Any:
    """A value as its field of `Settings` holds it."""
    name = option.name
    if name in _MAY_BE_DATA:
        is_word = isinstance(value, numbers.Integral | os.PathLike)
        return "no" if value is False else str(value) if is_word else value
    if isinstance(value, bool) and name in ("header", "names", "mirror", "operations", "dates"):
        value = "yes" if value else "no"
    if getattr(Settings, name) == ():
        parts = value if isinstance(value, Iterable) and not isinstance(value, str) else str(value).split(",")
        keys = tuple(str(part).strip() for part in parts)
        return _objectives(keys, option.choices) if name == "objective" else keys
    if value is False and name == "totals":
        return "none"
    if name == "unit":
        return one_of(name, unit_named(str(value).lower()) or value, [*SECONDS, *METRES])
    text = _SPELLINGS.get(name, {}).get(str(value), str(value))
    return one_of(name, text.lower(), option.choices) if option.choices else text


def _objectives(names: Keys, choices: list[str]) -> Keys:
    if len(names) not in (1, 2):
        raise InputError(f"objective takes one name, or two of which the second settles ties, not {names}")
    spelt = (name.lower().replace("-", "_").replace("flowtime", "flow_time") for name in names)
    return tuple(one_of("objective", name, choices) for name in spelt)


def flag(name: str) -> str:
    """An option's spelling on the command line."""
    return "--" + name.replace("_", "-")


def say(name: str, *values: str) -> str:
    """Name an option for both audiences: ``header="yes" or "no" (--header yes|no)``."""
    quoted = " or ".join(f'"{value}"' for value in values)
    typed = "|".join(value if re.fullmatch(r"[\w,.:/-]+", value) else _quoted(value) for value in values)
    return f"{name}={quoted} ({flag(name)} {typed})"


def say_also(settings: Settings, name: str, key: str) -> str:
    """Name an option that takes several keys, with those that it has and one more."""
    return say(name, ",".join([*getattr(settings, name), key]))


def typable(name: str) -> str:
    """A name as it can stand in a list with commas."""
    return " ".join(name.replace(",", " ").split())


def _quoted(value: str) -> str:
    """Double quotes suit every shell, unless the text holds what they leave active."""
    return shlex.quote(value) if re.search(r'["$`!\\]', value) else f'"{value}"'
