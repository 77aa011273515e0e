"""The trace of a cost as one flat graph of arrays, with every call inlined."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

_CALLS = "jit", "pjit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat2"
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
    dtype: Any
    varies: bool  # with the permutation
    inputs: Sequence[Node] = ()
    equation: Any = None
    output: int = 0  # its place among the equation's results, or among the leaves of the data
    value: Any = None  # of a literal

    @property
    def params(self) -> dict[str, Any]:
        return self.equation.params


class Graph:
    """The graph of ``cost_fn(permutation, data)``. Two are equal if their functions are.

    Attributes
    ----------
    cost : Node
        The function's first result, without any rising function around it, such as a square root.
    inverse : Node
        The place of each item, which is no part of the trace.
    """

    def __init__(self, cost_fn: Callable[..., Any], n: int, data: Any) -> None:
        self.cost_fn, self.n = cost_fn, n
        self.nodes: list[Node] = []
        self.permutation = self._add("permutation", (n,), np.dtype(np.int32), True)
        self.inverse = self._add("inverse", (n,), np.dtype(np.int32), True)
        leaves, tree = jax.tree.flatten(data)
        given = [self._add("data", leaf.shape, leaf.dtype, False, output=k) for k, leaf in enumerate(leaves)]
        self._result = self.cost = self._call(
            lambda p, *rest: cost_fn(p, jax.tree.unflatten(tree, rest)), self.permutation, *given
        )[0]
        while self.cost.name in _RISING:
            self.cost = self.cost.inputs[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Graph) and other.cost_fn == self.cost_fn

    def __repr__(self) -> str:
        return f"Graph({self.cost_fn})"

    def __hash__(self) -> int:
        return hash(self.cost_fn)

    def __getstate__(self) -> dict[str, Any]:
        """Equations cannot be pickled, but the result that holds them must be."""
        return {"cost_fn": self.cost_fn, "n": self.n}

    def __deepcopy__(self, _: object) -> Graph:
        return self

    def _add(self, *fields: Any, **named: Any) -> Node:
        self.nodes.append(Node(len(self.nodes), *fields, **named))
        return self.nodes[-1]

    def _literal(self, value: Any, aval: Any) -> Node:
        return self._add("literal", aval.shape, aval.dtype, False, value=value)

    def _call(self, function: Callable[..., Any], *inputs: Node) -> list[Node]:
        shapes = [jax.ShapeDtypeStruct(node.shape, node.dtype) for node in inputs]
        return self._inline(jax.make_jaxpr(function)(*shapes), inputs)

    def _inline(self, closed: Any, inputs: Sequence[Node]) -> list[Node]:
        jaxpr = getattr(closed, "jaxpr", closed)
        known = dict(zip(jaxpr.invars, inputs, strict=True))
        for variable, value in zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True):
            known[variable] = self._literal(value, variable.aval)

        def node_of(atom: Any) -> Node:
            return self._literal(atom.val, atom.aval) if isinstance(atom, Literal) else known[atom]

        for equation in jaxpr.eqns:
            results = self._results(equation, [node_of(atom) for atom in equation.invars])
            known.update(zip(equation.outvars, results, strict=True))
        return [node_of(atom) for atom in jaxpr.outvars]

    def _results(self, equation: Any, inputs: list[Node]) -> list[Node]:
        name, params = equation.primitive.name, equation.params
        varies = any(node.varies for node in inputs)
        if name in _CALLS:
            return self._inline(params["jaxpr"] if "jaxpr" in params else params["call_jaxpr"], inputs)
        if name == "dot_general" and varies:
            product = functools.partial(_as_sum, params["dimension_numbers"], equation.outvars[0].aval.dtype)
            return self._call(product, *inputs)
        return [
            self._add(name, result.aval.shape, result.aval.dtype, varies, inputs, equation, k)
            for k, result in enumerate(equation.outvars)
        ]

    def value(self, permutation: Any, data: Any) -> jax.Array:
        """The cost, if possible as the function itself computes it."""
        if self.cost is not self._result:
            return jnp.asarray(self.evaluate([self.cost], permutation, data)[0])
        return jnp.asarray(jax.tree.leaves(self.cost_fn(permutation, data))[0])

    def ancestors(self, nodes: Iterable[Node]) -> list[Node]:
        """These nodes and all that they are computed from, in the order of the trace."""
        needed = set(nodes)
        for node in reversed(self.nodes):
            if node in needed:
                needed.update(node.inputs)
        return [node for node in self.nodes if node in needed]

    def evaluate(
        self, nodes: Sequence[Node], permutation: Any, data: Any, run: Callable[..., Any] | None = None
    ) -> list[Any]:
        """The whole arrays. ``run(node, inputs)`` stands in for `results_of`."""
        leaves, results = jax.tree.leaves(data), dict[int, Any]()
        values = {self.permutation: permutation}
        for node in self.ancestors(nodes):
            if node.equation is not None:
                call = node.number - node.output
                if call not in results:
                    results[call] = (run or results_of)(node, [values[each] for each in node.inputs])
                values[node] = results[call][node.output]
            elif not node.varies:
                values[node] = leaves[node.output] if node.name == "data" else node.value
        return [values[node] for node in nodes]

    def work(self, nodes: Iterable[Node]) -> int:
        """About the operations in a whole evaluation of these nodes."""
        calls = {node.number - node.output: node.equation for node in self.ancestors(nodes) if node.equation}
        return sum(map(_work, calls.values()))


def results_of(node: Node, inputs: Sequence[Any]) -> Sequence[Any]:
    """All results of the node's equation."""
    primitive = node.equation.primitive
    with node.equation.ctx.manager:
        results = primitive.bind(*inputs, **node.params)
    return results if primitive.multiple_results else [results]


def _as_sum(dimensions: Any, dtype: Any, a: Any, b: Any) -> Any:
    """A product of matrices as a sum of products, so that its terms show."""
    (a_summed, b_summed), (a_batch, b_batch) = dimensions
    a_free = [axis for axis in range(a.ndim) if axis not in (*a_summed, *a_batch)]
    b_free = [axis for axis in range(b.ndim) if axis not in (*b_summed, *b_batch)]
    first, middle, last = len(a_batch), len(a_batch + tuple(a_free)), len([*a_batch, *a_free, *b_free])
    a = jnp.expand_dims(a.transpose([*a_batch, *a_free, *a_summed]), range(middle, last))
    b = jnp.expand_dims(b.transpose([*b_batch, *b_free, *b_summed]), range(first, middle))
    return (a.astype(dtype) * b.astype(dtype)).sum(range(last, a.ndim), dtype=dtype)


def _work(equation: Any) -> int:
    name = equation.primitive.name
    inner: list[Any] = [getattr(each, "jaxpr", each) for each in jax.tree.leaves(equation.params)]
    bodies = [sum(map(_work, each.eqns)) for each in inner if hasattr(each, "eqns")]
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
        size *= math.prod(equation.invars[0].aval.shape[axis] for axis in summed)
    return size * _WORK.get(name, 1)
