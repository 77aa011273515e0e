"""The doctor's reports on a card that is absent, and on one that is simulated."""

import json

import pytest
import support
from simulator import needs_cards, needs_simulator, simulated_gpu

import rtgo_jax as rtgo
from rtgo_jax.backends.cuda import cards, wheels
from rtgo_jax.backends.speed import REFERENCE
from rtgo_jax.cli import card_report, gpu_trial
from rtgo_jax.table import placement


@pytest.fixture
def small_trials(monkeypatch):
    """The sizes of the other tests, whose kernels are compiled already, and no hurry."""
    monkeypatch.setattr(
        gpu_trial, "load", lambda name: rtgo.QAP.sample() if "tai" in name else rtgo.FlowShop.sample()
    )
    monkeypatch.setattr(gpu_trial, "agents_to_fill", lambda *_: 9)
    small = {"method": "auto", "agents": 9, "effort": 1e-4}
    monkeypatch.setattr(gpu_trial, "default_case", lambda problem, *_: (problem, small))


@needs_cards
@pytest.mark.parametrize("card", ["T4", "A100"])
def test_an_absent_card(rtgo_command, card, capsys):
    status, output, _ = rtgo_command("doctor", "--gpu", card, "--json")
    report = json.loads(output)
    assert (status, report["card"], len(report["sessions"]), report["waits_per_session"]) == (0, card, 4, 1)
    assert 5 < report["launches_per_session"] <= 25
    assert all(kernel["registers"] and kernel["resident_blocks"] for kernel in report["kernels"])
    for search, problem in {"tabu": "flowshop 50", "ejection": "qap 100"}.items():
        assert {kernel["problem"] for kernel in report["kernels"] if search in kernel["name"]} == {problem}
    card_report.show(report)
    assert capsys.readouterr().out.count("accept") == 4


def test_the_plan_for_a_problem(rtgo_command, monkeypatch):
    monkeypatch.setattr(placement, "measured", lambda *_: REFERENCE)
    monkeypatch.setattr(wheels.importlib.util, "find_spec", lambda _: None)
    command = "doctor", "--gpu", "T4", "ta051", "--time-limit", "2", "--threads"
    with_two, with_many = (
        json.loads(rtgo_command(*command, threads, "--json")[1]) for threads in ("2", "64")
    )
    plan = with_two["plan"]
    assert (plan["backend"], plan["agents"], with_many["plan"]["backend"]) == ("cuda", 120, "native")
    assert plan["estimated_sessions"] >= 20
    assert with_many["plan"]["estimated_speedup"] == pytest.approx(plan["estimated_speedup"] / 32, abs=0.01)
    status, output, _ = rtgo_command(*command, "2")
    assert (status, plan["reason"] in output, "nvrtc" in output) == (0, True, True)
    assert rtgo_command("doctor", "--time-limit", "2")[0] == 2


def test_the_trials_have_real_sizes():
    cases = [case for case, backends in gpu_trial._trials(cards.H100, None, 4) if "cuda" in backends]
    assert {problem.n for problem, _ in cases} == {50, 100, 500}
    assert min(options["agents"] for _, options in cases) >= cards.H100.multiprocessors


def test_an_unknown_card(rtgo_command):
    status, _, errors = rtgo_command("doctor", "--gpu", "K80")
    assert (status, "'T4', 'A100', 'H100'" in errors) == (2, True)


@needs_simulator
@support.needs_native
def test_a_gpu_is_checked_and_timed(rtgo_command, small_trials):
    with simulated_gpu():
        status, output, _ = rtgo_command("doctor")
    rows = [line.split() for line in output.splitlines() if " same " in line]
    assert (status, "T4, 40 multiprocessors" in output) == (0, True)
    assert [row[4] for row in rows] == ["native", "cuda"] * 5 + ["native", "jax"]


@needs_simulator
@support.needs_native
def test_a_failure_and_a_difference_are_reported(rtgo_command, small_trials, monkeypatch):
    solve = gpu_trial.solve

    def faulty(problem, backend, **options):
        if backend == "cuda":
            raise RuntimeError("the driver is too old")
        return solve(problem, backend="native", seed=int(backend == "jax"), **options)

    monkeypatch.setattr(gpu_trial, "solve", faulty)
    with cards.assume("T4"):
        status, output, _ = rtgo_command("doctor", "--json")
    checks = json.loads(output)["checks"]
    assert (status, [row["bits"] for row in checks]) == (1, ["same", "FAILED"] * 5 + ["same", "DIFFERENT"])
    assert checks[1]["error"] == "RuntimeError: the driver is too old"
