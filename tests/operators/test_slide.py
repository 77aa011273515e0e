"""The flowshop's tabu search against plain Python, which evaluates every move whole."""

import functools

import pytest
import support
from hypothesis import given
from hypothesis import strategies as st
from reference import below, fork

SBX = "MP(CA1P/O/-)"
TOPS = {16: 6, 32: 2**22, 64: 2**55}  # small times make many ties; the largest pass 2**53
SHIFTS = [*range(1, 33), *range(-2, -33, -1)]


def place_window(bits, length, within):
    return max(0, min(below(bits, within) - length // 2, within - length))


def walk(cost, key, order, steps, tenure, stretch, drift):
    n, best, until = len(order), order, dict.fromkeys(order, 0)
    stretch = min(stretch, n)
    low = place_window(fork(key, 0), stretch, n)
    for step in range(steps):
        draw, moves = fork(fork(key, 1), step), []
        first, turn = low + place_window(fork(draw, 0), 32, stretch), below(fork(draw, 2), 32)
        barred = None if fork(draw, 1) >> 16 < drift else cost(order)
        for source in (first + (turn + lane) % 32 for lane in range(32)):
            for shift in SHIFTS:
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


def check(problem, agents, **knobs):
    expected = support.expected_ideas(problem, functools.partial(walk, **knobs), SBX, agents)
    for backend in [None, *support.INSTRUCTION_SETS]:
        assert support.new_ideas(problem, backend, "tabu", SBX, agents, (80, 6), **knobs) == expected, backend


@pytest.mark.parametrize("bits", TOPS)
@support.seeded(10)
@given(n=st.integers(1, 10), m=st.integers(1, 6), drift=st.sampled_from([0, 2**15]), seed=st.integers(0, 999))
def test_back_ends_follow_the_definition(bits, n, m, drift, seed):
    problem = support.flowshop(n, m, TOPS[bits], seed)
    check(problem, support.group(n, 3, seed), steps=12, tenure=4, stretch=64, drift=drift)


def test_a_schedule_longer_than_the_window_the_reach_and_the_stretch():
    check(support.flowshop(45, 3), support.group(45, 3), steps=3, tenure=4, stretch=40, drift=0)


@pytest.mark.parametrize("longest", [2**16 - 2, 2**16 - 1, 2**31 - 2, 2**31 - 1, 2**63 - 2])
def test_makespans_at_the_edge_of_each_width(longest):
    problem = support.rtgo.FlowShop([[longest - 3], [1], [2]])
    check(problem, support.group(3, 3), steps=4, tenure=2, stretch=3, drift=2**16)


@support.needs_native
@pytest.mark.parametrize("top", [100, TOPS[32], TOPS[64]])
@pytest.mark.parametrize(("n", "stretch"), [(31, 31), (33, 64), (80, 48), (80, 80)])
def test_kernels_agree_on_long_walks(top, n, stretch):
    """Long enough to use heads and tails that earlier moves left partly known."""
    problem, agents = support.flowshop(n, 6, top), support.group(n, 3)
    knobs = {"steps": 60, "tenure": 6, "stretch": stretch, "drift": 2**13}
    expected = support.new_ideas(problem, None, "tabu", SBX, agents, (80, 6), **knobs)
    for backend in support.INSTRUCTION_SETS:
        for threads in (1, 3):
            found = support.new_ideas(
                problem, backend, "tabu", SBX, agents, (80, 6), threads=threads, **knobs
            )
            assert found == expected, backend
