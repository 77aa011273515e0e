"""Any JAX function of a permutation."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import math
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rtgo_jax.errors import InputError, one_of, whole_number
from rtgo_jax.limits import MAX_JOBS
from rtgo_jax.problems.base import Problem
from rtgo_jax.problems.inputs import Array
from rtgo_jax.problems.integers import Scale
from rtgo_jax.problems.tensors import CustomTensors


class Traced:
    """A cost function as it is now, with the values of the variables that it refers to.

    JAX caches by a function's identity, and would go on using old values. Two of these are equal only
    if they compute the same.
    """

    def __init__(self, cost_fn: Callable[[jax.Array, Any], Any], n: int, data: Any) -> None:
        arguments = jax.ShapeDtypeStruct((n,), jnp.int32), data
        first, self.output = jax.make_jaxpr(lambda *given: cost_fn(*given), return_shape=True)(*arguments)
        copies = [jnp.array(constant) for constant in first.consts]
        # While the first trace lives, jax 0.12 reuses its view of a NumPy array that has since been changed.
        replay = functools.partial(jax.core.eval_jaxpr, first.jaxpr, copies)
        closed = jax.make_jaxpr(replay)(*jax.tree.leaves(arguments))
        self._jaxpr, self._constants = closed.jaxpr, closed.consts
        program = jax.jit(lambda *given: self(*given), keep_unused=True).lower(*arguments).as_text()
        self.digest = hashlib.sha256(program.encode()).digest()

    def __call__(self, permutation: jax.Array, data: Any) -> Any:
        arguments = permutation.astype(jnp.int32), *jax.tree.leaves(data)
        return jax.core.eval_jaxpr(self._jaxpr, self._constants, *arguments)[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Traced) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)


class Custom(Problem):
    """Minimise a cost function of your own. It runs on the JAX back end.

    The search runs in JAX's current precision. Reported costs are evaluated in 64 bits.

    Parameters
    ----------
    cost_fn : callable
        ``cost_fn(permutation, data)`` gives one number. It is traced here, so later changes to the
        variables that it refers to need a new Custom.
    n : int
        The length of a permutation.
    data : pytree of arrays, optional
        New data of the same shape compiles nothing anew.
    moves : {"exchange", "insertion"}
        Exchange suits assignments, and insertion suits sequences.
    name : str, optional
    """

    kind = "custom"
    tensors: CustomTensors

    def __init__(
        self,
        cost_fn: Callable[[jax.Array, Any], Any],
        n: int,
        data: Any = None,
        moves: str = "exchange",
        *,
        name: str | None = None,
    ) -> None:
        if not callable(cost_fn):
            raise InputError(f"cost_fn must be a function of (permutation, data), not {cost_fn!r}")
        self.cost_fn, self.name = cost_fn, name
        self.n = whole_number("n", n, 1, MAX_JOBS)
        self.moves = one_of("moves", moves, ("exchange", "insertion"))
        self.data = jax.tree.map(_host_leaf, data)
        narrow = jax.tree.map(_narrow_leaf, self.data)
        try:
            traced = Traced(cost_fn, self.n, narrow)
        except Exception as error:
            cause = str(error).strip().partition("\n")[0]
            raise InputError(f"cost_fn(permutation, data) cannot be traced by JAX: {cause}") from error
        self.dtype = _cost_dtype(traced.output)
        self.whole = self.dtype.kind != "f"
        self.tensors = CustomTensors(narrow, traced, self.n, self.dtype.name)
        self._complete(Scale(), traced.digest, *(leaf.tobytes() for leaf in jax.tree.leaves(narrow)))
        self._exact = traced, narrow, jax.enable_x64.value
        with (
            contextlib.suppress(Exception),
            jax.enable_x64(True),
        ):  # it may mix types that agree only in 32 bits
            self._exact = Traced(cost_fn, self.n, self.data), self.data, True

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(Custom, name=self.name), (self.cost_fn, self.n, self.data, self.moves)

    def costs(self, permutations: Array) -> Array:
        traced, data, x64 = self._exact
        with jax.enable_x64(x64):
            return np.asarray(
                _each(traced, permutations.astype(np.int32), data), np.int64 if self.whole else np.float64
            )

    def check_answer(self, cost: float, score: int) -> None:
        if math.isnan(cost):
            raise InputError("cost_fn gave NaN for every permutation that was tried")
        if self.whole and cost != score:
            message = f"cost_fn gave {score} in the search but {cost} in 64 bits, so it overflows"
            warnings.warn(f"{message}: turn on jax_enable_x64", RuntimeWarning, stacklevel=1)

    def costs_of_scores(self, scores: Array) -> Array:
        if self.whole:
            return scores
        bits = np.where(scores < 0, ~scores | -(2 ** (8 * self.dtype.itemsize - 1)), scores)
        return np.asarray(bits.astype(f"i{self.dtype.itemsize}").view(self.dtype), np.float64)

    def score_of_cost(self, cost: float) -> int:
        if self.whole:
            return super().score_of_cost(math.floor(cost))
        with np.errstate(over="ignore"):
            magnitude = int(np.array(abs(cost), self.dtype).view(f"i{self.dtype.itemsize}"))
        return ~magnitude if cost < 0 else magnitude

    def describe(self) -> str:
        return f"custom problem of size {self.n}, {self.moves} moves"

    def definition(self) -> Iterable[Any]:
        # A function has no stable bytes. A checkpoint checks it by evaluating the stored ideas again.
        return [np.int64(self.n), np.frombuffer(self.moves.encode(), np.uint8), *jax.tree.leaves(self.data)]


_each = jax.jit(
    lambda cost_fn, permutations, data: jax.vmap(cost_fn, (0, None))(permutations, data), static_argnums=0
)


def _host_leaf(leaf: Any) -> Array:
    array = np.array(leaf)
    if array.dtype.kind not in "biufc":
        raise InputError(
            f"data must hold arrays and numbers only, not {type(leaf).__name__} of {array.dtype}"
        )
    return array


def _narrow_leaf(leaf: Array) -> Array:
    with np.errstate(over="ignore"):
        narrow = leaf.astype(jax.dtypes.canonicalize_dtype(leaf.dtype))
    lost = np.isfinite(leaf) & ~np.isfinite(narrow) if leaf.dtype.kind in "fc" else narrow != leaf
    if lost.any():
        raise InputError(
            f"data holds {leaf[lost][0]}, which {narrow.dtype} cannot hold. "
            "Scale it, or turn on jax_enable_x64"
        )
    return narrow


def _cost_dtype(cost: Any) -> np.dtype[Any]:
    if getattr(cost, "shape", None) != () or cost.dtype.kind == "c" or cost.dtype == np.uint64:
        raise InputError(f"cost_fn must return one real number, signed if it has 64 bits, not {cost}")
    if cost.dtype.kind in "biu":
        return np.dtype(np.int64)
    return np.dtype(np.float64 if cost.dtype.itemsize == 8 else np.float32)
