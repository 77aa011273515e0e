"""Costs in the many ways that people write them, each with the words that its note must have."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from rtgo_jax.custom.deltas.moves import EXCHANGE, REVERSAL

N = 11
_random = np.random.default_rng(0)
DISTANCES, FLOWS = _random.integers(1, 50, (2, N, N), dtype=np.int32)
LARGER = _random.integers(1, 50, (N + 1, N + 1), dtype=np.int32)
JOBS = _random.integers(1, 30, (3, N), dtype=np.int32) * np.int32([[1], [1], [4]])
POINTS = _random.random((N, 2), dtype=np.float32)
TRIPLES = _random.integers(0, N, (40, 3), dtype=np.int32)
CUBES = _random.integers(0, 5, (2, N, N, N), dtype=np.int32)

LINKS, PAIRS, TERMS, SCAN, WHOLE = "the links", "the pairs", "the terms", "its scan", "a whole evaluation"


def moved(order, kind, first, middle, end):
    """A move, made in plain Python."""
    order = list(order)
    if kind == EXCHANGE:
        order[first], order[end - 1] = order[end - 1], order[first]
    else:
        order[first:end] = (
            order[first:end][::-1] if kind == REVERSAL else order[middle:end] + order[first:middle]
        )
    return order


def tour(p, d):
    return d[p, jnp.roll(p, -1)].sum()


def ranking(p, d):
    return -jnp.triu(d[p][:, p], 1).sum()


def tardiness(p, d):
    times, weights, due = d[:, p]
    return (weights * jnp.maximum(jnp.cumsum(times) - due, 0)).sum()


def row(p, d):
    lengths, flows = d[0, p], d[1:][p][:, p]
    centres = 2 * jnp.cumsum(lengths) - lengths
    return jnp.triu(flows * jnp.abs(centres[:, None] - centres[None]), 1).sum()


def row_by_items(p, d):
    centres = jnp.zeros_like(p).at[p].set(2 * jnp.cumsum(d[0, p]) - d[0, p])
    return (d[1:] * jnp.abs(centres[:, None] - centres[None])).sum()


def completions(p, times):
    def job(done, time):
        work = jnp.cumsum(time)
        done = work + lax.cummax(done - work + time)
        return done, done[-1]

    return lax.scan(job, jnp.zeros_like(times[0]), times[p])[1]


def keyboard(p, data):
    triples, d = data
    keys = inverse(p)[triples]
    return (d[keys[:, 0], keys[:, 1]] * d[keys[:, 1], keys[:, 2]]).sum()


def inverse(p):
    return jnp.zeros_like(p).at[p].set(jnp.arange(len(p), dtype=p.dtype))


def along(route, d):
    return d[route[:-1], route[1:]].sum()


def with_fixed_entry(p):
    values = np.delete(np.arange(N + 1), 3)
    return jnp.full(N + 1, 3).at[np.delete(np.arange(N + 1), 5)].set(jnp.asarray(values)[p])


def lengths(places, edges):
    return jnp.abs(places[edges[:, 0]] - places[edges[:, 1]])


@jax.jit
def several(p, data):
    d, f, jobs = data
    return tour(p, d) + 0.5 * ranking(p, f) + tardiness(p, jobs) / 4 + d[jnp.arange(N), p].max()


COSTS = {
    "tour": (tour, DISTANCES, [LINKS]),
    "tour by slices": (lambda p, d: along(p, d) + d[p[-1], p[0]], DISTANCES, [LINKS]),
    "tour by a loop": (lambda p, d: sum(d[p[k - 1], p[k]] for k in range(N)), DISTANCES, [LINKS]),
    "tour by vmap": (
        lambda p, d: jax.vmap(lambda a, b: d[a, b])(p, jnp.roll(p, 1)).sum(),
        DISTANCES,
        [LINKS],
    ),
    "tour from a depot": (lambda p, d: along(jnp.pad(p + 1, 1), d), LARGER, [LINKS]),
    "tour with stops": (lambda p, d: (d[p, jnp.roll(p, 1)] + d[0, p]).sum(), DISTANCES, [LINKS]),
    "path of points": (lambda p, x: jnp.linalg.norm(jnp.diff(x[p], axis=0), axis=1).mean(), POINTS, [LINKS]),
    "tour by fori_loop": (
        lambda p, d: lax.fori_loop(0, N, lambda k, c: c + d[p[k - 1], p[k]], 0),
        FLOWS,
        [LINKS],
    ),
    "root of a tour": (lambda p, d: jnp.sqrt(tour(p, d)), DISTANCES, [LINKS]),
    "weighted tour": (lambda p, d: jnp.arange(N) @ d[p, jnp.roll(p, 1)], DISTANCES, [TERMS]),
    "tour with a rare fine": (lambda p, d: tour(p, d) + 99 * (p[3] == 9), DISTANCES, [LINKS, TERMS]),
    "ranking": (ranking, FLOWS, [PAIRS]),
    "ranking by places": (lambda p, d: (d * (inverse(p)[:, None] > inverse(p)[None])).sum(), FLOWS, [PAIRS]),
    "ranking by indices": (lambda p, d: d[jnp.ix_(p, p)][np.triu_indices(N, 1)].sum(), FLOWS, [PAIRS]),
    "back arcs": (lambda p, e: (jnp.diff(jnp.argsort(p)[e[:, :2]]) < 0).sum(), TRIPLES, [PAIRS]),
    "rare distance": (lambda p, _: 9 * (inverse(p)[2] - inverse(p)[7] == 9), None, [TERMS]),
    "assignment": (lambda p, d: jnp.einsum("ij,ij", d[0], d[1][p][:, p]), (FLOWS, DISTANCES), [TERMS]),
    "arrangement": (lambda p, e: lengths(jnp.argsort(p), e).sum(), TRIPLES, [TERMS]),
    "fixed arrangement": (lambda p, e: lengths(jnp.argsort(with_fixed_entry(p)), e).sum(), TRIPLES, [TERMS]),
    "keyboard": (keyboard, (TRIPLES, DISTANCES), [TERMS]),
    "dense keyboard": (lambda p, d: (d[0] * d[1][p][:, p][:, :, p]).sum(), CUBES, [TERMS]),
    "tardiness": (tardiness, JOBS, [TERMS]),
    "scenarios": (
        lambda p, d: jax.vmap(tardiness, (None, 0))(p, d).mean(),
        np.stack([JOBS, JOBS + 3]),
        [TERMS],
    ),
    "row": (row, LARGER[:, :N], [TERMS]),
    "row by items": (row_by_items, LARGER[:, :N], [TERMS]),
    "flow time": (lambda p, times: completions(p, times).sum(), DISTANCES[:, :3], [SCAN]),
    "loop": (lambda p, d: lax.fori_loop(0, N - 1, lambda k, c: c // 2 + d[p[k], p[k + 1]], 0), FLOWS, [SCAN]),
    "several": (several, (DISTANCES, FLOWS, JOBS), [LINKS, PAIRS, TERMS, WHOLE]),
    "bandwidth": (lambda p, e: lengths(inverse(p), e).max(), TRIPLES, [WHOLE, "more than 6 places"]),
    "twice permuted": (lambda p, d: p[p] @ d[0], FLOWS, [WHOLE, "depend on the permutation"]),
    "set-ups": (lambda p, d: jnp.cumsum(d[jnp.roll(p, 1), p]).sum(), FLOWS, [WHOLE, "cumulative sum"]),
    "backward scan": (lambda p, t: completions(p[::-1], t)[-1], DISTANCES[:, :3], [WHOLE, "later places"]),
    "reversed inverse": (lambda p, e: lengths(jnp.argsort(p[::-1]) ** 2, e).sum(), TRIPLES, [WHOLE]),
}
