"""The account of a reading: each sheet, row and column has a role, or is reported.

Readers only fill in layouts. What they pass over is found here, by comparing those with the cells, so no
reader can drop a cell unseen. It is named in the note, and is a warning if it could change the answer.
"""

from __future__ import annotations

import itertools
import re
from typing import NamedTuple

import numpy as np

from rtgo_jax.display import shorten
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import dates, units, vocabulary, words
from rtgo_jax.files.cells.books import Book
from rtgo_jax.files.cells.grids import NUMBER, Grid
from rtgo_jax.files.cells.text import about
from rtgo_jax.files.found import Found
from rtgo_jax.files.guesses import guess
from rtgo_jax.files.options import TABLES, Settings, say, typable
from rtgo_jax.files.sheets.layout import IGNORED, UNREAD, Layout, Line, counts_up
from rtgo_jax.files.sheets.values import may_count_pieces
from rtgo_jax.files.shops import plants
from rtgo_jax.files.shops.machines import is_about_money, is_title
from rtgo_jax.flowshop import FlowShop
from rtgo_jax.qap import QAP


class SheetRoles(NamedTuple):
    """A sheet or a text file, its role, and the role of each of its rows and columns."""

    place: str
    role: str
    lines: list[tuple[str, str]]


class Reading(NamedTuple):
    """A problem, the role of each sheet and line of its files, and the options that state those."""

    problem: FlowShop | QAP
    sheets: list[SheetRoles]
    options: dict[str, list[str]]


def account_for(problem: FlowShop | QAP, found: Found, settings: Settings) -> Reading:
    """Give a role to all that the readers have left without one, and report every guess."""
    sheets, noted = [], len(found.remarks)
    for book in found.books:
        for title in (*book.titles, *book.hidden):
            layouts = [each for each in found.layouts if each.grid.whole is book.grids.get(title)]
            for layout in layouts:
                _complete(layout, found, settings)
                found.stated += layout.stated
                with about(book.place(title)):
                    guess(*layout.guesses)
                sheets.append(SheetRoles(book.place(title), layout.table or "times", _lines(layout)))
            if not layouts:
                sheets.append(SheetRoles(book.place(title), _role_of_sheet(book, title, found, settings), []))
    options = {"kind": [found.kind]}
    for option, value in dict.fromkeys(found.stated):
        options.setdefault(option, []).append(value)
    _refuse_stray_keys(found, settings, options.get("ignore", []))
    problem.note = ", ".join([str(problem.note), *found.remarks[noted:]])
    return Reading(problem, sheets, options)


def _role_of_sheet(book: Book, title: str, found: Found, settings: Settings) -> str:
    """The role of a sheet that was not read."""
    grid, key = book.grids.get(title), f"sheet:{typable(title)}"
    if title in found.plant_sheets:
        option = str(plants.option_of(title))
        return IGNORED if str(getattr(settings, option)) == "no" else option.replace("_", " ")
    if title in book.instances:
        return "another instance"
    if grid and not grid.numbers:
        return "empty"
    found.remarks.append(f"ignored sheet {title!r}")
    if key.casefold() in map(str.casefold, settings.ignore):
        found.stated.append(("ignore", key))
        return IGNORED
    remedy = f"To leave it out, set {say('ignore', key)}"
    if is_title(title) and not is_about_money(title) and settings.kind != "qap":
        if settings.setups is not None:
            return IGNORED
        remedy = f"For its set-ups set {say('setups', title)}. {remedy}"
    elif title in book.hidden and not words.role(title):
        return "hidden"
    elif grid is None and (settings.sheet or title not in book.hidden):  # another was chosen, or a picture
        return IGNORED
    elif grid and not words.role(title) and not _is_table(grid) and not grid.distinct_cells() & _names(found):
        return "notes"
    found.stated.append(("ignore", key))
    guess(f"{book.place(title)} is not read, and may change the answer{plants.advice(title)}. {remedy}")
    return UNREAD


def _names(found: Found) -> set[str]:
    """Text that names jobs, machines, facilities or locations says something about the problem."""
    return {name for names in found.names for name in names or ()}


def _is_table(grid: Grid) -> bool:
    """Whether a sheet holds more than lines of prose and a figure."""
    wide_rows = np.count_nonzero(grid.kinds, axis=1) > 1
    return bool(wide_rows.sum() > 1 or (grid.kinds == NUMBER).sum() > 2)


def _complete(layout: Layout, found: Found, settings: Settings) -> None:
    """Give a role to each row and column that has none."""
    ignored = layout.ignored(settings)
    rows = set(range(len(layout.grid.numbers))).difference(layout.rows)
    unread = []
    for line in (Line(True, row) for row in sorted(rows)):
        if line in layout.roles:
            continue
        if line in ignored:
            layout.leave_out(line, IGNORED)
        elif NUMBER in layout.grid.kinds[line.number]:
            layout.leave_out(line, UNREAD)
            unread.append(line)
        else:
            layout.roles[line] = "title" if line.number < layout.rows[0] else "note"
    if unread:
        keys = ",".join(layout.qualified(f"row {layout.grid.numbers[line.number]}") for line in unread)
        titles = shorten([line.title(layout) for line in unread], 5)
        layout.guesses.append(
            f"the numbers in {titles} are not read. To leave them out, set {say('ignore', keys)}"
        )
    for column in sorted(set(layout.used_columns()) - {*layout.columns, layout.name_column}):
        if (line := Line(False, column)) in layout.roles:
            continue
        role = IGNORED if line in ignored else _harmless_role(layout, column, found) or UNREAD
        layout.leave_out(line, role)
        found.remarks += [f"ignored {layout.title(column)}"] * (role != "units")
        if role == UNREAD:
            layout.guesses.append(_about_column(layout, column))


def _harmless_role(layout: Layout, column: int, found: Found) -> str | None:
    """What an unread column is, if leaving it out cannot change the answer."""
    heading, cells = layout.heading(column), [cell for cell in layout.column(column) if cell]
    sample = list(dict.fromkeys(cells))[:200]
    if not cells:
        return "empty"
    if any(map(_is_time_point, sample)) or words.mentions(heading, "*date *datum"):
        return None
    if words.heads_notes(heading):
        return "notes"
    if all(map(units.unit_alone, sample)) and layout.machines_in:
        return "units"
    heads_names, is_distinct = words.heads_names(heading), len(set(cells)) == len(cells)
    if layout.holds[0] == "point" and not (is_distinct and (heads_names or not heading)):  # floors, halls
        return None
    if not any(words.is_numeric(cell) or words.is_near_number(cell) for cell in sample):
        is_reference = set(cells) < _names(found)  # predecessors, fixed places
        return "text" if heads_names or not (is_reference or _may_be_rule(layout, column)) else None
    may_count = all(words.among(word, vocabulary.NAME_OR_QUANTITY) for word in words.tokens(heading))
    if may_count:
        return "identifiers" if counts_up(cells) or (is_distinct and not heading) else None
    return "identifiers" if heads_names or words.mentions(heading, "no nr id number") else None


def _may_be_rule(layout: Layout, column: int) -> bool:
    """Whether text sorts the rows into classes, as Priority and Rush do, and does not just describe them."""
    heading, cells = layout.heading(column), layout.column(column)
    classes = len(set(cells))
    if classes == 1 or words.mentions(heading, vocabulary.STANDING):
        return classes > 1
    if classes == len(cells) or words.mentions(heading, vocabulary.ATTRIBUTE, vocabulary.MAYBE_ATTRIBUTE):
        return False
    named = (line.number for line, role in layout.roles.items() if role in ("job", "machine", "from", "to"))
    pairs = (set(zip(names, cells, strict=True)) for names in map(layout.column, named))
    return not any(len(own) == len(dict(own)) == classes for own in pairs)  # a second name for each of those


def _is_time_point(cell: str) -> bool:
    """Whether a cell is a date, perhaps without its year, or a week such as KW10."""
    period = re.fullmatch(r"(\D+)\d\d?", cell)
    is_period = period and words.mentions(period[1], vocabulary.LONG_PERIOD)
    return bool(is_period) or dates.is_date(cell) or dates.is_date(f"{cell} 2024")


def _about_column(layout: Layout, column: int) -> str:
    key, is_numeric = layout.column_key(column), column in layout.numeric_columns()
    sentences = [f"{layout.title(column)} is not read, and may change the answer"]
    if layout.holds[0] == "point" and is_numeric:
        sentences.append(f"If it is a third coordinate, add it in {say('columns', f'X,Y,{key}')}")
    elif not layout.table and any(map(dates.is_date, layout.column(column)[:200])):
        sentences.append(f"If it holds release or due dates, set {say('release', key)} or {say('due', key)}")
    elif not layout.table and is_numeric:
        sentences.append(may_count_pieces(key))
    return ". ".join([*sentences, layout.way_out(key)])


def _lines(layout: Layout) -> list[tuple[str, str]]:
    """The roles of a layout's rows, in runs, and then those of its columns."""
    numbers = layout.grid.numbers
    rows = dict.fromkeys(layout.rows, layout.holds[0])
    columns = dict.fromkeys(layout.columns, layout.holds[1])
    if layout.name_column is not None:
        columns[layout.name_column] = "names"
    for line, role in layout.roles.items():
        (rows if line.is_row else columns)[line.number] = role
    lines = []
    for role, run in itertools.groupby(sorted(rows), rows.__getitem__):
        first, *others = run
        span = f"rows {numbers[first]}-{numbers[others[-1]]}" if others else f"row {numbers[first]}"
        lines.append((span, role))
    return lines + [(layout.title(column), columns[column]) for column in sorted(columns)]


def _refuse_stray_keys(found: Found, settings: Settings, stated_keys: list[str]) -> None:
    """Readers check the keys of `ignore` in their own tables. No reader sees the others."""
    checked = {layout.table for layout in found.layouts} - {"setups"}
    stated = set(map(str.casefold, stated_keys))
    for table in set(TABLES) - checked:
        for key in settings.ignored_in(table):
            if f"{table}:{key}".casefold() not in stated:
                raise InputError(f"ignore names '{table}:{key}', but there is no such thing to leave out")
