"""The doctor's reports on a card that is absent, and on one that is simulated."""

import json

import pytest
import support
from simulator import needs_cards, needs_simulator, simulated_gpu

import rtgo_jax as rtgo
from rtgo_jax.backends.cuda import cards
from rtgo_jax.cli import card_report, gpu_trial


@pytest.fixture
def small_trials(monkeypatch):
    """The sizes of the other tests, whose kernels are compiled already, and no hurry."""
    monkeypatch.setattr(gpu_trial, "typical_problems", lambda: (rtgo.FlowShop.sample(), rtgo.QAP.sample()))
    monkeypatch.setattr(gpu_trial, "agents_to_fill", lambda *_: 9)
    monkeypatch.setattr(gpu_trial, "_LAST_START", 10**6)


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
    assert [row[4] for row in rows] == ["native", "cuda"] * 4 + ["jax"] * 2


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
    assert (status, [row["bits"] for row in checks]) == (1, ["same", "FAILED"] * 4 + ["DIFFERENT"] * 2)
    assert checks[1]["error"] == "RuntimeError: the driver is too old"
