"""The flowshop's starts against plain Python, in which a node is two lists and nothing is incremental."""

import numpy as np
import pytest
import reference
import support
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


def profile(times, node):
    """For the prefix and the suffix, each machine's idle time and work; and each machine's lower bound."""
    m, sides = len(times[0]), []
    for jobs, rows in zip(node, (times, [row[::-1] for row in times]), strict=True):
        work = [sum(rows[job][j] for job in jobs) for j in range(m)]
        ends = [reference.makespan([row[: j + 1] for row in rows], jobs) for j in range(m)]
        sides.append([(end - busy, busy) for end, busy in zip(ends, work, strict=True)])
    return sides, [sum(row[j] for row in times) + sides[0][j][0] + sides[1][~j][0] for j in range(m)]


def scorer(times, key, level, leader):
    def octaves(number, least, count):
        octave, quarter = divmod(below(fork(key, number), 4 * count), 4)
        return least * (4 + quarter) // 4 * 2**octave

    n, m, (sides, bounds) = len(times), len(times[0]), profile(times, leader)
    if level == n - 1:
        return lambda node: max(profile(times, node)[1])
    mean = sum(map(sum, times)) // (n * m) + 1
    margin = mean * octaves(1, 32, 3) // 16 + (max(bounds) - min(bounds)) * octaves(2, 4, 5) // 64
    taper, slope = 256 + below(fork(key, 3), 768), 768 + below(fork(key, 4), 2048)
    weights = []
    for machines, own_bounds in zip(sides, (bounds, bounds[::-1]), strict=True):
        raw = []
        for j, (idle, work) in enumerate(machines):
            tight = margin * 1024 // (max(bounds) - own_bounds[j] + margin)
            used = (work + 3 * mean) * 1024 // (idle + work + 3 * mean)
            raw.append(tight**2 // 1024 * used // 1024 * (1024 - taper * j // m) // 64 + 1)
        for j, (idle, work) in enumerate(machines):
            penalty, waste = raw[j] * 8192 // sum(raw), min(idle * 64 // (work + 3 * mean), 1024)
            weights.append((penalty, penalty * waste // 64 + int(slope * (2 * j + 1 - m) / m**2)))
    done = (level + 1) * 1024 // n
    weight = octaves(5, 128, 8) + min(640 * ((done**2 // 1024) ** 2 // 1024) // (1025 - done), 32768)

    def score(node):
        (front, back), bounds = profile(times, node)
        terms = zip(weights, front + back, strict=True)
        return sum(
            penalty * idle - reward * work for (penalty, reward), (idle, work) in terms
        ) + weight * max(bounds)

    return score


def beam(times, key, width):
    nodes = [([], [])]
    for level in range(len(times)):
        children = [
            (front, [*back, job]) if (level + below(fork(key, 0), 2)) % 2 else ([*front, job], back)
            for front, back in nodes
            for job in range(len(times))
            if job not in front + back
        ]
        nodes = sorted(children, key=scorer(times, key, level, nodes[0]))[:width]
    order = nodes[0][0] + nodes[0][1][::-1]
    return reference.makespan(times, order), key, order


def beam_start(times, keys, scouts, beams, width, kept):
    while max(map(max, times)) > 511:
        times = [[time // 2 for time in row] for row in times]
    narrow = [beam(times, fork(keys[0], scout), -(-width // 8)) for scout in range(scouts)]
    wide = [beam(times, key, width) for _, key, _ in sorted(narrow, key=lambda found: found[0])[:beams]]
    best = sorted(wide + narrow, key=lambda found: found[0])[:kept]
    return [best[agent % len(best)][2] for agent in range(len(keys))]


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
    expected = beam_start(problem.times.tolist(), agents[0].tolist(), **settings)
    for backend in BACKENDS:
        assert first_ideas(problem, backend, "beam", agents, **settings) == expected, backend


@pytest.mark.parametrize("width", [1, 5, 9, 16])
def test_beams_of_every_kind_of_width(width):
    """The JAX back end holds a wide beam in up to eight equal blocks, which 9 nodes do not fill."""
    problem, agents = support.flowshop(9, 5), support.group(9, 14)
    settings = {"scouts": 10, "beams": 4, "width": width, "kept": 14}  # every beam's schedule is dealt
    expected = beam_start(problem.times.tolist(), agents[0].tolist(), **settings)
    for backend in BACKENDS:
        assert first_ideas(problem, backend, "beam", agents, **settings) == expected, backend


@support.needs_native
@pytest.mark.parametrize(("n", "m", "top"), [(17, 7, 1), (33, 2, 3), (64, 7, 100), (70, 6, 512)])
def test_kernels_agree_on_beams_of_many_vectors(n, m, top):
    """Scouts fill more than one of the JAX back end's tiles. With times of zero, every choice is a tie."""
    problem, agents = support.flowshop(n, m, top), support.group(n, 5)
    settings = {"scouts": 11, "beams": 2, "width": 12, "kept": 5}
    expected = first_ideas(problem, None, "beam", agents, **settings)
    for backend in support.INSTRUCTION_SETS:
        for threads in (1, 3):
            assert first_ideas(problem, backend, "beam", agents, threads, **settings) == expected, backend


@support.needs_native
@pytest.mark.parametrize("longest", [2**15 - 1, 2**15, 2**16 + 9])
def test_kernels_agree_where_a_jobs_total_time_leaves_16_bits(longest):
    times = np.random.default_rng(0).integers(0, 9, (19, 141))
    times[:2] = np.diff(np.linspace(0, longest, 142).astype(int))
    problem, agents = support.rtgo.FlowShop(times), support.group(19, 5)
    settings = {"scouts": 3, "beams": 2, "width": 12}
    first, *others = (
        support.first_ideas(problem, backend, "beam", agents, **settings) for backend in BACKENDS
    )
    assert all(other == first for other in others)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_beam_that_holds_every_node_is_exact(backend):
    """Four jobs have 24 partial schedules before the last, forced, step."""
    problem = support.flowshop(4, 5)
    order, *_ = first_ideas(
        problem, backend, "beam", support.group(4, 5), scouts=1, beams=1, width=24, kept=1
    )
    assert support.plain_cost(problem)(order) == reference.brute_force(support.plain_cost(problem), 4)
