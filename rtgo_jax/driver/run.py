"""What is asked of one run: its problem, its plan and its limits."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.problem import Problem
from rtgo_jax.driver.options import Options, check_target
from rtgo_jax.driver.sizing import plan_for_budget
from rtgo_jax.driver.stored_method import Signatures
from rtgo_jax.errors import InputError
from rtgo_jax.table.group import Group
from rtgo_jax.table.plan import Plan, warm_start
from rtgo_jax.table.selection import choose_backend

NO_LIMIT = 2**31 - 1


class Past(NamedTuple):
    """A run up to its last whole session, as a checkpoint holds it."""

    group: Group  # on the host, without padding
    history: Array  # [sessions] the best score after each
    statistics: Array  # [sessions, 2], NaN where they were not asked for
    seconds: float
    seconds_to_best: float


@dataclasses.dataclass
class Run:
    """What it finds is in the `Record` of its batch."""

    problem: Problem
    given: Problem  # the user's, of which `problem` may be a copy for this run
    plan: Plan
    seed: int
    initial: Array | None  # [k, n], best first
    target: float | None  # a cost
    most_sessions: int | None  # None leaves them to the plan
    most_evaluations: int | None
    may_settle: bool
    past: Past | None = None  # if it resumes
    signatures: Signatures = dataclasses.field(default_factory=dict)  # of the user's own functions

    @property
    def session_limit(self) -> int:
        return self.plan.sessions if self.most_sessions is None else self.most_sessions

    @property
    def session_moves(self) -> int | None:
        """The moves that one session tries, if the problem counts its evaluations so."""
        moves = self.problem.moves_tried(self.plan.method.local_search)
        return moves and moves * self.plan.agents

    @property
    def evaluation_limit(self) -> int:
        """The sessions whose moves are within `most_evaluations`."""
        if self.most_evaluations and self.session_moves:
            return min(NO_LIMIT, self.most_evaluations // self.session_moves)
        return NO_LIMIT

    def evaluations(self, sessions: int) -> int | None:
        """The calls of a cost in plain Python, or else the moves of so many sessions."""
        if self.problem.ledger:
            return self.problem.ledger.count
        return self.session_moves and sessions * self.session_moves

    def evaluated(self, idea: Array) -> tuple[float, Array]:
        """An idea's cost on the user's own numbers, and its permutation."""
        problem = self.problem
        idea = np.array(idea[: problem.tensors.length], np.int64)
        found = problem.reduction.expand(idea).astype(np.int64)
        return problem.costs(found[None]).item(), found

    def or_initial(self, cost: float, permutation: Array) -> tuple[float, Array]:
        """The warm start if it is better, as it can be by a rounding error or after a checkpoint."""
        if self.initial is not None:
            given = self.problem.costs(self.initial[:1]).item()
            if given > cost if self.problem.maximize else given < cost:
                return given, self.initial[0].copy()
        return cost, permutation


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
    sessions = options.sessions
    if sessions is None and (options.budget.is_timed or evaluations):
        sessions = NO_LIMIT
    # A budget is used in full, but the runs of a batch share theirs.
    may_settle = options.sessions is None and not evaluations
    may_settle &= runs_in_call > 1 if options.budget.is_timed else options.effort is None
    return Run(problem, given, plan, seed, initial, cost, sessions, evaluations, may_settle)
