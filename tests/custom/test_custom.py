"""Cost functions of the user's own."""

import copy
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
import support
from jax import lax

import rtgo_jax as rtgo

# Where the search does not matter. A walk takes seconds to compile.
NO_SEARCH, SWAPS = {"local_search": "none"}, {"local_search": "exchange"}


def makespan(order, times):
    def job(done, time):
        work = jnp.cumsum(time)
        return work + lax.cummax(done - work + time), None

    return lax.scan(job, jnp.zeros_like(times[0]), times[order])[0][-1]


def assignment(p, data):
    return (data[0] * data[1][p][:, p]).sum()


def test_the_built_in_objectives_give_the_built_in_runs():
    shop, qap = support.flowshop(9, 3), support.qap(8)
    twins = (
        rtgo.Custom(makespan, 9, shop.times, "insertion"),
        rtgo.Custom(assignment, 8, (qap.flow, qap.distance)),
    )
    for problem, twin in zip((shop, qap), twins, strict=True):
        runs = [support.bits(rtgo.solve(p, "paper", agents=4, sessions=3)) for p in (problem, twin)]
        assert runs[0] == runs[1]


@pytest.mark.parametrize("moves", ["exchange", "insertion"])
def test_float_costs_of_either_sign_against_brute_force(moves):
    matrices = [np.random.default_rng(1).normal(size=(2, 6, 6)) * scale for scale in (1e-9, 1, 1e6)]
    results = rtgo.solve_many(
        [rtgo.Custom(assignment, 6, data, moves) for data in matrices], sessions=6, statistics=True
    )
    for data, result in zip(matrices, results, strict=True):
        optimum = reference.brute_force(lambda p, data=data: reference.qap_cost(*data, p), 6)
        assert result.cost == pytest.approx(optimum, rel=1e-12, abs=0)
        assert result.history[-1] == result.cost < 0
        assert float(result.state.best_cost) == pytest.approx(optimum, rel=1e-5, abs=0)


def test_nan_is_never_the_answer_and_a_target_stops():
    problem = rtgo.Custom(lambda p, _: jnp.where(p[0] == 3, -0.5 * p[1], jnp.nan), 5)
    result = rtgo.solve(problem, target=-2)
    assert (result.cost, result.permutation[:2].tolist(), result.stop_reason) == (-2, [3, 4], "target")


def test_an_overflow_in_the_cost_function_is_reported():
    problem = rtgo.Custom(lambda p, weights: (weights[p] * p).sum(), 4, np.full(4, 2**30))
    with pytest.warns(RuntimeWarning, match="overflows"):
        assert rtgo.solve(problem, sessions=0, **NO_SEARCH).cost == 6 * 2**30


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: rtgo.Custom(lambda p, _: p, 3), "one real number"),
        (lambda: rtgo.Custom(lambda p, _: int(p[0]), 3), "cannot be traced"),
        (lambda: rtgo.Custom(lambda p, d: d[0], 3, np.array([2**40])), "int32 cannot hold"),
        (lambda: rtgo.Custom(lambda p, _: p[0], 3, moves="swap"), "moves must be"),
        (lambda: rtgo.solve(rtgo.Custom(lambda p, _: p[0] * jnp.nan, 3), sessions=0, **NO_SEARCH), "NaN"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_each_problem_keeps_the_values_that_its_function_saw():
    due = np.arange(5)

    def lateness(p, _):
        return jnp.abs(p - due).sum()

    first = rtgo.Custom(lateness, 5)
    due[:] = due[::-1].copy()
    second = rtgo.Custom(lateness, 5)
    assert [rtgo.solve(p, sessions=2, **SWAPS).permutation.tolist() for p in (first, second)] == [
        [0, 1, 2, 3, 4],
        [4, 3, 2, 1, 0],
    ]
    assert second.tensors.cost_fn == rtgo.Custom(lateness, 5).tensors.cost_fn


def test_a_function_may_use_an_outside_array_of_floats():
    weights = np.arange(5.0)
    assert rtgo.solve(rtgo.Custom(lambda p, _: (p * weights).sum(), 5), sessions=2, **SWAPS).cost == 10


def through_a_constant(weights):
    return lambda p, _: jnp.asarray(weights)[p, jnp.roll(p, 1)].sum()


def through_an_inner_jit(weights):
    return jax.jit(through_a_constant(weights))


def through_a_loop(weights):
    def leg(i, total, p):
        return total + jnp.asarray(weights)[p[i], p[i - 1]]

    return lambda p, _: lax.fori_loop(0, len(p), lambda i, total: leg(i, total, p), 0)


def through_a_callback(weights):
    def on_host(p):
        p = np.asarray(p)
        return weights[p, np.roll(p, 1, axis=-1)].sum(axis=-1, dtype=np.int32)

    result = jax.ShapeDtypeStruct((), jnp.int32)
    return lambda p, _: jax.pure_callback(on_host, result, p, vmap_method="expand_dims")


@pytest.mark.filterwarnings("ignore::rtgo_jax.NoKernelWarning")
@pytest.mark.parametrize(
    "factory", [through_a_constant, through_an_inner_jit, through_a_loop, through_a_callback]
)
def test_two_problems_from_one_factory_are_not_confused(factory):
    matrices = np.random.default_rng(0).integers(0, 99, (2, 40, 40), np.int32)
    problems = [rtgo.Custom(factory(weights), 40) for weights in matrices]
    options = {"agents": 2, "sessions": 1, "local_search": "none"}
    results = [rtgo.solve(problem, **options) for problem in problems]
    for weights, result in zip(
        [*matrices, *matrices], [*results, *rtgo.solve_many(problems, **options)], strict=True
    ):
        assert (
            result.cost
            == result.history[-1]
            == weights[result.permutation, np.roll(result.permutation, 1)].sum()
        )


@pytest.mark.parametrize("factory", [through_a_constant, through_an_inner_jit, through_a_loop])
def test_an_array_that_is_changed_later_changes_no_problem(factory):
    weights = np.ones((40, 40), np.int32)
    first = rtgo.Custom(factory(weights), 40)
    weights *= 2
    second = rtgo.Custom(factory(weights), 40)
    assert [rtgo.evaluate(problem, range(40)) for problem in (first, second)] == [40, 80]


def test_equal_functions_share_a_program():
    def make():
        def smooth(p, times):
            return jax.nn.relu(makespan(p, times)) + jnp.argmax(p) + lax.cond(p[0] > 1, jnp.max, jnp.min, p)

        return rtgo.Custom(smooth, 4, np.ones((4, 2))).tensors.cost_fn

    first = make()
    jax.clear_caches()
    assert first == make()


@pytest.mark.filterwarnings("ignore::rtgo_jax.NoKernelWarning")
@pytest.mark.parametrize("dtype", [np.int32, np.float32])
def test_a_function_that_changes_its_mind_is_found_out(dtype):
    shift = [0]
    result = jax.ShapeDtypeStruct((), dtype)

    def drifting(p, _):
        return jax.pure_callback(
            lambda p: dtype(np.asarray(p)[0] + shift[0]), result, p, vmap_method="sequential"
        )

    with pytest.raises(rtgo.WrongScoreError, match=r"as 0.*but it costs 100.*same value") as caught:
        rtgo.solve(
            rtgo.Custom(drifting, 3), sessions=1, **NO_SEARCH, callback=lambda _: shift.__setitem__(0, 100)
        )
    assert caught.value.permutation[0] == 0


def test_float_terms_that_cancel_pass_the_check_of_the_answer():
    weights = np.random.default_rng(0).normal(size=(12, 12)) * 1e4
    problem = rtgo.Custom(lambda p, w: jnp.abs(w[p, jnp.roll(p, 1)].sum()), 12, weights)
    assert 0 <= rtgo.solve(problem, sessions=100, **SWAPS).cost < 10


def test_a_traced_problem_keeps_its_moves():
    problem = rtgo.Custom(makespan, 9, support.flowshop(9, 3).times, "insertion")
    assert jax.eval_shape(lambda traced: rtgo.init(traced).permutations, problem).shape == (30, 9)


@pytest.mark.parametrize(
    "draw", [jax.random.uniform, lambda key, shape: jax.random.randint(key, shape, 0, 99)]
)
def test_a_function_that_draws_random_numbers_is_reported_as_it_was_searched(draw):
    def sampled(p, _):
        return draw(jax.random.key(1), (6, 6))[jnp.arange(6), p].sum()

    result = rtgo.solve(rtgo.Custom(sampled, 6), sessions=1, **NO_SEARCH)
    assert result.cost == pytest.approx(float(sampled(result.permutation, None)))


def test_a_float_cost_that_32_bits_get_wrong_is_reported():
    problem = rtgo.Custom(lambda p, big: (big + (p[0] + 1.0)) - big, 3, np.array(1e12))
    with pytest.warns(RuntimeWarning, match="precision misleads"):
        result = rtgo.solve(problem, sessions=0, **NO_SEARCH)
    assert result.cost == result.permutation[0] + 1


def test_a_changed_array_of_no_axes_changes_no_problem():
    weight, problems = np.array(0, np.float32), []
    for value in (1, -1):
        weight[...] = value
        problems.append(rtgo.Custom(lambda p, _: weight * p[0], 3))
    assert [rtgo.evaluate(problem, [2, 1, 0]) for problem in problems] == [2, -2]


SCALE = np.ones(3)


def scaled(p, offset):
    return offset + (SCALE * p)[0]


def test_a_copy_is_the_same_problem_and_a_pickle_says_if_it_is_not():
    with jax.enable_x64(True):
        problem = rtgo.Custom(scaled, 3, 1e12)
    stored = pickle.dumps(problem)
    assert pickle.loads(stored).tensors.cost_fn == problem.tensors.cost_fn
    assert pickle.loads(pickle.dumps(problem.tensors)).score_type == "float64"  # although the trace is lost
    SCALE[0] = 5
    try:
        assert [rtgo.evaluate(twin(problem), [2, 1, 0]) for twin in (copy.copy, copy.deepcopy)] == [
            1e12 + 2
        ] * 2
        with pytest.warns(RuntimeWarning, match="has changed"):
            pickle.loads(stored)
    finally:
        SCALE[0] = 1


@support.needs_native
def test_the_papers_method_rounds_floats_as_jax_does_unless_told_otherwise():
    """Even a whole cost may come from floats."""
    problem = rtgo.Custom(lambda p, x: jnp.round(x[p] @ x).astype(int), 5, np.linspace(0, 9, 5))
    assert rtgo.solve(problem, "paper", 2, 0).backend == "jax"
    assert rtgo.solve(problem, "paper", 2, 0, backend="native").backend == "native"


def test_problems_whose_deltas_differ_can_be_stacked():
    def cost(p, data):
        return (data[0] * data[1][p][:, p]).sum()

    dense = np.random.default_rng(0).integers(1, 9, (2, 24, 24))
    sparse = np.stack([np.eye(24, k=1, dtype=int), dense[1]])
    problems = [rtgo.Custom(cost, 24, data) for data in (dense, sparse)]
    stack, order = rtgo.stack(problems), np.arange(24)
    with pytest.raises(rtgo.InputError, match="evaluated in different ways"):
        stack.tensors.deltas()
    costs = jax.vmap(rtgo.cost, (0, None))(stack, order)
    assert costs.tolist() == [cost(order, data) for data in (dense, sparse)]
