"""`for_agents` is `vmap`, whatever runs it and whatever surrounds it."""

import re
import subprocess
import sys

import jax
import jax.ad_checkpoint
import jax.numpy as jnp
import numpy as np
import pytest
import support
from jax import lax

from rtgo_jax import NoKernelWarning, compiler
from rtgo_jax.backends import native
from rtgo_jax.compiler import agents, cpu, source
from rtgo_jax.core.hashing import below, fork

pytestmark = support.needs_native

SIZE = 23
DISTANCES = np.random.default_rng(0).integers(0, 99, (SIZE, SIZE), dtype=np.int32)
ROWS = np.arange(5, dtype=np.uint32), np.argsort(np.random.default_rng(1).random((5, SIZE))).astype(np.int32)


def walk(distances, row):
    """Keeps each exchange, reversal or insertion that shortens a tour."""
    key, places = row[0], jnp.arange(SIZE)

    def length(order):
        return distances[order, jnp.roll(order, -1)].sum()

    def step(state):
        number, order, best = state
        i, j = jnp.sort(below(fork(fork(key, number), jnp.arange(2)), SIZE))
        moves = [
            lambda p: p.at[i].set(p[j]).at[j].set(p[i]),
            lambda p: jnp.where((i <= places) & (places <= j), p[i + j - places], p),
            lambda p: lax.fori_loop(i, j, lambda k, q: q.at[k].set(q[k + 1]), p).at[j].set(p[i]),
        ]
        order = lax.switch(number % 3, moves, order)
        return number + 1, *lax.cond(
            length(order) < length(best), lambda: (order, order), lambda: (best, best)
        )

    start = jnp.clip(row[1], 0, SIZE - 1)
    best = lax.while_loop(lambda state: (state[0] < 200) & ~compiler.should_stop(), step, (0, start, start))[
        2
    ]
    return {"order": best, "length": length(best)}


def run(function, shared, rows, target="cpu", active=5, control=(0, 2)):
    return compiler.for_agents(function, shared, rows, active=active, control=control, target=target)


def assert_same(found, expected):
    jax.tree.map(lambda a, b: np.testing.assert_array_equal(a, b, strict=True), found, expected)


@pytest.mark.parametrize("target", ["cpu", "jax"])
def test_active_rows_are_those_of_vmap_and_the_rest_are_zeros(target, monkeypatch):
    monkeypatch.setenv("RTGO_CXXFLAGS", "-Wall -Wno-unused -Werror")
    found = jax.jit(lambda active: run(walk, DISTANCES, ROWS, target, active))(3)
    expected = jax.vmap(walk, (None, 0))(jnp.asarray(DISTANCES), ROWS)
    assert_same(found, jax.tree.map(lambda x: x.at[3:].set(0), expected))


def test_batches_of_runs_may_share_any_argument():
    def one_run(distances, active):
        return run(walk, distances, ROWS, active=active)

    tables, counts = np.stack([DISTANCES, DISTANCES.T]), np.int32([5, 0, 2])
    found = jax.jit(jax.vmap(jax.vmap(one_run, (None, 0)), (0, None)))(tables, counts)
    for table, count in np.ndindex(2, 3):
        assert_same(jax.tree.map(lambda x: x[table, count], found), one_run(tables[table], counts[count]))  # noqa: B023


def test_64_bits_inside_a_program_of_32():
    def high_word(factor, number):
        return ((number.astype(jnp.int64) * factor) >> 32).astype(jnp.int32)

    def step(factor, _):
        with jax.enable_x64():
            return factor, run(high_word, factor, jnp.int32([2**30, -(2**29)]))

    found = jax.jit(jax.vmap(lambda factor: lax.scan(step, factor, length=1)[1][0]))(jnp.int32([8, 64]))
    assert found.tolist() == [[2, -1], [16, -8]]


def test_a_stop_flag_ends_the_loops_of_its_own_slot():
    native.library(native.instruction_set()).rtgo_set_stop(65_535, True)
    try:
        stopped, other = (run(walk, DISTANCES, ROWS, control=(slot, 2))["order"] for slot in (65_535, 0))
    finally:
        native.library(native.instruction_set()).rtgo_set_stop(65_535, False)
    assert np.array_equal(stopped, ROWS[1])
    assert not np.array_equal(other, ROWS[1])


def doubled(_, row):
    return 2 * row


def through_a_callback(_, row):
    return jax.pure_callback(lambda x: 2 * x, row, row, vmap_method="expand_dims")


@pytest.mark.parametrize(
    ("function", "variables", "cause"),
    [
        (through_a_callback, {}, "the primitive pure_callback"),
        (lambda _, row: (2j * row).imag.astype(row.dtype), {}, "the type complex64"),
        (doubled, {"CXX": "no-such-compiler"}, "no C.. compiler was found"),
        (doubled, {"RTGO_CXXFLAGS": "-fno-such-option"}, "failed.*no-such-option"),
    ],
)
def test_jax_steps_in_with_one_warning(function, variables, cause, monkeypatch):
    agents._warn_once.cache_clear()
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with pytest.warns(NoKernelWarning, match=cause) as caught:
        found = [run(function, (), np.arange(3, dtype=np.int32), active=2).tolist() for _ in range(2)]
    assert found == [[0, 2, 0]] * 2
    assert len(caught) == 1


def test_a_kernel_that_failed_is_made_once_the_cause_has_passed(tmp_path, monkeypatch):
    monkeypatch.setenv("RTGO_CXXFLAGS", f"-include {tmp_path / 'late.h'}")

    def calls_a_kernel():
        return "ffi_call" in str(jax.make_jaxpr(lambda rows: run(doubled, (), rows))(ROWS[0]))

    with pytest.warns(NoKernelWarning, match="late.h"):
        assert not calls_a_kernel()
    (tmp_path / "late.h").touch()
    assert calls_a_kernel()


def test_random_keys_may_be_arguments_constants_and_results():
    keys = jax.random.split(jax.random.key(0), 7)
    constant = keys[5]

    def function(shared, key):
        return jax.random.split(key), jax.random.fold_in(shared, jax.random.bits(constant))

    found, expected = run(function, keys[6], keys[:5]), jax.vmap(function, (None, 0))(keys[6], keys[:5])
    assert_same(*jax.tree.map(jax.random.key_data, (found, expected)))


def text_of(function, *arguments):
    return source.write(jax.make_jaxpr(function)(*arguments)).text


def test_names_do_not_enter_the_text():
    def named(name):
        def inner(x):
            with jax.named_scope(name):
                return jax.ad_checkpoint.checkpoint_name(x[name].sum(), name)

        inner.__name__ = name
        return text_of(jax.jit(inner), {name: DISTANCES})

    assert named("plain") == named('*/ #include "secret" /*')


def test_a_walk_copies_nothing_and_checks_no_index_that_it_can_prove():
    def swaps(distances, order, key):
        def step(number, order):
            i, j = (below(fork(key, 2 * number + side), SIZE) for side in (0, 1))
            gains = distances[order[i], order[(i - 1) % SIZE]] > distances[order[j], order[(j + 1) % SIZE]]
            return lax.cond(gains, lambda: order.at[i].set(order[j]).at[j].set(order[i]), lambda: order)

        return lax.fori_loop(0, 1000, step, jnp.clip(order, 0, SIZE - 1))

    text = text_of(swaps, DISTANCES, ROWS[1][0], ROWS[0][0])
    assert text.count("for (") == 3  # the clip, the walk and the result
    assert len(re.findall("larger|smaller", text)) == 2  # the clip


def test_a_mask_on_the_index_shortens_the_loop():
    text = text_of(lambda x: jnp.triu(x, 1).sum(), DISTANCES)
    assert re.search(r"for \(i32 k\d+ = v\d+;", text)
    assert "?" not in text


def test_the_disk_serves_other_processes_and_never_a_damaged_kernel(tmp_path, monkeypatch):
    monkeypatch.setenv("RTGO_CACHE", str(tmp_path))
    monkeypatch.setattr(cpu, "_kernels", {})
    assert run(lambda _, row: 77 * row, (), np.int32([1]), active=1) == 77
    (path,) = (tmp_path / "cpu").iterdir()
    program = f"from rtgo_jax.compiler import cpu; assert cpu.restore({path.name!r})"
    subprocess.run([sys.executable, "-c", program], check=True)
    path.write_bytes(path.read_bytes()[:-1])
    cpu._kernels.clear()
    assert not cpu.restore(path.name)
