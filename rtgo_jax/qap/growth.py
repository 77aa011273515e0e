"""The growth start: lay a sparse graph of flows out facility by facility, by beam search."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from typing import Self

import numpy as np

from rtgo_jax.core.hashing import host_fork, host_order
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.operator import count
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.qap.tensors import QapTensors
from rtgo_jax.table.host_start import HostStart, StartRequest

_NARROWEST = 8
_WIDENING = 4
_MOST_CHILDREN = 2**24  # of a beam's layouts, which bounds its memory
_MOST_LINKS = 12  # of a facility, on average, in a graph that counts as sparse
_TAKEN = np.iinfo(np.int64).max


@dataclasses.dataclass(frozen=True)
class Growth(HostStart):
    """Start from layouts that grow outward from one facility. It runs on the host, whatever the back end.

    It suits sparse flows that fit into the graph of the shortest distances, as a grid does into a grid.
    The two matrices may change roles.

    Parameters
    ----------
    width : int, optional
        The partial layouts that the widest beam keeps. Narrower beams come first, and each gives one idea.
    """

    name = "growth"
    kind = "qap"

    width: int = count(1, 2**20)

    def completed(self, tensors: Tensors) -> Self:
        return self.filled(width=128)

    def propose(self, tensors: QapTensors, request: StartRequest) -> Iterator[Array]:
        flow, distance, linear, is_exchanged = _sparse_first(tensors)
        links = _links(flow)
        degrees = links.sum(axis=1), _closest_pairs(flow, distance, int(links.sum())).sum(axis=1)
        widths = [max(1, min(self.width, _MOST_CHILDREN // len(flow)))]
        while widths[-1] >= _WIDENING * _NARROWEST:
            widths.append(widths[-1] // _WIDENING)
        for beam, width in enumerate(reversed(widths)):
            turns = _turns(links, host_fork(request.key, beam))
            idea = _grow((flow, distance, linear), degrees, turns, width, request.stopped)
            if idea is None:
                return
            yield np.argsort(idea) if is_exchanged else idea


def could_fit(tensors: QapTensors) -> bool:
    """Whether one matrix is a sparse graph, and the other's closest pairs form one with such degrees."""
    n = tensors.length
    if not 0 < min(tensors.counts) <= min(_MOST_LINKS, n / 4) * n or max(tensors.counts) < n * n / 2:
        return False
    flow, distance, _, _ = _sparse_first(tensors)
    wanted = np.sort(_links(flow).sum(axis=1))
    offered = np.sort(_closest_pairs(flow, distance, int(wanted.sum())).sum(axis=1))
    missing = np.maximum(wanted - offered, 0).sum()
    return bool(50 * missing <= wanted.sum() and offered.sum() <= 1.5 * wanted.sum())


def layout_seconds(n: int) -> float:
    """The time that each unit of `width` takes on one reference core, fitted to measurements."""
    return 1e-8 * n * n


def _sparse_first(tensors: QapTensors) -> tuple[Array, Array, Array, bool]:
    """The same problem with the sparser matrix as its flows, and whether its layouts are the inverses."""
    flow, distance, linear = tensors.matrices
    if tensors.counts[0] <= tensors.counts[1]:
        return flow, distance, linear, False
    return distance, flow, linear.T, True


def _links(flow: Array) -> Array:
    linked: Array = flow != 0
    return linked | linked.T


def _closest_pairs(flow: Array, distance: Array, wanted: int) -> Array:
    """Marks the `wanted` pairs of locations that are best for a flow, and all that are as good."""
    apart = distance.copy() if flow.max() >= -flow.min() else -distance
    np.fill_diagonal(apart, _TAKEN)
    last = max(wanted - 1, 0)
    close: Array = apart <= np.partition(apart, last, axis=None)[last]
    return close | close.T


def _turns(links: Array, key: int) -> list[int]:
    """The facilities in the order of placing: next is the one with the most links to those before it.

    Among equals, that whose first link is oldest, which keeps the layout compact. It begins at a
    facility with the fewest links, such as a corner, since few locations are like it.
    """
    n = len(links)
    degrees = links.sum(axis=1)
    urgency = -(np.where(degrees > 0, degrees, n) * n + host_order(key, n))
    is_reached = np.zeros(n, bool)
    is_waiting = np.ones(n, bool)
    turns = []
    for turn in range(n):
        facility = int(np.where(is_waiting, urgency, -_TAKEN).argmax())
        turns.append(facility)
        is_waiting[facility] = False
        neighbours = np.flatnonzero(links[facility])
        urgency[neighbours] = np.where(is_reached[neighbours], urgency[neighbours] + n, n - turn)
        is_reached[neighbours] = True
    return turns


def _grow(
    matrices: tuple[Array, Array, Array],
    degrees: tuple[Array, Array],
    turns: list[int],
    width: int,
    stopped: Callable[[], bool],
) -> Array | None:
    """The best layout of a beam, unless it is stopped.

    Among layouts that cost the same, it keeps those that differ least in the degrees of their facilities
    and locations.
    """
    flow, distance, linear = matrices
    n = len(flow)
    layouts = np.zeros((1, n), np.int16 if n < 2**15 else np.int32)
    is_taken = np.zeros((1, n), bool)
    is_placed = np.zeros(n, bool)
    costs = misfits = np.zeros(1, np.int64)
    inward = np.ascontiguousarray(distance.T)
    for facility in turns:
        children = costs[:, None] + linear[facility]
        for flows, distances in ((flow[facility], inward), (flow[:, facility], distance)):
            for other in np.flatnonzero(is_placed & (flows != 0)):
                if stopped():
                    return None
                children += flows[other] * distances[layouts[:, other]]
        children[is_taken] = _TAKEN

        last = min(width, children.size) - 1
        limit = min(np.partition(children, last, axis=None)[last], _TAKEN - 1)
        parents, locations = np.divmod(np.flatnonzero(children <= limit), n)
        costs = children[parents, locations]
        misfits = misfits[parents] + np.abs(degrees[0][facility] - degrees[1][locations])
        kept = np.lexsort((misfits, costs))[:width]
        costs, misfits, parents, locations = costs[kept], misfits[kept], parents[kept], locations[kept]

        layouts, is_taken = layouts[parents], is_taken[parents]
        layouts[:, facility] = locations
        is_taken[np.arange(len(kept)), locations] = True
        is_placed[facility] = True
        if stopped():
            return None
    best: Array = layouts[0]
    return best
