"""The default method's plan for a card, and the forecast that it rests on."""

import dataclasses
import functools

import pytest
import support
from simulator import needs_simulator, simulated_gpu

import rtgo_jax as rtgo
from rtgo_jax.backends.cuda import cards
from rtgo_jax.backends.speed import REFERENCE
from rtgo_jax.driver.card_sizing import CardSizing
from rtgo_jax.table import placement
from rtgo_jax.table.plan import Planner
from rtgo_jax.table.selection import cpu_backend

load = functools.cache(rtgo.load)


def offer(problem, card, seconds, slowness=1.0, runs=1, agents=None):
    backend = placement.backend_on(card, problem, Planner("paper").plan(problem, cpu_backend()))
    return CardSizing(problem, Planner("auto", agents), backend, card, runs, seconds, REFERENCE).offer(
        slowness
    )


@pytest.mark.parametrize("card", cards.CARDS.values(), ids=cards.CARDS)
@pytest.mark.parametrize("name", ["ta001", "ta051", "ta081", "ta111", "tai12a", "tai100a", "tai256c"])
def test_any_limit_has_twenty_sessions_on_a_full_card_and_ten_seconds_take_it(card, name):
    for seconds in (1, 10):
        found = offer(load(name), card, seconds)
        assert found.times.sessions_in(seconds) >= 20
        assert found.plan.agents % card.multiprocessors == 0
    assert found.verdict(placement.COMPILE_SECONDS)[0]
    assert Planner("auto", found.plan.agents).plan(load(name), cpu_backend(), found.plan.effort).method == (
        found.plan.on(cpu_backend()).method
    )


def test_a_slower_card_gets_shorter_walks_and_promises_less():
    usual, slow = (offer(load("tai100a"), cards.T4, 10, slowness) for slowness in (1, 4))
    assert slow.plan.method.local_search.steps < usual.plan.method.local_search.steps / 2
    assert slow.times.sessions_in(10) >= 20
    assert slow.speedup == pytest.approx(usual.speedup / 4, rel=0.3)


def test_a_batch_shares_the_card_and_the_users_agents_stay():
    assert offer(load("tai100a"), cards.T4, 10, runs=10).plan.agents == 320 / 10
    given = offer(load("tai100a"), cards.T4, 10, agents=1000)
    assert (given.plan.agents, given.times.sessions_in(10) >= 20) == (1000, True)


def test_a_cost_of_ones_own_gets_a_thread_for_each_agent_and_short_walks():
    found = offer(support.tour(30), cards.T4, 1)
    assert (found.plan.agents, found.times.sessions_in(1) >= 20) == (40 * 256, True)


@needs_simulator
@pytest.mark.parametrize(
    ("problem", "search", "kernel"),
    [
        (support.qap(100, symmetric=2), rtgo.qap.Ejection(steps=300), "qap_ejection"),
        (support.flowshop(50, 20), rtgo.flowshop.Rebuild(width=64, steps=0), "rebuild"),
    ],
    ids=["ejection", "rebuild"],
)
def test_the_forecast_follows_the_simulators_counts(problem, search, kernel):
    """One multiprocessor gets twelve agents. Dealt out by chance, one block's stretches would be longer."""
    agents, card = 12, dataclasses.replace(cards.T4, multiprocessors=1, blocks_per_multiprocessor=4)
    search = search.completed(problem.tensors)
    with simulated_gpu(card) as gpu:
        support.new_ideas(
            problem, "cuda", search.name, "U/O/-", support.group(problem.n, agents), **vars(search)
        )
        (launch,) = [launch for launch in gpu.launches if launch.name == kernel]
    work = problem.card_work(search)[0]
    assert launch.instructions == pytest.approx(agents * work.instructions, rel=0.35)
    assert launch.depth / launch.instructions == pytest.approx(
        work.depth / work.instructions / launch.grid[0], rel=0.15
    )
