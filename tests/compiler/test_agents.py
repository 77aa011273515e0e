"""`for_agents` is `vmap`, whatever runs it and whatever surrounds it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from rtgo_jax import compiler
from rtgo_jax.core.hashing import below, fork

SIZE = 23
DISTANCES = np.random.default_rng(0).integers(0, 99, (SIZE, SIZE), dtype=np.int32)
ROWS = np.arange(5, dtype=np.uint32), np.argsort(np.random.default_rng(1).random((5, SIZE))).astype(np.int32)


def walk(distances, row):
    """Keeps each exchange, reversal or insertion that shortens a tour."""
    key, places = row[0], jnp.arange(SIZE)

    def length(order):
        return distances[order, jnp.roll(order, -1)].sum()

    def step(state):
        number, order, best = state
        i, j = jnp.sort(below(fork(fork(key, number), jnp.arange(2)), SIZE))
        moves = [
            lambda p: p.at[i].set(p[j]).at[j].set(p[i]),
            lambda p: jnp.where((i <= places) & (places <= j), p[i + j - places], p),
            lambda p: lax.fori_loop(i, j, lambda k, q: q.at[k].set(q[k + 1]), p).at[j].set(p[i]),
        ]
        order = lax.switch(number % 3, moves, order)
        return number + 1, *lax.cond(
            length(order) < length(best), lambda: (order, order), lambda: (best, best)
        )

    start = jnp.clip(row[1], 0, SIZE - 1)
    best = lax.while_loop(lambda state: (state[0] < 200) & ~compiler.should_stop(), step, (0, start, start))[
        2
    ]
    return {"order": best, "length": length(best)}


def run(function, shared, rows, target="cpu", active=5, control=(0, 2)):
    return compiler.for_agents(function, shared, rows, active=active, control=control, target=target)


def assert_same(found, expected):
    jax.tree.map(lambda a, b: np.testing.assert_array_equal(a, b, strict=True), found, expected)


@pytest.mark.parametrize("target", ["cpu", "jax"])
def test_active_rows_are_those_of_vmap_and_the_rest_are_zeros(target):
    found = jax.jit(lambda active: run(walk, DISTANCES, ROWS, target, active))(3)
    expected = jax.vmap(walk, (None, 0))(jnp.asarray(DISTANCES), ROWS)
    assert_same(found, jax.tree.map(lambda x: x.at[3:].set(0), expected))


def test_batches_of_runs_may_share_any_argument():
    def one_run(distances, active):
        return run(walk, distances, ROWS, active=active)

    tables, counts = np.stack([DISTANCES, DISTANCES.T]), np.int32([5, 0, 2])
    found = jax.jit(jax.vmap(jax.vmap(one_run, (None, 0)), (0, None)))(tables, counts)
    for table, count in np.ndindex(2, 3):
        assert_same(jax.tree.map(lambda x: x[table, count], found), one_run(tables[table], counts[count]))  # noqa: B023


def test_64_bits_inside_a_program_of_32():
    def high_word(factor, number):
        return ((number.astype(jnp.int64) * factor) >> 32).astype(jnp.int32)

    def step(factor, _):
        with jax.enable_x64():
            return factor, run(high_word, factor, jnp.int32([2**30, -(2**29)]))

    found = jax.jit(jax.vmap(lambda factor: lax.scan(step, factor, length=1)[1][0]))(jnp.int32([8, 64]))
    assert found.tolist() == [[2, -1], [16, -8]]
