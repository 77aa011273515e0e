"""Problems that are made of traced arrays, under ``jit``, ``vmap``, ``scan`` and ``grad``."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import support
from jax import lax

import rtgo_jax as rtgo

N = 6
RNG = np.random.default_rng(0)
EVERY = np.array(list(itertools.permutations(range(N))))
DISTANCE, LINEAR = RNG.integers(0, 30, (2, N, N))
WHOLE, FLOATS = RNG.integers(0, 30, (5, N, N)), RNG.random((5, N, N), np.float32)
WHOLE[1] += WHOLE[1].T
FLOATS[1:3] *= np.float32([1e-6, 1e6])[:, None, None]


def tour(p, distance):
    return distance[p, jnp.roll(p, 1)].sum()


MAKERS = {
    "QAP": lambda matrix: rtgo.QAP(matrix, DISTANCE, linear=LINEAR, maximize=True),
    "shop": lambda matrix: rtgo.FlowShop(matrix[:, :3]),
    "custom": lambda matrix: rtgo.Custom(tour, N, matrix, fixed={0: 0}),
}


def searched(problem, **options):
    state = rtgo.init(problem, agents=20, **options)
    return lax.scan(lambda state, _: (rtgo.step(problem, state), None), state, length=8)[0]


@functools.cache
def layer(kind):
    """For each matrix: the answer's cost, the answer and its cost in the state, and the gradient."""

    def solved(matrix):
        problem = MAKERS[kind](matrix)
        state = searched(problem)
        assert state.method.backend.name == ("native" if support.INSTRUCTION_SETS else "jax")
        return rtgo.cost(problem, state.best_permutation), (state.best_permutation, state.best_cost)

    return jax.jit(jax.vmap(jax.value_and_grad(solved, has_aux=True)))


@pytest.mark.parametrize("kind", MAKERS)
def test_floats_get_the_optimum_and_its_gradient(kind):
    (costs, (answers, shown)), gradients = layer(kind)(FLOATS)
    for k, matrix in enumerate(FLOATS.astype(float)):
        problem = MAKERS[kind](matrix)
        every = rtgo.evaluate(problem, EVERY)
        exact, best = rtgo.evaluate(problem, answers[k]), every.max() if problem.maximize else every.min()
        assert [exact, costs[k], shown[k]] == pytest.approx([best] * 3, rel=1e-6)
    nudge = 1e-6 * RNG.random((N, N))
    rise = rtgo.evaluate(MAKERS[kind](matrix + nudge), answers[k]) - exact
    assert (gradients[k] * nudge).sum() == pytest.approx(rise, rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "values"),
    [("QAP", [np.nan, np.inf, 1e38, 1e12]), ("shop", [np.nan, np.inf, -1]), ("custom", [np.nan])],
)
def test_bad_data_spoils_its_own_answer_only(kind, values):
    matrices = FLOATS[[0] * 5]
    matrices[: len(values), 2, 1] = values
    (costs, (answers, shown)), gradients = layer(kind)(matrices)
    is_bad = np.arange(5) < len(values)
    assert np.isnan([costs, shown, gradients.sum(axis=(1, 2))]).tolist() == [is_bad.tolist()] * 3
    assert (answers[is_bad] == -1).all()


@pytest.mark.parametrize("kind", ["QAP", "shop"])
def test_integers_have_the_bits_of_a_problem_on_the_host(kind):
    solved = jax.jit(jax.vmap(lambda matrix: searched(MAKERS[kind](matrix))))
    states = solved(WHOLE)
    for k, matrix in enumerate(WHOLE):
        result = rtgo.solve(MAKERS[kind](matrix), "paper", 20, 8)
        assert states.permutations[k].tolist() == result.state.permutations.tolist()
        assert states.best_cost[k] == result.cost
    with pytest.raises(rtgo.InputError, match="out of range"):
        solved(-WHOLE if kind == "shop" else WHOLE + np.float32(np.inf)).best_cost  # noqa: B018


def test_the_jax_back_end_and_a_strong_search_on_a_batch():
    problems = rtgo.QAP.batch(WHOLE[:2], DISTANCE * 2**16)
    found = [
        jax.jit(jax.vmap(functools.partial(searched, method="auto", backend=backend)))(problems)
        for backend in ("jax", "auto")
    ]
    assert str(found[0].method.local_search) == "tabu"
    assert found[0].permutations.tolist() == found[1].permutations.tolist()
    best = rtgo.evaluate(problems, np.stack([EVERY] * 2)).min(axis=1)
    assert rtgo.evaluate(problems, found[0].best_permutation).tolist() == best.tolist()


def test_a_function_may_refer_to_traced_values_and_be_annealed():
    def solved(matrix):
        problem = rtgo.Custom(lambda p, _: tour(p, matrix), N)
        return rtgo.cost(problem, searched(problem, method="auto", effort=1e-3).best_permutation)

    cost, gradient = jax.value_and_grad(solved)(FLOATS[0])
    assert cost == pytest.approx(FLOATS[0][EVERY, np.roll(EVERY, 1, axis=1)].sum(axis=1).min())
    assert cost == pytest.approx((gradient * FLOATS[0]).sum())


def test_an_operator_takes_a_traced_problem_and_a_state_knows_its_own():
    def run(times, other):
        problem = rtgo.FlowShop(times)
        state = rtgo.step(rtgo.FlowShop(other), rtgo.init(problem, agents=20))
        return rtgo.flowshop.Tabu()(jax.random.key(0), problem, np.arange(N)), state.best_cost

    improved, cost = jax.jit(run)(WHOLE[0, :, :3], WHOLE[2, :, :3])
    alone = rtgo.flowshop.Tabu()(jax.random.key(0), MAKERS["shop"](WHOLE[0]), np.arange(N))
    assert improved.tolist() == alone.tolist()
    assert np.isnan(cost)


@pytest.mark.parametrize("x64", [False, True])
def test_integer_costs_never_wrap(x64):
    with jax.enable_x64(x64):
        ends, half = np.iinfo(np.int64 if x64 else np.int32), 2**30 if x64 else 2**13
        flows = np.array([half // 16 + 1, 2**30, -(2**30)])[:, None, None] * np.ones((4, 4), int)
        costs = jax.vmap(lambda flow: rtgo.cost(rtgo.QAP(flow, abs(flow)), np.arange(4)))(flows)
        assert costs.tolist() == [16 * (half // 16 + 1) ** 2, ends.max, ends.min]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda x: rtgo.QAP(x, x, fixed={0: 1}), "cannot have fixed"),
        (lambda x: rtgo.FlowShop(x, objective="flow_time"), "cannot have objective"),
        (lambda x: rtgo.FlowShop(DISTANCE, release=x[0]), "cannot have release"),
        (lambda x: rtgo.QAP(x[None], x), "use vmap"),
        (lambda x: rtgo.QAP(x, x[1:, 1:]), "only 5 locations"),
        (lambda x: rtgo.QAP(x, DISTANCE * np.nan), "distance must be finite"),
        (lambda x: rtgo.QAP.batch(x[None], x), "jax.vmap"),
        (lambda x: rtgo.Custom(tour, N, x, host=True), "cannot be traced"),
        (lambda x: rtgo.solve(rtgo.FlowShop(x)), "only init, step"),
    ],
)
def test_what_cannot_be_traced_is_refused(make, message):
    with pytest.raises(rtgo.InputError, match=message):
        jax.eval_shape(make, FLOATS[0])
