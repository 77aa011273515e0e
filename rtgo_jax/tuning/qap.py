"""The default method's settings for a QAP."""

from __future__ import annotations

from rtgo_jax.operators.recipe import SHAKE_ALL, Knobs
from rtgo_jax.problems import QAP
from rtgo_jax.tuning.choice import Choice, Wishes, default_effort


def choose(problem: QAP, wishes: Wishes) -> Choice:
    """Size the search to the problem and the effort."""
    n = problem.tensors.length
    effort = wishes.effort or default_effort(n, 30, 100)
    knobs = Knobs(wishes.agents or 16, patience=30, scramble=SHAKE_ALL // 2, steps=4 * n, tenure=2 * n)
    return Choice("U/P/PM", wishes.local_search or "tabu", wishes.start or "random", knobs, 100, effort)
