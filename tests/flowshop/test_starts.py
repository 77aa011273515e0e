"""The flowshop's starts against plain Python."""

import pytest
import reference
import support
from flowshop import plain_beam
from hypothesis import given
from hypothesis import strategies as st
from reference import below, fork

TOPS = {16: 6, 32: 2**22, 64: 2**55}  # small times make many ties; the others are cut down for the beam
BACKENDS = [None, *support.INSTRUCTION_SETS]
SHAPE = (70, 7)


def first_ideas(problem, backend, start, agents, threads=2, **settings):
    return support.first_ideas(problem, backend, start, agents, SHAPE, threads, **settings)


def neh(times, key, jobs):
    order = []
    for count, job in enumerate(sorted(jobs, key=lambda job: -sum(times[job]))):
        tried = [[*order[:place], job, *order[place:]] for place in range(count + 1)]
        spans = [reference.makespan(times, each) for each in tried]
        best = [each for each, span in zip(tried, spans, strict=True) if span == min(spans)]
        order = best[below(fork(key, count), len(best))]
    return order


@pytest.mark.parametrize("bits", TOPS)
@support.seeded(8)
@given(n=st.integers(1, 10), m=st.integers(1, 7), seed=st.integers(0, 999))
def test_neh_follows_the_definition(bits, n, m, seed):
    problem, agents = support.flowshop(n, m, TOPS[bits], seed), support.group(n, 5, seed)
    expected = [
        neh(problem.times.tolist(), *agent) for agent in zip(*(x.tolist() for x in agents[:2]), strict=True)
    ]
    for backend in BACKENDS:
        assert first_ideas(problem, backend, "neh", agents) == expected, backend


@pytest.mark.parametrize("bits", [16, 64])
@support.seeded(10)
@given(n=st.integers(1, 8), m=st.integers(1, 5), beams=st.integers(0, 4), seed=st.integers(0, 999))
def test_beams_follow_the_definition(bits, n, m, beams, seed):
    problem, agents = support.flowshop(n, m, TOPS[bits], seed), support.group(n, 5, seed)
    settings = {"scouts": 3, "beams": beams, "width": 12, "kept": 4}
    expected = plain_beam.start(problem.times.tolist(), agents[0].tolist(), **settings)
    for backend in BACKENDS:
        assert first_ideas(problem, backend, "beam", agents, **settings) == expected, backend


@pytest.mark.parametrize("width", [1, 35])
def test_beams_of_every_kind_of_width(width):
    """35 nodes leave the last vector partly empty at every width of vector."""
    problem, agents = support.flowshop(9, 5), support.group(9, 14)
    settings = {"scouts": 10, "beams": 4, "width": width, "kept": 14}  # every beam's schedule is dealt
    expected = plain_beam.start(problem.times.tolist(), agents[0].tolist(), **settings)
    for backend in BACKENDS:
        assert first_ideas(problem, backend, "beam", agents, **settings) == expected, backend


@support.needs_native
@pytest.mark.parametrize(("n", "m", "top"), [(17, 7, 1), (33, 2, 3), (64, 7, 100), (70, 6, 512)])
def test_kernels_agree_on_beams_of_many_vectors(n, m, top):
    """With times of zero, every choice is a tie."""
    problem, agents = support.flowshop(n, m, top), support.group(n, 5)
    settings = {"scouts": 11, "beams": 2, "width": 12, "kept": 5}
    expected = first_ideas(problem, None, "beam", agents, **settings)
    for backend in support.INSTRUCTION_SETS:
        for threads in (1, 3):
            assert first_ideas(problem, backend, "beam", agents, threads, **settings) == expected, backend


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_beam_that_holds_every_node_is_exact(backend):
    """Four jobs have 24 partial schedules before the last, forced, step."""
    problem = support.flowshop(4, 5)
    order, *_ = first_ideas(
        problem, backend, "beam", support.group(4, 5), scouts=1, beams=1, width=24, kept=1
    )
    assert support.plain_cost(problem)(order) == reference.brute_force(support.plain_cost(problem), 4)
