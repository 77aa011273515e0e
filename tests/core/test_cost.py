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
