"""Which problem a grid or a workbook holds: a flowshop, or the two tables of a QAP."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import vocabulary, words
from rtgo_jax.files.cells.books import Book
from rtgo_jax.files.cells.grids import MAX_SIDE, NUMBER, Grid
from rtgo_jax.files.cells.text import about
from rtgo_jax.files.found import Found, Part
from rtgo_jax.files.guesses import guess
from rtgo_jax.files.options import Settings, say
from rtgo_jax.files.qaps.charts import Table, looks_like_chart, read_charts, read_qap
from rtgo_jax.files.shops.tables import read_shop

_MOST_CUTS = 4


def read_grid(grid: Grid, settings: Settings) -> Found:
    """A flowshop, or a QAP whose two tables stand side by side or one above the other."""
    if settings.kind != "flowshop" and not settings.shop_options and (found := _two_tables(grid, settings)):
        return found
    if settings.kind == "qap":
        raise InputError("a QAP needs two square matrices: give the distances as a second file or sheet")
    return read_shop(grid, settings)


def sheet_parts(book: Book, grids: dict[str, Grid], settings: Settings) -> list[Part]:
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
        lacking = "distance" if "flow" in roles else "flow"
        titles = [
            titles[roles.index(None if name == lacking else name)]
            for name in vocabulary.ROLES
            if name in (*roles, lacking)
        ]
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
    counts = {title: (grid.kinds == NUMBER).sum(axis=1) for title, grid in grids.items()}
    titles = [title for title, count in counts.items() if count.any()]
    if not titles:
        raise InputError("there are no rows of numbers on any sheet")
    tables = [
        t for t in titles if words.role(t) or counts[t].max() > 1 or 2 * counts[t].sum() > len(counts[t]) > 4
    ]
    return tables or titles


def _roles(titles: list[str], settings: Settings) -> list[str | None]:
    """The role of each title. Coordinates stand in for distances where there are none, or a metric is set."""
    roles = [words.role(title) for title in titles]
    points = [
        i for i, title in enumerate(titles) if not roles[i] and words.mentions(title, vocabulary.COORDINATES)
    ]
    if points and ("distance" not in roles or settings.metric):
        roles = [None if role == "distance" else role for role in roles]
        roles[points[0]] = "distance"
    return roles


def _read_sheet(title: str, book: Book, settings: Settings) -> Found:
    with about(f"sheet {title!r}"):
        found = read_grid(book.grids[title], settings)
    found.remarks += [f"from sheet {title!r}"] * (len(book.grids) > 1 or bool(settings.sheet))
    if settings.instance is None:
        found.stated.append(("sheet", book.key(title)))
    return found


def _read_sheets(titles: list[str], book: Book, settings: Settings) -> Found:
    found = read_qap([Table(f"sheet {t!r}", f"sheet {t!r}", book.grids[t]) for t in titles], settings)
    keys = list(map(book.key, titles))
    found.stated += [("sheet", key) for key in keys]
    is_from_to = all(words.mentions(titles[0], side) for side in (vocabulary.FROM, vocabulary.TO))
    for title, role, own in zip(titles, ("flows", "distances"), _roles(titles, settings), strict=False):
        if not (
            own or settings.sheet or settings.kind or settings.metric or (role == "flows" and is_from_to)
        ):
            guess(
                f"sheet {title!r} is read as the {role}. If that is right, set {say('sheet', ','.join(keys))}"
            )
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
