"""The first stage of reading: the cells of a file, sheet by sheet."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from rtgo_jax.files.cells.delimited import text_grid
from rtgo_jax.files.cells.grids import Grid
from rtgo_jax.files.cells.workbooks import open_workbook
from rtgo_jax.files.options import Settings, typable


@dataclasses.dataclass
class Book:
    """The sheets of a file. Text is one sheet with an empty title.

    Attributes
    ----------
    titles, hidden : list of str
        Of the sheets that a spreadsheet shows, and of those that it does not.
    grids : dict
        The cells of the sheets that were opened: those that `sheet` names, or else the visible ones.
    instances : list of str
        The sheets that each hold a problem of their own, if there are several.
    """

    path: Path
    grids: dict[str, Grid]
    titles: list[str]
    hidden: list[str]
    instances: Sequence[str] = ()

    @classmethod
    def of_text(cls, path: Path, text: str, delimiter: str | None) -> Book:
        return cls(path, {"": text_grid(text, delimiter)}, [""], [])

    @classmethod
    def of_workbook(cls, path: Path, raw: bytes, chosen: Sequence[str], settings: Settings) -> Book:
        ignored = {key.casefold() for key in settings.ignored_in("sheet")}
        grids, titles, hidden = open_workbook(raw, chosen, days=bool(settings.shop_options))
        grids = {title: grid for title, grid in grids.items() if typable(title).casefold() not in ignored}
        return cls(path, grids, titles, hidden)

    def place(self, title: str) -> str:
        """A sheet as messages name it."""
        return f"{self.path}: sheet {title!r}" if title else str(self.path)

    def key(self, title: str) -> str:
        """A sheet as the option `sheet` names it."""
        return title if "," not in title or title in self.hidden else str(self.titles.index(title) + 1)
