"""The results of a batch of arrays."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.driver.finishing import NEGLIGIBLE, finish
from rtgo_jax.driver.pieces import Piece
from rtgo_jax.driver.record import Record
from rtgo_jax.driver.result import Result
from rtgo_jax.driver.results import Results, Row


class PieceResults(Results):
    """They are held as arrays, and each `Result` is made when it is asked for."""

    def __init__(self, records: list[Record], runs: int, statistics: bool, compile_seconds: float) -> None:
        self._records, self.runs, self._options = records, runs, (statistics, compile_seconds)
        self._order = np.argsort(np.concatenate([record.runs.places for record in records]))
        self._firsts = np.cumsum([0, *(len(record.runs) for record in records)])
        longest = [float(record.seconds.max()) for record in records]
        self._stretches = [sum(longest) / own if own else 1 for own in longest]  # as if all ran side by side

    def __len__(self) -> int:
        return len(self._order)

    def _result(self, place: int) -> Result:
        row = int(self._order[place])
        piece = int(self._firsts.searchsorted(row, "right")) - 1
        result, _ = finish(self._records[piece], row - int(self._firsts[piece]), *self._options)
        stretch, gains = self._stretches[piece], result.gains or {}
        return dataclasses.replace(
            result,
            seconds=stretch * result.seconds,
            seconds_to_best=stretch * result.seconds_to_best,
            gains=gains | {"seconds": stretch * gains["seconds"]},
        )

    @functools.cached_property
    def arrays(self) -> dict[str, Array]:
        parts = list(map(_arrays_of, self._records, self._stretches))
        return {name: np.concatenate([part[name] for part in parts])[self._order] for name in parts[0]}

    def _rows(self) -> list[Row]:
        """What does not differ from run to run comes from the first run of each piece."""
        shared = [Results([self[record.runs.places[0]]])._rows()[0] for record in self._records]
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


def doubtful(record: Record) -> Array:
    """The rows whose scores may not stand for their costs, or be too coarse. `finish` can tell."""
    assert isinstance(record.runs, Piece)
    batch, indices = record.runs.batch, record.runs.wanted.indices
    costs, scores = record.best_costs, record.best_scores
    units, errors = batch.units[indices], batch.forms.errors[indices]
    if batch.whole:
        return np.flatnonzero(costs * (1 / units).astype(np.int64) != scores)
    slack = errors * np.abs(units) + batch.forms.largest[indices] / 1e11
    agrees = np.abs(costs - (scores + batch.offsets[indices]) * units) <= slack
    is_fine = (2 * errors <= NEGLIGIBLE * np.abs(scores)) | (costs == 0)
    return np.flatnonzero(~(agrees & is_fine & batch.forms.is_ordinary[indices]))


def _arrays_of(record: Record, stretch: float) -> dict[str, Array]:
    piece, costs, permutations = record.runs, record.best_costs, record.best_ideas
    assert isinstance(piece, Piece)
    if (initial := piece.initial()) is not None:  # as in `Run.or_initial`
        given = piece.costs(np.arange(len(piece)), initial[:, 0])
        is_better = given > costs if piece.batch.maximize else given < costs
        costs = np.where(is_better, given, costs)
        permutations = np.where(is_better[:, None], initial[:, 0], permutations)
    return {
        "permutations": permutations.astype(np.int64),
        "costs": costs,
        "optimal": record.best_scores <= record.bounds,
        "stop_reasons": record.stop_reasons,
        "cut_short": record.were_cut,
        "sessions": record.sessions,
        "seeds": piece.wanted.seeds,
        "seconds": stretch * record.seconds,
        "seconds_to_best": stretch * record.seconds_to_best,
    }
