"""Signals and deadlines. How quickly they act is measured in benchmarks/scale.py."""

import signal
import threading
import time

import pytest
import support

import rtgo_jax as rtgo
from rtgo_jax.core.budget import Budget
from rtgo_jax.driver.batch import Batch
from rtgo_jax.driver.stopping import Stopper


@pytest.mark.parametrize("backend", support.BACKENDS)
@pytest.mark.parametrize(
    ("number", "reason"), [(signal.SIGINT, "interrupted"), (signal.SIGTERM, "terminated")]
)
def test_a_signal_keeps_the_best_answer(number, reason, backend):
    problem, before = support.qap(12, symmetric=2), signal.getsignal(number)
    result = rtgo.solve(
        problem, "paper", sessions=10**9, backend=backend, callback=lambda _: signal.raise_signal(number)
    )
    assert (result.stop_reason, result.cut_short, result.cost) == (reason, False, result.history[-1])
    assert signal.getsignal(number) is before


@pytest.fixture
def short_leash(monkeypatch):
    """Each computation meets its deadline soon after it begins, however slow the machine is."""
    run = Stopper.run
    monkeypatch.setattr(
        Stopper,
        "run",
        lambda self, task, _, *rest, **named: run(self, task, self._budget.spent + 0.1, *rest, **named),
    )


@support.needs_native
@pytest.mark.parametrize("method", ["paper", "auto"])
@pytest.mark.parametrize("problem", [support.flowshop(1000, 40), support.qap(500, symmetric=2)], ids=repr)
def test_a_session_longer_than_the_limit_is_cut_and_says_so(problem, method, short_leash):
    result = rtgo.solve(problem, method, agents=100, time_limit=1000, effort=100, threads=1, start="random")
    assert (result.stop_reason, result.cut_short, result.sessions) == ("time_limit", True, 0)
    assert result.cost == rtgo.evaluate(problem, result.permutation)
    assert "inside a session" in result.summary()["Stopped by"]


@support.needs_native
def test_a_cut_session_improves_the_answer_and_stays_out_of_the_checkpoint(tmp_path, short_leash):
    problem, options = support.flowshop(50, 20), {"method": "paper", "agents": 15_000, "threads": 1}
    cut = rtgo.solve(problem, time_limit=1000, checkpoint=tmp_path / "run", **options)
    assert cut.cut_short
    whole = rtgo.solve(problem, sessions=cut.sessions, **options)
    assert cut.cost < whole.cost
    assert support.bits(
        rtgo.solve(problem, sessions=cut.sessions, checkpoint=tmp_path / "run", **options)
    ) == support.bits(whole)


@support.needs_native
def test_ctrl_c_cuts_a_generated_kernel_and_keeps_its_gains(monkeypatch):
    advance_task = Batch.advance_task

    def interrupted(*arguments):
        task = advance_task(*arguments)
        threading.Timer(0.3, signal.pthread_kill, (threading.main_thread().ident, signal.SIGINT)).start()
        return task

    monkeypatch.setattr(Batch, "advance_task", interrupted)
    walk = rtgo.custom.Annealing(steps=2**30)
    cut = rtgo.solve(support.tour(300, "exchange"), local_search=walk, agents=400, time_limit=1000)
    assert (cut.stop_reason, cut.backend, cut.sessions, cut.cut_short) == ("interrupted", "native", 0, True)
    assert cut.cost < cut.state.best_cost


CHILD = """
import os, signal, threading, support, rtgo_jax as rtgo
from rtgo_jax.driver import batch, stopping
advance_task = batch.Batch.advance_task
def interrupted(*arguments):
    threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
    return advance_task(*arguments)
batch.Batch.advance_task = interrupted
result = rtgo.solve(support.flowshop(1500, 30), "paper", backend="jax")
print(result.stop_reason, result.sessions, stopping.work_abandoned(), flush=True)
os._exit(0)
"""


def test_a_long_jax_session_is_abandoned():
    assert support.finish(support.python(CHILD)).split() == ["interrupted", "0", "True"]


def test_the_watch_goes_on_after_a_slow_signal_handler():
    """The handler outlasts the watcher's own short wait, as any may on a busy machine."""
    may_end, main = threading.Event(), threading.main_thread().ident

    def task():
        time.sleep(0.01)
        signal.pthread_kill(main, signal.SIGINT)
        return may_end.wait(20) or "awaited"

    before = signal.signal(signal.SIGINT, lambda *_: time.sleep(0.05))
    try:
        with Stopper(Budget(None), [], saves=False) as stopper:
            assert stopper.run(task, 1000, may_abandon=True) is None
    finally:
        may_end.set()
        signal.signal(signal.SIGINT, before)
