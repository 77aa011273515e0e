"""The default method's settings for a user's cost function."""

from __future__ import annotations

from rtgo_jax.operators.recipe import SHAKE_ALL, Knobs
from rtgo_jax.problems import Custom
from rtgo_jax.tuning.choice import Choice, Wishes

_STEPS = 3e8  # in a default run, if one evaluation takes n steps


def choose(problem: Custom, wishes: Wishes) -> Choice:
    """The paper's operators with renewal. The cost of an evaluation is unknown, so only n counts."""
    searches = _STEPS / (3 * problem.n**3)
    agents = wishes.agents or (32 if searches > 1000 else 16 if searches > 100 else 8)
    sbx = "CA1P/O/-" if problem.moves == "insertion" else "U/P/PM"
    knobs = Knobs(agents, patience=30, scramble=SHAKE_ALL // 2)
    sessions = max(2, min(200, round(searches / agents)))
    return Choice(sbx, wishes.local_search or problem.moves, wishes.start or "random", knobs, sessions)
