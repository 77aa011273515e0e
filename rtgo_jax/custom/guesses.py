"""Models of a cost that is dear to evaluate. Each learns from the changes that moves have made."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable

import numpy as np

from rtgo_jax.core.inputs import Array

EXCHANGE, INSERTION, REVERSAL, RUNS = KINDS = range(4)

_MOST_FOR_PAIRS = 60  # items
_MOST_FOR_PULLS = 150
_MOST_ENTRIES = 2**17  # of a table; beyond, entries share their places
_NOISE = 0.1  # the variance of what no model explains, where that of an unknown entry is 1
_TOLL = 0.05  # the share of an error that goes to a table's toll
_ROUGHNESS = 0.3  # the variance that a parabola misses, for each unit that an item travels
_DRIFT = 0.1  # the variance that all parabolas together gain with each call
_MEMORY = 60  # calls, over which a model is judged


class Model(abc.ABC):
    """A Kalman filter over the weights of some features. Its variances are in a unit that it finds itself."""

    def __init__(self) -> None:
        self.credit = 0.0  # the logarithm of the likelihood of the last changes
        self._unit = 0.0
        self._seen = 0

    @abc.abstractmethod
    def _guess(self, idea: Array, others: Array) -> tuple[Array, Array]:
        """The mean and the variance of the change from an idea ``[n]`` to each of the others ``[N, n]``."""

    @abc.abstractmethod
    def _update(self, pair: Array, change: float) -> tuple[float, float]:
        """Learn the change from one idea to another. Gives the error of the guess, and its variance."""

    def promise(self, idea: Array, others: Array) -> Array:
        """The gain to expect of each, where a loss counts as nothing. The tails are wide, as models err."""
        mean, variance = self._guess(idea, others)
        spread = np.sqrt((self._unit or 1) * (variance + _NOISE))
        return np.asarray(spread * np.logaddexp(0, -mean / spread))

    def learn(self, pair: Array, change: float) -> None:
        """Judge the guess by Student's distribution, which forgives a rare surprise."""
        error, variance = self._update(pair, change)
        square = error * error / (variance + _NOISE)
        if self._unit:
            surprise = 2.5 * math.log1p(square / self._unit / 4)
            surprise += math.log(self._unit * (variance + _NOISE)) / 2
            self.credit -= surprise + self.credit / _MEMORY
            square = min(square, 10 * self._unit) + 1e-3 * self._unit
        self._seen += 1
        self._unit += (square - self._unit) / min(self._seen, _MEMORY / 2)


class Table(Model):
    """The sum of some entries of a table, which are taken to be independent.

    That misses how much better a good idea's entries are than others, so each changed one also pays a toll.
    `drift` is the share of what was known of an entry that is forgotten whenever it changes.
    """

    def __init__(self, n: int, entries: Callable[[Array], Array], drift: float = 0.02) -> None:
        super().__init__()
        size = min(n * n, _MOST_ENTRIES)
        self._entries = entries if size == n * n else lambda ideas: entries(ideas) % size
        self._means, self._variances, self._marks = np.zeros(size), np.ones(size), np.zeros(size, bool)
        self._drift, self._toll = drift, 0.0

    def _guess(self, idea: Array, others: Array) -> tuple[Array, Array]:
        old, new = self._entries(idea[None])[0], self._entries(others)
        means, variances = self._means.copy(), self._variances.copy()
        means[old] -= self._toll
        variances[old] *= -1  # so that the entries which stay cancel
        mean, variance = (each.take(new).sum(axis=1) - each[old].sum() for each in (means, variances))
        return mean, np.maximum(variance, 0)

    def _lacking(self, entries: Array, others: Array) -> Array:
        self._marks[others] = True
        lacking = entries[~self._marks[entries]]
        self._marks[others] = False
        return np.asarray(lacking)

    def _update(self, pair: Array, change: float) -> tuple[float, float]:
        old, new = self._entries(pair)
        gained = self._lacking(new, old)
        changed = np.concatenate([gained, self._lacking(old, new)])
        signs = np.where(np.arange(len(changed)) < len(gained), 1.0, -1.0)
        error, variances = change - signs @ self._means[changed], self._variances[changed]
        error -= self._toll * len(gained)
        self._toll += _TOLL * error / max(1, len(gained))
        variance = variances.sum()
        gains = variances / (variance + _NOISE)
        self._means[changed] += signs * gains * error
        self._variances[changed] = variances * (1 - gains) + self._drift * (1 - variances)
        return float(error), float(variance)


class Pulls(Model):
    """A parabola for each item over its place, or for each place over its item's number."""

    def __init__(self, n: int, by_item: bool) -> None:
        super().__init__()
        self._by_item, scale = by_item, np.linspace(-1, 1, n)
        self._shapes = np.stack([3 * scale, 2 * scale**2], axis=1)
        self._means, self._covariance = np.zeros(2 * n), np.eye(2 * n)

    def _changes(self, ideas: Array) -> tuple[Array, Array]:
        """Of the features, from the first idea to the others. And the noise, which grows with the way."""
        ranks = np.argsort(ideas) if self._by_item else ideas
        features = self._shapes.take(ranks, axis=0).reshape(len(ideas), -1)
        changes = features[1:] - features[0]
        return changes, _ROUGHNESS * np.abs(changes[:, ::2]).sum(axis=1)

    def _guess(self, idea: Array, others: Array) -> tuple[Array, Array]:
        changes, noise = self._changes(np.concatenate([idea[None], others]))
        return changes @ self._means, (changes @ self._covariance * changes).sum(axis=1) + noise

    def _update(self, pair: Array, change: float) -> tuple[float, float]:
        (changes,), (noise,) = self._changes(pair)
        error, spread = change - changes @ self._means, self._covariance @ changes
        variance = changes @ spread + noise
        gains = spread / (variance + _NOISE)
        self._means += gains * error
        self._covariance -= gains[:, None] * spread
        self._covariance.flat[:: len(changes) + 1] += _DRIFT / len(changes)
        return float(error), float(variance)


def models(n: int) -> dict[Model, tuple[int, ...]]:
    """Each model, with the kinds of move that change few of its features."""
    place = np.arange(n)
    previous = place - 1

    def cells(ideas: Array) -> Array:
        return np.asarray(place * n + ideas)

    def links(ideas: Array) -> Array:
        return np.asarray(ideas[:, previous] * n + ideas)

    def edges(ideas: Array) -> Array:
        return np.asarray(np.minimum(links(ideas), ideas * n + ideas[:, previous]))

    found: dict[Model, tuple[int, ...]] = {
        Table(n, cells): (EXCHANGE,),  # an assignment
        Table(n, cells, drift=0.4): (EXCHANGE,),  # a layout, where an item's cost depends on the others
        Table(n, links): (INSERTION, RUNS),  # changeovers
        Table(n, edges): (INSERTION, REVERSAL),  # a tour
    }
    if n <= _MOST_FOR_PAIRS:  # a ranking
        first, second = np.triu_indices(n, 1)
        found[Table(n, lambda ideas: (ideas * n).take(first, 1) + ideas.take(second, 1))] = (INSERTION,)
    if n <= _MOST_FOR_PULLS:
        found[Pulls(n, by_item=True)] = INSERTION, EXCHANGE  # a schedule
        found[Pulls(n, by_item=False)] = (EXCHANGE,)  # a sorting
    return found
