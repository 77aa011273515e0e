"""`cost`: the costs of permutations in JAX. Many at once are evaluated by a generated kernel."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtgo_jax.backends import machine
from rtgo_jax.compiler import cpu, for_agents
from rtgo_jax.compiler.scalars import UnsupportedError
from rtgo_jax.core.batches import Problems
from rtgo_jax.core.hashing import is_permutation
from rtgo_jax.core.inputs import AnyArray
from rtgo_jax.core.jax_settings import public_call
from rtgo_jax.core.permutations import traced_permutations, traced_rows
from rtgo_jax.core.problem import Problem, check_one_problem
from rtgo_jax.core.traced import is_tracing_a_function
from rtgo_jax.core.traced_data import is_traced
from rtgo_jax.core.varying import program

_FEWEST_ITEMS = 2**12  # in all permutations together, for which a kernel is compiled

Costs = Callable[[Problem, Array], tuple[Array, Array]]
"""From permutations ``[N, n]`` to their costs, and to whether each is a permutation if that is asked."""


def cost(problem: Problem | Problems[Problem], permutations: Any) -> Array:
    """Compute costs in JAX: the twin of `evaluate` for ``jit``, ``vmap``, ``grad`` and your own operators.

    Parameters
    ----------
    problem : FlowShop, QAP or Custom
        Or a batch, whose instances are then the first axis of the permutations.
    permutations : array_like, ``[..., n]``
        Traced ones are checked for their shape and type only.

    Returns
    -------
    jax.Array, ``[...]``
        Exact integers for integer data, if JAX's integers can hold every cost. Else JAX's floats, which
        have 24 bits unless ``jax_enable_x64`` is on.
    """
    one: Any = problem if isinstance(problem, Problems) else check_one_problem(problem)
    check = functools.partial(_checked, one, permutations)
    with public_call():
        threads = machine.thread_count() * _has_kernel()
        is_array = isinstance(permutations, np.ndarray | Array) and not is_traced(permutations)
        is_large = is_array and permutations.dtype.kind == "i" and permutations.size >= _FEWEST_ITEMS
        checks_later = is_large and permutations.shape[-1] == one.n  # the host would take longer
        given = _narrowed(permutations) if checks_later else check()
        costs = functools.partial(_costs, threads, checks_later)
        if isinstance(one, Problems):
            one.check_leading_axis("permutations", given.shape)
            costs = jax.vmap(costs)
        found, are_valid = costs(one, given)
        if checks_later and (is_traced(are_valid) or not np.all(are_valid)):
            check()  # which names the cause
        return found


def _narrowed(rows: AnyArray) -> AnyArray:
    """In int32, where nothing wraps."""
    return rows if rows.dtype.itemsize == 4 else rows.clip(-1, rows.shape[-1]).astype(np.int32)


def _checked(problem: Problem | Problems[Problem], permutations: Any) -> Any:
    if isinstance(problem, Problem):
        return traced_permutations(problem, "permutations", permutations)
    if is_traced(permutations):
        return traced_rows("permutations", jnp.asarray(permutations), problem.n)
    return problem.check_permutations("permutations", permutations)


def _has_kernel() -> bool:
    """A user's function will be compiled whole, with the costs in it."""
    if is_tracing_a_function() or machine.default_device().platform != "cpu":
        return False
    try:
        cpu.check()
    except UnsupportedError:
        return False
    return True


@program(statics=2)
def _costs(threads: int, checks: bool, problem: Problem, permutations: Array) -> tuple[Array, Array]:
    """With no `threads`, there is no kernel."""

    def in_jax(problem: Problem, rows: Array) -> tuple[Array, Array]:
        found = _guarded(problem, rows, type(problem).traced_costs)
        return found, jax.vmap(is_permutation)(rows) if checks else jnp.ones(len(rows), bool)

    def in_kernel(problem: Problem, rows: Array) -> tuple[Array, Array]:
        def one(_: object, row: Array) -> tuple[Array, Array]:
            found = _guarded(problem, row, lambda problem, row: problem.traced_cost(_in_range(row)))
            return found, is_permutation(row) if checks else jnp.array(True)

        return for_agents(one, (), rows, active=len(rows), control=np.array([0, threads]), target="cpu")

    rows, evaluated = permutations.reshape(-1, problem.n), in_jax
    if threads and not (problem.tensors and problem.tensors.calls_python):
        evaluated = jax.custom_jvp(_by_size(in_jax, in_kernel, rows.size))
        evaluated.defjvp(functools.partial(jax.jvp, in_jax))
    found, are_valid = evaluated(problem, rows)
    whole = jnp.issubdtype(found.dtype, jnp.integer)
    return found.astype(int if whole else float).reshape(permutations.shape[:-1]), are_valid


def _in_range(permutations: Array) -> Array:
    """The compiler then drops the checks of the indices that they give."""
    return jnp.clip(permutations, 0, permutations.shape[-1] - 1)


def _by_size(few: Costs, many: Costs, items: int) -> Costs:
    """One of two equal functions, for so many items times the size of each ``vmap`` around them."""
    if items >= _FEWEST_ITEMS:
        return many
    sized = jax.custom_batching.custom_vmap(few)

    @sized.def_vmap
    def batched(size: int, are_batched: list[object], problem: Problem, rows: Array) -> tuple[object, object]:
        axes = tuple(jax.tree.map(lambda is_batched: 0 if is_batched else None, are_batched))
        return _by_size(jax.vmap(few, axes), jax.vmap(many, axes), size * items)(problem, rows), (True, True)

    return sized


def _guarded(problem: Problem, permutations: Array, costs_of: Callable[[Problem, Array], Array]) -> Array:
    """Traced data was not checked to fit its type, so an integer cost is kept from wrapping.

    The answer of a search that met a fault costs NaN, or the largest integer.
    """
    if not problem.has_traced_data:
        return costs_of(problem, permutations)
    is_answer, permutations = (permutations >= 0).all(axis=-1), _in_range(permutations)
    found = costs_of(problem, permutations)
    if jnp.issubdtype(found.dtype, jnp.floating):
        return found * jnp.where(is_answer, 1, jnp.nan).astype(found.dtype)
    whole = jnp.iinfo(jax.dtypes.canonicalize_dtype(int))
    found = found.astype(whole.dtype)
    if problem._arrays:
        with jax.enable_x64(True):
            widened, wide = copy.copy(problem), problem.wide_type if whole.bits == 32 else np.float64
            vars(widened).update(jax.tree.map(lambda array: array.astype(wide), problem._arrays))
            rough = costs_of(widened, permutations)
            end = jnp.where(rough < 0, whole.dtype.type(whole.min), whole.dtype.type(whole.max))
            found = rough.astype(whole.dtype) if whole.bits == 32 else found
            found = jnp.where(jnp.abs(rough) < min(whole.max, 2**62), found, end)
    return jnp.where(is_answer, found, whole.max)
