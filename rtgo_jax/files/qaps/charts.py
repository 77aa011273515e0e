"""The matrices of a QAP from tables: from-to charts, triangles, lists and coordinates."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.display import shorten
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import vocabulary
from rtgo_jax.files.cells.grids import NUMBER, Grid
from rtgo_jax.files.cells.text import about
from rtgo_jax.files.found import Chart, Found, Names, distinct_names
from rtgo_jax.files.options import Settings, say
from rtgo_jax.files.qaps import lists
from rtgo_jax.files.sheets.columns import refuse_unheaded, sort_columns
from rtgo_jax.files.sheets.layout import Layout, counts_up
from rtgo_jax.files.sheets.rows import find_rows
from rtgo_jax.files.sheets.squares import HeaderInDoubt
from rtgo_jax.files.sheets.values import drop_sums, read_values, refuse_blanks
from rtgo_jax.qap.limits import check_qap_size

_MOST_POINT_COLUMNS = 8


class Table(NamedTuple):
    """One table of a QAP: what the note calls it, what errors call it, and its content."""

    name: str
    place: object
    content: Grid | Array
    remarks: Sequence[str] = ()


def read_qap(sources: Sequence[Table], settings: Settings) -> Found:
    """A QAP from its flow, its distance and perhaps its linear term."""
    flow, distance = charts = read_charts(sources[:2], settings)
    if flow.names and len(flow.names) > len(distance.values):
        raise InputError(
            f"{sources[0].place} has {len(flow.names)} facilities ({shorten(flow.names)}), "
            f"but {sources[1].place} has only {len(distance.values)} locations"
        )
    distance.remarks += [f"in {distance.unit}"] * bool(distance.unit)
    for source in sources[2:]:
        with about(source.place):
            charts.append(_linear(source, settings, flow, distance))
    found = Found(tuple(chart.values for chart in charts), [], coordinates=distance.coordinates)
    for role, source, chart in zip(vocabulary.ROLES, sources, charts, strict=False):
        details = ", ".join([*chart.remarks, *source.remarks])
        found.remarks.append(f"{role} from {source.name}" + f" ({details})" * bool(details))
        found.layouts += [chart.layout] if chart.layout else []
    found.names = distinct_names(flow.names, found.remarks), distinct_names(distance.names, found.remarks)
    return found


def read_charts(sources: Sequence[Table], settings: Settings) -> list[Chart]:
    """Flow and distance. If one may or may not have a header of numbers, the other's size decides."""
    own = _own_settings(sources, settings)

    def read(index: int, header: str | None) -> Chart:
        with about(sources[index].place):
            return _chart(sources[index].content, dataclasses.replace(own[index], header=header), index == 0)

    readings: list[dict[str | None, Chart]] = []
    doubts: dict[int, HeaderInDoubt] = {}
    for index in range(2):
        try:
            readings.append({None: read(index, settings.header)})
        except HeaderInDoubt as doubt:
            doubts[index] = doubt
            readings.append({})
            for header in ("yes", "no"):
                with contextlib.suppress(InputError):
                    readings[index][header] = read(index, header)
    choices = list(itertools.product(readings[0], readings[1]))

    def agrees(choice: tuple[str | None, ...]) -> bool:
        return all(doubt.likely in (None, choice[index]) for index, doubt in doubts.items())

    fitting = [(a, b) for a, b in choices if len(readings[0][a].values) == len(readings[1][b].values)]
    if len(fitting) != 1:
        fitting = [choice for choice in fitting or choices if agrees(choice)]
    # One more location than facilities is as good a reading as equal sizes.
    spare = 1 in doubts and doubts[1].fits_distances and [choice[1] for choice in fitting] == ["yes"]
    if len(fitting) != 1 or spare:
        raise doubts[max(doubts)]
    return [readings[0][fitting[0][0]], readings[1][fitting[0][1]]]


def _own_settings(sources: Sequence[Table], settings: Settings) -> list[Settings]:
    """The settings for each table. A name in `columns` or `ignore` need only be in one of them."""
    own = [dataclasses.replace(settings, unit=None, metric=None, mirror=None), settings]
    for index, table in enumerate(("flow", "distance")):
        mine, other = sources[index].content, sources[1 - index].content
        columns, ignore = (
            tuple(key for key in keys if _has(mine, key) or not _has(other, key) or key.isdigit())
            for keys in (settings.columns, settings.ignored_in(""))
        )
        ignore += settings.ignored_in(table)
        own[index] = dataclasses.replace(own[index], columns=columns, ignore=ignore)
    return own


def _has(content: Grid | Array, key: str) -> bool:
    return isinstance(content, Grid) and content.has(key)


def _chart(content: Grid | Array, settings: Settings, flows: bool) -> Chart:
    if not isinstance(content, Grid):
        if settings.metric:
            raise InputError("metric is for a table of coordinates. Save them as .csv or .xlsx")
        return Chart(content, None, [])
    if not flows and _holds_points(content, settings):
        chart = lists.read_coordinates(find_rows(content, settings, square=False, table="distance"), settings)
    else:
        layout = find_rows(content, settings, square=True, table="flow" if flows else "distance")
        pair = lists.pair_columns(layout)
        chart = lists.read_pairs(layout, settings, pair, flows) if pair else _matrix(layout, settings, flows)
    _refuse_repeats(chart.names)
    if not flows and chart.coordinates is None:
        _complete_distances(chart, settings)
    return chart


def _refuse_repeats(names: Names) -> None:
    for name, count in Counter(map(str.casefold, names or ())).most_common(1):
        if count > 1:
            raise InputError(f"the name {name!r} appears {count} times")


def looks_like_chart(content: Grid) -> bool:
    """Whether a table has the form of a chart, a list of pairs or coordinates, whatever its cells hold."""
    try:
        layout = find_rows(content, Settings(), square=True)
        if lists.pair_columns(layout):
            return True
        sort_columns(layout, Settings())
    except InputError as error:
        return isinstance(error, HeaderInDoubt) and abs(np.subtract(*content.kinds.shape)) <= 1
    return (_is_matrix(layout) and len(layout.rows) > 2) or bool(lists.axes(layout, layout.columns))


def _is_matrix(layout: Layout) -> bool:
    """Whether the rows and columns have the same names, or the diagonal is blank."""
    if len(layout.rows) != len(layout.columns):
        return False
    if layout.header and sorted(layout.row_names() or ()) == sorted(layout.column_names() or ()):
        return True
    return len(layout.diagonal_marks(layout.columns)) == len(layout.rows)


def _holds_points(grid: Grid, settings: Settings) -> bool:
    """Whether a table lists points: by its headings, or by having two numbers for each of many rows."""
    if settings.metric:
        return True
    if np.count_nonzero((grid.kinds == NUMBER).any(axis=0)) > _MOST_POINT_COLUMNS:
        return False
    try:
        layout = find_rows(grid, settings, square=False)
        facing = set(layout.header or ()) & set(layout.column(layout.used_columns()[0]))
        if 2 * len(facing) > len(layout.rows) or lists.pair_columns(layout):
            return False
        sort_columns(layout, dataclasses.replace(settings, names=settings.names or lists.numbered(layout)))
    except InputError:  # the reader of matrices says what is wrong
        return False
    if _is_matrix(layout) or (grid.kinds[np.ix_(layout.rows, layout.columns)] != NUMBER).any():
        return False
    if len(layout.rows) == len(layout.columns):
        return bool(lists.axes(layout, layout.columns))
    return lists.looks_like_coordinates(layout) or len(layout.columns) == 2 < len(layout.rows) - 1


def _matrix(layout: Layout, settings: Settings, flows: bool) -> Chart:
    """A square matrix, with its columns in the order of its rows."""
    sort_columns(layout, settings)
    check_qap_size(max(len(layout.rows), len(layout.columns)))
    if abs(len(layout.rows) - len(layout.columns)) > 1:  # one more may be a sum
        raise _not_square(layout)
    rows, columns = layout.row_names(), layout.column_names()
    facing = {name.casefold(): column for name, column in zip(columns or (), layout.columns, strict=False)}
    diagonal = layout.columns
    if rows and set(map(str.casefold, rows)) == set(facing):
        diagonal = [facing[name.casefold()] for name in rows]
    places = list(zip(layout.rows, diagonal, strict=False))
    marked = [place for place in places if layout.grid.kinds[place] != NUMBER]
    hollow = len(places) > 1 and len(layout.diagonal_marks(diagonal)) == len(places)
    layout.remarks += ["the blank diagonal is zero"] * (hollow and bool(marked))
    layout.zeros = dict(marked) if hollow else {}
    values = read_values(layout, settings, times=False)
    drop_sums(layout, values, settings)
    refuse_unheaded(layout, settings)
    rows, columns = layout.row_names(), layout.column_names()
    if len(layout.rows) != len(layout.columns):
        raise _not_square(layout)
    _refuse_repeats(columns)
    if flows and settings.empty != "zero":
        advice = f"If these are the flows and that means zero, set {say('empty', 'zero')}"
        refuse_blanks(layout, values.blank, f"{advice}. Distances come second")
    layout.remarks += ["empty cells are zero"] * bool(flows and values.blank.any())
    layout.holds = ("from facility", "to facility") if flows else ("from location", "to location")
    chart = Chart(values.checked(), rows, layout.remarks, layout, values.blank, values.unit)
    if _restore_diagonal(chart, values.blank, columns):
        return chart
    if order := _order(layout, columns, rows, "the columns and the rows"):
        chart.values, chart.missing = chart.values[:, order], values.blank[:, order]
    elif rows is None or (counts_up(rows) and columns and not counts_up(columns)):
        chart.names = columns
    return chart


def _not_square(layout: Layout) -> InputError:
    return InputError(
        f"the matrix must be square, but it is {len(layout.rows)} × {len(layout.columns)}. "
        f"If a row or column holds names or totals, set {say('header', 'yes')}, {say('names', 'yes')} "
        f"or {say('ignore', 'NAME')}. A list of pairs needs the headings From and To"
    )


def _restore_diagonal(chart: Chart, blank: Array, columns: Names) -> bool:
    """Complete a triangle that leaves out its diagonal, and so its one empty row and column too."""
    below, rows = np.tri(len(blank), k=-1, dtype=bool), chart.names
    if len(blank) < 2 or not chart.values.diagonal().any() or (rows is None) != (columns is None):
        return False
    if blank[below].all() and (not rows or not columns or rows[1:] == columns[:-1]):
        pads = (0, 1), (1, 0)
        chart.names = rows and columns and (*rows, columns[-1])
    elif blank[below.T].all() and (not rows or not columns or rows[:-1] == columns[1:]):
        pads = (1, 0), (0, 1)
        chart.names = rows and columns and (columns[0], *rows)
    else:
        return False
    chart.values = np.pad(chart.values, pads)
    chart.missing = np.pad(blank, pads, constant_values=True) & ~np.eye(len(blank) + 1, dtype=bool)
    chart.remarks.append("a triangle without its diagonal")
    return True


def _complete_distances(chart: Chart, settings: Settings) -> None:
    """Give each missing distance that of the way back. Zero is no default: it would put places together."""
    numbers, n = chart.values, len(chart.values)
    missing = np.zeros((n, n), bool) if chart.missing is None else chart.missing.copy()
    below = np.tri(n, k=-1, dtype=bool)
    for side in (below, below.T) if n > 2 and settings.mirror != "no" else ():
        if not numbers[side].any() and (numbers[side.T] > 0).all() and not missing[side].all():
            if settings.mirror is None:
                raise InputError(
                    "all distances on one side of the diagonal are zero. If each holds both ways, set "
                    f"{say('mirror', 'yes')}; if the zeros are meant, set {say('mirror', 'no')}"
                )
            missing |= side
    np.fill_diagonal(missing, missing.diagonal() & (settings.empty != "zero"))
    if not missing.any():
        return
    unknown = missing & missing.T
    sparse = 3 * unknown.sum() > n * (n - 1) and settings.mirror is None  # a graph, and not a map
    if settings.empty == "zero" and (settings.mirror == "no" or sparse):
        chart.remarks.append("empty cells are zero")
        return
    agrees = (numbers == numbers.T)[~missing & ~missing.T].all()
    symmetric = settings.mirror == "yes" or (settings.mirror is None and agrees)
    if (open_ := unknown if symmetric else missing).any():
        start, end = (chart.names[i] if chart.names else f"location {i + 1}" for i in np.argwhere(open_)[0])
        may_mirror = not unknown.any() and settings.mirror is None
        advice = f", or set {say('mirror', 'yes')} if it is that of the way back" * may_mirror
        raise InputError(f"the distance from {start} to {end} is missing. Fill it in{advice}")
    if numbers.diagonal().any() and settings.mirror is None:
        raise InputError(
            "distances are missing, and the diagonal is not zero, so the rows may be shifted. "
            "Give each row and column its name, and each place a distance of 0 to itself"
        )
    chart.values = np.where(missing, numbers.T, numbers)
    chart.remarks.append("mirrored, so that each distance holds both ways")


def _linear(source: Table, settings: Settings, flow: Chart, distance: Chart) -> Chart:
    assert isinstance(source.content, Grid)
    ignore = tuple(filter(source.content.has, settings.ignored_in(""))) + settings.ignored_in("linear")
    settings = dataclasses.replace(settings, unit=None, ignore=ignore)
    layout = find_rows(source.content, settings, square=False, table="linear")
    layout.holds = "facility", "location"
    sort_columns(layout, settings)
    values = read_values(layout, settings, times=False)
    drop_sums(layout, values, settings)
    if settings.empty != "zero":
        refuse_blanks(layout, values.blank)
    if values.numbers.shape != (len(flow.values), len(distance.values)):
        raise InputError("the linear term needs a row for each facility and a column for each location")
    rows = _order(layout, layout.row_names(), flow.names, "the linear term's rows and the facilities")
    columns = _order(
        layout, layout.column_names(), distance.names, "the linear term's columns and the locations"
    )
    return Chart(
        values.checked()[rows or slice(None)][:, columns or slice(None)], None, layout.remarks, layout
    )


def _order(layout: Layout, have: Names, want: Names, what: str) -> list[int] | None:
    """The index that puts the names `have` in the order of `want`, or None to go by position."""
    if have is None or want is None:
        return None
    place = {name.casefold(): index for index, name in enumerate(have)}
    strays = [name for name in want if name.casefold() not in place]
    if not strays:
        order = [place[name.casefold()] for name in want]
        layout.remarks += [f"{what} matched by name"] * (order != sorted(order))
        return order
    counting = counts_up(have) + counts_up(want)
    if counting == 2 or (counting and len(strays) == len(want)) or len(have) == 1:
        return None
    raise InputError(f"{what} must have the same names, but {strays[0]!r} is on one side only")
