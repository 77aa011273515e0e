"""One run of one problem: its plan, its limits, and what it has found so far."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from rtgo_jax.backends.backend import DONE
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import WORST, from_words, to_words
from rtgo_jax.core.problem import Problem
from rtgo_jax.custom.scale import HostScale
from rtgo_jax.driver.options import Options, check_target
from rtgo_jax.driver.result import Result
from rtgo_jax.driver.sizing import plan_for_budget
from rtgo_jax.driver.stored_method import Signatures
from rtgo_jax.errors import InputError
from rtgo_jax.table.group import Group
from rtgo_jax.table.host_start import HostStart
from rtgo_jax.table.plan import Plan, warm_start
from rtgo_jax.table.selection import choose_backend
from rtgo_jax.table.start import gather_on_host, seat
from rtgo_jax.table.state import make_state

NO_LIMIT = 2**31 - 1

_MOST_IDLE = 30  # sessions without a new permutation, after which a budget of calls is given up
NEGLIGIBLE = 1e-3  # of a score, for the most that rounding could move it
NOISE = 1e-14  # of a float cost, by which it may miss its target


@dataclasses.dataclass
class Run:
    """The host's record of a run."""

    problem: Problem
    plan: Plan
    seed: int
    initial: Array | None  # [k, n], best first
    limit: int  # sessions
    target: float | None  # a cost
    target_score: int  # the highest score that may meet it
    bound: int  # a score that is optimal
    patience: int | None = None  # the plan's, if the run may settle
    most_evaluations: int | None = None
    given: Problem | None = None  # the user's, of which `problem` may be a copy for this run

    group: Group | None = None  # on the host, without padding
    best_idea: Array = dataclasses.field(default_factory=lambda: np.zeros(0, np.int32))
    best_score: int = WORST
    sessions: int = 0
    sessions_to_best: int = 0  # the first whose entry in the history is the best score
    history: list[Array] = dataclasses.field(default_factory=list)  # scores, chunk by chunk
    statistics: list[Array] = dataclasses.field(default_factory=list)
    start_score: int = WORST
    clock: tuple[tuple[int, float], ...] = ()  # the sessions and the seconds around each chunk with a gain
    unproved: int = WORST  # the last score for which a proof was sought
    last_call: tuple[int, int] = 0, 0  # the ledger's count, and the session that raised it
    cut: bool = False
    seconds: float = 0.0
    seconds_to_best: float = 0.0
    stopped_by: str | None = None
    signatures: Signatures = dataclasses.field(default_factory=dict)  # of the user's own functions

    @property
    def goal(self) -> int:
        return max(self.target_score, self.bound)

    @property
    def finished(self) -> str | None:
        """Why the run needs no more sessions, if that is so."""
        if self.best_score <= self.goal:
            return "target" if self.best_score <= self.target_score else "optimal"
        if self.sessions >= self.limit:
            return "sessions"
        if self.most_evaluations is not None:
            if (self.evaluations or 0) + (self.session_moves or 1) > self.most_evaluations:
                return "evaluations"
            if self.problem.ledger and self.sessions >= self.last_call[1] + _MOST_IDLE:
                return "exhausted"
        return "settled" if self.sessions >= self.rests_at else None

    @property
    def session_moves(self) -> int | None:
        """The moves that one session tries, if the problem counts its evaluations so."""
        moves = self.problem.moves_tried(self.plan.method.local_search)
        return moves and moves * self.plan.agents

    @property
    def evaluations(self) -> int | None:
        """The calls of a cost in plain Python, or else the moves of the whole sessions."""
        if self.problem.ledger:
            return self.problem.ledger.count
        return self.session_moves and self.sessions * self.session_moves

    @property
    def share_done(self) -> float:
        """Of the sessions or of the evaluations."""
        return max(
            self.sessions / max(1, self.limit), (self.evaluations or 0) / (self.most_evaluations or math.inf)
        )

    @property
    def rests_at(self) -> int:
        """The session at which the run settles, unless it gains before. A late gain shows a hard problem."""
        if self.patience is None:
            return self.limit
        return min(self.limit, 2 * self.sessions_to_best + self.patience)

    @property
    def pauses_at(self) -> int:
        """The session up to which the device may go on without the host."""
        if self.finished or self.problem.ledger:
            return self.sessions + (not self.finished)
        if self.most_evaluations and self.session_moves:
            return min(self.limit, self.most_evaluations // self.session_moves)
        if self.patience is None:
            return self.limit
        return min(self.rests_at, 1 << self.sessions.bit_length())

    def seek_proof(self) -> None:
        """Only after the start and 1, 2, 4, ... sessions, so that it does not depend on the chunks."""
        is_due = self.patience is not None and self.sessions.bit_count() <= 1 and not self.cut
        if is_due and self.goal < self.best_score < self.unproved:
            self.unproved = self.best_score
            if self.problem.proves_optimal(self.best_score):
                self.bound = self.best_score

    def record(self, scores: Array, statistics: Array) -> None:
        """Add some sessions to the history, with the best score after each."""
        if not len(scores):
            return
        is_gain = not self.history or scores[-1] < self.history[-1][-1]
        if is_gain or self.sessions_to_best > self.clock[-1][0]:
            self.clock += ((self.sessions, self.seconds),)
        if is_gain:
            self.sessions_to_best = self.sessions + 1 + int((scores > scores[-1]).sum())
        self.history.append(scores)
        self.statistics.append(statistics)
        self.sessions += len(scores)

    def read_ledger(self) -> None:
        """Take the best of all calls, which the group may have lost or ranked by rounded scores."""
        if (ledger := self.problem.ledger) and ledger.best:
            value, permutation = ledger.best
            self.found(self.problem.reduction.reduce(permutation), HostScale().of(value))
            self.cut |= ledger.was_cut
            if ledger.count > self.last_call[0]:
                self.last_call = ledger.count, self.sessions

    def evaluated(self, idea: Array) -> tuple[float, Array]:
        """An idea's cost on the user's own numbers, and its permutation."""
        problem = self.problem
        idea = np.array(idea[: problem.tensors.length], np.int64)
        found = problem.reduction.expand(idea).astype(np.int64)
        return problem.costs(found[None]).item(), found

    def _or_initial(self, cost: float, permutation: Array) -> tuple[float, Array]:
        """The warm start if it is better, as it can be by a rounding error or after a checkpoint."""
        if self.initial is not None:
            given = self.problem.costs(self.initial[:1]).item()
            if given > cost if self.problem.maximize else given < cost:
                return given, self.initial[0].copy()
        return cost, permutation

    def answer(self) -> tuple[float, Array]:
        """The best cost so far, and its permutation."""
        return self._or_initial(*self.evaluated(self.best_idea))

    def blur(self, result: Result) -> float:
        """The gain that rounding may have hidden, or 0 if that is negligible. Offsets do not count."""
        scale = self.problem.scale
        hidden = 2 * scale.resolution
        if scale.resolution < scale.error:  # the answer itself may pay for an outlier
            cost, _ = self.evaluated(self.best_idea)
            noise = abs(scale.nearest_score(cost * (1 + NOISE)) - scale.nearest_score(cost))
            hidden = max(hidden, abs(scale.nearest_score(cost) - self.best_score) - noise)
        if hidden <= NEGLIGIBLE * abs(self.best_score) or result.optimal or result.cost == 0:
            return 0
        return float(hidden * abs(scale.unit))

    def _gains(self, scores: Array, cost: float) -> dict[str, Array]:
        """From the best score after each session, and the answer's cost."""
        scores = np.concatenate([[self.start_score], scores, [self.best_score]])
        sessions = np.flatnonzero(scores < np.minimum.accumulate(np.append(WORST, scores[:-1])))
        sessions = sessions if len(sessions) else np.zeros(1, np.int64)
        earlier = [point for point in self.clock if point[0] < sessions[-1]]
        known = np.array([*earlier, (sessions[-1], self.seconds_to_best)])
        seconds = np.interp(sessions, known[:, 0], known[:, 1])
        costs = np.append(self.problem.scale.costs(scores[sessions[:-1]]), cost)
        costs = (np.fmin if self.problem.maximize else np.fmax)(costs, cost)
        return {"session": sessions, "seconds": seconds, "cost": costs}

    def result(self, statistics: bool, compile_seconds: float) -> Result:
        """The run as the user sees it."""
        problem, plan, method = self.problem, self.plan, self.plan.method
        assert self.group is not None
        cost, permutation = self.evaluated(self.best_idea)
        problem.check_answer(permutation, cost, self.best_score)
        scores = np.concatenate([np.zeros(0, np.int64), *self.history])
        history = problem.scale.costs(scores)
        if not problem.scale.whole:  # the search's resolution must not show where the exact cost is known
            history = np.where(
                scores == self.best_score, cost, (np.fmin if problem.maximize else np.fmax)(history, cost)
            )
        cost, permutation = self._or_initial(cost, permutation)
        by_session = None
        if statistics:
            mean, diversity = np.concatenate([np.zeros((0, 2)), *self.statistics]).T
            mean = (mean + problem.scale.offset) * float(problem.scale.unit)
            by_session = {"best": history, "mean": mean, "diversity": diversity}
        return Result(
            cost=cost,
            objectives=problem.objectives(permutation),
            permutation=permutation,
            labels=problem.labels(permutation),
            history=history,
            sessions=self.sessions,
            seed=self.seed,
            backend=method.backend.name,
            stop_reason=self.finished or self.stopped_by or "time_limit",
            cut_short=self.cut,
            optimal=self.best_score <= self.bound,
            seconds=self.seconds,
            seconds_to_best=self.seconds_to_best,
            compile_seconds=compile_seconds,
            method=plan.name,
            agents=plan.agents,
            sbx=str(method.sbx),
            local_search=str(method.local_search),
            start=getattr(method.start, "shown", str(method.start)),
            effort=plan.effort,
            name=problem.name,
            kind=problem.kind,
            maximize=problem.maximize,
            best_known=problem.best_known,
            statistics=by_session,
            improved_when_cut=self.best_score < int(from_words(self.group.best_score)),
            columns=problem.names.columns,
            evaluations=self.evaluations,
            settings={role: part.as_stated() for role, part in method.operators.items()},
            gains=self._gains(scores, cost),
            problem=self.given or problem,
            state=make_state(problem, problem.mark, method, self.group, np.int32(DONE)),
        )

    @property
    def starts_on_host(self) -> bool:
        """Whether the run still needs its group, and gets it from `start_on_host`."""
        return self.group is None and isinstance(self.plan.method.start, HostStart)

    def start_on_host(self, stopped: Callable[[], bool], goal: int) -> None:
        """Gather the group without a program. That may end early at `goal`."""
        start = self.plan.method.start
        assert isinstance(start, HostStart)

        def is_cut() -> bool:
            self.cut = self.cut or stopped()
            return self.cut

        initial = None if self.initial is None else self.problem.reduction.reduce(self.initial)
        self.adopt(
            gather_on_host(self.problem, start, self.plan.parameters(self.seed), initial, is_cut, goal)
        )

    def start_as_given(self) -> None:
        """In place of a start that was abandoned: every agent holds an idea that needs no search."""
        tensors = self.problem.tensors
        idea = (
            tensors.constraints.example if tensors.constraints else np.arange(tensors.length, dtype=np.int32)
        )
        if self.initial is not None:
            idea = self.problem.reduction.reduce(self.initial[0]).astype(np.int32)
        score = to_words(self.problem.scale.nearest_score(self.evaluated(idea)[0]))
        ideas, scores = (np.tile(row, (self.plan.agents, 1)) for row in (idea, score))
        self.adopt(seat(self.plan.parameters(self.seed), (ideas, scores)))
        self.cut = True

    def adopt(self, group: Group) -> None:
        """Take the best idea and the session count from a group on the host."""
        self.group, self.sessions = group, int(group.session)
        self.found(np.asarray(group.best_idea), int(from_words(group.best_score)))
        if not self.sessions:
            self.start_score = self.best_score

    def found(self, idea: Array, score: int) -> None:
        """Take a new best idea. Scores may be rounded, so only its exact cost can meet the target."""
        self.best_idea, self.best_score = idea, score
        if self.target is None or score > self.target_score:
            return
        cost, _ = self.evaluated(idea)
        is_met = cost >= self.target if self.problem.maximize else cost <= self.target
        is_noise = isinstance(cost, float) and math.isclose(cost, self.target, rel_tol=NOISE)
        if not is_met and not is_noise:
            self.target_score = score - 1


def prepare(
    problem: Problem, options: Options, seed: int, initial: object, target: object, runs_in_call: int
) -> Run:
    """Check and plan a run. Nothing is compiled yet."""
    evaluations, cost = options.planner.evaluations, check_target(target)
    given, problem = problem, problem.for_run(evaluations)
    if problem.ledger:
        if len(options.devices) > 1:
            raise InputError("with host=True a problem runs on one device: leave out devices")
        problem.ledger.target = -math.inf if cost is None else cost
    backend = choose_backend(options.backend, problem, options.local_device, options.planner.method)
    plan = plan_for_budget(problem, options, backend, runs_in_call)
    if evaluations and not problem.ledger and not problem.moves_tried(plan.method.local_search):
        raise InputError(
            "evaluations is a budget for a Custom, whose local search must try a known number of moves. "
            f"For {plan.method.local_search} on this {type(problem).__name__}, use sessions or time_limit"
        )
    if (initial := problem.warm_start(initial)) is not None:
        initial = warm_start(problem, initial, plan.agents).astype(np.int64)
    limit = options.sessions
    if limit is None:
        limit = NO_LIMIT if options.budget.is_timed or evaluations else plan.sessions
    bound = problem.lowest_score() if plan.name == "auto" else None
    goal = -WORST if cost is None else problem.scale.score(cost)
    patience = plan.patience if may_settle(options, runs_in_call) else None
    bound = -WORST if bound is None else bound
    return Run(problem, plan, seed, initial, limit, cost, goal, bound, patience, evaluations, given)


def may_settle(options: Options, runs_in_call: int) -> bool:
    """A budget is used in full, but the runs of a batch share theirs."""
    if options.sessions is not None or options.planner.evaluations:
        return False
    return runs_in_call > 1 if options.budget.is_timed else options.effort is None
