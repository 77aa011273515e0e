"""The default method's settings for a flowshop."""

from __future__ import annotations

from rtgo_jax.operators.recipe import Knobs
from rtgo_jax.problems import FlowShop
from rtgo_jax.tuning.choice import Choice, Wishes, default_effort


def choose(problem: FlowShop, wishes: Wishes) -> Choice:
    """Size the search to the problem and the effort."""
    effort = wishes.effort or default_effort(problem.n * problem.m, 400, 4000)
    knobs = Knobs(wishes.agents or 30)
    return Choice(
        "MP(CA1P/O/-)", wishes.local_search or "insertion", wishes.start or "random", knobs, 100, effort
    )
