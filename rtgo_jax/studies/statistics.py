"""The runs of a study, and what they show."""

from __future__ import annotations

import collections
import math
import numbers
import statistics
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.display import counted, data_frame, html_table, shorten
from rtgo_jax.driver.result import Result
from rtgo_jax.driver.results import flat_settings
from rtgo_jax.errors import InputError, one_of
from rtgo_jax.studies.journal import Record

if TYPE_CHECKING:
    from pandas import DataFrame

_NOT_RECORDED = "history", "labels", "statistics", "plan", "baselines", "format", "format_version"
_IDENTITY = "instance", "name", "fingerprint", "options", "functions", "cost_function"
_NOT_IN_TABLES = *_IDENTITY, "settings", "gains", "columns"
_NOISE = 1e-12  # of a float cost


def record_of(result: Result, instance: str, setting: str) -> Record:
    """What a study keeps of a result."""
    fields = {name: value for name, value in result.to_dict().items() if name not in _NOT_RECORDED}
    return {"instance": instance, "setting": setting} | fields


class Comparison(NamedTuple):
    """Two settings on the same problems and seeds.

    Attributes
    ----------
    difference : float
        The mean of the first's gap less the second's, in percent. Below zero, the first is better.
    wins, ties, losses : int
        The pairs in which the first is better, as good, and worse.
    statistic, pvalue : float
        Of SciPy's two-sided Wilcoxon signed-rank test. `pvalue` is 1 if all pairs tie.
    """

    first: str
    second: str
    difference: float
    wins: int
    ties: int
    losses: int
    statistic: float
    pvalue: float


class Study:
    """What `study` and `load_study` return.

    Attributes
    ----------
    runs : list of dict
        Each run's `instance` and `setting`, and its `Result`'s fields without the history and the labels.
    references : dict
        For each problem, the cost that gaps are measured from: the best known, or else the best of its runs.
    complete : bool
        False if a signal ended the study early.
    """

    def __init__(
        self, runs: Iterable[Record], known: Mapping[str, float | None] | None = None, complete: bool = True
    ) -> None:
        self.runs, self.complete = list(runs), complete
        self.references: dict[str, float] = {}
        for name, own in _grouped(self.runs, "instance").items():
            stated = own[-1].get("best_known") if known is None else known[name]
            best = (max if own[0].get("maximize") else min)(run["cost"] for run in own)
            self.references[name] = best if stated is None else stated

    def by_setting(self) -> dict[str, list[Record]]:
        """The runs under each label."""
        return _grouped(self.runs, "setting")

    def _behind(self, run: Record, costs: Array) -> Array:
        reference = self.references[run["instance"]]
        return reference - costs if run.get("maximize") else costs - reference

    def gaps(self, run: Record, costs: Array) -> Array:
        """The percent by which some costs of a run's problem are behind. NaN from a reference of 0."""
        return 100 * self._behind(run, costs) / (abs(self.references[run["instance"]]) or math.nan)

    def gap(self, run: Record) -> float:
        """That of a run's own cost."""
        return float(self.gaps(run, run["cost"]))

    def gains(self, run: Record) -> tuple[Array, Array]:
        """When each of a run's gains came, and the cost after it. An old journal knows only the last."""
        gains = run.get("gains") or {"seconds": [run["seconds_to_best"]], "cost": [run["cost"]]}
        return np.array(gains["seconds"], float), np.array(gains["cost"])

    def seconds_to_target(self, run: Record, within: float = 0) -> float | None:
        """When a run came within so many percent of the reference, if it did."""
        seconds, costs = self.gains(run)
        share = within / 100 + _NOISE * (costs.dtype.kind == "f")
        is_met = self._behind(run, costs) <= share * abs(self.references[run["instance"]])
        return float(seconds[is_met][0]) if is_met.any() else None

    def to_dataframe(self) -> DataFrame:
        """A row for each run. The operators' settings are in columns such as ``local_search.steps``."""
        return data_frame(
            {"problem": run["instance"], "setting": run["setting"], "seed": run["seed"], "cost": run["cost"]}
            | {name: value for name, value in run.items() if name not in _NOT_IN_TABLES}
            | {"gap": self.gap(run), "reference": self.references[run["instance"]]}
            | flat_settings(run.get("settings"))
            for run in self.runs
        )

    def summary(self, within: float = 0, *, by_problem: bool = False, confidence: float = 0.95) -> DataFrame:
        """A row for each setting, or for each problem and setting.

        Parameters
        ----------
        within : float
            The target, as a gap in percent.
        by_problem : bool
        confidence : float
            Of the interval.

        Returns
        -------
        pandas.DataFrame
            `gap` is the mean over the runs, and `gap_low` to `gap_high` its t interval, without problems
            whose reference is 0. `success_rate` is the share of runs that met the target, and
            `seconds_to_target` their median time. `expected_seconds` counts the failed runs' time too: it is
            the time until the target for someone who restarts. `seconds` is a run's mean time.
        """
        if not (isinstance(within, numbers.Real) and 0 <= float(within) < math.inf):
            raise InputError(f"within must be a gap in percent, from 0 up, not {within!r}")
        if not (isinstance(confidence, numbers.Real) and 0 < float(confidence) < 1):
            raise InputError(f"confidence must lie between 0 and 1, not {confidence!r}")
        self._check_runs()
        parts = _grouped(self.runs, "instance") if by_problem else {"": self.runs}
        rows = [
            {"problem": name, "setting": label} | self._summed_up(own, within, confidence)
            for name, runs in parts.items()
            for label, own in _grouped(runs, "setting").items()
        ]
        table = data_frame(rows).set_index(["problem", "setting"])
        return table if by_problem else table.droplevel("problem")

    def _summed_up(self, runs: list[Record], within: float, confidence: float) -> dict[str, float]:
        gaps = np.array([gap for gap in map(self.gap, runs) if not math.isnan(gap)])
        mean, margin = mean_and_margin(gaps, confidence)
        times = [self.seconds_to_target(run, within) for run in runs]
        reached = [seconds for seconds in times if seconds is not None]
        spent = sum(run["seconds"] if met is None else met for run, met in zip(runs, times, strict=True))
        return {
            "runs": len(runs),
            "gap": mean,
            "gap_low": mean - margin,
            "gap_high": mean + margin,
            "success_rate": len(reached) / len(runs),
            "seconds_to_target": statistics.median(reached) if reached else math.nan,
            "expected_seconds": spent / len(reached) if reached else math.inf,
            "seconds": statistics.fmean(run["seconds"] for run in runs),
        }

    def compare(self, first: object, second: object, *, by_problem: bool = False) -> Comparison:
        """Test whether two settings differ in their gaps.

        Runs are paired by problem and seed, so the answer holds for these problems. With `by_problem` each
        problem's mean is one pair, and the answer holds for problems like them. Where the reference is 0, a
        difference is in percent of the larger cost.
        """
        from scipy import stats

        self._check_runs()
        settings = self.by_setting()
        labels = [one_of("a setting's label", str(label), settings) for label in (first, second)]
        partners = {(run["instance"], run["seed"]): run for run in settings[labels[1]]}
        pairs = collections.defaultdict(list)
        for run in settings[labels[0]]:
            if other := partners.get((run["instance"], run["seed"])):
                ahead = other["cost"] - run["cost"] if run.get("maximize") else run["cost"] - other["cost"]
                larger = max(abs(run["cost"]), abs(other["cost"]), 1e-300)
                scale = abs(self.references[run["instance"]]) or larger
                pairs[run["instance"], None if by_problem else run["seed"]].append(100 * ahead / scale)
        if not pairs:
            raise InputError(f"{labels[0]!r} and {labels[1]!r} have no run with the same problem and seed")
        differences = np.array([statistics.fmean(each) for each in pairs.values()])
        statistic, pvalue = stats.wilcoxon(differences) if differences.any() else (0, 1)
        wins, ties, losses = (int((np.sign(differences) == sign).sum()) for sign in (-1, 0, 1))
        mean = float(differences.mean())
        return Comparison(labels[0], labels[1], mean, wins, ties, losses, float(statistic), float(pvalue))

    def _check_runs(self) -> None:
        if not self.runs:
            raise InputError("this study has no finished run")

    def __len__(self) -> int:
        return len(self.runs)

    def __repr__(self) -> str:
        sizes = counted(len(self.references), "problem"), counted(len(self.by_setting()), "setting")
        early = ", stopped early" * (not self.complete)
        return f"<Study: {counted(len(self), 'run')} of {' and '.join(sizes)}{early}>"

    def _repr_html_(self) -> str:
        rows = {"Problems": shorten(list(self.references)), "Settings": shorten(list(self.by_setting()))}
        return html_table(repr(self).strip("<>"), rows)


def mean_and_margin(values: Array, confidence: float = 0.95) -> tuple[Any, Any]:
    """Along the first axis: the mean, and half the width of its t interval. NaN where there are too few."""
    from scipy import stats

    if len(values) < 2:
        return values[0] if len(values) else math.nan, math.nan
    error = values.std(axis=0, ddof=1) / math.sqrt(len(values))
    return values.mean(axis=0), stats.t.ppf((1 + confidence) / 2, len(values) - 1) * error


def _grouped(runs: Iterable[Record], field: str) -> dict[str, list[Record]]:
    groups = collections.defaultdict(list)
    for run in runs:
        groups[run[field]].append(run)
    return dict(groups)
