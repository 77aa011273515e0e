"""Any JAX function of a permutation."""

from __future__ import annotations

import contextlib
import functools
import math
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rtgo_jax.core import mappings
from rtgo_jax.core.choice import Choice, Given
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import Scale
from rtgo_jax.core.jax_settings import public_call
from rtgo_jax.core.problem import Problem
from rtgo_jax.core.traced import Traced, trace
from rtgo_jax.custom import defaults
from rtgo_jax.custom.annealing import Annealing
from rtgo_jax.custom.deltas.derive import derive
from rtgo_jax.custom.moves import Exchange, Insertion
from rtgo_jax.custom.scale import Float32Scale, Float64Scale
from rtgo_jax.custom.tensors import CustomTensors, pack
from rtgo_jax.errors import InputError, WrongScoreError, one_of, whole_number
from rtgo_jax.flowshop.limits import MAX_JOBS

_INFINITE = {
    math.inf: "cost_fn gave inf or NaN for every permutation that was tried, so the search had nothing to go "
    "by. Give a forbidden permutation a finite penalty that grows with how far it is from an allowed one",
    -math.inf: "cost_fn gave -inf for a permutation, as the logarithm of 0 or an overflow does",
}


class Custom(Problem):
    """Minimise a cost function of your own. It runs on the JAX back end.

    The search runs in the precision that JAX has now. Reported costs are evaluated in 64 bits.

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
    operators = Annealing, Exchange, Insertion
    _defined_by = "n", "cost_fn", "moves"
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
        self._data = jax.tree.map(_host_leaf, data)
        narrow = jax.tree.map(_narrow_leaf, self._data)
        try:
            traced = self._traced(narrow)
        except Exception as error:
            cause = str(error).strip().partition("\n")[0]
            raise InputError(f"cost_fn(permutation, data) cannot be traced by JAX: {cause}") from error
        self.dtype = _cost_dtype(traced.output)
        self.whole = self.dtype.kind != "f"
        self.function_digest = traced.digest
        with public_call():
            deltas, self.note = derive(traced, self.n, narrow)
        (data, types), (tables, table_types) = pack(narrow), pack(deltas)
        tensors = CustomTensors(data, tables, types, table_types, traced, self.n, self.moves, self.dtype.name)
        scale = Float32Scale() if self.dtype == np.float32 else Float64Scale()
        super().__init__(tensors, Scale(whole=True) if self.whole else scale)
        self._as_searched = self._exact = traced, narrow
        if not traced.is_random:  # jax.random would draw other numbers in 64 bits
            with contextlib.suppress(Exception), jax.enable_x64(True):  # its types may agree only in 32 bits
                self._exact = self._traced(self._data), self._data

    def _traced(self, data: Any) -> Traced:
        with public_call():
            traced, closure = trace(self.cost_fn, jax.ShapeDtypeStruct((self.n,), jnp.int32), data)
        if closure:
            raise InputError("it refers to a traced value: make the problem outside jit")
        return traced

    def __reduce__(self) -> tuple[Any, ...]:
        traced, given = self.tensors.cost_fn, (self.cost_fn, self.n, self.data, self.moves)
        return _unpickled, (given, self.name, traced.x64, jax.__version__, traced.digest)

    def __copy__(self) -> Custom:
        """Tracing again could give another function."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, _: object) -> Custom:
        return self.__copy__()

    @property
    def data(self) -> Any:
        """The data that `cost_fn` gets."""
        return self._data if self.on_host else self.tensors.data()

    def objective(self, ideas: jax.Array) -> jax.Array:
        return self.tensors.scores(ideas)

    def traced_costs(self, permutations: jax.Array) -> jax.Array:
        shown = jax.dtypes.canonicalize_dtype(np.float64)
        with self.tensors.arithmetic():
            values = self.tensors.values(permutations)
            if values.dtype == bool:
                return values.astype(jnp.int32)
            size, is_unsigned = values.dtype.itemsize, values.dtype.kind == "u"
            too_wide = size > shown.itemsize or (is_unsigned and size == shown.itemsize)
            return values.astype(shown) if too_wide else values

    def paper_method(self) -> Choice:
        return defaults.PAPER[self.tensors.moves]

    def default_method(self, given: Given) -> Choice:
        return defaults.choose(self.n, self.moves, given)

    def costs(self, permutations: Array) -> Array:
        return self._evaluated(permutations, *self._exact)

    def compile_costs(self) -> None:
        traced, data = self._exact
        with public_call(), jax.enable_x64(traced.x64):
            _each.lower(traced, id(self.cost_fn), np.zeros((1, self.n), np.int32), data).compile()

    def _evaluated(self, permutations: Array, traced: Traced, data: Any) -> Array:
        with public_call(), jax.enable_x64(traced.x64):
            values = _each(traced, id(self.cost_fn), permutations.astype(np.int32), data)
            return np.asarray(values, np.int64 if self.whole else np.float64)

    def check_answer(self, permutation: Array, cost: float, score: int) -> None:
        claimed = self.scale.costs(np.array(score)).item()
        if math.isnan(cost) and math.isnan(claimed):
            raise InputError("cost_fn gave NaN for every permutation that was tried")
        if math.isinf(cost) and cost == claimed:
            raise InputError(_INFINITE[cost])
        if not self.agrees(permutation, cost, score):
            cause = "cost_fn must give the same value for the same permutation, whenever it is called"
            raise WrongScoreError(claimed, cost, permutation, cause)
        if math.isnan(cost):
            raise InputError(f"cost_fn gave {claimed} in the search but NaN in 64 bits")
        if not self._is_close(claimed, cost, permutation):
            cause = "it overflows" if self.whole else "the search's precision misleads it"
            message = f"cost_fn gave {claimed} in the search but {cost} in 64 bits, so {cause}"
            warnings.warn(f"{message}: turn on jax_enable_x64", RuntimeWarning, stacklevel=1)

    def agrees(self, permutation: Array, cost: float, score: int) -> bool:
        """The score may be that of either precision."""
        claimed = self.scale.costs(np.array(score)).item()
        if self._is_close(claimed, cost, permutation):
            return True
        as_searched = self._evaluated(permutation[None], *self._as_searched).item()
        return self._is_close(claimed, as_searched, permutation)

    def _is_close(self, claimed: float, value: float, permutation: Array) -> bool:
        """Floats may have been rounded, and summed in another order."""
        if self.whole or not math.isfinite(claimed):
            return bool(np.array_equal(claimed, value, equal_nan=True))
        precision = float(jnp.finfo(self.tensors.cost_fn.output.dtype).eps) ** 0.5
        if abs(claimed - value) <= precision * abs(claimed):
            return True
        # Terms may cancel near an optimum, so other permutations show their size.
        others = [self.costs(np.roll(permutation[::-1], shift)[None]).item() for shift in range(3)]
        size = np.median(np.abs(np.nan_to_num(others, posinf=0, neginf=0)))
        return bool(abs(claimed - value) <= precision * size)

    def describe(self) -> str:
        return f"custom problem of size {self.n}, {self.moves} moves"

    def _definition(self) -> Iterable[Any]:
        # A function has no stable bytes. A checkpoint knows it by its trace and by some of its costs.
        return [np.int64(self.n), np.frombuffer(self.moves.encode(), np.uint8), *jax.tree.leaves(self.data)]


@functools.partial(jax.jit, static_argnums=(0, 1))
def _each(cost_fn: Traced, owner: int, permutations: Array, data: Any) -> Any:
    """Each `owner` compiles its own program, so that the check of an answer does not share the search's."""
    mappings.make_room()
    return jax.vmap(cost_fn, (0, None))(permutations, data)


mappings.droppable(_each)


def _unpickled(given: tuple[Any, ...], name: str | None, x64: bool, version: str, digest: str) -> Custom:
    with jax.enable_x64(x64):
        problem = Custom(*given, name=name)
    if version == jax.__version__ and digest != problem.function_digest:
        message = "cost_fn, or a value that it refers to, has changed since this Custom was made"
        warnings.warn(f"{message}. Pass such values through data", RuntimeWarning, stacklevel=1)
    return problem


def _host_leaf(leaf: Any) -> Array:
    if isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key):
        raise InputError(
            "data cannot hold a typed key: pass jax.random.key_data(key), and wrap it in cost_fn"
        )
    array = np.array(leaf)
    if array.dtype.kind not in "biufc":
        raise InputError(
            f"data must hold arrays and numbers only, not {type(leaf).__name__} of {array.dtype}"
        )
    array.flags.writeable = False  # the search has a copy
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
