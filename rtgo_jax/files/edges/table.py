"""What the reader of any graph format hands back: a row for each edge."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from rtgo_jax.files.edges.lines import Line


class EdgeTable(NamedTuple):
    """The edges of a file, as text.

    Attributes
    ----------
    format : str
        One of `options.FORMATS`, or the name of a format that a library has read.
    rows : list of Line
        A row with one node only adds that node.
    header : Line or None
        The first line, if it is no edge.
    headings : sequence of str
        Those of the columns, if they have any.
    directed : bool or None
        What the format itself says of all edges.
    """

    format: str
    rows: list[Line]
    header: Line | None = None
    headings: Sequence[str] = ()
    directed: bool | None = None


WEIGHTED = ("source", "target", "weight")
"""The headings of a table that is made from a matrix."""
