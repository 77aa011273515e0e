"""Look for an exact match by colour refinement, which needs no likeness between nodes to begin with.

Nodes are coloured by their neighbours' colours until that tells no more. Then one node of a colour that
is still shared gets a colour of its own in each graph, and so on. A choice that holds is never taken back,
so a match can be missed. That takes graphs as regular as those built to defeat this test.
"""

from __future__ import annotations

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.qap.relaxed.gains import CutError, Stopped
from rtgo_jax.qap.tensors import QapTensors

_FACTORS = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64)
_MOST_ENTRIES = 2**20
_ROUND_COST = 2000  # NumPy's own time for a round, in entries


class _OutOfWorkError(Exception):
    """The search has used its share."""


def _mixed(words: Array) -> Array:
    words = (words ^ (words >> np.uint64(30))) * _FACTORS[1]
    words = (words ^ (words >> np.uint64(27))) * _FACTORS[2]
    return np.asarray(words ^ (words >> np.uint64(31)))


class _Pair:
    """Both graphs as one, in which the second's nodes follow the first's."""

    def __init__(self, tensors: QapTensors, kinds: Array, work: int, stopped: Stopped) -> None:
        self.n, self.work, self.stopped = tensors.length, work, stopped
        tails, heads = (
            np.concatenate([tensors.entries(0)[end], tensors.entries(1)[end] + self.n]) for end in (0, 1)
        )
        if not tensors.is_symmetric:  # an arc is seen from both its ends, as two kinds
            tails, heads = np.concatenate([tails, heads]), np.concatenate([heads, tails])
            kinds = np.concatenate([2 * kinds, 2 * kinds + 1])
        order = np.argsort(tails, kind="stable")
        self.heads = heads[order]
        self.factors = _mixed(kinds[order].astype(np.uint64) + _FACTORS[0]) | np.uint64(1)
        self.linked, self.firsts = np.unique(tails[order], return_index=True)

    def refined(self, colours: Array) -> Array | None:
        """The finest colours ``[2 n]`` that follow from these, or None if the graphs then differ."""
        count = 0
        while True:
            self.work -= len(self.heads) + 8 * self.n + _ROUND_COST
            if self.work < 0:
                raise _OutOfWorkError
            if self.stopped():
                raise CutError
            first, second = np.sort(colours.reshape(2, self.n), axis=1)
            if not np.array_equal(first, second):
                return None
            before, count = count, 1 + int(np.count_nonzero(first[1:] != first[:-1]))
            if count in (before, self.n):
                return colours
            colours = _mixed(colours + _FACTORS[0])
            heard = np.add.reduceat(_mixed(colours)[self.heads] * self.factors, self.firsts)
            colours[self.linked] += heard

    def singled_out(self, colours: Array, node: int) -> Array | None:
        """Give a node its own colour, with the first node of the other graph for which that holds."""
        for partner in self.n + np.flatnonzero(colours[self.n :] == colours[node]):
            trial = colours.copy()
            trial[[node, int(partner)]] += _FACTORS[1]
            if (finer := self.refined(trial)) is not None:
                return finer
        return None


def _edge_kinds(tensors: QapTensors) -> Array | None:
    """Each entry's rank in its matrix, if the matrices have as many entries of each rank."""
    if not 0 < tensors.counts[0] == tensors.counts[1] <= min(_MOST_ENTRIES, 0.6 * tensors.length**2):
        return None
    (_, first, have), (_, second, want) = (
        np.unique(sign * tensors.entries(plane).values, return_inverse=True, return_counts=True)
        for plane, sign in enumerate((-1, 1))
    )
    return np.concatenate([first, second]) if np.array_equal(have, want) else None


def exact_match(tensors: QapTensors, work: int, stopped: Stopped) -> Array | None:
    """An idea under which the lowest flows meet the highest distances, entry for entry, if one is found.

    It gives up after looking at `work` entries. The linear term is not looked at.
    """
    kinds = _edge_kinds(tensors)
    if kinds is None:
        return None
    n, pair = tensors.length, _Pair(tensors, kinds, work, stopped)
    rows, columns, _ = tensors.entries(0)
    wanted = np.unique(tensors.entries(1).values)[kinds[: len(rows)]]
    try:
        colours = pair.refined(np.zeros(2 * n, np.uint64))
        while colours is not None:
            idea = np.empty(n, np.int64)
            idea[np.argsort(colours[:n], kind="stable")] = np.argsort(colours[n:], kind="stable")
            wrong = tensors.matrices[1][idea[rows], idea[columns]] != wanted
            if not wrong.any():
                return idea
            # Nodes that are interchangeable are in no wrong entry, so no time goes on telling them apart.
            suspects = np.concatenate([rows[wrong], columns[wrong]])
            values, counts = np.unique(colours[:n], return_counts=True)
            suspects = suspects[counts[values.searchsorted(colours[suspects])] > 1]
            colours = pair.singled_out(colours, suspects[0]) if len(suspects) else None
    except _OutOfWorkError:
        pass
    return None
