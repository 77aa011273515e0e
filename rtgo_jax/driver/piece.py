"""The host's record of many runs of a batch of arrays. It keeps the rules of `Run`, for R rows at once."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from rtgo_jax.core.batches import Problems
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import WORST, from_words, to_words
from rtgo_jax.core.problem import for_search
from rtgo_jax.driver.result import Result
from rtgo_jax.driver.run import NEGLIGIBLE, NOISE, Run
from rtgo_jax.table.group import Group
from rtgo_jax.table.host_start import HostStart
from rtgo_jax.table.start import Parameters, gather_on_host

WORTH_PYTHON = 0.05
"""The effort from which each instance may get a start or a proof in Python."""

_REASONS = np.array(["target", "optimal", "sessions", "settled", ""])


class Wanted(NamedTuple):
    """What is asked of each run."""

    places: Array  # among the results
    indices: Array  # of their instances
    seeds: Array  # uint64
    initial: Array | None  # [R, k, n], best first
    targets: Array | None  # costs, with NaN for none


class Gains(NamedTuple):
    """The sessions after which a run's best score was lower, and its first session, in the order of time."""

    rows: Array
    sessions: Array  # counted from 1
    scores: Array
    seconds: Array


class Piece(Run):
    """Runs with one plan. The fields of `Run` are those of a `model`, or hold for the piece as a whole.

    Its `group` has an axis for the runs, and ideas in the narrowest type.
    """

    def __init__(
        self, model: Run, problems: Problems[Any], wanted: Wanted, keeps_groups: bool, is_saved: bool
    ) -> None:
        vars(self).update(vars(model))
        self.model, self.problems, self.wanted = model, problems, wanted
        self.keeps_groups, self.is_saved = keeps_groups, is_saved
        self.stretch = 1.0  # from its own seconds to those of the whole batch
        self.count = count = len(wanted.indices)
        self.best_ideas = np.zeros((count, problems.n), np.int32)
        self.best_scores, self.start_scores, self.unproved_scores = np.full((3, count), WORST)
        self.counts, self.counts_to_best = np.zeros((2, count), np.int64)  # of sessions
        self.own_seconds, self.own_seconds_to_best = np.zeros((2, count))  # since the start
        self.were_cut = np.zeros(count, bool)
        self.gains = [Gains(*(np.zeros(0, kind) for kind in (np.int64, np.int64, np.int64, float)))]
        self.measures = [(np.zeros(0, np.int64), np.zeros((0, 2), np.float32))]  # rows, and their statistics
        self.units, self.offsets = problems.units[wanted.indices], problems.offsets[wanted.indices]
        self.errors = problems.forms.errors[wanted.indices]
        self.bounds, self.target_scores = np.full((2, count), -WORST)
        if self.plan.name == "auto":
            self.bounds = problems.forms.lowest[wanted.indices]
        if wanted.targets is not None:  # `found_all` lowers those that are too high
            scores = wanted.targets / self.units
            highest = np.floor(scores + np.abs(scores) / 1e13 + self.errors - self.offsets)
            known = ~np.isnan(highest)
            self.target_scores[known] = highest[known].clip(-(2**63) + 2**10, 2**63 - 2**10)
        self._known: dict[object, Any] = {}  # what follows from the record, until that changes

    # When the runs end.

    @property
    def goals(self) -> Array:
        return np.maximum(self.target_scores, self.bounds)

    @property
    def rests(self) -> Array:
        """Each run's `rests_at`."""
        if self.patience is None:
            return np.full(self.count, self.limit)
        return np.minimum(self.limit, 2 * self.counts_to_best + min(self.patience, self.limit))

    @property
    def reasons(self) -> Array:
        """Each run's `finished`, with an empty text for None."""
        if ("reasons", self.patience) not in self._known:
            scores, counts = self.best_scores, self.counts
            tests = (
                scores <= self.target_scores,
                scores <= self.bounds,
                counts >= self.limit,
                counts >= self.rests,
            )
            self._known["reasons", self.patience] = _REASONS[np.select(tests, range(4), 4)]
        return self._known["reasons", self.patience]

    @property
    def finished(self) -> str | None:
        """None while any run needs a session, and "settled" if more patience would wake any."""
        return next((why or None for why in ("", "settled") if why in self.reasons), str(self.reasons[0]))

    @property
    def pauses(self) -> Array:
        """Each run's `pauses_at`."""
        next_proof = self.limit if self.patience is None else 2 ** np.frexp(self.counts)[1].astype(np.int64)
        return np.where(self.reasons == "", np.minimum(self.rests, next_proof), self.counts)

    def proofs(self) -> Iterator[Callable[[], bool]]:
        """Each `seek_proof` that is due. It tells whether it has succeeded."""
        if self.patience is None or self.cut or (self.plan.effort or 0) < WORTH_PYTHON:
            return
        is_due = (np.bitwise_count(self.counts) <= 1) & (self.goals < self.best_scores)
        for row in np.flatnonzero(is_due & (self.best_scores < self.unproved_scores)).tolist():
            yield functools.partial(self._seek_proof, row)

    def _seek_proof(self, row: int) -> bool:
        score = self.unproved_scores[row] = int(self.best_scores[row])
        if is_proved := self.problems.proves_optimal(self.wanted.indices[row], score):
            self.bounds[row] = score
            self._known.clear()
        return is_proved

    # What they find.

    def parameters(self) -> Parameters:
        """Those of each run."""
        shared = jax.tree.map(lambda leaf: np.repeat(leaf[None], self.count, 0), self.plan.parameters(0))
        return shared._replace(seed=self.wanted.seeds.astype("<u8")[:, None].view("<u4"))

    def start_on_host(self, stopped: Callable[[], bool], goal: int) -> None:
        """Runs that there is no time for start as given. Each has its own goal."""
        assert isinstance(self.plan.method.start, HostStart)
        groups = self._as_given()
        self.were_cut[:] = True
        for row, (index, seed) in enumerate(
            zip(self.wanted.indices, self.wanted.seeds.tolist(), strict=True)
        ):
            if stopped():
                break
            initial = None if self.wanted.initial is None else self.wanted.initial[row]
            own_goal = int(self.bounds[row] if self.is_saved else self.goals[row])
            arguments = self.plan.method.start, self.plan.parameters(seed), initial, stopped, own_goal
            group = gather_on_host(for_search(self.problem, self.problems.tensors(index)), *arguments)
            for name in ("ideas", "scores", "best_idea", "best_score"):
                getattr(groups, name)[row] = getattr(group, name)
            self.were_cut[row] = stopped()
        self.adopt(groups)

    def start_as_given(self) -> None:
        self.were_cut[:] = True
        self.adopt(self._as_given())

    def _as_given(self) -> Group:
        ideas = np.tile(np.arange(self.problems.n, dtype=np.int32), (self.count, 1))
        if self.wanted.initial is not None:
            ideas = self.wanted.initial[:, 0].astype(np.int32)
        scores = to_words(self.problems.scores(self.wanted.indices, ideas))
        seated = (np.repeat(part[:, None], self.plan.agents, 1) for part in (ideas, scores))
        fields: list[Any] = [*seated, ideas, scores, *np.zeros((2, self.count), np.int32)]
        return Group(*fields + list(self.parameters()))

    def adopt(self, group: Group) -> None:
        self.keep(group)
        self.counts = np.array(group.session, np.int64)
        self.found_all(np.asarray(group.best_idea), from_words(group.best_score))
        self.start_scores = self.best_scores.copy()

    def keep(self, group: Group) -> None:
        """Hold the runs' groups in little memory, without empty seats."""
        agents, narrow = self.plan.agents, np.min_scalar_type(self.problems.n - 1)
        ideas, scores = group.ideas[:, :agents].astype(narrow), group.scores[:, :agents]
        self.group = jax.tree.map(np.array, group.replace(ideas=ideas, scores=scores))

    def found_all(self, ideas: Array, scores: Array) -> None:
        """Take the ideas that are better, and end each change of the record. See `found`."""
        rows = np.flatnonzero(scores < self.best_scores)
        self.best_ideas[rows], self.best_scores[rows] = ideas[rows], scores[rows]
        if self.wanted.targets is not None:
            rows = rows[scores[rows] <= self.target_scores[rows]]
            costs, targets = (
                self.problems.costs(self.wanted.indices[rows], ideas[rows]),
                self.wanted.targets[rows],
            )
            is_met = costs >= targets if self.problems.maximize else costs <= targets
            if not self.problems.whole:
                is_met |= np.isclose(costs, targets, NOISE, 0)
            self.target_scores[rows[~is_met]] = scores[rows[~is_met]] - 1
        self.sessions, self.cut = int(self.counts.max()), bool(self.were_cut.any())
        self._known.clear()

    def record_all(self, history: Array, statistics: Array | None, counts: Array, each: float) -> None:
        """Add `counts` sessions of `each` seconds to the runs, with their best scores ``[R, sessions]``."""
        was_run = np.arange(history.shape[1])[None] < counts[:, None]
        before = np.column_stack([np.where(self.counts, self.best_scores, WORST), history])[:, :-1]
        rows, steps = np.nonzero(was_run & (history < before))
        sessions, seconds = self.counts[rows] + steps + 1, self.own_seconds[rows] + each * (steps + 1)
        self.gains.append(Gains(rows, sessions, history[rows, steps], seconds))
        np.maximum.at(self.counts_to_best, rows, sessions)
        is_new = history[rows, steps] < self.best_scores[rows]  # a first session may only keep the start's
        np.maximum.at(self.own_seconds_to_best, rows[is_new], seconds[is_new])
        if statistics is not None:
            self.measures.append((np.nonzero(was_run)[0], statistics[was_run]))
        self.counts += counts
        self.own_seconds += each * counts

    def joined(self) -> tuple[Gains, tuple[Array, ...]]:
        """All gains, and all statistics with their rows."""
        if len(self.gains) > 1:
            self.gains = [Gains(*map(np.concatenate, zip(*self.gains, strict=True)))]
            self.measures = [jax.tree.map(lambda *parts: np.concatenate(parts), *self.measures)]
        return self.gains[0], self.measures[0]

    def fingerprint(self) -> str:
        """A digest of what is solved, and of how far it has come."""
        given = (
            np.ascontiguousarray(part).tobytes() for part in (*jax.tree.leaves(self.wanted), self.counts)
        )
        return self.problems.fingerprint + hashlib.sha256(b"".join(given)).hexdigest()

    # Their answers.

    @property
    def stop_reasons(self) -> Array:
        return np.where(self.reasons == "", self.stopped_by or "time_limit", self.reasons)

    def count_unimproved(self) -> int:
        """The runs that had `no_time_to_improve`."""
        assert self.group is not None
        is_unimproved = (self.counts == 0) & (self.best_scores == from_words(self.group.best_score))
        return int((is_unimproved & (self.stop_reasons == "time_limit")).sum())

    def times(self) -> Array:
        """Each run's seconds, and those to its best."""
        return (self.seconds + np.stack([self.own_seconds, self.own_seconds_to_best])) * self.stretch

    def answer(self) -> tuple[float, Array]:
        return self.run_of(0).answer()

    def found_costs(self) -> Array:
        """Those of the best ideas, on the user's own numbers."""
        if "costs" not in self._known:
            self._known["costs"] = self.problems.costs(self.wanted.indices, self.best_ideas)
        return self._known["costs"]

    def answers(self) -> tuple[Array, Array]:
        """Each run's `answer`."""
        costs, initial = self.found_costs(), self.wanted.initial
        if initial is None:
            return costs, self.best_ideas
        given = self.problems.costs(self.wanted.indices, initial[:, 0])
        is_better = given > costs if self.problems.maximize else given < costs
        return np.where(is_better, given, costs), np.where(is_better[:, None], initial[:, 0], self.best_ideas)

    def doubtful(self) -> Array:
        """The rows whose scores may not stand for their costs, or be too coarse. Their `Run` can tell."""
        costs, forms, indices = self.found_costs(), self.problems.forms, self.wanted.indices
        if self.problems.whole:
            return np.flatnonzero(costs * (1 / self.units).astype(np.int64) != self.best_scores)
        slack = self.errors * np.abs(self.units) + forms.largest[indices] / 1e11
        agrees = np.abs(costs - (self.best_scores + self.offsets) * self.units) <= slack
        is_fine = (2 * self.errors <= NEGLIGIBLE * np.abs(self.best_scores)) | (costs == 0)
        return np.flatnonzero(~(agrees & is_fine & forms.is_ordinary[indices]))

    def run_of(self, row: int) -> Run:
        """One run, with a problem of its own."""
        wanted, (gains, (rows, statistics)) = self.wanted, self.joined()
        group, count = jax.tree.map(lambda part: part[row], self.group), int(self.counts[row])
        target = (
            None if wanted.targets is None or np.isnan(wanted.targets[row]) else wanted.targets[row].item()
        )
        seconds, seconds_to_best = self.times()
        run = dataclasses.replace(
            self.model,
            problem=self.problems[wanted.indices[row]],
            given=None,
            plan=self.plan,
            seed=int(wanted.seeds[row]),
            initial=None if wanted.initial is None else wanted.initial[row].astype(np.int64),
            target=target,
            target_score=int(self.target_scores[row]),
            bound=int(self.bounds[row]),
            patience=self.patience,
            group=group.replace(ideas=group.ideas.astype(np.int32)),
            best_idea=self.best_ideas[row],
            best_score=int(self.best_scores[row]),
            start_score=int(self.start_scores[row]),
            history=[],
            statistics=[],
            cut=bool(self.were_cut[row]),
            seconds=float(seconds[row]),
            seconds_to_best=float(seconds_to_best[row]),
            stopped_by=self.stopped_by,
        )
        own = gains.rows == row
        history = np.repeat(gains.scores[own], np.diff(gains.sessions[own], append=count + 1))
        known, unknown = statistics[rows == row], np.full((count, 2), np.nan, np.float32)
        run.record(history, np.concatenate([unknown[len(known) :], known]))
        at_gains = (self.seconds + np.append(0, gains.seconds[own])) * self.stretch
        run.clock = tuple(zip([0, *gains.sessions[own].tolist()], at_gains.tolist(), strict=True))
        return run

    def result_of(self, row: int, statistics: bool, compile_seconds: float) -> Result:
        """One run as the user sees it."""
        result = self.run_of(row).result(statistics, compile_seconds)
        return result if self.keeps_groups else dataclasses.replace(result, state=None)
