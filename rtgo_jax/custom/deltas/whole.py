"""What no table and no list of terms holds: it is evaluated whole, or from the first changed place on."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtgo_jax.core import mappings
from rtgo_jax.core.tensors import static
from rtgo_jax.custom.deltas.elements import Obstacle
from rtgo_jax.custom.deltas.graph import Graph, Node, results_of
from rtgo_jax.custom.deltas.moves import Move, Order, at, put
from rtgo_jax.custom.deltas.part import Cost, Part, Update, difference
from rtgo_jax.custom.deltas.sums import Sum

_LAG = 1  # places by which a scan's step may read ahead of its number
_MOST_CARRIED = 1024


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Whole(Part):
    """Sums that are evaluated anew. Its memory is their value."""

    weights: tuple[Any, ...]
    nodes: tuple[int, ...] = static()
    operations: int = static()

    @classmethod
    def of(cls, cost: Cost, sums: Sequence[Sum]) -> Whole:
        nodes = [each.node for each in sums]
        weights = tuple(each.weights.astype(cost.dtype) for each in sums)
        return cls(weights, tuple(node.number for node in nodes), min(2**24, cost.graph.work(nodes)))

    def describe(self) -> str:
        return "a whole evaluation"

    def work(self, move: Move) -> int:
        return self.operations

    def usual_work(self, n: int) -> float:
        return 0.8 * self.operations  # a whole evaluation has fewer branches than a delta

    def value(self, cost: Cost, items: Array, run: Callable[..., Any] | None = None) -> Array:
        if run is None and self.nodes == (cost.graph.cost.number,):
            return cost.graph.value(items, cost.data).astype(cost.dtype)
        arrays = cost.graph.evaluate([cost.graph.nodes[k] for k in self.nodes], items, cost.data, run)
        total = jnp.zeros((), cost.dtype)
        for weights, array in zip(self.weights, arrays, strict=True):
            terms = weights * jnp.asarray(array).astype(cost.dtype)
            total += jnp.where(weights != 0, terms, 0).sum(dtype=cost.dtype)
        return total

    def memory(self, cost: Cost, order: Order) -> Any:
        return self.value(cost, order.items)

    def change(self, cost: Cost, memory: Any, old: Order, new: Order, move: Move) -> tuple[Array, Update]:
        value = self.value(cost, new.items)
        return difference(value, memory, cost.dtype), lambda is_made: jnp.where(is_made, value, memory)


class _Scan:
    """A scan's equation, step by step. JAX's versions count its arguments in different ways."""

    def __init__(self, node: Node) -> None:
        self.body, self.length, equation = node.params["jaxpr"], node.params["length"], node.equation
        inputs = zip(equation.invars, self.body.in_avals, strict=True)
        outputs = zip(equation.outvars, self.body.out_avals, strict=True)
        self.carried = sum(outer.aval.shape == inner.shape for outer, inner in outputs)
        self.fixed = sum(outer.aval.shape == inner.shape for outer, inner in inputs) - self.carried

    def start(self, inputs: Sequence[Any]) -> list[Array]:
        return [jnp.asarray(each) for each in inputs[self.fixed : self.fixed + self.carried]]

    def step(self, inputs: Sequence[Any], k: Array, carry: list[Array]) -> list[Array]:
        """The next carry, and then the step's outputs."""
        rows = [at(jnp.asarray(each), k) for each in inputs[self.fixed + self.carried :]]
        jaxpr = getattr(self.body, "jaxpr", self.body)
        return list(jax.core.eval_jaxpr(jaxpr, self.body.consts, *inputs[: self.fixed], *carry, *rows))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Rest(Part):
    """Sums with a scan along the permutation, which goes on from the first changed place.

    Its memory is their value, and what each step gave, both for the present order and for the last one tried.
    """

    whole: Whole
    scan: int = static()
    n: int = static()

    @classmethod
    def of(cls, cost: Cost, whole: Whole, sample: Any) -> Rest:
        """It raises `Obstacle` unless changes behind a place leave the steps before it as they were."""
        graph, n = cost.graph, cost.graph.n
        needed = graph.ancestors(graph.nodes[number] for number in whole.nodes)
        scans = [node for node in needed if node.name == "scan" and node.varies]
        along = [node for node in scans if abs(node.params["length"] - n) <= 1 and not node.params["reverse"]]
        if not along:
            raise Obstacle("it has a scan that does not run along the permutation" if scans else "")
        node = graph.nodes[along[0].number - along[0].output]
        if sum(math.prod(each.shape) for each in _Scan(node).body.out_avals) > _MOST_CARRIED:
            raise Obstacle("its scan carries large arrays")
        firsts = np.unique(np.linspace(0, n - 2, 8).astype(int))
        others = [np.append(sample[:first], np.roll(sample[first:], 1)) for first in firsts]
        is_same = np.asarray(_same_steps(graph, node.number, sample, np.stack(others), cost.data))
        if (is_same.cumprod(axis=1).sum(axis=1) < firsts - _LAG).any():
            raise Obstacle("its scan reads later places")
        return cls(whole, node.number, n)

    def describe(self) -> str:
        return "the rest of its scan behind the first changed place"

    def work(self, move: Move) -> Array:
        return (self.whole.operations // self.n + 1) * (self.n - move.first)

    def usual_work(self, n: int) -> float:
        return 0.6 * self.whole.usual_work(n)

    def memory(self, cost: Cost, order: Order) -> Any:
        empty = _empty_steps(cost.graph.nodes[self.scan])
        value, steps = self._value(cost, order.items, jnp.int32(0), empty, empty)
        return value, steps, steps

    def _value(self, cost: Cost, items: Array, first: Array, kept: Any, tried: Any) -> tuple[Array, Any]:
        def run(node: Node, inputs: Sequence[Any]) -> Sequence[Any]:
            nonlocal tried
            if node.number - node.output != self.scan:
                return results_of(node, inputs)
            scan = _Scan(node)
            last, tried = _steps_from(scan, inputs, first, kept, tried)
            return *last, *tried[scan.carried :]

        return self.whole.value(cost, items, run), tried

    def change(self, cost: Cost, memory: Any, old: Order, new: Order, move: Move) -> tuple[Array, Update]:
        (before, kept, tried), scan = memory, _Scan(cost.graph.nodes[self.scan])
        first = jnp.maximum(move.first - _LAG, 0)
        value, tried = self._value(cost, new.items, first, kept, tried)

        def copied(sources: list[Array], targets: list[Array], is_due: Array) -> list[Array]:
            def copy(k: Array, targets: list[Array]) -> list[Array]:
                return [
                    put(target, k, at(source, k)) for source, target in zip(sources, targets, strict=True)
                ]

            return lax.fori_loop(first, jnp.where(is_due, scan.length, first), copy, targets)

        def update(is_made: Array) -> Any:
            now = copied(tried, kept, is_made)
            outputs = copied(now[scan.carried :], tried[scan.carried :], ~is_made)  # all of these are read
            return jnp.where(is_made, value, before), now, tried[: scan.carried] + outputs

        return difference(value, before, cost.dtype), update


def loops_over_numbers(graph: Graph) -> bool:
    """Whether there are scans, and all carry single numbers only, as a loop that adds up links does."""
    bodies = [node.params["jaxpr"] for node in graph.nodes if node.name == "scan" and node.varies]
    return bool(bodies) and not any(each.shape for body in bodies for each in body.out_avals)


def _empty_steps(node: Node) -> list[Array]:
    scan = _Scan(node)
    return [jnp.zeros((scan.length, *each.shape), each.dtype) for each in scan.body.out_avals]


def _steps_from(scan: _Scan, inputs: Sequence[Any], first: Array, kept: Any, tried: Any) -> Any:
    """The last carry, and `tried` with what the steps from `first` on give. `kept` has the earlier ones."""

    def step(k: Array, state: Any) -> Any:
        results = scan.step(inputs, k, state[0])
        return results[: scan.carried], [put(a, k, b) for a, b in zip(state[1], results, strict=True)]

    pairs = zip(scan.start(inputs), kept, strict=False)
    carry = [jnp.where(first > 0, at(steps, jnp.maximum(first - 1, 0)), start) for start, steps in pairs]
    return lax.fori_loop(first, jnp.int32(scan.length), step, (carry, tried))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _same_steps(graph: Graph, number: int, sample: Array, others: Array, data: Any) -> Array:
    """``[others, steps]``: whether a scan's step gives the same as for the sample."""
    node = graph.nodes[number]

    def steps(items: Array) -> Any:
        inputs, empty = graph.evaluate(node.inputs, items, data), _empty_steps(node)
        return _steps_from(_Scan(node), inputs, jnp.int32(0), empty, empty)[1]

    found = lax.map(steps, jnp.concatenate([sample[None], others]))
    same = [(each[1:] == each[:1]).all(range(2, each.ndim)) for each in found]
    return functools.reduce(jnp.logical_and, same)


mappings.droppable(_same_steps)
