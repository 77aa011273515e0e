"""What guides a beam: an estimate of the makespan. The twin of kernels/flowshop/guide.h.

A node is a prefix and a suffix. The critical path leaves the prefix on some machine, crosses the jobs that
are left, and joins the suffix on the same machine or a later one. The jobs left are modelled as a line of
queues: if they take a time T in all, a machine with the load L delays the path by a mean time and by
``queue**2 / (T - L)``, so the busiest machines cost the most. T is such that the path's shares of the jobs,
``(queue / (T - L))**2``, add up to `rows`. The estimate is a soft maximum over all entries and exits.

A child's score is that estimate, plus a multiple of its lower bound, plus a fine for passing a ceiling.
The model has eight parameters. Each follows a power law in the shop's size and the jobs left, and each beam
draws a factor for each.

All is int32, and nothing overflows. Nodes hold coarse times, which fit in 16 bits, and scores are in fine
units, of which a time's mean deviation has about 2,048. Fractions are out of 4096, and logarithms in 256ths
of an octave.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtgo_jax.core import scores
from rtgo_jax.core.hashing import below, fork, places
from rtgo_jax.flowshop.tensors import FlowShopTensors

NEVER = 2**29  # above every makespan
NO_CEILING = 2**19  # above every bound
FULL = 2**16 - 1  # where sums of 16 bits saturate

# A parameter's usual logarithm; its slopes in those of the jobs left, the machines and the jobs; its bends in
# the square of the first and in the product of the first two; its further slope beyond 256 jobs; and the
# range of its random factor.
#
# These numbers were fitted to random shops of 30 x 15 to 200 x 20 and 150 x 60. The slopes beyond 256 jobs
# were fitted afterwards, with the others kept, to shops of up to 800 x 60. The project has neither the
# program that fitted them nor a record of its method, so the fit cannot be repeated.
_LAWS = np.array(
    [
        [356, 61, 23, 17, -81, 96, 122, 205],  # queue
        [32, -76, -40, 88, -72, -59, 146, 205],  # rows
        [379, 45, 23, 34, -17, 4, 89, 154],  # near
        [1107, 144, 233, -127, -64, 260, -106, 205],  # far
        [-269, -23, -98, -1, -30, 35, -275, 102],  # turn
        [504, 79, -220, 97, 11, -90, 267, 154],  # drift
        [-710, -245, -628, 293, 192, -257, 234, 640],  # bound
        [531, 25, 58, 13, -87, 34, 8, 128],  # depth
    ],
    np.int32,
)


class Shop(NamedTuple):
    """A flowshop in coarse times. Padding takes no time, and comes last on both sides."""

    n: Array
    m: Array
    times: Array  # [2, m, n] each side has the machines in its own order
    means: Array  # [2, m] in fine units
    unit: Array  # the fine units in a coarse time
    spread: Array  # a time's mean distance from its machine's mean, in fine units
    real: Array  # [m] which machines are not padding
    mirror: Array  # [m] each machine's number on the other side


class Level(NamedTuple):
    """The parameters of one level of one beam."""

    left: Array  # the jobs that remain after it
    unit: Array
    queue: Array
    rows: Array
    near: Array  # an entry whose path is shorter by this has half the weight
    far: Array  # the width of the soft maximum over the exits
    turn: Array  # what a machine adds to a path beyond its mean time
    drift: Array  # how much that follows the mean of the jobs left
    bound: Array  # the weight of the lower bound
    depth: Array  # a child's growth of a weight is taken as (1 + its delay / depth) ** 2
    margin: Array  # by which the bound should stay below the ceiling


class Machines(NamedTuple):
    """The model of the jobs that are left ``[m]``, made straight about the level's leader."""

    load: Array
    mean: Array
    delay: Array
    relief: Array  # of a path, for each unit of work that is placed


def divided(a: Array | int, b: Array | int) -> Array:
    """The quotient of int32 that are not negative."""
    return lax.div(*jnp.broadcast_arrays(jnp.asarray(a, jnp.int32), jnp.asarray(b, jnp.int32)))


def saturated(value: Array) -> Array:
    return jnp.clip(value, 0, FULL)


def _in_16_bits(value: Array) -> Array:
    return jnp.clip(value, -32767, 32767)


def _logarithm(value: Array) -> Array:
    """Exact at the powers of two, and straight between them."""
    octave = 31 - lax.clz(value)
    return 256 * (octave - 1) + (value << 8 >> octave)


def _power(exponent: Array) -> Array:
    return (256 + (exponent & 255)) << (exponent >> 8) >> 8


def coarse_shop(tensors: FlowShopTensors) -> Shop:
    """Drop low bits until no time passes 511, and a job's work and a machine's together fit in 16 bits."""
    n, m = jnp.asarray(tensors.size), jnp.asarray(tensors.machines)
    times = scores.numbers(tensors)[0].T
    unsigned = jnp.uint64 if tensors.wide else jnp.uint32
    job, machine = (times.sum(axis=axis, dtype=times.dtype).max().astype(unsigned) for axis in (0, 1))
    shifts = lax.iota(unsigned, 8 * times.dtype.itemsize)
    too_long = (times.max().astype(unsigned) >> shifts > 511) | (job + machine >> shifts > 56000)
    times = (times >> too_long.sum(dtype=times.dtype)).astype(jnp.int32)

    loads, cells = times.sum(axis=1, dtype=jnp.int32), n * m
    distances = abs(times - divided(loads, n)[:, None])
    deviation = jnp.where(places(tensors.length)[None] < n, distances, 0).sum(dtype=jnp.int32)
    sixteenths = divided(deviation, cells) * 16 + divided(lax.rem(deviation, cells) * 16, cells) + 1
    mean = divided(loads.sum(dtype=jnp.int32), cells) + 1
    unit = jnp.minimum(jnp.minimum(divided(32768, sixteenths), divided(12288, mean)), 2048)
    number = places(len(times))
    mirror = jnp.where(number < m, m - 1 - number, number)
    both, means = (jnp.stack([part, part[mirror]]) for part in (times, divided(loads * unit, n)))
    return Shop(n, m, both, means, unit, (sixteenths * unit >> 4) + 1, number < m, mirror)


def sides(shop: Shop, key: Array) -> Array:
    """The side that grows on each level ``[n]``. Where machines are many, long runs of one side do best."""
    size = jnp.minimum(shop.n, 2 * shop.m)
    run = 1 + below(fork(key, 1), divided(size, 5) + 1) + jnp.where(shop.m > 20, size >> 4, 0)
    return (divided(places(shop.times.shape[2]), run) + below(fork(key, 0), 2)) & 1


def level_of(shop: Shop, key: Array, left: Array) -> Level:
    """The parameters of the guide that `key` draws, with `left` jobs to come."""
    large = jnp.clip(_logarithm(shop.n) - 2048, 0, 448)
    k = jnp.minimum(_logarithm(left + 1) - 1280, jnp.maximum(768 - large, 512))
    machines = jnp.clip(_logarithm(shop.m) - 1248, -512, 384)
    jobs = jnp.clip(_logarithm(shop.n) - 1680, -640, 384)
    bits = fork(key, 3 + places(len(_LAWS)))
    draws = ((bits & 255) + (bits >> 8 & 255)).astype(jnp.int32) - 255
    terms = k, machines, jobs, k * k >> 10, k * machines >> 9, large, draws
    change = sum(slopes * term for slopes, term in zip(_LAWS.T[1:], terms, strict=True))
    parameters = _power(jnp.clip(12 * 256 + _LAWS[:, 0] + (change >> 8), 0, 20 * 256))
    wide = jnp.clip((parameters >> 2) * (shop.spread >> 2) >> 8, 16, FULL)
    narrow = jnp.minimum(wide, 32767)
    return Level(
        left=left,
        unit=shop.unit,
        queue=wide[0],
        rows=parameters[1],
        near=narrow[2],
        far=narrow[3],
        turn=shop.spread - narrow[4],
        drift=jnp.minimum(parameters[5], 32767),
        bound=jnp.minimum(parameters[6], FULL),
        depth=narrow[7],
        margin=divided(below(fork(key, 2), 6 * shop.spread) * left, shop.n),
    )


def model(level: Level, real: Array, loads: Array, usual: Array) -> Machines:
    """From the leader's loads ``[m]``, and the machines' mean times over all jobs."""
    shortfalls = (loads.max() - loads) * level.unit
    shortfalls -= divided(shortfalls, level.left + 1)

    def pressures(exponent: Array) -> Array:
        gap = (level.queue >> 2) * _power(exponent + 8 * 256) >> 7  # T, less the highest load
        return jnp.where(real, divided(level.queue * 4096, gap + shortfalls), 0)

    def halve(number: Array, exponent: Array) -> Array:
        tried = exponent + (1024 >> number)
        return jnp.where((pressures(tried) ** 2 >> 12).sum(dtype=jnp.int32) > level.rows, tried, exponent)

    pressure = pressures(lax.fori_loop(jnp.int32(0), jnp.int32(8), halve, jnp.int32(0)))
    mean = jnp.minimum(divided(loads * level.unit, level.left + 1), 32767)
    delay = usual + level.turn + (_in_16_bits(mean - usual) * level.drift >> 12)
    relief = (pressure**2 >> 12) + divided(level.drift, level.left + 1)
    return Machines(loads, mean, delay + (pressure * level.queue >> 12), jnp.minimum(relief, 16383))


def path(level: Level, own: Machines, load: Array, far: Array, onward: Array) -> Array:
    """The longest path from one machine on. It leaves for the far side here, or goes `onward`."""
    overlap = jnp.maximum(level.far - abs(far * level.unit - onward), 0)
    corner = (overlap * divided(2**28, level.far) >> 16) * overlap >> 14
    delay = own.delay + (_in_16_bits((load - own.load) * level.unit) * own.relief >> 12)
    return delay + jnp.maximum(far * level.unit, onward) + corner


def part_onward(level: Level, far: Array, onward: Array) -> Array:
    """The fraction of `path` that goes onward."""
    lead = jnp.clip(onward - far * level.unit, -level.far, level.far)
    return 2048 + (lead * divided(2**28, level.far) >> 17)


def relief(own: Machines, onward: Array, time: Array, following: Array) -> Array:
    """What placing a job takes off the paths from one machine on, given the same for the next machine."""
    return jnp.clip(((time - own.mean) * own.relief + following * onward) >> 12, -131071, 131071)


def weight(level: Level, excess: Array) -> Array:
    """Of a path that is so much longer than the leader's longest, which has 2**15."""
    excess = jnp.clip(excess, -15 * level.near, level.near - 1)
    return _power((excess * divided(2**22, level.near) >> 14) + 15 * 256)


def score_weights(level: Level, total: Array) -> tuple[Array, Array]:
    """Of a child's estimate and of its bound, out of 2**16, from the sum of the leader's weights."""
    gain = jnp.minimum(((total >> 10) * level.depth >> 9) + 1, 32767)
    worth = jnp.minimum(gain, divided(2**24, 4096 + level.bound))
    estimate = jnp.minimum(divided(worth * 65536, gain), FULL)
    bound = jnp.minimum(level.bound * worth >> 8, FULL)
    last = level.left == 0  # the bound is then the makespan, and nothing else counts
    return jnp.where(last, 0, estimate), jnp.where(last, 32768, bound)


def base_score(level: Level, bound_weight: Array, above_leader: Array, room: Array) -> Array:
    """The part of a child's score that depends on its parent alone."""
    rise = _in_16_bits(above_leader * level.unit) * bound_weight >> 16
    return saturated(16384 + rise + (saturated(-room) >> 1))
