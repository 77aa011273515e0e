"""The ways in which a walk draws its moves, and the constraints that a move must keep."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtgo_jax.core.hashing import fork, places
from rtgo_jax.custom.deltas.graph import Numbers
from rtgo_jax.custom.deltas.moves import EXCHANGE, REVERSAL, RUNS, Move, Order, at
from rtgo_jax.custom.deltas.tables import NEAR, Links, Pairs

_INSERTION, _NEAR_RUNS, _NEAR_RUN, _NEAR_REVERSAL, SWEEP = range(3, 8)
_SHORT_RUN = 3


class Way(NamedTuple):
    """A kind of move, and the most places that it spans."""

    kind: Array
    reach: Array

    @property
    def moves_runs(self) -> Array:
        """Whether it moves whole runs at random, which ruins more orders than it mends."""
        return (self.kind == RUNS) | (self.kind == REVERSAL)


def ways(n: int, has_links: bool, is_ranking: bool) -> Way:
    """All ways, as arrays: each kind over three distances, and for a tour those that make cheap links."""
    reaches = sorted({min(n, 1 + round(n**power)) for power in (1 / 3, 2 / 3, 1)})
    listed = [(kind, reach) for reach in reaches for kind in (_INSERTION, EXCHANGE, RUNS, REVERSAL)]
    listed += [(kind, n) for kind in (_NEAR_RUNS, _NEAR_RUN, _NEAR_REVERSAL) if has_links]
    listed += [(SWEEP, n)] * is_ranking
    return Way(*jnp.asarray(np.array(listed, np.int32).T))


def _pick(bits: Array, bound: Array | int) -> Array:
    """A number below `bound`, from the low 16 bits."""
    return ((bits & 0xFFFF) * jnp.asarray(bound).astype(jnp.uint32) >> 16).astype(jnp.int32)


def draw(way: Way, order: Order, links: Links | None, bits: Array, more: Array) -> Move:
    """A move from 48 random bits, of which `more` has the low 16. A guided one may not be proper."""
    n = len(order.items)

    def at_random() -> Move:
        width = 2 + _pick(bits, way.reach - 1)
        first = _pick(bits >> 16, n - width + 1)
        single = jnp.where(more & 1 == 0, 1, width - 1)
        middle = first + jnp.where(way.kind == _INSERTION, single, 1 + _pick(more, width - 1))
        return Move(jnp.minimum(way.kind, RUNS), first, middle, first + width)

    if links is None:
        return at_random()

    def successor(place: Array, byte: Array) -> Array:
        """The place of an item that would follow the one at `place` well."""
        rank = ((byte & 255) ** 2 * NEAR >> 16).astype(jnp.int32)
        return at(order.places, at(links.near, at(order.items, place), rank))

    def guided() -> Move:
        x = 1 + _pick(bits, n)  # a cut, behind which the item at y is to come
        y = successor(x - 1, bits >> 16)

        def reversal() -> Move:
            first, end = jnp.minimum(x, y + 1), jnp.maximum(x, y + 1)
            return Move(jnp.int32(REVERSAL), first, first + 1, end)

        def runs() -> Move:
            short = jnp.minimum(y + 1 + _pick(more, _SHORT_RUN), n)
            z = jnp.where(way.kind == _NEAR_RUN, short, successor(jnp.where(y > 0, y, n) - 1, bits >> 24))
            first, end = jnp.minimum(jnp.minimum(x, y), z), jnp.maximum(jnp.maximum(x, y), z)
            middle = x + y + z - first - end
            return Move(jnp.int32(RUNS), first, middle, end)

        return lax.cond(way.kind == _NEAR_REVERSAL, reversal, runs)

    return lax.cond(way.kind > _INSERTION, guided, at_random)


def is_covered(change: Array, allowance: Array) -> Array:
    """Whether the temperature allows a change in the cost."""
    return change.astype(jnp.float32) <= allowance


def sweep(pairs: Pairs, order: Order, before: Numbers | None, bits: Array, allowance: Array) -> Move:
    """Try all places for one item of a ranking, and draw one of those that the allowance covers.

    That insertion is not proper if the item stays.
    """
    n = len(order.items)
    home, gap = _pick(bits, n), places(n + 1)  # gap k lies before place k
    item = at(order.items, home)
    passed = jnp.cumsum(at(pairs.rises, item, jnp.append(item, order.items)), dtype=pairs.rises.dtype)
    is_open = is_covered(passed - at(passed, home), allowance)
    if before is not None:
        is_open &= gap > jnp.where(at(before, order.items, item), gap[:-1], -1).max()
        is_open &= gap <= jnp.where(at(before, item, order.items), gap[:-1], n).min()
    # The gaps' lots are spread evenly in their high 16 bits, and the low ones hold the gap.
    lots = (bits & jnp.uint32(0xFFFF0000)) + gap.astype(jnp.uint32) * (fork(bits, 0) << 16 | 1)
    chosen = ((lots * is_open).max() & 0xFFFF).astype(jnp.int32)
    first, end = jnp.minimum(home, chosen), jnp.maximum(home + 1, chosen)
    return Move(jnp.int32(RUNS), first, jnp.where(chosen > home, home + 1, home), end)


def keeps_before(before: Array, items: Array, move: Move) -> Array:
    """Whether no item passes one that it must stand before. The nearest pairs come first."""
    last, partners_from = move.passing()

    def is_free(state: tuple[Array, Array]) -> tuple[Array, Array]:
        place = state[0] - 1
        item = at(items, place)

        def may_pass(partner: Array) -> Array:
            other = at(items, jnp.minimum(partner, len(items) - 1))
            return (partner < move.end) & ~at(before, item, other)

        return place, lax.while_loop(may_pass, lambda partner: partner + 1, partners_from(place)) == move.end

    start = last, jnp.bool_(True)
    return lax.while_loop(lambda state: (state[0] > move.first) & state[1], is_free, start)[1]


def keeps_allowed(allowed: Array, items: Array, move: Move) -> Array:
    """Whether every item may stand where the move takes it."""

    def fits(place: Array) -> Array:
        inside = jnp.minimum(place, move.end - 1)
        return (place < move.end) & at(allowed, inside, at(items, move.source(inside)))

    return lax.while_loop(fits, lambda place: place + move.stride, move.first) >= move.end
