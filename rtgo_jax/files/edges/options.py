"""The options that settle what a graph file means."""

from __future__ import annotations

from typing import NamedTuple

FORMATS = ("edges", "adjacency", "sif", "matrix")
REPEATS = ("once", "add")


class GraphOptions(NamedTuple):
    """The options for one file. None leaves the matter to the file.

    Attributes
    ----------
    format : str
        One of `FORMATS`.
    header : str
        "yes" or "no".
    source, target, weight : str
        A column's heading, or its number from 1. The weight may be "none".
    repeats : str
        One of `REPEATS`.
    spelling : str
        How a flag's value is typed for this file alone, such as ``"auto,{}"`` for the second of two.
    """

    format: str | None = None
    header: str | None = None
    source: str | None = None
    target: str | None = None
    weight: str | None = None
    repeats: str | None = None
    directed: bool | None = None
    encoding: str | None = None
    spelling: str = "{}"

    def flag(self, name: str, value: object) -> str:
        """The words that set an option for this file."""
        return f"--{name} {self.spelling.format(value)}"
