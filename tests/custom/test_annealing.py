"""The annealing walk, and the default method that is built on it."""

import jax
import jax.numpy as jnp
import numpy as np
import own_costs
import pytest
import support

import rtgo_jax as rtgo
from rtgo_jax.core.choice import Given
from rtgo_jax.custom import Annealing, proposals
from rtgo_jax.custom.deltas.moves import EXCHANGE, REVERSAL, RUNS, Move, Order
from rtgo_jax.custom.deltas.tables import Pairs


def test_a_move_is_refused_just_if_it_breaks_a_constraint():
    n, random = 7, np.random.default_rng(0)
    order = random.permutation(n).astype(np.int32)
    before = np.zeros((n, n), bool)
    before[order[[0, 2, 3]], order[[4, 3, 6]]] = True
    allowed = random.random((n, n)) < 0.8
    allowed[np.arange(n), order] = True
    cuts = [(a, b, c) for a in range(n) for b in range(a + 1, n) for c in range(b + 1, n + 1)]
    moves = np.int32([(kind, *each) for kind in (EXCHANGE, REVERSAL, RUNS) for each in cuts])
    results = np.array([own_costs.moved(order, *move) for move in moves])

    def judged(keeps, table):
        return jax.vmap(lambda move: keeps(jnp.asarray(table), jnp.asarray(order), Move(*move)))(
            moves
        ).tolist()

    assert judged(proposals.keeps_before, before) == [not np.tril(before[p][:, p]).any() for p in results]
    assert judged(proposals.keeps_allowed, allowed) == allowed[np.arange(n), results].all(axis=1).tolist()


def test_a_sweep_draws_from_all_places_that_the_allowance_covers_and_from_no_other():
    n, flows, allowance = own_costs.N, own_costs.FLOWS, 25
    order = Order(*[jnp.arange(n, dtype=jnp.int32)] * 2)
    bits = np.random.default_rng(0).integers(0, 2**32, 4000, dtype=np.uint32)
    pairs = Pairs(jnp.asarray(flows - flows.T))
    moves = jax.vmap(lambda each: proposals.sweep(pairs, order, None, each, jnp.float32(allowance)))(bits)
    drawn = {tuple(own_costs.moved(range(n), *move)) for move in np.unique(np.transpose(moves), axis=0)}
    insertions = [np.insert(np.delete(np.arange(n), a), b, a) for a in range(n) for b in range(n)]
    least = np.triu(flows, 1).sum() - allowance
    assert drawn == {tuple(p) for p in insertions if np.triu(flows[p][:, p], 1).sum() >= least}


@pytest.fixture(scope="module")
def planted():
    """A tour of 80 cities, of which only 0, 1, 2, ... has links of 1 alone."""
    distances = np.random.default_rng(0).integers(2, 100, (80, 80))
    distances[np.arange(80), np.roll(np.arange(80), -1)] = 1
    return rtgo.Custom(own_costs.tour, 80, distances)


def test_the_default_finds_a_planted_tour(planted):
    assert rtgo.solve(planted, effort=0.2, target=80).cost == 80


@pytest.mark.parametrize("effort", [0.01, 0.2])
def test_a_single_initial_is_improved_by_few_agents_and_by_many(planted, effort):
    initial = np.r_[0:20, 40:60, 20:40, 60:80]
    warm, cold = (rtgo.solve(planted, initial=each, effort=effort, sessions=3) for each in (initial, None))
    assert warm.cost < min(rtgo.evaluate(planted, initial), cold.cost)


def test_jax_and_the_kernel_give_the_same_bits(planted):
    options = {"local_search": Annealing(steps=1500, keep=0.5), "agents": 3, "sessions": 2}
    runs = [rtgo.solve(planted, backend=name, **options) for name in ("jax", "auto")]
    assert support.bits(runs[0]) == support.bits(runs[1])
    assert runs[0].cost > 80  # or any two searches would agree


def test_a_dearer_move_makes_for_fewer_moves_in_the_same_time(planted):
    longest = rtgo.Custom(lambda p, d: d[p][:, p].cumsum(axis=1).max(), 80, planted.data)
    choices = [problem.default_method(Given(effort=1.0)) for problem in (planted, longest)]
    cheap, dear = (each.agents * each.sessions * each.local_search.steps for each in choices)
    assert cheap > 50 * dear > 0
