"""Bidirectional beam search as a start for the flowshop. The twin of kernels/beam.h.

After Libralesso, Focke, Secardin and Jost (EJOR 301, 2022), with a guide of our own. A node is a
prefix and a suffix, which grow in turn. A child's score is linear: its weighted idle time, less a
reward for the work placed, plus its weighted lower bound. Each level takes its weights from its best
node, so that idle time costs most on the machines that are closest to deciding the makespan.

No one guide suits all shops. Narrow beams scout many random guides, and the best get wide beams.

Everything is int32, on times cut down to nine bits. Scores are relative to the best node's, and wrap
alike in both back ends; a wrap could misguide a beam, but not spoil a permutation.
Axis letters: W nodes. A leading axis of 2 is the side, each with the machines in its own order.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.operators import scores
from rtgo_jax.operators.hashing import below, fork, places
from rtgo_jax.operators.recipe import Knobs
from rtgo_jax.problems.tensors import Tensors, Traits

MOST_BEAMS = 256
SCOUT_RATIO = 8
"""A scout is this many times narrower than a wide beam."""

_NEVER = 2**30 - 2**24  # above every score and makespan


class Shop(NamedTuple):
    """A flowshop in coarse times. Padding takes no time, and comes last on both sides."""

    n: Array
    m: Array
    times: Array  # [2, m, n]
    loads: Array  # [2, m]
    mean: Array
    real: Array  # [m] which machines are not padding
    mirror: Array  # [m] each machine's number on the other side


class Guide(NamedTuple):
    """What sets one beam apart from the next."""

    first_side: Array
    margin: Array  # slack at which a machine's weight falls to a quarter, in 16ths of a mean time
    spread: Array  # and in 64ths of the range of the machines' bounds
    taper: Array  # discount on idle time at a side's last machine, where it also builds a buffer
    slope: Array  # reward for work on a side's later machines, as in Johnson's rule
    bound: Array  # weight of the lower bound at the first level


class _Nodes(NamedTuple):
    ends: Array  # [2, m, W]
    work: Array  # [2, m, W]
    free: Array  # [W, n]; a row with no node has no free job


def coarse_shop(tensors: Tensors) -> Shop:
    """Drop low bits until no time passes 511, and no makespan 2**19."""
    (n, m), times = Traits(*tensors.traits)[:2], scores.numbers(tensors)[0].T
    shifted = times.max() >> lax.iota(times.dtype, 8 * times.dtype.itemsize - 1)
    shift = (shifted > jnp.minimum(511, 2**19 // (n + m))).sum(dtype=times.dtype)
    times, machine = (times >> shift).astype(jnp.int32), places(len(times))
    mirror = jnp.where(machine < m, m - 1 - machine, machine)
    both = jnp.stack([times, times[mirror]])
    mean = times.sum(dtype=jnp.int32) // (n * m) + 1
    return Shop(n, m, both, both.sum(axis=2, dtype=jnp.int32), mean, machine < m, mirror)


def draw_guide(key: Array) -> Guide:
    """A random guide. The ranges span the guides that were fitted to random shops of seven shapes."""

    def octaves(number: int, least: int, count: int) -> Array:
        quarter = below(fork(key, number), 4 * count)
        return (least * (4 + quarter % 4) // 4) << (quarter // 4)

    return Guide(
        first_side=below(fork(key, 0), 2),
        margin=octaves(1, 32, 3),
        spread=octaves(2, 4, 5),
        taper=256 + below(fork(key, 3), 768),
        slope=768 + below(fork(key, 4), 2048),
        bound=octaves(5, 128, 8),
    )


def _weigh(shop: Shop, guide: Guide, level: Array, ends: Array, work: Array) -> tuple[Array, ...]:
    """The weights of idle time and work ``[2, m]`` and of the bound, and the score of the best node itself.

    `ends` and `work` ``[2, m]`` are that node's. Fractions are out of 1024, and weights out of 8192.
    """
    m, machine, real = shop.m, places(len(shop.real))[None], shop.real[None]
    idle, cushion = ends - work, 3 * shop.mean
    bounds = jnp.where(real, shop.loads + idle + idle[::-1, shop.mirror], 0)
    highest, lowest = bounds.max(), jnp.where(real, bounds, _NEVER).min()
    margin = shop.mean * guide.margin // 16 + (highest - lowest) * guide.spread // 64
    tight = margin * 1024 // (highest - bounds + margin)
    used = (work + cushion) * 1024 // (ends + cushion)
    penalty = tight * tight // 1024 * used // 1024 * (1024 - guide.taper * machine // m) // 64 + 1
    penalty = penalty * 8192 // jnp.where(real, penalty, 0).sum(axis=1, dtype=jnp.int32, keepdims=True)
    waste = jnp.minimum(idle * 64 // (work + cushion), 1024)
    reward = penalty * waste // 64 + lax.div(guide.slope * (2 * machine + 1 - m), m * m)
    done = (level + 1) * 1024 // shop.n
    weight = guide.bound + jnp.minimum(640 * ((done * done // 1024) ** 2 // 1024) // (1025 - done), 32768)

    last = level == shop.n - 1  # the bound is then the makespan, and nothing else counts
    penalty, reward = jnp.where(real & ~last, penalty, 0), jnp.where(real & ~last, reward, 0)
    weight = jnp.where(last, 1, weight)
    return penalty, reward, weight, (penalty * idle - reward * work).sum(dtype=jnp.int32) + weight * highest


def _score_children(shop: Shop, guide: Guide, level: Array, side: Array, nodes: _Nodes) -> Array:
    """The score ``[W, n]`` of adding each job to each node."""
    penalty, reward, weight, origin = _weigh(shop, guide, level, nodes.ends[..., 0], nodes.work[..., 0])
    idle = nodes.ends - nodes.work
    value = (penalty[..., None] * idle - reward[..., None] * nodes.work).sum(axis=(0, 1), dtype=jnp.int32)
    rest = shop.loads[side][:, None] - nodes.work[side] + idle[1 - side][shop.mirror]

    def machine(j: Array, before: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        (arrival, bound, score), free, time = before, nodes.ends[side, j][:, None], shop.times[side, j][None]
        start = jnp.maximum(arrival, free)
        score += penalty[side, j] * (start - free) - reward[side, j] * time
        return start + time, jnp.maximum(bound, start + rest[j][:, None]), score

    zeros = jnp.zeros_like(nodes.free, jnp.int32)
    _, bound, score = lax.fori_loop(jnp.int32(0), shop.m, machine, (zeros, zeros, zeros))
    score += (value - origin)[:, None] + weight * bound
    return jnp.where(nodes.free, jnp.clip(score, -_NEVER, _NEVER - 1), _NEVER)


def _lowest(values: Array, count: int) -> Array:
    """The places of the `count` lowest scores, in order, with ties by place.

    On a CPU, ``top_k`` sorts integers whole but selects floats. These bits make normal floats.
    """
    return lax.top_k(lax.bitcast_convert_type(2**30 - values, jnp.float32), count)[1]


def search(shop: Shop, width: int, key: Array) -> tuple[Array, Array]:
    """One beam with the guide that `key` draws: its best schedule ``[n]``, and its coarse makespan."""
    guide, (_, machines, length) = draw_guide(key), shop.times.shape

    def grow(level: Array, state: tuple[_Nodes, Array]) -> tuple[_Nodes, Array]:
        (nodes, trail), side = state, (level + guide.first_side) % 2
        children = _lowest(_score_children(shop, guide, level, side, nodes).ravel(), width)
        parent, job = children // length, children % length
        ends, work, times = nodes.ends[..., parent], nodes.work[..., parent], shop.times[side][:, job]
        through = lax.cumsum(times, axis=0)
        grown = through + lax.cummax(ends[side] - (through - times), axis=0)
        free = nodes.free[parent] & (places(length)[None] != job[:, None]) & nodes.free[parent, job][:, None]
        return _Nodes(ends.at[side].set(grown), work.at[side].add(times), free), trail.at[level].set(children)

    def trace_back(count: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (order, node), level = state, shop.n - 1 - count
        place = jnp.where((level + guide.first_side) % 2, shop.n - 1 - level // 2, level // 2)
        return order.at[place].set(trail[level, node] % length), trail[level, node] // length

    zeros = jnp.zeros((2, machines, width), jnp.int32)
    root = _Nodes(zeros, zeros, (places(width) == 0)[:, None] & (places(length) < shop.n)[None])
    nodes, trail = lax.fori_loop(jnp.int32(0), shop.n, grow, (root, jnp.zeros((length, width), jnp.int32)))
    order, _ = lax.fori_loop(jnp.int32(0), shop.n, trace_back, (places(length), jnp.int32(0)))
    return order, jnp.where(shop.real, nodes.ends[0, :, 0] + nodes.ends[1, shop.mirror, 0], 0).max()


def _search_many(shop: Shop, width: int, together: int, keys: Array, count: Array) -> tuple[Array, Array]:
    """Beams for the first `count` of `keys`, several at a time. The others get the worst makespan."""
    beams = jax.vmap(functools.partial(search, shop, width))

    def some(number: Array, done: tuple[Array, Array]) -> tuple[Array, Array]:
        at = number * together + places(together)
        orders, spans = beams(keys.at[at].get(mode="clip"))
        return done[0].at[at].set(orders, mode="drop"), done[1].at[at].set(spans, mode="drop")

    blank = jnp.zeros((len(keys), shop.times.shape[2]), jnp.int32), jnp.zeros(len(keys), jnp.int32)
    orders, spans = lax.fori_loop(jnp.int32(0), (count + together - 1) // together, some, blank)
    return orders, jnp.where(places(len(keys)) < count, spans, _NEVER)


def _ranking(spans: Array) -> Array:
    return lax.sort((spans, places(len(spans))), num_keys=1, is_stable=True)[1]


def start(tensors: Tensors, knobs: Knobs, keys: Array, ideas: Array) -> Array:
    """Deal the best `knobs.kept` schedules round the group. `knobs.width` must be a plain int."""
    if knobs.width == 0:
        return ideas
    shop, width = coarse_shop(tensors), knobs.width
    guides, scouts = fork(keys[0], places(MOST_BEAMS)), jnp.clip(knobs.scouts, 1, MOST_BEAMS)
    beams = jnp.minimum(knobs.beams, scouts)
    narrow = _search_many(shop, -(-width // SCOUT_RATIO), min(width, SCOUT_RATIO), guides, scouts)
    wide = _search_many(shop, width, 1, guides[_ranking(narrow[1])], beams)
    orders, spans = (jnp.concatenate(parts) for parts in zip(wide, narrow, strict=True))
    return orders[_ranking(spans)[places(len(ideas)) % jnp.clip(knobs.kept, 1, scouts + beams)]]
