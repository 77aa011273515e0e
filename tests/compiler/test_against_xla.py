"""Kernels give what XLA gives: for random programs, and for each operation at the edges of its types."""

import contextlib
import itertools
import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import random_programs
import support
from jax import lax
from simulator import needs_simulator, simulated_gpu

from rtgo_jax import compiler

pytestmark = support.needs_native

TARGETS = ["cpu", pytest.param("cuda", marks=needs_simulator)]


def both_results(function, shared, rows, target):
    """The leaves that a kernel gives, each beside XLA's."""
    function, agents = jax.jit(function), len(jax.tree.leaves(rows)[0])
    options = {"active": agents, "control": (0, 2), "target": target}
    with simulated_gpu() if target == "cuda" else contextlib.nullcontext():
        found = jax.jit(lambda *given: compiler.for_agents(function, *given, **options))(shared, rows)
    expected = jax.jit(lambda shared, rows: lax.map(lambda row: function(shared, row), rows))(shared, rows)
    return list(zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True))


@pytest.fixture
def sanitized(monkeypatch, capfd):
    """Overflows, and indices beyond an agent's own arrays, are reported. .ci/run adds AddressSanitizer."""
    flags = os.environ.get("RTGO_CXXFLAGS", "")
    monkeypatch.setenv("RTGO_CXXFLAGS", f"{flags} -fsanitize=undefined,bounds-strict")
    yield
    assert "runtime error" not in capfd.readouterr().err


@pytest.mark.parametrize(
    ("target", "seed"),
    [("cpu", seed) for seed in range(int(os.environ.get("RTGO_TEST_PROGRAMS", 10)))]
    + [pytest.param("cuda", seed, marks=needs_simulator) for seed in (1, 3, 5)],
)
def test_a_random_program(target, seed, sanitized):
    with jax.enable_x64(seed % 3 == 0):
        pairs = both_results(random_programs.program(seed), *random_programs.arguments(seed), target)
    for found, expected in pairs:
        np.testing.assert_array_equal(found, expected, strict=True)


def pairs_of(values, dtype):
    return tuple(np.array(list(itertools.product(values, repeat=2))).astype(dtype).T)


FLOATS = [0.0, -0.0, 0.3, -0.5, 1, -1, 1.5, 2.5, 0.999, -7.25, 80, -95, 3e9, -1e30, np.inf, -np.inf, np.nan]


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_exact_operations_on_floats(dtype, target, sanitized):
    def function(_, row):
        a, b = row
        three = jnp.stack([a, b, a + b])
        return [
            *(f(a, b) for f in (lax.sub, lax.mul, lax.div, lax.max, lax.min, lax.le, lax.gt, lax.ne)),
            *(f(a) for f in (lax.round, jnp.round, jnp.ceil, jnp.sign, jnp.sqrt, jnp.isfinite, jnp.square)),
            *(a.astype(kind) for kind in ("int32", "uint32", "int8", "int64", "uint64", "bool", "float32")),
            *(f(three) for f in (jnp.argmin, jnp.argmax, jnp.argsort, jnp.max)),
            jnp.searchsorted(jnp.sort(three), b),
        ]

    with jax.enable_x64():
        for place, (found, expected) in enumerate(
            both_results(function, (), pairs_of(FLOATS, dtype), target)
        ):
            np.testing.assert_array_equal(found, expected, f"result {place}", strict=True)


@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 2e-6), ("float64", 1e-13)])
def test_rounded_operations_on_floats(dtype, tolerance):
    def function(_, row):
        a, b = row
        unary = [jnp.exp, jnp.log, jnp.log1p, jnp.expm1, jnp.tanh, jnp.sin, jnp.cos, jnp.arctan, lax.rsqrt]
        unary += [lax.erf, lax.erf_inv, lax.logistic, jnp.cbrt, lambda x: x**-3]
        return [f(a) for f in unary] + [f(a, b) for f in (jnp.power, jnp.arctan2, jnp.hypot, lax.rem)]

    with jax.enable_x64(dtype == "float64"):
        for place, (found, expected) in enumerate(both_results(function, (), pairs_of(FLOATS, dtype), "cpu")):
            np.testing.assert_allclose(found, expected, tolerance, 1e-37, err_msg=f"result {place}")


@needs_simulator
def test_floats_on_cuda_have_the_bits_of_the_cpu():
    def function(_, x):
        return (x * x[::-1] + 0.1).sum(), jnp.exp(20 * x), jnp.log(x), lax.erf_inv(x)

    rows = np.random.default_rng(0).random((40, 9), np.float32)
    on_cpu, on_cuda = (both_results(function, (), rows, target) for target in ("cpu", "cuda"))
    for (found, _), (expected, _) in zip(on_cuda, on_cpu, strict=True):
        np.testing.assert_array_equal(found, expected)


def test_what_people_write():
    """Each line brings primitives of its own, or sizes that are special."""

    def function(table, row):
        key, order = row
        square = table[order][:, order]
        draws = jax.random.bernoulli(key, 0.5, (3,)), jax.random.choice(key, order, (2,), replace=False)
        return [
            (*draws, jax.random.key_data(jax.random.split(key)), jax.random.normal(key, (4,))),
            (jnp.trace(square), jnp.diag(square), jnp.einsum("ij,kj,k->i", square, square, order)),
            (jnp.tile(order, 2), jnp.repeat(order, 2), jnp.split(order, [3]), jnp.unstack(square[:2])),
            (jnp.bincount(order % 3, length=3), jax.nn.one_hot(order, 4), jax.nn.relu(order - 3.0)),
            (jnp.median(square), jnp.std(order), jax.nn.logsumexp(1.0 * order), jnp.diff(order)),
            (order[:0].sum(), jnp.sort(order[:1]), jnp.cumsum(order[:0]), jnp.nonzero(order > 4, size=3)),
            (jnp.argsort(jnp.tile(square.ravel(), 3)), lax.associative_scan(jnp.maximum, order)),
            (jnp.convolve(1.0 * order, jnp.ones(3)), lax.cumlogsumexp(1.0 * order), jnp.lexsort(square % 2)),
            (table @ table)[jnp.triu_indices(8)][order] + jnp.sort(jnp.tile(table, 2))[order, 3],
            lax.reduce((square, square.T), (0, 1), lambda a, b: (a[0] ^ b[0], a[1] * b[1]), (1,)),
            lax.reduce_window(square, 0, lax.add, (2, 3), (1, 2), "SAME"),
        ]

    rng = np.random.default_rng(0)
    rows = jax.random.split(jax.random.key(0), 3), np.argsort(rng.random((3, 8))).astype(np.int32)
    for place, (found, expected) in enumerate(
        both_results(function, rng.integers(0, 50, (8, 8)), rows, "cpu")
    ):
        np.testing.assert_allclose(found, expected, 1e-5, err_msg=f"result {place}", strict=True)
