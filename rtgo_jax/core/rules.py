"""`fixed`, `before` and `allowed` as the user gives them: read, checked, and shown to be possible."""

from __future__ import annotations

import graphlib
import numbers
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from rtgo_jax.core.budget import late_import
from rtgo_jax.core.constraints import Constraints
from rtgo_jax.core.inputs import Array, Labels, alignment, as_matrix, refuse_cells
from rtgo_jax.core.names import Names
from rtgo_jax.core.reduction import Reduction
from rtgo_jax.display import counted, shorten
from rtgo_jax.errors import InputError

_MOST_WORK = 200_000  # items that are looked at, before `before` with `allowed` is left undecided


class _Clash(InputError):
    """No permutation keeps the rules."""


class Rules:
    """What the permutations ``[n]`` of one problem must keep.

    Attributes
    ----------
    fixed : dict
        ``{position: value}``.
    pairs : ndarray, ``[E, 2]``
        The first value stands before the second.
    allowed : ndarray of bool, ``[n, n]``, or None
    """

    def __init__(self, n: int, names: Names, fixed: Any, before: Any = None, allowed: object = None) -> None:
        self.n, self._names, self._stated = n, names, names.stated or n
        self._nouns = names.columns if names.is_mapping else ("position", "item")
        self.fixed = self.placements("fixed", fixed)
        listed = _pairs(before, "before must be a list of pairs (a, b), where a stands before b")
        found = {(self._value("before", a), self._value("before", b)) for a, b in listed}
        self.pairs = np.array(sorted(found), np.int64).reshape(-1, 2)
        self.allowed = None if allowed is None else self._mask(allowed)
        self._order, self._before = self._closure()

    def __bool__(self) -> bool:
        return bool(self._given())

    def _given(self) -> list[str]:
        counts = {"fixed": len(self.fixed), "before": len(self.pairs), "allowed": self.allowed is not None}
        return [name for name, count in counts.items() if count]

    # Reading.

    def placements(self, name: str, given: Any) -> dict[int, int]:
        """``{position: value}`` by number, from a mapping or from pairs that may use names."""
        shape = f"{name} must be {{{': '.join(self._nouns)}}}, or a list of such pairs"
        placed: dict[int, int] = {}
        taken: set[int] = set()
        for position, value in _pairs(given.items() if hasattr(given, "items") else given, shape):
            k = _number(f"{name} has the {self._nouns[0]}", position, self._names.positions, self._stated)
            v = self._value(name, value)
            if k in placed or v in taken:
                twice = f"{self._nouns[0]} {position}" if k in placed else f"{self._nouns[1]} {value}"
                raise InputError(f"{name} uses {twice} twice")
            placed[k] = v
            taken.add(v)
        return dict(sorted(placed.items()))

    def _value(self, name: str, given: object) -> int:
        return _number(f"{name} has the {self._nouns[1]}", given, self._names.values, self.n)

    def _mask(self, source: object) -> Array:
        def check_size(*shape: int) -> None:
            if shape != (self._stated, self.n):
                wanted = f"{(self._stated, self.n)}, with a row for each {self._nouns[0]}"
                raise InputError(f"allowed must have shape {wanted}, not {shape}")

        values, rows, columns = matrix = as_matrix("allowed", source, check_size, borrow=True)
        refuse_cells("allowed", matrix, (values != 0) & (values != 1), "must be True or False")
        values = values[alignment("the rows of allowed and the names", rows, self._names.positions)]
        values = values[:, alignment("the columns of allowed and the names", columns, self._names.values)]
        mask = np.pad(values != 0, ((0, self.n - self._stated), (0, 0)), constant_values=True)
        mask.flags.writeable = False
        return mask

    def _closure(self) -> tuple[list[int], Array | None]:
        """The values of `pairs` in an order that keeps them, and whether each value stands before each."""
        if not len(self.pairs):
            return [], None
        earlier: dict[int, list[int]] = {}
        for a, b in self.pairs.tolist():
            earlier.setdefault(b, []).append(a)
        try:
            order = list(graphlib.TopologicalSorter(earlier).static_order())
        except graphlib.CycleError as error:
            cycle = " before ".join(self._name(1, value) for value in error.args[1])
            raise InputError(f"before has a cycle, so no permutation can keep it: {cycle}") from None
        after = np.zeros((self.n, self.n), bool)
        for value in filter(earlier.__contains__, order):
            after[value] = after[earlier[value]].any(axis=0)
            after[value, earlier[value]] = True
        return order, np.ascontiguousarray(after.T)

    def _name(self, axis: int, number: int) -> str:
        """That of a position (axis 0) or of a value (axis 1)."""
        labels = (self._names.positions, self._names.values)[axis]
        return repr(labels[number] if labels else int(number))

    def _worded(self, axis: int, number: int) -> str:
        return f"{self._nouns[axis]} {self._name(axis, number)}"

    def _placed(self, position: int, verb: str, value: int) -> str:
        words = [self._worded(0, position), self._worded(1, value)]
        return f" {verb} be at ".join(words if self._names.is_mapping else words[::-1])

    # Checking.

    def are_kept(self, rows: Array) -> Array:
        """Whether each of the permutations ``[N, n]`` keeps `before` and `allowed`."""
        are_kept = np.ones(len(rows), bool)
        if self.allowed is not None:
            are_kept &= self.allowed[np.arange(self.n), rows].all(axis=1)
        if len(self.pairs):
            are_kept &= ~self._are_reversed(rows).any(axis=1)
        return are_kept

    def breach(self, permutations: Array) -> str | None:
        """In words, a rule that one of the permutations ``[..., n]`` breaks."""
        rows = permutations.reshape(-1, self.n)
        for position, value in self.fixed.items():
            if (rows[:, position] != value).any():
                return f"a fixed pair: {self._placed(position, 'must', value)}"
        if self.allowed is not None:
            for row, position in np.argwhere(~self.allowed[np.arange(self.n), rows]):
                return f"allowed: {self._placed(position, 'may not', rows[row, position])}"
        for a, b in self._reversed_pairs(rows):
            return f"before: {self._worded(1, a)} must stand before {self._worded(1, b)}"
        return None

    def _reversed_pairs(self, rows: Array) -> Array:
        return self.pairs[self._are_reversed(rows).any(axis=0)] if len(self.pairs) else self.pairs

    def _are_reversed(self, rows: Array) -> Array:
        ends = np.argsort(rows)[:, self.pairs]
        return ends[..., 0] > ends[..., 1]

    def check(self, name: str, permutations: Array) -> None:
        """Refuse permutations ``[..., n]`` that break a rule."""
        if breach := self.breach(permutations):
            raise InputError(f"{name} breaks {breach}")

    def describe(self) -> list[str]:
        """A few words for each kind of rule."""
        words = {
            "fixed": f"{len(self.fixed)} fixed",
            "before": counted(len(self.pairs), "pair") + " in order",
            "allowed": "some placements forbidden",
        }
        return [words[name] for name in self._given()]

    # Finding a permutation that keeps them.

    def open_places(self) -> Array:
        """`allowed`, without what `fixed` rules out."""
        mask = np.ones((self.n, self.n), bool) if self.allowed is None else self.allowed.copy()
        for position, value in self.fixed.items():
            if self.allowed is not None and not self.allowed[position, value]:
                raise InputError(f"fixed clashes with allowed: {self._placed(position, 'may not', value)}")
            mask[position] = mask[:, value] = False
            mask[position, value] = True
        return mask

    def example(self, costs: Array | None = None) -> Array:
        """A permutation that keeps all rules, or an error that says why there is none.

        Without `before`, it has the least sum of `costs` ``[n, n]``, if those are given.
        """
        if costs is None:
            depths = np.zeros(self.n) if self._before is None else self._before.sum(axis=0)
            for order in np.arange(self.n), np.argsort(depths, kind="stable"):
                guess = np.full(self.n, -1)
                guess[list(self.fixed)] = list(self.fixed.values())
                guess[guess < 0] = order[~np.isin(order, guess)]
                if not self.breach(guess):
                    return guess
        try:
            return self._search(costs)
        except _Clash as clash:
            raise InputError(f"no permutation can keep {' and '.join(self._given())}: {clash}") from None

    def _search(self, costs: Array | None) -> Array:
        """Match positions with values. If that reverses a pair, split the positions of its first value."""
        branches = [iter([self.open_places()])]
        for tried in range(1 + _MOST_WORK // (self.n + self.n**2 // 100)):
            while branches and (mask := next(branches[-1], None)) is None:
                branches.pop()
            if mask is None:
                raise _Clash("wherever the items may stand, some pair of them is in the wrong order")
            try:
                mask = self._narrowed(mask)
                found = self._matched(mask, costs)
            except _Clash:
                if not tried:
                    raise
                continue
            if not len(wrong := self._reversed_pairs(found[None])):
                return found
            ends = np.argsort(found)[wrong]
            worst = np.argmax(ends[:, 0] - ends[:, 1])
            branches.append(_halves(mask, wrong[worst, 0], ends[worst].sum() // 2))
        raise InputError(
            "no permutation was found that keeps both before and allowed, but none was ruled out either: "
            "together they are too hard to decide here. If you know one, number the items in its order"
        )

    def _narrowed(self, mask: Array) -> Array:
        """Without the positions that leave no room for what must stand before or after a value."""
        if self._before is None:
            return mask
        self._matched(mask, None)  # a clash that `before` has no part in is named as such
        mask = mask.copy()
        sides = (mask, self._before.T, 1, "after"), (mask[::-1], self._before, -1, "before")
        for view, others_of, step, side in sides:
            nearest = np.zeros(self.n, int)  # counted from that end
            for value in self._order[::step]:
                others = np.flatnonzero(others_of[value])
                view[: max(len(others), nearest[others].max(initial=-1) + 1), value] = False
                nearest[value] = view[:, value].argmax()
                if not view[nearest[value], value]:
                    names = shorten([self._name(1, other) for other in others.tolist()], 8)
                    raise _Clash(f"{self._worded(1, value)} has no position left {side} {names}")
        return mask

    def _matched(self, mask: Array, costs: Array | None) -> Array:
        """A permutation within the mask. By default each value is near the middle of its positions."""
        assign = late_import("scipy.optimize").linear_sum_assignment
        if costs is None:
            middles = (mask.argmax(axis=0) + self.n - 1 - mask[::-1].argmax(axis=0)) / 2
            costs = (np.arange(self.n)[:, None] - middles) ** 2
        try:
            return np.asarray(assign(np.where(mask, costs, np.inf))[1])
        except ValueError:
            raise _Clash(self._shortage(mask, assign(~mask)[1])) from None

    def _shortage(self, mask: Array, values: Array) -> str:
        """Hall's set, from an assignment that leaves the mask as seldom as can be."""
        sides = [(0, *_hall_set(mask, values)), (1, *_hall_set(mask.T, np.argsort(values)))]
        axis, needy, offered = min(sides[: 1 + (self._stated == self.n)], key=lambda side: len(side[1]))
        first, second = (
            shorten([self._worded(each, number) for number in members], 8)
            for each, members in ((axis, needy), (1 - axis, offered))
        )
        if not len(offered):
            return f"no {self._nouns[1 - axis]} is left for {first}"
        return f"{first} are {len(needy)}, and must share {len(offered)}: {second}"

    # The search's view.

    def reduction(self) -> Reduction | None:
        """For the fixed entries. The last of a full set follows from the others, and is left free."""
        pairs = list(self.fixed.items())[: self.n - 1]
        return Reduction.of(self.n, *np.array(pairs).T) if pairs else None

    def constraints(self) -> Constraints | None:
        """What is left of them for the ideas, if anything. Raises if they cannot be kept."""
        if self._before is None and self.allowed is None:
            return None
        example, mask, reduction = self.example(), self.open_places(), self.reduction()
        positions = values = np.arange(self.n)
        if reduction:
            positions, values = reduction.free, reduction.values[: len(reduction.free)]
            example = reduction.reduce(example)
        before = pairs = None
        if self._before is not None:
            for position, value in self.fixed.items():
                mask[position:, self._before[:, value]] = mask[: position + 1, self._before[value]] = False
            if (among := self._before[np.ix_(values, values)]).any():
                before, pairs = among, _covering_pairs(among)
        mask = mask[np.ix_(positions, values)]
        if before is None and mask.all():
            return None
        return Constraints(before, pairs, None if mask.all() else mask, example.astype(np.int32))


def _pairs(given: Iterable[Any] | None, shape: str) -> list[tuple[object, object]]:
    try:
        listed = [] if given is None else list(given.to_numpy() if hasattr(given, "to_numpy") else given)
        if any(isinstance(pair, str | set | frozenset) for pair in listed):
            raise TypeError("that is no ordered pair")
        return [(first, second) for first, second in listed]
    except (TypeError, ValueError) as error:
        raise InputError(shape) from error


def _number(what: str, key: Any, labels: Labels | None, count: int) -> int:
    key = key.item() if getattr(key, "shape", None) == () else key
    if labels and key in labels:
        return labels.index(key)
    # Beside names that are numbers, a position could be mistaken for a name.
    by_position = not labels or not any(isinstance(label, numbers.Number) for label in labels)
    if by_position and isinstance(key, numbers.Real) and key in range(count):
        return int(float(key))
    choices = ["one of the names"] * bool(labels) + [f"a position from 0 to {count - 1}"] * by_position
    raise InputError(f"{what} {key!r}, which is not {' or '.join(choices)}")


def _halves(mask: Array, value: int, last: int) -> Iterator[Array]:
    """The mask with a value up to a position, and then with it behind that."""
    for closed in slice(last + 1, None), slice(last + 1):
        half = mask.copy()
        half[closed, value] = False
        yield half


def _hall_set(mask: Array, columns: Array) -> tuple[Array, Array]:
    """Rows that together have one column too few, and those columns."""
    first = np.argmin(mask[np.arange(len(mask)), columns])
    is_needy = np.arange(len(mask)) == first
    while (joins := (is_offered := mask[is_needy].any(axis=0))[columns] & ~is_needy).any():
        is_needy |= joins
    return np.flatnonzero(is_needy), np.flatnonzero(is_offered)


def _covering_pairs(before: Array) -> Array:
    """Those with nothing between them. They are repeated up to a power of two, so that more batches form."""
    steps = before.astype(np.float32)
    pairs = np.argwhere(before & (steps @ steps == 0)).astype(np.int32)
    return np.resize(pairs, (1 << (len(pairs) - 1).bit_length(), 2))
