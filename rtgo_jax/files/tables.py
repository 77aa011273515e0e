"""Turn laid-out grids into the times of a flowshop or the matrices of a QAP."""

from __future__ import annotations

import dataclasses
import functools
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from rtgo_jax.errors import InputError
from rtgo_jax.files import words
from rtgo_jax.files.found import Found, Names, Part
from rtgo_jax.files.grids import NUMBER, TEXT, Grid
from rtgo_jax.files.layout import Layout, counts_up, find_layout
from rtgo_jax.files.numerals import STORED, Array, BadCell, marks, parse_row, shown
from rtgo_jax.files.options import Settings, say
from rtgo_jax.files.text import about
from rtgo_jax.flowshop.limits import check_flowshop_size
from rtgo_jax.qap.limits import check_qap_size

_BLANK = ("", "-", "–", "—")
_ROLES = {
    "flow": ("flow", "flows", "fluss", "flux", "flujo"),
    "distance": ("dist", "distance", "distances", "distanz", "entfernung", "distancia"),
    "linear": ("linear",),
}


@dataclasses.dataclass
class Table:
    """A matrix with the names of its rows and columns, where it has them."""

    values: Array
    rows: Names
    columns: Names
    remarks: list[str]


def role(title: str) -> str | None:
    """The matrix of a QAP that a sheet or file is named after, if it is exactly one."""
    roles = [name for name, spellings in _ROLES.items() if set(spellings) & set(words.tokens(title))]
    return roles[0] if len(roles) == 1 else None


def read_grid(grid: Grid, settings: Settings) -> Found:
    """A flowshop, or a QAP whose two matrices stand one above the other."""
    if settings.kind != "flowshop" and (stacked := _stacked(grid, settings)):
        return stacked
    if settings.kind == "qap":
        raise InputError("a QAP needs two square matrices: give the distances as a second file or sheet")
    layout = find_layout(grid, settings, square=False)
    shape = sorted((len(layout.rows), len(layout.columns)), reverse=True)
    check_flowshop_size(*shape)
    table = _table(layout, settings, square=False)
    values = table.values
    if settings.kind is None and settings.jobs_in is None and shape[0] == shape[1] > 1:
        mirrored = table.rows and table.rows == table.columns and not counts_up(table.rows)
        if mirrored or (values.any() and not values.diagonal().any()):
            raise InputError(
                "this looks like one matrix of a QAP. Give the flow file and then the distance file, "
                f"or set {say('kind', 'flowshop')}"
            )
    if (values < 0).any():
        row, column = np.argwhere(values < 0)[0]
        raise InputError(f"{layout.place(layout.rows[row], layout.columns[column])} is a negative time")
    jobs_in, reason = _orientation(layout, table, settings)
    remarks = [f"jobs in {jobs_in}{reason}", *table.remarks]
    names = (_numbered(table.rows, remarks), _numbered(table.columns, remarks))
    if jobs_in == "rows":
        return Found((values,), remarks, names)
    for row, name in zip(layout.rows, table.rows or (), strict=False):
        if words.heads_other_data(name):
            raise InputError(
                f"row {grid.numbers[row]} ({name}) does not sound like a machine. Remove or rename it"
            )
    return Found((values.T,), remarks, (names[1], names[0]))


def read_square(grid: Grid, settings: Settings, rows: Sequence[int] | None = None) -> Table:
    """One matrix of a QAP, with its columns in the order of its rows."""
    layout = find_layout(grid, settings, square=True, rows=rows)
    check_qap_size(max(len(layout.rows), len(layout.columns)))
    table = _table(layout, settings, square=True)
    height, width = table.values.shape
    if height != width:
        raise InputError(
            f"the matrix must be square, but it is {height} × {width}. If a row or column holds names or "
            f"totals, set {say('header', 'yes')}, {say('names', 'yes')} or {say('totals', 'row', 'column')}"
        )
    for names in (table.rows, table.columns):
        for name, count in Counter(map(str.casefold, names or ())).most_common(1):
            if count > 1:
                raise InputError(f"the name {name!r} appears {count} times")
    if order := _order(table.columns, table.rows, "the columns and the rows", table.remarks):
        table.values = table.values[:, order]
    if table.rows is None or (counts_up(table.rows) and table.columns and not counts_up(table.columns)):
        table.rows = table.rows if order else table.columns
    return table


def join_qap(tables: dict[str, Table]) -> Found:
    """A QAP from its flow, distance and perhaps linear term, each under the name of its source."""
    flow, distance, *linear = tables.values()
    remarks = [
        f"{name} from {source}" + (f" ({', '.join(table.remarks)})" if table.remarks else "")
        for name, (source, table) in zip(_ROLES, tables.items(), strict=False)
    ]
    matrices = [flow.values, distance.values]
    for term in linear:
        if term.values.shape != (len(flow.values), len(distance.values)):
            raise InputError("the linear term needs a row for each facility and a column for each location")
        rows = _order(term.rows, flow.rows, "the linear term's rows and the facilities", remarks)
        columns = _order(term.columns, distance.rows, "the linear term's columns and the locations", remarks)
        matrices.append(term.values[rows or slice(None)][:, columns or slice(None)])
    return Found(tuple(matrices), remarks, (_numbered(flow.rows, remarks), _numbered(distance.rows, remarks)))


def sheet_parts(grids: dict[str, Grid], settings: Settings) -> list[Part]:
    """The instances of a workbook: one QAP over several sheets, or one for each sheet of numbers."""
    titles = list(grids) if settings.sheet else data_sheets(grids)
    roles = [role(title) for title in titles]
    if len(settings.sheet) > 1:
        if len(titles) != len(settings.sheet) or len(titles) > 3:
            raise InputError("sheet takes one sheet, or those of flow, distance and perhaps a linear term")
    elif settings.kind != "flowshop" and roles.count("flow") == roles.count("distance") == 1:
        titles = [titles[roles.index(name)] for name in _ROLES if name in roles]
    elif settings.kind == "qap" and len(titles) == 2:
        titles = titles[::-1] if roles[0] == "distance" or roles[1] == "flow" else titles
    else:
        return [Part(title, functools.partial(_read_sheet, title, grids, settings)) for title in titles]
    return [Part("1", functools.partial(_read_sheets, titles, grids, settings))]


def data_sheets(grids: dict[str, Grid]) -> list[str]:
    """The sheets that hold a table of numbers, and not just notes with a number or two."""
    counts = {title: (grid.kinds == NUMBER).sum(axis=1) for title, grid in grids.items()}
    titles = [title for title, count in counts.items() if count.any()]
    if not titles:
        raise InputError("there are no rows of numbers on any sheet")
    tables = [t for t in titles if role(t) or counts[t].max() > 1 or 2 * counts[t].sum() > len(counts[t]) > 4]
    return tables or titles


def _read_sheet(title: str, grids: dict[str, Grid], settings: Settings) -> Found:
    with about(f"sheet {title!r}"):
        found = read_grid(grids[title], settings)
    found.remarks += [f"from sheet {title!r}"] * (len(grids) > 1 or bool(settings.sheet))
    return found


def _read_sheets(titles: list[str], grids: dict[str, Grid], settings: Settings) -> Found:
    tables = {}
    for index, title in enumerate(titles):
        with about(source := f"sheet {title!r}"):
            if index < 2:
                tables[source] = read_square(grids[title], settings)
            else:
                tables[source] = _table(find_layout(grids[title], settings, False), settings, False)
    found = join_qap(tables)
    found.remarks += [f"ignored sheet {title!r}" for title in grids if title not in titles]
    return found


def _stacked(grid: Grid, settings: Settings) -> Found | None:
    """Two square matrices, divided by a second header or else in the middle."""
    numeric = np.flatnonzero((grid.kinds == NUMBER).sum(axis=1) > 1)
    if len(numeric) < 4:
        return None
    breaks = numeric[:-1][np.diff(numeric) > 1]
    if len(breaks) != 1 and len(numeric) > 2 * grid.kinds.shape[1]:
        return None
    cut = int(breaks[0] if len(breaks) == 1 else numeric[len(numeric) // 2 - 1]) + 1
    try:
        halves = [read_square(grid, settings, rows) for rows in (range(cut), range(cut, len(grid.numbers)))]
    except InputError:
        return None
    hollow = all(half.values.any() and not half.values.diagonal().any() for half in halves)
    titles = [role(grid.first_cell(row)) for row in (0, cut)]
    certain = settings.kind == "qap" or set(titles) == {"flow", "distance"}
    apart = grid.numbers[cut] > grid.numbers[cut - 1] + 1 and halves[0].values.shape == halves[1].values.shape
    if not certain and (settings.jobs_in or not (hollow or apart)):
        return None
    if not certain and (not hollow or len(halves[0].values) < 3):
        raise InputError(f"this fits a flowshop and a QAP alike. Set {say('kind', 'flowshop', 'qap')}")
    tables = list(zip(("the upper table", "the lower table"), halves, strict=True))
    return join_qap(dict(tables[::-1] if titles[0] == "distance" or titles[1] == "flow" else tables))


def _table(layout: Layout, settings: Settings, square: bool) -> Table:
    grid, remarks = layout.grid, layout.remarks
    hollow = (
        square
        and len(layout.rows) > 1
        and all(
            grid.cell(row, column) in (*_BLANK, "x", "X")
            for row, column in zip(layout.rows, layout.columns, strict=False)
        )
    )
    remarks += ["the blank diagonal is zero"] * hollow + ["empty cells are zero"] * (settings.empty == "zero")

    def cells_by_row() -> Iterator[tuple[int, list[str]]]:
        for index, row in enumerate(layout.rows):
            cells = list(map(grid.cells(row).__getitem__, layout.columns))
            if hollow and index < len(cells):
                cells[index] = "0"
            yield (
                row,
                ["0" if cell in _BLANK else cell for cell in cells] if settings.empty == "zero" else cells,
            )

    decimal = settings.decimal or _decimal_mark(layout, cells_by_row())
    remarks += ["decimal commas"] * (decimal == "comma")
    parsed = []
    for row, cells in cells_by_row():
        try:
            parsed.append(parse_row(cells, decimal))
        except BadCell as error:
            raise _bad_cell(layout, row, cells, error) from None
    values = _without_sums(layout, np.stack(parsed), settings)
    rows = columns = None
    if layout.name_column is not None:
        rows = tuple(layout.column(layout.name_column))
        remarks.insert(0, f"names from column {layout.heading(layout.name_column) or layout.name_column + 1}")
        rows = tuple(name or f"row {grid.numbers[row]}" for name, row in zip(rows, layout.rows, strict=True))
    if layout.header:
        columns = tuple(layout.heading(column) for column in layout.columns)
        if "" in columns and not settings.columns:
            column = layout.columns[columns.index("")]
            raise InputError(
                f"column {column + 1} has numbers but no heading. "
                f"Name it, or set {say('ignore', str(column + 1))}"
            )
        columns = tuple(name or f"column {c + 1}" for name, c in zip(columns, layout.columns, strict=True))
    return Table(values, rows, columns, remarks)


def _bad_cell(layout: Layout, row: int, cells: list[str], error: BadCell) -> InputError:
    column, hint = layout.columns[error.index], ""
    kinds = layout.grid.kinds[layout.rows, column]
    if layout.header and not layout.heading(column) and NUMBER in kinds:
        long = layout.grid.numbers[layout.rows[int(np.argmax(kinds == NUMBER))]]
        return InputError(
            f"row {long} has a number in column {column + 1}, which has no heading. "
            "Does a decimal comma or a name split a cell in two?"
        )
    if NUMBER not in kinds:
        hint = f". To leave the column out, set {say('ignore', layout.heading(column) or str(column + 1))}"
        hint += ". A formula has no value until a spreadsheet saves it" * (
            not layout.grid.delimiter and not kinds.any()
        )
    elif cells[error.index] in _BLANK:
        hint = f". If that means zero, set {say('empty', 'zero')}"
    elif row == layout.rows[0] and not layout.header:
        hint = f". If the row is a header, set {say('header', 'yes')}"
    elif error.index == 0 and layout.name_column is None and TEXT in kinds:
        hint = f". If the column holds names, set {say('names', 'yes')}"
    return InputError(f"{layout.place(row, column)} {error}{hint}")


def _decimal_mark(layout: Layout, rows: Iterator[tuple[int, list[str]]]) -> str:
    """The mark that the cells prove. 1,234 and 1.234 prove nothing."""
    proof: dict[str, str] = {}
    doubts: dict[str, str] = {}
    bare = False
    for row, cells in rows:
        if "".join(cells).isdecimal():
            bare = True
            continue
        for column, cell in zip(layout.columns, cells, strict=True):
            if cell.startswith(STORED) or not (possible := marks(cell)):
                continue
            mark = next((mark for mark in ".,\uff0e\uff0c" if mark in cell), None)
            found, key = (proof, possible[0]) if len(possible) == 1 else (doubts, mark)
            if key is None:
                bare = True
            elif key not in found:
                found[key] = f"{shown(cell)} in {layout.place(row, column)}"
    if len(proof) == 2:
        raise InputError(f"{proof['point']} has a decimal point, but {proof['comma']} has a decimal comma")
    if proof or not doubts:
        return next(iter(proof), "point")
    delimiter = layout.grid.delimiter
    if list(doubts) == ["."] and (delimiter in (",", " ") or (delimiter == "\t" and not bare)):
        return "point"
    raise InputError(
        f"{next(iter(doubts.values()))} may have a decimal mark or a thousands mark. "
        f"Set {say('decimal', 'point', 'comma')}"
    )


def _without_sums(layout: Layout, values: Array, settings: Settings) -> Array:
    """Deal with a last row or column that adds up the others, though its name is not plainly "total"."""
    if settings.totals:
        return values
    for axis, indices in enumerate((layout.rows, layout.columns)):
        lines = np.moveaxis(values, axis, 0)
        if len(lines) < 3 or not lines[-1].any():
            continue
        with np.errstate(over="ignore", invalid="ignore"):
            sums = lines[:-1].sum(axis=0, dtype=np.float64)
            rounding = 0.0 if values.dtype.kind == "i" else 2e-3
            if not np.allclose(sums, lines[-1], rtol=rounding, atol=0):
                continue
        if axis == 0:
            where = f"row {layout.grid.numbers[indices[-1]]}"
            name = None if layout.name_column is None else layout.grid.cell(indices[-1], layout.name_column)
        else:
            where, name = layout.title(indices[-1]), layout.heading(indices[-1]) if layout.header else None
        if name == "" or (name and words.mentions_total(name)):
            layout.remarks.append(f"left out {where}, which is the sum of the others")
            indices.pop()
            values = np.moveaxis(lines[:-1], 0, axis)
        elif len(sums) > 1 and not (name and words.subject([name]) and any(map(str.isdigit, name))):
            choices = (("row", "column")[axis], "both", "none")
            raise InputError(
                f"{where} is the sum of the others, so it may hold totals. Set {say('totals', *choices)}"
            )
    return values


def _orientation(layout: Layout, table: Table, settings: Settings) -> tuple[str, str]:
    """Whether jobs are in rows or in columns, and the evidence."""
    if settings.jobs_in:
        return settings.jobs_in, ""
    height, width = table.values.shape
    if len(layout.stated_size) == 2 and height != width:
        return "rows" if layout.stated_size[0] == height else "columns", ", by the stated size"
    corner = "" if layout.name_column is None else layout.heading(layout.name_column)
    # In "Job / Machine", the first word names the rows.
    lead = next((word for word in words.tokens(corner) if word in words.JOB | words.MACHINE), "")
    down, across = words.subject([lead]), words.subject(table.columns or ())
    down = down or words.subject(table.rows or ())
    if down == "job" and lead and across == "machine":
        return "rows", ""
    if down != across:
        return "rows" if down == "job" or across == "machine" else "columns", ", by the names" * (not lead)
    if height == width == 1:
        return "rows", ""
    if down is None and height > width:
        return "rows", f", since there are more rows than columns; if not, set {say('jobs_in', 'columns')}"
    raise InputError(
        f"nothing shows whether this {height} × {width} table has a row or a column for each job. "
        f"Set {say('jobs_in', 'rows', 'columns')}, or head the column of names 'Job' or 'Machine'"
    )


def _order(have: Names, want: Names, what: str, remarks: list[str]) -> list[int] | None:
    """The index that puts the names `have` in the order of `want`, or None to go by position."""
    if have is None or want is None:
        return None
    place = {name.casefold(): index for index, name in enumerate(have)}
    strays = [name for name in want if name.casefold() not in place]
    if not strays:
        order = [place[name.casefold()] for name in want]
        remarks += [f"{what} matched by name"] * (order != sorted(order))
        return order
    counting = counts_up(have) + counts_up(want)
    if counting == 2 or (counting and len(strays) == len(want)) or len(have) == 1:
        return None
    raise InputError(f"{what} must have the same names, but {strays[0]!r} is on one side only")


def _numbered(names: Names, remarks: list[str]) -> Names:
    """Names that differ: a repeat becomes "Frame (2)". An index 0, 1, 2, ... is no names at all."""
    if names is None or names == tuple(map(str, range(len(names)))):
        return None
    taken, repeats, result = set(names), Counter[str](), []
    for name in names:
        repeats[name] += 1
        unique = name
        if repeats[name] > 1:
            while (unique := f"{name} ({repeats[name]})") in taken:
                repeats[name] += 1
            taken.add(unique)
        result.append(unique)
    remarks += ["repeated names are numbered"] * (tuple(result) != names)
    return tuple(result)
