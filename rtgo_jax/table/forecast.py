"""How long a plan should take on a card, and on the CPU."""

from __future__ import annotations

from typing import NamedTuple

from rtgo_jax.backends.cuda import estimate
from rtgo_jax.backends.cuda.cards import WARP, Card
from rtgo_jax.backends.speed import Speed
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.problem import Problem
from rtgo_jax.core.work import Work
from rtgo_jax.table.plan import Plan


class Seconds(NamedTuple):
    """For all runs of a batch. A start on the host is left out."""

    start: float
    session: float

    def of(self, sessions: float) -> float:
        """With the start."""
        return self.start + sessions * self.session

    def sessions_in(self, limit: float) -> int:
        return max(0, int((limit - self.start) / self.session))


def is_known(problem: Problem, plan: Plan) -> bool:
    """Whether a plan's sessions can be forecast. JAX code between launches would wait for the host."""
    return plan.method.served and bool(problem.card_work(plan.method.local_search))


def on_card(problem: Problem, plan: Plan, runs: int, card: Card, slowness: float = 1.0) -> Seconds:
    """`slowness` is the card's measured time over the estimate."""

    def seconds(operator: Operator) -> float:
        launches = problem.card_work(operator)
        return sum(estimate.seconds(card, work, runs * work.tasks_for(plan.agents)) for work in launches)

    session = estimate.SESSION_OVERHEAD + seconds(plan.method.local_search)
    return Seconds(slowness * seconds(plan.method.start), slowness * session)


def on_cpu(problem: Problem, plan: Plan, runs: int, speed: Speed) -> Seconds:
    """A thread takes whole tasks."""

    def seconds(operator: Operator) -> float:
        launches = [(work, runs * work.tasks_for(plan.agents)) for work in problem.card_work(operator)]
        return sum(work.seconds * max(min(tasks, 1), tasks / speed.cores) for work, tasks in launches)

    return Seconds(seconds(plan.method.start) / speed.core, seconds(plan.method.local_search) / speed.core)


def agents_to_fill(problem: Problem, search: Operator, card: Card) -> int:
    """Over all runs of a batch. A search of unknown work has a warp, or a thread if it is generated."""
    threads = WARP if problem.kernels and problem.kernels.combine else 1
    launches = problem.card_work(search) or [Work(0, 0, 0, threads)]
    return estimate.tasks_to_fill(card, launches[0])
