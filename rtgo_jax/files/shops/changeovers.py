"""Set-up times from tables: from-to charts and lists, by job or by family, for all machines or for each."""

from __future__ import annotations

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.display import shorten
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import units, vocabulary, words
from rtgo_jax.files.cells.grids import NUMBER, TEXT, Grid
from rtgo_jax.files.cells.numerals import unmarked
from rtgo_jax.files.cells.words import is_diagonal_mark
from rtgo_jax.files.found import Found
from rtgo_jax.files.options import Settings, say
from rtgo_jax.files.sheets.layout import IGNORED, UNREAD, Layout, Line
from rtgo_jax.files.sheets.values import exactly, refuse_negative
from rtgo_jax.files.shops.machines import Machines, spelling
from rtgo_jax.files.shops.moments import in_table_unit

_HEADER_WITHIN = 30  # rows


class Block(NamedTuple):
    """The set-ups of one machine, or else of all."""

    machine: str | None
    times: Array  # [keys, keys]


@dataclasses.dataclass
class Reader:
    """Reads one table for the `keys`, which name jobs or families. Its `layout` holds the roles."""

    grid: Grid
    title: str
    keys: list[str]
    by_job: bool
    shop: Found
    machines: Machines
    settings: Settings

    def __post_init__(self) -> None:
        self.places = {spelling(key): place for place, key in enumerate(self.keys)}
        self.remarks: list[str] = []
        self.layout = Layout(self.grid, [], table="setups", holds=("from", "to"))

    def blocks(self) -> list[Block]:
        return list(self._list() or self._charts())

    def _names(self, row: int) -> list[str]:
        return list(map(spelling, self.grid.cells(row)))

    def _times(self, layout: Layout) -> Array:
        """The cells in the shop's unit, and NaN where one is blank."""
        stated = layout.overall_unit(True) or units.stated_unit(self.title)
        settings = dataclasses.replace(self.settings, unit=stated or self.settings.unit)
        self.layout.rows += layout.rows
        self.layout.columns += layout.columns
        layout = dataclasses.replace(layout, guesses=self.layout.guesses, stated=self.layout.stated)
        values = in_table_unit(layout, settings, self.shop, "the table of set-ups")
        refuse_negative(layout, values.numbers, "a negative set-up time")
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
        times = exactly(np.nan_to_num(times))
        diagonal, longest = times.diagonal(), times[~np.eye(len(times), dtype=bool)].max(initial=0)
        forbids = np.ptp(diagonal) == 0 and diagonal[0] > 10 * longest
        if self.by_job and diagonal.any():
            self._pass_over("diagonal", "the diagonal is not read, since no job follows itself", forbids)
        return Block(machine, times)

    def _pass_over(self, key: str, message: str, is_harmless: bool) -> str:
        """The role of times that no sequence of the jobs needs. They may be first set-ups."""
        self.layout.state("ignore", qualified := self.layout.qualified(key))
        if is_harmless or qualified.casefold() in map(str.casefold, self.settings.ignore):
            return IGNORED
        self.layout.guesses.append(
            f"{message}. If these are the first set-ups, before a machine's first job, they are not counted: "
            f"list those on a sheet 'First setups', or give first_setups. {self.layout.way_out(key, 'them')}"
        )
        return UNREAD

    def _pass_over_name(self, name: str, lines: list[Line], is_entered: bool) -> None:
        """A name that set-ups lead to is another family. One that they only leave is a starting state."""
        is_state = not is_entered or name == "0" or words.mentions(name, vocabulary.MAYBE_FIGURE)
        is_family = not is_state and not self.by_job
        message = f"the set-ups from or to {name!r} are not read, since no job has it"
        role = self._pass_over(name, message, is_family or words.is_total(name))
        self.layout.roles |= dict.fromkeys(lines, role)

    def _charts(self) -> Iterator[Block]:
        """Charts with the same header, one below the other. A title or a column names each one's machine."""
        grid, height = self.grid, len(self.grid.numbers)
        rows = list(map(self._names, range(height)))
        top = self._most_keys(rows[:_HEADER_WITHIN])
        header, body = rows[top], rows[top + 1 :]
        side = self._most_keys(itertools.islice(zip(*body, strict=True), 50))
        self._refuse_missing("column", header[side + 1 :])
        columns = [header.index(name, side + 1) for name in self.places]
        for name, key in zip(self.places, self.keys, strict=True):
            if header[side + 1 :].count(name) > 1:
                raise InputError(
                    f"row {grid.numbers[top]} names {key!r} twice. Put one chart below the other"
                )
        charts = [Layout(grid, [], True, columns, grid.cells(top), side, list(range(top)))]
        self.layout.take_header(top)
        self.layout.name_column = side
        labels, between = [""], list[int]()
        strangers = defaultdict(list)
        for row, names in enumerate(body, top + 1):
            label = self._label(grid.cells(row)[:side], grid.cells(top))
            is_data = names[side] != "" and names[side] in header[side + 1 :]
            if not is_data and self.places.keys() <= set(names[side + 1 :]):
                own = [names.index(name, side + 1) for name in self.places]
                charts.append(Layout(grid, [], True, own, grid.cells(row), side, between))
                labels, between = [*labels, ""], []
                self.layout.roles[Line(True, row)] = "headings"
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
            elif names[side]:
                strangers[names[side]].append(Line(True, row))
        for chart, label in zip(charts, labels, strict=True):
            yield self._chart(chart, label, charts[0])
        for column, name in enumerate(header):
            if column > side and name and name not in self.places and NUMBER in grid.kinds[top + 1 :, column]:
                strangers[name].append(Line(False, column))
        for line, *others in strangers.values():
            name = grid.cell(line.number, side) if line.is_row else grid.cell(top, line.number)
            entries = self.layout.column(others[-1].number) if others and not others[-1].is_row else []
            is_entered = not all(map(is_diagonal_mark, entries))
            self._pass_over_name(unmarked(name), [line, *others], is_entered)

    def _most_keys(self, lines: Iterable[Sequence[str]]) -> int:
        """The first of the rows or columns that names the most keys."""
        return int(np.argmax([len(self.places.keys() & line) for line in lines] or [0]))

    def _label(self, cells: list[str], headings: list[str]) -> str:
        """Of the cells before a row's name, the one that names a machine or is headed as if it did."""
        for cell, heading in zip(cells, headings, strict=False):
            if cell and (self.machines.named_in(cell) or words.mentions(heading, vocabulary.RESOURCE)):
                self.layout.roles[Line(False, cells.index(cell))] = "machine"
                return cell
        return ""

    def _chart(self, chart: Layout, label: str, first: Layout) -> Block:
        assert chart.name_column is not None
        names = list(map(spelling, chart.column(chart.name_column)))
        self._refuse_missing("row", names)
        places = [self.places[name] for name in names]
        for index, row in enumerate(chart.rows if len(places) > len(self.keys) else ()):
            if places[index] in places[:index]:
                title = chart.row_title(row)
                raise InputError(f"{title} repeats a name. A further chart needs the name of its machine")
        headings = map(chart.heading, range(chart.name_column))
        titles = [*headings, *reversed(chart.captions()[1:]), self.title]
        machine = self.machines.of_table([label, chart.corner()], titles)
        if not chart.overall_unit(True):
            chart = dataclasses.replace(chart, above=first.above)
        chart.zeros = chart.diagonal_marks([chart.columns[place] for place in places])
        times = self._times(chart)[np.argsort(places)]
        sides = [word for word in words.tokens(chart.corner()) if words.among(word, "from to von nach")]
        if sides[:1] in (["to"], ["nach"]) and len(sides) == 2:
            self.remarks.append(f"from the column to the row, as {chart.corner()!r} says")
            times = times.T
        return self._completed(machine, times)

    def _refuse_missing(self, line: str, names: Sequence[str]) -> None:
        present = set(names)
        if missing := [key for key in self.keys if spelling(key) not in present]:
            raise InputError(
                f"there is no {line} for {shorten(list(map(repr, missing)), 5)}. Set-ups are a chart with "
                "the jobs or families along its top and side, or a list with the columns From, To and Time"
            )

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
            starts = [column for column in headed if layout.headed(column, vocabulary.BEFORE)]
            ends = [column for column in headed if layout.headed(column, vocabulary.AFTER)]
            for start, end in itertools.product(starts, ends):
                named = all(self.places.keys() & map(spelling, set(layout.column(c))) for c in (start, end))
                if start not in ends and end not in starts and named:
                    self.layout.take_header(top)
                    return layout, start, end
        return None

    def _list(self) -> list[Block]:
        if not (laid_out := self._list_layout()):
            return []
        layout, start, end = laid_out
        rest = [column for column in layout.used_columns() if column not in (start, end)]
        by_machine = next((column for column in rest if self._names_machines(layout, column)), None)
        layout.columns = self._time_columns(layout, [column for column in rest if column != by_machine])
        self.layout.holds = "set-up", "time"
        self.layout.assign({start: "from", end: "to", by_machine: "machine"})
        ends = self._ends(layout, start, end)
        if not layout.rows:
            raise InputError(f"no row goes from one of {shorten(self.keys, 5)} to another")
        rows = np.array(layout.rows)
        if by_machine is None:
            titles = [*reversed(layout.captions()), self.title]
            machines = [self.machines.of_table([], [layout.heading(c), *titles]) for c in layout.columns]
            times = self._times(layout)
            if len(set(machines)) < len(machines):
                raise InputError(
                    f"two of {shorten([*map(layout.title, layout.columns)])} are for one machine"
                )
            return [self._listed(machine, rows, ends, times[:, j]) for j, machine in enumerate(machines)]
        of_rows, times = np.array(self._machines_of_rows(layout, by_machine), object), self._times(layout)
        if len(layout.columns) > 1:
            raise InputError(f"a list with {layout.title(by_machine)} needs one column of times")
        picks = {machine: of_rows == machine for machine in dict.fromkeys(of_rows)}
        return [self._listed(name, rows[own], ends[:, own], times[own, 0]) for name, own in picks.items()]

    def _ends(self, layout: Layout, start: int, end: int) -> Array:
        """The places ``[2, rows]`` of From and To among the keys. Rows with other names leave the layout."""
        names = [layout.column(column) for column in (start, end)]
        places = {name: self.places.get(spelling(name), -1) for name in {*names[0], *names[1]}}
        ends = np.array([list(map(places.__getitem__, side)) for side in names])
        is_known = (ends >= 0).all(axis=0)
        strangers, left, entered = defaultdict(list), set(), set()
        for index in np.flatnonzero(~is_known).tolist():
            row, first, second = layout.rows[index], names[0][index], names[1][index]
            if NUMBER not in self.grid.kinds[row, layout.columns]:
                continue
            if words.is_total(self.grid.first_cell(row)):
                self.layout.roles[Line(True, row)] = "totals"
                continue
            if not first or not second:
                raise InputError(f"{layout.place(row, end if first else start)} is empty")
            strangers[first if places[first] < 0 else second].append(Line(True, row))
            left.add(first)
            if not all(is_diagonal_mark(self.grid.cell(row, column)) for column in layout.columns):
                entered.add(second)
        for name, lines in strangers.items():
            self._pass_over_name(name, lines, name in left and name in entered)
        layout.rows = np.array(layout.rows)[is_known].tolist()
        return ends[:, is_known]

    def _listed(self, machine: str | None, rows: Array, ends: Array, times: Array) -> Block:
        """One machine's chart from its rows of a list."""
        is_given = ~np.isnan(times)
        rows, (starts, stops), times = rows[is_given], ends[:, is_given], times[is_given]
        chart = np.full((len(self.keys), len(self.keys)), np.nan)
        _, firsts = np.unique(starts * len(chart) + stops, return_index=True)
        chart[starts[firsts], stops[firsts]] = times[firsts]
        for index in np.flatnonzero(chart[starts, stops] != times)[:1]:
            raise InputError(
                f"row {self.grid.numbers[rows[index]]} gives a second set-up time "
                f"from {self.keys[starts[index]]!r} to {self.keys[stops[index]]!r}"
            )
        return self._completed(machine, chart)

    def _names_machines(self, layout: Layout, column: int) -> bool:
        heading = layout.heading(column)
        if self.machines.named_in(heading) or words.mentions(heading, vocabulary.TIME):
            return False
        if words.mentions(heading, vocabulary.RESOURCE, vocabulary.STEP):
            return True
        first = self.grid.cell(layout.rows[0], column)
        return not words.is_numeric(first) and bool(self.machines.named_in(first))

    def _time_columns(self, layout: Layout, columns: list[int]) -> list[int]:
        """One column of times, or one for each of some machines."""

        def may_hold_times(column: int) -> bool:
            heading = layout.heading(column)
            is_other = not heading or words.heads_names(heading) or words.mentions(heading, vocabulary.MONEY)
            return not is_other or bool(self.machines.named_in(heading))

        timed = [
            column for column in layout.numeric_columns() if column in columns and may_hold_times(column)
        ]
        if len(timed) == 1 or (timed and all(self.machines.named_in(layout.heading(c)) for c in timed)):
            return timed
        found = f", not {shorten(list(map(layout.title, timed)))}" * bool(timed)
        raise InputError(
            "a list of set-ups needs one column of times, "
            f"or columns named after machines ({shorten(self.machines.names)}){found}"
        )

    def _machines_of_rows(self, layout: Layout, column: int) -> list[str | None]:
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
        if ((self.grid.kinds.reshape(-1, n, n) != NUMBER) & ~np.eye(n, dtype=bool)).any():
            return []
        charts = [Layout(self.grid, [*range(top, top + n)], True, [*range(n)]) for top in range(0, height, n)]
        for chart in charts:
            chart.zeros = chart.diagonal_marks(chart.columns)
        machine = self.machines.of_table([], [self.title])
        return [self._completed(machine, self._times(chart)) for chart in charts]
