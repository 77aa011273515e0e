"""New ideas from any mix of built-in operators and the user's own, on any number of devices.

Whatever the back end serves stays on it. The rest runs between its calls, generated or as JAX code.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from rtgo_jax.backends import sharding
from rtgo_jax.backends.backend import COMBINE, DONE, Backend, Combination, Ideas, Request, Rows
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.problem import Searchable
from rtgo_jax.table.host_start import HostStart
from rtgo_jax.table.method import Method
from rtgo_jax.table.own import Own
from rtgo_jax.table.roles import NoSearch
from rtgo_jax.table.sbx import NO_SBX
from rtgo_jax.table.selection import runner_for


def combine_and_improve(problem: Searchable, method: Method, request: Request, rows: Rows) -> Ideas:
    """Line 8 of Algorithm 1, for all agents."""
    return _spread(problem, method.backend, method.sbx, method.local_search, request, rows)


def scored(problem: Searchable, backend: Backend, request: Request, keys: Array, ideas: Array) -> Ideas:
    """Ideas ``[N, n]`` after the request's perturbation and mended, with their scores. This is never cut."""
    return _spread(problem, backend, NO_SBX, NoSearch(), _never_cut(request), (keys, ideas, ideas))


def _never_cut(request: Request) -> Request:
    return request._replace(control=jnp.asarray(request.control).at[0].set(0))


def first_ideas(
    problem: Searchable, method: Method, request: Request, keys: Array, ideas: Array
) -> tuple[Array, Array]:
    """Replace random permutations ``[N, n]`` with those of the method's start. Also gives the status."""
    start, backend = method.start, method.backend
    if isinstance(start, Own):
        return start.for_each(problem, backend, request, keys)
    if isinstance(start, HostStart):
        return start.traced_ideas(problem.tensors, request.active, keys, ideas), jnp.int32(DONE)
    ideas, status = runner_for(backend, start).first_ideas(problem, start, request, keys, ideas)
    return ideas, sharding.worst(status, backend.shards)


def _spread(
    problem: Searchable,
    backend: Backend,
    sbx: Combination | Own,
    search: Operator,
    request: Request,
    rows: Rows,
) -> Ideas:
    def work(active: Array | int, own_rows: Rows) -> tuple[tuple[Array, Array], Array]:
        new = _on_one_device(problem, backend, sbx, search, request._replace(active=active), own_rows)
        return (new.ideas, new.scores), new.status

    found, status = sharding.spread(work, backend.shards, request.active, rows)
    return Ideas(found[0], found[1], status)


def _on_one_device(
    problem: Searchable,
    backend: Backend,
    sbx: Combination | Own,
    search: Operator,
    request: Request,
    rows: Rows,
) -> Ideas:
    keys, base, social = rows
    status = jnp.int32(DONE)
    if isinstance(sbx, Own):
        children, status = sbx.for_each(problem, backend, request, keys, base, social)
        base = jnp.where(request.perturbation == COMBINE, children, base)
        sbx, request = NO_SBX, request._replace(perturbation=jnp.maximum(request.perturbation, 0))
    # A search that takes the parents needs SBX beside it, wherever it runs.
    if isinstance(search, Own) or not (backend.serves(search) or search.takes_parents):
        base, _, combined = backend.new_ideas(problem, sbx, NoSearch(), request, (keys, base, social))
        sbx, request, status = NO_SBX, request._replace(perturbation=0), jnp.maximum(status, combined)
    if isinstance(search, Own):
        base, improved = search.for_each(problem, backend, request, keys, base)
        search, status = NoSearch(), jnp.maximum(status, improved)
        request = _never_cut(request)  # work that is done gets its score
    new = runner_for(backend, search).new_ideas(problem, sbx, search, request, (keys, base, social))
    return new._replace(status=jnp.maximum(status, new.status))
