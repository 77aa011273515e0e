"""Run a function for many agents, as a kernel if one can be made."""

from __future__ import annotations

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.typing import ArrayLike

from rtgo_jax.backends.backend import Target
from rtgo_jax.backends.pure import in_tiles
from rtgo_jax.compiler import cpu, cuda, source
from rtgo_jax.compiler.scalars import CallsKernelsError, UnsupportedError
from rtgo_jax.core.one_agent import Runner, run_by
from rtgo_jax.errors import NoKernelWarning


def for_agents(
    function: Callable[[Any, Any], Any],
    shared: Any,
    rows: Any,
    *,
    active: ArrayLike,
    control: ArrayLike,
    target: Target,
    tile: int | None = None,
) -> Any:
    """The equal of ``jax.vmap(function, (None, 0))(shared, rows)``, for the first `active` rows.

    It may be called inside ``jit``, ``scan`` and ``vmap``. It has 64-bit types if it is called under
    ``jax.enable_x64``. Integers have XLA's bits, and floats differ from XLA's by rounding.

    In a kernel a ``cond`` is a real branch, and an array is updated in place if its old value is not needed
    afterwards. An index is checked unless its range is proven, and nothing is known of the arguments'. So
    clip a permutation once, as the function begins.

    Parameters
    ----------
    function
        Takes `shared` and one agent's row.
    shared, rows
        Pytrees of arrays. Those of `rows` have the agents on their first axis.
    active
        The results of the other rows are zeros.
    control
        int32 ``[2]``, as a back end's requests carry it: the stop slot or the deadline, and the threads.
    target
        What runs it. If no kernel can be made, JAX does, and a `NoKernelWarning` names the cause.
    tile
        The agents that JAX works on at once. By default, all.
    """
    shared, rows = jax.tree.map(jnp.asarray, (shared, rows))
    agents = len(jax.tree.leaves(rows)[0])
    one_row = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), rows)
    if target != "jax" and agents:
        closed, output = _trace(function, shared, one_row)
        words = jnp.append(jnp.asarray(control, jnp.int32), jnp.asarray(active, jnp.int32))
        with _warning_if_unsupported():
            results = _in_kernel(target, closed, words, jax.tree.leaves(shared), jax.tree.leaves(rows))
            return jax.tree.unflatten(jax.tree.structure(output), results)
    each = functools.partial(jax.vmap(function, (None, 0)), shared)
    if tile is None or tile >= agents:
        found = each(rows)
    else:
        empty = jax.tree.map(jnp.zeros_like, jax.eval_shape(each, rows))
        found = in_tiles(each, tile, jnp.asarray(active), (rows,), empty)
    keep = jax.vmap(lambda is_active, result: jax.lax.select(is_active, result, jnp.zeros_like(result)))
    return jax.tree.map(functools.partial(keep, jnp.arange(agents) < active), found)


def can_compile(function: Callable[..., Any], arguments: Any, target: Target) -> bool:
    """Whether a kernel can be made of a function, for arguments of these shapes. If not, it warns."""
    with _warning_if_unsupported():
        if target == "cpu":
            cpu.check()
        jax.eval_shape(lambda *given: source.write(_trace(function, *given)[0]).constants, *arguments)
        return True
    return False


def _trace(function: Callable[..., Any], *arguments: Any) -> tuple[Any, Any]:
    with run_by(Runner(lambda _: _should_stop.bind(), is_kernel=True)):
        return jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*arguments)


def _in_kernel(
    target: Target, closed: Any, words: Array, common: list[Array], own: list[Array]
) -> list[Array]:
    if any(_is_key(aval) for aval in (*closed.in_avals, *closed.out_avals)):
        closed, kinds = _with_key_data(closed)
        results = _in_kernel(target, closed, words, _key_data(common), _key_data(own))
        return _as_keys(results, kinds)
    written = source.write(closed, common)
    operands = [*common, *own, *map(jnp.asarray, written.constants)]
    shapes = [jax.ShapeDtypeStruct((len(own[0]), *aval.shape), aval.dtype) for aval in closed.out_avals]
    is_row = [len(common) <= place < len(common) + len(own) for place in range(len(operands))]
    run = cpu.run if target == "cpu" else cuda.run
    return run(written, is_row + [True] * len(shapes), words, operands, shapes)


def _is_key(array: Any) -> bool:
    return jnp.issubdtype(array.dtype, jax.dtypes.prng_key)


def _key_data(arrays: list[Any]) -> list[Any]:
    return [jax.random.key_data(array) if _is_key(array) else array for array in arrays]


def _as_keys(arrays: Any, avals: Any) -> list[Any]:
    pairs = zip(arrays, avals, strict=True)
    return [jax.random.wrap_key_data(x, impl=aval.dtype._impl) if _is_key(aval) else x for x, aval in pairs]


def _with_key_data(closed: Any) -> tuple[Any, Any]:
    """A trace that takes and gives the words of random keys, and the types of the results."""

    def in_words(*arrays: Array) -> list[Array]:
        return _key_data(jaxpr_as_fun(closed)(*_as_keys(arrays, closed.in_avals)))

    return jax.make_jaxpr(in_words)(*jax.eval_shape(_key_data, closed.in_avals)), closed.out_avals


@contextlib.contextmanager
def _warning_if_unsupported() -> Iterator[None]:
    """A function that calls kernels is fast as it is."""
    try:
        yield
    except UnsupportedError as cause:
        if not isinstance(cause, CallsKernelsError):
            _warn_once(str(cause))


@functools.cache
def _warn_once(cause: str) -> None:
    message = f"a function of yours runs in plain JAX, which is slower than a kernel, because {cause}"
    warnings.warn(message, NoKernelWarning, stacklevel=1)


_should_stop = Primitive("should_stop")
_should_stop.def_abstract_eval(lambda: jax.core.ShapedArray((), np.bool_))
