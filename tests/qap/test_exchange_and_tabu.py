"""The QAP searches against plain Python, which evaluates every swap whole."""

import functools

import jax
import numpy as np
import pytest
import reference
import support
from hypothesis import given
from hypothesis import strategies as st

import rtgo_jax as rtgo
from rtgo_jax.core import scores
from rtgo_jax.qap import objective

SBX = "MP(U/P/PM)"
SEARCHES = {
    "exchange": reference.exchange_search,
    "tabu": functools.partial(reference.tabu_search, steps=25, tenure=20),
}


def problem_of(bits, n, symmetric, seed):
    """Signed entries, diagonals and a linear term. With 64 bits, costs and deltas pass 2**53."""
    rng = np.random.default_rng(seed)
    small = support.qap(n, 3, symmetric, seed, low=-2)
    flow, distance = small.flow * {16: 1, 32: 2**15 + 1, 64: 2**30 + 1}[bits], small.distance
    if bits == 64:  # two seeds in three give entries that the kernels pack in pairs
        flow, distance = (
            (small.flow * (2**28 + 1), distance * (2**21 + 1)) if seed % 3 else (flow, distance * (2**19 + 1))
        )
    return rtgo.QAP(flow, distance, linear=rng.integers(-5, 5, (n, n)) if seed % 2 else None)


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize(("bits", "symmetric"), [(16, 0), (16, 1), (32, 2), (64, 0)])
@support.seeded(8)
@given(n=st.integers(4, 10), seed=st.integers(0, 999))
def test_back_ends_follow_plain_python(search, bits, symmetric, n, seed):
    problem, agents = problem_of(bits, n, symmetric, seed), support.group(n, 3, seed)
    assert problem.tensors.bits == bits
    expected = support.expected_ideas(problem, SEARCHES[search], SBX, agents)
    for backend in [None, *support.INSTRUCTION_SETS]:
        assert (
            support.new_ideas(problem, backend, search, SBX, agents, (37, 37), steps=25, tenure=20)
            == expected
        )


@support.needs_native
@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("bits", [16, 32, 64])
@pytest.mark.parametrize("symmetric", [0, 2])
def test_kernels_agree_on_sizes_around_a_vector(search, bits, symmetric):
    for n in (1, 2, 3, 15, 16, 17, 33, 37):
        problem, agents = problem_of(bits, n, symmetric, n), support.group(n, 3, n)
        if n < 4:
            expected = support.expected_ideas(problem, SEARCHES[search], SBX, agents)
        else:
            expected = support.new_ideas(problem, None, search, SBX, agents, (37, 37), steps=25, tenure=20)
        for backend in support.INSTRUCTION_SETS:
            assert (
                support.new_ideas(problem, backend, search, SBX, agents, (37, 37), steps=25, tenure=20)
                == expected
            )


@support.needs_native
@pytest.mark.parametrize(("search", "n"), [("exchange", 70), ("tabu", 261)])
def test_kernels_agree_on_rows_of_many_vectors(search, n):
    problem, agents = problem_of(16, n, 2, 1), support.group(n, 2)
    first, *others = (
        support.new_ideas(problem, backend, search, "U/P/PM", agents, steps=40, tenure=50)
        for backend in [None, *support.INSTRUCTION_SETS]
    )
    assert all(other == first for other in others)


@support.needs_native
@pytest.mark.parametrize("symmetric", [0, 2])
@pytest.mark.parametrize("flows", [37, 9])
@pytest.mark.parametrize("tenure", [60, 60_000])
def test_kernels_agree_on_long_walks(symmetric, flows, tenure):
    """An error in an update would add up. With few flows, most deltas are zero.

    The long tenure makes more pairs tabu than the kernel can hide.
    """
    dense = problem_of(16, 37, symmetric, 1)
    linear = dense.linear if flows == 37 else None
    problem, agents = (
        rtgo.QAP(dense.flow[:flows, :flows], dense.distance, linear=linear),
        support.group(37, 3),
    )
    first, *others = (
        support.new_ideas(problem, backend, "tabu", SBX, agents, (37, 37), steps=400, tenure=tenure)
        for backend in [None, *support.INSTRUCTION_SETS]
    )
    assert all(other == first for other in others)


@pytest.mark.parametrize(("top", "past"), [(2**17, 2**31), (2**28, 2**53)])
@pytest.mark.parametrize("symmetric", [0, 1, 2])
def test_deltas_are_exact_with_x64_off(top, past, symmetric):
    problem, x = support.qap(7, top, symmetric), [3, 1, 6, 0, 2, 5, 4]
    cost = support.plain_cost(problem)

    def after_a_swap(tensors, idea):
        with tensors.arithmetic():
            around = objective.swap(tensors, objective.survey(tensors, idea), np.int32(1), np.int32(4))
            return scores.of(around.deltas)

    found = problem.scale.costs(
        support.from_words(jax.jit(after_a_swap)(problem.tensors, np.array(x, np.int32)))
    )
    x = reference.swapped(x, 1, 4)
    assert found.tolist() == [
        [cost(reference.swapped(x, i, j)) - cost(x) for j in range(7)] for i in range(7)
    ]
    assert abs(found).max() > past
    assert not jax.config.jax_enable_x64


def test_a_cost_past_32_bits_from_deltas_within_them():
    problem, agents = support.qap(37, 3600, 2), support.group(37, 3)
    assert problem.tensors.bits == 16
    for backend in [None, *support.INSTRUCTION_SETS]:
        ideas, costs = support.new_ideas(problem, backend, "tabu", SBX, agents, (37, 37), steps=25, tenure=20)
        assert costs == list(map(support.plain_cost(problem), ideas))
        assert min(costs) > 2**31
