"""A sum whose terms each read a few places: a move costs the terms that read a changed one."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtgo_jax.core.inputs import Array as HostArray
from rtgo_jax.core.tensors import static
from rtgo_jax.custom.deltas.elements import Elements, Index, Tables, Values, grid, inserted, look_up, unravel
from rtgo_jax.custom.deltas.graph import Cost, Node, Numbers
from rtgo_jax.custom.deltas.moves import Move, Order, at, difference, put
from rtgo_jax.custom.deltas.sums import Slot, Study

_Memory = tuple[list[Array], ...]  # each cumulative sum with the places first, for the old order and the new

_SPARSE = 1 / 6  # of the terms have a weight, at most, where a list of those beats whole rows
_FEW_TERMS = 2048  # up to which the form of the program does not depend on the weights


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Rows:
    """For one slot, the terms that read each subject: row k along an axis reads subject k."""

    of_items: bool = static()
    axis: int = static()
    spans: Numbers | None = None  # [n, 2]: of each row of a matrix, outside which no term has a weight

    def visits(self, size: int) -> int:
        """The work of reading every subject's terms, counted in terms."""
        return size if self.spans is None else int(np.diff(self.spans).sum())

    def total(self, subject: Array, node: Node, term: Callable[[Index], Array], zero: Array) -> Array:
        """The sum of `term` over the terms that read the subject."""
        rest = node.shape[: self.axis] + node.shape[self.axis + 1 :]
        if self.spans is None:
            terms = term(inserted(grid(rest, jnp), {self.axis: subject}))
            return jnp.broadcast_to(terms, rest).sum(dtype=zero.dtype)

        def in_row(k: Array) -> Array:
            return term(inserted([k], {self.axis: subject}))

        return _over_span(self.spans, subject, rest[0], in_row, zero)

    def subject(self, index: Index) -> Values:
        """What these terms read."""
        return index[self.axis]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Lists:
    """As `Rows`, where each subject has a list of its terms."""

    subjects: Numbers  # broadcasts to the terms; -1 is nothing
    spans: Numbers  # [n, 2]: of each subject in `listed`
    listed: Numbers  # the terms' flat numbers
    of_items: bool = static()

    def visits(self, size: int) -> int:
        return 2 * int(np.diff(self.spans).sum())

    def total(self, subject: Array, node: Node, term: Callable[[Index], Array], zero: Array) -> Array:
        def listed(k: Array) -> Array:
            return term(tuple(unravel(at(self.listed, k), node.shape)))

        return _over_span(self.spans, subject, node.size, listed, zero)

    def subject(self, index: Index) -> Values:
        return look_up(self.subjects, index)


def _over_span(
    spans: Numbers, subject: Array, most: int, term: Callable[[Array], Array], zero: Array
) -> Array:
    first, end = (jnp.clip(at(spans, subject, k), 0, most) for k in (0, 1))
    return lax.fori_loop(first, end, lambda k, total: total + term(k), zero)


def _readers(slot: Slot, n: int, live: HostArray, is_sparse: bool) -> Rows | Lists:
    long = [axis for axis, size in enumerate(slot.subjects.shape) if size > 1]
    if not is_sparse and len(long) == 1 and np.array_equal(slot.subjects.ravel(), np.arange(n)):
        if live.ndim != 2 or 0 in live.strides:
            return Rows(slot.of_items, long[0])
        rows = np.moveaxis(live, long[0], 0)
        spans = np.stack([rows.argmax(1), rows.any(1) * (rows.shape[1] - rows[:, ::-1].argmax(1))], 1)
        return Rows(slot.of_items, long[0], spans.astype(np.int32))
    subjects = np.where(live & (slot.subjects >= 0), slot.subjects, n).ravel()
    starts = np.append(0, np.bincount(subjects, minlength=n)[:n].cumsum())
    spans, listed = np.stack([starts[:-1], starts[1:]], 1), np.argsort(subjects, kind="stable")
    return Lists(slot.subjects, spans.astype(np.int32), listed.astype(np.int32), slot.of_items)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Terms:
    """One such sum."""

    weights: Numbers
    tables: Tables
    readers: tuple[Rows | Lists, ...]
    work_of_place: Numbers
    node: int = static()
    running: tuple[int, ...] = static()

    @classmethod
    def of(cls, cost: Cost, study: Study) -> Terms:
        (node, weights), n = study.total, cost.graph.n
        live, size = np.broadcast_to(weights != 0, node.shape), node.size
        is_sparse = size > _FEW_TERMS and live.mean() < _SPARSE
        readers = tuple(_readers(slot, n, live, is_sparse) for slot in study.slots)
        visits = sum(each.visits(size) for each in readers)
        work = 2 * visits * (cost.graph.work([node]) / size + 2) / n
        running = tuple(each.number for each in study.running)
        return cls(
            weights.astype(cost.dtype),
            study.tables,
            readers,
            np.array(work + 8, np.int32),
            node.number,
            running,
        )

    def describe(self) -> str:
        return "the terms that read a changed place" + " or a changed cumulative sum" * bool(self.running)

    def work(self, move: Move) -> Array:
        return jnp.where(self._stride(move) == 1, move.width, 2) * self.work_of_place

    def usual_work(self, n: int) -> float:
        return float(self.work_of_place) * (math.sqrt(n) * 0.6 if self.running else 3)

    def _stride(self, move: Move) -> Array:
        return jnp.int32(1) if self.running else move.stride

    def memory(self, cost: Cost, order: Order) -> _Memory:
        nodes = [cost.graph.nodes[number] for number in self.running]
        sums = cost.evaluate(nodes, order.items)
        moved = [jnp.moveaxis(each, node.params["axis"], 0) for each, node in zip(sums, nodes, strict=True)]
        return moved, moved

    def _elements(self, cost: Cost, order: Order, sums: list[Array]) -> Elements:
        def read(node: Node, index: Index) -> Array:
            if node.name != "cumsum":
                return at(order.items if node.name == "permutation" else order.places, *index)
            axis = node.params["axis"]
            return at(sums[self.running.index(node.number)], index[axis], *index[:axis], *index[axis + 1 :])

        return Elements(cost, self.tables, read, jnp)

    def change(
        self, cost: Cost, memory: _Memory, old: Order, new: Order, move: Move
    ) -> tuple[Array, Callable[[Array], _Memory]]:
        node, stride = cost.graph.nodes[self.node], self._stride(move)
        (old_sums, new_sums), zero = memory, jnp.zeros((), cost.dtype)
        if self.running:
            new_sums = move.over_places(lambda k, sums: self._summed(cost, new, k, sums), new_sums, stride)

        def change_in(slot: int, index: Index) -> Array:
            """A term counts for the first of its slots that has changed."""
            sides = (new, new_sums), (old, old_sums)
            after, before = (self._elements(cost, *side).at(node, index) for side in sides)
            weights = look_up(self.weights, index)
            counts = weights != 0 if cost.dtype.kind == "f" else True
            for earlier in self.readers[:slot]:
                place = earlier.subject(index)
                if earlier.of_items:
                    place = jnp.where(place < 0, -1, at(old.places, jnp.maximum(place, 0)))
                is_outer = (place == move.first) | (place == move.end - 1)
                counts &= ~(is_outer | (stride == 1) & (move.first < place) & (place < move.end))
            return jnp.where(counts, weights * difference(after, before, cost.dtype), 0)

        def add_readers(place: Array, total: Array) -> Array:
            for slot, readers in enumerate(self.readers):
                subject = at(old.items, place) if readers.of_items else place
                total += readers.total(subject, node, functools.partial(change_in, slot), zero)
            return total

        def update(is_made: Array) -> _Memory:
            def agree(place: Array, sides: _Memory) -> _Memory:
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
