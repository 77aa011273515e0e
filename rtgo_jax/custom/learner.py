"""A walk for costs that are dear to evaluate, in NumPy. It guesses at many moves and pays for the best."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.ledger import Value
from rtgo_jax.custom.guesses import EXCHANGE, INSERTION, KINDS, REVERSAL, models

_DRAWN = 256  # moves of each kind, for one walk
_RIVALS = 24  # moves that compete for a call
_ANY_KIND = 0.05  # the share of calls for which moves of all kinds compete
_MOST_BLIND = 0.75  # the share of calls that heed no model, once gains have become rare
_DOUBT = 3  # the credit by which a model is overtaken now and then
_HOPELESS = 40  # the credit by which it must trail to be dropped
_STUCK = 0.5  # moves without a gain, for each pair of items, after which a walk anneals
_HEAT = 0.25  # of a long cooling at first, as a share of the usual change


class Costs(NamedTuple):
    """What a walk may ask about ideas."""

    value: Callable[[Array], Value | None]  # None once no more may be asked
    is_known: Callable[[Array], bool]
    are_allowed: Callable[[Array], Array]  # [N, n] to [N]


def _moves(random: np.random.Generator, kind: int, n: int) -> Array:
    """``[moves, n]``: the place from which each move takes each place's item."""
    place, one = np.arange(n), random.integers(n, size=(_DRAWN, 1))
    other = (one + random.integers(1, n, one.shape)) % n
    if kind == EXCHANGE:
        return np.where(place == one, other, np.where(place == other, one, place))
    first, last = np.minimum(one, other), np.maximum(one, other)
    width = last - first + 1
    shift = np.where(one < other, 1, width - 1) if kind == INSERTION else random.integers(1, width)
    source = first + last - place if kind == REVERSAL else first + (place - first + shift) % width
    return np.where((first <= place) & (place <= last), source, place)


class Learner:
    """What one run has learnt from its calls."""

    def __init__(self, n: int) -> None:
        self._n, self._models = n, models(n)
        self._size = 0.0  # of a usual change
        self._unit = 0.0  # the first change, by which the models' numbers stay moderate
        self._lessons = 0
        self._failures = 0  # since the last gain
        self._cycle = self._left = 0  # the moves of this cooling, and those to come
        self._ends: dict[bytes, Array] = {}  # where the walks ended, by the best that they handed in

    def walk(
        self, costs: Costs, random: np.random.Generator, start: Array, steps: int, budget: float
    ) -> Array:
        """The best of `start` and so many moves. `budget` is the calls that the run has left."""
        best, idea = start, self._ends.pop(start.tobytes(), start)
        lowest, value = costs.value(start), costs.value(idea)
        if lowest is None or value is None or self._n < 2:
            return start
        moves = np.stack([_moves(random, kind, self._n) for kind in KINDS])
        for step in range(steps):
            if not len(ranked := self._candidates(costs, random, moves, idea)):
                continue
            new = next((other for other in ranked if not costs.is_known(other)), None)
            other = random.choice(ranked) if new is None else new
            if (found := costs.value(other)) is None:
                break
            change = found[0] - value[0]
            if new is not None and math.isfinite(change):
                self._learn(np.stack([idea, other]), change)
            allowance = self._temperature(found < value, budget - step) * random.exponential()
            if found <= value or 0 < change < allowance or (new is None and random.random() < 0.1):
                idea, value = other, found
            if value <= lowest:
                best, lowest = idea, value
        self._ends = dict([*self._ends.items(), (best.tobytes(), idea)][-256:])
        return best

    def _candidates(self, costs: Costs, random: np.random.Generator, moves: Array, idea: Array) -> Array:
        """Some neighbours, from the most promising. Mostly, the model with the most credit picks them."""
        model = max(self._models, key=lambda model: model.credit + _DOUBT * random.gumbel())
        for kinds in [self._models[model], KINDS][random.random() < _ANY_KIND :]:
            first = random.integers(_DRAWN - _RIVALS)
            others = idea[moves[kinds, first : first + _RIVALS // len(kinds)].reshape(-1, self._n)]
            if len(others := others[costs.are_allowed(others)]):
                # A wrong model is sure of itself, and would go on for ever with moves that change nothing.
                if random.random() < min(_MOST_BLIND, self._failures / self._n):
                    return random.permutation(others)
                return others[np.argsort(-model.promise(idea, others), kind="stable")]
        return others

    def _learn(self, pair: Array, change: float) -> None:
        self._unit = self._unit or abs(change)
        if not self._unit:
            return
        size = self._size or self._unit
        change = min(max(change, -30 * size), 30 * size)  # a penalty must not swamp the rest
        self._size = size + (abs(change) - size) / 30 if change else size
        for model in self._models:
            model.learn(pair, change / self._unit)
        self._lessons += 1
        if self._lessons > 10 * self._n + 100:
            least = max(model.credit for model in self._models) - _HOPELESS
            self._models = {model: kinds for model, kinds in self._models.items() if model.credit > least}

    def _temperature(self, has_gained: bool, budget: float) -> float:
        """Zero until the walk is stuck. Then it anneals, each time for twice as long."""
        self._failures = 0 if has_gained or self._left == 1 else self._failures + 1
        if not self._left and self._failures > _STUCK * self._n**2 + 10:
            cycle = min(2 * self._cycle or 2 * self._n**2, 32 * self._n**2)
            self._cycle = self._left = max(1, int(cycle if budget > 2 * cycle else 0.9 * budget))
        self._left = max(0, self._left - 1)
        if not self._left:
            return 0
        return _HEAT * self._size * min(1, self._cycle / self._n**2 / 8) ** 0.5 * self._left / self._cycle
