"""Algorithm 2 against the paper in plain Python, which evaluates every insertion whole."""

import functools

import jax
import numpy as np
import pytest
import reference
import support
from hypothesis import given
from hypothesis import strategies as st

from rtgo_jax.flowshop import insertion, objective

SBX = "MP(CA1P/O/-)"
TOPS = {16: 6, 32: 2**22, 64: 2**57}  # small times make many ties; the largest pass 2**53


@pytest.mark.parametrize("bits", TOPS)
@support.seeded(12)
@given(n=st.integers(1, 12), m=st.integers(1, 11), seed=st.integers(0, 999))
def test_back_ends_follow_the_paper(bits, n, m, seed):
    problem, agents = support.flowshop(n, m, TOPS[bits], seed), support.group(n, 5, seed)
    assert problem.tensors.bits == bits
    expected = support.expected_ideas(problem, reference.insertion_search, SBX, agents)
    for backend in [None, *support.INSTRUCTION_SETS]:
        assert support.new_ideas(problem, backend, "insertion", SBX, agents, (12, 11)) == expected, backend


@functools.cache
def in_jax(bits):
    return support.new_ideas(
        support.flowshop(37, 7, TOPS[bits]), None, "insertion", SBX, support.group(37, 83)
    )


@support.needs_native
@pytest.mark.parametrize("bits", TOPS)
@pytest.mark.parametrize("count", [1, 2, 3, 7, 12, 19, 83])
def test_kernels_agree_at_every_vector_width(bits, count):
    """The group's size picks the vector width. The smallest get teams of lanes, and the largest refills."""
    problem, agents = support.flowshop(37, 7, TOPS[bits]), support.group(37, 83)
    expected = in_jax(bits)
    for backend in support.INSTRUCTION_SETS:
        for threads in (1, 3):
            some = tuple(part[:count] for part in agents)
            found = support.new_ideas(problem, backend, "insertion", SBX, some, threads=threads)
            assert found == (expected[0][:count], expected[1][:count])


@support.needs_native
@pytest.mark.parametrize(("agents", "top"), [(2, 100), (4, 2**22), (19, 100), (7, 2**50)])
def test_teams_of_lanes_agree_once_few_steps_move_a_job(agents, top):
    """With many machines and improved schedules, a team takes many steps at once. Seats are refilled."""
    problem = support.flowshop(21, 30, top)
    expected = support.bits(support.rtgo.solve(problem, "paper", agents, 12, backend="jax"))
    for threads in (1, 2):
        found = support.rtgo.solve(problem, "paper", agents, 12, backend="native", threads=threads)
        assert support.bits(found) == expected


@support.needs_native
@pytest.mark.parametrize("bits", TOPS)
def test_one_agent_alone_at_sizes_around_its_vectors(bits):
    """With two machines most places tie, so no team is formed. The largest outgrow the registers."""
    for n in (7, 8, 15, 16, 17, 31, 32, 63, 64, 65, 127, 128, 140):
        problem, agents = support.flowshop(n, 2, min(TOPS[bits], 2**52), n), support.group(n, 1, n)
        first, *others = (
            support.new_ideas(problem, backend, "insertion", SBX, agents, (140, 2))
            for backend in [None, *support.INSTRUCTION_SETS]
        )
        assert all(other == first for other in others), n


@pytest.mark.parametrize("bits", TOPS)
@pytest.mark.parametrize("form", [objective.spans_by_diagonal, objective.spans_by_machine])
def test_the_cpu_form_and_the_accelerator_form(form, bits):
    """Four lanes for seven agents also makes the queue refill."""
    problem, (keys, ideas, _) = support.flowshop(9, 4, TOPS[bits]), support.group(9, 7)

    def improve(tensors):
        with tensors.arithmetic():
            return insertion.improve_with(form, 4, tensors, *map(jax.numpy.asarray, (keys, ideas)))

    search = functools.partial(reference.insertion_search, support.plain_cost(problem))
    assert np.asarray(jax.jit(improve)(problem.tensors)).tolist() == list(
        map(search, keys.tolist(), ideas.tolist())
    )


@pytest.mark.parametrize("form", [objective.last_by_diagonal, objective.last_by_machine])
@pytest.mark.parametrize(("n", "m"), [(1, 1), (1, 5), (5, 1), (3, 8), (19, 4)])
def test_both_forms_of_the_makespan(form, n, m):
    problem, ideas = support.flowshop(n, m), support.group(n, 7)[1]
    found = jax.jit(form)(problem.times.astype(np.int32), ideas.T)
    assert found.tolist() == list(map(support.plain_cost(problem), ideas.tolist()))


@pytest.mark.parametrize("longest", [2**16 - 2, 2**16 - 1, 2**16, 2**31 - 2, 2**31 - 1, 2**31, 2**63 - 2])
def test_makespans_at_the_edge_of_each_width(longest):
    problem, agents = support.rtgo.FlowShop([[longest - 3], [1], [2]]), support.group(3, 5)
    expected = support.expected_ideas(problem, reference.insertion_search, SBX, agents)
    for backend in [None, *support.INSTRUCTION_SETS]:
        assert support.new_ideas(problem, backend, "insertion", SBX, agents, (12, 11)) == expected
