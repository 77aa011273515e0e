"""Several different good permutations, from the group's ideas and their neighbours.

A group that has converged holds few different ideas. So the best permutation at hand is taken, and its
neighbours join the candidates, again and again. All of it is on the user's own numbers.
"""

from __future__ import annotations

import dataclasses
import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np

from rtgo_jax.core.costs import evaluate
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import from_words
from rtgo_jax.core.problem import Problem
from rtgo_jax.driver.result import Result
from rtgo_jax.errors import InputError

_CELLS = 2**25  # that are worked through for one run, in about a fifth of a second
_FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS = 4, 4096
_TIES = 64  # of which the one least like those already taken is chosen


def with_alternatives(problem: Problem, result: Result, count: int) -> Result:
    """The result with up to `count` alternatives. One that beats its answer becomes the answer."""
    taken = list(itertools.islice(_best_first(problem, result, count), count))
    sign = -1 if problem.maximize else 1
    taken.sort(key=lambda each: (sign * each[0], problem.objectives(each[1])))
    costs, permutations = map(np.array, zip(*taken, strict=True))
    best = permutations[0].copy()
    if not np.array_equal(best, result.permutation):
        cost, objectives = problem.costs(best[None]).item(), problem.objectives(best)
        last = {"session": result.sessions + 1, "seconds": result.seconds, "cost": cost}
        gains = {name: np.append(values, last[name]) for name, values in (result.gains or {}).items()}
        answer = {"cost": cost, "permutation": best, "labels": problem.labels(best), "objectives": objectives}
        result = dataclasses.replace(result, **answer, gains=gains, seconds_to_best=result.seconds)
    return dataclasses.replace(result, alternatives=permutations, alternative_costs=costs)


def _best_first(problem: Problem, result: Result, count: int) -> Iterator[tuple[float, Array]]:
    """Different permutations that keep the constraints, with their costs. The first is the answer."""
    answer = result.permutation
    taken = [answer]
    candidates = _Candidates(problem, answer)
    yield problem.costs(answer[None]).item(), answer
    width = int(np.clip(_CELLS // (problem._cells * (count + 1)), _FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS))
    if problem.ledger:  # no further call is in the budget
        candidates.add(problem.ledger.lowest(_MOST_NEIGHBOURS))
    else:
        assert result.state is not None
        leaders = np.argsort(from_words(result.state.group.scores), kind="stable")[:width]
        candidates.add(problem.reduction.expand(np.asarray(result.state.group.ideas)[leaders]))
    moves = _moves(problem.tensors.length, width)
    while True:
        if len(moves) and not problem.ledger:
            candidates.add(problem.reduction.expand(problem.reduction.reduce(taken[-1])[moves]))
        if (found := candidates.pop(np.array(taken))) is None:
            return
        taken.append(found[1])
        yield found


def _moves(n: int, most: int) -> Array:
    """``[<= most, n]``: where each place gets its item from. Exchanges and insertions, the shortest first."""

    def of_length(length: int) -> Iterator[Array]:
        for first in np.random.RandomState(length).permutation(n - length):
            run = np.arange(first, first + length + 1)
            exchanged = np.r_[run[-1], run[1:-1], run[0]]
            for changed in [exchanged] + [np.roll(run, 1), np.roll(run, -1)] * (length > 1):
                yield np.r_[:first, changed, first + length + 1 : n]

    moves = itertools.chain.from_iterable(map(of_length, range(1, n)))
    return np.array(list(itertools.islice(moves, most)), np.int64)


class _Candidates:
    """Permutations by their cost. None enters twice, and no two differ only in a QAP's empty locations."""

    def __init__(self, problem: Problem, answer: Array) -> None:
        self._problem, self._stated = problem, problem.names.stated
        self._seen = {self._key(answer)}
        self._heap: list[tuple[float, int, float, Array]] = []

    def _key(self, permutation: Array) -> bytes:
        return permutation[: self._stated].astype(np.int16).tobytes()

    def add(self, permutations: Array) -> None:
        costs = evaluate(self._problem, permutations).tolist()
        for cost, permutation in zip(costs, permutations.astype(np.int16), strict=True):
            if (key := self._key(permutation)) not in self._seen and math.isfinite(cost):
                self._seen.add(key)
                rank = -cost if self._problem.maximize else cost
                heapq.heappush(self._heap, (rank, len(self._seen), cost, permutation))

    def pop(self, taken: Array) -> tuple[float, Array] | None:
        """Of the best that keep the constraints, the one with most places unlike the nearest of `taken`."""
        ties: list[tuple[float, int, float, Array]] = []
        while self._heap and len(ties) < _TIES and (not ties or self._heap[0][0] == ties[0][0]):
            if self._is_allowed((entry := heapq.heappop(self._heap))[3]):
                ties.append(entry)
        if not ties:
            return None
        distances = [(taken != entry[3][None]).sum(axis=1).min() for entry in ties]
        *_, cost, permutation = ties.pop(int(np.argmax(distances)))
        for entry in ties:
            heapq.heappush(self._heap, entry)
        return cost, permutation.astype(np.int64)

    def _is_allowed(self, permutation: Array) -> bool:
        try:
            self._problem.check_constraints("an alternative", permutation.astype(np.int64))
        except InputError:
            return False
        return True
