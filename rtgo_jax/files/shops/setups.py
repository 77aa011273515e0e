"""Find a flowshop's set-ups in sheets or files, and match them to its jobs, families and machines."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtgo_jax.core.inputs import Array, Matrix
from rtgo_jax.display import shorten
from rtgo_jax.errors import InputError
from rtgo_jax.files.arrays import read_npy
from rtgo_jax.files.cells import words
from rtgo_jax.files.cells.books import Book
from rtgo_jax.files.cells.grids import NUMBER, Grid
from rtgo_jax.files.cells.text import about
from rtgo_jax.files.found import Found
from rtgo_jax.files.options import Keywords, Settings
from rtgo_jax.files.shops.changeovers import Block, Reader
from rtgo_jax.files.shops.machines import Machines, is_about_money, is_title, spelling

Grouping = tuple[str, tuple[str, ...]]  # the line that names the jobs, and its text for each

_JOBS = "job"


class Source(NamedTuple):
    """A table of set-ups: what messages call it, the name of its sheet or file, and its cells."""

    name: str
    title: str
    grid: Grid


def titled_sheets(titles: Sequence[str], settings: Settings) -> list[str]:
    """The sheets that are named after set-ups, and that no option has chosen for the jobs or left out."""
    chosen = set(map(str.casefold, [*settings.sheet, settings.instance or "", *settings.ignored_in("sheet")]))
    return [title for title in titles if is_title(title) and title.casefold() not in chosen]


def wanted_sheets(titles: Sequence[str], settings: Settings) -> list[str]:
    """The sheets of the problem's own workbook from which to read its set-ups."""
    if settings.setups is None:
        return [title for title in titled_sheets(titles, settings) if not is_about_money(title)]
    if settings.setup_names == ("no",):
        return []
    names = {name.casefold() for name in settings.setup_names}
    for name in settings.setup_names:
        if name.casefold() not in (title.strip().casefold() for title in titles) and not _is_file(name):
            sheets = shorten(titles)
            raise InputError(f"there is no sheet or file {name!r} for the set-ups. The sheets are {sheets}")
    return [title for title in titles if title.strip().casefold() in names]


def _is_file(name: str) -> bool:
    path = os.path.expanduser(name)
    return os.path.exists(path) and not os.path.isdir(path)


def read_setups(shop: Found, shop_name: str, settings: Settings) -> Keywords:
    """FlowShop's keywords for the set-ups that the options name, or that the shop's workbook holds."""
    if (names := settings.setup_names) == ("no",):
        return {}
    sources = [Source(f"sheet {title!r}", title, grid) for title, grid in shop.setup_sheets.items()]
    sheets = {title.strip().casefold() for title in shop.setup_sheets}
    for name in (name for name in names if name.casefold() not in sheets):
        path = Path(os.path.expanduser(name))
        if not _is_file(name):
            raise InputError(f"there is no sheet or file {name!r} for the set-ups")
        with about(path):
            book = Book(path, dataclasses.replace(settings, sheet=(), delimiter=None))
            if book.form == "npy" and len(names) == 1:
                shop.remarks.append(f"set-ups from {path.name}")
                return {"setups": read_npy(book.raw, (2, 3)), "families": None}
            shop.books.append(book)
            sources += _sources(book)
    if not sources:
        return {}
    machines = shop.names[1] or [str(number + 1) for number in range(shop.matrices[0].shape[1])]
    headings = [line.partition("(")[2] for line in shop.groupings]
    return _matched(sources, shop, Machines(machines, [shop_name, *headings]), settings)


def _sources(book: Book) -> list[Source]:
    path = book.path
    if book.raw:
        raise InputError("set-ups come from tables, or from one .npy file")
    if not book.workbook:
        return [Source(path.name, path.stem, book.grids[""])]
    grids = {title: grid for title, grid in book.grids.items() if NUMBER in grid.kinds}
    if not grids:
        raise InputError("there are no rows of numbers on any sheet")
    titles = [title for title in grids if is_title(title) and not is_about_money(title)] or list(grids)
    return [Source(f"{path.name}, sheet {title!r}", title, grids[title]) for title in titles]


def _groupings(shop: Found, settings: Settings) -> Iterator[Grouping]:
    """Each way to name the jobs: by family, by their own names or numbers, or by another column."""
    if settings.families is not None and not isinstance(settings.families, str):
        yield "family", tuple(map(str, shop.facts["families"]))
        return
    if shop.family_line:
        yield shop.family_line, shop.groupings[shop.family_line]
    if settings.families in (None, "no"):
        n = len(shop.matrices[0])
        for names in [shop.names[0]] if shop.names[0] else [range(1, n + 1), range(n)]:
            yield _JOBS, tuple(map(str, names))
        yield from ((line, cells) for line, cells in shop.groupings.items() if line != shop.family_line)


def _matched(sources: list[Source], shop: Found, machines: Machines, settings: Settings) -> Keywords:
    """Read the tables with the first names for the jobs that they use."""
    for source in sources:
        if NUMBER not in source.grid.kinds:
            raise InputError(f"{source.name}: there are no set-up times in it")
    grid = sources[0].grid
    present = set(map(spelling, grid.distinct_cells())) - {""}

    def share(grouping: Grouping) -> float:
        names = set(map(spelling, grouping[1]))
        is_a_guess = grouping[0] not in (_JOBS, shop.family_line, "family")
        return 0 if is_a_guess and len(names) < 2 else len(names & present) / len(names)

    groupings = list(_groupings(shop, settings))
    best = max(map(share, groupings))
    attempts = [(grouping, False) for grouping in groupings if share(grouping) == best]
    attempts += [(grouping, True) for grouping in groupings if grouping[0] == _JOBS][:1]
    if not shop.names[0] and not shop.groupings:  # numbers in a chart must not pass for the jobs' numbers
        attempts.sort(key=lambda attempt: not attempt[1])
    refusals: list[InputError] = []
    for grouping, is_unnamed in attempts:
        try:
            if keywords := _read(sources, shop, machines, settings, grouping, is_unnamed):
                return keywords
        except InputError as error:
            refusals.insert(0 if is_unnamed else len(refusals), error)  # its shape has shown what it is
    raise refusals[0]


def _read(
    sources: list[Source], shop: Found, machines: Machines, settings: Settings, by: Grouping, is_unnamed: bool
) -> Keywords | None:
    line, cells = by
    if "" in cells:
        job = cells.index("")
        raise InputError(f"{line} is empty for job {shop.names[0][job] if shop.names[0] else job + 1}")
    cells = tuple(words.one_spelling(cells))
    keys = tuple(dict.fromkeys(cells))
    blocks: list[Block] = []
    remarks, layouts = [], []
    for source in sources:
        reader = Reader(source.grid, source.title, list(keys), line == _JOBS, shop, machines, settings)
        with about(source.name):
            own = reader.unnamed() if is_unnamed else reader.blocks()
        if not own:
            return None
        blocks += own
        remarks += reader.remarks
        layouts.append(reader.layout)
    origin = shorten([source.name for source in sources])
    with about(origin):
        tables = _by_machine(blocks, machines.names, in_order=is_unnamed and len(sources) == 1)
    labels = shop.names[1] or range(len(machines.names))
    where = shorten([machines.names[machine] for machine in tables]) or "every machine"
    details = [f"by {line}" + ", in their order" * is_unnamed, f"on {where}", *dict.fromkeys(remarks)]
    shop.remarks.append(f"set-ups from {origin} ({', '.join(details)})")
    for jobs in shop.layouts:
        jobs.assign({column: "families" for column in jobs.used_columns() if jobs.title(column) == line})
    shop.layouts += layouts
    places = {key: place for place, key in enumerate(keys)}
    order = [places[cell] for cell in cells]

    def named(times: Array) -> Array | Matrix:
        return times[np.ix_(order, order)] if line == _JOBS else Matrix(times, keys, keys)

    setups = {labels[machine]: named(times) for machine, times in tables.items()} or named(blocks[0].times)
    return {"setups": setups, "families": None if line == _JOBS else cells}


def _by_machine(blocks: list[Block], names: Sequence[str], in_order: bool) -> dict[int, Array]:
    """Each machine's chart, or nothing if one chart is for all. Only charts `in_order` need no machine."""
    if not any(block.machine for block in blocks):
        if len(blocks) == 1:
            return {}
        if in_order:
            return {place: block.times for place, block in enumerate(blocks)}
    tables = {}
    for number, (machine, times) in enumerate(blocks, 1):
        if machine is None:
            raise InputError(
                f"table {number} of the {len(blocks)} names none of the machines ({shorten(names)}). "
                "Put its machine in its corner, above it, or in the name of its sheet"
            )
        if names.index(machine) in tables:
            raise InputError(f"there are two tables of set-ups for {machine}")
        tables[names.index(machine)] = times
    return dict(sorted(tables.items()))
