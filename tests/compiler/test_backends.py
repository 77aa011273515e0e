"""A search in generated kernels is the search that JAX defines."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import support
from simulator import needs_cards, needs_simulator, simulated_gpu

import rtgo_jax as rtgo
from rtgo_jax.compiler import agents, source
from rtgo_jax.driver import compiling
from rtgo_jax.driver.dry_run import DryRun
from rtgo_jax.table import selection

pytestmark = support.needs_native

PAPER = {"method": "paper", "agents": 5, "sessions": 2}
WALKS = {"local_search": rtgo.custom.Annealing(steps=200), "agents": 5, "sessions": 2}


@needs_simulator
@pytest.mark.parametrize(
    ("moves", "options"), [("insertion", PAPER), ("exchange", PAPER), ("exchange", WALKS)]
)
def test_every_back_end_has_the_same_bits(moves, options):
    problem = support.tour(11, moves)
    with simulated_gpu():
        results = [rtgo.solve(problem, backend=name, **options) for name in ("auto", "jax", "cuda")]
    assert [result.backend for result in results] == ["native", "jax", "cuda"]
    assert support.bits(results[0]) == support.bits(results[1]) == support.bits(results[2])


def parallel_machines(order, times):
    def stage(state, column):
        def place(free, job):
            end = jnp.maximum(free.min(), job[0]) + job[1]
            return free.at[jnp.argmin(free)].set(end), end

        order, ready = state
        ends = jax.lax.scan(place, jnp.zeros(5, jnp.int32), (ready, column[order]))[1]
        return (order[jnp.argsort(ends)], jnp.sort(ends)), None

    return jax.lax.scan(stage, (order, jnp.zeros_like(order)), times)[0][1].max()


@needs_cards
def test_no_kernel_spills_on_a_t4():
    problem = rtgo.Custom(parallel_machines, 50, np.random.default_rng(0).integers(1, 99, (10, 50)))
    assert {kernel.spilled_bytes for kernel in DryRun("T4", problem, "auto").kernels()} == {0}


def test_a_search_goes_on_in_jax_if_the_compiler_fails(monkeypatch):
    problem = support.tour(11, "exchange")
    expected = support.bits(rtgo.solve(problem, **PAPER))
    monkeypatch.setenv("RTGO_CXXFLAGS", "-fno-such-flag")
    compiling._compile.cache_clear()
    with pytest.warns(rtgo.NoKernelWarning, match="no-such-flag") as caught:
        assert support.bits(rtgo.solve(problem, **PAPER)) == expected
    compiling._compile.cache_clear()
    assert len(caught) == 1


def test_a_compiler_that_is_named_later_is_used(monkeypatch):
    problem = support.tour(11, "exchange")
    agents._warn_once.cache_clear()
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.warns(rtgo.NoKernelWarning, match="no C.. compiler"):
        assert selection.for_problem(selection.cpu_backend(), problem).name == "jax"
    monkeypatch.undo()
    assert selection.for_problem(selection.cpu_backend(), problem).name == "native"


def test_a_cost_that_gets_no_kernel_runs_on_jax():
    def cost(order, weights):
        return jnp.abs(jnp.fft.fft(weights[order]))[1]

    agents._warn_once.cache_clear()
    with pytest.warns(rtgo.NoKernelWarning, match="complex64"):
        assert rtgo.solve(rtgo.Custom(cost, 5, np.arange(5.0)), backend="native", **PAPER).backend == "jax"


def test_a_program_from_the_disk_is_that_of_the_same_cost(monkeypatch):
    def solve(factor):
        problem = rtgo.Custom(lambda p, _: (factor * p * jnp.arange(6)).sum(), 6)
        return rtgo.solve(problem, **PAPER).cost

    assert solve(1) == 20  # the values in falling order
    compiling._compile.cache_clear()
    with monkeypatch.context() as patch:
        patch.setattr(source, "write", None)
        assert solve(1) == 20
    assert solve(-1) == -55
