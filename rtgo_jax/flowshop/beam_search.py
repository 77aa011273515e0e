"""Bidirectional beam search over a stretch of a schedule. The twin of kernels/flowshop/beam_search.h.

After Libralesso, Focke, Secardin and Jost (EJOR 301, 2022), with a guide of our own. A node is a prefix and
a suffix. On each level one of them, the near side, grows by a job, and the best children are kept in the
order of their parents and jobs. The best of all is the next level's leader.

Axis letters: W nodes. An axis of 2 is the side, each with the machines in its own order.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core.hashing import inverse, places
from rtgo_jax.flowshop import guide
from rtgo_jax.flowshop.guide import FULL, NEVER, Level, Shop, divided, saturated
from rtgo_jax.flowshop.objective import completions

_FREE = -1


class _Nodes(NamedTuple):
    ends: Array  # [2, m, W]
    loads: Array  # [2, m, W] of the jobs that are left
    places: Array  # [W, n] of each job, or _FREE; a row with no node has no free job
    leader: Array


def _high_product(a: Array, b: Array) -> Array:
    return (a.astype(jnp.uint32) * b.astype(jnp.uint32) >> 16).astype(jnp.int32)


def _score_children(
    shop: Shop, level: Level, side: Array, times: Array, nodes: _Nodes, ceiling: Array
) -> Array:
    """The score ``[W, n]`` of adding each job to each node. `times` ``[m, n]`` are the near side's."""
    near, loads, far = nodes.ends[side], nodes.loads[side], nodes.ends[1 - side][shop.mirror]
    leader, real = nodes.leader, shop.real[:, None]
    machines = guide.model(level, shop.real, loads[:, leader], shop.means[side])
    times = jnp.minimum(times * shop.unit, 32767)

    def backwards(
        after: tuple[Array, Array], machine: tuple[Array, guide.Machines, Array, Array, Array]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        (onward, relief), (is_real, own, load, tail, time) = after, machine
        relief = guide.relief(own, guide.part_onward(level, tail[leader], onward[leader]), time, relief)
        onward = guide.path(level, own, load, tail, onward)
        found = jnp.where(is_real, onward, -NEVER), jnp.where(is_real, relief, 0)
        return found, found

    beyond = jnp.full_like(near[0], -NEVER), jnp.zeros_like(times[0])
    paths, reliefs = lax.scan(backwards, beyond, (shop.real, machines, loads, far, times), reverse=True)[1]
    paths += near * shop.unit
    weights = jnp.where(real, guide.weight(level, paths - paths[:, leader].max()), 0)
    estimate_weight, bound_weight = guide.score_weights(level, weights[:, leader].sum(dtype=jnp.int32))
    offsets = saturated(level.depth + times - machines.mean[:, None] - reliefs)

    def fine(coarse: Array) -> Array:
        return jnp.clip(coarse, 0, divided(FULL, shop.unit)) * shop.unit

    bounds = jnp.where(real, near + loads + far, 0)
    bound = bounds.max(axis=0)
    leads = fine(near - jnp.concatenate([near[:1], near[:-1]]))
    slacks = jnp.where(real, fine(saturated(bound)[None] - saturated(bounds)), FULL)

    def forwards(before: tuple[Array, ...], machine: tuple[Array, ...]) -> tuple[tuple[Array, ...], None]:
        """A job leaves a machine idle for as long as its lateness exceeds the machine's lead."""
        (late, rise, estimate), (lead, slack, weight, time, offset) = before, machine
        idle = jnp.maximum(late - lead, 0)
        growth = saturated(idle + offset)
        estimate += _high_product(_high_product(growth, weight), growth)
        return (saturated(idle + time), jnp.maximum(rise, idle - slack), estimate), None

    columns = leads[..., None], slacks[..., None], weights[..., None], times[:, None], offsets[:, None]
    zeros: tuple[Array, ...] = (jnp.zeros_like(nodes.places),) * 3
    _, rise, estimate = lax.scan(forwards, zeros, columns)[0]
    room = ((ceiling - bound) * shop.unit - level.margin)[:, None]
    score = guide.base_score(level, bound_weight, (bound - bound[leader])[:, None], room)
    score += _high_product(saturated(estimate), estimate_weight) + _high_product(rise, bound_weight)
    score += jnp.maximum(rise - saturated(room), 0) >> 1
    return jnp.where(nodes.places == _FREE, jnp.minimum(score, FULL - 1), FULL)


def _descend(nodes: _Nodes, scores: Array, side: Array, times: Array, place: Array) -> _Nodes:
    """The next level, from the children's `scores`. `times` is ``[2, m, n]``."""
    width, length = scores.shape
    best = lax.top_k(-scores.ravel().astype(jnp.float32), width)[1]  # on a CPU, floats are the fastest
    exists = scores.ravel()[best] < FULL
    children = lax.sort(jnp.where(exists, best, scores.size))
    parent, job = jnp.minimum(divided(children, length), width - 1), lax.rem(children, jnp.int32(length))
    ends, own = nodes.ends[:, :, parent], times[:, :, job]
    through = lax.cumsum(own[side], axis=0)
    grown = saturated(through + lax.cummax(ends[side] - (through - own[side]), axis=0))
    placed = jnp.where(places(length)[None] == job[:, None], place, nodes.places[parent])
    return _Nodes(
        ends=jnp.where(places(2)[:, None, None] == side, grown[None], ends),
        loads=nodes.loads[:, :, parent] - own,
        places=jnp.where(exists[:, None], placed, 0),
        leader=(children < best[0]).sum(dtype=jnp.int32),
    )


def coarse_ends(times: Array) -> Array:
    """When jobs with the times ``[m, n, N]`` have left each machine ``[m, N]``."""
    return saturated(completions(times)[:, -1])


def search(
    shop: Shop, width: int, key: Array, ceiling: Array, order: Array, first: Array, count: Array
) -> tuple[Array, Array]:
    """Reorder `count` jobs of a schedule from `first` on. Gives the schedule and its coarse makespan.

    `key` draws the guide. Nodes whose lower bound passes `ceiling` are fined.
    """
    place, times = places(len(order)), shop.times[:, :, order]  # a job is known by its place in `order`
    before, after = (place < first)[None], (place >= first + count)[None]
    outside = jnp.where(before, times[0], 0), jnp.where(after, times[1], 0)[:, ::-1]
    ends = coarse_ends(jnp.stack(outside, axis=2)).T
    loads = jnp.where((before | after)[None], 0, times).sum(axis=2, dtype=jnp.int32)
    is_free = (places(width) == 0)[:, None] & ~before & ~after
    ends, loads = (jnp.repeat(part[..., None], width, axis=2) for part in (ends, loads))
    root = _Nodes(ends, loads, jnp.where(is_free, _FREE, place[None]), jnp.int32(0))

    sides = guide.sides(shop, key)
    in_suffix = lax.cumsum(sides)
    targets = first + jnp.where(sides == 0, place - in_suffix, count - in_suffix)

    def grow(number: Array, nodes: _Nodes) -> _Nodes:
        level, side = guide.level_of(shop, key, count - 1 - number), sides[number]
        scores = _score_children(shop, level, side, times[side], nodes, ceiling)
        return _descend(nodes, scores, side, times, targets[number])

    last: _Nodes = lax.fori_loop(jnp.int32(0), count, grow, root)
    front, back = last.ends[:, :, last.leader]
    makespan = jnp.where(shop.real, front + back[shop.mirror], 0).max()
    return order[inverse(last.places[last.leader])], makespan
