"""Load a problem by its name in the catalogue, or from a file in any of the formats."""

from __future__ import annotations

import dataclasses
import difflib
import functools
import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rtgo_jax.display import counted, shorten
from rtgo_jax.errors import InputError
from rtgo_jax.files import catalog, download
from rtgo_jax.files.arrays import array_flowshop, read_npy, read_npz
from rtgo_jax.files.benchmarks import benchmark_parts
from rtgo_jax.files.cells.books import Book
from rtgo_jax.files.cells.grids import NUMBER, Grid
from rtgo_jax.files.cells.numerals import Array
from rtgo_jax.files.cells.text import about, decode, file_format, read_bytes
from rtgo_jax.files.cells.words import role
from rtgo_jax.files.cells.workbooks import open_workbook
from rtgo_jax.files.found import Found, Part
from rtgo_jax.files.generators import generate
from rtgo_jax.files.guesses import reported
from rtgo_jax.files.mapping import Reading, account_for
from rtgo_jax.files.options import READING_OPTIONS, Settings, check_options, say
from rtgo_jax.files.parts import data_sheets, read_grid, sheet_parts
from rtgo_jax.files.qaps.charts import Table, read_qap
from rtgo_jax.files.shops import plants
from rtgo_jax.files.shops.problem import make_flowshop
from rtgo_jax.files.shops.setups import titled_sheets, wanted_sheets
from rtgo_jax.flowshop import FlowShop
from rtgo_jax.qap import QAP

Source = str | os.PathLike[str]

SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".npz", ".npy", ".dat", ".txt", ".fsp", ".qap")

_ONLY_FOR = {"flowshop": ("quantity", "setup_time", "operations"), "qap": ("metric", "mirror")}


def load(
    name_or_path: Source, second: Source | None = None, *, strict: bool = False, **options: Any
) -> FlowShop | QAP:
    """Load a benchmark instance by name, or a problem from a file.

    The problem's ``note`` says what was read. A guess that could change the answer is a `ReadWarning`.
    It names the option that settles the matter, as an error does.

    Parameters
    ----------
    name_or_path : str or path
        A name such as ``"ta051"`` or ``"nug30"``, or a file: CSV, TSV, xlsx, npz, npy, QAPLIB, Taillard,
        OR-Library, VRF or a bare ``n m`` matrix. Only a name brings a ``best_known`` value, and only
        for the makespan of its times alone.
    second : str or path, optional
        The distances or coordinates of a QAP whose flows are in the first file.
    strict : bool, optional
        Refuse a file that would be read with a `ReadWarning`.
    instance : str or int, optional
        Which instance of a file that has several: its name, or its number from 1.
    kind : {"flowshop", "qap"}, optional
    jobs_in : {"rows", "columns"}, optional
    header, names : bool, optional
        Whether the first row, and the first column, hold names.
    totals : {"row", "column", "both", "none"}, optional
        Whether the last row or column holds totals, which are left out.
    columns : sequence, optional
        The columns to read, in order: headings, or numbers from 1.
    ignore, keep : sequence, optional
        Columns or rows to leave out, or to read although they do not look like machines or jobs.
        A row goes by its name, or as ``"row 7"``. `ignore` also takes ``"sheet:Notes"``, and keys for
        one table alone, such as ``"distance:Floor"`` or ``"setups:diagonal"``.
    quantity : str or int, optional
        The column with each job's number of pieces. Its times are multiplied by that.
    setup_time : str or int, optional
        In a table with a row for each operation, the column of times that are added once for each lot.
    operations : sequence or False, optional
        In a table with a row for each operation, the columns of job, machine, time and perhaps step.
    unit : str, optional
        The unit of numbers that state none, and of the result: such as "min", or "m" for distances.
    clock : {"h:mm", "m:ss"}, optional
        What a time such as 12:30 means.
    metric : {"manhattan", "euclidean", "chebyshev"}, optional
        How distances follow from a table of coordinates.
    mirror : bool, optional
        Whether a distance that is given one way holds the other way too.
    empty : {"refuse", "zero"}, optional
        What an empty cell or a dash means.
    sheet : str, int or sequence, optional
        A sheet's name, or its number from 1. For a QAP, those of flow and distance.
    encoding, delimiter : str, optional
    decimal : {"point", "comma"}, optional
    objective, waiting, zero, start : optional
        As for `FlowShop`.
    due, weights, release, families : str, int, False or array_like, optional
        The column, if its heading does not show it. False leaves it out. Other values go to `FlowShop`.
    setups : str, path, sequence of these, False or array_like, optional
        The sheets or files of set-up times. By default, the sheets that are named after set-ups.
    parallel, shifts, downtime, before, first_setups : optional
        As for `FlowShop`, or as text like the command line's. They add to a plant's sheets, and False
        leaves a sheet out.
    dates : {"dmy", "mdy", "ymd", "no"}, optional
        The order of day, month and year in a date such as 03/04/26 or 260302. "no" keeps numbers.
    midnight : {"start", "end"}, optional
        Whether a due date at 00:00 means the start or the end of its day.

    Returns
    -------
    FlowShop or QAP

    Raises
    ------
    InputError
        With the file, the place in it and the cause.
    """
    return read(name_or_path, second, strict=strict, **options).problem


def read(
    name_or_path: Source, second: Source | None = None, *, strict: bool = False, **options: Any
) -> Reading:
    """As `load`, with an account of the reading."""
    settings = check_options(options)
    with reported(strict):
        if second is not None:
            return _load_pair(_existing(name_or_path), _existing(second), settings)
        if entry := _entry(name_or_path):
            return Reading(_load_named(entry, settings), [], {})
        path = _existing(name_or_path)
        with about(path):
            parts, remarks = _parts(path, settings)
            part = _choose(parts, settings.instance)
        return _from_part(path, part, len(parts), remarks, settings)


def load_all(name_or_path: Source, *, strict: bool = False, **options: Any) -> Iterator[FlowShop | QAP]:
    """Yield every instance of a file, or of each file in a folder whose name ends in one of `SUFFIXES`.

    A name from the catalogue yields that instance. The options are those of `load`.
    """
    settings = check_options(options)
    if entry := _entry(name_or_path):
        yield _load_named(entry, settings)
        return
    folder = Path(os.path.expanduser(name_or_path))
    paths = instance_files(folder) if os.path.isdir(folder) else [_existing(name_or_path)]
    for path in paths:
        with reported(strict), about(path):
            parts, remarks = _parts(path, settings)
            chosen = parts if settings.instance is None else [_choose(parts, settings.instance)]
        for part in chosen:
            with reported(strict):
                reading = _from_part(path, part, len(parts), remarks, settings)
            yield reading.problem


def instance_files(folder: Source) -> list[Path]:
    """The files in a folder that `load_all` reads, with numbers in their names in rising order."""
    with about(folder):
        paths = [
            path for path in Path(folder).iterdir() if path.suffix.lower() in SUFFIXES and path.is_file()
        ]
        paths = [path for path in paths if not path.name.lower().startswith((".", "~$", "readme", "license"))]
        if not paths:
            raise InputError(f"the folder has no file that ends in {', '.join(SUFFIXES)}")
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda number: number[0].zfill(20), path.name))


def digest(matrices: Sequence[Array]) -> str:
    """The catalogue's checksum of an instance's numbers."""
    content = b"".join(np.ascontiguousarray(matrix, "<f8").tobytes() for matrix in matrices)
    return hashlib.sha256(content).hexdigest()[:16]


def _entry(source: Source) -> catalog.Entry | None:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"load takes a name or a path, not {type(source).__name__}; see FlowShop and QAP")
    return catalog.find(source) if isinstance(source, str) and not os.path.isfile(source) else None


def _existing(source: Source) -> Path:
    path = Path(os.path.expanduser(source))
    if os.path.isdir(path):
        raise InputError(f"{str(source)!r} is a folder, and a file or the name of an instance is needed")
    if os.path.exists(path):
        return path
    if isinstance(source, str) and not path.suffix and path.name == source:
        raise InputError(f"there is no instance or file named {source!r}.{catalog.suggestion(source)}")
    hint = ""
    if entry := catalog.find(path.stem):
        hint = f" The benchmark instance loads by its name, {entry.name}."
    elif path.name in catalog.examples():
        hint = f" The example of that name is {catalog.example(path.name)}."
    elif os.path.isdir(path.parent) and os.access(path.parent, os.R_OK):
        near = difflib.get_close_matches(path.name, os.listdir(path.parent), n=1)
        hint = f" Did you mean {path.with_name(near[0])}?" if near else ""
    raise InputError(f"there is no file {source}.{hint}")


def _parts(path: Path, settings: Settings) -> tuple[list[Part], list[str]]:
    raw = read_bytes(path)
    form = file_format(raw)
    if form == "xlsx":
        return _workbook_parts(path, raw, settings), []
    if settings.sheet:
        raise InputError("a sheet was asked for, but this is not a workbook")
    if form != "text":
        _refuse_table_options(settings)
    if form == "npz":
        return [Part("1", lambda: read_npz(raw, settings))], []
    if form == "npy":
        return [Part("1", lambda: array_flowshop(read_npy(raw), "the array", settings))], []
    if path.suffix.lower() == ".sln":
        raise InputError("this is a solution, and a problem is needed")
    text, remarks = decode(raw, settings.encoding)
    parts = None if path.suffix.lower() in (".csv", ".tsv", ".json") else benchmark_parts(text, settings)
    if parts:
        _refuse_table_options(settings)
    return parts or [Part("1", lambda: _read_text(path, text, settings))], remarks


def _read_text(path: Path, text: str, settings: Settings) -> Found:
    book = Book.of_text(path, text, settings.delimiter)
    return dataclasses.replace(read_grid(book.grids[""], settings), books=[book])


def _workbook_parts(path: Path, raw: bytes, settings: Settings) -> list[Part]:
    """The instances of a workbook. Its sheets of set-ups belong to its flowshops, and are none themselves."""
    book = Book.of_workbook(path, raw, settings.sheet, settings)
    plant = _plant_sheets(book, raw, settings)
    titles = [title for title in book.titles if title not in plant]
    book.grids = {title: grid for title, grid in book.grids.items() if title not in plant}
    if plant and not settings.shop_options:
        settings = dataclasses.replace(settings, objective="makespan", is_shop_implied=True)
    wanted = wanted_sheets(titles, settings)
    beside = wanted + titled_sheets(titles, settings)
    rest = {title: grid for title, grid in book.grids.items() if title not in beside}
    parts = sheet_parts(book, book.grids, settings)
    if not beside or settings.kind == "qap" or not any(NUMBER in grid.kinds for grid in rest.values()):
        wanted = beside = []
    elif not settings.shop_options and settings.instance is None and len(parts) > len(data_sheets(rest)) == 1:
        # The sheets leave no other reading.
        settings = dataclasses.replace(settings, objective="makespan", is_shop_implied=True)
    if beside and settings.shop_options:
        parts = sheet_parts(book, rest, settings)
    book.instances = [part.name for part in parts if len(parts) > 1 and part.name not in beside]

    def with_setups(part: Part) -> Found:
        found = part.read()
        found.books, found.plant_sheets = [book], plant
        if wanted and (settings.shop_options or found.is_table):
            if unopened := [title for title in wanted if title not in book.grids]:
                book.grids |= open_workbook(raw, unopened)[0]
            found.setup_sheets = {title: book.grids[title] for title in wanted}
            if settings.setups is None:
                found.stated += [("setups", title) for title in wanted]
        return found

    return [Part(part.name, functools.partial(with_setups, part)) for part in parts]


def _plant_sheets(book: Book, raw: bytes, settings: Settings) -> dict[str, Grid]:
    """Those with a plant's title and headings, unless an option has another use for them."""
    taken = {name.casefold() for name in (*settings.sheet, *settings.ignored_in("sheet"))}
    titles = [title for title in book.titles if plants.option_of(title) and title.casefold() not in taken]
    if not titles or len(book.titles) == 1 or settings.kind == "qap":
        return {}
    grids = open_workbook(raw, titles, days=True)[0]
    return {title: grid for title, grid in grids.items() if plants.header_row(title, grid) is not None}


def _refuse_table_options(settings: Settings) -> None:
    for option in (*_ONLY_FOR["flowshop"], *_ONLY_FOR["qap"]):
        if getattr(settings, option):
            raise InputError(f"{option} is an option for tables, but this file holds plain matrices")


def _choose(parts: list[Part], instance: str | None) -> Part:
    if instance is None and len(parts) == 1:
        return parts[0]
    known = {str(number): part for number, part in enumerate(parts, 1)}
    known |= {catalog.name_key(part.name): part for part in parts}
    if instance is not None and catalog.name_key(instance) in known:
        return known[catalog.name_key(instance)]
    names = [part.name for part in parts]
    raise InputError(
        ("" if instance is None else f"there is no instance {instance!r}; ")
        + f"the file holds {counted(len(parts), 'instance')}: {shorten(names, 40)}. "
        + f"Choose one, as in {say('instance', names[0])}"
        + (f". If two sheets are one QAP, set {say('sheet', ','.join(names))}" if len(names) == 2 else "")
        + (f". If a sheet holds set-ups, set {say('setups', names[1])}" if len(names) == 2 else "")
        + "".join(map(plants.advice, names))
    )


def _from_part(path: Path, part: Part, count: int, remarks: list[str], settings: Settings) -> Reading:
    with about(path):
        found = part.read()
        found.remarks += remarks + [f"instance {part.name} of the {count} in the file"] * (count > 1)
        problem = _problem(found, path.stem if count == 1 else f"{path.stem}:{part.name}", settings)
    return account_for(problem, found, settings)


def _load_pair(flow: Path, distance: Path, settings: Settings) -> Reading:
    if role(flow.stem) == "distance" and role(distance.stem) == "flow":
        raise InputError(f"the flows come first and the distances second: swap {flow} and {distance}")
    if len(settings.sheet) > 2:
        raise InputError("sheet takes one sheet for both files, or one for each")
    tables: list[Table] = []
    books: list[Book] = []
    for path, sheet in ((flow, settings.sheet[:1]), (distance, settings.sheet[-1:])):
        name = f"the second {path.name}" if tables and flow.name == path.name else path.name
        with about(path):
            tables.append(Table(name, path, *_content(path, sheet, settings, books)))
    found = dataclasses.replace(read_qap(tables, settings), books=books)
    with about(f"{flow} and {distance}"):
        problem = _problem(found, flow.stem, settings)
    return account_for(problem, found, settings)


def _content(
    path: Path, sheet: tuple[str, ...], settings: Settings, books: list[Book]
) -> tuple[Grid | Array, list[str]]:
    """The one table or array of a file, and remarks on how it was found. Its cells are added to `books`."""
    raw = read_bytes(path)
    form = file_format(raw)
    if form == "npy":
        return read_npy(raw), []
    if form == "npz":
        raise InputError("an .npz file holds a whole problem. Use .npy for a single matrix")
    if form == "xlsx":
        books.append(Book.of_workbook(path, raw, sheet, settings))
        grids = books[-1].grids
        if len(titles := data_sheets(grids)) > 1:
            raise InputError(f"the sheets {shorten(titles)} all hold numbers. Set {say('sheet', titles[0])}")
        return grids[titles[0]], [f"sheet {titles[0]!r}"] * (len(grids) > 1 or bool(sheet))
    text, remarks = decode(raw, settings.encoding)
    books.append(Book.of_text(path, text, settings.delimiter))
    return books[-1].grids[""], remarks


def _load_named(entry: catalog.Entry, settings: Settings) -> FlowShop | QAP:
    allowed = ("kind", "unit") if settings.shop_options else ("kind",)
    given = [name for name, *_ in READING_OPTIONS if getattr(settings, name) and name not in allowed]
    if given:
        raise InputError(f"{given[0]} is an option for files, but {entry.name} is a name from the catalogue")
    if entry.generated:
        found = Found(generate(entry), ["generated by Taillard's rule"])
    else:
        path = download.locate(entry)
        intact = download.is_intact(entry, path)
        with about(path):
            plain = Settings(kind=entry.kind)
            parts, _ = _parts(path, plain)
            found = _choose(parts, entry.name if len(parts) > 1 else None).read()
            if not intact and digest(found.matrices) != entry.digest:
                raise InputError(
                    f"this is not the published {entry.name}: its checksum differs. "
                    f"Replace it with {entry.url}, or load it by its path"
                )
        found.remarks = [f"from {path}"]
    return _problem(found, entry.name, settings, entry.best_known)


def _problem(found: Found, name: str, settings: Settings, best_known: int | None = None) -> FlowShop | QAP:
    if settings.kind not in (None, found.kind):
        raise InputError(f"kind is {settings.kind!r}, but {name} is of the kind {found.kind!r}")
    for option in _ONLY_FOR["qap" if found.kind == "flowshop" else "flowshop"]:
        if getattr(settings, option):
            raise InputError(f"{option} is not an option for a problem of the kind {found.kind!r}")
    if found.kind == "flowshop":
        return make_flowshop(found, name, settings, best_known)
    if options := settings.shop_options:
        raise InputError(f"{options[0]} is an option for a flowshop, but {name} is a QAP")
    first, second = found.names
    flow, distance, *linear = found.matrices
    size = f"{counted(len(flow), 'facility', 'facilities')} at {counted(len(distance), 'location')}"
    return QAP(
        flow,
        distance,
        linear=linear[0] if linear else None,
        facilities=first,
        locations=second,
        coordinates=found.coordinates,
        name=name,
        best_known=best_known,
        note=", ".join([size, *found.remarks]),
    )
