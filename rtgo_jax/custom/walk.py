"""One agent's annealing walk.

Temperatures and merits are *levels*: the bits of a positive float32, which are its logarithm with straight
lines between the powers of two. So no exp or log is needed, which would differ between back ends.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.compiler import should_stop
from rtgo_jax.core.hashing import first_true, fork, inverse
from rtgo_jax.custom import proposals
from rtgo_jax.custom.deltas.derive import Deltas
from rtgo_jax.custom.deltas.graph import Cost, Numbers
from rtgo_jax.custom.deltas.moves import Move, Order, at, put
from rtgo_jax.custom.proposals import SWEEP, Way, is_covered
from rtgo_jax.custom.tensors import CustomTensors

OCTAVE = 2**23
"""What doubling adds to a level."""

_ONE = 127 * OCTAVE  # the level of 1
_HIGHEST = 230 * OCTAVE  # so that products and sums stay finite
_PROBES = 48  # rises of the cost, from which the temperature is taken
_DRAW_WORK = 20
_BLOCK_WORK = 2**13


class Terrain(NamedTuple):
    """What a walk knows of its problem."""

    cost: Cost
    deltas: Deltas
    before: Numbers | None  # see `Constraints`
    allowed: Numbers | None
    tie_breaker: Callable[[Array], Array] | None  # a permutation's second objective

    @classmethod
    def of(cls, tensors: CustomTensors) -> Terrain:
        data, deltas, rules = jax.tree.leaves(tensors.data()), tensors.deltas(), tensors.constraints
        tie_breaker = (lambda idea: tensors.cost_fn(idea, data)[1]) if "pair" in tensors.score_type else None
        before, allowed = (rules.before, rules.allowed) if rules else (None, None)
        return cls(Cost(deltas.graph, data), deltas, before, allowed, tie_breaker)


class Walker(NamedTuple):
    """Where a walk is, and the best that it has seen."""

    order: Order
    trial: Order  # the same, except while a move is tried
    memories: tuple[Any, ...]  # of the parts
    best: Array
    excess: Array  # of the order's cost over the best
    seconds: tuple[Array, ...]  # the second objectives of the order and of the best

    @classmethod
    def at(cls, terrain: Terrain, idea: Array) -> Walker:
        idea = jnp.clip(idea, 0, len(idea) - 1)  # which spares a kernel the checks of its indices
        order = Order(idea, inverse(idea))
        seconds = (terrain.tie_breaker(idea),) * 2 if terrain.tie_breaker else ()
        memories = tuple(part.memory(terrain.cost, order) for part in terrain.deltas.parts)
        return cls(order, order, memories, idea, jnp.zeros((), terrain.cost.dtype), seconds)


class _Tally(NamedTuple):
    """Of one block of moves, which share their way and their temperature."""

    step: Array  # moves tried since the walk began
    bits: Array  # for the next move. Drawn ahead, they are ready when a branch was guessed wrong
    work: Array
    motion: Array  # float32: over the moves that were made, the change in cost times the squared width
    change: Array  # of the last move tried


class _Mix(NamedTuple):
    """What each way has cost and achieved of late, in float32."""

    works: Array
    motions: Array

    def choice(self, ways: Way, heat: Array) -> Array:
        """The way that is furthest behind its share of the work, which is the fourth root of its motion.

        A way that has achieved nothing is given some credit, so that it is tried again.
        """
        least = _value(jnp.maximum(_level(self.motions.max()) - 10 * OCTAVE, heat + 6 * OCTAVE))
        merits = (_level(self.motions + least) >> 2) - _level(self.works)
        merits -= jnp.where(ways.moves_runs, 3 * OCTAVE // 2, 0)
        return first_true(merits == merits.max())

    def after(self, way: Array, tally: _Tally, forgets: Array) -> _Mix:
        works = put(self.works, way, at(self.works, way) + tally.work.astype(jnp.float32))
        motions = put(self.motions, way, at(self.motions, way) + tally.motion)
        return lax.cond(forgets, lambda: _Mix(works / 2, motions / 2), lambda: _Mix(works, motions))


class _Gauge(NamedTuple):
    """By how much a move tends to raise the cost. Unlike a mean, a median takes no notice of penalties."""

    rises: Array  # levels
    taken: Array
    median: Array

    def after(self, change: Array) -> _Gauge:
        rises = put(self.rises, self.taken, _level(change))
        taken = self.taken + ((change > 0) & (_level(change) < _HIGHEST))

        def median() -> Array:
            lower = (rises[None] < rises[:, None]).sum(axis=1, dtype=jnp.int32)
            return jnp.where(lower <= _PROBES // 2, rises, 0).max()

        return _Gauge(rises, taken, lax.cond(taken == _PROBES, median, lambda: self.median))


def walk(terrain: Terrain, key: Array, idea: Array, steps: Array, warmth: Array) -> Walker:
    """Try `steps` moves, in blocks.

    The walk begins cold, with one move of each way in turn, until it knows the median rise of the cost.
    It stays cold for a sixteenth of its moves, so that it has a good answer early. Then it takes that rise,
    with `warmth` added to its level, as its temperature, which falls with the square of the moves left.
    """
    is_ranking = terrain.deltas.ranking is not None
    ways = proposals.ways(len(idea), terrain.deltas.links is not None, is_ranking)
    count, zero = len(ways.kind), jnp.int32(0)
    block_steps, eighth = jnp.clip(steps >> 7, 1, 2**14), (steps >> 3) + 1

    def block(state: tuple[Array, Walker, _Mix, _Gauge]) -> tuple[Array, Walker, _Mix, _Gauge]:
        step, walker, mix, gauge = state
        probes = gauge.taken < _PROBES
        cooling = 2 * jnp.maximum(_level(steps - step) - _level(steps), -20 * OCTAVE)
        heat = jnp.where(probes | (step < steps >> 4), 0, gauge.median + warmth + cooling)
        end = step + jnp.where(probes, 1, jnp.minimum(block_steps, steps - step))
        if not is_ranking:
            chosen = jnp.where(probes, step % count, mix.choice(ways, heat))
        else:  # nothing competes with sweeps, while there are steps left for a whole one
            sweeps = ~probes & (step <= steps - len(idea))
            chosen = jnp.where(sweeps, count - 1, step % (count - 1))
            end = jnp.where(sweeps, jnp.minimum(end, steps - len(idea) + 1), end)
        way = Way(at(ways.kind, chosen), at(ways.reach, chosen))
        walker, tally = lax.while_loop(
            lambda state: (state[1].step < end) & (state[1].work < _BLOCK_WORK),
            lambda state: _step(terrain, key, way, heat, *state),
            (walker, _Tally(step, fork(key, step), zero, jnp.float32(0), jnp.zeros_like(walker.excess))),
        )
        mix = mix.after(chosen, tally, forgets=lax.div(step, eighth) != lax.div(tally.step, eighth))
        return tally.step, walker, mix, lax.cond(probes, lambda: gauge.after(tally.change), lambda: gauge)

    mix = _Mix(jnp.zeros(count, jnp.float32), jnp.zeros(count, jnp.float32))
    start = zero, Walker.at(terrain, idea), mix, _Gauge(jnp.zeros(_PROBES, jnp.int32), zero, zero)
    return lax.while_loop(lambda state: (state[0] < steps) & ~should_stop(state[0]), block, start)[1]


def _step(
    terrain: Terrain, key: Array, way: Way, heat: Array, walker: Walker, tally: _Tally
) -> tuple[Walker, _Tally]:
    """Draw a move, and make it if the temperature and the constraints allow."""
    cost, deltas, before, allowed, _ = terrain
    bits = tally.bits
    more = (bits ^ bits >> 15) * jnp.uint32(0x2C1B3C6D)  # a second `fork` would take a tenth of a tour's time
    more ^= more >> 16
    allowance, order = _allowance(heat, more), walker.order

    sweeps = deltas.ranking is not None and way.kind == SWEEP
    step = tally.step + jnp.where(sweeps, jnp.int32(len(order.items) - 1), 1)
    next_bits = fork(key, step)

    def drawn() -> Move:
        return proposals.draw(way, order, deltas.links, bits, more)

    if (ranking := deltas.ranking) is None:
        move = drawn()
    else:
        move = lax.cond(sweeps, lambda: proposals.sweep(ranking, order, before, bits, allowance), drawn)
    change = sum((table.change(order.items, move) for table in deltas.tables), jnp.zeros((), cost.dtype))
    work = tally.work + _DRAW_WORK + sum(table.work(move) for table in deltas.tables)
    tally = _Tally(step, next_bits, work, tally.motion, change)

    def attempt() -> tuple[Walker, _Tally]:
        after, full_change, is_made = tried(terrain, walker, move, change, allowance)
        work = tally.work + 8 * jnp.where(move.stride == 1, move.width, 2)
        work += sum(part.work(move) for part in deltas.parts)
        motion = _value(jnp.minimum(_level(jnp.abs(full_change)), _HIGHEST) + 2 * (_level(move.width) - _ONE))
        motion = tally.motion + jnp.where(is_made & (full_change != 0), motion, 0)
        return after, _Tally(step, next_bits, work, motion, full_change)

    is_due = move.is_proper if deltas.parts else move.is_proper & is_covered(change, allowance)
    for table, keeps in (allowed, proposals.keeps_allowed), (before, proposals.keeps_before):
        if table is not None:
            is_due = lax.cond(is_due, keeps, lambda *_: False, table, order.items, move)
    return lax.cond(is_due, attempt, lambda: (walker, tally))


def tried(
    terrain: Terrain, walker: Walker, move: Move, change: Array, allowance: Array
) -> tuple[Walker, Array, Array]:
    """Make the move in the trial order, and keep or undo it. Also gives its change, and whether it was kept.

    `change` is that of the tables.
    """
    old = walker.order
    new = move.over_places(lambda k, new: new.with_item(k, at(old.items, move.source(k))), walker.trial)
    updates = []
    for part, memory in zip(terrain.deltas.parts, walker.memories, strict=True):
        more, update = part.change(terrain.cost, memory, old, new, move)
        change += more
        updates.append(update)
    is_made, excess, seconds = is_covered(change, allowance), walker.excess + change, walker.seconds
    is_best = is_made & ~(excess > 0)
    if (tie_breaker := terrain.tie_breaker) is not None:
        second = lax.cond(is_made, lambda: tie_breaker(new.items), lambda: seconds[0])
        is_made &= (change != 0) | ~(second > seconds[0])
        is_best &= is_made & ((excess != 0) | ~(second > seconds[1]))
        seconds = jnp.where(is_made, second, seconds[0]), jnp.where(is_best, second, seconds[1])
    memories = tuple(update(is_made) for update in updates)

    def agree(place: Array, orders: tuple[Order, Order]) -> tuple[Order, Order]:
        item = jnp.where(is_made, at(orders[1].items, place), at(orders[0].items, place))
        return orders[0].with_item(place, item), orders[1].with_item(place, item)

    order, trial = move.over_places(agree, (old, new))
    best = lax.cond(is_best, lambda: order.items, lambda: walker.best)
    excess = jnp.where(is_best, 0, jnp.where(is_made, excess, walker.excess))
    return Walker(order, trial, memories, best, excess, seconds), change, is_made


def _allowance(heat: Array, bits: Array) -> Array:
    """By how much a move may raise the cost, in float32: an exponential variate, from the high 16 bits."""
    surprise = _ONE + 16 * OCTAVE - _level((bits >> 16).astype(jnp.int32) + 1)  # -log2, times OCTAVE
    return _value(heat - 23 * OCTAVE) * surprise.astype(jnp.float32)


def _level(value: Array) -> Array:
    return lax.bitcast_convert_type(value.astype(jnp.float32), jnp.int32)


def _value(level: Array) -> Array:
    return lax.bitcast_convert_type(jnp.clip(level, 0, _HIGHEST), jnp.float32)
