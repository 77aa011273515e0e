"""Whole searches on the CUDA back end, in simulation: their bits, their limits and their launches."""

import dataclasses
import signal
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import support
from simulator import needs_cards, needs_simulator, simulated_gpu

import rtgo_jax as rtgo
from rtgo_jax.backends.cuda import cards, wheels
from rtgo_jax.core import budget
from rtgo_jax.driver import batch
from rtgo_jax.driver.dry_run import DryRun
from rtgo_jax.errors import MissingExtraError
from rtgo_jax.table import card_timing

pytestmark = [needs_simulator, support.needs_native]

# Tests share these problems and this group, so that they share compiled kernels.
FLOWSHOP, QAP = rtgo.FlowShop.sample(), rtgo.QAP.sample()
SMALL = {"agents": 9, "effort": 1e-4}
PAPER = {"method": "paper", "agents": 9}


@pytest.fixture
def gpu():
    with simulated_gpu() as simulated:
        yield simulated


def on_both(search):
    return search(backend="cuda"), search(backend="native")


def same_states(first, second):
    return jax.tree.all(jax.tree.map(np.array_equal, first.group, second.group))


@pytest.mark.parametrize("method", ["paper", "auto"])
@pytest.mark.parametrize("problem", [FLOWSHOP, QAP], ids=repr)
def test_solve(gpu, problem, method):
    options = SMALL | {"sessions": 6, "renewal": rtgo.Renewal(patience=1), "initial": np.arange(problem.n)}
    found, expected = on_both(lambda **named: rtgo.solve(problem, method, **options, **named))
    assert (found.backend, support.bits(found)) == ("cuda", support.bits(expected))
    assert [launch.name for launch in gpu.launches].count("accept") == 1 + 6  # one to load the kernels


def test_a_batch_of_sizes_that_stop_apart(gpu):
    problems = [support.flowshop(n, m, seed=n) for n, m in [(17, 5), (23, 3)]]
    first = rtgo.solve(problems[0], sessions=1, backend="native", **PAPER)
    options = PAPER | {"runs": 2, "sessions": 4, "target": [first.cost, None], "statistics": True}
    found, expected = on_both(lambda **named: rtgo.solve_many(problems, **options, **named))
    assert list(map(support.bits, found)) == list(map(support.bits, expected))
    assert [launch.grid[1] for launch in gpu.launches if launch.name == "accept"] == [4] * (1 + 4)
    assert found[0].sessions == 1


def test_init_and_step_under_jit_and_vmap(gpu):
    def search(backend):
        def one(seed):
            state = rtgo.init(QAP, agents=9, seed=seed, backend=backend)
            state = jax.lax.fori_loop(0, 2, lambda _, old: rtgo.step(QAP, old), state)
            return rtgo.step(QAP, rtgo.with_permutations(QAP, state, jnp.roll(jnp.arange(QAP.n), seed)))

        return jax.jit(jax.vmap(one))(jnp.arange(3))

    assert same_states(*on_both(search))
    assert {launch.grid[1] for launch in gpu.launches if launch.name == "accept"} == {3}


def test_own_operators_and_public_calls(gpu):
    def improve(key, problem, permutation):
        return rtgo.flowshop.Insertion()(key, problem, permutation[::-1])

    def combine(key, base, social):
        return jnp.where(jax.random.bernoulli(key), base, social)

    options = PAPER | {
        "sessions": 2,
        "local_search": improve,
        "sbx": combine,
        "seating": jax.random.permutation,
    }
    found, expected = on_both(lambda **named: rtgo.solve(FLOWSHOP, **options, **named))
    assert support.bits(found) == support.bits(expected)
    assert any("insertion" in launch.name for launch in gpu.launches)
    built = on_both(lambda **named: rtgo.flowshop.Neh()(jax.random.key(1), FLOWSHOP, **named))
    assert np.array_equal(*built)


def test_a_checkpoint_moves_between_back_ends(gpu, tmp_path):
    for sessions, backend in [(1, "cuda"), (2, "native"), (4, "cuda")]:
        resumed = rtgo.solve(QAP, sessions=sessions, backend=backend, checkpoint=tmp_path / "run", **PAPER)
    assert support.bits(resumed) == support.bits(rtgo.solve(QAP, sessions=4, backend="native", **PAPER))


DEVICES = """
import jax, support, rtgo_jax as rtgo
from simulator import simulated_gpu
jax.config.update("jax_num_cpu_devices", 2)
problem, options = rtgo.QAP.sample(), {"method": "paper", "agents": 9, "sessions": 2}
for runs in (1, 3):  # the devices share the agents, and then the runs
    with simulated_gpu():
        found = rtgo.solve_many(problem, runs, backend="cuda", devices="all", **options)
    expected = rtgo.solve_many(problem, runs, backend="native", **options)
    print(list(map(support.bits, found)) == list(map(support.bits, expected)))
"""


def test_several_devices():
    assert support.finish(support.python(DEVICES)).split() == ["True", "True"]


def test_the_time_that_the_driver_compiles_is_not_the_searchs(gpu, monkeypatch):
    """The first launch of each kernel takes an hour on the host's clock."""
    seen, run = set(), gpu.run

    def loading(text, buffers):
        seen.add(text)
        run(text, buffers)

    monkeypatch.setattr(gpu, "run", loading)
    monkeypatch.setattr(budget, "now", lambda: 3600.0 * (1 + len(seen)))
    result = rtgo.solve(FLOWSHOP, sessions=3, time_limit=1000, backend="cuda", **SMALL)
    assert (result.sessions, result.seconds, result.compile_seconds) == (3, 0, 3600 * len(seen))


def test_a_deadline_cuts_a_launch():
    """By the simulated clock a session would take hours. By the host's, the limit is far off."""
    options = PAPER | {"local_search": rtgo.qap.Tabu(steps=50_000), "time_limit": 1000, "backend": "cuda"}
    with simulated_gpu(instruction_time=10**6) as gpu:
        result = rtgo.solve(QAP, **options)
        last = gpu.launches[-1]
    assert (result.stop_reason, result.cut_short, result.sessions) == ("time_limit", True, 0)
    assert result.cost == rtgo.evaluate(QAP, result.permutation) < result.state.costs.min()
    assert 900 < last.ended / 1e9 < 1500


@pytest.mark.parametrize(("task", "cut_short"), [("begin_task", True), ("advance_task", False)])
def test_ctrl_c_does_not_wait_for_a_launch(gpu, monkeypatch, task, cut_short):
    returned = threading.Event()

    def endless():
        signal.raise_signal(signal.SIGINT)
        returned.wait()

    monkeypatch.setattr(batch.Batch, task, lambda *_: endless)
    try:
        result = rtgo.solve(QAP, backend="cuda", **PAPER)
    finally:
        returned.set()
    assert (result.stop_reason, result.sessions, result.cut_short) == ("interrupted", 0, cut_short)
    assert result.cost == rtgo.evaluate(QAP, result.permutation)


@pytest.mark.parametrize("backend", ["cuda", "auto"])
def test_a_timed_search_fills_the_card_and_can_be_repeated(monkeypatch, backend):
    """The search ends after its first session, and a card that is known to be slow keeps that short."""
    monkeypatch.setattr(card_timing, "kept", lambda *_: 1e5)
    options = {"time_limit": 1000, "callback": lambda _: True, "backend": backend, "devices": 1}
    with simulated_gpu(dataclasses.replace(cards.T4, multiprocessors=2), instruction_time=0) as gpu:
        timed = rtgo.solve(QAP, **options)
        search = [launch for launch in gpu.launches if "tabu" in launch.name][-1]
    assert (timed.backend, timed.sessions, timed.agents) == ("cuda", 1, 16)
    assert search.grid[0] * search.block[0] >= 2 * 256
    recorded = {"sessions": timed.sessions, "effort": timed.effort, "agents": timed.agents}
    assert support.bits(rtgo.solve(QAP, backend="native", **recorded)) == support.bits(timed)


def test_a_search_without_a_time_limit_ignores_the_card(gpu):
    found, expected = on_both(lambda **named: rtgo.solve(QAP, effort=1e-4, **named))
    assert (found.agents, support.bits(found)) == (expected.agents, support.bits(expected))


def test_what_is_missing_is_named(monkeypatch):
    with pytest.raises(rtgo.InputError, match=r"needs an NVIDIA GPU.*\[cuda\]"):
        rtgo.solve(QAP, backend="cuda")
    with cards.assume("T4"):
        with pytest.raises(rtgo.InputError, match="JAX back end only"):
            rtgo.solve(rtgo.Custom(lambda order, _: order[0], 5, host=True), backend="cuda")
        monkeypatch.setattr(wheels.importlib.util, "find_spec", lambda _: None)
        with pytest.raises(MissingExtraError, match="nvrtc"):
            rtgo.init(QAP, backend="cuda")


@needs_cards
@pytest.mark.parametrize(
    ("card", "problem", "method", "agents", "runs"),
    [
        ("T4", FLOWSHOP, "auto", 10**6, 1),
        ("A100", FLOWSHOP, "paper", 10**5, 3),
        ("A100", QAP, "auto", None, 2000),
        ("T4", QAP, "paper", 10**6, 1),
        ("T4", support.tour(30), "auto", None, 1),
    ],
    ids=str,
)
def test_a_session_has_at_most_25_launches_and_one_wait(card, problem, method, agents, runs):
    """The doctor's test has the usual sizes."""
    dry = DryRun(card, problem, method, agents, runs)
    in_solve, in_step = dry.session_in_solve(), dry.session_in_step()
    assert (in_solve.waits, in_step.waits) == (1, 0)
    for work in (in_solve, in_step):
        assert work.by_name["accept"] == 1
        assert work.launches <= 25, work.by_name
        assert not any(name.endswith("+") for name in work.by_name)
