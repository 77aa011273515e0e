"""The numbers of a laid-out table, in one unit."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import units, vocabulary, words
from rtgo_jax.files.cells.grids import NUMBER, TEXT, Grid
from rtgo_jax.files.cells.numerals import BLANKS, STORED, BadCell, marks, parse_cell, parse_row, shown
from rtgo_jax.files.options import Settings, say
from rtgo_jax.files.sheets import evidence
from rtgo_jax.files.sheets.layout import Layout, Line

Measures = dict[tuple[int, int], units.Parts]

MAY_MEAN_ZERO = f"If that means zero, set {say('empty', 'zero')}"

_CHUNK = 4096  # cells that are parsed at once


@dataclasses.dataclass
class Values:
    """What the cells of a layout hold. Each array is ``[rows, columns]``.

    Attributes
    ----------
    numbers : ndarray
        Zero where a cell is `blank`.
    fault : InputError or None
        Why the numbers are not in one `unit`. It waits, since the cause may be a column that is no data.
    """

    numbers: Array
    blank: Array
    unit: str | None = None
    fault: InputError | None = None

    def checked(self) -> Array:
        """The numbers, if they are in one unit."""
        if self.fault:
            raise self.fault
        return self.numbers


@np.errstate(over="ignore", invalid="ignore")
def read_values(layout: Layout, settings: Settings, *, times: bool) -> Values:
    """Parse the cells. They must be `times`, or else may be lengths too."""
    decimal = settings.decimal or _decimal_mark(layout)
    layout.remarks += ["decimal commas"] * (decimal == "comma")
    measures: Measures = {}
    width = len(layout.columns)
    blank = np.zeros((len(layout.rows), width), bool)
    parsed = []
    for first, cells in _chunks(layout):
        end = (first + len(cells)) // width
        for i, row in enumerate(layout.rows[first // width : end] if layout.zeros else ()):
            if row in layout.zeros:
                cells[i * width + layout.columns.index(layout.zeros[row])] = "0"
        if not all(map(str.isdecimal, cells)):
            for index, cell in enumerate(cells):
                if cell in BLANKS:
                    cells[index] = "0"
                    blank.flat[first + index] = True
                elif not marks(cell) and (parts := units.measure(cell)):
                    cells[index] = parts[0][0]
                    measures[divmod(first + index, width)] = parts
        try:
            parsed.append(parse_row(cells, decimal))
        except BadCell as error:
            raise bad_cell(layout, *divmod(first + error.index, width), str(error)) from None
    numbers = np.concatenate(parsed).reshape(blank.shape)
    values = Values(numbers, blank)
    try:
        _to_one_unit(layout, settings, measures, decimal, values, times)
    except InputError as error:
        values.fault = error
    return values


def refuse_unfit_times(layout: Layout, values: Values, settings: Settings) -> None:
    """Raise for times that are missing, negative or not in one unit."""
    if settings.empty == "zero":
        layout.remarks.append("empty cells are zero")
    else:
        refuse_blanks(layout, values.blank)
    refuse_negative(layout, values.checked(), "a negative time")


def refuse_negative(layout: Layout, numbers: Array, what: str = "negative") -> Array:
    """The numbers of a layout's cells, unless one is below zero."""
    for index in np.flatnonzero(numbers < 0)[:1]:
        raise InputError(f"{layout.cell_place(index)} is {what}")
    return numbers


@np.errstate(over="ignore")
def times_pieces(times: Array, pieces: Layout, settings: Settings, remarks: list[str]) -> Array:
    """The times of whole jobs, from those of one piece and the one line of `pieces`."""
    rows = ((pieces.grid.numbers[i], [*map(_without_pieces, pieces.grid.cells(i))]) for i in pieces.rows)
    grid = Grid(rows, pieces.grid.delimiter)
    plain = Layout(grid, list(range(len(pieces.rows))), columns=pieces.columns, header=pieces.header)
    counts = read_values(plain, dataclasses.replace(settings, unit=None), times=False)
    refuse_blanks(pieces, counts.blank, "Each job needs a quantity")
    refuse_negative(pieces, counts.numbers, "a negative quantity")
    remarks.append(f"times multiplied by {settings.quantity}")
    return exactly(times.astype(float) * counts.checked())


def _without_pieces(cell: str) -> str:
    counted = re.fullmatch(r"(.*\d) ?([^\W\d]+)\.?", cell)
    known = vocabulary.QUANTITY, vocabulary.MAYBE_ATTRIBUTE, "x st 个 件 個 개"
    return counted[1] if counted and words.mentions(counted[2], *known) else cell


def drop_sums(layout: Layout, values: Values, settings: Settings) -> None:
    """Deal with a last row or column that adds up the others, though its name is not plainly "total"."""
    kept = layout.kept(settings.keep)
    for axis, lines in enumerate(() if settings.totals else (layout.rows, layout.columns)):
        last = Line(axis == 0, lines[-1])
        if last in kept or not evidence.is_sum(np.moveaxis(values.numbers, axis, 0)):
            continue
        where = last.title(layout)
        if last.is_row:
            name = None if layout.name_column is None else layout.name(last.number)
        else:
            name = layout.heading(last.number) if layout.header else None
        numbered = name and words.subject([name]) and any(map(str.isdigit, name))
        if name == "" or (name and words.mentions_total(name)):
            layout.remarks.append(f"left out {where}, which is the sum of the others")
            layout.leave_out(Line(axis == 0, lines.pop()), "totals")
            values.numbers = np.delete(values.numbers, -1, axis)
            values.blank = np.delete(values.blank, -1, axis)
        elif values.numbers.shape[1 - axis] > 1 and not numbered:
            choices = (("row", "column")[axis], "both", "none")
            raise InputError(
                f"{where} is the sum of the others, so it may hold totals. Set {say('totals', *choices)}"
            )


def refuse_blanks(layout: Layout, blank: Array, advice: str = MAY_MEAN_ZERO) -> None:
    """Raise for the first of the `blank` cells."""
    if blank.any():
        i, j = np.argwhere(blank)[0]
        cell = layout.grid.cell(layout.rows[i], layout.columns[j])
        if not cell and layout.grid.delimiter == " ":  # any cell of the row may be the missing one
            advice = "Spaces do not show which cell is missing, so write every number"
        raise bad_cell(layout, i, j, f"is {shown(cell) if cell else 'empty'}", advice)


def bad_cell(layout: Layout, i: int, j: int, fault: str, advice: str = "") -> InputError:
    """The error for a cell of the matrix, with the likeliest remedy."""
    row, column = layout.rows[i], layout.columns[j]
    kinds = layout.grid.kinds[layout.rows, column]
    if NUMBER not in kinds and not (layout.square and advice):
        advice = _about_text_column(layout, column, empty=not kinds.any())
    elif NUMBER not in layout.grid.kinds[row, layout.columns] and i and not layout.square:
        advice = f"If the row is no data, set {say('ignore', layout.row_key(row))}"
    elif advice or "formula" in fault:
        pass
    elif i == 0 and not layout.header:
        advice = f"If the row is a header, set {say('header', 'yes')}"
    elif column == layout.used_columns()[0] and layout.name_column is None and TEXT in kinds:
        advice = f"If the column holds names, set {say('names', 'yes')}"
    return InputError(f"{layout.place(row, column)} {fault}" + (f". {advice}" if advice else ""))


def _about_text_column(layout: Layout, column: int, empty: bool) -> str:
    """Leaving the column out is no advice if its heading names a machine."""
    heading, key = layout.heading(column), layout.column_key(column)
    ignore = f"If the column is no data, set {say('ignore', key)}"
    if empty or layout.square:
        return ignore
    if evidence.names_other(heading):
        return f"{ignore}. {may_count_pieces(key)}"
    rewrite = "Write its cells like 25, 25 min or 0:25:00"
    return rewrite if evidence.may_name_work(heading) else f"{rewrite}. {ignore}"


def may_count_pieces(key: str) -> str:
    """The advice for a line that may be a quantity."""
    return f"If it counts pieces and the times are for one piece, set {say('quantity', key)}"


def exactly(numbers: Array) -> Array:
    """Computed numbers without the noise of binary fractions, and as integers if all are whole."""
    floats = np.asarray(numbers, float)
    if not (np.abs(floats) < 2**53).all():
        raise InputError("the numbers grow too large to be exact. Use a larger unit")
    distinct, places = np.unique(floats, return_inverse=True)
    short = np.array([float(f"{value:.13g}") for value in distinct.tolist()])
    noisy = (distinct % 1 != 0) & np.isclose(short, distinct, rtol=2e-15, atol=0)
    floats = np.where(noisy, short, distinct)[places].reshape(floats.shape)
    return floats if (floats % 1).any() else floats.astype(np.int64)


def _chunks(layout: Layout) -> Iterator[tuple[int, list[str]]]:
    """The cells row after row, some whole rows at a time, each run with the index of its first cell."""
    grid, columns = layout.grid, layout.columns
    if len(columns) == 1:  # a long list, whose rows need not be split again
        yield 0, list(map(grid.column(columns[0]).__getitem__, layout.rows))
        return
    step = max(_CHUNK // len(columns), 1)
    for top in range(0, len(layout.rows), step):
        rows = map(grid.cells, layout.rows[top : top + step])
        yield top * len(columns), [cells[column] for cells in rows for column in columns]


def _decimal_mark(layout: Layout) -> str:
    """The mark that the cells prove. 1,234 and 1.234 prove nothing."""
    proof: dict[str, str] = {}
    doubts: dict[str, str] = {}
    has_whole = False
    for first, cells in _chunks(layout):
        if "".join(cells).isdecimal():
            has_whole = True
            continue
        for cell in dict.fromkeys(cells):
            numeral = cell
            if not marks(cell) and (parts := units.measure(cell)):
                numeral = parts[-1][0]
            if cell.startswith(STORED) or not (possible := marks(numeral)):
                continue
            mark = next((mark for mark in ".,\uff0e\uff0c" if mark in numeral), None)
            found, key = (proof, possible[0]) if len(possible) == 1 else (doubts, mark)
            if key is None:
                has_whole = True
            elif key not in found:
                found[key] = f"{shown(cell)} in {layout.cell_place(first + cells.index(cell))}"
    if len(proof) == 2:
        raise InputError(f"{proof['point']} has a decimal point, but {proof['comma']} has a decimal comma")
    if proof or not doubts:
        return next(iter(proof), "point")
    delimiter = layout.grid.delimiter
    if list(doubts) == ["."] and (delimiter in (",", " ") or (delimiter == "\t" and not has_whole)):
        return "point"
    raise InputError(
        f"{next(iter(doubts.values()))} may have a decimal mark or a thousands mark. "
        f"Set {say('decimal', 'point', 'comma')}"
    )


def _to_one_unit(
    layout: Layout, settings: Settings, measures: Measures, decimal: str, values: Values, times: bool
) -> None:
    """Convert the values, which so far hold the first numeral of each measure."""
    stated = layout.stated_units()
    for (i, j), parts in measures.items():
        stated[i, j] = parts[0][1]
    plain = (values.numbers != 0) & (stated == "")  # numbers with no unit of their own or from a heading
    used = set(np.unique(stated[stated != ""]).tolist())
    default = settings.unit or layout.overall_unit(times)
    if times and default in units.METRES:
        raise InputError(f"unit is {default!r}, but the times of a flowshop need a unit of time")
    if not used:
        values.unit = default
        return

    def first(cells: Array) -> str:
        i, j = np.argwhere(cells)[0]
        row, column = layout.rows[i], layout.columns[j]
        return f"{layout.place(row, column)} is {shown(layout.grid.cell(row, column))}"

    if units.CLOCK in used:
        _resolve_clocks(layout, settings, stated)
    timed = times or not used.isdisjoint([*units.SECONDS, units.CLOCK])
    sizes = units.SECONDS if timed else units.METRES
    if timed and "min" not in used:
        stated[stated == "m"] = "min"
    if (stated == units.CLOCK).any():
        raise InputError(
            f"{first(stated == units.CLOCK)}, which may be hours and minutes or minutes and seconds. "
            f"Set {say('clock', 'h:mm', 'm:ss')}"
        )
    if (foreign := ~np.isin(stated, ["", *sizes])).any():
        column = layout.columns[np.argwhere(foreign)[0][1]]
        advice = f". If the column is no data, set {say('ignore', layout.column_key(column))}" * times
        raise InputError(f"{first(foreign)}, which is not a time{advice}")
    if default not in (None, *sizes):
        raise InputError(f"{first(stated != '')}, which cannot be given in the unit {default!r}")
    used = set(np.unique(stated[stated != ""]).tolist())
    if plain.any() and default is None:
        choices = ("min", "s", "h") if timed else ("m", "km", "ft")
        marked = first(stated != "") + ("" if measures else f" in {stated[stated != ''][0]}")
        message = (
            f"{marked}, but {first(plain)} with no unit, so they may be in different units. "
            f"State the unit of the plain numbers with {say('unit', *choices)}"
        )
        if measures or len(used) > 1:
            raise InputError(message)
        layout.doubt(f"{message}. All are read in {min(used)}", "unit", min(used))
        return
    if plain.any():
        stated[plain] = default
        used.add(default)
    later = {units.later_unit(u, stated[at], timed) for at, parts in measures.items() for _, u in parts[1:]}
    used |= later & set(sizes)
    if len(used) == 1 and settings.unit in (None, *used) and not later:
        (values.unit,) = used
        return
    if "d" in used | {settings.unit}:
        raise InputError("days are mixed with another unit, and a day may be a shift or 24 hours. Use hours")
    layout.has_mixed_units = len(used) > 1
    amounts = _in_base_unit(layout, values.numbers, stated, measures, decimal, sizes)
    whole_minutes = timed and not (exactly(amounts) % 60).any()
    values.unit = settings.unit or ("min" if whole_minutes else min(used, key=sizes.__getitem__))
    values.numbers = exactly(amounts / sizes[values.unit])


def _resolve_clocks(layout: Layout, settings: Settings, stated: Array) -> None:
    """Give times such as 12:30 the unit of their first part, where an option or a heading shows it."""
    chosen = {"h:mm": "h", "m:ss": "min"}.get(settings.clock or "")
    overall = next(filter(None, map(units.stated_clock, layout.captions())), None)
    for j, column in enumerate(layout.columns):
        own = units.stated_clock(f"{layout.heading(column)} {layout.units[column] if layout.units else ''}")
        stated[stated[:, j] == units.CLOCK, j] = own or chosen or overall or units.CLOCK


def _in_base_unit(
    layout: Layout, numbers: Array, stated: Array, measures: Measures, decimal: str, sizes: dict[str, float]
) -> Array:
    """The amounts in seconds or in metres."""
    amounts = numbers.astype(float)
    for unit, size in sizes.items():
        amounts[stated == unit] *= size
    for (i, j), parts in measures.items():
        for numeral, unit in parts[1:]:
            unit = units.later_unit(unit, stated[i, j], "min" in sizes)
            if unit not in sizes or decimal not in marks(numeral) or amounts[i, j] < 0:
                cell = layout.grid.cell(layout.rows[i], layout.columns[j])
                raise bad_cell(layout, i, j, f"is {shown(cell)}, which is not one measure")
            amounts[i, j] += parse_cell(numeral, decimal) * sizes[unit]
    return amounts
