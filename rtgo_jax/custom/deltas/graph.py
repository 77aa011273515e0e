"""The trace of a cost as one flat graph of arrays, with every call inlined."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn
from jax.typing import ArrayLike

from rtgo_jax.compiler.traces import Params, follow, results_of, shape_of
from rtgo_jax.core.inputs import Array as HostArray
from rtgo_jax.core.traced import Traced

Numbers = Array | HostArray
"""In NumPy while a cost is studied, and in JAX while it is searched."""

VIEWS = "broadcast_in_dim", "reshape", "squeeze", "transpose", "slice", "iota", "unstack", "split"
"""Primitives that only compute an index."""

_RISING = "sqrt", "cbrt", "log", "log1p", "exp", "expm1", "tanh", "logistic"
_WORK = {"gather": 2, "scatter": 3, "scatter-add": 3, "cumsum": 2, "argmin": 4, "argmax": 4, "sort": 40}
_GUESSED_ROUNDS = 30  # of a `while`


@dataclasses.dataclass(eq=False)
class Node:
    """One array of the trace."""

    number: int
    name: str  # of its primitive, or "permutation", "inverse", "data" or "literal"
    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]
    varies: bool  # with the permutation
    inputs: Sequence[Node] = ()
    equation: JaxprEqn | None = None
    output: int = 0  # its place among the equation's results, or among the leaves of the data
    value: ArrayLike = 0  # of a literal

    @property
    def params(self) -> Params:
        return self.equation.params if self.equation else {}

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def call(self) -> int:
        """The number of its equation's first result."""
        return self.number - self.output

    def results(self, inputs: Sequence[ArrayLike]) -> Sequence[Array]:
        """All results of its equation."""
        assert self.equation
        return results_of(self.equation, inputs)


Run = Callable[[Node, Sequence[ArrayLike]], Sequence[Array]]
"""Stands in for `Node.results`."""


@jax.tree_util.register_static
class Graph:
    """The graph of ``cost_fn(permutation, data)``. Two are equal if their functions are.

    Attributes
    ----------
    result, cost : Node
        The function's first result, and the same without any rising function around it, such as a root.
    inverse : Node
        The place of each item, which is no part of the trace.
    """

    def __init__(self, cost_fn: Traced, n: int, data: Sequence[Numbers]) -> None:
        self.cost_fn, self.n = cost_fn, n
        self.permutation = Node(0, "permutation", (n,), np.dtype(np.int32), True)
        self.inverse = Node(1, "inverse", (n,), np.dtype(np.int32), True)
        given = [Node(2 + k, "data", leaf.shape, leaf.dtype, False, output=k) for k, leaf in enumerate(data)]
        self.nodes = [self.permutation, self.inverse, *given]
        self.result = self.cost = self._call(cost_fn, self.permutation, *given)[0]
        while self.cost.name in _RISING:
            self.cost = self.cost.inputs[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Graph) and other.cost_fn == self.cost_fn

    def __repr__(self) -> str:
        return f"Graph({self.cost_fn})"

    def __hash__(self) -> int:
        return hash(self.cost_fn)

    def __getstate__(self) -> dict[str, Traced | int]:
        """Equations cannot be pickled, but the result that holds them must be."""
        return {"cost_fn": self.cost_fn, "n": self.n}

    def __deepcopy__(self, _: object) -> Graph:
        return self

    def _call(self, function: Callable[..., Array], *inputs: Node) -> list[Node]:
        shapes = [jax.ShapeDtypeStruct(node.shape, node.dtype) for node in inputs]
        closed = jax.make_jaxpr(lambda *given: function(*given))(*shapes)
        return follow(closed, inputs, self._literal, self._results)

    def _literal(self, form: jax.ShapeDtypeStruct, value: ArrayLike) -> Node:
        self.nodes.append(Node(len(self.nodes), "literal", form.shape, form.dtype, False, value=value))
        return self.nodes[-1]

    def _results(self, equation: JaxprEqn, inputs: list[Node]) -> list[Node]:
        name, forms = equation.primitive.name, list(map(shape_of, equation.outvars))
        varies, first = any(node.varies for node in inputs), len(self.nodes)
        if name == "dot_general" and varies:
            return self._call(functools.partial(_as_sum, equation.params, forms[0].dtype), *inputs)
        for k, form in enumerate(forms):
            self.nodes.append(Node(first + k, name, form.shape, form.dtype, varies, inputs, equation, k))
        return self.nodes[first:]

    def ancestors(self, nodes: Iterable[Node]) -> list[Node]:
        """These nodes and all that they are computed from, in the order of the trace."""
        needed = set(nodes)
        for node in reversed(self.nodes):
            if node in needed:
                needed.update(node.inputs)
        return [node for node in self.nodes if node in needed]

    def work(self, nodes: Iterable[Node]) -> int:
        """About the operations in a whole evaluation of these nodes."""
        calls = {node.call: node.equation for node in self.ancestors(nodes) if node.equation}
        return sum(map(_work, calls.values()))


class Cost(NamedTuple):
    """The user's function, and the leaves of its data."""

    graph: Graph
    data: Sequence[Numbers]

    @property
    def dtype(self) -> np.dtype[np.generic]:
        """Of a change in the cost."""
        dtype = self.graph.cost.dtype
        return np.dtype(f"{'i' if dtype.kind in 'biu' else 'f'}{max(4, dtype.itemsize)}")

    def value(self, permutation: Array) -> Array:
        """If possible, as the function itself computes it."""
        if self.graph.cost is not self.graph.result:
            return jnp.asarray(self.evaluate([self.graph.cost], permutation)[0])
        return jnp.asarray(jax.tree.leaves(self.graph.cost_fn(permutation, self.data))[0])

    def evaluate(
        self, nodes: Sequence[Node], permutation: ArrayLike, run: Run = Node.results
    ) -> list[ArrayLike]:
        """The whole arrays."""
        values, results = {self.graph.permutation: permutation}, dict[int, Sequence[Array]]()
        for node in self.graph.ancestors(nodes):
            if node.equation:
                if node.call not in results:
                    results[node.call] = run(node, [values[each] for each in node.inputs])
                values[node] = results[node.call][node.output]
            elif not node.varies:
                values[node] = self.data[node.output] if node.name == "data" else node.value
        return [values[node] for node in nodes]


def _as_sum(params: Params, dtype: np.dtype[np.generic], a: Array, b: Array) -> Array:
    """A product of matrices as a sum of products, so that its terms show."""
    (a_summed, b_summed), (a_batch, b_batch) = params["dimension_numbers"]
    a_free = [axis for axis in range(a.ndim) if axis not in (*a_summed, *a_batch)]
    b_free = [axis for axis in range(b.ndim) if axis not in (*b_summed, *b_batch)]
    first, middle, last = len(a_batch), len(a_batch + tuple(a_free)), len([*a_batch, *a_free, *b_free])
    a = jnp.expand_dims(a.transpose([*a_batch, *a_free, *a_summed]), range(middle, last))
    b = jnp.expand_dims(b.transpose([*b_batch, *b_free, *b_summed]), range(first, middle))
    return (a.astype(dtype) * b.astype(dtype)).sum(range(last, a.ndim), dtype=dtype)


def _work(equation: JaxprEqn) -> int:
    name = equation.primitive.name
    inner = [each for each in jax.tree.leaves(equation.params) if isinstance(each, Jaxpr | ClosedJaxpr)]
    bodies = [sum(map(_work, each.eqns)) for each in inner]
    if bodies and not name.startswith("scatter"):
        return sum(bodies) * equation.params.get("length", _GUESSED_ROUNDS if name == "while" else 1)
    if name in VIEWS or not equation.outvars:
        return 0
    if name.startswith("scatter") or name == "dynamic_update_slice":
        counted = equation.invars[2 if name.startswith("scatter") else 1]
    else:
        counted = equation.invars[0] if name.startswith(("reduce", "arg")) else equation.outvars[0]
    size = math.prod(getattr(counted.aval, "shape", ()))
    if name == "dot_general":
        summed = equation.params["dimension_numbers"][0][0]
        size *= math.prod(shape_of(equation.invars[0]).shape[axis] for axis in summed)
    return size * _WORK.get(name, 1)
