"""Both methods' settings for a QAP."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rtgo_jax.core.choice import JAX_SLOWDOWN, SEATS, Choice, Given, default_effort
from rtgo_jax.core.inputs import Array
from rtgo_jax.qap.exchange import Exchange
from rtgo_jax.qap.tabu import Tabu
from rtgo_jax.table.renewal import Renewal

if TYPE_CHECKING:
    from rtgo_jax.qap.problem import QAP

PAPER = Choice("MP(U/P/PM)", Exchange(), agents=50, sessions=500)

_SAMPLE = 128  # rows and columns that the features are taken from


def _features(matrix: Array) -> tuple[float, float]:
    """How concentrated the spectrum is, and the spread of the entries over their mean above the least.

    The first is about 2 for independent entries, and far more for distances on a map or clustered flows.
    """
    step = -(-len(matrix) // _SAMPLE)
    sample = matrix[::step, ::step].astype(float)
    apart = ~np.eye(len(sample), dtype=bool)
    entries = sample[apart]
    if not entries.size or entries.min() == entries.max():
        return 0.0, 0.0
    centred = np.where(apart, sample - entries.mean(), 0)
    gram = centred @ centred.T
    spread = entries.std() / np.abs(entries - np.median(entries)).mean()
    return float(len(sample) * (gram * gram).sum() / np.trace(gram) ** 2), float(spread)


def move_seconds(problem: QAP) -> float:
    """The time of one tabu move on one reference core, fitted to measurements."""
    tensors, n = problem.tensors, problem.tensors.length
    weight = {16: 1, 32: 1.6, 64: 3.2}[tensors.bits] * (1 if tensors.symmetric else 1.7)
    return 1e-6 * (0.15 + 0.006 * n + weight * n * n * (8e-5 if n * n * weight < 2e5 else 1.8e-4))


def choose(problem: QAP, given: Given) -> Choice:
    """Long walks in a small group for noise, and short walks in a large group for structure."""
    n = problem.tensors.length
    effort = given.effort or default_effort(n, 30, 100)
    moves = 2 * effort / move_seconds(problem)
    structure, spread = np.max([_features(matrix) for matrix in problem.integer_matrices[:2]], axis=0)
    sparse = spread > 1.5
    if structure < 3.5 and n >= 12:
        steps, generations, patience = min(200 * n, max(n, moves / 60)), 60, 10
    else:
        steps, generations, patience = 2 * n, 2 * n, 30
    search = given.local_search or Tabu()
    if isinstance(search, Tabu):
        steps = search.known("steps", steps)
        tenure = 8 * n if sparse else 3 * n // 2 if steps > 2 * n else 4 * n
        search = search.filled(steps=int(steps), tenure=min(2**16 - 1, tenure))
    else:
        steps, generations, patience = n, 4 * n, 50
    searches = moves / (steps + n / 2 + 4)  # the deltas take as long to set up as n / 2 moves
    searches /= 1 if search.has_kernels else JAX_SLOWDOWN
    agents = given.agents or 4 * int(np.clip(round(searches / generations / 4), 1, SEATS // 4))
    sessions = max(1, round(searches / agents))
    return Choice("U/P/PM", search, agents, sessions, given.start, Renewal(patience, 1 / 3), effort, SEATS)
