"""The host's record of a batch's R runs: what each has found, and whether it needs another session."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator

import jax
import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import WORST, from_words, to_words
from rtgo_jax.custom.scale import HostScale
from rtgo_jax.driver.run import NO_LIMIT, Past
from rtgo_jax.driver.runs import Runs
from rtgo_jax.table.group import Group

NOISE = 1e-14
"""The share of a float cost by which it may miss its target."""

_REASONS = np.array(["target", "optimal", "sessions", "evaluations", "exhausted", "settled", ""])
_MOST_IDLE = 30  # sessions without a new permutation, after which a budget of calls is given up


class Log:
    """Columns that grow chunk by chunk. The first tells whose row each entry is."""

    def __init__(self, *empty: Array) -> None:
        self._chunks = [(np.zeros(0, np.int64), *empty)]

    def __bool__(self) -> bool:
        return len(self._chunks) > 1 or len(self._chunks[0][0]) > 0

    def add(self, rows: Array, *columns: Array) -> None:
        if len(rows):
            self._chunks.append((rows, *columns))

    def columns(self) -> tuple[Array, ...]:
        """By row, and then in the order of time."""
        if len(self._chunks) > 1:
            joined = list(map(np.concatenate, zip(*self._chunks, strict=True)))
            order = np.argsort(joined[0], kind="stable")
            self._chunks = [tuple(column[order] for column in joined)]
        return self._chunks[0]

    def of(self, row: int) -> list[Array]:
        """One row's entries."""
        rows, *columns = self.columns()
        first, end = rows.searchsorted([row, row + 1])
        return [column[first:end] for column in columns]


class Record:
    """Its arrays have a row for each run. Only finished work is copied into it.

    Attributes
    ----------
    group : Group or None
        After the last whole session that was fetched, or None before the start.
    best_ideas, best_scores
        They count a session that was cut.
    gains : Log
        The first session and each that lowered the best score: its number from 1, that score and the time.
    statistics : Log
        An entry ``[2]`` for each session since they were first asked for.
    patience
        That of the plan if the run may settle, and else 0.
    stopped_by : str or None
        What ended the runs that needed more sessions.
    """

    def __init__(self, runs: Runs) -> None:
        self.runs, size = runs, len(runs)
        self.group: Group | None = None
        self.best_ideas = np.zeros((size, runs.length), np.int32)
        self.best_scores, self.start_scores, self._last_scores = np.full((3, size), WORST)
        self.sessions, self._sessions_to_best = np.zeros((2, size), np.int64)
        self.seconds, self.seconds_to_best, self.start_seconds = np.zeros((3, size))
        self.were_cut, self.cut_starts = np.zeros((2, size), bool)
        self.gains = Log(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
        self.statistics = Log(np.zeros((0, 2), np.float32))
        self.stopped_by: str | None = None

        self.bounds = runs.bounds() if runs.model.plan.name == "auto" else np.full(size, -WORST)
        self.patience = runs.each(lambda run: run.may_settle * (run.plan.patience or 0))
        self._signs = runs.each(lambda run: -1 if run.problem.maximize else 1)
        self._targets, self._target_scores = runs.targets()
        self._session_limits = runs.each(lambda run: run.session_limit)
        self._evaluation_limits = runs.each(lambda run: run.evaluation_limit)
        self._idle_limits = np.full(size, NO_LIMIT)
        self._unproved = np.full(size, WORST if runs.seeks_proofs else -WORST)  # the last scores tried
        self._calls = 0  # of a cost in plain Python
        if pasts := [run.past for run in runs.planned if run.past]:
            self._resume(pasts)

    # When the runs end.

    @property
    def goals(self) -> Array:
        """The scores at which they do."""
        return np.maximum(self._target_scores, self.bounds)

    @property
    def limits(self) -> list[Array]:
        """The sessions at which they do, by reason. A late gain shows a hard problem, which settles later."""
        settling = np.where(self.patience, 2 * self._sessions_to_best + self.patience, NO_LIMIT)
        return [self._session_limits, self._evaluation_limits, self._idle_limits, settling]

    @property
    def reasons(self) -> Array:
        """Why each needs no more sessions, or an empty text."""
        by_score = [self.best_scores <= score for score in (self._target_scores, self.bounds)]
        by_sessions = [self.sessions >= limit for limit in self.limits]
        return _REASONS[np.argmax([*by_score, *by_sessions, np.ones(len(self.runs), bool)], axis=0)]

    @property
    def waiting(self) -> int:
        """The runs that need more sessions."""
        return int(np.count_nonzero(self.reasons == ""))

    @property
    def has_settled(self) -> bool:
        """Whether more patience would wake any run."""
        return "settled" in self.reasons

    @property
    def pauses(self) -> Array:
        """The sessions up to which the device may go on without the host."""
        next_look = np.where(self.patience, 2 ** np.frexp(self.sessions)[1].astype(np.int64), NO_LIMIT)
        if self.runs.model.problem.ledger:
            next_look = self.sessions + 1
        return np.where(self.reasons == "", np.min([*self.limits, next_look], axis=0), self.sessions)

    def runs_done(self, may_wake: bool) -> float:
        """Each unfinished run counts with its share, and so does a settled one if it `may_wake`."""
        shares = self.sessions / np.minimum(self._session_limits, self._evaluation_limits).clip(1)
        if ledger := self.runs.model.problem.ledger:
            shares = shares.clip(ledger.count / ledger.limit)
        is_open = np.isin(self.reasons, ["", "settled"] if may_wake else [""])
        return float(np.where(is_open, shares, 1).sum())

    def proofs(self) -> Iterator[Callable[[], bool]]:
        """Attempts to prove a run optimal: after 0, 1, 2, 4, ... sessions, whatever the chunks."""
        is_due = (self.patience > 0) & (np.bitwise_count(self.sessions) <= 1) & ~self.were_cut
        is_new = (self.goals < self.best_scores) & (self.best_scores < self._unproved)
        return (functools.partial(self._prove, row) for row in np.flatnonzero(is_due & is_new).tolist())

    def _prove(self, row: int) -> bool:
        score = self._unproved[row] = int(self.best_scores[row])
        if is_proved := self.runs.proves_optimal(row, score):
            self.bounds[row] = score
        return is_proved

    # What they find.

    def as_given(self) -> Group:
        """In place of a start that there was no time for: all agents hold an idea that needs no search."""
        ideas, scores = self.runs.as_given()
        best = ideas, to_words(scores)
        seated = [np.repeat(part[:, None], self.runs.agents, axis=1) for part in best]
        return Group.of(*seated, *best, *np.zeros((2, len(ideas)), np.int32), *self.runs.parameters())

    def begun(self, group: Group, were_cut: Array | bool, seconds: Array | float) -> None:
        """Take the groups of a start."""
        self.seconds[:] = self.seconds_to_best[:] = self.start_seconds[:] = seconds
        self.were_cut[:] = were_cut
        self.adopt(group)
        self.cut_starts = self.were_cut.copy()

    def _resume(self, pasts: list[Past]) -> None:
        """The times of earlier gains are interpolated."""
        for row, past in enumerate(pasts):
            sessions = 1 + np.flatnonzero(past.history < np.append(WORST, past.history[:-1]))
            seconds = past.seconds_to_best * sessions / sessions.max(initial=1)
            self.gains.add(np.full(len(sessions), row), sessions, past.history[sessions - 1], seconds)
            self.statistics.add(np.full(len(past.history), row), past.statistics)
            self.seconds[row], self.seconds_to_best[row] = past.seconds, past.seconds_to_best
        self.adopt(self.runs.joined([past.group for past in pasts]))

    def adopt(self, group: Group) -> None:
        """Go on from these groups, whose gains are in the log."""
        self.keep(group)
        self.sessions = np.array(group.session, np.int64)
        np.maximum.at(self._sessions_to_best, *self.gains.columns()[:2])
        scores = from_words(group.best_score)
        self.start_scores = np.where(self.sessions, WORST, scores)
        self._last_scores = np.where(self.sessions, scores, WORST)
        self._take(np.arange(len(scores)), np.asarray(group.best_idea), scores)
        self.read_ledger()

    def keep(self, group: Group) -> None:
        """Hold groups that are on the host, without the seats that no run uses."""
        seats = self.runs.agents
        self.group = group.replace(ideas=group.ideas[:, :seats], scores=group.scores[:, :seats])

    def compact(self) -> None:
        """Hold the groups in little memory of the host's own, or only their best if no more is kept."""
        if group := self.group:
            seats = self.runs.agents if self.runs.keeps_groups else 0
            narrow = np.min_scalar_type(self.runs.length - 1)
            group = group.replace(ideas=group.ideas[:, :seats].astype(narrow), scores=group.scores[:, :seats])
            self.group = jax.tree.map(np.array, group)

    def add_sessions(self, counts: Array, history: Array, statistics: Array | None, each: float) -> None:
        """So many for each run, of `each` seconds. `history` ``[R, sessions]`` has their best scores."""
        was_run = np.arange(history.shape[1])[None] < counts[:, None]
        rows, steps = np.nonzero(was_run & (history < np.column_stack([self._last_scores, history])[:, :-1]))
        sessions, scores = self.sessions[rows] + steps + 1, history[rows, steps]
        seconds = self.seconds[rows] + each * (steps + 1)
        self.gains.add(rows, sessions, scores, seconds)
        np.minimum.at(self._last_scores, rows, scores)
        np.maximum.at(self._sessions_to_best, rows, sessions)
        is_best = scores < self.best_scores[rows]  # a first session may only keep the start's
        np.maximum.at(self.seconds_to_best, rows[is_best], seconds[is_best])
        if statistics is None and self.statistics:
            statistics = np.full((*history.shape, 2), np.nan, np.float32)
        if statistics is not None:
            rows, steps = np.nonzero(was_run)
            self.statistics.add(rows, statistics[rows, steps])
        self.sessions += counts
        self.seconds += each * counts

    def add_best(self, ideas: Array, scores: Array, were_cut: Array, each: float) -> None:
        """The best ideas after `add_sessions`. They may be from one more, which was cut."""
        self.were_cut |= were_cut
        self.seconds += each * were_cut
        is_better = scores < self.best_scores
        is_from_cut = is_better & were_cut & (scores < self._last_scores)
        self.seconds_to_best[is_from_cut] = self.seconds[is_from_cut]
        self._take(np.flatnonzero(is_better), ideas[is_better], scores[is_better])

    def _take(self, rows: Array, ideas: Array, scores: Array) -> None:
        """Some rows' new best. Scores may be rounded, so only its exact cost can meet a target."""
        self.best_ideas[rows], self.best_scores[rows] = ideas[:, : self.runs.length], scores
        vars(self).pop("best_costs", None)
        rows = rows[scores <= self._target_scores[rows]]
        if len(rows):
            costs, targets = self.runs.costs(rows, self.best_ideas[rows]), self._targets[rows]
            is_noise = np.isclose(costs, targets, NOISE, 0) & (costs.dtype.kind == "f")
            missed = rows[~is_noise & ~(self._signs[rows] * (costs - targets) <= 0)]
            self._target_scores[missed] = self.best_scores[missed] - 1

    def read_ledger(self) -> None:
        """Take the best of all calls, which the group may have lost or ranked by rounded scores."""
        problem = self.runs.model.problem  # with a ledger, a run is alone in its batch
        if not (ledger := problem.ledger) or not ledger.best:
            return
        value, permutation = ledger.best
        self._take(
            np.arange(1), problem.reduction.reduce(permutation)[None], np.array([HostScale().of(value)])
        )
        self.were_cut |= ledger.was_cut
        if ledger.count >= ledger.limit:
            self._evaluation_limits[:] = 0
        if self.runs.model.most_evaluations and ledger.count > self._calls:
            self._calls, self._idle_limits = ledger.count, self.sessions + _MOST_IDLE

    # What they have found.

    @functools.cached_property
    def best_costs(self) -> Array:
        """On the user's own numbers."""
        return self.runs.costs(np.arange(len(self.runs)), self.best_ideas)

    @functools.cached_property
    def stop_reasons(self) -> Array:
        """For the results, once the search is over."""
        reasons = self.reasons
        return np.where(reasons == "", self.stopped_by or "time_limit", reasons)

    def count_unimproved(self) -> int:
        """The runs that had `no_time_to_improve`."""
        assert self.group is not None
        is_unimproved = (self.sessions == 0) & (self.best_scores >= from_words(self.group.best_score))
        return int((is_unimproved & (self.stop_reasons == "time_limit")).sum())

    def past(self, row: int) -> Past:
        """That of one run."""
        group = jax.tree.map(lambda part: part[row], self.group)
        planned = self.runs.planned[row % len(self.runs.planned)]
        agents, n, count = planned.plan.agents, planned.problem.tensors.length, self.sessions[row]
        ideas = group.ideas[:agents, :n].astype(np.int32, copy=False)
        group = group.replace(ideas=ideas, scores=group.scores[:agents], best_idea=group.best_idea[:n])
        (sessions, scores, _), (known,) = self.gains.of(row), self.statistics.of(row)
        history = np.repeat(np.append(WORST, scores), np.diff(sessions, prepend=1, append=count + 1))
        statistics = np.concatenate([np.full((count - len(known), 2), np.nan, np.float32), known])
        return Past(group, history, statistics, float(self.seconds[row]), float(self.seconds_to_best[row]))
