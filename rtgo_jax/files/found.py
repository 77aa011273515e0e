"""What every reader hands back: the makings of a problem, and how they were understood."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

from rtgo_jax.files.numerals import Array

Names = tuple[str, ...] | None


@dataclasses.dataclass
class Found:
    """A problem's numbers.

    Attributes
    ----------
    matrices : tuple of arrays
        The times of a flowshop, or flow, distance and perhaps the linear term of a QAP.
    remarks : list of str
        Each decision that the reader took.
    names : pair
        Of jobs and machines, or of facilities and locations.
    """

    matrices: tuple[Array, ...]
    remarks: list[str]
    names: tuple[Names, Names] = (None, None)

    @property
    def kind(self) -> str:
        """``"flowshop"`` or ``"qap"``."""
        return "flowshop" if len(self.matrices) == 1 else "qap"


class Part(NamedTuple):
    """One instance of a file. Its numbers are parsed only when it is chosen."""

    name: str
    read: Callable[[], Found]
