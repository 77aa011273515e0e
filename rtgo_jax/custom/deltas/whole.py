"""What no table and no list of terms holds: it is evaluated whole, or from the first changed place on."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from rtgo_jax.compiler.traces import loop_counts, opened
from rtgo_jax.core import mappings
from rtgo_jax.core.inputs import Array as HostArray
from rtgo_jax.core.tensors import static
from rtgo_jax.custom.deltas.elements import Obstacle
from rtgo_jax.custom.deltas.graph import Cost, Graph, Node, Numbers, Run
from rtgo_jax.custom.deltas.moves import Move, Order, at, difference, put
from rtgo_jax.custom.deltas.sums import Sum

_Steps = list[Array]  # what each step of a scan gave: its carry, and then its outputs
_Memory = tuple[Array, _Steps, _Steps]

_LAG = 1  # places by which a scan's step may read ahead of its number
_MOST_CARRIED = 1024


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Whole:
    """Sums that are evaluated anew. Its memory is their value."""

    weights: tuple[Numbers, ...]
    nodes: tuple[int, ...] = static()
    operations: int = static()

    @classmethod
    def of(cls, cost: Cost, sums: Sequence[Sum] | None = None) -> Whole:
        """Of these sums, or else of the whole cost."""
        sums = [Sum(cost.graph.cost, np.ones(()))] if sums is None else sums
        nodes = [each.node for each in sums]
        weights = tuple(each.weights.astype(cost.dtype) for each in sums)
        return cls(weights, tuple(node.number for node in nodes), min(2**24, cost.graph.work(nodes)))

    def describe(self) -> str:
        return "a whole evaluation"

    def work(self, move: Move) -> int:
        return self.operations

    def usual_work(self, n: int) -> float:
        return 0.8 * self.operations  # a whole evaluation has fewer branches than a delta

    def value(self, cost: Cost, items: Array, run: Run = Node.results) -> Array:
        if run is Node.results and self.nodes == (cost.graph.cost.number,):
            return cost.value(items).astype(cost.dtype)
        arrays = cost.evaluate([cost.graph.nodes[k] for k in self.nodes], items, run)
        total = jnp.zeros((), cost.dtype)
        for weights, array in zip(self.weights, arrays, strict=True):
            terms = weights * jnp.asarray(array).astype(cost.dtype)
            total += jnp.where(weights != 0, terms, 0).sum(dtype=cost.dtype)
        return total

    def memory(self, cost: Cost, order: Order) -> Array:
        return self.value(cost, order.items)

    def change(
        self, cost: Cost, memory: Array, old: Order, new: Order, move: Move
    ) -> tuple[Array, Callable[[Array], Array]]:
        value = self.value(cost, new.items)
        return difference(value, memory, cost.dtype), lambda is_made: jnp.where(is_made, value, memory)


class _Scan:
    """A scan's equation, step by step."""

    def __init__(self, node: Node) -> None:
        self.body, self.length = node.params["jaxpr"], node.params["length"]
        self.fixed, self.carried = loop_counts(node.params)

    def empty(self) -> _Steps:
        return [jnp.zeros((self.length, *each.shape), each.dtype) for each in self.body.out_avals]

    def steps_from(
        self, inputs: Sequence[ArrayLike], first: Array, kept: _Steps, tried: _Steps
    ) -> tuple[list[Array], _Steps]:
        """The last carry, and `tried` with what the steps from `first` on give. `kept` has those before."""
        fixed, end = inputs[: self.fixed], self.fixed + self.carried

        def step(k: Array, state: tuple[list[Array], _Steps]) -> tuple[list[Array], _Steps]:
            rows = [at(each, k) for each in inputs[end:]]
            results = jax.core.eval_jaxpr(opened(self.body), self.body.consts, *fixed, *state[0], *rows)
            steps = [put(each, k, result) for each, result in zip(state[1], results, strict=True)]
            return list(results[: self.carried]), steps

        pairs = zip(inputs[self.fixed : end], kept, strict=False)
        carry = [jnp.where(first > 0, at(steps, jnp.maximum(first - 1, 0)), start) for start, steps in pairs]
        return lax.fori_loop(first, jnp.int32(self.length), step, (carry, tried))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Rest:
    """Sums with a scan along the permutation, which goes on from the first changed place.

    Its memory is their value, and what each step gave, both for the present order and for the last one tried.
    """

    whole: Whole
    scan: int = static()
    n: int = static()

    @classmethod
    def of(cls, cost: Cost, whole: Whole, sample: HostArray) -> Rest:
        """It raises `Obstacle` unless changes behind a place leave the steps before it as they were."""
        graph, n = cost.graph, cost.graph.n
        needed = graph.ancestors(graph.nodes[number] for number in whole.nodes)
        scans = [node for node in needed if node.name == "scan" and node.varies]
        along = [node for node in scans if abs(node.params["length"] - n) <= 1 and not node.params["reverse"]]
        if not along:
            raise Obstacle("it has a scan that does not run along the permutation" if scans else "")
        node = graph.nodes[along[0].call]
        if sum(math.prod(each.shape) for each in _Scan(node).body.out_avals) > _MOST_CARRIED:
            raise Obstacle("its scan carries large arrays")
        firsts = np.unique(np.linspace(0, n - 2, 8).astype(int))
        others = [np.append(sample[:first], np.roll(sample[first:], 1)) for first in firsts]
        is_same = np.asarray(_same_steps(cost, node.number, np.stack([sample, *others])))
        if (is_same.cumprod(axis=1).sum(axis=1) < firsts - _LAG).any():
            raise Obstacle("its scan reads later places")
        return cls(whole, node.number, n)

    def describe(self) -> str:
        return "the rest of its scan behind the first changed place"

    def work(self, move: Move) -> Array:
        return (self.whole.operations // self.n + 1) * (self.n - move.first)

    def usual_work(self, n: int) -> float:
        return 0.6 * self.whole.usual_work(n)

    def memory(self, cost: Cost, order: Order) -> _Memory:
        empty = _Scan(cost.graph.nodes[self.scan]).empty()
        value, steps = self._value(cost, order.items, jnp.int32(0), empty, empty)
        return value, steps, steps

    def _value(
        self, cost: Cost, items: Array, first: Array, kept: _Steps, tried: _Steps
    ) -> tuple[Array, _Steps]:
        def run(node: Node, inputs: Sequence[ArrayLike]) -> Sequence[Array]:
            nonlocal tried
            if node.call != self.scan:
                return node.results(inputs)
            scan = _Scan(node)
            last, tried = scan.steps_from(inputs, first, kept, tried)
            return *last, *tried[scan.carried :]

        return self.whole.value(cost, items, run), tried

    def change(
        self, cost: Cost, memory: _Memory, old: Order, new: Order, move: Move
    ) -> tuple[Array, Callable[[Array], _Memory]]:
        (before, kept, tried), scan = memory, _Scan(cost.graph.nodes[self.scan])
        first = jnp.maximum(move.first - _LAG, 0)
        value, tried = self._value(cost, new.items, first, kept, tried)

        def copied(sources: list[Array], targets: list[Array], is_due: Array) -> list[Array]:
            def copy(k: Array, targets: list[Array]) -> list[Array]:
                return [
                    put(target, k, at(source, k)) for source, target in zip(sources, targets, strict=True)
                ]

            return lax.fori_loop(first, jnp.where(is_due, scan.length, first), copy, targets)

        def update(is_made: Array) -> _Memory:
            now = copied(tried, kept, is_made)
            outputs = copied(now[scan.carried :], tried[scan.carried :], ~is_made)  # all of these are read
            return jnp.where(is_made, value, before), now, tried[: scan.carried] + outputs

        return difference(value, before, cost.dtype), update


def loops_over_numbers(graph: Graph) -> bool:
    """Whether there are scans, and all carry single numbers only, as a loop that adds up links does."""
    bodies = [node.params["jaxpr"] for node in graph.nodes if node.name == "scan" and node.varies]
    return bool(bodies) and not any(each.shape for body in bodies for each in body.out_avals)


@mappings.droppable
@functools.partial(jax.jit, static_argnums=1)
def _same_steps(cost: Cost, number: int, orders: Array) -> Array:
    """``[orders - 1, steps]``: whether a scan's step gives the same as for the first order."""
    node = cost.graph.nodes[number]
    scan = _Scan(node)

    def steps(items: Array) -> _Steps:
        return scan.steps_from(cost.evaluate(node.inputs, items), jnp.int32(0), scan.empty(), scan.empty())[1]

    same = [(each[1:] == each[:1]).all(range(2, each.ndim)) for each in lax.map(steps, orders)]
    return functools.reduce(jnp.logical_and, same)
