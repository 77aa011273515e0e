"""`evaluate`: the exact costs of permutations, on the host."""

from __future__ import annotations

from typing import Any

import numpy as np

from rtgo_jax.core.batches import Problems
from rtgo_jax.core.problem import Problem, check_problem

_CELLS_AT_ONCE = 2**22


def evaluate(problem: Problem | Problems[Problem], permutations: object) -> Any:
    """Compute exact costs on the problem's own numbers.

    Parameters
    ----------
    problem : FlowShop, QAP or Custom
        Or a batch, whose instances are then the first axis of the permutations.
    permutations : array_like, ``[..., n]``
        0-based permutations. Also a result, names that are text, or a QAP's ``{facility: location}``.

    Returns
    -------
    numpy.ndarray, ``[...]``
        int64 for integer data, else float64. One permutation gives a NumPy scalar.
    """
    if isinstance(problem, Problems):
        return problem.evaluate(problem.check_permutations("permutations", permutations))
    checked = check_problem(problem).check_permutations("permutation", permutations)
    flat = checked.reshape(-1, problem.n)
    step = max(1, _CELLS_AT_ONCE // problem._cells)
    parts = [problem.costs(flat[i : i + step]) for i in range(0, max(len(flat), 1), step)]
    return np.concatenate(parts).reshape(checked.shape[:-1])[()]
