"""What the user calls the positions and the values of a permutation. No search sees these."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

from rtgo_jax.core.inputs import Array, Labels

Answer = list[Hashable] | dict[Hashable, Hashable]
"""A permutation in the user's names: its values in order, or ``{position: value}``."""


class Names(NamedTuple):
    """How a problem's answers are worded.

    Parameters
    ----------
    columns : pair of str
        The headings of a position and of a value. If the first is "place", an answer is a list of the
        values. Otherwise it is a mapping.
    values, positions : tuple, optional
        Their names. Without them, they are numbered from 0.
    stated : int, optional
        An answer has only so many positions, the first. The others take the values that are left over.
    """

    columns: tuple[str, str] = "place", "item"
    values: Labels | None = None
    positions: Labels | None = None
    stated: int | None = None

    @property
    def is_mapping(self) -> bool:
        return self.columns[0] != "place"

    def answer(self, permutation: Array) -> Answer:
        """A permutation ``[n]`` in these names."""
        values = [self.values[value] if self.values else value for value in permutation.tolist()]
        if not self.is_mapping:
            return values
        return dict(zip(self.positions or range(len(values)), values[: self.stated], strict=False))
