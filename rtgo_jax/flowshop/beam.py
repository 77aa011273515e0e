"""Bidirectional beam search as a start for the flowshop. The twin of kernels/flowshop/beam.h.

After Libralesso, Focke, Secardin and Jost (EJOR 301, 2022), with a guide of our own. A node is a
prefix and a suffix, which grow in turn. A child's score is linear: its weighted idle time, less a
reward for the work placed, plus its weighted lower bound. Each level takes its weights from its best
node, so that idle time costs most on the machines that are closest to deciding the makespan.

No one guide suits all shops. Narrow beams scout many random guides, and the best get wide beams.

Everything is int32, on times cut down to nine bits. Scores are relative to the best node's, and wrap
alike in both back ends; a wrap could misguide a beam, but not spoil a permutation.
Axis letters: K blocks of W nodes. An axis of 2 is the side, each with the machines in its own order.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core import scores
from rtgo_jax.core.hashing import below, fork, inverse, places
from rtgo_jax.core.operator import count
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop.tensors import FlowShopTensors
from rtgo_jax.table.roles import Start

MOST_BEAMS = 256
SCOUT_RATIO = 8
"""A scout is this many times narrower than a wide beam."""

_NEVER = 2**30 - 2**24  # above every score and makespan
_FREE = -1


@dataclasses.dataclass(frozen=True)
class Beam(Start):
    """Bidirectional beam search. Narrow beams scout random guides, and the best guides get wide beams.

    Parameters
    ----------
    width : int, optional
        The nodes on each level of a wide beam; a scout has an eighth as many. 0 leaves the start random.
    scouts, beams : int, optional
        The numbers of narrow and of wide beams.
    kept : int, optional
        The best schedules that are dealt round the group. By default, all are.
    """

    name = "beam"
    kind = "flowshop"
    has_kernels = True
    shapes = ("width",)

    width: Any = count(0, 2**23)
    scouts: Any = count(0, MOST_BEAMS)
    beams: Any = count(0, MOST_BEAMS)
    kept: Any = count(1, 2**31 - 1)

    @property
    def ignores_ideas(self) -> bool:
        return isinstance(self.width, int) and self.width > 0  # generic kernels get it traced, and can be cut

    @property
    def shown(self) -> str:
        return self.name if self.width else "random"

    def completed(self, tensors: Any) -> Self:
        beam = self.filled(width=64, scouts=8, beams=2, kept=2 * MOST_BEAMS)
        if beam.width > (most := 2**27 // max(tensors.numbers.shape[-3:-1])):
            raise InputError(
                f"width of Beam can be at most {most:,} for a shop of this size, not {beam.width:,}"
            )
        return beam

    def apply(self, tensors: FlowShopTensors, keys: Array, ideas: Array) -> Array:
        return _deal(tensors, self, keys, ideas) if self.width else ideas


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
    """The side that grows next comes first."""

    ends: Array  # [K, W, 2, m]
    work: Array  # [K, W, 2, m]
    places: Array  # [K, W, n] of each job, or _FREE; a row with no node has no free job


def coarse_shop(tensors: FlowShopTensors) -> Shop:
    """Drop low bits until no time passes 511, and no makespan 2**19."""
    n, m = tensors.size, tensors.machines
    times = scores.numbers(tensors)[0].T
    shifted = times.max() >> lax.iota(times.dtype, 8 * times.dtype.itemsize - 1)
    shift = (shifted > jnp.minimum(511, lax.div(jnp.int32(2**19), n + m))).sum(dtype=times.dtype)
    times, machine = (times >> shift).astype(jnp.int32), places(len(times))
    mirror = jnp.where(machine < m, m - 1 - machine, machine)
    both = jnp.stack([times, times[mirror]])
    mean = lax.div(times.sum(dtype=jnp.int32), n * m) + 1
    return Shop(n, m, both, both.sum(axis=2, dtype=jnp.int32), mean, machine < m, mirror)


def draw_guide(key: Array) -> Guide:
    """A random guide. The ranges span the guides that were fitted to random shops of seven shapes."""

    def octaves(number: int, least: int, count: int) -> Array:
        quarter = below(fork(key, number), 4 * count)
        return least // 4 * (4 + (quarter & 3)) << (quarter >> 2)

    return Guide(
        first_side=below(fork(key, 0), 2),
        margin=octaves(1, 32, 3),
        spread=octaves(2, 4, 5),
        taper=256 + below(fork(key, 3), 768),
        slope=768 + below(fork(key, 4), 2048),
        bound=octaves(5, 128, 8),
    )


def _weigh(
    shop: Shop, level: Array, guide: Guide, loads: Array, ends: Array, work: Array
) -> tuple[Array, ...]:
    """The weights of idle time and work ``[2, m]`` and of the bound, and the score of the best node itself.

    `ends` and `work` ``[2, m]`` are that node's. Fractions are out of 1024, and weights out of 8192.
    """
    m, machine, real = shop.m, places(len(shop.real))[None], shop.real[None]
    idle, cushion = ends - work, 3 * shop.mean
    bounds = jnp.where(real, loads + idle + idle[::-1, shop.mirror], 0)
    highest, lowest = bounds.max(), jnp.where(real, bounds, _NEVER).min()
    margin = (shop.mean * guide.margin >> 4) + ((highest - lowest) * guide.spread >> 6)
    tight = lax.div(margin * 1024, highest - bounds + margin)
    used = lax.div((work + cushion) * 1024, ends + cushion)
    penalty = (((tight * tight >> 10) * used >> 10) * (1024 - lax.div(guide.taper * machine, m)) >> 6) + 1
    penalty = lax.div(penalty * 8192, jnp.where(real, penalty, 0).sum(axis=1, dtype=jnp.int32, keepdims=True))
    waste = jnp.minimum(lax.div(idle * 64, work + cushion), 1024)
    reward = (penalty * waste >> 6) + lax.div(guide.slope * (2 * machine + 1 - m), m * m)
    done = lax.div((level + 1) * 1024, shop.n)
    weight = guide.bound + jnp.minimum(lax.div(640 * ((done * done >> 10) ** 2 >> 10), 1025 - done), 32768)

    last = level == shop.n - 1  # the bound is then the makespan, and nothing else counts
    penalty, reward = jnp.where(real & ~last, penalty, 0), jnp.where(real & ~last, reward, 0)
    weight = jnp.where(last, 1, weight)
    return penalty, reward, weight, (penalty * idle - reward * work).sum(dtype=jnp.int32) + weight * highest


def _score_children(
    shop: Shop, guides: Guide, level: Array, sides: Array, leaders: Array, nodes: _Nodes
) -> Array:
    """The score ``[K, W, n]`` of adding each job to each node. Blocks are weighed by their `leaders`."""
    loads = jnp.where(sides[:, None, None] == 0, shop.loads[None], shop.loads[None, ::-1])
    weigh = jax.vmap(functools.partial(_weigh, shop, level))
    penalty, reward, weight, origin = weigh(guides, loads, nodes.ends[leaders, 0], nodes.work[leaders, 0])
    idle = nodes.ends - nodes.work
    value = (penalty[:, None] * idle - reward[:, None] * nodes.work).sum(axis=(2, 3), dtype=jnp.int32)
    rest = loads[:, :1] - nodes.work[:, :, 0] + idle[:, :, 1, shop.mirror]

    def machine(j: Array, before: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        arrival, bound, score = before
        time, free, after, fine, gain = (
            lax.dynamic_index_in_dim(part, j, keepdims=False, allow_negative_indices=False)
            for part in columns
        )
        start = jnp.maximum(arrival, free)
        score += fine * (start - free) - gain * time
        return start + time, jnp.maximum(bound, start + after), score

    by_node = nodes.ends[:, :, 0], rest, penalty[:, :1], reward[:, :1]
    columns = (
        shop.times[sides].swapaxes(0, 1)[:, :, None],
        *(jnp.moveaxis(x, 2, 0)[..., None] for x in by_node),
    )
    zeros = jnp.zeros_like(nodes.places)
    _, bound, score = lax.fori_loop(jnp.int32(0), shop.m, machine, (zeros, zeros, zeros))
    score += (value - origin[:, None])[..., None] + weight[:, None, None] * bound
    return jnp.where(nodes.places == _FREE, jnp.clip(score, -_NEVER, _NEVER - 1), _NEVER)


def _lowest(values: Array, count: int) -> Array:
    """The places of the `count` lowest scores on the last axis, in order, with ties by place.

    On a CPU, ``top_k`` sorts integers whole but selects floats. These bits make normal floats.
    """
    return lax.top_k(lax.bitcast_convert_type(2**30 - values, jnp.float32), count)[1]


def _search(shop: Shop, width: int, wide: Array, keys: Array) -> tuple[Array, Array]:
    """Each block's best schedule, as the jobs' places ``[K, n]``, and its coarse makespan ``[K]``.

    Each block is a narrow beam, whose guide is drawn by its key. If `wide`, the keys are equal and all blocks
    form one beam of `width` nodes, whose best is the first. So both kinds are one program to compile.
    """
    blocks, narrow, (_, machines, length) = len(keys), -(-width // SCOUT_RATIO), shop.times.shape
    guides, leaders = jax.vmap(draw_guide)(keys), jnp.where(wide, 0, places(blocks))
    node, jobs = places(blocks * narrow).reshape(blocks, narrow), places(length)[None, None]

    def grow(level: Array, nodes: _Nodes) -> _Nodes:
        sides = (level + guides.first_side) & 1
        children = lax.cond(
            wide,
            lambda found: _lowest(found.ravel(), node.size).reshape(node.shape),
            lambda found: _lowest(found.reshape(blocks, -1), narrow) + node[:, :1] * length,
            _score_children(shop, guides, level, sides, leaders, nodes),
        )
        parent, job = lax.div(children, jnp.int32(length)), lax.rem(children, jnp.int32(length))
        ends, work, placed = (part.reshape(-1, *part.shape[2:])[parent] for part in nodes)
        times = shop.times[sides[:, None], :, job]
        through = lax.cumsum(times, axis=2)
        grown = through + lax.cummax(ends[:, :, 0] - (through - times), axis=2)
        exists = (nodes.places.ravel()[children] == _FREE) & (~wide | (node < width))
        place = jnp.where(sides == 0, level >> 1, shop.n - 1 - (level >> 1))[:, None, None]
        return _Nodes(
            jnp.stack([ends[:, :, 1], grown], axis=2),
            jnp.stack([work[:, :, 1], work[:, :, 0] + times], axis=2),
            jnp.where(exists[..., None], jnp.where(jobs == job[..., None], place, placed), jobs),
        )

    zeros, root = jnp.zeros((blocks, narrow, 2, machines), jnp.int32), node == narrow * leaders[:, None]
    nodes = _Nodes(zeros, zeros, jnp.where(root[..., None] & (jobs < shop.n), _FREE, jobs))
    ends, _, placed = (part[:, 0] for part in lax.fori_loop(jnp.int32(0), shop.n, grow, nodes))
    return placed, jnp.where(shop.real[None], ends[:, 0] + ends[:, 1, shop.mirror], 0).max(axis=1)


def _ranking(spans: Array) -> Array:
    return lax.sort((spans, places(len(spans))), num_keys=1, is_stable=True)[1]


def _deal(tensors: FlowShopTensors, beam: Beam, keys: Array, ideas: Array) -> Array:
    """Deal the best schedules round the group."""
    shop, blocks = coarse_shop(tensors), min(beam.width, SCOUT_RATIO)
    scouts = jnp.clip(beam.scouts, 1, MOST_BEAMS)
    beams = jnp.minimum(beam.beams, scouts)

    def stage(guides: Array, wide: Array) -> tuple[Array, Any]:
        """The scouts or the wide beams, and then their guides from the best to the worst."""
        count, together = jnp.where(wide, beams, scouts), jnp.where(wide, 1, jnp.int32(blocks))

        def some(number: Array, done: tuple[Array, Array]) -> tuple[Array, Array]:
            at = number * together + places(blocks)
            own = guides.at[jnp.where(wide, number, at)].get(mode="clip")
            placed, spans = _search(shop, beam.width, wide, own)
            at = jnp.where(places(blocks) < jnp.minimum(together, count - at[0]), at, MOST_BEAMS)
            return done[0].at[at].set(placed, mode="drop"), done[1].at[at].set(spans, mode="drop")

        blank = jnp.zeros((MOST_BEAMS, tensors.length), jnp.int32), jnp.full(MOST_BEAMS, _NEVER, jnp.int32)
        found = lax.fori_loop(jnp.int32(0), lax.div(count + together - 1, together), some, blank)
        return guides[_ranking(found[1])], found

    # In reverse, so that the wide beams are run last but win ties.
    guides = fork(keys[0], places(MOST_BEAMS))
    placed, spans = lax.scan(stage, guides, jnp.array([True, False]), reverse=True)[1]
    dealt = _ranking(spans.ravel())[lax.rem(places(len(ideas)), jnp.clip(beam.kept, 1, scouts + beams))]
    return jax.vmap(inverse)(placed.reshape(-1, tensors.length)[dealt])
