"""The flowshop's tabu search against plain Python, which evaluates every move whole."""

import functools

import jax
import numpy as np
import pytest
import support
from hypothesis import given
from hypothesis import strategies as st
from reference import below, fork

from rtgo_jax.flowshop import tabu

SBX = "MP(CA1P/O/-)"
TOPS = {16: 6, 32: 2**22, 64: 2**55}  # small times make many ties; the largest pass 2**53


def walk(cost, key, order, steps, tenure, reach, level_moves):
    n, best, until = len(order), order, dict.fromkeys(order, 0)
    for step in range(steps):
        draw, moves = fork(fork(key, 1), step), []
        first, turn = max(0, min(below(fork(draw, 0), n) - 16, n - 32)), below(fork(draw, 2), 32)
        barred = None if fork(draw, 1) >> 16 < level_moves * 2**16 - (fork(key, 2) >> 16) else cost(order)
        for source in (first + (turn + lane) % 32 for lane in range(32)):
            for shift in [*range(1, reach + 1), *range(-2, -reach - 1, -1)]:
                if source < n and until[order[source]] <= step and 0 <= source + shift < n:
                    moved = order[:source] + order[source + 1 :]
                    moved.insert(source + shift, order[source])
                    if (span := cost(moved)) != barred:
                        moves.append((span, order[source], moved))
        if moves:
            span, job, order = min(moves, key=lambda move: move[0])
            until[job] = step + 2 + below(fork(draw, 3), tenure)
            best = order if span <= cost(best) else best
    return best


def check(problem, agents, **settings):
    expected = support.expected_ideas(problem, functools.partial(walk, **settings), SBX, agents)
    for backend in [None, *support.INSTRUCTION_SETS]:
        assert support.new_ideas(problem, backend, "tabu", SBX, agents, (80, 6), **settings) == expected, (
            backend
        )


@pytest.mark.parametrize("bits", TOPS)
@support.seeded(10)
@given(
    n=st.integers(1, 10), m=st.integers(1, 6), level_moves=st.sampled_from([0, 1]), seed=st.integers(0, 999)
)
def test_back_ends_follow_the_definition(bits, n, m, level_moves, seed):
    problem = support.flowshop(n, m, TOPS[bits], seed)
    check(problem, support.group(n, 3, seed), steps=12, tenure=4, reach=64, level_moves=level_moves)


@pytest.mark.parametrize("bits", [16, 64])
def test_the_accelerator_form(bits):
    problem, (keys, ideas, _) = support.flowshop(9, 4, TOPS[bits]), support.group(9, 3)
    settings = {"steps": 10, "tenure": 3, "reach": 9, "level_moves": 1}

    def improve(tensors, *agents):
        with tensors.arithmetic():
            return tabu.improve_with(tabu.shifts_by_machine, tensors, tabu.Tabu(**settings), *agents)

    expected = map(
        functools.partial(walk, support.plain_cost(problem), **settings), keys.tolist(), ideas.tolist()
    )
    assert np.asarray(jax.jit(improve)(problem.tensors, keys, ideas)).tolist() == list(expected)


def test_a_schedule_longer_than_the_window_and_the_reach():
    check(support.flowshop(45, 3), support.group(45, 3), steps=3, tenure=4, reach=21, level_moves=0)


@pytest.mark.parametrize("longest", [2**16 - 2, 2**16 - 1, 2**31 - 2, 2**31 - 1, 2**63 - 2])
def test_makespans_at_the_edge_of_each_width(longest):
    problem = support.rtgo.FlowShop([[longest - 3], [1], [2]])
    check(problem, support.group(3, 3), steps=4, tenure=2, reach=3, level_moves=1)


@support.needs_native
@pytest.mark.parametrize("top", [100, TOPS[32], TOPS[64]])
@pytest.mark.parametrize(("n", "reach"), [(31, 31), (33, 64), (80, 13), (80, 80)])
def test_kernels_agree_on_long_walks(top, n, reach):
    """Long enough to use heads and tails that earlier moves left partly known."""
    problem, agents = support.flowshop(n, 6, top), support.group(n, 3)
    settings = {"steps": 60, "tenure": 6, "reach": reach, "level_moves": 3 / 4}
    expected = support.new_ideas(problem, None, "tabu", SBX, agents, (80, 6), **settings)
    for backend in support.INSTRUCTION_SETS:
        for threads in (1, 3):
            found = support.new_ideas(
                problem, backend, "tabu", SBX, agents, (80, 6), threads=threads, **settings
            )
            assert found == expected, backend
