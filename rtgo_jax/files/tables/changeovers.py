"""Set-up times from tables: from-to charts and lists, by job or by family, for all machines or for each."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rtgo_jax.display import shorten
from rtgo_jax.errors import InputError
from rtgo_jax.files import units
from rtgo_jax.files.found import Found
from rtgo_jax.files.numerals import Array
from rtgo_jax.files.options import Settings, say
from rtgo_jax.files.tables import vocabulary, words
from rtgo_jax.files.tables.facts import in_table_unit
from rtgo_jax.files.tables.grids import NUMBER, TEXT, Grid
from rtgo_jax.files.tables.layout import Layout
from rtgo_jax.files.tables.machines import Machines, spelling
from rtgo_jax.files.tables.squares import is_diagonal_mark
from rtgo_jax.files.tables.values import exactly

_FROM = vocabulary.FROM + vocabulary.BEFORE
_TO = vocabulary.TO + vocabulary.AFTER
_HEADER_WITHIN = 30  # rows


class Block(NamedTuple):
    """The set-ups of one machine, or else of all."""

    machine: str | None
    times: Array  # [keys, keys]


@dataclasses.dataclass
class Reader:
    """Reads one table for the `keys`, which name jobs or families. Other names in it are passed over."""

    grid: Grid
    title: str
    keys: list[str]
    shop: Found
    machines: Machines
    settings: Settings

    def __post_init__(self) -> None:
        self.places = {spelling(key): place for place, key in enumerate(self.keys)}
        self.remarks: list[str] = []

    def blocks(self) -> list[Block]:
        return list(self._list() or self._charts())

    def _names(self, row: int) -> list[str]:
        return list(map(spelling, self.grid.cells(row)))

    def _times(self, layout: Layout, zeros: dict[int, int]) -> Array:
        """The cells in the shop's unit, and NaN where one is blank."""
        stated = layout.overall_unit(True) or units.stated_unit(self.title)
        settings = dataclasses.replace(self.settings, unit=stated or self.settings.unit)
        values = in_table_unit(layout, settings, self.shop, "the table of set-ups", zeros)
        for i, j in np.argwhere(values.numbers < 0)[:1]:
            raise InputError(f"{layout.place(layout.rows[i], layout.columns[j])} is a negative set-up time")
        return np.where(values.blank, np.nan, values.numbers)

    def _completed(self, machine: str | None, times: Array) -> Block:
        """A change within one family takes no time unless the table says so. Every other needs its time."""
        missing = np.isnan(times) & ~np.eye(len(times), dtype=bool)
        if missing.any() and self.settings.empty != "zero":
            first, second = (self.keys[place] for place in np.argwhere(missing)[0])
            where = f" on {machine}" if machine else ""
            raise InputError(
                f"there is no set-up time from {first!r} to {second!r}{where}. "
                f"If what is left out takes no time, set {say('empty', 'zero')}"
            )
        self.remarks += ["set-ups that are left out are zero"] * bool(missing.any())
        return Block(machine, exactly(np.nan_to_num(times)))

    def _charts(self) -> Iterator[Block]:
        """Charts with the same header, one below the other. A title or a column names each one's machine."""
        grid, height = self.grid, len(self.grid.numbers)
        top = max(
            range(min(height, _HEADER_WITHIN)), key=lambda row: len(self.places.keys() & self._names(row))
        )
        header, body = self._names(top), [self._names(row) for row in range(top + 1, height)]
        counts = [
            len(self.places.keys() & set(column)) for column in itertools.islice(zip(*body, strict=True), 50)
        ]
        side = int(np.argmax(counts)) if counts else 0
        self._refuse_missing("column", header[side + 1 :])
        columns = [header.index(name, side + 1) for name in self.places]
        for name, key in zip(self.places, self.keys, strict=True):
            if header[side + 1 :].count(name) > 1:
                raise InputError(
                    f"row {grid.numbers[top]} names {key!r} twice. Put charts one below the other"
                )
        charts = [Layout(grid, [], True, columns, grid.cells(top), side, list(range(top)))]
        labels, between = [""], list[int]()
        for row, names in enumerate(body, top + 1):
            label = self._label(grid.cells(row)[:side], grid.cells(top))
            is_data = names[side] != "" and names[side] in header[side + 1 :]
            if not is_data and self.places.keys() <= set(names[side + 1 :]):
                own = [names.index(name, side + 1) for name in self.places]
                charts.append(Layout(grid, [], True, own, grid.cells(row), side, between))
                labels, between = [*labels, ""], []
                continue
            if charts[-1].rows and label and label != labels[-1]:
                charts.append(dataclasses.replace(charts[-1], rows=[], above=charts[0].above))
                labels.append("")
            labels[-1] = label or labels[-1]
            if names[side] in self.places:
                charts[-1].rows.append(row)
                between = []
            elif NUMBER not in grid.kinds[row, columns]:
                between.append(row)
        for chart, label in zip(charts, labels, strict=True):
            yield self._chart(chart, label, charts[0])

    def _label(self, cells: list[str], headings: list[str]) -> str:
        """Of the cells before a row's name, the one that names a machine or is headed as if it did."""
        for cell, heading in zip(cells, headings, strict=False):
            if cell and (self.machines.named_in(cell) or words.mentions(heading, vocabulary.RESOURCE)):
                return cell
        return ""

    def _chart(self, chart: Layout, label: str, first: Layout) -> Block:
        assert chart.name_column is not None
        names = list(map(spelling, chart.column(chart.name_column)))
        self._refuse_missing("row", names)
        places = [self.places[name] for name in names]
        for index, row in enumerate(chart.rows if len(places) > len(self.keys) else ()):
            if places[index] in places[:index]:
                raise InputError(
                    f"{chart.row_title(row)} repeats a name. A further chart needs the name of its machine"
                )
        headings = map(chart.heading, range(chart.name_column))
        titles = [*headings, *reversed(chart.captions()[1:]), self.title]
        machine = self.machines.of_table([label, chart.corner()], titles)
        if not chart.overall_unit(True):
            chart = dataclasses.replace(chart, above=first.above)
        diagonal = {row: chart.columns[place] for row, place in zip(chart.rows, places, strict=True)}
        zeros = {
            row: column for row, column in diagonal.items() if is_diagonal_mark(chart.grid.cell(row, column))
        }
        times = self._times(chart, zeros)[np.argsort(places)]
        sides = [word for word in words.tokens(chart.corner()) if words.among(word, "from to von nach")]
        if sides[:1] in (["to"], ["nach"]) and len(sides) == 2:
            self.remarks.append(f"from the column to the row, as {chart.corner()!r} says")
            times = times.T
        return self._completed(machine, times)

    def _refuse_missing(self, line: str, names: Sequence[str]) -> None:
        present = set(names)
        if missing := [key for key in self.keys if spelling(key) not in present]:
            forms = (
                ". Set-ups are a chart with the jobs or families along its top and side, or a list with the "
                "columns From, To and Time"
            )
            raise InputError(f"there is no {line} for {shorten(list(map(repr, missing)), 5)}{forms}")

    def _list_layout(self) -> tuple[Layout, int, int] | None:
        """A list, and its columns From and To."""
        height = len(self.grid.numbers)
        if self.grid.kinds.shape[1] == 3 and (self.grid.kinds == (TEXT, TEXT, NUMBER)).all():  # no headings
            return Layout(self.grid, list(range(height)), header=["From", "To", "Time"]), 0, 1
        for top in range(min(height - 1, _HEADER_WITHIN)):
            layout = Layout(self.grid, list(range(top + 1, height)), header=self.grid.cells(top))
            layout.above, layout.machines_in = list(range(top)), "columns"
            headed = [c for c, name in enumerate(self._names(top)) if name and name not in self.places]
            if not 3 <= len(headed) <= 3 + 2 * len(self.machines.names) + 10:
                continue
            starts, ends = (
                [c for c in headed if words.mentions(layout.heading(c), side)] for side in (_FROM, _TO)
            )
            for start, end in itertools.product(starts, ends):
                named = all(self.places.keys() & set(map(spelling, layout.column(c))) for c in (start, end))
                if start not in ends and end not in starts and named:
                    return layout, start, end
        return None

    def _list(self) -> list[Block]:
        if not (laid_out := self._list_layout()):
            return []
        layout, start, end = laid_out
        rest = [column for column in layout.used_columns() if column not in (start, end)]
        by_machine = next((column for column in rest if self._names_machines(layout, column)), None)
        layout.columns = self._time_columns(layout, [column for column in rest if column != by_machine])
        pairs = zip(*(map(spelling, layout.column(column)) for column in (start, end)), strict=True)
        ends = dict(zip(layout.rows, pairs, strict=True))
        for row, pair in ends.items():
            is_total = words.is_total(self.grid.first_cell(row))
            if "" in pair and NUMBER in self.grid.kinds[row, layout.columns] and not is_total:
                raise InputError(f"{layout.place(row, end if pair[0] else start)} is empty")
        layout.rows = [row for row, pair in ends.items() if set(pair) <= self.places.keys()]
        listed = dict.fromkeys(itertools.chain.from_iterable(ends.values()))
        if unknown := [name for name in listed if name and name not in self.places]:
            self.remarks.append(f"no job has {shorten(unknown, 5)}")  # where a misspelt name shows
        if not layout.rows:
            raise InputError(f"no row goes from one of {shorten(self.keys, 5)} to another")
        titles = [*reversed(layout.captions()), self.title]
        of_columns = [
            self.machines.of_table([], [layout.heading(column), *titles]) if by_machine is None else None
            for column in layout.columns
        ]
        of_rows = self._machines_of_rows(layout, by_machine)
        tables: dict[str | None, Array] = {}
        for row, machine, times in zip(layout.rows, of_rows, self._times(layout, {}), strict=True):
            at = tuple(self.places[name] for name in ends[row])
            for other, time in zip(of_columns, times, strict=True):
                if (key := machine or other) not in tables:
                    tables[key] = np.full((len(self.keys), len(self.keys)), np.nan)
                if not np.isnan(tables[key][at]) and tables[key][at] != time:
                    raise InputError(
                        f"row {self.grid.numbers[row]} gives a second set-up time "
                        f"from {self.keys[at[0]]!r} to {self.keys[at[1]]!r}"
                    )
                tables[key][at] = time
        return [self._completed(machine, times) for machine, times in tables.items()]

    def _names_machines(self, layout: Layout, column: int) -> bool:
        heading = layout.heading(column)
        if self.machines.named_in(heading) or words.mentions(heading, vocabulary.TIME):
            return False
        if words.mentions(heading, vocabulary.RESOURCE + vocabulary.STEP):
            return True
        first = self.grid.cell(layout.rows[0], column)
        return not words.is_numeric(first) and bool(self.machines.named_in(first))

    def _time_columns(self, layout: Layout, columns: list[int]) -> list[int]:
        """One column of times, or one for each of some machines."""

        def may_hold_times(column: int) -> bool:
            heading = layout.heading(column)
            is_other = not heading or words.heads_names(heading) or words.mentions(heading, vocabulary.MONEY)
            return NUMBER in self.grid.kinds[layout.rows, column] and (
                not is_other or bool(self.machines.named_in(heading))
            )

        timed = list(filter(may_hold_times, columns))
        if len(timed) == 1 or (timed and all(self.machines.named_in(layout.heading(c)) for c in timed)):
            return timed
        found = f", not {shorten(list(map(layout.title, timed)))}" * bool(timed)
        raise InputError(
            "a list of set-ups needs one column of times, "
            f"or columns named after machines ({shorten(self.machines.names)}){found}"
        )

    def _machines_of_rows(self, layout: Layout, column: int | None) -> list[str | None]:
        if column is None:
            return [None] * len(layout.rows)
        cells = layout.column(column)
        known = {cell: self.machines.named_in(cell) for cell in set(cells)}
        for row, cell in zip(layout.rows, cells, strict=True):
            if not known[cell]:
                raise InputError(
                    f"{layout.place(row, column)} is {cell!r}, "
                    f"which is not one of the machines ({shorten(self.machines.names)})"
                )
        return [known[cell] for cell in cells]

    def unnamed(self) -> list[Block]:
        """Charts of numbers alone, in the order of the jobs: one for all machines, or one for each."""
        n, (height, width) = len(self.keys), self.grid.kinds.shape
        if width != n or height not in (n, n * len(self.machines.names)):
            return []
        charts = [
            Layout(self.grid, list(range(top, top + n)), True, list(range(n))) for top in range(0, height, n)
        ]
        if any(((self.grid.kinds[chart.rows] != NUMBER) & ~np.eye(n, dtype=bool)).any() for chart in charts):
            return []
        blocks = []
        for chart in charts:
            diagonal = zip(chart.rows, chart.columns, strict=True)
            zeros = {row: column for row, column in diagonal if is_diagonal_mark(self.grid.cell(row, column))}
            blocks.append(
                self._completed(self.machines.of_table([], [self.title]), self._times(chart, zeros))
            )
        return blocks
