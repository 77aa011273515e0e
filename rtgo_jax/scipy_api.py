"""`quadratic_assignment`, with the call and the result of SciPy's function of that name."""

from __future__ import annotations

import numbers
import operator
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rtgo_jax.core.budget import budget_of, late_import
from rtgo_jax.core.inputs import Array, as_matrix
from rtgo_jax.driver.solving import solve
from rtgo_jax.errors import InputError, one_of, whole_number
from rtgo_jax.qap import QAP
from rtgo_jax.qap.limits import check_qap_size

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_METHODS = {"faq": "auto", "2opt": "auto", "auto": "auto", "paper": "paper"}
_OWN_OPTIONS = ("agents", "sessions", "sbx", "target", "backend", "threads", "effort", "progress")
_MEANINGLESS = ("shuffle_input", "maxiter", "tol")


class _WrongTypeError(InputError, TypeError):
    """Bad input for which SciPy raises a TypeError."""


def quadratic_assignment(
    A: ArrayLike, B: ArrayLike, method: str = "faq", options: Mapping[str, Any] | None = None
) -> OptimizeResult:
    """Minimise ``trace(A.T @ P @ B @ P.T)`` over permutation matrices P, as SciPy's function does.

    Parameters
    ----------
    A, B : array_like, ``[n, n]``
    method : {"faq", "2opt", "auto", "paper"}
        SciPy's two names select the default method.
    options : dict, optional
        ``maximize``, ``partial_match`` and ``rng`` are as in SciPy. ``partial_guess`` and ``P0`` give one
        starting permutation. ``shuffle_input``, ``maxiter`` and ``tol`` steer SciPy's own algorithm and
        are only checked here. These options of `solve` pass through: ``agents``, ``sessions``, ``sbx``,
        ``time_limit``, ``target``, ``backend``, ``threads``, ``effort`` and ``progress``.

    Returns
    -------
    OptimizeResult
        ``col_ind`` is the permutation, ``fun`` its cost and ``nit`` the number of sessions.
    """
    given = dict(options or {})
    with budget_of(given.pop("time_limit", None)) as budget:
        optimize = late_import("scipy.optimize")
        method = one_of("method", str(method).lower(), _METHODS)
        if method != "2opt" and given.keys() & {"maxiter", "tol"}:  # SciPy's 2opt only warns of them
            _check_iteration(given.get("maxiter", 1), given.get("tol", 1))
        A, B = _square("A", A), _square("B", B)
        if A.shape != B.shape:
            raise InputError(f"A and B must have the same shape, not {A.shape} and {B.shape}")
        fixed = _pairs("partial_match", given.pop("partial_match", None), len(A))
        maximize, seed = bool(given.pop("maximize", False)), _seed(given.pop("rng", None))
        if not len(A):
            return optimize.OptimizeResult(col_ind=np.zeros(0, np.int64), fun=0.0, nit=0)
        problem = QAP(A, B, fixed=fixed, maximize=maximize)
        guessed = _pairs("partial_guess", given.pop("partial_guess", None), len(A))
        initial = _guess(problem, guessed, given.pop("P0", None))
        given.setdefault("progress", False)
        own = {name: given.pop(name) for name in _OWN_OPTIONS if name in given}
        if unknown := ", ".join(sorted(set(given) - set(_MEANINGLESS))):
            warnings.warn(f"Unknown solver options: {unknown}", optimize.OptimizeWarning, stacklevel=2)
        result = solve(problem, _METHODS[method], time_limit=budget, seed=seed, initial=initial, **own)
    if result.stop_reason in ("interrupted", "terminated"):  # SciPy's result has no place to say so
        raise KeyboardInterrupt if result.stop_reason == "interrupted" else SystemExit(143)
    cost = np.array(result.cost)[()]
    return optimize.OptimizeResult(col_ind=result.permutation, fun=cost, nit=result.sessions)


def _seed(rng: Any) -> int:
    if rng is None or rng is np.random:  # SciPy then draws from NumPy's global generator
        return int.from_bytes(np.random.bytes(8))
    if isinstance(rng, int | np.integer):
        return whole_number("rng", rng, 0, 2**256) % 2**64
    try:
        generator = rng if isinstance(rng, np.random.RandomState) else np.random.default_rng(rng)
        return int.from_bytes(generator.bytes(8))
    except (TypeError, ValueError) as error:
        raise InputError(f"rng must be a seed or a NumPy generator, not {rng!r}") from error


def _check_iteration(maxiter: int, tol: float) -> None:
    try:
        iterations = operator.index(maxiter)
    except TypeError as error:
        raise _WrongTypeError(f"maxiter must be a positive integer, not {maxiter!r}") from error
    if iterations <= 0:
        raise InputError(f"maxiter must be a positive integer, not {maxiter!r}")
    if np.size(tol) != 1 or not isinstance(np.asarray(tol).item(), numbers.Number):
        raise _WrongTypeError(f"tol must be a positive float, not {tol!r}")
    if tol <= 0:
        raise InputError(f"tol must be a positive float, not {tol!r}")


def _square(name: str, given: ArrayLike) -> Array:
    """As in SciPy, a matrix goes by position, and may be one number."""
    if hasattr(given, "to_numpy"):
        given = given.to_numpy()
    if getattr(given, "shape", None) == (0, 0):
        return np.zeros((0, 0))

    def check_size(rows: int, columns: int) -> None:
        if rows != columns:
            raise InputError(f"{name} must be square, but its shape is {(rows, columns)}")
        check_qap_size(rows)

    return as_matrix(name, [[given]] if np.isscalar(given) else given, check_size, borrow=True).values


def _pairs(name: str, given: ArrayLike | None, n: int) -> list[list[int]]:
    if given is None:
        return []
    pairs = np.atleast_2d(given)
    if pairs.size and (pairs.ndim != 2 or pairs.shape[1] != 2):
        raise InputError(f"{name} must have two columns, but its shape is {pairs.shape}")
    pairs = pairs.reshape(-1, 2)
    for matrix, column in zip("AB", pairs.T, strict=True):
        nodes = [whole_number(f"each node of {matrix} in {name}", node, 0, n - 1) for node in column]
        if len(set(nodes)) < len(nodes):
            raise InputError(f"{name} has node {max(nodes, key=nodes.count)} of {matrix} twice")
    return pairs.astype(int).tolist()


def _guess(problem: QAP, pairs: list[list[int]], start: ArrayLike | None) -> Array | None:
    """One permutation that keeps the fixed pairs, then the guessed ones, then the heaviest entries of P0."""
    n = problem.n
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
