"""A plant's sheets, which go by their exact titles and headings, and the same options as text."""

from __future__ import annotations

import datetime
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from rtgo_jax.display import shorten
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import dates, numerals
from rtgo_jax.files.cells.grids import Grid
from rtgo_jax.files.cells.text import about
from rtgo_jax.files.cells.workbooks import Workbook
from rtgo_jax.files.found import Found
from rtgo_jax.files.guesses import guess
from rtgo_jax.files.options import Keywords, Settings, say
from rtgo_jax.flowshop.dates import without_unit
from rtgo_jax.flowshop.plants.calendars import as_week


class Form(NamedTuple):
    """The sheet for one of `FlowShop`'s options: its title, and its headings."""

    title: str
    needed: tuple[str, ...]
    optional: tuple[str, ...] = ()


FORMS = {
    "parallel": Form("Machines", ("Machine", "Count")),
    "shifts": Form("Shifts", ("Days", "From", "To"), ("Machine", "Station")),
    "downtime": Form("Downtime", ("Machine", "From", "To"), ("Station",)),
    "before": Form("Predecessors", ("Order", "Predecessor")),
    "first_setups": Form("First setups", ("Family", "Time"), ("Machine",)),
}
# Each option's text, with a group for each heading, and an example.
_TEXTS = {
    "parallel": (r"(?:(?P<Machine>.+)=)?(?P<Count>.+)", "CNC=2,Paint=3"),
    "shifts": (r"(?:(?P<Machine>.+)=)?(?P<Days>.*)", "Mon-Fri 06:00-22:00"),
    "downtime": (r"(?P<Machine>.+)=(?P<From>.+?)\.\.(?P<To>.+)", "CNC 2=2026-03-03 08:00..2026-03-03 12:00"),
    "before": (r"(?P<Predecessor>[^,]+),(?P<Order>[^,]+)", "Frame,Door"),
    "first_setups": (r"(?:(?P<Machine>[^:]+):)?(?P<Family>.+)=(?P<Time>.+)", "White=10,Black=25"),
}
_REMARKS = "note", "notes", "reason", "comment"  # headings of columns that are for people
_ALL = "", "all"
_ENDS = "From", "To"

Row = tuple[str, dict[str, str]]
"""Its place, for messages, and its cells by heading."""


def option_of(title: str) -> str | None:
    """The option whose sheet has this title."""
    key = re.sub(r"\W", "", title).casefold()
    return next((name for name, form in FORMS.items() if key == form.title.replace(" ", "").casefold()), None)


def plant_sheets(workbook: Workbook, settings: Settings) -> dict[str, Grid]:
    """Those with a plant's title and headings, unless an option has another use for them."""
    taken = {name.casefold() for name in (*settings.sheet, *settings.ignored_in("sheet"))}
    titles = [title for title in workbook.tabs if option_of(title) and title.casefold() not in taken]
    if not titles or len(workbook.tabs) == 1 or settings.kind == "qap":
        return {}
    grids = workbook.grids(titles, days=True)
    return {title: grid for title, grid in grids.items() if _header_row(title, grid) is not None}


def _header_row(title: str, grid: Grid) -> int | None:
    """The row with the headings that its title calls for. Without one, a sheet is not a plant's."""
    needed = {heading.casefold() for heading in FORMS[option_of(title) or ""].needed}
    rows = range(min(len(grid.numbers), 5))
    return next((row for row in rows if needed <= set(map(str.casefold, grid.cells(row)))), None)


def advice(title: str) -> str:
    """A sentence about a sheet that has a plant's title but was not read so, or else nothing."""
    name = option_of(title)
    return f". For a plant, {title!r} needs the headings {', '.join(FORMS[name].needed)}" if name else ""


def _sheet_rows(title: str, grid: Grid, form: Form) -> Iterator[Row]:
    top, known = (
        _header_row(title, grid) or 0,
        {each.casefold(): each for each in form.needed + form.optional},
    )
    headings = [known.get(cell.casefold(), cell) for cell in grid.cells(top)]
    for column, heading in enumerate(headings):
        if heading in headings[:column] and heading in known.values():
            raise InputError(f"sheet {title!r} has two columns {heading!r}")
        if heading.casefold() not in (*known, *_REMARKS) and any(grid.column(column)[top + 1 :]):
            guess(f"sheet {title!r}: column {column + 1} ({heading!r}) is not read. For notes, head it Note")
    for row in range(top + 1, len(grid.numbers)):
        place = f"sheet {title!r}, row {grid.numbers[row]}"
        cells = dict(zip(headings, grid.cells(row), strict=True))
        if empty := [heading for heading in form.needed if not cells[heading]]:
            raise InputError(f"{place} has no {empty[0]}")
        yield place, cells


def _option_rows(name: str, texts: Sequence[str]) -> Iterator[Row]:
    pattern, example = _TEXTS[name]
    for text in ",".join(texts).split(",") if name in ("parallel", "first_setups") else texts:
        if not (found := re.fullmatch(pattern, text.strip())):
            raise InputError(f"{name} is written like {say(name, example)}, not {text!r}")
        yield f"{name} {text!r}", {heading: cell.strip() for heading, cell in found.groupdict("").items()}


def read_plant(found: Found, families: Sequence[Hashable] | None, settings: Settings) -> Keywords:
    """FlowShop's keywords. An option adds to its sheet, or replaces what that says of the same machine."""
    reader, keywords = _Reader(found, families, settings), Keywords()
    for name, form in FORMS.items():
        given, parts = getattr(settings, name), []
        if isinstance(given, str) and given == "no":
            continue
        for title, grid in found.plant_sheets.items():
            if option_of(title) == name and (rows := list(_sheet_rows(title, grid, form))):
                parts.append(getattr(reader, name)(rows))
                found.remarks.append(f"{name.replace('_', ' ')} from sheet {title!r}")
        texts = [given] if isinstance(given, str) else given
        if isinstance(texts, list | tuple) and texts and all(isinstance(text, str) for text in texts):
            given = getattr(reader, name)(list(_option_rows(name, texts)))
        for part in (*parts, *[given] * (given is not None)):
            keywords[name] = _joined(name, keywords.get(name), part)
    if "shifts" in keywords and settings.start is None:
        raise InputError(f"shifts need the plan's start, such as {say('start', '2026-03-02 06:00')}")
    return keywords


def _joined(name: str, old: Any, new: Any) -> Any:
    if old is not None and name == "before":
        return [*old, *new]
    if not isinstance(old, Mapping) or not isinstance(new, Mapping):
        return new
    return {**old, **{key: [*old.get(key, ()), *new[key]] if name == "downtime" else new[key] for key in new}}


class _Reader:
    """A method for each option turns its rows into its value."""

    def __init__(self, found: Found, families: Sequence[Hashable] | None, settings: Settings) -> None:
        (n, m), (jobs, machines) = found.matrices[0].shape, found.names
        self.jobs, self.machines = jobs or range(n), machines or range(m)
        self.families, self.settings, self.date_cells = families, settings, found.date_cells

    def _number(self, cell: str) -> float:
        marks = [self.settings.decimal] if self.settings.decimal else numerals.marks(cell)
        if not set(marks) & set(numerals.marks(cell)):
            raise InputError(f"{numerals.shown(cell)} is no plain number")
        if len(values := {numerals.parse_cell(cell, mark) for mark in marks}) > 1:
            raise InputError(
                f"{numerals.shown(cell)} may be one of two numbers. Set {say('decimal', *marks)}"
            )
        return values.pop()

    def _stations(self, cells: dict[str, str]) -> list[Hashable]:
        """The keys that a row names. "CNC 2" is a station of CNC, unless a machine has that name."""
        name, station = cells.get("Machine", ""), cells.get("Station", "")
        if not station and not _among(name, self.machines):
            if name.casefold() in _ALL:
                return list(self.machines)
            if (parts := re.fullmatch(r"(.+) (\d+)", name)) and _among(parts[1], self.machines):
                name, station = parts.groups()
        machine = _named(name, self.machines, "machines")
        return [machine if station.casefold() in _ALL else (machine, self._number(station))]

    def parallel(self, rows: list[Row]) -> dict[Hashable, float] | list[float]:
        counts: dict[Hashable, float] = {}
        is_named = any(cells["Machine"] for _, cells in rows)
        for number, (place, cells) in enumerate(rows):
            with about(place):
                key = _named(cells["Machine"], self.machines, "machines") if is_named else number
                if key in counts:
                    raise InputError(f"{key!r} has a count already")
                counts[key] = self._number(cells["Count"])
        return counts if is_named else list(counts.values())

    def shifts(self, rows: list[Row]) -> dict[Hashable, list[str]]:
        """The rows for all machines serve those that have none of their own."""
        common: dict[Hashable, list[str]] = {}
        own: dict[Hashable, list[str]] = {}
        for place, cells in rows:
            hours = "-".join(re.sub(r"(:\d\d):00$", r"\1", cells[end]) for end in _ENDS if end in cells)
            with about(place):
                as_week("it", text := f"{cells['Days']} {numerals.unmarked(hours)}")
                for key in (keys := self._stations(cells)):
                    (common if len(keys) > 1 else own).setdefault(key, []).append(text)
        return common | own

    def downtime(self, rows: list[Row]) -> dict[Hashable, list[list[float | datetime.date]]]:
        spans: dict[Hashable, list[list[float | datetime.date]]] = {}
        written = [*self.date_cells, *(cells[end] for _, cells in rows for end in _ENDS)]
        for place, cells in rows:
            with about(place):
                span = [
                    self._number(cells[end])
                    if numerals.marks(cells[end]) and not dates.is_date(cells[end])
                    else dates.read_dates([cells[end]], self.settings.dates, [end].__getitem__, written)[0]
                    for end in _ENDS
                ]
                for key in self._stations(cells):
                    spans.setdefault(key, []).append(span)
        return spans

    def before(self, rows: list[Row]) -> list[list[Hashable]]:
        pairs = []
        for place, cells in rows:
            with about(place):
                pairs.append([_named(cells[side], self.jobs, "orders") for side in ("Predecessor", "Order")])
        return pairs

    def first_setups(self, rows: list[Row]) -> dict[Hashable, float] | dict[Hashable, dict[Hashable, float]]:
        """Without families, each order is its own. A family that no order has is passed over."""
        by_machine: dict[Hashable, dict[Hashable, float]] = {}
        for place, cells in rows:
            with about(place):
                name = cells.get("Machine", "")
                times = by_machine.setdefault(name and _named(name, self.machines, "machines"), {})
                if self.families is None:
                    key = _named(cells["Family"], self.jobs, "orders, and they have no families")
                else:
                    key = next(iter(_among(cells["Family"], self.families)), cells["Family"])
                if key in times or ("" in by_machine and len(by_machine) > 1):
                    raise InputError("give each family once, and name a machine in every row or in none")
                times[key] = self._number(cells["Time"])
        return by_machine.get("", by_machine)


def _among(cell: str, names: Sequence[Hashable]) -> list[Hashable]:
    """Those that a cell names, but for case and unit. In a table without names, they count from 1."""
    text = numerals.unmarked(cell)
    if isinstance(names, range):
        return [name for name in names if str(name + 1) == text]
    if text in names:
        return [text]
    wanted = text.casefold()
    return [name for name in names if wanted in (str(name).casefold(), without_unit(name).casefold())]


def _named(cell: str, names: Sequence[Hashable], noun: str) -> Hashable:
    if len(found := _among(cell, names)) != 1:
        known = f"1 to {len(names)}" if isinstance(names, range) else shorten(names)
        raise InputError(f"{numerals.shown(cell)} is not one of the {noun} ({known})")
    return found[0]
