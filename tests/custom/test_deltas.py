"""Derived deltas, against whole evaluations of moves that are made in plain Python."""

import jax
import jax.numpy as jnp
import numpy as np
import own_costs
import pytest
from jax import lax

import rtgo_jax as rtgo
from rtgo_jax.custom import walk
from rtgo_jax.custom.deltas.moves import EXCHANGE, REVERSAL, RUNS, Move

# One for each way to evaluate a move. The others differ from these only in what the host works out.
WALKED = (
    *(
        "tour from a depot",
        "tour by fori_loop",
        "path of points",
        "weighted tour",
        "back arcs",
        "fixed arrangement",
        "keyboard",
    ),
    *("dense keyboard", "scenarios", "row", "row by items", "flow time", "loop", "several"),
)


def check_changes(problem):
    """Every kind of move over every span, of which a random half are kept."""
    n, random = problem.n, np.random.default_rng(1)
    spans = [(first, end) for first in range(n) for end in range(first + 2, n + 1)]
    moves = [(kind, a, random.integers(a + 1, b), b) for a, b in spans for kind in (EXCHANGE, REVERSAL, RUNS)]
    moves = random.permutation(moves)[:200].astype(np.int32)
    keeps = random.random(len(moves)) < 0.5
    order, pairs = list(range(n)), []
    for move, is_kept in zip(moves, keeps, strict=True):
        pairs.append((order, own_costs.moved(order, *move)))
        order = pairs[-1][int(is_kept)]

    @jax.jit
    def follow(tensors):
        terrain = walk.Terrain.of(tensors)

        def step(walker, given):
            move, items = Move(*given[0]), walker.order.items
            seen = sum((table.change(items, move) for table in terrain.deltas.tables), 0 * walker.excess)
            return walk.tried(terrain, walker, move, seen, jnp.where(given[1], 2**30, -(2**30)))[:2]

        walker, changes = lax.scan(
            step, walk.Walker.at(terrain, jnp.arange(n, dtype=jnp.int32)), (moves, keeps)
        )
        return walker.order.items, changes

    last, changes = follow(problem.tensors)
    values = problem.costs(np.reshape(pairs, (-1, n))).reshape(-1, 2)
    assert last.tolist() == order
    np.testing.assert_allclose(
        changes, values[:, 1] - values[:, 0], rtol=0, atol=0 if problem.whole else 1e-3
    )


@pytest.mark.parametrize("name", own_costs.COSTS)
def test_the_note_names_the_delta_and_the_delta_is_exact(name):
    cost, data, words = own_costs.COSTS[name]
    problem = rtgo.Custom(cost, own_costs.N, data)
    for each in own_costs.LINKS, own_costs.PAIRS, own_costs.TERMS, own_costs.WHOLE, *words:
        assert (each in problem.note) == (each in words), problem.note
    if name in WALKED:
        check_changes(problem)


def test_a_sparse_matrix_costs_only_its_entries_and_64_bits_stay_exact():
    n, random = 50, np.random.default_rng(2)

    def arrangement(p, weights):
        return (weights * jnp.abs(jnp.argsort(p)[:, None] - jnp.argsort(p)[None])).sum() + own_costs.tour(
            p, 2**33 + weights
        )

    with jax.enable_x64(True):
        dense, sparse = (
            rtgo.Custom(arrangement, n, 7 * (random.random((n, n)) < share)) for share in (0.7, 0.03)
        )
        check_changes(sparse)
        assert sparse.tensors.deltas().usual_work() < dense.tensors.deltas().usual_work() / 8


def test_new_data_gives_the_same_program():
    for name in "tour", "ranking", "row", "arrangement":
        cost, data, _ = own_costs.COSTS[name]
        first, second = (rtgo.Custom(cost, own_costs.N, each) for each in (data, data[::-1]))
        assert first.tensors.family(False) == second.tensors.family(False)
