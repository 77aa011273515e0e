"""Which problems a file holds: a flowshop or a QAP, or one on each of its sheets."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from rtgo_jax.errors import InputError
from rtgo_jax.files.arrays import array_flowshop, read_npy, read_npz
from rtgo_jax.files.benchmarks import benchmark_parts
from rtgo_jax.files.cells import vocabulary, words
from rtgo_jax.files.cells.books import Book
from rtgo_jax.files.cells.grids import MAX_SIDE, NUMBER, Grid
from rtgo_jax.files.cells.text import about
from rtgo_jax.files.cells.workbooks import Workbook
from rtgo_jax.files.found import Found, Part
from rtgo_jax.files.guesses import guess
from rtgo_jax.files.options import Settings, say
from rtgo_jax.files.qaps.charts import Table, looks_like_chart, read_charts, read_qap
from rtgo_jax.files.shops import plants
from rtgo_jax.files.shops.setups import titled_sheets, wanted_sheets
from rtgo_jax.files.shops.tables import read_shop

ONLY_FOR = {"flowshop": ("quantity", "setup_time", "operations"), "qap": ("metric", "mirror")}

_MOST_CUTS = 4


def parts_of(book: Book, settings: Settings) -> list[Part]:
    """The instances in a file."""
    if book.workbook:
        return _workbook_parts(book, book.workbook, settings)
    if settings.sheet:
        raise InputError("a sheet was asked for, but this is not a workbook")
    suffix = book.path.suffix.lower()
    if book.form == "npz":
        parts = [Part("1", lambda: read_npz(book.raw, settings))]
    elif book.form == "npy":
        parts = [Part("1", lambda: array_flowshop(read_npy(book.raw), "the array", settings))]
    elif suffix == ".sln":
        raise InputError("this is a solution, and a problem is needed")
    elif suffix in (".csv", ".tsv", ".json") or not (parts := benchmark_parts(book.text, settings)):
        return [Part("1", lambda: dataclasses.replace(_read_grid(book.grids[""], settings), books=[book]))]
    for option in (*ONLY_FOR["flowshop"], *ONLY_FOR["qap"]):
        if getattr(settings, option):
            raise InputError(f"{option} is an option for tables, but this file holds plain matrices")
    return parts


def _workbook_parts(book: Book, workbook: Workbook, settings: Settings) -> list[Part]:
    """The sheets of set-ups and of a plant belong to a workbook's flowshops, and are none themselves."""
    plant = plants.plant_sheets(workbook, settings)
    titles = [title for title in book.titles if title not in plant]
    book.grids = {title: grid for title, grid in book.grids.items() if title not in plant}
    wanted = wanted_sheets(titles, settings)
    beside = wanted + titled_sheets(titles, settings)
    rest = {title: grid for title, grid in book.grids.items() if title not in beside}
    as_shop = dataclasses.replace(settings, objective=("makespan",), is_shop_implied=True)
    settings = as_shop if plant and not settings.shop_options else settings
    parts = _sheet_parts(book, book.grids, settings)
    if not beside or settings.kind == "qap" or not any(NUMBER in grid.kinds for grid in rest.values()):
        wanted = beside = []
    elif not settings.shop_options and settings.instance is None and len(parts) > len(data_sheets(rest)) == 1:
        settings = as_shop  # the sheets leave no other reading
    if beside and settings.shop_options:
        parts = _sheet_parts(book, rest, settings)
    book.instances = [part.name for part in parts if len(parts) > 1 and part.name not in beside]

    def with_setups(part: Part) -> Found:
        found = part.read()
        found.books, found.plant_sheets = [book], plant
        if wanted and (settings.shop_options or found.is_table):
            if unopened := [title for title in wanted if title not in book.grids]:
                book.grids |= workbook.grids(unopened)
            found.setup_sheets = {title: book.grids[title] for title in wanted}
            if settings.setups is None:
                found.stated += [("setups", title) for title in wanted]
        return found

    return [Part(part.name, functools.partial(with_setups, part)) for part in parts]


def _read_grid(grid: Grid, settings: Settings) -> Found:
    """A flowshop, or a QAP whose two tables stand side by side or one above the other."""
    if settings.kind != "flowshop" and not settings.shop_options and (found := _two_tables(grid, settings)):
        return found
    if settings.kind == "qap":
        raise InputError("a QAP needs two square matrices: give the distances as a second file or sheet")
    return read_shop(grid, settings)


def _sheet_parts(book: Book, grids: dict[str, Grid], settings: Settings) -> list[Part]:
    """The instances on some sheets: one QAP over several sheets, or one for each sheet of numbers."""
    titles = list(grids) if settings.sheet else data_sheets(grids)
    roles = _roles(titles, settings)
    if len(settings.sheet) > 1:
        if len(titles) != len(settings.sheet) or len(titles) > 3:
            raise InputError("sheet takes one sheet, or those of flow, distance and perhaps a linear term")
    elif settings.kind != "flowshop" and roles.count("flow") == roles.count("distance") == 1:
        titles = [titles[roles.index(name)] for name in vocabulary.ROLES if name in roles]
    elif (settings.kind == "qap" or settings.metric) and len(titles) == 2:
        titles = titles[::-1] if roles[0] == "distance" or roles[1] == "flow" else titles
    elif _one_is_untitled(titles, roles, grids, settings):
        roles[roles.index(None)] = "distance" if "flow" in roles else "flow"
        titles = [titles[roles.index(name)] for name in vocabulary.ROLES if name in roles]
    else:
        return [Part(title, functools.partial(_read_sheet, title, book, settings)) for title in titles]
    return [Part("1", functools.partial(_read_sheets, titles, book, settings))]


def _one_is_untitled(
    titles: list[str], roles: list[str | None], grids: dict[str, Grid], settings: Settings
) -> bool:
    """Whether flows or distances are named, and the only other sheet is a chart."""
    if settings.kind == "flowshop" or settings.shop_options or settings.instance:
        return False
    is_lacking = roles.count(None) == roles.count("flow") + roles.count("distance") == 1
    return is_lacking and looks_like_chart(grids[titles[roles.index(None)]])


def data_sheets(grids: dict[str, Grid]) -> list[str]:
    """The sheets that hold a table of numbers, and not just notes with a number or two."""
    counts = {t: (grid.kinds == NUMBER).sum(axis=1) for t, grid in grids.items() if NUMBER in grid.kinds}
    if not counts:
        raise InputError("there are no rows of numbers on any sheet")
    tables = [
        t for t, row in counts.items() if words.role(t) or row.max() > 1 or 2 * row.sum() > len(row) > 4
    ]
    return tables or list(counts)


def _roles(titles: list[str], settings: Settings) -> list[str | None]:
    """The role of each title. Coordinates stand in for distances where there are none, or a metric is set."""
    roles = [words.role(title) for title in titles]
    points = [i for i, t in enumerate(titles) if not roles[i] and words.mentions(t, vocabulary.COORDINATES)]
    if points and ("distance" not in roles or settings.metric):
        roles = [None if role == "distance" else role for role in roles]
        roles[points[0]] = "distance"
    return roles


def _read_sheet(title: str, book: Book, settings: Settings) -> Found:
    with about(f"sheet {title!r}"):
        found = _read_grid(book.grids[title], settings)
    found.remarks += [f"from sheet {title!r}"] * (len(book.grids) > 1 or bool(settings.sheet))
    if settings.instance is None:
        found.stated.append(("sheet", book.key(title)))
    return found


def _read_sheets(titles: list[str], book: Book, settings: Settings) -> Found:
    found = read_qap([Table(f"sheet {t!r}", f"sheet {t!r}", book.grids[t]) for t in titles], settings)
    keys = list(map(book.key, titles))
    found.stated += [("sheet", key) for key in keys]
    is_from_to = all(words.mentions(titles[0], side) for side in (vocabulary.FROM, vocabulary.TO))
    is_stated, advice = settings.sheet or settings.kind or settings.metric, say("sheet", ",".join(keys))
    for title, role, own in zip(titles, ("flows", "distances"), _roles(titles, settings), strict=False):
        if not (own or is_stated or (role == "flows" and is_from_to)):
            guess(f"sheet {title!r} is read as the {role}. If that is right, set {advice}")
    return found


def _two_tables(grid: Grid, settings: Settings) -> Found | None:
    """The QAP in a grid that can be cut into two charts, if their titles or diagonals show that it is one."""
    refusal = None
    for sides, parts, apart in _cuts(grid):
        halves = [Table(f"the {s} table", f"the {s} table", p) for s, p in zip(sides, parts, strict=True)]
        titles = _roles([part.caption() for part in parts], settings)
        titled = set(titles) == {"flow", "distance"}
        certain = titled or settings.kind == "qap" or bool(settings.metric)
        if titles[0] == "distance" or titles[1] == "flow":
            halves.reverse()
        try:
            charts = read_charts(halves, settings)
        except InputError as error:
            if titled or all(map(looks_like_chart, parts)):
                refusal = refusal or error
            continue
        hollow = all(chart.values.any() and not chart.values.diagonal().any() for chart in charts)
        alike = apart and charts[0].values.shape == charts[1].values.shape
        if not certain and (settings.jobs_in or not (hollow or alike)):
            continue
        if not certain and (not hollow or len(charts[0].values) < 3):
            raise InputError(f"this fits a flowshop and a QAP alike. Set {say('kind', 'flowshop', 'qap')}")
        return read_qap(halves, settings)
    if refusal and not settings.jobs_in:
        raise refusal
    return None


def _cuts(grid: Grid) -> Iterator[tuple[tuple[str, str], tuple[Grid, Grid], bool]]:
    """The likely ways to cut a grid in two: the halves' names, the halves, and whether a gap divides them."""
    height, width = grid.kinds.shape
    numeric = grid.kinds == NUMBER
    if numeric.sum() < 4 or height > MAX_SIDE:
        return

    columns = np.flatnonzero(numeric.any(axis=0))
    filled = (np.count_nonzero(grid.kinds, axis=0) > 0).tolist()
    cuts = [column for column in range(columns[0] + 1, columns[-1]) if not numeric[:, column].any()]
    cuts = [column for column in cuts if filled[column - 1]]
    for cut in sorted(cuts, key=filled.__getitem__)[:_MOST_CUTS]:
        parts = grid.part(range(height), 0, cut), grid.part(range(height), cut, width)
        yield ("left", "right"), parts, not filled[cut]

    rows = np.flatnonzero(numeric.any(axis=1))
    gaps = np.diff(grid.numbers, prepend=grid.numbers[0]) > 1
    cuts = [row for row in range(rows[0] + 2, rows[-1]) if gaps[row] or not numeric[row].any()]
    full = np.flatnonzero(numeric.sum(axis=1) > 1)
    cuts = sorted(cuts, key=lambda row: not gaps[row]) if len(cuts) <= 3 * _MOST_CUTS else []
    if 4 <= len(full) <= 2 * width:
        cuts.append(int(full[len(full) // 2 - 1]) + 1)
    for cut in list(dict.fromkeys(cuts))[-3 * _MOST_CUTS :]:
        parts = grid.part(range(cut), 0, width), grid.part(range(cut, height), 0, width)
        yield ("upper", "lower"), parts, bool(gaps[cut])
