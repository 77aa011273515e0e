"""A beam search from the first job to the last. The twin of kernels/flowshop/variants/forward.h.

It works in coarse 32-bit numbers. Their sums may wrap, which can spoil a choice but not a permutation.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core.hashing import below, first_true, fork, places
from rtgo_jax.core.kernels import Kernels
from rtgo_jax.core.operator import count
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.flowshop.limits import check_width
from rtgo_jax.flowshop.shop import Shop
from rtgo_jax.flowshop.variants.recurrence import (
    Front,
    add_job,
    column,
    costs,
    empty_front,
    shop_of,
    with_job,
)
from rtgo_jax.flowshop.variants.tensors import COARSE_CAPS, Column, VariantTensors
from rtgo_jax.table.roles import Start

SCOUT_RATIO = 32
"""A scout is this many times narrower than a wide beam."""

_MOST_NODES = 2**26  # of one beam, over all levels or all machines
_DEAD = 2**31 - 1
_CELLS_AT_ONCE = 2**18


@dataclasses.dataclass(frozen=True)
class Forward(Start):
    """For variants: a beam search that appends jobs, guided by the cost so far and by idle time.

    Narrow beams scout random guides, and the best guides get wide beams. All their schedules are dealt
    round the group.

    Parameters
    ----------
    width : int, optional
        The nodes on each level of a wide beam; a scout has one for each 32 of them.
    scouts, beams : int, optional
        The numbers of narrow and of wide beams.
    """

    name = "forward"
    kind = "flowshop"
    kernels = Kernels("flowshop/forward")
    shapes = ("width", "scouts", "beams")

    width: int = count(1, 2**23)
    scouts: int = count(1, 1024)
    beams: int = count(0, 1024)

    def completed(self, tensors: Tensors) -> Self:
        assert isinstance(tensors, VariantTensors)
        start = self.filled(width=64, scouts=8, beams=2)
        check_width("Forward", start.width, _MOST_NODES // max(tensors.length, tensors.form.machines))
        return start

    def apply(self, tensors: VariantTensors, keys: Array, ideas: Array) -> Array:
        coarse, guides = _coarse(tensors), fork(keys[0], places(self.scouts))
        orders = lax.map(lambda key: _beam(coarse, key, -(-self.width // SCOUT_RATIO)), guides)
        ranks = lax.sort((costs(shop_of(tensors), orders), places(self.scouts)), num_keys=2)[1]
        orders = orders[ranks]
        if self.beams:
            wide = lax.map(lambda key: _beam(coarse, key, self.width), guides[ranks[: self.beams]])
            orders = jnp.concatenate([wide, orders])
        return orders[places(len(ideas)) % len(orders)]


class Coarse(NamedTuple):
    """The shop in small numbers."""

    shop: Shop
    work: Array  # [n]
    pace: Array


class Guide(NamedTuple):
    """How one beam weighs its nodes, in steps of 1 / 64. The twin of `Guide` in rules.h."""

    idle: Array  # the price of idle time, for each job that it may delay
    tilt: Array  # how much more it counts on early machines, while many jobs are to come
    foresight: Array  # the share of the time to come for which unscheduled jobs are charged as late


class Nodes(NamedTuple):
    """A level of a beam, with the nodes on the last axis. Costs and idle times count from the best node's."""

    front: Front
    taken: Array  # [n, width]; all are taken in a node that does not exist
    cost: Array
    idle: Array
    last: Array
    jobs: Array  # the sum of their hashes


def _coarse(tensors: VariantTensors) -> Coarse:
    shop, shift = shop_of(tensors), column(tensors, Column.TIME_SHIFT)[0]
    small = {name: part >> shift for name, part in shop.time_numbers.items()}
    small["times"] = jnp.maximum(small["times"], (shop.times > 0).astype(shift.dtype))
    if shop.weights is not None:
        small["weights"] = shop.weights >> column(tensors, Column.WEIGHT_SHIFT)[0]
    small = {name: jnp.clip(part, -COARSE_CAPS[name], COARSE_CAPS[name]) for name, part in small.items()}
    return Coarse(
        shop.with_numbers({name: part.astype(jnp.int32) for name, part in small.items()}),
        (column(tensors, Column.WORK) >> shift).astype(jnp.int32),
        column(tensors, Column.PACE)[0].astype(jnp.int32),
    )


def _beam(coarse: Coarse, key: Array, width: int) -> Array:
    """The best schedule ``[n]`` of one beam."""
    n = len(coarse.work)
    guide = Guide(32 + below(fork(key, 0), 64), below(fork(key, 1), 40), below(fork(key, 2), 80))
    zeros = jnp.zeros(width, jnp.int32)
    taken = jnp.broadcast_to(places(width)[None] > 0, (n, width))
    root = Nodes(empty_front(coarse.shop, (width,)), taken, zeros, zeros, zeros + n, zeros.astype(jnp.uint32))

    def level(state: tuple[Nodes, Array], remaining: Array) -> tuple[tuple[Nodes, Array], Array]:
        nodes, best = state
        cost = nodes.cost if coarse.shop.due is None else nodes.cost - nodes.cost[best]
        nodes = nodes._replace(cost=cost, idle=nodes.idle - nodes.idle[best])
        slope = guide.tilt * 64 * remaining // n // max(1, len(nodes.front.left) - 1)
        guides = _guides(coarse, guide, nodes, best, remaining, slope).ravel()
        chosen = jnp.sort(lax.sort((guides, places(width * n)), num_keys=2)[1][:width])
        nodes, guides = _children(coarse, nodes, chosen // n, chosen % n, slope, guides[chosen])
        return (nodes, first_true(guides == guides.min())), chosen

    (_, best), history = lax.scan(level, (root, jnp.int32(0)), places(n)[::-1])
    _, order = lax.scan(lambda node, chosen: jnp.divmod(chosen[node], n), best, history, reverse=True)
    return order


def _step(coarse: Coarse, parents: Nodes, job: Array, slope: Array) -> Nodes:
    """The parents' fronts, costs and idle times after each has got its job."""
    shop = coarse.shop
    front, complete = add_job(shop, parents.front, job)
    advance, m = front.left - parents.front.left, len(front.left)
    lean = ((m - 1 - 2 * places(m))[:, None] * (advance - shop.times.T[:, job])).sum(axis=0, dtype=jnp.int32)
    idle = advance.sum(axis=0, dtype=jnp.int32) - coarse.work[job] + (lean * slope >> 12)
    return parents._replace(
        front=front, cost=with_job(shop, parents.cost, job, complete), idle=parents.idle + idle
    )


def _guides(coarse: Coarse, guide: Guide, nodes: Nodes, best: Array, remaining: Array, slope: Array) -> Array:
    """How promising each child ``[width, n]`` is. On the last level, that is its cost."""
    shop, (m, width) = coarse.shop, nodes.front.left.shape

    def with_one(job: Array) -> tuple[Array, Array]:
        children = _step(coarse, nodes, jnp.full(width, job), slope)
        return children.cost, children.idle

    n = len(coarse.work)
    cost, guides = lax.map(with_one, places(n), batch_size=n if n * width * m <= _CELLS_AT_ONCE else None)
    if shop.due is not None:
        horizon = nodes.front.left[:, best].max() + guide.foresight * remaining * coarse.pace // 64
        prices = (shop.weights * jnp.maximum(horizon - shop.due, 0))[:, None]
        paid = jnp.where(nodes.taken, prices, 0).sum(axis=0, dtype=jnp.int32)
        weight = jnp.where(nodes.taken[:, best], 0, shop.weights).sum(dtype=jnp.int32)
        guides = cost + (guides * (guide.idle * weight // (4 * m)) >> 4) - (paid - paid[best])[None] - prices
    guides = jnp.minimum(jnp.where(remaining > 0, guides, cost), _DEAD - 1)
    return jnp.where(nodes.taken, _DEAD, guides).T


def _children(
    coarse: Coarse, nodes: Nodes, parent: Array, job: Array, slope: Array, guides: Array
) -> tuple[Nodes, Array]:
    """The next level and its guides. Of children with the same jobs and last two, the best is kept."""
    parents = jax.tree.map(lambda part: part[..., parent], nodes)
    hashes, index = fork(fork(parents.jobs, parents.last), job), places(len(job))
    slots = 1 << (2 * len(job) - 1).bit_length()  # of the table that finds nodes with the same jobs
    slot, table = (hashes & slots - 1).astype(jnp.int32), jnp.full(slots, _DEAD, jnp.int32)
    leads = guides == table.at[slot].min(guides)[slot]
    holder = table.at[slot].min(jnp.where(leads, index, _DEAD))[slot]
    guides = jnp.where((holder != index) & (hashes[holder] == hashes), _DEAD, guides)
    taken = parents.taken | (places(len(coarse.work))[:, None] == job[None]) | (guides == _DEAD)[None]
    children = _step(coarse, parents, job, slope)
    return children._replace(taken=taken, last=job, jobs=parents.jobs + fork(0, job)), guides
