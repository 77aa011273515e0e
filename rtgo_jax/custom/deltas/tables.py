"""Sums that one table holds: the same function of each two neighbours, or of each pair in order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtgo_jax.core import mappings
from rtgo_jax.core.hashing import host_fork
from rtgo_jax.core.inputs import Array as HostArray
from rtgo_jax.custom.deltas.elements import Elements, Index, Values
from rtgo_jax.custom.deltas.graph import Cost, Node, Numbers
from rtgo_jax.custom.deltas.moves import EXCHANGE, REVERSAL, RUNS, Move, at
from rtgo_jax.custom.deltas.sums import Study, weighed

Live = tuple[HostArray, ...]
"""The index of some terms."""

NEAR = 16
"""The successors of each item that `Links` lists."""

_MOST_ITEMS = 4096
_CHECKED_TERMS = 2**17
_MOST_PROBED = 4e9  # operations


class Links(NamedTuple):
    """A tour or a path."""

    links: Numbers  # [n, n]: the cost of b right after a
    ends: Numbers  # [n, n]: the cost of a last and b first
    near: Numbers  # [n, NEAR]: the most promising successors, best first
    is_directed: Numbers

    @classmethod
    def of(cls, cost: Cost, table: HostArray, before: HostArray | None) -> Links:
        """From the links and the ends ``[2, n, n]``. No item is near one that it cannot precede directly."""
        links, ends = _finite(table, cost)
        barred = np.eye(len(links), dtype=bool)
        if before is not None:
            barred |= before.T | (before.astype(np.float32) @ before.astype(np.float32) > 0)
        # What a link costs beyond the cheapest way out of its first item and into its second says more.
        extra = np.where(barred, 1e300, links)
        for axis in 1, 0:
            extra = np.where(barred, 1e300, extra - extra.min(axis, keepdims=True))
        ranks = np.minimum(np.arange(NEAR), np.maximum((~barred).sum(1, keepdims=True) - 1, 0))
        near = np.take_along_axis(np.argsort(extra, axis=1, kind="stable"), ranks, 1)
        return cls(links, ends, near.astype(np.int32), np.array((links != links.T).any()))

    def describe(self) -> str:
        return "a table of the links that it cuts"

    def work(self, move: Move) -> Array:
        return 20 + jnp.where((move.kind == REVERSAL) & self.is_directed, 6 * move.width, 0)

    def usual_work(self, n: int) -> float:
        return 30

    def change(self, items: Array, move: Move) -> Array:
        n, (kind, first, middle, end) = len(items), move

        def item(place: Array | int) -> Array:
            return at(items, place)

        def link(a: Array, b: Array) -> Array:
            return at(self.links, a, b)

        head, tail = item(first), item(end - 1)

        def runs() -> tuple[Array, Array, Array]:
            left, right = item(middle - 1), item(middle)
            return link(tail, head) - link(left, right), right, left

        def exchange() -> tuple[Array, Array, Array]:
            left, right = item(first + 1), item(end - 2)
            return link(tail, left) + link(right, head) - link(head, left) - link(right, tail), tail, head

        def reversal() -> tuple[Array, Array, Array]:
            def turn(k: Array, total: Array) -> Array:
                return total + link(item(k + 1), item(k)) - link(item(k), item(k + 1))

            last = jnp.where(self.is_directed, end - 1, first)
            return lax.fori_loop(first, last, turn, jnp.zeros((), self.links.dtype)), tail, head

        branches = {EXCHANGE: exchange, REVERSAL: reversal, RUNS: runs}
        kind = jnp.where(move.width == 2, REVERSAL, kind)
        inner, new_head, new_tail = lax.switch(kind, [branches[k] for k in range(3)])

        def inside() -> Array:
            left, right = item(first - 1), item(end)
            return link(left, new_head) - link(left, head) + (link(new_tail, right) - link(tail, right))

        def at_an_end() -> Array:
            left, right = item(jnp.maximum(first - 1, 0)), item(jnp.minimum(end, n - 1))
            opening = jnp.where(first > 0, link(left, new_head) - link(left, head), 0)
            closing = jnp.where(end < n, link(new_tail, right) - link(tail, right), 0)
            ends = jnp.where(end < n, item(n - 1), new_tail), jnp.where(first > 0, item(0), new_head)
            return opening + closing + (at(self.ends, *ends) - at(self.ends, item(n - 1), item(0)))

        return inner + lax.cond((first > 0) & (end < n), inside, at_an_end)


class Pairs(NamedTuple):
    """A ranking."""

    rises: Numbers  # [n, n]: how the cost rises when a, which stood before b, passes it

    @classmethod
    def of(cls, cost: Cost, table: HostArray) -> Pairs:
        """From the cost ``[n, n]`` of a anywhere before b."""
        table = _finite(table, cost)
        return cls(table.T - table)

    def describe(self) -> str:
        return "a table of the pairs that pass each other"

    def work(self, move: Move) -> Array:
        runs = (move.middle - move.first) * (move.end - move.middle)
        return 3 * jnp.where(move.kind == REVERSAL, move.width**2 // 2, runs + move.width)

    def usual_work(self, n: int) -> float:
        return n / 2

    def change(self, items: Array, move: Move) -> Array:
        last, partners_from = move.passing()

        def add_partners(place: Array, total: Array) -> Array:
            item = at(items, place)

            def add(partner: Array, total: Array) -> Array:
                return total + at(self.rises, item, at(items, partner))

            return lax.fori_loop(partners_from(place), move.end, add, total)

        return lax.fori_loop(move.first, last, add_partners, jnp.zeros((), self.rises.dtype))


def _finite(table: HostArray, cost: Cost) -> HostArray:
    """What is infinite costs more than all the rest together, so that differences still say something."""
    if cost.dtype.kind == "f":
        huge = 4 * cost.graph.n * np.abs(table[np.isfinite(table)]).max(initial=1)
        table = np.nan_to_num(table, nan=huge, posinf=huge, neginf=-huge)
    return table.astype(cost.dtype)


def _spans(cost: Cost, study: Study) -> tuple[Live, HostArray, HostArray] | None:
    """The live terms, and the lower and the higher subject of each, if none reads more than two."""
    if study.running or len({slot.of_items for slot in study.slots}) != 1 or cost.graph.n > _MOST_ITEMS:
        return None
    live, shape = study.live(), study.total.node.shape or (1,)
    subjects = np.stack([np.broadcast_to(slot.subjects, shape)[live] for slot in study.slots])
    high = subjects.max(axis=0)
    low = np.where(subjects < 0, high, subjects).min(axis=0)
    if not ((subjects == low) | (subjects == high) | (subjects < 0)).all():
        return None
    return tuple(each[high >= 0] for each in live), low[high >= 0], high[high >= 0]


def _terms(
    cost: Cost, study: Study, index: Live, low: Values, at_low: Values, elsewhere: Values
) -> HostArray:
    """The weighed terms, if they read `at_low` for the subject `low`, and `elsewhere` for any other."""
    node, weights = study.total

    def read(_: Node, subject: Index) -> HostArray:
        return np.where(subject[0] == low, at_low, elsewhere).astype(np.int32)

    values = Elements(cost, dict(study.tables), read).at(node, index[: len(node.shape)])
    return weighed(values, np.broadcast_to(weights, node.shape or (1,))[index])


def _for_all_items(cost: Cost, study: Study, index: Live, chosen: HostArray, place: int) -> HostArray:
    """``[n, n]``: the sum of the chosen terms, with a at `place`, and b at the other place that they read."""
    n = cost.graph.n
    a, b = np.indices((n, n), sparse=True)
    terms = [tuple(each[k].reshape(1, 1) for each in index) for k in np.flatnonzero(chosen)]
    zero = np.zeros((n, n), study.total.weights.dtype)
    return sum((_terms(cost, study, term, place, a, b) for term in terms), zero)


def links_in(cost: Cost, studies: Sequence[Study], samples: HostArray) -> HostArray | None:
    """The links and the ends ``[2, n, n]``, if these sums together are a tour or a path."""
    n, spans = cost.graph.n, [_spans(cost, study) for study in studies]
    if None in spans or any(study.slots[0].of_items for study in studies):
        return None
    middle, parts, counts = (n - 1) // 2, [], np.zeros((2, n), int)
    for study, (index, low, high) in zip(studies, filter(None, spans), strict=True):
        at_ends = np.isin(low, (0, n - 1)) & np.isin(high, (0, n - 1))
        if (high - low > 1)[~at_ends].any():
            return None
        np.add.at(counts, (high[~at_ends] - low[~at_ends], low[~at_ends]), 1)
        parts.append((study, index, low, high, at_ends))
    if np.ptp(counts[0, 1:-1]) or np.ptp(counts[1, :-1]) or counts.max() > 64:
        return None
    table = np.zeros((), int)
    for study, index, low, high, at_ends in parts:
        links = _for_all_items(cost, study, index, (low == middle) & (high > low), middle)
        own = _for_all_items(cost, study, index, (low == middle) & (high == low), middle)
        ends = _for_all_items(cost, study, index, at_ends, n - 1)
        # The items' own terms have a constant sum, of which the inner places lack the ends' share.
        table = table + np.stack([links, ends - own - own.T])
    totals = table[0][samples[:, :-1], samples[:, 1:]].sum(1) + table[1][samples[:, -1], samples[:, 0]]
    return table if agree(totals, np.sum([study.values for study in studies], axis=0), cost) else None


def probed_links(cost: Cost, samples: HostArray) -> HostArray | None:
    """The links and the ends ``[2, n, n]``, from whole evaluations, if the cost is a tour or a path.

    Among zeros, two neighbours show their link, plus a number for each of the two. Those have a constant sum.
    """
    graph, n = cost.graph, cost.graph.n
    if 2 * n * n * graph.work([graph.cost]) > _MOST_PROBED:
        return None

    def values(rows: HostArray) -> HostArray:
        return np.asarray(_values(cost, rows)).astype(float if cost.dtype.kind == "f" else np.int64)

    def probed(place: Values, a: Values, b: Values) -> HostArray:
        rows = np.zeros((n, n), np.int32)
        rows[np.arange(n), place], rows[np.arange(n), (place + 1) % n] = a, b
        return values(rows) - zero

    zero, items = values(np.zeros((n, n), np.int32)), np.arange(n)
    places = np.where(items < n - 1, n // 2, n - 1)
    totals = np.array([probed(places, sample, np.roll(sample, -1)).sum() for sample in samples])
    costs = values(np.resize(samples, (n, n)))[: len(samples)]
    if not np.isfinite(costs).all() or not np.ptp(costs) or not agree(totals, costs, cost):
        return None
    return np.array([[probed(place, a, items) for a in range(n)] for place in (n // 2, n - 1)])


@mappings.droppable
@jax.jit
def _values(cost: Cost, rows: Array) -> Array:
    return jax.vmap(cost.value)(rows)


def pairs_in(cost: Cost, study: Study, samples: HostArray) -> HostArray | None:
    """The cost ``[n, n]`` of a anywhere before b, if this sum is a ranking."""
    n, spans = cost.graph.n, _spans(cost, study)
    if spans is None:
        return None
    index, low, high = spans
    if study.slots[0].of_items:
        table = np.zeros((n, n), study.total.weights.dtype)
        np.add.at(table, (low, high), _terms(cost, study, index, low, 0, 1))
        np.add.at(table, (high, low), _terms(cost, study, index, low, 1, 0))
        is_even = _reads_only_the_order(cost, study, index, low)
    else:
        counts = np.bincount(low * n + high, minlength=n * n).reshape(n, n)[np.triu_indices(n, 1)]
        is_even = 0 < counts.min() == counts.max() <= 64
        table = _for_all_items(cost, study, index, is_even & (low == 0) & (high == 1), 0)
    if not is_even:
        return None
    totals = np.array([np.triu(table[sample][:, sample], 1).sum() for sample in samples])
    return table if agree(totals, study.values, cost) else None


def _reads_only_the_order(cost: Cost, study: Study, index: Live, low: HostArray) -> bool:
    """Whether terms on two items are the same wherever those stand. Samples alone would miss a rare fine."""
    n = cost.graph.n
    count = min(n * n, max(4, _CHECKED_TERMS // max(1, len(low))))
    first, second = (host_fork(key, np.arange(count)[:, None]) % n for key in (0, 1))
    first, second = first[first != second][:, None], second[first != second][:, None]
    found = _terms(cost, study, tuple(each[None] for each in index), low, first, second)
    ahead, behind = (_terms(cost, study, index, low, k, 1 - k) for k in (0, 1))
    return bool(((found == np.where(first < second, ahead, behind)) | np.isnan(found)).all())


def agree(a: HostArray, b: HostArray, cost: Cost) -> bool:
    """Whether two lists of costs differ by a constant. Integers may wrap, and floats may be rounded."""
    if cost.dtype.kind != "f":
        return not np.diff((a.astype(np.int64) - b.astype(np.int64)).astype(cost.dtype)).any()
    is_finite = np.isfinite(a)
    if (is_finite != np.isfinite(b)).any():
        return False
    a, b = a[is_finite].astype(float), b[is_finite].astype(float)
    slack = 200 * np.finfo(cost.dtype.name).eps * np.abs([a, b]).max(initial=0)
    return not a.size or bool(np.ptp(a - b) <= slack + 1e-4 * np.ptp(a))
