"""A launch gives the same results under every transformation, and a batch is one launch."""

import dataclasses
import itertools
import os
import subprocess
import sys
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from simulator import needs_simulator, simulated_gpu
from simulator.harness import kernel_of

from rtgo_jax.backends.cuda import cards
from rtgo_jax.backends.cuda.configuration import Configuration, read_configuration
from rtgo_jax.backends.cuda.launch import launch
from rtgo_jax.backends.cuda.wheels import CudaError

pytestmark = needs_simulator

VALUES = np.arange(6, dtype=np.int32)


def affine(factor, values):
    """``factor * values + 1``, and the last value as a short, from two blocks."""
    body = """
    const int i = 3 * blockIdx.x + t;
    out[i] = *factor * values[i] + 1;
    if (i == 5) *last = values[i];"""
    kernel = kernel_of(body, 2, 3, parameters="const int* factor, const int* values, short* last, int* out")
    shapes = {"last": jax.ShapeDtypeStruct((), jnp.int16), "out": jax.ShapeDtypeStruct((6,), jnp.int32)}
    return launch(kernel, shapes, factor, values)


def plain_affine(factor, values):
    return {"last": values[5].astype(jnp.int16), "out": factor * values + 1}


def bump(place, values):
    """Add 1 to one value, in place."""
    kernel = kernel_of("out[*place] += 1;", block=1, parameters="const int* place, const int* in, int* out")
    return launch(kernel, jax.ShapeDtypeStruct(values.shape, jnp.int32), place, values, aliases={1: 0})


def assert_same(found, expected):
    jax.tree.map(lambda x, y: np.testing.assert_array_equal(x, y, strict=True), found, expected)


@pytest.fixture
def gpu():
    with simulated_gpu() as simulated:
        yield simulated


def test_eagerly_and_under_jit(gpu):
    assert_same(affine(3, VALUES), plain_affine(3, VALUES))
    assert_same(jax.jit(affine)(3, VALUES), plain_affine(3, VALUES))
    with jax.disable_jit():
        assert_same(affine(3, VALUES), plain_affine(3, VALUES))
    assert [(each.grid, each.block) for each in gpu.launches] == [((2, 1, 1), (3, 1, 1))] * 3


def test_in_a_batched_while_loop(gpu):
    def grow(function, values):
        return lax.while_loop(lambda x: x[0] < 100, lambda x: function(2, x)["out"], values)

    starts = np.stack([VALUES, VALUES + 60])
    assert_same(
        jax.vmap(lambda x: grow(affine, x))(starts), jax.vmap(lambda x: grow(plain_affine, x))(starts)
    )
    assert len(gpu.launches) == 7  # 0, 1, 3, ..., 127


AXES = [(0, 0), (0, None), (None, 0), (None, -1)]


@pytest.mark.parametrize(("inner", "outer"), list(itertools.product(AXES, [*AXES, (None, None)])))
def test_nested_batches_are_one_launch(gpu, inner, outer):
    def operand(index, shape):
        for axes, size in ((inner, 2), (outer, 3)):
            shape = {0: (size, *shape), -1: (*shape, size), None: shape}[axes[index]]
        return np.random.default_rng(index).integers(0, 1000, shape, np.int32)

    def nested(function):
        return jax.jit(jax.vmap(jax.vmap(function, inner), outer, axis_size=3))(
            operand(0, ()), operand(1, (6,))
        )

    assert_same(nested(affine), nested(plain_affine))
    assert [each.grid for each in gpu.launches] == [(2, 6 if outer != (None, None) else 2, 1)]


def test_an_operand_that_is_not_mapped_is_not_copied(gpu):
    function = jax.jit(jax.vmap(jax.vmap(affine, (0, None)), (0, None)))
    text = function.lower(np.zeros((4, 5), np.int32), VALUES).as_text()
    assert (
        "(tensor<4x5xi32>, tensor<6xi32>) -> (tensor<4x5xi16>, tensor<4x5x6xi32>)"
        in text.split("custom_call")[1]
    )


def test_batches_of_all_sizes_share_their_code(gpu):
    for size in (0, 1, 2, 9):
        factors = np.arange(size, dtype=np.int32)
        assert_same(*(jax.vmap(each, (0, None))(factors, VALUES) for each in (affine, plain_affine)))
    _, two, nine = gpu.launches
    assert two.code == nine.code


@pytest.mark.parametrize(("size", "grid"), [(65535, (2, 65535, 1)), (65537, (2, 32769, 2))])
def test_a_batch_beyond_one_axis_of_the_grid(gpu, size, grid):
    factors = np.arange(size, dtype=np.int32)
    assert_same(*(jax.vmap(each, (0, None))(factors, VALUES) for each in (affine, plain_affine)))
    assert [each.grid for each in gpu.launches] == [grid]


def test_an_alias_keeps_what_is_not_written_and_spares_the_operand(gpu):
    values = jnp.asarray(VALUES)
    assert jax.jit(lambda x: bump(2, x) * 10 + x)(values).tolist() == [0, 11, 32, 33, 44, 55]
    assert lax.fori_loop(0, 3, bump, values).tolist() == [1, 2, 3, 3, 4, 5]
    assert_same(jax.vmap(bump, (0, None))(VALUES, values), VALUES + np.eye(6, dtype=np.int32))
    assert_same(values, VALUES)


def test_64_bits_inside_a_program_without_them(gpu):
    kernel = kernel_of("out[t] = in[t] * 5;", block=6, parameters="const int64_t* in, int64_t* out")

    def high_word(values):
        with jax.enable_x64():
            wide = launch(kernel, jax.ShapeDtypeStruct((6,), jnp.int64), values.astype(jnp.int64) << 32)
            return (wide >> 32).astype(jnp.int32)

    values = np.arange(12, dtype=np.int32).reshape(6, 2)
    assert_same(jax.jit(jax.vmap(jax.jit(high_word), 1))(values), 5 * values.T)


def on_three_devices():
    """Runs in a process of its own, since the number of devices is fixed at the start."""
    jax.config.update("jax_num_cpu_devices", 3)
    mesh = jax.sharding.Mesh(np.array(jax.devices()), ("devices",))
    rows = np.arange(36, dtype=np.int32).reshape(6, 6)

    def spread(function, check):
        def on_device(factor, own):
            def trip(_, values):
                return jax.vmap(function, (None, 0))(factor, values)["out"]

            return lax.psum(lax.fori_loop(0, 2, trip, own), "devices")

        specs = jax.P(), jax.P("devices")
        return jax.jit(
            jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=jax.P(), check_vma=check)
        )

    with simulated_gpu() as gpu:
        for check in (True, False):
            assert_same(spread(affine, check)(7, rows), spread(plain_affine, check)(7, rows))
        print(len(gpu.launches))


def test_under_shard_map():
    code = f"import runpy; runpy.run_path({__file__!r})['on_three_devices']()"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    child = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert child.stdout.split() == ["12"], child.stderr


def test_on_a_cpu_a_launch_is_refused():
    function = jax.jit(affine)
    with simulated_gpu():
        compiled = function.lower(3, VALUES).compile()
        function(3, VALUES)
    with pytest.raises(CudaError, match="needs an NVIDIA GPU, and cannot run on cpu"):
        function(3, VALUES)
    with pytest.raises(jax.errors.JaxRuntimeError, match="outside simulated_gpu"):
        jax.block_until_ready(compiled(3, VALUES))


def test_each_card_gets_its_own_trace_in_any_thread():
    size = jax.jit(lambda: cards.current_card().multiprocessors)
    found = []
    for name in ("T4", "A100"):
        with simulated_gpu(name):
            thread = threading.Thread(target=lambda: found.append(int(size())))
            thread.start()
            thread.join()
    assert (found, cards.current_card()) == ([40, 108], None)


def test_mistakes_are_named(gpu):
    kernel = kernel_of("out[t] = in[t];", block=6)
    shape = jax.ShapeDtypeStruct((6,), jnp.int32)
    with pytest.raises(CudaError, match=r"has no kernel named tes\b"):
        launch(dataclasses.replace(kernel, entry="tes"), shape, VALUES)
    with pytest.raises(CudaError, match="takes 2 arrays, but its operands and results are 3"):
        launch(kernel, shape, VALUES, VALUES)
    with pytest.raises(CudaError, match="result 0 differs from array 0"):
        launch(kernel, shape, VALUES[:5], aliases={0: 0})
    for sizes in ({"grid": 0}, {"block": 1025}):
        with pytest.raises(CudaError, match="no card takes"):
            dataclasses.replace(kernel, **sizes)


def test_the_configuration_survives_mlir():
    configuration = Configuration(
        "k", '\t.pragma "nounroll";\n// é \\n\n', (2**31 - 1, 2, 3), (4, 5, 6), 7, (1, 2)
    )
    assert read_configuration(configuration.text()) == configuration
