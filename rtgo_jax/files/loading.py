"""Load a problem by its name in the catalogue, or from a file in any of the formats."""

from __future__ import annotations

import dataclasses
import difflib
import hashlib
import inspect
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.display import counted, shorten
from rtgo_jax.errors import InputError
from rtgo_jax.files import catalog, download
from rtgo_jax.files.arrays import read_npy
from rtgo_jax.files.cells.books import Book
from rtgo_jax.files.cells.text import about
from rtgo_jax.files.cells.words import role
from rtgo_jax.files.found import Found, Part
from rtgo_jax.files.generators import generate
from rtgo_jax.files.guesses import reported
from rtgo_jax.files.mapping import Reading, account_for
from rtgo_jax.files.options import OPTIONS, READING_OPTIONS, Settings, check_options, say
from rtgo_jax.files.parts import ONLY_FOR, data_sheets, parts_of
from rtgo_jax.files.qaps.charts import Table, read_qap
from rtgo_jax.files.shops import plants
from rtgo_jax.files.shops.problem import make_flowshop
from rtgo_jax.flowshop import FlowShop
from rtgo_jax.qap import QAP

Source = str | os.PathLike[str]

SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".npz", ".npy", ".dat", ".txt", ".fsp", ".qap")


def load(
    name_or_path: Source, second: Source | None = None, *, strict: bool = False, **options: Any
) -> FlowShop | QAP:
    """Load a benchmark instance by name, or a problem from a file.

    The problem's ``note`` says what was read. A guess that could change the answer is a `ReadWarning`.
    It names the option that decides the matter, as an error does.

    Parameters
    ----------
    name_or_path : str or path
        A name such as ``"ta051"`` or ``"nug30"``, or a file: CSV, TSV, xlsx, npz, npy, QAPLIB, Taillard,
        OR-Library, VRF or a plain ``n m`` matrix. Only a name brings a ``best_known`` value, and only
        for the makespan of its times alone.
    second : str or path, optional
        The distances or coordinates of a QAP whose flows are in the first file.
    strict : bool, optional
        Refuse a file that would be read with a `ReadWarning`.
    **options
        Those below. Several values are a list, or one string with commas. True and False stand for "yes" and
        "no". A key of `ignore` such as ``"distance:Floor"`` or ``"setups:diagonal"`` is for one table alone.
        `due`, `weights`, `release`, `families`, `setups`, `start` and those from `parallel` on also take what
        `FlowShop` takes. A plant's options add to its sheets, and False leaves a sheet out.

    Returns
    -------
    FlowShop or QAP

    Raises
    ------
    InputError
        With the file, the place in it and the cause.
    """
    return read(name_or_path, second, strict=strict, **options).problem


load.__doc__ = inspect.cleandoc(load.__doc__ or "") + "\n\nOptions\n-------"
load.__doc__ += "".join(
    f"\n{name} : {value}\n    {text[0].upper()}{text[1:]}." for name, value, text in OPTIONS
)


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
            book = Book(path, settings)
            parts = parts_of(book, settings)
            part = _choose(parts, settings.instance)
        return _from_part(book, part, len(parts), settings)


def load_all(name_or_path: Source, *, strict: bool = False, **options: Any) -> Iterator[FlowShop | QAP]:
    """Yield every instance of a file, or of each file in a folder whose name ends in one of `SUFFIXES`.

    A name from the catalogue yields that instance. The options are those of `load`.
    """
    settings = check_options(options)
    if entry := _entry(name_or_path):
        yield _load_named(entry, settings)
        return
    folder = Path(os.path.expanduser(name_or_path))
    paths = _instance_files(folder) if os.path.isdir(folder) else [_existing(name_or_path)]
    for path in paths:
        with reported(strict), about(path):
            book = Book(path, settings)
            parts = parts_of(book, settings)
            chosen = parts if settings.instance is None else [_choose(parts, settings.instance)]
        for part in chosen:
            with reported(strict):
                reading = _from_part(book, part, len(parts), settings)
            yield reading.problem


def _instance_files(folder: Path) -> list[Path]:
    """The files in a folder that `load_all` reads, with numbers in their names in rising order."""
    with about(folder):
        paths = [path for path in folder.iterdir() if path.suffix.lower() in SUFFIXES and path.is_file()]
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


def _from_part(book: Book, part: Part, count: int, settings: Settings) -> Reading:
    with about(book.path):
        found = part.read()
        found.remarks += book.remarks + [f"instance {part.name} of the {count} in the file"] * (count > 1)
        problem = _problem(found, book.path.stem + f":{part.name}" * (count > 1), settings)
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
            books.append(Book(path, dataclasses.replace(settings, sheet=sheet)))
            tables.append(_only_table(name, books[-1], is_chosen=bool(sheet)))
    found = read_qap(tables, settings)
    found.books = [book for book in books if book.form != "npy"]
    with about(f"{flow} and {distance}"):
        problem = _problem(found, flow.stem, settings)
    return account_for(problem, found, settings)


def _only_table(name: str, book: Book, is_chosen: bool) -> Table:
    if book.form == "npz":
        raise InputError("an .npz file holds a whole problem. Use .npy for a single matrix")
    if not book.workbook:
        return Table(name, book.path, read_npy(book.raw) if book.raw else book.grids[""], book.remarks)
    title, *others = data_sheets(book.grids)
    if others:
        raise InputError(
            f"the sheets {shorten([title, *others])} all hold numbers. Set {say('sheet', title)}"
        )
    return Table(
        name, book.path, book.grids[title], [f"sheet {title!r}"] * (len(book.grids) > 1 or is_chosen)
    )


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
            parts = parts_of(Book(path, plain), plain)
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
    for option in ONLY_FOR["qap" if found.kind == "flowshop" else "flowshop"]:
        if getattr(settings, option):
            raise InputError(f"{option} is not an option for a problem of the kind {found.kind!r}")
    if found.kind == "flowshop":
        return make_flowshop(found, name, settings, best_known)
    if options := settings.shop_options:
        raise InputError(f"{options[0]} is an option for a flowshop, but {name} is a QAP")
    flow, distance, *linear = found.matrices
    size = f"{counted(len(flow), 'facility', 'facilities')} at {counted(len(distance), 'location')}"
    return QAP(
        flow,
        distance,
        linear=linear[0] if linear else None,
        facilities=found.names[0],
        locations=found.names[1],
        coordinates=found.coordinates,
        name=name,
        best_known=best_known,
        note=", ".join([size, *found.remarks]),
    )
