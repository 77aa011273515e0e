"""Both methods' settings for a user's cost function."""

from __future__ import annotations

from rtgo_jax.core.choice import Choice, Given
from rtgo_jax.custom.moves import Exchange, Insertion
from rtgo_jax.flowshop import defaults as flowshop
from rtgo_jax.qap import defaults as qap
from rtgo_jax.table.renewal import Renewal

PAPER = {
    "insertion": flowshop.PAPER._replace(local_search=Insertion()),
    "exchange": qap.PAPER._replace(local_search=Exchange()),
}

_STEPS = 3e8  # in a default run, if one evaluation takes n steps
_LEAST_PATIENCE = 35  # a cost of unknown kind gets at least one renewal


def choose(n: int, moves: str, given: Given) -> Choice:
    """The paper's operators with renewal. The cost of an evaluation is unknown, so only n counts."""
    searches = _STEPS / (3 * n**3)
    agents = given.agents or (32 if searches > 1000 else 16 if searches > 100 else 8)
    sbx = "CA1P/O/-" if moves == "insertion" else "U/P/PM"
    search = given.local_search or PAPER[moves].local_search
    sessions = max(2, min(200, round(searches / agents)))
    patience = max(_LEAST_PATIENCE, round(n**4 / 4 / agents))
    return Choice(sbx, search, agents, sessions, given.start, Renewal(30, 1 / 2), patience=patience)
