"""One contract, under each of the JAX settings that a user's process may have."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import support
from jax.sharding import AxisType, PartitionSpec

import rtgo_jax as rtgo

SHOP, QAP = support.flowshop(9, 4), support.qap(7, 2**27, fixed={2: 4})
WEIGHTS = np.random.default_rng(0).integers(0, 99, (6, 6))


def mesh(kind):
    return jax.make_mesh((len(jax.devices()),), ("islands",), axis_types=(kind,))


def tour(p, weights):
    return weights[p, jnp.roll(p, 1)].sum()


def reverse(key, base, social):
    return jax.lax.select(jax.random.bernoulli(key, np.float32(0.5)), base[::-1], social)


SETTINGS = {
    "automatic mesh": lambda: jax.set_mesh(mesh(AxisType.Auto)),
    "explicit mesh": lambda: jax.set_mesh(mesh(AxisType.Explicit)),
    "strict promotion": lambda: jax.numpy_dtype_promotion("strict"),
    "transfer guard": lambda: jax.transfer_guard("disallow_explicit"),
    "checking leaks": jax.checking_leaks,
    "no jit": jax.disable_jit,
    "debug nans": lambda: jax.debug_nans(True),
    "x64": lambda: jax.enable_x64(True),
}
CASES = {
    "kernels": lambda: (SHOP, {}),
    "jax": lambda: (QAP, {"backend": "jax"}),
    "custom": lambda: (rtgo.Custom(tour, 6, WEIGHTS), {}),
    "own": lambda: (QAP, {"sbx": reverse, "seating": jax.random.permutation}),
}


def looped(problem, options, seed):
    state = rtgo.init(problem, agents=3, seed=seed, **options)
    state = jax.lax.fori_loop(0, 2, lambda _, state: rtgo.step(problem, state), state)
    return rtgo.with_permutations(problem, state, state.permutations).permutations


@functools.cache
def expected(case, seed=5):
    problem, options = CASES[case]()
    return support.bits(rtgo.solve(problem, "paper", 3, 2, seed=seed, **options))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("setting", SETTINGS)
def test_the_contract(setting, case):
    key = jax.random.key(5)
    with SETTINGS[setting]():
        problem, options = CASES[case]()
        result = rtgo.solve(problem, "paper", 3, 2, seed=key, statistics=False, **options)
        state = rtgo.step(problem, rtgo.step(problem, rtgo.init(problem, agents=3, seed=5, **options)))
        state = rtgo.with_permutations(problem, state, state.permutations)
        found = state.permutations, state.best_cost, rtgo.cost(problem, result.permutation)
        assert rtgo.evaluate(problem, result.permutation) == result.cost
    assert support.bits(result) == expected(case)
    assert found[0].tolist() == expected(case)[-1]
    assert np.allclose(found[1:], result.cost, rtol=1e-6)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("setting", ["explicit mesh", "strict promotion", "checking leaks"])
def test_inside_the_users_jit(setting, case):
    problem, options = CASES[case]()
    with SETTINGS[setting]():
        found = jax.jit(functools.partial(looped, problem, options))(np.int32(5))
    assert found.tolist() == expected(case)[-1]


def check_islands(case):
    """Each device has two seeds."""
    problem, options = CASES[case]()
    seeds, spec = 5 + np.arange(2 * len(jax.devices())), PartitionSpec("islands")
    run = jax.vmap(functools.partial(looped, problem, options))
    shared_out = jax.shard_map(run, mesh=mesh(AxisType.Auto), in_specs=spec, out_specs=spec)
    assert jax.jit(shared_out)(seeds).tolist() == [expected(case, seed)[-1] for seed in seeds.tolist()]


@pytest.mark.parametrize("case", CASES)
def test_inside_the_users_shard_map(case):
    check_islands(case)


def test_an_operator_may_refer_to_its_devices_own_values():
    def run(rates):
        def either(key, base, social):
            return jnp.where(jax.random.uniform(key) < rates[0], base[::-1], social)

        return looped(SHOP, {"sbx": either}, 5)

    rates, spec = np.full(len(jax.devices()), 0.4, np.float32), PartitionSpec("islands")
    shared_out = jax.shard_map(run, mesh=mesh(AxisType.Auto), in_specs=spec, out_specs=spec)
    assert jax.jit(shared_out)(rates)[:3].tolist() == run(rates).tolist()


def check_sharded_input():
    count = len(jax.devices())
    permutations = support.group(9, count)[1]
    with jax.set_mesh(mesh(AxisType.Explicit)):
        seeds, rows = jax.device_put((5 + np.arange(count), permutations), PartitionSpec("islands"))
        found = jax.jit(jax.vmap(functools.partial(looped, *CASES["jax"]())))(seeds)
        costs = jax.jit(rtgo.cost)(SHOP, rows), rtgo.cost(SHOP, rows)
    assert found.tolist() == [expected("jax", 5 + i)[-1] for i in range(count)]
    assert [each.tolist() for each in costs] == [rtgo.evaluate(SHOP, permutations).tolist()] * 2


def test_a_state_made_with_x64_steps_outside_it():
    with jax.enable_x64(True):
        state = rtgo.init(SHOP, agents=3, sbx=lambda key, base, _: jax.random.permutation(key, base))
        inside = rtgo.step(SHOP, state).permutations
    assert rtgo.step(SHOP, state).permutations.tolist() == inside.tolist()


SEVERAL_DEVICES = """
import sys, jax, support, rtgo_jax as rtgo
sys.path.insert(0, sys.argv[1])
from test_jax_settings import *
jax.set_mesh(mesh(AxisType.Explicit))
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_transfer_guard", "disallow")
found = {}
for case in ("custom", "own"):
    problem, options = CASES[case]()
    results = [rtgo.solve(problem, "paper", 3, 2, seed=5, devices=count, **options) for count in (1, 2)]
    found[case] = list(map(support.bits, results))
jax.set_mesh(None)
jax.config.update("jax_transfer_guard", "allow")
assert found == {case: [expected(case)] * 2 for case in found}
check_islands("jax")
check_sharded_input()
"""


def test_settings_of_the_whole_process_on_two_devices(request):
    support.finish(support.python(SEVERAL_DEVICES, request.path.parent, JAX_NUM_CPU_DEVICES="2"))


@pytest.mark.parametrize("dtype", [np.int64, np.float64])
def test_a_custom_made_with_x64_keeps_its_precision_outside(dtype):
    """In 32 bits these weights would overflow, or all be equal."""
    weights = (2**40 + WEIGHTS).astype(dtype)
    with jax.enable_x64(True):
        problem = rtgo.Custom(tour, 6, weights)
    result = rtgo.solve(problem, "paper", 3, 2, seed=5)
    assert (result.cost - 6 * 2**40, result.permutation.tolist()) == expected("custom")[:2]
    assert jax.jit(lambda p: looped(p, {}, 5))(problem).tolist() == expected("custom")[-1]
    assert np.allclose([result.state.best_cost, rtgo.cost(problem, result.permutation)], result.cost)


def test_a_key_is_a_seed_for_solve_and_solve_many():
    seeds = 7, jax.random.key(7), jax.random.PRNGKey(7), jax.random.split(jax.random.key(7))[0]
    results = [rtgo.solve(SHOP, "paper", 3, 2, seed=seed) for seed in seeds]
    assert [result.seed == 7 for result in results] == [True, True, True, False]
    assert rtgo.solve_many(SHOP, 2, "paper", 3, 2, seed=seeds[3])[1].seed == results[3].seed + 1
    assert looped(SHOP, {}, seeds[3]).tolist() == results[3].state.permutations.tolist()
    with pytest.raises(ValueError, match="one JAX key"):
        rtgo.solve(SHOP, seed=jax.random.split(seeds[1]))
