"""Check a run's answer on the user's own numbers, and make its `Result`."""

from __future__ import annotations

import numpy as np

from rtgo_jax.backends.backend import DONE
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import WORST, Scale, from_words
from rtgo_jax.core.problem import Problem
from rtgo_jax.driver.record import NOISE, Record
from rtgo_jax.driver.result import Result
from rtgo_jax.table.state import make_state

NEGLIGIBLE = 1e-3
"""The share of a score that rounding may hide without a warning."""


def finish(record: Record, row: int, statistics: bool, compile_seconds: float) -> tuple[Result, float]:
    """One run as the user sees it, and the gain that rounding may have hidden unless that is negligible."""
    run, past, score = record.runs[row], record.past(row), int(record.best_scores[row])
    problem, plan, method = run.problem, run.plan, run.plan.method
    found_cost, found = run.evaluated(record.best_ideas[row])
    problem.check_answer(found, found_cost, score)
    history = problem.scale.costs(past.history)
    if not problem.scale.whole:  # the search's resolution must not show where the exact cost is known
        history = np.where(past.history == score, found_cost, _no_better(problem, history, found_cost))
    cost, permutation = run.or_initial(found_cost, found)
    by_session = None
    if statistics:
        mean, diversity = past.statistics.astype(float).T
        mean = (mean + problem.scale.offset) * float(problem.scale.unit)
        by_session = {"best": history, "mean": mean, "diversity": diversity}
    state = make_state(problem, problem.mark, method, past.group, np.int32(DONE))
    result = Result(
        cost=cost,
        objectives=problem.objectives(permutation),
        permutation=permutation,
        labels=problem.labels(permutation),
        history=history,
        sessions=len(history),
        seed=run.seed,
        backend=method.backend.name,
        stop_reason=str(record.stop_reasons[row]),
        cut_short=bool(record.were_cut[row]),
        optimal=score <= int(record.bounds[row]),
        seconds=past.seconds,
        seconds_to_best=past.seconds_to_best,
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
        improved_when_cut=score < int(from_words(past.group.best_score)),
        columns=problem.names.columns,
        evaluations=run.evaluations(len(history)),
        settings={role: part.as_stated() for role, part in method.operators.items()},
        gains=_gains(record, row, problem, cost),
        problem=run.given,
        state=state if record.runs.keeps_groups else None,
    )
    return result, 0 if result.optimal or cost == 0 else _blur(problem.scale, score, found_cost)


def _no_better(problem: Problem, costs: Array, best: float) -> Array:
    return np.fmin(costs, best) if problem.maximize else np.fmax(costs, best)


def _gains(record: Record, row: int, problem: Problem, cost: float) -> dict[str, Array]:
    """The start, the sessions and one that was cut, where they lowered the score. `cost` is the answer's."""
    first = 0, record.start_scores[row], record.start_seconds[row]
    last = record.sessions[row] + 1, record.best_scores[row], record.seconds_to_best[row]
    sessions, scores, seconds = map(np.hstack, zip(first, record.gains.of(row), last, strict=True))
    kept = np.flatnonzero(scores < np.minimum.accumulate(np.append(WORST, scores[:-1])))
    kept = kept if len(kept) else np.zeros(1, np.int64)
    return {
        "session": sessions[kept],
        "seconds": np.append(seconds[kept[:-1]], record.seconds_to_best[row]),
        "cost": _no_better(problem, np.append(problem.scale.costs(scores[kept[:-1]]), cost), cost),
    }


def _blur(scale: Scale, score: int, cost: float) -> float:
    """Offsets do not count."""
    hidden = 2 * scale.resolution
    if scale.resolution < scale.error:  # the answer itself may pay for an outlier
        noise = abs(scale.nearest_score(cost * (1 + NOISE)) - scale.nearest_score(cost))
        hidden = max(hidden, abs(scale.nearest_score(cost) - score) - noise)
    return 0 if hidden <= NEGLIGIBLE * abs(score) else float(hidden * abs(scale.unit))
