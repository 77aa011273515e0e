"""The results of a batch of arrays."""

from __future__ import annotations

import functools
from typing import Any, overload

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.driver.piece import Piece
from rtgo_jax.driver.result import Result, Results


class PieceResults(Results):
    """They are held as arrays, and each `Result` is made when it is asked for."""

    def __init__(self, pieces: list[Piece], runs: int, statistics: bool, compile_seconds: float) -> None:
        self._pieces, self.runs, self._options = pieces, runs, (statistics, compile_seconds)
        self._order = np.argsort(np.concatenate([piece.wanted.places for piece in pieces]))
        self._firsts = np.cumsum([0, *(piece.count for piece in pieces)])
        longest = [piece.seconds + piece.own_seconds.max() for piece in pieces]
        for piece, own in zip(pieces, longest, strict=True):  # as though all had run side by side
            piece.stretch = sum(longest) / own if own else 1

    def __len__(self) -> int:
        return len(self._order)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | list[Result]:
        if isinstance(index, slice):
            return [self[place] for place in range(len(self))[index]]
        row = int(self._order[range(len(self))[index]])
        number = int(self._firsts.searchsorted(row, "right")) - 1
        return self._pieces[number].result_of(row - int(self._firsts[number]), *self._options)

    @functools.cached_property
    def arrays(self) -> dict[str, Array]:
        parts = list(map(_arrays_of, self._pieces))
        return {name: np.concatenate([part[name] for part in parts])[self._order] for name in parts[0]}

    def _rows(self) -> list[dict[str, Any]]:
        """What does not differ from run to run comes from the first run of each piece."""
        shared = [Results([piece.result_of(0, *self._options)])._rows()[0] for piece in self._pieces]
        numbers = self._firsts.searchsorted(self._order, "right") - 1
        places = np.arange(len(self))
        columns = {"problem": places // self.runs, "run": places % self.runs}
        columns |= {self.FIELDS[name]: values for name, values in self.arrays.items()}
        own = [list(values) if values.ndim > 1 else values.tolist() for values in columns.values()]
        return [
            shared[number] | dict(zip(columns, row, strict=True))
            for number, *row in zip(numbers, *own, strict=True)
        ]

    def _gaps(self) -> list[float]:
        return []


def _arrays_of(piece: Piece) -> dict[str, Array]:
    costs, permutations = piece.answers()
    seconds, seconds_to_best = piece.times()
    return {
        "permutations": permutations.astype(np.int64),
        "costs": costs,
        "optimal": piece.best_scores <= piece.bounds,
        "stop_reasons": piece.stop_reasons,
        "cut_short": piece.were_cut,
        "sessions": piece.counts,
        "seeds": piece.wanted.seeds,
        "seconds": seconds,
        "seconds_to_best": seconds_to_best,
    }
