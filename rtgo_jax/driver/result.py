"""What a search returns, and how it is stored."""

from __future__ import annotations

import dataclasses
import functools
import json
import math
from collections.abc import Hashable
from pathlib import Path
from typing import Any, cast

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.names import Answer, Names
from rtgo_jax.core.problem import Problem
from rtgo_jax.core.writing import (
    check_writable,
    write_atomically,
    write_solution,
    write_table,
)
from rtgo_jax.display import counted, data_frame, html_table, shorten, with_unit
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop import FlowShop
from rtgo_jax.flowshop.measures import MEASURES, compared, worded
from rtgo_jax.flowshop.plants.replanning import Issued
from rtgo_jax.flowshop.schedule import Schedule
from rtgo_jax.table.state import State

FORMAT = "rtgo-result"
VERSION = 1
SUFFIXES = (".json", ".csv", ".tsv", ".xlsx", ".sln")

NOT_STORED = ("problem", "state", "measures", "rules", "baselines", "issued")
OPTIONAL = (
    "unit",
    "improved_when_cut",
    "objectives",
    "evaluations",
    "settings",
    "gains",
    "alternatives",
    "alternative_costs",
)
"""Fields that are stored only where they are set."""

_USUAL_COLUMNS = {"flowshop": ("place", "job"), "qap": ("facility", "location")}
"""The columns that a file of each kind has unless it says otherwise."""


def usual_columns(kind: str) -> tuple[str, str]:
    return _USUAL_COLUMNS.get(kind, Names().columns)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The best answer of one run.

    Attributes
    ----------
    cost : int or float
        Evaluated on the problem's own numbers.
    objectives : pair or None
        Where there are two: the cost, and the number that settles ties.
    permutation : ndarray, ``[n]``
    labels : list or dict
        The answer in the user's names: the jobs in order, or ``{facility: location}``.
    columns : pair of str
        The headings of the answer's table, such as "place" and "job".
    history : ndarray, ``[sessions]``
        The best cost after each session.
    gains : dict
        "session", "seconds" and "cost", each ``[gains]``: the start, which is session 0, and each gain after
        it. Times are interpolated within a chunk of sessions. None in a file from an earlier release.
    settings : dict
        For each role, the operator's name and all its settings. None in a file from an earlier release.
    alternatives, alternative_costs : ndarray or None
        ``[<= k, n]`` and ``[<= k]``, if `k` were asked for: different permutations. The answer is first.
    stop_reason : str
        "sessions", "settled", "time_limit", "target", "optimal", "callback", "interrupted" or "terminated".
        With a budget of `evaluations` also "evaluations", or "exhausted" if no new permutation turns up.
    evaluations : int or None
        For a `Custom`: the moves that the whole sessions tried, or with ``host=True`` the calls. None if the
        local search does not count its moves.
    cut_short : bool
        The run was cut inside a session, so `seed` and `sessions` may not repeat it.
    improved_when_cut : bool
        The answer comes from the session that was cut.
    optimal : bool
        No permutation is better. False only means that this was not proved.
    seconds, seconds_to_best, compile_seconds : float
        In a batch, runs share their seconds.
    statistics : dict or None
        "best", "mean" and "diversity", each ``[sessions]``, if they were asked for.
    problem, state
        The problem, and the group after its last whole session. None in a result read from a file.
    unit : str or None
        The unit of the cost, such as "min", if the problem has one.
    objective, makespan, flow_time, tardiness, max_tardiness, setup_time, late_jobs
        For a flowshop: what the cost is, the value of each objective, and the jobs that are late.
        None where it does not apply, and in a file from an earlier release.
    rules : list of str
        What sets a flowshop's cost apart from the plain makespan, such as "no waiting".
    """

    name: str | None
    kind: str
    cost: float
    maximize: bool
    best_known: float | None
    optimal: bool
    stop_reason: str
    cut_short: bool
    sessions: int
    seed: int
    method: str
    agents: int
    sbx: str
    local_search: str
    start: str
    effort: float | None
    backend: str
    seconds: float
    seconds_to_best: float
    compile_seconds: float
    permutation: Array
    labels: Answer
    history: Array
    statistics: dict[str, Array] | None = None
    problem: Problem | None = None
    state: State | None = None
    unit: str | None = None
    improved_when_cut: bool = False
    columns: tuple[str, str] | None = None
    objectives: tuple[float, ...] | None = None
    evaluations: int | None = None
    settings: dict[str, dict[str, str | float]] | None = None
    gains: dict[str, Array] | None = None
    alternatives: Array | None = None
    alternative_costs: Array | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", tuple(self.columns or usual_columns(self.kind)))
        if self.unit is None:
            object.__setattr__(self, "unit", getattr(self.problem, "unit", None))

    @property
    def gap(self) -> float | None:
        """How far the cost is behind the best known, in percent. None if that is unknown or zero."""
        if not self.best_known:
            return None
        behind = self.best_known - self.cost if self.maximize else self.cost - self.best_known
        return float(100 * behind / abs(self.best_known))

    @property
    def no_time_to_improve(self) -> bool:
        """Whether the time limit came in the first session, before that had found anything better."""
        return self.stop_reason == "time_limit" and not self.sessions and not self.improved_when_cut

    @functools.cached_property
    def measures(self) -> dict[str, Any]:
        """Those of a flowshop's schedule, or else nothing."""
        if not isinstance(self.problem, FlowShop):
            return {}
        name = self.problem.objective_name
        return self.schedule().measures() | ({} if name == "late_jobs" else {name: self.cost})

    @functools.cached_property
    def baselines(self) -> dict[str, dict[str, Any]]:
        """The `measures` of the given order and of earliest due date first, unless the shop is only times."""
        shop = self.problem
        is_plan = isinstance(shop, FlowShop) and (shop.rules or shop.jobs or shop.due is not None)
        return self.schedule().baselines() if is_plan else {}

    @functools.cached_property
    def issued(self) -> Issued | None:
        """What `replan` needs of a flowshop's plan. A file keeps it if the jobs have names, or in a plant."""
        return self.schedule().issued() if isinstance(self.problem, FlowShop) else None

    @functools.cached_property
    def rules(self) -> list[str]:
        return self.problem.rules if isinstance(self.problem, FlowShop) else []

    @property
    def objective(self) -> str | None:
        return self.measures.get("objective")

    @property
    def makespan(self) -> float | None:
        return self.measures.get("makespan")

    @property
    def flow_time(self) -> float | None:
        return self.measures.get("flow_time")

    @property
    def tardiness(self) -> float | None:
        return self.measures.get("tardiness")

    @property
    def max_tardiness(self) -> float | None:
        return self.measures.get("max_tardiness")

    @property
    def setup_time(self) -> float | None:
        return self.measures.get("setup_time")

    @property
    def late_jobs(self) -> list[Hashable] | None:
        return self.measures.get("late_jobs")

    def _totals(self) -> dict[str, Any]:
        """For tables. A makespan problem without due dates needs no more than its cost."""
        second = {"second_objective": self.objectives[1]} if self.objectives else {}
        if self.objective in (None, "makespan") and self.tardiness is None:
            return second
        return {name: self.measures[name] for name in MEASURES[:4]} | second

    def schedule(self) -> Schedule:
        """Each operation's start and end, for a flowshop."""
        if self.problem is None:
            raise InputError("a stored result has no times: use rtgo.Schedule(problem, result.permutation)")
        return Schedule(cast(FlowShop, self.problem), self.permutation)

    def to_dict(self) -> dict[str, Any]:
        """The plain fields, ready for JSON. A QAP's labels become a list of pairs."""
        fields = {name: value for name, value in vars(self).items() if name not in NOT_STORED}
        for name in OPTIONAL:
            if fields[name] is None or fields[name] is False:
                del fields[name]
        if self.columns == usual_columns(self.kind):
            del fields["columns"]
        if self.rules:
            fields["rules"] = self.rules
        if self.baselines:
            fields["baselines"] = self.baselines
        shop = self.problem
        is_kept = shop.jobs or shop.works.is_needed if isinstance(shop, FlowShop) else shop is None
        if is_kept and self.issued:
            fields["plan"] = self.issued.to_dict()
        if isinstance(self.labels, dict):
            fields["labels"] = list(self.labels.items())
        return {"format": FORMAT, "format_version": VERSION, "gap": self.gap} | _plain(fields | self.measures)

    def to_dataframe(self) -> Any:
        """The answer as a pandas table: a row for each place, or for each facility."""
        header, rows = self._table()
        return data_frame(rows, columns=header)

    def _table(self) -> tuple[list[str], list[tuple[Hashable, Hashable]]]:
        rows = self.labels.items() if isinstance(self.labels, dict) else enumerate(self.labels)
        return list(self.columns or ()), list(rows)

    def save(self, path: str | Path) -> None:
        """Write everything to .json, the answer and its cost to .csv, .tsv or .xlsx, or a QAPLIB .sln."""
        suffix = check_result_path(path)
        if suffix == ".json":
            write_atomically(path, (json.dumps(self.to_dict(), allow_nan=False) + "\n").encode())
        elif suffix == ".sln":
            write_solution(path, self.permutation, self.cost)
        else:
            header, rows = self._table()
            total = {"total_cost": self.cost} | self._totals() | ({"unit": self.unit} if self.unit else {})
            write_table(path, [*header, *total], [(*row, *total.values()) for row in rows])

    def named(self) -> list[str]:
        """The labels as text: "Door" for a job, "Saw → Bay A" for a facility."""
        if isinstance(self.labels, dict):
            return [f"{facility} → {location}" for facility, location in self.labels.items()]
        return list(map(str, self.labels))

    @property
    def _cost_unit(self) -> str | None:
        name = getattr(self.problem, "objective_name", None) or self.objective
        return None if name == "late_jobs" else self.unit

    def summary(self) -> dict[str, str]:
        """The main facts, worded for people."""
        cost = f"{self.cost:.12g}" if isinstance(self.cost, float) else str(self.cost)
        rows = {"Cost": with_unit(cost, self._cost_unit) + " (optimal)" * self.optimal}
        if self.objectives:
            rows["Second objective"] = f"{self.objectives[1]:.12g}"
        if self.best_known is not None:
            gap = "undefined" if self.gap is None else f"{self.gap:.3f}%"
            rows["Gap"] = f"{gap} to the best known, {self.best_known}"
        if self.measures:
            rows |= {"Objective": str(self.objective).replace("_", " ")} | worded(self.measures, self.unit)
            rows |= compared(self.measures, self.baselines, self.unit)
        rows["Time"] = (
            f"{self.seconds:.2f} s, best after {self.seconds_to_best:.2f} s, "
            f"and {self.compile_seconds:.2f} s to compile"
        )
        rows["Search"] = (
            f"{self.method} method, {counted(self.agents, 'agent')}, {counted(self.sessions, 'session')}, "
            f"seed {self.seed}, {self.backend} back end"
        )
        rows["Stopped by"] = (
            self.stop_reason + ", inside a session: the seed may not repeat this run" * self.cut_short
        )
        if self.no_time_to_improve:
            rows["Warning"] = "the search had no time to improve on its start: raise the time limit"
        return rows

    def __repr__(self) -> str:
        gap = "" if self.gap is None else f", gap={self.gap:.3f}%"
        cost = with_unit(self.cost, self._cost_unit)
        reason = repr(self.stop_reason) + ", no time to improve" * self.no_time_to_improve
        return f"<Result cost={cost}{gap}, sessions={self.sessions}, stop_reason={reason}>"

    def _repr_html_(self) -> str:
        return html_table(self.name or "Result", self.summary() | {"Answer": shorten(self.named())})


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Match(Result):
    """The `Result` of `match_graphs`.

    Attributes
    ----------
    labels : dict
        ``{node of G: node of H}``. If G is the larger, the nodes that are left over are not in it.
    edges_matched : int
        The edges of G whose two ends are mapped to the ends of an edge of H.
    edges : tuple of int
        How many edges G and H have.
    directed : bool
        Whether either graph is directed. An undirected edge of the other then counts once in each direction.
    cost : int or float
        The sum of the products of the weights that meet. If both graphs are undirected, each edge adds its
        product twice, and so does a loop.
    """

    labels: dict[Hashable, Hashable]
    edges_matched: int
    edges: tuple[int, int]
    directed: bool

    def _table(self) -> tuple[list[str], list[tuple[Hashable, Hashable]]]:
        return ["node", "match"], list(self.labels.items())

    def summary(self) -> dict[str, str]:
        """The main facts, worded for people."""
        first, second = self.edges
        matched = f"{counted(self.edges_matched, 'edge')}, of {first:,} in G and {second:,} in H"
        return {"Matched": matched} | super().summary()

    def __repr__(self) -> str:
        facts = super().__repr__().removeprefix("<Result ")
        return f"<Match edges_matched={self.edges_matched} of {min(self.edges)}, {facts}"


def check_result_path(path: str | Path) -> str:
    """Refuse a path that `Result.save` could not write, and return its suffix."""
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"cannot write a result to {path}: the name must end in {', '.join(SUFFIXES)}")
    check_writable(path)
    return suffix


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and math.isfinite(value):
        return value
    return value if value is None or isinstance(value, int) else str(value)  # JSON has no inf, NaN or date
