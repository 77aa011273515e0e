"""The results of many runs, as a sequence, as arrays and as a table."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, ClassVar, overload

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.writing import (
    open_atomically,
    write_table,
)
from rtgo_jax.display import counted, data_frame, html_table, shorten
from rtgo_jax.driver.result import NOT_STORED, OPTIONAL, Result

Row = dict[str, Any]
"""Of a table, by column."""


class Results(Sequence[Result]):
    """The results of `solve_many`: problem by problem, then run by run."""

    FIELDS: ClassVar[dict[str, str]] = {
        "permutations": "permutation",
        "costs": "cost",
        "optimal": "optimal",
        "stop_reasons": "stop_reason",
        "cut_short": "cut_short",
        "sessions": "sessions",
        "seeds": "seed",
        "seconds": "seconds",
        "seconds_to_best": "seconds_to_best",
    }

    def __init__(self, results: Iterable[Result], runs: int = 1) -> None:
        self._results, self.runs = list(results), runs

    @functools.cached_property
    def arrays(self) -> dict[str, Array]:
        """The main fields of all results, each with a row for each run."""
        permutations = np.full((len(self), max((len(each.permutation) for each in self), default=0)), -1)
        for row, result in zip(permutations, self, strict=True):
            row[: len(result.permutation)] = result.permutation
        return {"permutations": permutations} | {
            name: np.array([getattr(each, field) for each in self], np.uint64 if field == "seed" else None)
            for name, field in self.FIELDS.items()
            if field != "permutation"
        }

    @property
    def permutations(self) -> Array:
        """``[results, n]``. Where sizes differ, the shorter rows end in -1."""
        return self.arrays["permutations"]

    @property
    def costs(self) -> Array:
        """``[results]``, evaluated on the problems' own numbers."""
        return self.arrays["costs"]

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | list[Result]:
        if isinstance(index, slice):
            return list(map(self._result, range(len(self))[index]))
        return self._result(range(len(self))[index])

    def _result(self, place: int) -> Result:
        return self._results[place]

    def __len__(self) -> int:
        return len(self._results)

    def _rows(self) -> list[Row]:
        wide = {*NOT_STORED, *OPTIONAL, "labels", "history", "statistics", "columns"}
        wide -= {name for name in ("unit", "evaluations") if any(vars(each)[name] for each in self)}
        totals = dict.fromkeys(name for result in self for name in result._totals())
        return [
            {"problem": i // self.runs, "run": i % self.runs, "n": len(result.permutation), "gap": result.gap}
            | {name: value for name, value in vars(result).items() if name not in wide}
            | {name: (result.measures | result._totals()).get(name) for name in totals}
            | flat_settings(result.settings)
            for i, result in enumerate(self)
        ]

    def to_dataframe(self) -> Any:
        """A pandas table with a row for each run."""
        return data_frame(self._rows())

    def save(self, path: str | Path) -> None:
        """Write a row for each run to a .csv, .tsv or .xlsx file, or the `arrays` to an .npz file."""
        if Path(path).suffix.lower() == ".npz":
            with open_atomically(path) as stream:
                return np.savez(stream, **self.arrays)  # type: ignore[arg-type]
        rows = [row | {"permutation": " ".join(map(str, row["permutation"]))} for row in self._rows()]
        header = list(dict.fromkeys(name for row in rows for name in row))
        write_table(path, header, [list(map(row.get, header)) for row in rows])

    def __repr__(self) -> str:
        return f"<Results: {counted(len(self) // self.runs, 'problem')} × {counted(self.runs, 'run')}>"

    def _gaps(self) -> list[float]:
        return [result.gap for result in self if result.gap is not None]

    def _repr_html_(self) -> str:
        gaps = self._gaps()
        rows = {
            "Costs": shorten(self.costs.tolist(), 10),
            "Mean gap": f"{np.mean(gaps):.3f}%" if gaps else None,
            "Stopped by": ", ".join(np.unique(self.arrays["stop_reasons"])),
        }
        return html_table(repr(self).strip("<>"), rows)


def flat_settings(settings: dict[str, dict[str, str | float]] | None) -> dict[str, Any]:
    """For a table's row: ``{"local_search.steps": 50, ...}``."""
    by_role = (settings or {}).items()
    return {f"{role}.{name}": value for role, own in by_role for name, value in own.items() if name != "name"}
