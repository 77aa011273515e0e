"""``backend="auto"`` takes a GPU only if that should be faster, and only once it has given the right bits."""

import dataclasses
import itertools
import shutil
import threading
import types

import jax
import numpy as np
import pytest
import support
from jax import lax
from simulator import needs_simulator, simulated_gpu
from simulator.execution import Fault

import rtgo_jax as rtgo
from rtgo_jax.backends import machine
from rtgo_jax.backends.cuda import cards, compiler, estimate
from rtgo_jax.backends.cuda.configuration import read_configuration
from rtgo_jax.backends.speed import Speed
from rtgo_jax.driver import fallback
from rtgo_jax.driver.batch import Batch
from rtgo_jax.table import card_timing, forecast, placement, selection, selfcheck
from rtgo_jax.table.plan import Planner

pytestmark = [needs_simulator, support.needs_native]

QAP = rtgo.QAP.sample()
PAPER = {"method": "paper", "agents": 9, "sessions": 2}
FAST, SLOW = 0.01, 10**5  # nanoseconds for an instruction


@pytest.fixture(autouse=True)
def a_new_process(monkeypatch, tmp_path):
    """It has no readings. Other kinds of cache are shared."""
    for name in ("_distrusted", "_passed"):
        monkeypatch.setattr(selfcheck, name, set())
    monkeypatch.setattr(card_timing, "_readings", {})
    monkeypatch.setattr(placement, "_forgone", placement._forgone.__class__(float))
    monkeypatch.setattr(card_timing, "_KIND", tmp_path / "cards")
    monkeypatch.setattr(selfcheck, "_WAKING", 0)


@pytest.fixture
def eager(monkeypatch):
    """Nine agents are worth a card beside this CPU, and the simulator's own slowness goes unnoticed."""
    monkeypatch.setattr(placement, "cpu_speed", lambda _: Speed(1e-2, 1))
    monkeypatch.setattr(placement, "COMPILE_SECONDS", 0)
    monkeypatch.setattr(fallback, "_PATIENCE", 600)
    monkeypatch.setattr(fallback, "_MOST_PATIENCE", 600)


def accepts(gpu):
    return [launch.name for launch in gpu.launches].count("accept")


def takes_gpu(problem, agents, runs=1, cores=2, card=cards.T4, sessions=10**4, **options):
    plan = Planner("paper", agents, **options).plan(problem, selection.cpu_backend())
    plan = plan.on(placement.backend_on(card, problem, plan))
    offer = placement.same_search(problem, plan, runs, card, Speed(1, cores), sessions)(1.0)
    return offer.verdict(placement.COMPILE_SECONDS)[0]


@pytest.mark.parametrize("problem", [support.flowshop(50, 20), support.qap(100, symmetric=2)], ids=repr)
def test_only_much_work_goes_to_a_gpu(problem):
    assert not takes_gpu(problem, 4)
    assert takes_gpu(problem, 10_000)
    assert not takes_gpu(problem, 10_000, sessions=3)  # compiling would take longer
    assert takes_gpu(problem, 4, runs=2500)
    assert not takes_gpu(problem, 10_000, cores=32)
    assert takes_gpu(problem, 10_000, cores=16, card=cards.H100)
    assert not takes_gpu(problem, 10_000, local_search=lambda key, problem, permutation: permutation)


def test_a_session_that_is_shorter_than_its_launches_stays_on_the_cpu():
    assert not takes_gpu(support.flowshop(8, 3), 500, sessions=10**9)


def test_a_launch_waits_for_its_longest_stretch():
    """A third of the agents that fill a card take nearly as long as all."""
    problem = rtgo.load("ta081")
    rebuilding, _ = problem.card_work(
        rtgo.flowshop.Rebuild(width=512, chance=7 / 8).completed(problem.tensors)
    )
    few, all_ = (estimate.seconds(cards.T4, rebuilding, agents) for agents in (40, 120))
    assert (estimate.tasks_to_fill(cards.T4, rebuilding), few) == (120, pytest.approx(all_, rel=0.2))


def test_auto_checks_and_times_a_card_once_and_other_processes_keep_the_timing(eager):
    with simulated_gpu(instruction_time=FAST) as gpu:
        results, counts = [], []
        for forgets in (False, False, True):
            if forgets:
                selfcheck._passed.clear()
                card_timing._readings.clear()
            results.append(rtgo.solve(QAP, **PAPER))
            counts.append(accepts(gpu))
    check, timing, search = 2, 1, 1 + 2
    assert np.diff([0, *counts]).tolist() == [check + timing + search, search, check + search]
    assert {result.backend for result in results} == {"cuda"}
    assert support.bits(results[0]) == support.bits(rtgo.solve(QAP, **PAPER))


def test_the_timing_follows_the_cards_clock():
    plan = Planner("paper", 9).plan(QAP, selection.cpu_backend())
    plan = plan.on(placement.backend_on(cards.T4, QAP, plan))
    with simulated_gpu(instruction_time=30) as gpu:
        slowness = card_timing.measure(QAP, plan, cards.T4, machine.default_device())
        began = [launch for launch in gpu.launches if launch.name == "set_deadline"][-1].ended
    expected = 1e-9 * (gpu.time - began) / forecast.on_card(QAP, plan, 1, cards.T4).session
    assert 2 < slowness == pytest.approx(expected, abs=1)  # the clock ticks twice in the estimate's time


def test_a_card_that_is_timed_as_slow_is_left_alone(eager):
    with simulated_gpu(instruction_time=SLOW / 10) as gpu:
        first, launches = rtgo.solve(QAP, **PAPER), len(gpu.launches)
        second = rtgo.solve(QAP, **PAPER)
        assert (first.backend, second.backend, len(gpu.launches)) == ("native", "native", launches)


def test_short_searches_take_the_card_once_it_would_have_paid_for_compiling(eager, monkeypatch):
    plan = Planner("paper", 9).plan(QAP, selection.cpu_backend())
    offer = placement.same_search(QAP, plan, 1, cards.T4, placement.cpu_speed(1), 2)(1.0)
    monkeypatch.setattr(placement, "COMPILE_SECONDS", 2.5 * offer.saving)
    with simulated_gpu(instruction_time=FAST):
        assert [rtgo.solve(QAP, **PAPER).backend for _ in range(4)] == ["native"] * 2 + ["cuda"] * 2


def test_init_checks_while_it_is_traced(eager):
    def gather(problem, patience):
        return rtgo.init(problem, agents=9, renewal=rtgo.Renewal(patience=patience))

    with simulated_gpu(instruction_time=FAST) as gpu:
        assert (jax.eval_shape(gather, QAP, 3).method.backend.name, accepts(gpu)) == ("cuda", 2)


@pytest.mark.parametrize(
    ("file", "sound", "planted", "cause"),
    [
        ("table/accept.cu", "tried <= before", "tried > before", "gave other bits"),
        ("common/clock.cuh", "now() - deadline) >= 0", "now() - deadline) < 0", "gave other bits"),
        ("table/accept.cu", "#include", "#if SEATS == 9\n#error too odd\n#endif\n#include", "too odd"),
        ("table/accept.cu", "*session += 1;", "if (SEATS == 9) __trap();", "trap"),
    ],
)
def test_a_check_at_the_real_size_fails_and_the_cpu_runs(tmp_path, monkeypatch, file, sound, planted, cause):
    shutil.copytree(compiler.kernels_folder(), tmp_path / "kernels")
    source = tmp_path / "kernels" / file
    source.write_text(source.read_text().replace(sound, planted, 1))
    monkeypatch.setattr(compiler, "kernels_folder", lambda: tmp_path / "kernels")
    # Under a name of its own, this card shares no compiled program with the other tests.
    card = dataclasses.replace(cards.T4, name=f"T4 of {tmp_path.name}")
    with simulated_gpu(card), pytest.warns(RuntimeWarning, match=f"(?s)CPU kernels run.*{cause}") as caught:
        results = [rtgo.solve(QAP, devices=1, **PAPER) for _ in range(2)]  # named, it is taken however slow
    assert (len(caught), [result.backend for result in results]) == (1, ["native"] * 2)


def failing(gpu, run):
    raise Fault("an uncorrectable error")


def slowed(gpu, run):
    gpu.time += 10**13
    run()


@pytest.mark.parametrize(
    ("launch", "trouble", "cause"),
    [(1, failing, "uncorrectable"), (3, failing, "uncorrectable"), (3, slowed, "slower than the CPU")],
)
@pytest.mark.parametrize("runs", [1, 2])
def test_a_run_that_the_card_lets_down_goes_on_with_the_cpu(eager, monkeypatch, launch, trouble, cause, runs):
    """The trouble begins in so many launches of the search. The first only loads the kernel."""
    options, searches = PAPER | {"sessions": 5, "statistics": True}, itertools.count(1)
    problems = QAP if runs == 1 else rtgo.QAP.batch(QAP.flow, np.stack([QAP.distance] * runs))
    monkeypatch.setattr(selfcheck, "check", lambda *_: None)
    monkeypatch.setattr(card_timing, "kept", lambda *_: 1.0)
    with simulated_gpu(instruction_time=FAST) as gpu:

        def troubled(text, buffers, run=gpu.run):
            is_due = read_configuration(text).name == "qap_exchange" and next(searches) >= launch
            return trouble(gpu, lambda: run(text, buffers)) if is_due else run(text, buffers)

        monkeypatch.setattr(gpu, "run", troubled)
        with pytest.warns(RuntimeWarning, match=f"(?s)CPU kernels run.*{cause}") as caught:
            found = rtgo.solve_many(problems, **options)
        assert (len(caught), found[0].backend, rtgo.solve(QAP, **options).backend) == (1, "native", "native")
    assert list(map(support.bits, found)) == list(map(support.bits, rtgo.solve_many(problems, **options)))


@pytest.mark.parametrize("hangs", [True, False])
def test_a_start_that_hangs_or_raises_any_error_is_made_on_the_cpu(eager, monkeypatch, hangs):
    monkeypatch.setattr(fallback, "_PATIENCE", 0)
    monkeypatch.setattr(card_timing, "kept", lambda *_: 1.0)
    returned, begin_task = threading.Event(), Batch.begin_task
    task, cause = (returned.wait, "slower than the CPU") if hangs else (lambda: int("lost"), "lost")
    monkeypatch.setattr(
        Batch, "begin_task", lambda batch, *more: task if batch.allowed else begin_task(batch, *more)
    )
    try:
        with simulated_gpu(), pytest.warns(RuntimeWarning, match=cause):
            found = rtgo.solve(QAP, **PAPER)
    finally:
        returned.set()
    assert support.bits(found) == support.bits(rtgo.solve(QAP, **PAPER))


def test_a_named_gpu_is_taken_even_for_an_operator_of_ones_own():
    options = PAPER | {"sbx": lambda key, base, social: social[::-1]}
    with simulated_gpu():
        named, free = rtgo.solve(QAP, devices=1, **options), rtgo.solve(QAP, **options)
    assert (named.backend, free.backend, support.bits(named)) == ("cuda", "native", support.bits(free))


def test_on_a_tpu_auto_takes_the_cpu_kernels():
    tpu = types.SimpleNamespace(platform="tpu")
    backend = selection.choose_backend("auto", QAP, tpu)
    plan = Planner("paper", 10_000).plan(QAP, backend)
    assert (backend.name, selection.device_for(backend, tpu)) == ("native", machine.cpu_device())
    assert placement.for_own_loop(QAP, plan, tpu) is plan


def one_session(seed):
    return rtgo.step(QAP, rtgo.init(QAP, agents=7, seed=seed, backend="native")).permutations


def test_a_program_on_another_device_calls_the_cpu_kernels_back(monkeypatch):
    seeds = np.arange(6).reshape(2, 3)
    expected = jax.vmap(jax.vmap(one_session))(seeds)
    monkeypatch.setattr(machine, "has_accelerator", lambda: True)
    with cards.assume("H100"):  # only so that jit traces anew
        traced = jax.jit(one_session).trace(0)
        assert "pure_callback" in str(traced.jaxpr)
        assert "callback" not in traced.lower().as_text()
    monkeypatch.setattr(lax, "platform_dependent", lambda *arrays, cpu, default: default(*arrays))
    with cards.assume("A100"):
        assert np.array_equal(jax.jit(jax.vmap(jax.vmap(one_session)))(seeds), expected)
