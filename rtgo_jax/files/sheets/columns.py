"""Divide the columns of a table into data, names and the rest."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import units, vocabulary, words
from rtgo_jax.files.cells.grids import EMPTY, NUMBER, TEXT
from rtgo_jax.files.options import Settings, say
from rtgo_jax.files.sheets.evidence import may_name_work, names_other
from rtgo_jax.files.sheets.layout import CONVINCING, UNREAD, Layout, Line, counts_up
from rtgo_jax.files.sheets.rows import has_zero_diagonal


def sort_columns(layout: Layout, settings: Settings, known: Sequence[int] = ()) -> None:
    """Set the layout's column of names, and its columns of data unless they are `known`."""
    kinds = layout.grid.kinds[layout.rows]
    used = layout.used_columns()
    header = layout.header
    if header and header[used[0]] and not header[used[-1]] and not words.heads_names(header[used[0]]):
        shifted = layout.grid.delimiter == " " or may_name_work(header[used[0]])
        full = kinds[:, used[-1]].all() and (kinds[0, used[-1]] == NUMBER or shifted)
        if full and (kinds[0, used[0]] == TEXT or counts_up(layout.column(used[0]))):
            layout.header = ["", *header[:-1]]  # R writes no heading over its row names
    chosen = layout.pick(settings.columns) or list(known)
    ignored = layout.ignored(settings)
    kept = layout.named_columns(*settings.keep, settings.quantity)
    labels, data, dropped_total = [], [], False
    for column in used:
        line = Line(False, column)
        if column in chosen:
            continue
        if line in ignored:
            layout.ignore(line)
        elif column in kept:
            data.append(column)
        elif settings.totals != "none" and words.is_total(layout.heading(column)):
            layout.leave_out_totals(line, settings)
            dropped_total = True
        elif column not in layout.columns and _holds_labels(layout, column, used, settings):
            labels.append(column)
        elif settings.columns:
            layout.ignore(line)
        elif not chosen:
            data.append(column)
    if not layout.square:
        data = _without_empty(layout, data, kept, settings)
    if settings.totals in ("column", "both") and data and not dropped_total and not chosen:
        layout.roles[Line(False, data[-1])] = "totals"
        layout.remarks.append(f"left out the totals in {layout.title(data.pop())}")
    layout.columns = chosen + data
    layout.name_column = _name_column(layout, labels, used[0], settings)
    if layout.name_column is not None:
        key = layout.corner() or layout.grid.margin + layout.name_column + 1
        layout.remarks.insert(0, f"names from column {key}")
    if not layout.columns:
        raise InputError(f"there are no columns of numbers. If the first is one, set {say('names', 'no')}")
    gaps = set(range(layout.columns[0], layout.columns[-1])) - {*used, *layout.taken}
    if gaps and not chosen:
        raise InputError(
            f"{layout.title(min(gaps))} is empty, so there may be two tables side by side. "
            f"Remove it, or list the columns to read in {say('columns', 'A,B,C')}"
        )


def _without_empty(layout: Layout, data: list[int], kept: list[int], settings: Settings) -> list[int]:
    """A template has headings over no cells, such as Finish. One beside the times may be a machine."""
    is_filled = np.count_nonzero(layout.grid.kinds[layout.rows], axis=0)
    read = [column for column in data if is_filled[column] or column in kept]
    if not read:
        return data
    for column in sorted(set(data) - set(read)):
        if names_other(layout.heading(column)) or not {column - 1, column + 1} & set(read):
            continue
        if settings.empty == "zero":
            read.append(column)
            continue
        layout.leave_out(Line(False, column), UNREAD)
        remedy = f"If it holds times, fill them in. {layout.way_out(layout.column_key(column))}"
        layout.guesses.append(f"{layout.title(column)} is empty, and is not read. {remedy}")
    return sorted(read)


def _name_column(layout: Layout, labels: list[int], first: int, settings: Settings) -> int | None:
    kinds = layout.grid.kinds[layout.rows]

    def is_usable(column: int) -> bool:
        heading = layout.heading(column)
        if column == first:
            return bool(kinds[:, column].any())
        filled = kinds[:, column].all() or (kinds[:, column].any() and words.heads_names(heading))
        is_other = words.heads_notes(heading) or all(map(units.unit_alone, layout.column(column)))
        return bool(filled) and not is_other

    def merit(column: int) -> tuple[bool, bool, bool, bool]:
        heading, cells = layout.heading(column), layout.column(column)
        forced = settings.names == "yes" and column == first
        index = heading.startswith("Unnamed") or heading == "index"
        named = words.heads_names(heading) and not index
        return forced, named and len(set(cells)) == len(cells), named, TEXT in kinds[:, column]

    return max(filter(is_usable, labels), key=merit, default=None)


def _holds_labels(layout: Layout, column: int, used: list[int], settings: Settings) -> bool:
    kinds = layout.grid.kinds[layout.rows, column]
    heading, leads, square = layout.heading(column), column == used[0], layout.square
    numbers, texts = int((kinds == NUMBER).sum()), int((kinds == TEXT).sum())
    if leads and settings.names:
        return settings.names == "yes"
    if column == layout.name_column:
        return True
    if words.heads_notes(heading) and not (square and numbers) and 2 * numbers <= len(kinds):
        return True
    if words.heads_names(heading) and len(used) > 1:
        distinct = len(set(layout.column(column))) == len(kinds)
        naming = words.subject([heading]) != "machine" and not _may_count(heading, layout.column(column))
        if leads or (distinct and not square and naming):
            return True
    if leads and not square and all(map(units.is_length, layout.column(column))):  # products, by their size
        return not all(map(units.measure, layout.grid.cells(layout.rows[0])[used[-1] :][:1]))
    if texts:
        return _is_text(layout, column, kinds, used)
    if not numbers or len(used) == 1:
        return False
    if layout.header and not heading:  # an index, as pandas writes it
        return (leads or counts_up(layout.column(column))) and EMPTY not in kinds
    if not leads and not (column == used[1] and not layout.heading(used[0]) and layout.header):
        return False
    cells = layout.column(column)
    if square:
        headings = [layout.heading(other) for other in used[1:]]
        if not leads or len(used) != len(cells) + 1 or has_zero_diagonal(layout.grid, layout.rows, used):
            return False
        return counts_up(cells) or sorted(cells) == sorted(headings)
    if words.subject([heading]) or settings.names == "no" or not counts_up(cells):
        return False
    if len(cells) >= CONVINCING and not counts_up(layout.column(used[-1])):
        return True
    remedy = say("names", "yes", "no") if leads else f"{say('ignore', heading)} or {say('names', 'no')}"
    raise InputError(f"{layout.title(column)} may hold job numbers or may hold times. Set {remedy}")


def _may_count(heading: str, cells: list[str]) -> bool:
    """Whether a column such as "Lot" may hold the lots' sizes. Their numbers would be close or long."""
    if not all(words.among(word, vocabulary.NAME_OR_QUANTITY) for word in words.tokens(heading) or [""]):
        return False
    if not all(re.fullmatch(r"[1-9][0-9]{0,4}", cell) for cell in cells):
        return False
    numbers = np.array(cells, int)
    close = np.ptp(numbers) < max(len(numbers), numbers.min() / 10)
    long = numbers.min() >= 1000 and (numbers % 10).any()
    return not (close or long)


def _is_text(layout: Layout, column: int, kinds: np.ndarray, used: list[int]) -> bool:
    """Whether a column with text in it is meant as text, and not as numbers that were badly typed."""
    heading, leads = layout.heading(column), column == used[0]
    cells = [cell for cell, kind in zip(layout.column(column), kinds, strict=True) if kind == TEXT]
    numbers = int((kinds == NUMBER).sum())
    failed = sum(map(words.is_failed_number, cells))
    near = sum(map(words.is_near_number, cells))
    machine = not layout.square and may_name_work(heading) and not words.heads_names(heading)
    if leads:
        if layout.header and not heading:
            return True
        return len(cells) > numbers and 2 * failed <= len(cells) and not (machine and 2 * near > len(cells))
    if numbers or failed:
        return False
    if machine and any(re.search(r"(?<![A-Z\d-])(?<![A-Z] )\d{1,3}(?!\d)", cell) for cell in cells):
        return all(re.match(r"\d{4}-\d\d-\d\d", cell) for cell in cells)
    described = words.mentions(heading, vocabulary.ATTRIBUTE, vocabulary.MAYBE_ATTRIBUTE, vocabulary.PLACE)
    return described or 2 * near < len(cells)


def refuse_unheaded(layout: Layout, settings: Settings) -> None:
    """Raise for a column of numbers that has no heading where the others have one."""
    for column in layout.columns if layout.header and not settings.columns else ():
        kinds = layout.grid.kinds[layout.rows, column]
        if layout.heading(column) or NUMBER not in kinds:
            continue
        if EMPTY in kinds:
            row = layout.rows[int(np.argmax(kinds == NUMBER))]
            raise InputError(
                f"row {layout.grid.numbers[row]} has a number in {layout.title(column)}, "
                "which has no heading. Does a decimal comma or a name split a cell in two?"
            )
        raise InputError(
            f"{layout.title(column)} has numbers but no heading. "
            f"Name it, or set {say('ignore', layout.column_key(column))}"
        )
