"""Single elements of a trace's arrays, computed without the rest, and the places that they read.

The same rules run in NumPy, to study a cost without compiling anything, and in JAX, to evaluate a move.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rtgo_jax.core import mappings
from rtgo_jax.core.inputs import Array as HostArray
from rtgo_jax.custom.deltas.graph import VIEWS, Cost, Node, Numbers
from rtgo_jax.custom.deltas.moves import at

Values = Numbers | int
Index = tuple[Values, ...]
"""For each axis a number, or an array of them. The arrays broadcast together."""

Tables = dict[str, Sequence[Numbers]]
"""Arrays that depend on the data alone. NumPy adds those that it needs, and JAX finds them there."""

_IN_NUMPY: dict[str, Callable[..., HostArray]] = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "neg": np.negative, "abs": np.abs},
    **{"max": np.maximum, "min": np.minimum, "rem": np.fmod, "sqrt": np.sqrt, "square": np.square},
    **{"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal},
    **{"eq": np.equal, "ne": np.not_equal, "and": np.bitwise_and, "or": np.bitwise_or, "not": np.invert},
    **dict.fromkeys(("convert_element_type", "copy", "stop_gradient"), np.asarray),
    "select_n": lambda which, *cases: np.choose(np.asarray(which, int), cases, mode="clip"),
}
_ELEMENTWISE = {
    *_IN_NUMPY,
    *("div", "sign", "xor", "clamp", "floor", "ceil", "round", "is_finite", "pow", "integer_pow", "rsqrt"),
    *("exp", "exp2", "expm1", "log", "log1p", "logistic", "tanh", "erf", "cbrt", "population_count"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "real", "imag", "complex"),
    *("shift_left", "shift_right_logical", "shift_right_arithmetic"),
}
_REDUCTIONS = {"reduce_sum": "sum", "reduce_prod": "prod", "reduce_max": "max", "reduce_min": "min"}
_REDUCTIONS |= {"reduce_and": "all", "reduce_or": "any"}
_COPIES = {"pad": (0, 1), "rev": (0,), "tile": (0,), "scatter": (0, 2), "dynamic_update_slice": (0, 1)}
"""Primitives that only copy elements, and the inputs that they copy from."""

_MOST_CELLS = 2**25


class Obstacle(Exception):
    """What keeps a term from being evaluated by itself, in words for the user."""


class Read(NamedTuple):
    """A look at the permutation, at its inverse or at a cumulative sum along it."""

    node: Node
    where: Index
    counts: Values  # False where the value is thrown away, as in the other piece of a concatenation


def grid(shape: Sequence[int], xp: ModuleType = np) -> Index:
    """The index of all elements."""
    return tuple(xp.indices(shape, np.int32, sparse=True))


def look_up(table: Numbers, index: Index, xp: ModuleType = jnp) -> Numbers:
    """Elements of a table that has length 1 along the axes in which it does not change."""
    if not index:
        return table
    index = tuple(each if size > 1 else 0 for each, size in zip(index, table.shape, strict=True))
    return np.asarray(table)[index] if xp is np else at(table, *index)


class Elements:
    """Evaluates elements for one permutation.

    Parameters
    ----------
    cost, tables
    read : callable
        ``read(node, index)`` gives elements of the arrays that a `Read` can name.
    xp : module
        NumPy or ``jax.numpy``.
    """

    def __init__(
        self, cost: Cost, tables: Tables, read: Callable[[Node, Index], Values], xp: ModuleType = np
    ) -> None:
        self.cost, self.tables, self.read, self.xp = cost, tables, read, xp
        self.reads: list[Read] = []
        self._known: dict[Hashable, tuple[Values, Index, Values]] = {}
        self._counts: Values = True
        self._rank = 0

    def at(self, node: Node, index: Index) -> Values:
        """The elements, in a shape that broadcasts to that of the index."""
        self._rank = max((np.ndim(each) for each in index), default=0)
        with np.errstate(all="ignore"), jax.numpy_rank_promotion("allow"):
            return self._at(node, index)

    def _at(self, node: Node, index: Index) -> Values:
        key = node, id(self._counts), *(each if isinstance(each, int) else (id(each),) for each in index)
        if key not in self._known:
            is_stored = not node.varies and node.name not in VIEWS
            value = look_up(self._stored(node), index, self.xp) if is_stored else self._computed(node, index)
            self._known[key] = value, index, self._counts  # which keeps their ids in use
        return self._known[key][0]

    def _table(self, name: str, make: Callable[[], Sequence[Numbers]]) -> Sequence[Numbers]:
        if name not in self.tables:
            self.tables[name] = make()
        return self.tables[name]

    def _stored(self, node: Node) -> Numbers:
        if node.name == "data":
            return self.cost.data[node.output]
        if node.name == "literal":
            return np.asarray(node.value, node.dtype)
        if node.name == "convert_element_type" and node.inputs[0].name == "literal":
            return self._stored(node.inputs[0]).astype(node.dtype)
        return self._table(str(node.number), lambda: [constant(self.cost, node)])[0]

    def _computed(self, node: Node, index: Index) -> Values:
        if node.name in ("permutation", "inverse") or (node.name == "cumsum" and node.varies):
            self.reads.append(Read(node, index, self._counts))
            return self.read(node, index)
        rule = getattr(self, "_" + node.name.replace("-", "_"), None)
        if node.name in _ELEMENTWISE:
            rule = self._elementwise
        elif node.name in _REDUCTIONS:
            rule = self._reduction
        elif node.name in _COPIES and not (node.name == "scatter" and node.inputs[1].varies):
            rule = self._copied
        if rule is None:
            raise Obstacle(f"it has a {node.name}")
        return self.xp.asarray(rule(node, index)).astype(node.dtype)

    def _only_where(self, counts: Values, node: Node, index: Index) -> Values:
        outer, self._counts = self._counts, self._counts & counts
        value = self._at(node, index)
        self._counts = outer
        return value

    def _elementwise(self, node: Node, index: Index) -> Values:
        values = [self._at(each, _within(each.shape, index, node.shape)) for each in node.inputs]
        if self.xp is np and node.name in _IN_NUMPY:
            return _IN_NUMPY[node.name](*values)
        return node.results(self.xp.broadcast_arrays(*values))[0]

    def _reduction(self, node: Node, index: Index) -> Values:
        """The axis of the summands goes in front of all others."""
        operand, axes, rank = node.inputs[0], node.params["axes"], self._rank
        sizes = [operand.shape[axis] for axis in axes]
        shape = math.prod(sizes), *[1] * rank
        if shape[0] * math.prod(np.broadcast_shapes(*map(np.shape, index))) > _MOST_CELLS:
            raise Obstacle("it has too many terms")
        inner = unravel(self.xp.arange(shape[0], dtype=np.int32).reshape(shape), sizes)
        self._rank += 1
        values = self._at(operand, inserted(index, dict(zip(axes, inner, strict=True))))
        self._rank = rank
        values = self.xp.broadcast_to(values, np.broadcast_shapes(np.shape(values), shape))
        return getattr(values, _REDUCTIONS[node.name])(axis=0)

    def _iota(self, node: Node, index: Index) -> Values:
        return index[node.params["dimension"]]

    def _broadcast_in_dim(self, node: Node, index: Index) -> Values:
        pairs = zip(node.params["broadcast_dimensions"], node.inputs[0].shape, strict=True)
        return self._at(node.inputs[0], tuple(index[axis] if size > 1 else 0 for axis, size in pairs))

    def _transpose(self, node: Node, index: Index) -> Values:
        return self._at(node.inputs[0], tuple(index[axis] for axis in np.argsort(node.params["permutation"])))

    def _reshape(self, node: Node, index: Index) -> Values:
        operand = node.inputs[0]
        long = [(each, size) for each, size in zip(index, node.shape, strict=True) if size > 1]
        sizes = [size for size in operand.shape if size > 1]
        found = [each for each, _ in long]
        if sizes != [size for _, size in long]:
            flat: Values = 0
            for each, size in long:
                flat = flat * size + each
            found = unravel(flat, sizes)
        ones = {axis: 0 for axis, size in enumerate(operand.shape) if size == 1}
        return self._at(operand, inserted(found, ones))

    _squeeze = _reshape

    def _slice(self, node: Node, index: Index) -> Values:
        steps = zip(index, node.params["start_indices"], node.params["strides"] or [1] * 32, strict=False)
        shifted = tuple(i if (start, stride) == (0, 1) else start + i * stride for i, start, stride in steps)
        return self._at(node.inputs[0], shifted)

    def _unstack(self, node: Node, index: Index) -> Values:
        return self._at(node.inputs[0], inserted(index, {node.params["axis"]: node.output}))

    def _split(self, node: Node, index: Index) -> Values:
        axis, start = node.params["axis"], int(sum(node.params["sizes"][: node.output]))
        return self._at(node.inputs[0], (*index[:axis], index[axis] + start, *index[axis + 1 :]))

    def _concatenate(self, node: Node, index: Index) -> Values:
        axis = node.params["dimension"]
        pieces = [(each, each.shape[axis]) for each in node.inputs]
        return self._chosen(index[axis], pieces, lambda _, i: (*index[:axis], i, *index[axis + 1 :]))

    def _stack(self, node: Node, index: Index) -> Values:
        axis = node.params["axis"]
        pieces = [(each, 1) for each in node.inputs]
        return self._chosen(index[axis], pieces, lambda *_: index[:axis] + index[axis + 1 :])

    def _copied(self, node: Node, index: Index) -> Values:
        """Where each element comes from shows when the primitive is run on the elements' numbers."""
        pieces = [(node.inputs[k], node.inputs[k].size) for k in _COPIES[node.name]]

        def sources() -> list[HostArray]:
            inputs, start = [], 0
            for k, each in enumerate(node.inputs):
                if k in _COPIES[node.name]:
                    inputs.append(start + np.arange(each.size, dtype=np.int32).reshape(each.shape))
                    start += each.size
                elif each.varies:
                    raise Obstacle(f"it has a {node.name} whose place varies")
                else:
                    inputs.append(np.broadcast_to(constant(self.cost, each), each.shape))
            return [np.asarray(node.results(inputs)[0])]

        source = look_up(self._table(f"sources {node.number}", sources)[0], index, self.xp)
        return self._chosen(source, pieces, lambda piece, i: tuple(unravel(i, piece.shape)))

    def _chosen(
        self, place: Values, pieces: list[tuple[Node, int]], index_in: Callable[[Node, Values], Index]
    ) -> Values:
        """The element at `place` of pieces that are laid end to end."""
        value, start = None, 0
        for piece, size in pieces:
            inside = (start <= place) & (place < start + size)
            if inside is True:
                return self._at(piece, index_in(piece, place - start))
            if inside is not False and size:
                within = self.xp.clip(place - start, 0, size - 1) if size > 1 else 0
                found = self._only_where(inside, piece, index_in(piece, within))
                value = found if value is None else self.xp.where(inside, found, value)
            start += size
        assert value is not None
        return value

    def _start(self, start: Values, most: int) -> Values:
        return self.xp.clip(self.xp.asarray(start).astype(np.int32), 0, most)

    def _dynamic_slice(self, node: Node, index: Index) -> Values:
        operand, *starts = node.inputs
        axes = zip(index, starts, operand.shape, node.shape, strict=True)
        shifted = tuple(i + self._start(self._at(start, ()), size - cut) for i, start, size, cut in axes)
        return self._at(operand, shifted)

    def _gather(self, node: Node, index: Index) -> Values:
        (operand, starts), numbers = node.inputs, node.params["dimension_numbers"]
        batch = tuple(each for axis, each in enumerate(index) if axis not in numbers.offset_dims)
        paired = zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True)
        others = dict.fromkeys(numbers.collapsed_slice_dims, 0) | {axis: batch[k] for axis, k in paired}
        found = list(inserted([index[axis] for axis in numbers.offset_dims], others))
        inside: Values = True
        for k, axis in enumerate(numbers.start_index_map):
            size = node.params["slice_sizes"][axis]
            start = self._at(starts, (*batch, k))
            clamped = self._start(start, operand.shape[axis] - size)
            found[axis] = clamped if size == 1 else clamped + found[axis]
            if node.params["mode"] == jax.lax.GatherScatterMode.FILL_OR_DROP:
                inside &= clamped == start
        value = self._at(operand, tuple(found))
        return value if inside is True else self.xp.where(inside, value, node.params["fill_value"])

    def _sort(self, node: Node, index: Index) -> Values:
        if len(node.shape) != 1 or not node.inputs[0].varies:
            raise Obstacle("it has a sort")
        return self._at(node.inputs[node.output], (self._place_in(node.inputs[0], index[0], "sort"),))

    def _scatter(self, node: Node, index: Index) -> Values:
        _, starts, updates = node.inputs
        if updates.shape != node.shape or starts.shape != (node.shape[0], 1):
            raise Obstacle("it has a scatter")
        return self._at(updates, (self._place_in(starts, index[0], "scatter"), *index[1:]))

    def _place_in(self, keys: Node, rank: Values, name: str) -> Values:
        """Where the key of this rank stands, if the keys are the permutation and perhaps fixed entries."""

        def layout() -> list[HostArray]:
            n = self.cost.graph.n
            orders = np.arange(n, dtype=np.int32), np.roll(np.arange(n, dtype=np.int32), 1)
            plain, rolled = (whole(self.cost, keys, order).ravel() for order in orders)
            free = np.flatnonzero(plain != rolled)
            if len(free) != n or (np.roll(plain[free], 1) != rolled[free]).any():
                raise Obstacle(f"it has a {name} that does more than invert the permutation")
            if np.array_equal(plain, orders[0]):
                return []
            items, ranked = np.full(len(plain), -1), np.argsort(plain, kind="stable")
            items[free] = orders[0]
            return [table.astype(np.int32) for table in (ranked, items[ranked], free)]

        tables = self._table(f"layout {keys.number}", layout)
        if not tables:
            return self._at(self.cost.graph.inverse, (rank,))
        fixed, item = (look_up(table, (rank,), self.xp) for table in tables[:2])
        place = self._only_where(item >= 0, self.cost.graph.inverse, (self.xp.maximum(item, 0),))
        return self.xp.where(item >= 0, look_up(tables[2], (place,), self.xp), fixed)


def on_host(cost: Cost, tables: Tables, permutation: HostArray) -> Elements:
    """The elements for a permutation, in NumPy."""
    arrays = {
        cost.graph.permutation: permutation,
        cost.graph.inverse: np.argsort(permutation).astype(np.int32),
    }

    def read(node: Node, index: Index) -> Values:
        if node not in arrays:
            if node.params["reverse"]:
                raise Obstacle("it has a cumulative sum from the end")
            summands = on_host(cost, tables, permutation).at(node.inputs[0], grid(node.shape))
            arrays[node] = np.broadcast_to(summands, node.shape).cumsum(node.params["axis"], node.dtype)
        return arrays[node][index]

    return Elements(cost, tables, read)


def whole(cost: Cost, node: Node, permutation: HostArray) -> HostArray:
    """All elements of a node, in NumPy."""
    return np.broadcast_to(on_host(cost, {}, permutation).at(node, grid(node.shape)), node.shape)


def constant(cost: Cost, node: Node) -> HostArray:
    """A node that does not vary, in NumPy. An axis along which it is only repeated has length 1."""
    if node.name in _ELEMENTWISE:
        inputs = [constant(cost, each) for each in node.inputs]
        if node.name in _IN_NUMPY:
            return np.asarray(_IN_NUMPY[node.name](*inputs)).astype(node.dtype)
        return np.asarray(node.results(np.broadcast_arrays(*inputs))[0])
    if node.equation is None or node.name in VIEWS:
        value = Elements(cost, {}, lambda *_: 0).at(node, grid(node.shape))
        return np.reshape(value, np.shape(value) or (1,) * len(node.shape))
    return np.asarray(_in_jax(cost, node.number))


@mappings.droppable
@functools.partial(jax.jit, static_argnums=1)
def _in_jax(cost: Cost, number: int) -> jax.Array:
    return jnp.asarray(cost.evaluate([cost.graph.nodes[number]], permutation=0)[0])


def _within(shape: tuple[int, ...], index: Index, full: tuple[int, ...]) -> Index:
    if shape == full:
        return index
    return tuple(each if size > 1 else 0 for each, size in zip(index, shape, strict=False))


def unravel(flat: Values, shape: Sequence[int]) -> list[Values]:
    """The index of the elements with these flat numbers."""
    index = []
    for size in reversed(shape[1:]):
        flat, rest = divmod(flat, size)
        index.append(rest)
    return [flat, *reversed(index)][: len(shape)]


def inserted(index: Sequence[Values], others: Mapping[int, Values]) -> Index:
    """The index with `others` at their axes."""
    rest = iter(index)
    return tuple(others[axis] if axis in others else next(rest) for axis in range(len(index) + len(others)))
