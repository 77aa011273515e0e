"""A cost function that JAX can trace: in the search's precision, and in 64 bits for the answer."""

from __future__ import annotations

import contextlib
import functools
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rtgo_jax.core import mappings
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.jax_settings import public_call
from rtgo_jax.core.reduction import Reduction
from rtgo_jax.core.traced import Traced, trace
from rtgo_jax.core.traced_data import computed_once, is_traced
from rtgo_jax.errors import InputError, WrongScoreError

CostFunction = Callable[[Any, Any], Any]


class WithClosure(NamedTuple):
    """Traced data, and the traced values that the function refers to."""

    closure: tuple[jax.Array, ...]
    data: Any


class Function:
    """``cost_fn(permutation, data)``, which gives one objective or a pair.

    Attributes
    ----------
    traced : Traced
    data, narrow : pytree
        The user's data as it was given, and in the search's precision. If the data or a value that the
        function refers to is traced, `narrow` is a `WithClosure`, and nothing can be evaluated on the host.
    """

    def __init__(self, cost_fn: CostFunction, n: int, data: Any) -> None:
        self.cost_fn, self.n = cost_fn, n
        self.data = jax.tree.map(_own_leaf, data)
        self.narrow = jax.tree.map(_narrow_leaf, self.data)
        self.traced, closure = _trace_cost(cost_fn, n, self.narrow)
        self._outputs = _outputs(self.traced.output)
        self._exact = self.traced, self.narrow
        if closure or is_traced(self.data):
            self.narrow, opened = WithClosure(*computed_once((closure, self.narrow))), self.traced
            self.traced, _ = _trace_cost(lambda p, both: opened(both.closure, p, both.data), n, self.narrow)
        elif not self.traced.is_random:  # jax.random would draw other numbers in 64 bits
            with contextlib.suppress(Exception), jax.enable_x64(True):  # its types may agree only in 32 bits
                self._exact = _trace_cost(cost_fn, n, self.data)[0], self.data

    @property
    def score_type(self) -> str:
        """The type of number whose order the scores keep. Each of a pair has 32 bits."""
        dtype = self._outputs[0].dtype
        if len(self._outputs) == 2:
            return "int32 pair" if dtype.kind in "biu" else "float32 pair"
        return "int64" if dtype.kind in "biu" else "float64" if dtype.itemsize == 8 else "float32"

    def of_ideas(self, reduction: Reduction | None) -> Traced:
        """The function of the free items alone."""
        if reduction is None:
            return self.traced
        k = len(reduction.free)
        template = reduction.expand(np.arange(k))

        def of_idea(idea: jax.Array, data: Any) -> jax.Array:
            values = jnp.asarray(reduction.values[:k])[idea]
            return self.traced(jnp.asarray(template).at[reduction.free].set(values), data)

        return _trace_cost(of_idea, k, self.narrow)[0]

    def objectives(self, permutations: Array) -> list[Array]:
        """Each objective ``[N]`` of permutations ``[N, n]``."""
        return self._evaluated(permutations, *self._exact)

    def compile(self) -> None:
        """Do now what the first call of `objectives` would compile."""
        traced, data = self._exact
        with public_call(), jax.enable_x64(traced.x64):
            _each.lower(traced, id(self.cost_fn), np.zeros((1, self.n), np.int32), data).compile()

    def _evaluated(self, permutations: Array, traced: Traced, data: Any) -> list[Array]:
        with public_call(), jax.enable_x64(traced.x64):
            values = _each(traced, id(self.cost_fn), permutations.astype(np.int32), data)
        types = [np.int64 if each.dtype.kind in "biu" else np.float64 for each in self._outputs]
        return [np.asarray(*each) for each in zip(values, types, strict=True)]

    def check_answer(self, permutation: Array, cost: float, claimed: float) -> None:
        """Raise or warn if the cost that the search has `claimed` is not the exact one."""
        pair = self.objectives(permutation[None]) if len(self._outputs) == 2 else []
        for exact in map(np.ndarray.item, pair):
            if math.isfinite(exact) and abs(exact) >= (2**31 - 2 if isinstance(exact, int) else 3.4e38):
                raise InputError(f"cost_fn gave {exact}, but each of a pair must fit in 32 bits: scale it")
        if not self.agrees(permutation, cost, claimed):
            cause = "cost_fn must give the same value for the same permutation, whenever it is called"
            raise WrongScoreError(claimed, cost, permutation, cause)
        if math.isnan(cost):
            raise InputError(f"cost_fn gave {claimed} in the search but NaN in 64 bits")
        if not self._is_close(claimed, cost, permutation):
            cause = "it overflows" if isinstance(cost, int) else "the search's precision misleads it"
            message = f"cost_fn gave {claimed} in the search but {cost} in 64 bits, so {cause}"
            warnings.warn(f"{message}: turn on jax_enable_x64", RuntimeWarning, stacklevel=1)

    def agrees(self, permutation: Array, cost: float, claimed: float) -> bool:
        """The search's cost may be that of either precision."""
        if self._is_close(claimed, cost, permutation):
            return True
        as_searched = self._evaluated(permutation[None], self.traced, self.narrow)[0].item()
        return self._is_close(claimed, as_searched, permutation)

    def _is_close(self, claimed: float, value: float, permutation: Array) -> bool:
        """Floats may have been rounded, and summed in another order."""
        if isinstance(claimed, int) or not math.isfinite(claimed):
            return bool(np.array_equal(claimed, value, equal_nan=True))
        types = self._outputs[0].dtype, self.score_type.removesuffix(" pair")
        precision = max(float(jnp.finfo(each).eps) for each in types) ** 0.5
        if abs(claimed - value) <= precision * abs(claimed):
            return True
        # Terms may cancel near an optimum, so other permutations show their size.
        others = [self.objectives(np.roll(permutation[::-1], shift)[None])[0].item() for shift in range(3)]
        size = np.median(np.abs(np.nan_to_num(others, posinf=0, neginf=0)))
        return bool(abs(claimed - value) <= precision * size)


def _trace_cost(cost_fn: CostFunction, n: int, data: Any) -> tuple[Traced, tuple[jax.Array, ...]]:
    """The function's trace, and the traced values that it refers to."""
    try:
        with public_call():
            return trace(cost_fn, jax.ShapeDtypeStruct((n,), jnp.int32), data)
    except Exception as error:
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise InputError(
            f"cost_fn(permutation, data) cannot be traced by JAX: {cause}. Write it with jax.numpy, or "
            "pass host=True to have it called as plain Python, which is far slower"
        ) from error


@mappings.droppable
@functools.partial(jax.jit, static_argnums=(0, 1))
def _each(cost_fn: Traced, owner: int, permutations: Array, data: Any) -> list[jax.Array]:
    """Each `owner` compiles its own program, so that the check of an answer does not share the search's."""
    mappings.make_room()
    return jax.tree.leaves(jax.vmap(cost_fn, (0, None))(permutations, data))


def _own_leaf(leaf: Any) -> Array | jax.Array:
    if isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key):
        raise InputError(
            "data cannot hold a typed key: pass jax.random.key_data(key), and wrap it in cost_fn"
        )
    if isinstance(leaf, jax.core.Tracer):
        return leaf
    array = np.array(leaf)
    if array.dtype.kind not in "biufc":
        raise InputError(
            f"data must hold arrays and numbers only, not {type(leaf).__name__} of {array.dtype}. "
            "With host=True it may be anything"
        )
    array.flags.writeable = False  # the search has a copy
    return array


def _narrow_leaf(leaf: Array | jax.Array) -> Array | jax.Array:
    if isinstance(leaf, jax.Array):
        return leaf
    with np.errstate(over="ignore"):
        narrow = leaf.astype(jax.dtypes.canonicalize_dtype(leaf.dtype))
    lost = np.isfinite(leaf) & ~np.isfinite(narrow) if leaf.dtype.kind in "fc" else narrow != leaf
    if lost.any():
        raise InputError(
            f"data holds {leaf[lost][0]}, which {narrow.dtype} cannot hold. "
            "Scale it, or turn on jax_enable_x64"
        )
    return narrow


def _outputs(output: Any) -> list[jax.ShapeDtypeStruct]:
    listed = list(output) if isinstance(output, tuple | list) and len(output) == 2 else [output]
    for each in listed:
        if getattr(each, "shape", None) != () or each.dtype.kind == "c" or each.dtype == np.uint64:
            raise InputError(
                "cost_fn must return one real number, signed if it has 64 bits, or a tuple of two such, "
                f"not {output}"
            )
    return listed
