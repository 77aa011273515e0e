"""`evaluate` and `cost`: the costs of permutations, on the host and in JAX."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rtgo_jax.core.batches import Problems
from rtgo_jax.core.jax_settings import public_call
from rtgo_jax.core.permutations import traced_permutations
from rtgo_jax.core.problem import Problem, check_one_problem, check_problem
from rtgo_jax.core.varying import program

_CELLS_AT_ONCE = 2**22


def evaluate(problem: Problem | Problems[Any], permutations: object) -> Any:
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


def cost(problem: Problem, permutations: object) -> jax.Array:
    """Compute costs in JAX: the twin of `evaluate` for ``jit``, ``vmap`` and operators of your own.

    Parameters
    ----------
    problem : FlowShop, QAP or Custom
    permutations : array_like, ``[..., n]``
        Traced ones are checked for their shape and type only.

    Returns
    -------
    jax.Array, ``[...]``
        Exact integers for integer data, if JAX's integers can hold every cost. Else JAX's floats, which
        have 24 bits unless ``jax_enable_x64`` is on.
    """
    check_one_problem(problem)
    with public_call():
        return _costs(problem, traced_permutations(problem, "permutations", permutations))


@program()
def _costs(problem: Problem, permutations: jax.Array) -> jax.Array:
    costs = problem.traced_costs(permutations.reshape(-1, problem.n))
    whole = jnp.issubdtype(costs.dtype, jnp.integer)
    return costs.astype(int if whole else float).reshape(permutations.shape[:-1])
