"""Resources from ptxas, and the launches and waits of programs whose counts are plain to see."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from simulator import needs_cards, needs_simulator, simulated_gpu
from simulator.harness import kernel_of, ptx_launch, run_cuda

from rtgo_jax.backends.cuda import cards, thunks
from rtgo_jax.backends.cuda.inspection import inspect_program, resident_blocks, resources
from rtgo_jax.backends.cuda.launch import launch
from rtgo_jax.backends.cuda.wheels import CudaError

VALUES = np.arange(32, dtype=np.int32)


@pytest.mark.parametrize(
    ("card", "warps", "registers", "shared", "blocks"),
    [
        (cards.T4, 1, 16, 0, 16),  # by blocks
        (cards.T4, 8, 64, 0, 4),  # by threads, and just by registers
        (cards.T4, 4, 65, 0, 7),  # 65 registers are 72, and a scheduler has room for 7 such warps
        (cards.T4, 2, 200, 0, 4),  # 2 warps on each scheduler, though the registers in all would do for 10
        (cards.T4, 32, 65, 0, 0),
        (cards.T4, 4, 32, 16384, 4),
        (cards.T4, 4, 32, 21800, 2),  # rounded up to 22,016 bytes, which is over a third
        (cards.T4, 4, 32, 65537, 0),
        (cards.A100, 4, 32, 41984, 3),  # a quarter of its memory, but a block takes 1,024 bytes more
        (cards.H100, 4, 32, 0, 16),
    ],
)
def test_resident_blocks(card, warps, registers, shared, blocks):
    assert resident_blocks(card, warps, registers, shared) == blocks


@needs_simulator
def test_resources_and_spills():
    # 90 live values fit in registers, unless 1,024 threads leave 64 registers for each.
    body = """
    __shared__ volatile int s[1024];
    int kept[90];
    _Pragma("unroll") for (int i = 0; i < 90; ++i) kept[i] = ((const volatile int*)in)[i];
    _Pragma("unroll") for (int i = 0; i < 90; ++i) s[t] = kept[89 - i];"""
    with simulated_gpu() as gpu:
        run_cuda(body, block=128, shared_bytes=20000)
        run_cuda(body, block=1024)
        roomy, tight = (resources(each.configuration, "T4") for each in gpu.launches)
    assert (roomy.spilled_bytes, roomy.stack_bytes, roomy.shared_bytes) == (0, 0, 24096)
    assert (roomy.resident_blocks, roomy.occupancy) == (2, 0.25)
    assert tight.registers <= 64 < 90 <= roomy.registers
    assert min(tight.spilled_bytes, tight.stack_bytes) >= 4 * (90 - 64)


@needs_simulator
def test_bad_ptx_carries_the_report():
    with pytest.raises(CudaError, match=r"(?s)for sm_80.*nonsense"):
        resources(ptx_launch("nonsense.u32 in;"), "A100")


def step(values):
    return launch(kernel_of("out[t] = in[t] + 1;"), jax.ShapeDtypeStruct((32,), jnp.int32), values)


def work_of(function, *arguments, card="T4"):
    return inspect_program(card, function, *arguments).work


@needs_cards
@pytest.mark.parametrize("card", cards.CARDS)
def test_kernels_and_fusions(card):
    found = inspect_program(card, jax.vmap(lambda x: step(step(x) * 3 + 1)), np.stack([VALUES] * 5))
    assert (found.work.closed().launches, found.work.by_name["test"], found.work.waits) == (3, 2, 0)
    assert [(kernel.name, kernel.spilled_bytes) for kernel in found.kernels] == [("test", 0)]


@needs_cards
def test_a_copy_counts_and_a_large_sort_is_many_launches():
    assert work_of(lambda x: x, VALUES).by_name == {"Copy": 1}
    small, large = (work_of(jnp.sort, np.zeros(size, np.int32)).launches for size in (32, 2**16))
    assert small <= 2
    assert large > 10


@needs_cards
def test_known_trip_counts_are_expanded():
    def nested(values):
        return lax.fori_loop(0, 7, lambda _, x: step(lax.fori_loop(0, 30, lambda _, y: step(y), x)), values)

    work = work_of(nested, VALUES).closed()
    assert (work.by_name["test"], work.waits) == (7 * 31, 0)
    assert work.launches >= 2 * 7 * 31  # each trip also advances its counter


@needs_cards
def test_a_loop_that_depends_on_the_data_is_left_open():
    def search(values):
        return lax.while_loop(lambda x: x[0] < 9, lambda x: step(step(x)), step(values))

    work = work_of(search, VALUES)
    (trip,) = work.open_loops
    assert (work.by_name["test"], work.waits) == (1, 1)
    assert (trip.by_name["test"], trip.waits, trip.open_loops) == (2, 1, ())
    assert trip.launches - trip.by_name["Copy"] == 3
    with pytest.raises(CudaError, match="depends on the data"):
        work.closed()


@needs_cards
def test_a_conditional_waits_and_counts_as_its_longest_branch():
    def inner(values):
        return lax.cond(values[1] > 0, step, lambda x: x, values)

    def choose(_, values):
        return lax.switch(values[0], [lambda x: x, lambda x: step(step(step(step(x)))), inner], values)

    work = work_of(lambda values: lax.fori_loop(0, 5, choose, values), VALUES).closed()
    assert (work.by_name["test"], work.waits) == (5 * 4, 5 * 2)


@needs_cards
def test_several_devices():
    mesh = jax.sharding.Mesh(np.array(cards.absent_devices("A100", 2)), ("devices",))
    spec = jax.P("devices")
    gather = jax.shard_map(
        lambda x: lax.all_gather(step(x), "devices"), mesh=mesh, in_specs=spec, out_specs=spec
    )
    values = jax.ShapeDtypeStruct((64,), jnp.int32, sharding=jax.NamedSharding(mesh, spec))
    work = work_of(gather, values, card="A100")
    assert (work.by_name["test"], work.by_name["AllGather+"], work.waits) == (1, 1, 0)


@pytest.mark.parametrize(
    ("listing", "cause"),
    [("001: kHostRecv [source | sink]", "kind HostRecv"), ("a new form", "unknown form")],
)
def test_what_is_not_known_is_not_counted_as_nothing(listing, cause):
    with pytest.raises(CudaError, match=cause):
        thunks.count_work(listing, "", "")
