"""A problem whose numbers were changed is never searched as the old one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import support

import rtgo_jax as rtgo

RNG = np.random.default_rng(0)
QAP = rtgo.QAP(*RNG.random((2, 8, 8)))
SHOP = rtgo.FlowShop(RNG.random((8, 3)), objective="tardiness", due=RNG.random(8))
KEY, ORDER = jax.random.key(0), np.arange(8)


def with_floats(problem, change):
    return jax.tree.map(
        lambda leaf: change(leaf) if leaf.dtype.kind == "f" and leaf.size > 2 else leaf, problem
    )


def descended(problem):
    gradient = jax.grad(rtgo.cost, allow_int=True)(problem, ORDER)
    return jax.tree.map(
        lambda leaf, slope: leaf - slope if leaf.dtype.kind == "f" else leaf, problem, gradient
    )


CHANGED = {
    "gradient": descended(QAP),
    "signs": with_floats(QAP, np.negative),
    "order": with_floats(SHOP, lambda leaf: leaf[::-1]),
    "every leaf": jax.tree.map(lambda leaf: leaf[()] * np.array(2, leaf.dtype), support.qap(8)),
}


@pytest.mark.parametrize("name", CHANGED)
def test_init_refuses_it(name):
    with pytest.raises(rtgo.InputError, match="arrays were changed"):
        rtgo.init(CHANGED[name])


@pytest.mark.parametrize(
    "call",
    [
        lambda changed: rtgo.step(changed, rtgo.init(QAP)),
        lambda changed: rtgo.with_permutations(changed, rtgo.init(QAP), ORDER),
        lambda changed: rtgo.qap.Exchange()(KEY, changed, ORDER),
        lambda changed: rtgo.Sbx("MP(U/P/PM)")(KEY, ORDER, ORDER, changed),
    ],
)
def test_so_does_every_other_call_that_searches(call):
    with pytest.raises(rtgo.InputError, match="arrays were changed"):
        call(CHANGED["gradient"])


def test_inside_jit_nothing_looks_like_an_answer():
    @jax.jit
    def search(problem, factor):
        problem = with_floats(problem, lambda leaf: leaf * factor)
        state = rtgo.step(problem, rtgo.init(problem))
        return state, state.best_cost, rtgo.qap.Exchange()(KEY, problem, ORDER)

    state, cost, improved = search(QAP, 1.0)
    assert cost == pytest.approx(rtgo.evaluate(QAP, state.best_permutation))
    assert sorted(improved.tolist()) == ORDER.tolist()
    state, cost, improved = search(QAP, 1.001)
    assert np.isnan(cost)
    assert improved.tolist() == [-1] * 8
    with pytest.raises(rtgo.InputError, match="arrays were changed"):
        _ = state.best_permutation


def test_the_advice_works():
    changed = CHANGED["gradient"]
    fresh = rtgo.QAP(changed.flow, changed.distance, linear=changed.linear)
    state = rtgo.init(fresh)
    assert state.best_cost == pytest.approx(float(rtgo.cost(changed, state.best_permutation)), rel=1e-5)


def test_a_copy_passes_in_either_precision_and_a_tiny_change_does_not():
    with jax.enable_x64(True):
        copy = jax.tree.map(np.array, QAP)
        assert rtgo.init(copy).best_cost > 0
        with pytest.raises(rtgo.InputError, match="arrays were changed"):
            rtgo.init(with_floats(QAP, lambda leaf: leaf + 1e-12))
    assert rtgo.init(copy).best_cost > 0


def test_a_stack_of_integers_and_floats_passes():
    problems = [QAP, support.qap(8)]
    states = jax.vmap(rtgo.init)(rtgo.stack(problems))
    costs = [rtgo.evaluate(*pair) for pair in zip(problems, states.best_permutation, strict=True)]
    assert states.best_cost.tolist() == pytest.approx(costs)


def test_a_custom_has_one_copy_of_its_data_so_a_change_is_a_new_problem():
    problem = rtgo.Custom(lambda p, weights: (weights[p] * jnp.arange(8)).sum(), 8, np.arange(8.0))
    changed, old = with_floats(problem, np.negative), rtgo.init(problem, agents=4)
    assert rtgo.step(changed, rtgo.init(changed, agents=4)).best_cost == -(ORDER**2).sum()
    with pytest.raises(rtgo.InputError, match="another problem"):
        rtgo.step(changed, old)
    with pytest.raises(ValueError, match="read-only"):
        problem.data[0] = 1


def test_a_traced_state_of_another_problem_has_no_costs():
    state = jax.jit(rtgo.step)(rtgo.QAP(QAP.distance, QAP.flow), rtgo.init(QAP))
    with pytest.raises(rtgo.InputError, match="another problem"):
        _ = state.best_cost


@pytest.mark.parametrize(
    ("problem", "name"), [(QAP, "flow"), (QAP, "maximize"), (SHOP, "times"), (SHOP, "due")]
)
def test_its_numbers_cannot_be_assigned(problem, name):
    with pytest.raises(rtgo.InputError, match=f"the {name} of a problem cannot be changed"):
        setattr(problem, name, getattr(problem, name))
