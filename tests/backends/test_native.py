"""Finding the kernels, and doing without them."""

import os

import pytest
import support

import rtgo_jax as rtgo
from rtgo_jax.backends import machine, native


def test_the_kernels_are_there_when_required():
    fault = native.kernels().fault
    if fault and not os.environ.get("RTGO_TEST_STRICT"):
        pytest.skip(fault)
    assert rtgo.solve(support.qap(12, symmetric=2), "paper", sessions=1).backend == "native"


@support.needs_native
@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [("_ffi_version", lambda: [0, 0], "another jaxlib"), ("_SETTINGS", 1, "another version")],
)
def test_kernels_that_do_not_fit_are_not_used(name, value, cause, monkeypatch):
    monkeypatch.setattr(native, name, value)
    assert cause in native.kernels.__wrapped__().fault


def test_without_kernels_jax_runs_with_one_warning(monkeypatch):
    monkeypatch.setattr(native, "kernels", lambda: native.Kernels({}, "they are gone"))
    problem = support.qap(12, symmetric=2)
    with pytest.warns(RuntimeWarning, match="they are gone") as warnings:
        results = [rtgo.solve(problem, "paper", sessions=1) for _ in range(2)]
    assert (len(warnings), results[1].backend) == (1, "jax")
    with pytest.raises(ValueError, match="they are gone"):
        rtgo.solve(problem, backend="native")


def test_the_thread_count_follows_the_allowed_cores(monkeypatch):
    monkeypatch.delenv("RTGO_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(6), raising=False)
    monkeypatch.setattr(machine, "_cgroup", lambda *_: [])
    assert machine.thread_count() == 6
    monkeypatch.setattr(machine, "_cgroup", lambda *_: [250_000, 100_000])
    assert machine.thread_count() == 3
    monkeypatch.setenv("RTGO_THREADS", "5")
    assert (machine.thread_count(), machine.thread_count(9)) == (5, 9)
