"""Finding the kernels, and doing without them."""

import ctypes
import dataclasses
import os

import pytest
import support

import rtgo_jax as rtgo
from rtgo_jax.backends import cgroups, machine, native
from rtgo_jax.core.operator import count
from rtgo_jax.table.roles import LocalSearch


def test_the_kernels_are_there_when_required():
    fault = native.kernels().fault
    if fault and not os.environ.get("RTGO_TEST_STRICT"):
        pytest.skip(fault)
    assert rtgo.solve(support.qap(12, symmetric=2), "paper", sessions=1).backend == "native"


@support.needs_native
def test_kernels_for_another_jaxlib_are_not_used(monkeypatch):
    monkeypatch.setattr(native, "_ffi_major_version", lambda: 99)
    assert "another jaxlib" in native.kernels.__wrapped__().fault


@support.needs_native
def test_kernels_of_an_earlier_release_are_not_used(monkeypatch):
    monkeypatch.setattr(ctypes, "CDLL", lambda _: object())
    assert "another version" in native.kernels.__wrapped__().fault


@support.needs_native
@pytest.mark.parametrize(
    "names", [("tenure", "steps"), ("steps",), ("steps", "tenure", "depth"), ("steps", "ban")]
)
def test_python_and_the_kernels_cannot_disagree_about_a_setting(names):
    fields = [(name, int, count(0, 9)) for name in names]
    namespace = {"name": "tabu", "kernels": rtgo.qap.Tabu.kernels}
    other = dataclasses.make_dataclass(
        "Other", fields, bases=(LocalSearch,), namespace=namespace, frozen=True
    )
    with pytest.raises(RuntimeError, match=r"but has qap/tabu .*\(steps, tenure\)"):
        rtgo.solve(support.qap(5), "paper", local_search=other(*[1] * len(names)), backend="native")


def test_without_kernels_jax_runs_with_one_warning(monkeypatch):
    monkeypatch.setattr(native, "kernels", lambda: native.Libraries({}, "they are gone"))
    problem = support.qap(12, symmetric=2)
    with pytest.warns(RuntimeWarning, match="they are gone") as warnings:
        results = [rtgo.solve(problem, "paper", sessions=1) for _ in range(2)]
    assert (len(warnings), results[1].backend) == (1, "jax")
    with pytest.raises(ValueError, match="they are gone"):
        rtgo.solve(problem, backend="native")


def test_the_thread_count_follows_the_allowed_cores(monkeypatch):
    monkeypatch.delenv("RTGO_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(6), raising=False)
    monkeypatch.setattr(cgroups, "core_quotas", list)
    assert machine.thread_count() == 6
    monkeypatch.setattr(cgroups, "core_quotas", lambda: [8, 2.5])
    assert machine.thread_count() == 3
    monkeypatch.setenv("RTGO_THREADS", "5")
    assert (machine.thread_count(), machine.thread_count(9)) == (5, 9)
