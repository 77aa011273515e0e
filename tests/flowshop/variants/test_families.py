"""Set-ups by family, or on some machines only, against the same set-ups written out from job to job."""

import tracemalloc

import jax
import numpy as np
import pytest
import support
from shops import COMBINATIONS, Plain, variant
from support import CUDA, INSTRUCTION_SETS, needs_native

import rtgo_jax as rtgo
from rtgo_jax.core.choice import Given
from rtgo_jax.core.integers import from_words
from rtgo_jax.flowshop import families
from rtgo_jax.flowshop.variants.tensors import Column

WITH_SETUPS = [options for options in COMBINATIONS if options["setups"]]


@pytest.fixture(autouse=True)
def no_shop_is_small(monkeypatch):
    monkeypatch.setattr(families, "_FEW_SETUPS", 0)


def twins(n, m, seed, top=20, setups="each", **options):
    """One shop with its tables as given, and with set-ups from job to job. One family has one job."""
    rng, base = np.random.default_rng(seed), variant(n, m, seed, top, **options)
    by_family = setups == "shared" or seed % 3 or m == 1
    of_job = np.append(rng.permutation(n - 1) % 3, 3) if by_family else np.arange(n)
    served = [i for i in range(m) if seed % 3 == 1 or (m - i) % 3]
    tables = rng.integers(0, top, (m, of_job.max() + 1, of_job.max() + 1))
    given, written = tables[0], tables[0][of_job][:, of_job]
    if setups == "each":
        given = {i: tables[i] for i in served}
        written = np.stack([tables[i][of_job][:, of_job] * (i in served) for i in range(m)])
    rest = {
        "due": base.due,
        "weights": base.weights,
        "release": base.release,
        **base.line.given.rules._asdict(),
    }
    return (
        rtgo.FlowShop(base.times, setups=given, families=of_job if by_family else None, **rest),
        rtgo.FlowShop(base.times, setups=written, **rest),
    )


def searched(problem, backend):
    agents = support.group(problem.n, 3)
    return (
        support.new_ideas(problem, backend, "annealing", "MP(2P/O/-)", agents, steps=20, block=2, reach=99),
        support.first_ideas(problem, backend, "forward", agents, width=8, scouts=2, beams=1),
    )


def test_the_host_sees_one_problem():
    for seed, options in enumerate(WITH_SETUPS[::5]):
        given, written = twins(14, 4, seed, **options)
        order = np.random.default_rng(seed).permutation(14)
        assert rtgo.evaluate(given, order) == Plain(written)(order.tolist())
        assert list(given.schedule(order).rows())[-1][:5] == list(written.schedule(order).rows())[-1][:5]
        assert (given.fingerprint(), given.scale) == (written.fingerprint(), written.scale)
        assert given.setups.tolist() == written.setups.tolist()
        assert given.default_method(Given(1)) == written.default_method(Given(1))
        heads = [from_words(each.tensors.numbers)[0, :, : Column.TIMES].tolist() for each in (given, written)]
        assert heads[0] == heads[1]


@needs_native
@pytest.mark.parametrize(("m", "top"), [(4, 20), (14, 20), (3, 30_000), (3, 2**40), (1, 20)])
def test_the_kernels_give_the_same_bits(m, top):
    """Over eight tables take two blocks to gather, and one machine has kernels of its own."""
    for seed, options in enumerate(WITH_SETUPS[:4] + WITH_SETUPS[4 + m :: 7]):
        given, written = twins(20, m, seed, top, **options)
        backend, agents = INSTRUCTION_SETS[seed % len(INSTRUCTION_SETS)], support.group(20, 2)
        assert (
            given.tensors.form.families or given.waiting == "none" or (m, options["setups"]) == (14, "shared")
        )
        assert searched(given, backend) == searched(written, backend), given
        found, expected = (
            support.new_ideas(each, backend, "insertion", "U/O/-", agents) for each in (given, written)
        )
        assert found == expected, given


@needs_native
@pytest.mark.parametrize("backend", [pytest.param(None, id="jax"), CUDA])
def test_the_other_back_ends_give_the_same_bits(backend):
    """The outliers are cut down in the beams."""
    shop, _ = twins(12, 4, 2, objective="tardiness", zero="skip", weights=True)
    times, weights = shop.times.copy(), shop.weights.copy()
    times[0, 0], weights[1] = 10**9, 10**6
    numbers = {"due": shop.due, "weights": weights, "setups": shop._setups}
    given = rtgo.FlowShop(times, objective="tardiness", zero="skip", **numbers)
    assert given.tensors.form.families
    assert searched(given, backend) == searched(given, INSTRUCTION_SETS[-1])
    make, arguments = given.kernels.sample, given.kernels.sample_arguments
    assert make(*arguments).tensors.form.families


def test_cost_and_set_ups_under_jit():
    given, written = twins(12, 4, 2, objective="flow_time")
    cost, setups = jax.jit(lambda problem: (rtgo.cost(problem, np.arange(12)), problem.setups))(given)
    assert (cost, setups.tolist()) == (Plain(written)(range(12)), written.setups.tolist())


@pytest.mark.parametrize("machines", [[7], range(20)])
def test_a_large_shop_takes_memory_by_what_was_given(machines):
    """With times of 1, each change of family takes 5 more. From job to job, the tables would take 640 MB."""
    setups = dict.fromkeys(machines, 5 - 5 * np.eye(3, dtype=int))
    tracemalloc.start()
    problem = rtgo.FlowShop(np.ones((2000, 20), int), families=np.arange(2000) % 3, setups=setups)
    problem.fingerprint()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
    assert rtgo.evaluate(problem, range(2000)) == 2019 + 5 * 1999
