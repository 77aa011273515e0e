"""The first stage of reading: a file is opened, and its cells are taken sheet by sheet."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from pathlib import Path

from rtgo_jax.files.cells.delimited import text_grid
from rtgo_jax.files.cells.grids import Grid
from rtgo_jax.files.cells.text import decode, file_format, read_bytes
from rtgo_jax.files.cells.workbooks import Workbook
from rtgo_jax.files.options import Settings, typable


class Book:
    """A file of any `form`. Text is one sheet with an empty title.

    Attributes
    ----------
    raw, text, workbook
        The content of a NumPy file, of a text, and of an .xlsx file.
    remarks : list of str
        On how the text was decoded.
    titles, hidden : list of str
        Of the sheets that a spreadsheet shows, and of those that it does not.
    instances : list of str
        The sheets that each hold a problem of their own, if there are several.
    """

    def __init__(self, path: Path, settings: Settings) -> None:
        raw = read_bytes(path)
        self.path, self.form, self._settings = path, file_format(raw), settings
        self.raw = raw if self.form in ("npy", "npz") else b""
        self.text, self.remarks = decode(raw, settings.encoding) if self.form == "text" else ("", [])
        self.workbook = Workbook(raw) if self.form == "xlsx" else None
        self.titles, self.hidden = (self.workbook.tabs, self.workbook.hidden) if self.workbook else ([""], [])
        self.instances: Sequence[str] = ()

    @functools.cached_property
    def grids(self) -> dict[str, Grid]:
        """The cells of the sheets that `sheet` names, or else of the visible ones."""
        if self.workbook is None:
            return {"": text_grid(self.text, self._settings.delimiter)}
        ignored = {key.casefold() for key in self._settings.ignored_in("sheet")}
        grids = self.workbook.grids(self._settings.sheet, days=bool(self._settings.shop_options))
        return {title: grid for title, grid in grids.items() if typable(title).casefold() not in ignored}

    def place(self, title: str) -> str:
        """A sheet as messages name it."""
        return f"{self.path}: sheet {title!r}" if title else str(self.path)

    def key(self, title: str) -> str:
        """A sheet as the option `sheet` names it."""
        return title if "," not in title or title in self.hidden else str(self.titles.index(title) + 1)
