"""Bad input that only a running program can see. It travels as a status, and is raised on the host."""

from __future__ import annotations

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from rtgo_jax.backends.backend import CUT, DONE
from rtgo_jax.core.permutations import is_traced
from rtgo_jax.core.problem import Problem, present_mark
from rtgo_jax.core.varying import program
from rtgo_jax.errors import InputError

_NO_PERMUTATION = "an array that is no permutation: a value is repeated or out of range"
_ROLES = "start", "seating", "sbx", "local_search"
_MESSAGES = {
    **{role: f"the function {{}}, given as {role}, returned {_NO_PERMUTATION}" for role in _ROLES},
    "initial": f"initial got {_NO_PERMUTATION}",
    "with_permutations": f"with_permutations got {_NO_PERMUTATION}",
    "other_problem": "the state is from another problem; use init(problem, initial=state.permutations)",
    "changed_problem": (
        "the problem's arrays were changed after it was made, as by jax.tree.map, so a search would solve "
        "the old problem. Make a new one from them, such as rtgo.QAP(changed.flow, changed.distance)"
    ),
    "bad_data": (
        "a traced problem's data is no number, or is out of range: it holds NaN, inf or a negative time, "
        "its costs could overflow, or a penalty is so large that rounding would lose the other entries"
    ),
}
_STATUSES = {cause: CUT + 1 + i for i, cause in enumerate(_MESSAGES)}


def status_if(is_faulty: Array | bool, cause: str) -> Array:
    """The status of work that may have met this fault."""
    return jnp.int32(DONE) + is_faulty * _STATUSES[cause]


def raise_for(status: int, functions: Mapping[str, object]) -> None:
    """Raise if the status is that of a fault. `functions` has the user's own by role."""
    for cause, faulty in _STATUSES.items():
        if status == faulty:
            raise InputError(_MESSAGES[cause].format(functions.get(cause)))


def identify(problem: Problem, expected: Array | None = None) -> tuple[ArrayLike, ArrayLike]:
    """A problem's mark, which may have to be the `expected` one, and the status. A known fault is raised."""
    mark: ArrayLike
    status: Array | int
    if problem.on_host and not is_traced(expected):
        is_other = expected is not None and int(expected) != int(problem.mark)
        mark, status = problem.mark, _STATUSES["other_problem"] * is_other
    elif problem.on_host:
        mark, status = problem.mark, status_if(expected != problem.mark, "other_problem")
    else:
        mark, status = _identify_copy(problem, expected)
    if not is_traced(status):
        raise_for(int(status), {})
    return mark, status


@program()
def _identify_copy(copy: Problem, expected: Array | None) -> tuple[Array, Array]:
    mark, is_torn = present_mark(copy)
    status = jnp.maximum(
        status_if(is_torn, "changed_problem"), status_if(~jnp.asarray(copy._is_usable), "bad_data")
    )
    if expected is not None:
        status = jnp.maximum(status, status_if(expected != mark, "other_problem"))
    return mark, status


def unless_changed(problem: Problem, permutation: Array) -> Array:
    """An operator's result has no status. So if a traced problem was changed, all its entries are -1."""
    _, status = identify(problem)
    return jnp.where(status == DONE, permutation, -1) if is_traced(status) else permutation
