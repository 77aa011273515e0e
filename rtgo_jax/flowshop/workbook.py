"""The sheets of a plan for the shop floor: a summary, the orders, and a list for each station."""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from rtgo_jax.core.writing import Heading, Sheet
from rtgo_jax.flowshop.measures import WORDS, Measures, is_weighted, saving, value_of

Row = dict[str, Any]

_OWN = "Order", "Family", "Weight", "Release", "Due", "Start", "Complete", "Late"  # the orders' headings
END_OF_DAY = datetime.time(23, 59, 59)  # in the operations, for a job that may take all of its due day


class Station(NamedTuple):
    """One machine of a stage."""

    name: str
    machine: Hashable
    stage: int
    number: int  # from 1


class Load(NamedTuple):
    """Of one station, from time zero to the makespan."""

    work: float
    setup_time: float
    available: float


class Sheets(NamedTuple):
    """A schedule's facts, from which the sheets are made."""

    operations: list[Row]  # by `Schedule.columns`
    orders: list[Row]  # each with its "job", "complete", and what it has of the same columns
    details: Mapping[str, Sequence[object]]  # the orders' other columns
    loads: dict[Station, Load]
    measures: Measures
    baselines: Mapping[str, Measures]
    unit: str | None

    def all(self) -> Iterator[Sheet]:
        yield Sheet("Summary", list(self._summary()))
        lines = list(map(self._order, self.orders))
        for name, cells in self.details.items():
            for line, cell in zip(lines, cells, strict=True):
                line[f"{name} (as given)" if name in _OWN else name] = cell
        yield Sheet("Orders", _table(lines))
        by_station: dict[tuple[Hashable, int], list[Row]] = {}
        for row in sorted(self.operations, key=lambda row: (row["start"], row["end"])):
            by_station.setdefault((row["machine"], row.get("station", 1)), []).append(self._operation(row))
        for station in self.loads:
            yield Sheet(station.name, _table(by_station.get((station.machine, station.number), [])))

    def _timed(self, heading: str) -> str:
        return f"{heading} ({self.unit})" if self.unit else heading

    def _summary(self) -> Iterator[Sequence[object]]:
        headings = [cell for title in self.baselines for cell in (title.capitalize(), "Better by, %")]
        yield Heading(["", "This plan", *headings])
        yield from (self._objective(name) for name in WORDS if value_of(name, self.measures) is not None)
        if any("setup" in row for row in self.operations):
            yield ["Changeovers", sum(row["setup"] > 0 for row in self.operations)]
        if dates := [row["end_date"] for row in self.operations if "end_date" in row]:
            yield ["All is done", _local(max(dates))]
        if late := [self._order(order) for order in self.orders if order.get("late")]:
            shown = "Due", "Complete", self._timed("Late by")
            yield from ([], Heading(["Late order", *shown]))
            yield from ([order["Order"], *map(order.get, shown)] for order in late)
        yield []
        yield Heading(["Machine", *map(self._timed, ("Work", "Set-ups", "Available")), "Utilisation, %"])
        for station, load in self.loads.items():
            share = round(100 * load.work / load.available, 1) if load.available else None
            yield [station.name, *(round(time, 6) for time in load), share]

    def _objective(self, name: str) -> Sequence[object]:
        words = ("weighted " * is_weighted(name, self.measures) + WORDS[name]).capitalize()
        cells = [words if name == "late_jobs" else self._timed(words), value_of(name, self.measures)]
        for other in self.baselines.values():
            percent = saving(name, self.measures, other)
            cells += [value_of(name, other), percent and round(percent, 1)]
        return cells

    def _order(self, order: Row) -> Row:
        line = {"Order": order["job"], "Family": order.get("family"), "Weight": order.get("weight")}
        line |= {name.capitalize(): _moment(order, name) for name in ("release", "due", "start", "complete")}
        if "late" in order:
            line |= {"Late": "yes" if order["late"] else "no", self._timed("Late by"): order["late_by"]}
        return line

    def _operation(self, row: Row) -> Row:
        line = {"Order": row["job"], "Family": row.get("family"), "Set-up from": _moment(row, "setup_start")}
        line[self._timed("Set-up")] = row.get("setup") or None
        return line | {name.capitalize(): _moment(row, name) for name in ("start", "end", "due")}


def _moment(row: Row, name: str) -> object:
    """As a date if it has one. A day that is due as a whole has no time."""
    if name == "due" and "due_date" in row and row["due_date"].time() == END_OF_DAY:
        return row["due_date"].date()
    return _local(row[f"{name}_date"]) if row.get(f"{name}_date") else row.get(name)


def _local(moment: datetime.datetime) -> datetime.datetime:
    """As the clock on the wall shows it."""
    return moment.replace(tzinfo=None)


def _table(lines: list[Row]) -> list[Sequence[object]]:
    """Without the columns that are empty."""
    headings = [name for name in (lines[0] if lines else ()) if any(line[name] is not None for line in lines)]
    return [Heading(headings or ["No work"]), *([line[name] for name in headings] for line in lines)]
