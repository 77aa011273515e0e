"""``backend="auto"`` takes a GPU only if that should be faster, and only once it has given the right bits."""

import dataclasses
import shutil
import types

import jax
import numpy as np
import pytest
import support
from jax import lax
from simulator import needs_simulator, simulated_gpu

import rtgo_jax as rtgo
from rtgo_jax.backends import machine
from rtgo_jax.backends.cuda import cards, compiler
from rtgo_jax.table import placement, selection, selfcheck
from rtgo_jax.table.plan import Planner

pytestmark = [needs_simulator, support.needs_native]

QAP = rtgo.QAP.sample()
PAPER = {"method": "paper", "agents": 9, "sessions": 2}


@pytest.fixture(autouse=True)
def trusting(monkeypatch):
    monkeypatch.setattr(selfcheck, "_distrusted", set())


def takes_gpu(problem, agents, runs=1, cores=2, card="T4", **options):
    plan = Planner("paper", agents, **options).plan(problem, selection.cpu_backend())
    with cards.assume(card):
        return (
            placement.gpu_for(problem, plan, machine.default_device(), runs, cores, insist=False) is not None
        )


@pytest.mark.parametrize("problem", [support.flowshop(50, 20), support.qap(100, symmetric=2)], ids=repr)
def test_only_much_work_goes_to_a_gpu(problem):
    assert not takes_gpu(problem, 4)
    assert takes_gpu(problem, 10_000)
    assert takes_gpu(problem, 4, runs=2500)
    assert not takes_gpu(problem, 10_000, cores=16)
    assert takes_gpu(problem, 10_000, cores=16, card="H100")
    assert not takes_gpu(problem, 10_000, local_search=lambda key, problem, permutation: permutation)


def test_a_session_that_is_shorter_than_its_launches_stays_on_the_cpu():
    assert not takes_gpu(support.flowshop(8, 3), 2000)


def test_auto_checks_once_and_then_runs_on_the_gpu():
    selfcheck._compare.cache_clear()
    options = {"method": "paper", "agents": 600, "sessions": 1, "threads": 1}
    with simulated_gpu() as gpu:
        small, large = rtgo.solve(QAP, **PAPER), rtgo.solve(QAP, **options)
        first = [launch.name for launch in gpu.launches].count("accept")  # of the check, and the search
        mixed = rtgo.solve_many([QAP, support.qap(5)], **options | {"sessions": 0})
        assert [launch.name for launch in gpu.launches].count("accept") >= first == 2 + 1 + 1
    assert [result.backend for result in (small, large, *mixed)] == ["native", "cuda", "cuda", "native"]
    assert support.bits(large) == support.bits(rtgo.solve(QAP, **options))


def test_init_checks_while_it_is_traced(monkeypatch):
    def gather(problem, patience):
        return rtgo.init(problem, agents=600, renewal=rtgo.Renewal(patience=patience))

    monkeypatch.setenv("RTGO_THREADS", "1")
    selfcheck._compare.cache_clear()
    with simulated_gpu() as gpu:
        large = jax.eval_shape(gather, QAP, 3)
        assert any(launch.name == "accept" for launch in gpu.launches)
        assert (large.method.backend.name, rtgo.init(QAP, agents=4).method.backend.name) == ("cuda", "native")


@pytest.mark.parametrize(
    ("file", "sound", "planted", "cause"),
    [
        ("table/accept.cu", "tried <= before", "tried > before", "gave other bits on the T4"),
        ("common/clock.cuh", "now() - deadline) >= 0", "now() - deadline) < 0", "gave other bits"),
        ("table/accept.cu", "#include", "#if SEATS == 11\n#error too odd\n#endif\n#include", "too odd"),
        ("table/accept.cu", "*session += 1;", "__trap();", "trap"),
    ],
)
def test_a_failed_check_warns_once_and_the_cpu_runs(tmp_path, monkeypatch, file, sound, planted, cause):
    shutil.copytree(compiler.kernels_folder(), tmp_path / "kernels")
    source = tmp_path / "kernels" / file
    source.write_text(source.read_text().replace(sound, planted, 1))
    monkeypatch.setattr(compiler, "kernels_folder", lambda: tmp_path / "kernels")
    options = PAPER | {"agents": 11, "devices": 1}  # a device that the user names is taken, however slow
    # Under a name of its own, this card shares no compiled program with the other tests.
    card = dataclasses.replace(cards.T4, name=f"T4 of {tmp_path.name}")
    with simulated_gpu(card), pytest.warns(RuntimeWarning, match=f"(?s)CPU kernels run.*{cause}") as caught:
        results = [rtgo.solve(QAP, **options) for _ in range(2)]
    assert (len(caught), [result.backend for result in results]) == (1, ["native"] * 2)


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
    assert placement.gpu_for(QAP, plan, tpu, 1, 2, insist=False) is None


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
