"""Take a cost apart into weighted sums, and find the places that each term reads."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.custom.deltas.elements import Obstacle, Read, Tables, Values, constant, grid, on_host, whole
from rtgo_jax.custom.deltas.graph import Cost, Node

_MOST_READS = 6
_MOST_TERMS = 2**24


class Sum(NamedTuple):
    """``(weights * node).sum()``. The weights have length 1 along an axis in which they do not change."""

    node: Node
    weights: Array


class Slot(NamedTuple):
    """One thing that each term of a sum reads: a place, or the place of an item. -1 is nothing."""

    of_items: bool
    subjects: Array  # broadcasts to the terms


class Study(NamedTuple):
    """A sum whose terms each read a few slots."""

    total: Sum
    slots: list[Slot]
    running: list[Node]  # the cumulative sums that it reads
    tables: Tables  # for its `Elements`
    values: Array  # the sum, for each sample permutation

    def live(self) -> tuple[Array, ...]:
        """The index of the terms that have a weight."""
        node, weights = self.total
        return np.nonzero(np.broadcast_to(weights, node.shape or (1,)))


def split(cost: Cost) -> list[Sum]:
    """Sums that add up to the cost, but for a constant. The weights pass through all that is linear."""
    pending = {cost.graph.cost: np.ones((), np.float64 if cost.dtype.kind == "f" else np.int64)}
    found = []
    for node in reversed(cost.graph.nodes):
        if node not in pending or not node.varies:
            continue
        weights = pending.pop(node)
        shares = list(_shares(cost, node, weights))
        if not shares:
            found.append(Sum(node, weights))
        for operand, share in shares:
            pending[operand] = pending.get(operand, 0) + _fitted(share, node, operand)
    return found[::-1]


def _fitted(weights: Array, node: Node, operand: Node) -> Array:
    """An operand that arithmetic repeats collects the weights of its copies."""
    if operand.shape == node.shape or node.name not in ("add", "sub", "mul", "div"):
        return weights
    repeated = tuple(axis for axis in range(weights.ndim) if not operand.shape or operand.shape[axis] == 1)
    return np.broadcast_to(weights, node.shape).sum(repeated, keepdims=bool(operand.shape))


def _shares(cost: Cost, node: Node, weights: Array) -> Iterator[tuple[Node, Array]]:
    """The weights of the node's inputs, if it is linear in them."""
    first, last = (node.inputs[0], node.inputs[-1]) if node.inputs else (node, node)

    def fixed(operand: Node) -> Array:
        return constant(cost, operand).astype(weights.dtype)

    match node.name:
        case "reduce_sum":
            yield first, np.expand_dims(weights, node.params["axes"])
        case "add" | "sub":
            yield first, weights
            yield last, weights if node.name == "add" else -weights
        case "neg":
            yield first, -weights
        case "mul" if not (first.varies and last.varies):
            yield (first, weights * fixed(last)) if first.varies else (last, weights * fixed(first))
        case "div" if node.dtype.kind == "f" and not last.varies:
            yield first, weights / fixed(last)
        case "select_n" if not first.varies:
            yield from ((case, weights * (fixed(first) == k)) for k, case in enumerate(node.inputs[1:]))
        case "convert_element_type" if _keeps_values(first.dtype, node.dtype):
            yield first, weights
        case "transpose":
            yield first, weights.transpose(np.argsort(node.params["permutation"]))
        case "reshape" | "squeeze" | "broadcast_in_dim" if first.size == node.size:
            is_even = weights.size == 1
            full = weights if is_even else np.broadcast_to(weights, node.shape)
            yield first, full.reshape((1,) * len(first.shape) if is_even else first.shape)
        case "concatenate" | "stack":
            axis = node.params["dimension" if node.name == "concatenate" else "axis"]
            sizes = [each.shape[axis] if node.name == "concatenate" else 1 for each in node.inputs]
            pieces = np.split(np.broadcast_to(weights, node.shape), np.cumsum(sizes)[:-1], axis)
            yield from (
                (each, piece.reshape(each.shape)) for each, piece in zip(node.inputs, pieces, strict=True)
            )


def _keeps_values(old: np.dtype[np.generic], new: np.dtype[np.generic]) -> bool:
    return bool(new.itemsize >= 4 and (new.kind == "f" or (new.kind in "iu" and old.kind in "biu")))


def weighed(values: Values, weights: Array) -> Array:
    """``weights * values``, in which no weight hides even an infinite value."""
    return np.where(weights != 0, weights * np.asarray(values).astype(weights.dtype), 0)


def study(cost: Cost, total: Sum, samples: Array) -> Study:
    """Evaluate the terms for sample permutations, and see what they read. It may raise `Obstacle`."""
    node, tables, values, seen = total.node, Tables(), [], []
    if node.size > _MOST_TERMS:
        raise Obstacle("it has too many terms")
    for sample in samples:
        elements = on_host(cost, tables, sample)
        terms = elements.at(node, grid(node.shape))
        values.append(np.broadcast_to(weighed(terms, total.weights), node.shape).sum())
        seen.append(elements.reads)
    slots: list[Slot] = []
    for reads in zip(*seen, strict=True):
        for slot in _slots_of(reads, samples, len(node.shape)):
            _merge(slots, slot)
    running = list(dict.fromkeys(read.node for read in seen[0] if read.node.name == "cumsum"))
    for each in running:
        _check_running(cost, each, samples[0])
    return Study(total, slots, running, tables, np.array(values))


def _slots_of(reads: tuple[Read, ...], samples: Array, rank: int) -> list[Slot]:
    """One read, as it went for each sample. It is several slots if it lies within a reduction."""
    places, items = [], []
    for (node, index, counts), sample in zip(reads, samples, strict=True):
        place = index[node.params["axis"] if node.name == "cumsum" else 0]
        place = np.argsort(sample)[place] if node.name == "inverse" else place
        places.append(np.where(counts, place, -1))
        items.append(np.where(counts, sample[place], -1))
    for of_items, subjects in enumerate((places, items)):
        if all(np.array_equal(each, subjects[0]) for each in subjects):
            shape = subjects[0].shape[subjects[0].ndim - rank :] if subjects[0].ndim else (1,) * rank
            return [Slot(bool(of_items), each) for each in subjects[0].reshape(-1, *shape).astype(np.int32)]
    raise Obstacle("the places that its terms read depend on the permutation")


def _merge(slots: list[Slot], new: Slot) -> None:
    """Two slots are one if they agree wherever both read something."""
    for k, (of_items, old) in enumerate(slots):
        if of_items == new.of_items and ((old == new.subjects) | (old < 0) | (new.subjects < 0)).all():
            slots[k] = Slot(of_items, np.maximum(old, new.subjects))
            return
    slots.append(new)
    if len(slots) > _MOST_READS:
        raise Obstacle(f"a term reads more than {_MOST_READS} places")


def _check_running(cost: Cost, running: Node, sample: Array) -> None:
    """A sum of the items' own numbers is the same again behind the places that a move changes."""
    axis, summands = running.params["axis"], running.inputs[0]
    if running.shape[axis] == cost.graph.n:
        plain = whole(cost, summands, np.sort(sample))
        if np.array_equal(whole(cost, summands, sample), plain.take(sample, axis), equal_nan=True):
            return
    raise Obstacle("it has a cumulative sum of more than each item's own number")
