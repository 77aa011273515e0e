"""A sum whose terms each read a few places: a move costs the terms that read a changed one."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtgo_jax.core.tensors import static
from rtgo_jax.custom.deltas.elements import Elements, Index, grid, inserted, look_up, unravel
from rtgo_jax.custom.deltas.graph import Node
from rtgo_jax.custom.deltas.moves import Move, Order, at, put
from rtgo_jax.custom.deltas.part import Cost, Part, Update, difference
from rtgo_jax.custom.deltas.sums import Slot, Study

_SPARSE = 1 / 6  # of the terms have a weight, at most, where a list of those beats whole rows
_FEW_TERMS = 2048  # up to which the form of the program does not depend on the weights


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Readers:
    """For one slot, the terms that read each subject: a row of the terms, or a list."""

    of_items: bool = static()
    axis: int | None = static()  # along which subject k is read by row k; None if they are listed
    subjects: Any = None  # broadcasts to the terms
    spans: Any = None  # [n, 2]: of `listed`, or of the row of a matrix, outside which no term has a weight
    listed: Any = None  # the terms' flat numbers

    @classmethod
    def of(cls, slot: Slot, n: int, live: Any, is_sparse: bool) -> Readers:
        long = [axis for axis, size in enumerate(slot.subjects.shape) if size > 1]
        if not is_sparse and len(long) == 1 and np.array_equal(slot.subjects.ravel(), np.arange(n)):
            if live.ndim != 2 or 0 in live.strides:
                return cls(slot.of_items, long[0])
            rows = np.moveaxis(live, long[0], 0)
            spans = np.stack([rows.argmax(1), rows.any(1) * (rows.shape[1] - rows[:, ::-1].argmax(1))], 1)
            return cls(slot.of_items, long[0], spans=spans.astype(np.int32))
        subjects = np.where(live & (slot.subjects >= 0), slot.subjects, n).ravel()
        starts = np.append(0, np.bincount(subjects, minlength=n)[:n].cumsum())
        listed = np.argsort(subjects, kind="stable")
        spans = np.stack([starts[:-1], starts[1:]], 1)
        return cls(slot.of_items, None, slot.subjects, spans.astype(np.int32), listed.astype(np.int32))

    def visits(self, size: int) -> int:
        """The work of reading every subject's terms, counted in terms."""
        return (
            size if self.spans is None else int(np.diff(self.spans).sum()) * (1 if self.listed is None else 2)
        )

    def total(
        self, subject: Array, shape: tuple[int, ...], term: Callable[[Index], Array], zero: Array
    ) -> Array:
        """The sum of `term` over the terms that read the subject."""
        if self.spans is None and self.axis is not None:
            rest = shape[: self.axis] + shape[self.axis + 1 :]
            terms = term(inserted(grid(rest, jnp), {self.axis: subject}))
            return jnp.broadcast_to(terms, rest).sum(dtype=zero.dtype)

        def add(k: Array, total: Array) -> Array:
            if self.axis is None:
                return total + term(tuple(unravel(at(self.listed, k), shape)))
            return total + term(inserted([k], {self.axis: subject}))

        most = math.prod(shape) if self.axis is None else shape[1 - self.axis]
        first, end = (jnp.clip(at(self.spans, subject, k), 0, most) for k in (0, 1))
        return lax.fori_loop(first, end, add, zero)

    def place(self, order: Order, index: Index) -> Array:
        """The place that these terms read, or -1."""
        subject = look_up(self.subjects, index) if self.axis is None else index[self.axis]
        if not self.of_items:
            return subject
        return jnp.where(subject < 0, -1, at(order.places, jnp.maximum(subject, 0)))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Terms(Part):
    """Its memory holds each cumulative sum twice, for the old order and the new, with the places first."""

    weights: Any
    tables: dict[str, Any]
    readers: tuple[Readers, ...]
    work_of_place: Any
    node: int = static()
    running: tuple[int, ...] = static()

    @classmethod
    def of(cls, cost: Cost, study: Study) -> Terms:
        (node, weights), n = study.total, cost.graph.n
        live, size = np.broadcast_to(weights != 0, node.shape), math.prod(node.shape)
        is_sparse = size > _FEW_TERMS and live.mean() < _SPARSE
        readers = tuple(Readers.of(slot, n, live, is_sparse) for slot in study.slots)
        visits = sum(each.visits(size) for each in readers)
        work = 2 * visits * (cost.graph.work([node]) / size + 2) / n
        running = tuple(each.number for each in study.running)
        return cls(
            weights.astype(cost.dtype), study.tables, readers, np.int32(work + 8), node.number, running
        )

    def describe(self) -> str:
        return "the terms that read a changed place" + " or a changed cumulative sum" * bool(self.running)

    def work(self, move: Move) -> Array:
        return self.work_of_place * jnp.where(self._stride(move) == 1, move.width, 2)

    def usual_work(self, n: int) -> float:
        return float(self.work_of_place) * (math.sqrt(n) * 0.6 if self.running else 3)

    def _stride(self, move: Move) -> Array:
        return jnp.int32(1) if self.running else move.stride

    def memory(self, cost: Cost, order: Order) -> Any:
        nodes = [cost.graph.nodes[number] for number in self.running]
        sums = cost.graph.evaluate(nodes, order.items, cost.data)
        moved = [jnp.moveaxis(each, node.params["axis"], 0) for each, node in zip(sums, nodes, strict=True)]
        return moved, moved

    def _elements(self, cost: Cost, order: Order, sums: list[Array]) -> Elements:
        def read(node: Node, index: Index) -> Array:
            if node.name != "cumsum":
                return at(order.items if node.name == "permutation" else order.places, *index)
            axis = node.params["axis"]
            return at(sums[self.running.index(node.number)], index[axis], *index[:axis], *index[axis + 1 :])

        return Elements(cost.graph, cost.data, self.tables, read, jnp)

    def change(self, cost: Cost, memory: Any, old: Order, new: Order, move: Move) -> tuple[Array, Update]:
        node, stride = cost.graph.nodes[self.node], self._stride(move)
        (old_sums, new_sums), zero = memory, jnp.zeros((), cost.dtype)
        if self.running:
            new_sums = move.over_places(lambda k, sums: self._summed(cost, new, k, sums), new_sums, stride)

        def change_in(slot: int, index: Index) -> Array:
            """A term counts for the first of its slots that has changed."""
            sides = (new, new_sums), (old, old_sums)
            after, before = (jnp.asarray(self._elements(cost, *side).at(node, index)) for side in sides)
            weights = look_up(self.weights, index)
            counts = weights != 0 if cost.dtype.kind == "f" else True
            for earlier in self.readers[:slot]:
                place = earlier.place(old, index)
                is_outer = (place == move.first) | (place == move.end - 1)
                counts &= ~(is_outer | (stride == 1) & (move.first < place) & (place < move.end))
            return jnp.where(counts, weights * difference(after, before, cost.dtype), 0)

        def add_readers(place: Array, total: Array) -> Array:
            for slot, readers in enumerate(self.readers):
                subject = at(old.items, place) if readers.of_items else place
                total += readers.total(subject, node.shape, functools.partial(change_in, slot), zero)
            return total

        def update(is_made: Array) -> Any:
            def agree(place: Array, sides: Any) -> Any:
                kept = [jnp.where(is_made, at(b, place), at(a, place)) for a, b in zip(*sides, strict=True)]
                return tuple([put(a, place, b) for a, b in zip(side, kept, strict=True)] for side in sides)

            return move.over_places(agree, (old_sums, new_sums), stride) if self.running else memory

        with jax.numpy_rank_promotion("allow"):
            return move.over_places(add_readers, zero, stride), update

    def _summed(self, cost: Cost, order: Order, place: Array, sums: list[Array]) -> list[Array]:
        """The cumulative sums with their next place."""
        elements, longer = self._elements(cost, order, sums), []
        for number, each in zip(self.running, sums, strict=True):
            node = cost.graph.nodes[number]
            index = inserted(grid(each.shape[1:], jnp), {node.params["axis"]: place})
            before = jnp.where(place > 0, at(each, jnp.maximum(place - 1, 0)), 0)
            longer.append(put(each, place, before + elements.at(node.inputs[0], index)))
        return longer
