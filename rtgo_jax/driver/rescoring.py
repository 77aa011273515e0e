"""Resume a checkpoint from a release that turned the problem's numbers into other integers."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import jax
import numpy as np

from rtgo_jax.backends.backend import Request
from rtgo_jax.backends.pure import Pure
from rtgo_jax.core.budget import compiling
from rtgo_jax.core.costs import evaluate
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import from_words
from rtgo_jax.core.problem import Problem, for_search
from rtgo_jax.core.varying import program
from rtgo_jax.table.ideas import scored

_SAMPLE = 64  # ideas that show the scores' unit, which older checkpoints do not hold


def rescore(problem: Problem, facts: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Give a checkpoint's ideas their present scores, and move its history to the present unit."""
    ideas = np.concatenate([arrays["best_idea"][None], arrays["ideas"]])
    stored = np.append(facts["best_score"], arrays["scores"])
    with compiling():
        scores = from_words(_scores(for_search(problem), ideas))
    unit = facts.get("unit")
    if unit is None:
        costs = evaluate(problem, problem.reduction.expand(ideas[:_SAMPLE]))
        unit = _fitted_unit(stored[:_SAMPLE], costs)
    ratio = float(abs(Fraction(unit) / problem.scale.unit))

    def behind(old: Array) -> Array:
        return np.minimum(ratio * (old - stored[0]), 2.0**61)

    facts["best_score"] = scores.min()
    arrays["best_idea"], arrays["scores"] = ideas[scores.argmin()], scores[1:]
    arrays["history"] = scores.min() + np.rint(behind(arrays["history"])).astype(np.int64)
    arrays["statistics"][:, 0] = scores.min() + behind(arrays["statistics"][:, 0])


def _fitted_unit(scores: Array, costs: Array) -> float:
    """The slope of the costs over the scores. If the ideas are too alike to show it, no offset is assumed."""
    x, y = (scores - scores[0]).astype(float), (costs - costs[0]).astype(float)
    if (x @ y) ** 2 > 0.99 * (x @ x) * (y @ y):
        return float(x @ y / (x @ x))
    return float(costs[0] / scores[0]) if scores[0] else 0.0


@program()
def _scores(problem: Problem, ideas: jax.Array) -> jax.Array:
    request = Request(len(ideas), 0, jax.numpy.zeros(2, np.int32))
    return scored(problem, Pure(tile=4), request, jax.numpy.zeros(len(ideas), np.uint32), ideas).scores
