"""`quadratic_assignment`, with the call and the result of SciPy's function of that name."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.driver.solving import solve
from rtgo_jax.errors import InputError, one_of, whole_number
from rtgo_jax.qap import QAP

_METHODS = {"faq": "auto", "2opt": "auto", "auto": "auto", "paper": "paper"}
_OWN_OPTIONS = (
    "agents",
    "sessions",
    "sbx",
    "time_limit",
    "target",
    "backend",
    "threads",
    "effort",
    "progress",
)
_MEANINGLESS = ("shuffle_input", "maxiter", "tol")


class _Result(dict[str, Any]):
    """Stands in for ``OptimizeResult`` where SciPy is not installed."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


def quadratic_assignment(
    A: Any, B: Any, method: str = "faq", options: Mapping[str, Any] | None = None
) -> Any:
    """Minimise ``trace(A.T @ P @ B @ P.T)`` over permutation matrices P, as SciPy's function does.

    Parameters
    ----------
    A, B : array_like, ``[n, n]``
    method : {"faq", "2opt", "auto", "paper"}
        SciPy's two names select the default method.
    options : dict, optional
        ``maximize``, ``partial_match`` and ``rng`` are as in SciPy. ``partial_guess`` and ``P0`` give one
        starting permutation. ``shuffle_input``, ``maxiter`` and ``tol`` steer SciPy's own algorithm and
        have no effect here. These options of `solve` pass through: ``agents``, ``sessions``, ``sbx``,
        ``time_limit``, ``target``, ``backend``, ``threads``, ``effort`` and ``progress``.

    Returns
    -------
    OptimizeResult
        ``col_ind`` is the permutation, ``fun`` its cost and ``nit`` the number of sessions.
    """
    given = dict(options or {})
    method = _METHODS[one_of("method", str(method).lower(), _METHODS)]
    # As in SciPy, matrices go by position.
    A, B = (matrix.to_numpy() if hasattr(matrix, "to_numpy") else matrix for matrix in (A, B))
    A, B = ([[matrix]] if np.isscalar(matrix) else matrix for matrix in (A, B))
    fixed = _pairs("partial_match", given.pop("partial_match", None))
    maximize, seed = bool(given.pop("maximize", False)), _seed(given.pop("rng", None))
    if np.shape(A) != np.shape(B):
        raise InputError(f"A and B must have the same shape, not {np.shape(A)} and {np.shape(B)}")
    if np.shape(A) == (0, 0):
        return _result(np.zeros(0, np.int64), 0.0, 0)
    problem = QAP(A, B, fixed=fixed, maximize=maximize)
    initial = _guess(
        problem, _pairs("partial_guess", given.pop("partial_guess", None)), given.pop("P0", None)
    )
    own: dict[str, Any] = {"progress": False}
    own |= {name: given.pop(name) for name in _OWN_OPTIONS if name in given}
    if unknown := sorted(set(given) - set(_MEANINGLESS)):
        category = getattr(_scipy(), "OptimizeWarning", UserWarning)
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", category, stacklevel=2)
    result = solve(problem, method, seed=seed, initial=initial, **own)
    if result.stop_reason in ("interrupted", "terminated"):  # SciPy's result has no place to say so
        raise KeyboardInterrupt if result.stop_reason == "interrupted" else SystemExit(143)
    return _result(result.permutation, np.array(result.cost)[()], result.sessions)


def _scipy() -> Any:
    try:
        import scipy.optimize
    except ImportError:
        return None
    return scipy.optimize


def _result(permutation: Array, cost: Any, sessions: int) -> Any:
    return getattr(_scipy(), "OptimizeResult", _Result)(col_ind=permutation, fun=cost, nit=sessions)


def _seed(rng: Any) -> int:
    if rng is None:  # SciPy then draws from NumPy's global generator
        return int.from_bytes(np.random.bytes(8))
    if isinstance(rng, int | np.integer):
        return whole_number("rng", rng, 0, 2**256) % 2**64
    try:
        return int.from_bytes(
            (rng if isinstance(rng, np.random.RandomState) else np.random.default_rng(rng)).bytes(8)
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"rng must be a seed or a NumPy generator, not {rng!r}") from error


def _pairs(name: str, given: Any) -> list[list[int]]:
    pairs = np.atleast_2d([] if given is None else given)
    if pairs.size and (pairs.ndim != 2 or pairs.shape[1] != 2):
        raise InputError(f"{name} must have two columns, but its shape is {pairs.shape}")
    return [
        [whole_number(f"each entry of {name}", node, 0) for node in pair] for pair in pairs.reshape(-1, 2)
    ]


def _guess(problem: QAP, pairs: list[list[int]], start: Any) -> Array | None:
    """One permutation that keeps the fixed pairs, then the guessed ones, then the heaviest entries of P0."""
    n = problem.n
    if pairs and (
        np.max(pairs) >= n or any(len(set(column)) < len(pairs) for column in zip(*pairs, strict=True))
    ):
        raise InputError(f"each column of partial_guess must hold different nodes from 0 to {n - 1}")
    rows = [i for i in range(n) if i not in problem.fixed]
    columns = sorted(set(range(n)) - set(problem.fixed.values()))
    if isinstance(start, str):
        one_of("P0", start, ("barycenter", "randomized"))
    elif start is not None:
        weights = np.atleast_2d(np.asarray(start, float))
        sums = np.concatenate([weights.sum(axis=0), weights.sum(axis=1)], axis=None)
        if weights.shape != (len(rows), len(rows)) or (weights < 0).any() or not np.allclose(sums, 1):
            raise InputError(f"P0 must be a doubly stochastic matrix of shape {(len(rows), len(rows))}")
        heaviest = np.unravel_index(np.argsort(-weights, axis=None, kind="stable"), weights.shape)
        pairs = pairs + [[rows[i], columns[j]] for i, j in zip(*heaviest, strict=True)]
    if not pairs:
        return None
    placed, taken = dict(problem.fixed), set(problem.fixed.values())
    for facility, location in pairs:
        if facility not in placed and location not in taken:
            placed[facility] = location
            taken.add(location)
    vacant = (location for location in columns if location not in taken)
    return np.array([placed[i] if i in placed else next(vacant) for i in range(n)])
