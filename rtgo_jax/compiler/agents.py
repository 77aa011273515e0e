"""Run a function for many agents, as a kernel if one can be made."""

from __future__ import annotations

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Primitive
from jax.typing import ArrayLike

from rtgo_jax.backends.backend import Target
from rtgo_jax.backends.pure import in_tiles
from rtgo_jax.compiler import cpu, cuda, source
from rtgo_jax.compiler.expansions import as_keys
from rtgo_jax.compiler.scalars import CallsKernelsError, UnsupportedError, is_key
from rtgo_jax.compiler.traces import shape_of
from rtgo_jax.core.one_agent import Runner, run_by
from rtgo_jax.errors import NoKernelWarning

Shared = TypeVar("Shared")
Row = TypeVar("Row")
Result = TypeVar("Result")


def for_agents(
    function: Callable[[Shared, Row], Result],
    shared: Shared,
    rows: Row,
    *,
    active: ArrayLike,
    control: ArrayLike,
    target: Target,
    tile: int | None = None,
) -> Result:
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


def has_compiler(target: Target) -> bool:
    """Whether this machine can make kernels for the target now. If not, it warns."""
    with _warning_if_unsupported():
        if target == "cpu":
            cpu.check()
        return True
    return False


def can_compile(function: Callable[..., Array], *arguments: object) -> bool:
    """Whether a kernel can be written of a function, for arguments of these shapes. If not, it warns."""
    with _warning_if_unsupported():
        jax.eval_shape(lambda *given: source.write(_trace(function, *given)[0]).constants, *arguments)
        return True
    return False


def _trace(function: Callable[..., Result], *arguments: object) -> tuple[ClosedJaxpr, Result]:
    with run_by(Runner(lambda _: _should_stop.bind(), is_kernel=True)):
        return jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*arguments)


def _in_kernel(
    target: Target, closed: ClosedJaxpr, words: Array, common: list[Array], own: list[Array]
) -> list[Array]:
    """Random keys travel as their words."""
    written, agents = source.write(closed, common), len(own[0])
    operands = _key_data([words, *common, *own, *map(jnp.asarray, written.constants)])
    rows = map(shape_of, closed.jaxpr.outvars)
    shapes = [jax.ShapeDtypeStruct((agents, *row.shape), row.dtype) for row in rows]
    run = cpu.run if target == "cpu" else cuda.run
    results = run(written, agents, operands, jax.eval_shape(_key_data, shapes))
    return [as_keys(x) if is_key(shape.dtype) else x for x, shape in zip(results, shapes, strict=True)]


def _key_data(arrays: list[Array]) -> list[Array]:
    return [jax.random.key_data(array) if is_key(array.dtype) else array for array in arrays]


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
