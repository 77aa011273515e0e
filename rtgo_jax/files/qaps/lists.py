"""A QAP's matrix from a list of pairs such as From, To, Trips, or from the coordinates of the locations."""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np

from rtgo_jax.display import counted, shorten
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import vocabulary, words
from rtgo_jax.files.cells.grids import TEXT
from rtgo_jax.files.found import Chart
from rtgo_jax.files.options import Settings, say
from rtgo_jax.files.sheets.columns import sort_columns
from rtgo_jax.files.sheets.layout import IGNORED, Layout, Line, counts_up
from rtgo_jax.files.sheets.values import MAY_MEAN_ZERO, exactly, read_values, refuse_blanks
from rtgo_jax.qap.limits import check_qap_size

_MOST_COLUMNS = 12


def pair_columns(layout: Layout) -> tuple[int, int] | None:
    """The columns From and To, known by their headings or by holding the same names."""
    used = layout.used_columns()
    if not 3 <= len(used) <= _MOST_COLUMNS:
        return None
    starts = [c for c in used if layout.headed(c, vocabulary.FROM)]
    ends = [c for c in used if layout.headed(c, vocabulary.TO)]
    kinds = layout.grid.kinds[layout.rows]
    texts = [column for column in used if (kinds[:, column] == TEXT).all()]
    is_narrow = layout.square and len(used) == 3
    for first, second in [*itertools.product(starts, ends), *itertools.combinations(texts, 2)]:
        one, other = ([cell.casefold() for cell in layout.column(column)] for column in (first, second))
        headed = first in starts and second in ends and first not in ends and second not in starts
        plain = [layout.heading(column).casefold() for column in (first, second)] == ["from", "to"]
        shared = {name for name in set(one) & set(other) if not words.is_failed_number(name)}
        if (plain and len(used) == 3) or (headed and (shared or (first in texts and len(used) == 3))):
            return first, second
        if headed and layout.square and not _heads_places(layout, first, second):
            return first, second
        lone = len(layout.numeric_columns()) == 1
        overlap = is_narrow or 2 * len(shared) > max(len(set(one)), len(set(other)), 2)
        if lone and overlap and 2 * sum(map(str.__eq__, one, other)) <= len(one):
            return (second, first) if first in ends and second in starts else (first, second)
    is_numbered = is_narrow and all(map(str.isdecimal, layout.column(used[0])))
    if is_numbered and words.role(layout.heading(used[2])) and not _heads_places(layout, used[2]):
        return used[0], used[1]  # as in i, j, flow
    return None


def _heads_places(layout: Layout, *columns: int) -> bool:
    """Whether headings such as Source and Target are places in a chart: rows have them too, or meet a 0."""
    side = set(map(str.casefold, layout.column(layout.used_columns()[0])))
    numeric = layout.numeric_columns()
    is_hollow = len(layout.diagonal_marks(numeric)) == len(layout.rows) == len(numeric)
    headings = [layout.heading(column).casefold() for column in columns]
    return is_hollow or any(heading in side or len(heading) == 1 for heading in headings)


def read_pairs(layout: Layout, settings: Settings, pair: tuple[int, int], flows: bool) -> Chart:
    """The matrix of a list. Pairs that it leaves out have no flow, or a distance that is yet unknown."""
    spoken_for = *pair, *layout.named_columns(*settings.ignore)
    headings = {c: layout.heading(c) for c in layout.numeric_columns() if c not in spoken_for}
    numeric = [c for c, heading in headings.items() if not words.heads_names(heading) or words.role(heading)]
    layout.columns = layout.pick(settings.columns) or numeric
    if len(layout.columns) != 1:
        choices = " or ".join(map(layout.title, layout.columns))
        keys = map(layout.column_key, layout.columns)
        advice = f", not {choices}. Set {say('columns', *keys)}" if choices else ""
        raise InputError(f"a list of pairs needs one column of numbers{advice}")
    layout.machines_in = "columns"
    values = read_values(layout, settings, times=False)
    if not flows or settings.empty != "zero":
        refuse_blanks(layout, values.blank, MAY_MEAN_ZERO * flows)
    ends = list(zip(*map(layout.column, pair), strict=True))
    places: dict[str, int] = {}
    names: list[str] = []
    for row, two in zip(layout.rows, ends, strict=True):
        for column, name in zip(pair, two, strict=True):
            if not name:
                raise InputError(f"{layout.place(row, column)} is empty")
            if places.setdefault(words.folded(name), len(names)) == len(names):
                names.append(name)
    check_qap_size(len(names))
    matrix = np.zeros((len(names), len(names)), object)
    given = np.eye(len(names), dtype=bool)
    repeats = False
    for row, (start, end), number in zip(layout.rows, ends, values.checked()[:, 0].tolist(), strict=True):
        at = places[words.folded(start)], places[words.folded(end)]
        again = bool(given[at]) and at[0] != at[1]
        if again and not flows and matrix[at] != number:
            raise InputError(f"row {layout.grid.numbers[row]} gives a second distance from {start} to {end}")
        matrix[at] = matrix[at] + number if flows else number
        given[at] = True
        repeats |= again and flows
    remarks = [f"a list from {layout.title(pair[0])} to {layout.title(pair[1])}", *layout.remarks]
    remarks.append(f"between {shorten(names)}")  # where a misspelt name shows
    layout.holds = "pair", "flow" if flows else "distance"
    layout.assign({pair[0]: "from", pair[1]: "to"})
    for column in set(numeric) - set(layout.columns):  # `columns` has chosen another
        layout.leave_out(Line(False, column), IGNORED)
    remarks += ["repeated pairs are added"] * repeats
    return Chart(exactly(matrix), tuple(names), remarks, layout, None if flows else ~given, values.unit)


def axes(layout: Layout, columns: list[int]) -> list[int]:
    """The columns headed X, Y and perhaps Z, or none."""
    found = [[c for c in columns if layout.headed(c, axis)] for axis in vocabulary.AXES]
    firsts = [axis[0] for axis in found if len(axis) == 1]
    return firsts if len(found[0]) == len(found[1]) == 1 and len(set(firsts)) == len(firsts) else []


def numbered(layout: Layout) -> str | None:
    """A yes for `names`, if the first of three columns numbers more rows than a matrix would have."""
    used = layout.used_columns()
    return "yes" if len(used) == 3 < len(layout.rows) and counts_up(layout.column(used[0])) else None


def _in_degrees(layout: Layout, columns: list[int]) -> bool:
    return sum(layout.headed(column, vocabulary.DEGREES) for column in columns) == 2


def looks_like_coordinates(layout: Layout) -> bool:
    """Whether the headings of a laid-out table speak of places, and not of jobs and machines."""
    headings = layout.column_names() or ()
    if "job" in (words.subject([layout.corner()]), words.subject(layout.row_names() or ())):
        return False
    if words.subject(headings):
        return False
    if _in_degrees(layout, layout.columns):
        return True
    lettered = sum(len(heading) == 1 for heading in headings) > 3  # machines U to Z
    placed = words.mentions(layout.corner(), vocabulary.PLACE) and len(layout.columns) in (2, 3)
    worked = any(words.mentions(heading, vocabulary.PROCESS) for heading in headings)
    captioned = any(words.mentions(text, "coord* koordinat*") for text in (*layout.captions(), *headings))
    return (bool(axes(layout, layout.columns)) and not lettered) or (placed and not worked) or captioned


@np.errstate(over="ignore", invalid="ignore")
def read_coordinates(layout: Layout, settings: Settings) -> Chart:
    """The distances between points, in the metric of the settings."""
    numeric = layout.numeric_columns()
    if _in_degrees(layout, numeric):
        raise InputError("latitude and longitude are no distances. Project them to X and Y in metres")
    ignored = layout.named_columns(*settings.ignore)
    named = layout.pick(settings.columns) or [c for c in axes(layout, numeric) if c not in ignored]
    names = settings.names or ("yes" if named and layout.used_columns()[0] not in named else numbered(layout))
    layout.square = False
    sort_columns(layout, dataclasses.replace(settings, names=names, totals="none"), named)
    layout.holds = "point", "coordinate"
    if len(layout.columns) != 2 and not 0 < len(named) <= 3:
        raise InputError(
            f"metric is for coordinates, but this has {counted(len(layout.columns), 'column')} of numbers. "
            "If it holds distances, leave metric out. "
            f"If it holds coordinates, name their columns in {say('columns', 'X,Y')}"
        )
    if settings.metric is None:
        raise InputError(
            "this table holds coordinates, so the distances depend on how one travels: along aisles, or in a "
            f"straight line. Set {say('metric', 'manhattan', 'euclidean')}"
        )
    check_qap_size(len(layout.rows))
    layout.machines_in, layout.square = "columns", True
    values = read_values(layout, settings, times=False)
    refuse_blanks(layout, values.blank, "")
    points = values.checked().astype(float)
    order = {"manhattan": 1, "euclidean": 2, "chebyshev": np.inf}[settings.metric]
    # Differences of decimals carry noise in the last bits of the coordinates themselves.
    digits = 14 - len(str(int(min(np.abs(points).max(), 1e14))))
    distances = [np.linalg.norm(np.round(points - point, digits), order, axis=1) for point in points]
    titles = " and ".join(map(layout.title, layout.columns))
    remarks = [f"{settings.metric} distances from {titles}", *layout.remarks]
    flat = np.pad(points, ((0, 0), (0, 1)))[:, :2]
    return Chart(exactly(np.array(distances)), layout.row_names(), remarks, layout, None, values.unit, flat)
