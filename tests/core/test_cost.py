"""`cost` against `evaluate`."""

import jax
import numpy as np
import pytest
import support

import rtgo_jax as rtgo

NUMBERS = np.random.default_rng(0).integers(-50, 99, (3, 7, 7))
EXACT = [
    support.flowshop(7, 3),
    support.flowshop(7, 3, 2**26),  # past float32's whole numbers
    rtgo.QAP(NUMBERS[0] * 999, NUMBERS[1], linear=NUMBERS[2], fixed={0: 1}, maximize=True),
    rtgo.QAP(NUMBERS[0, :4, :4], NUMBERS[1], linear=NUMBERS[2, :4]),
    rtgo.Custom(lambda p, w: w[p, p[::-1]].sum(), 7, NUMBERS[0]),
]
WIDE = [support.flowshop(7, 3, 2**56), support.qap(7, 2**27), support.qap(7, 2**14)]
FLOATS = [rtgo.FlowShop(abs(NUMBERS[0]) * np.pi), rtgo.QAP(abs(NUMBERS[0]), abs(NUMBERS[1]) / 7)]
PERMUTATIONS = support.group(7, 6)[1].reshape(2, 3, 7)


@pytest.mark.parametrize("problem", EXACT, ids=repr)
def test_integers_that_fit_are_exact(problem):
    expected = rtgo.evaluate(problem, PERMUTATIONS).tolist()
    assert jax.jit(rtgo.cost)(problem, PERMUTATIONS).tolist() == expected
    assert rtgo.cost(problem, PERMUTATIONS[0, 0].tolist()).tolist() == expected[0][0]


@pytest.mark.parametrize("problem", WIDE + FLOATS, ids=repr)
def test_other_numbers_are_rounded_and_never_wrap(problem):
    expected = rtgo.evaluate(problem, PERMUTATIONS)
    assert np.allclose(jax.jit(rtgo.cost)(problem, PERMUTATIONS), expected, rtol=1e-6, atol=0)
    with jax.enable_x64(True):
        found = np.asarray(jax.jit(rtgo.cost)(problem, PERMUTATIONS))
    assert found.dtype == expected.dtype
    assert (found == expected).all() if problem.whole else np.allclose(found, expected, rtol=1e-14, atol=0)


def test_a_stack_of_problems():
    problems = [EXACT[3], rtgo.QAP(NUMBERS[0], NUMBERS[1], maximize=True)]
    found = jax.vmap(rtgo.cost)(rtgo.stack(problems), PERMUTATIONS)
    assert found.tolist() == [
        rtgo.evaluate(*pair).tolist() for pair in zip(problems, PERMUTATIONS, strict=True)
    ]


def test_bad_permutations_are_refused():
    with pytest.raises(rtgo.InputError, match="not a permutation"):
        rtgo.cost(EXACT[0], [0] * 7)
    with pytest.raises(rtgo.InputError, match=r"shape \[..., 7\]"):
        jax.jit(rtgo.cost)(EXACT[0], np.arange(6))


MANY = np.argsort(np.random.default_rng(0).random((600, 7)))  # enough for a kernel


@pytest.mark.parametrize("problem", [EXACT[1], EXACT[3], EXACT[4]], ids=repr)
def test_many_permutations_are_exact_and_checked(problem):
    assert rtgo.cost(problem, MANY).tolist() == rtgo.evaluate(problem, MANY).tolist()
    for wrong in (MANY[9, 0], 2**32 + MANY[9, 1]):
        with pytest.raises(rtgo.InputError, match="not a permutation"):
            rtgo.cost(problem, np.where(np.arange(MANY.size).reshape(-1, 7) == 64, wrong, MANY))


def test_a_batch_has_its_costs_and_their_gradients():
    flows = np.random.default_rng(1).random((600, 7, 7), np.float32)
    problems = rtgo.QAP.batch(flows, abs(NUMBERS[1]))
    assert np.allclose(rtgo.cost(problems, MANY), rtgo.evaluate(problems, MANY), rtol=1e-6, atol=0)
    each = jax.vmap(lambda flow, p: rtgo.cost(rtgo.QAP(flow, NUMBERS[1]), p))
    assert ("custom_call" in jax.jit(each).lower(flows, MANY).as_text()) == bool(support.INSTRUCTION_SETS)
    gradient = jax.grad(lambda flows: each(flows, MANY).sum())(flows)
    assert (gradient == NUMBERS[1][MANY[:, :, None], MANY[:, None]]).all()
