"""Ejections against plain Python, which sums every field anew, and their rounding against true costs."""

import jax
import numpy as np
import pytest
import reference
import support
from simulator import needs_simulator

import rtgo_jax as rtgo
from rtgo_jax.qap.rounding import rounded

SBX, SHAPE, STEPS, TENURE = "U/P/PM", (14, 14), 90, 5


def rounded_numbers(problem):
    with problem.tensors.arithmetic():
        return [np.asarray(part, np.int64) for part in jax.jit(rounded)(problem.tensors)]


def plain_walk(numbers, key, x):
    flows, distances, linear = (part.tolist() for part in numbers)
    n, best = len(x), list(x)

    def field(i, location, placed):
        sides = list(zip(flows, distances, strict=True))
        terms = (a[i][k] * b[location][m] for a, b in sides for k, m in placed.items())
        return sum(terms) + linear[i][location]

    def whole_cost(x):
        return sum(field(i, x[i], dict(enumerate(x[:i]))) for i in range(n))

    loose = reference.fork(key, 0) * n >> 32
    hole, placed, until = x[loose], {i: x[i] for i in range(n) if i != loose}, {}
    for step in range(STEPS if n > 1 else 0):
        moves = []
        for i in (i for i in placed if until.get(i, 0) <= step):
            own = field(i, placed[i], placed) // 4
            moves += [(field(i, hole, placed) // 4 - own, "fills", i, i)]
            moves += [(field(loose, placed[i], placed) // 4 - own, "is ejected", placed[i], i)]
        _, kind, _, leaver = min(moves)
        left = placed.pop(leaver)
        if kind == "fills":
            mover, placed[leaver], hole = leaver, hole, left
        else:
            mover, placed[loose], loose = loose, left, leaver
        until[mover] = step + 1 + min(1 + (reference.fork(key, step + 1) * TENURE >> 32), n - 2)
        best = min(best, [placed.get(i, hole) for i in range(n)], key=whole_cost)
    return best


def problem_of(n, symmetric, top, seed, linear=0):
    terms = np.random.default_rng(seed).integers(-linear, linear + 1, (n, n))
    return support.qap(n, top, symmetric, seed, low=-top // 3, linear=terms)


def check(problem, backends, seed):
    agents, numbers = support.group(problem.n, 3, seed), rounded_numbers(problem)
    expected = support.expected_ideas(problem, lambda _, key, x: plain_walk(numbers, key, x), SBX, agents)
    for backend in backends:
        found = support.new_ideas(
            problem, backend, "ejection", SBX, agents, SHAPE, steps=STEPS, tenure=TENURE
        )
        assert found == expected


@pytest.mark.parametrize(("symmetric", "top"), [(2, 3), (2, 100), (0, 100), (0, 2**27)])
def test_back_ends_follow_plain_python(symmetric, top):
    cases = [(14, 0), (13, top), (9, 9 * top**2), (3, 0), (2, top), (1, top)]
    for seed, (n, linear) in enumerate(cases):
        check(problem_of(n, symmetric, top, seed, linear), [None, *support.INSTRUCTION_SETS], seed)


@needs_simulator
@pytest.mark.parametrize(("symmetric", "top"), [(2, 100), (0, 2**27)])
def test_the_cuda_kernel_follows_plain_python(symmetric, top):
    for seed, (n, linear) in enumerate([(14, 0), (11, 9 * top**2), (2, top), (1, top)]):
        check(problem_of(n, symmetric, top, seed, linear), ["cuda"], seed)


@support.needs_native
@pytest.mark.parametrize(
    ("n", "symmetric", "backend"),
    [
        (65, 0, None),
        (131, 0, None),
        (259, 2, None),
        pytest.param(131, 0, "cuda", marks=needs_simulator),
    ],
)
def test_sizes_beyond_one_vector_one_block_or_one_warp(n, symmetric, backend):
    problem, agents = problem_of(n, symmetric, 100, n), support.group(n, 2)
    expected = support.new_ideas(problem, backend, "ejection", SBX, agents, steps=150)
    for name in support.INSTRUCTION_SETS:
        assert support.new_ideas(problem, name, "ejection", SBX, agents, steps=150) == expected


@pytest.mark.parametrize("backend", ["jax", pytest.param("cuda", marks=needs_simulator)])
def test_a_symmetric_problem_walks_alike_in_a_batch_with_another(backend):
    problems = [problem_of(12, 2, 100, 0), problem_of(12, 0, 100, 1)]
    options = {"local_search": rtgo.qap.Ejection(40), "sessions": 2, "agents": 4, "effort": 1}
    with support.machine_for(backend):
        together = rtgo.solve_many(problems, backend=backend, **options)[0]
    alone = rtgo.solve(problems[0], seed=together.seed, backend="jax", **options)
    assert support.bits(together) == support.bits(alone)


@pytest.mark.parametrize("symmetric", [0, 2])
@pytest.mark.parametrize(("top", "linear"), [(2, 0), (100, 0), (100, 10**4), (100, 10**7), (2**25, 2**50)])
def test_rounded_costs_follow_the_true_ones_and_fields_fit_in_16_bits(symmetric, top, linear):
    problem = problem_of(60, symmetric, top, 0, linear)
    flows, distances, terms = rounded_numbers(problem)
    ideas = support.group(60, 200)[1]
    costs = [
        (flows * distances[:, x][:, :, x]).sum() / 2 + terms[np.arange(60), x].sum() for x in ideas.tolist()
    ]
    assert np.corrcoef(costs, problem.costs(ideas))[0, 1] > 0.995
    lengths = [np.sqrt((matrix**2).sum(axis=(0, 2)).max()) for matrix in (flows, distances)]
    assert np.prod(lengths) + np.abs(terms).max() < 2**15
    assert max(np.abs(flows).max(), np.abs(distances).max()) < 64


def test_a_large_common_part_costs_no_precision():
    noise, apart = support.qap(30, 100, symmetric=2), 1 - np.eye(30, dtype=int)
    small, large = (rtgo.QAP((noise.flow + part) * apart, noise.distance) for part in (0, 10**6))
    assert np.array_equal(rounded_numbers(large)[0], rounded_numbers(small)[0])


@pytest.mark.parametrize("backend", support.BACKENDS)
def test_the_time_limit_cuts_a_session_and_keeps_its_gains(backend):
    options = {"local_search": rtgo.qap.Ejection(2**30), "start": "random", "agents": 2, "backend": backend}
    result = rtgo.solve(support.qap(30), time_limit=0.2, **options)
    assert result.cut_short
    assert result.cost < result.state.costs.min()


@needs_simulator
def test_a_cuda_walk_that_is_cut_hands_in_true_scores():
    problem, agents = support.qap(40), support.group(40, 2)
    ideas, costs = support.new_ideas(problem, "cuda", "ejection", SBX, agents, cut_after=10**5, steps=2**30)
    assert costs == list(map(support.plain_cost(problem), ideas))


@pytest.mark.parametrize("backend", ["jax", support.CUDA])
@support.needs_native
def test_the_default_method_has_the_same_bits_on_every_back_end(backend):
    problems = [support.qap(33, 100, symmetric=2), support.qap(33, 100, fixed={4: 2})]
    options = {"effort": 0.0005, "sessions": 2}
    expected = rtgo.solve_many(problems, backend="native", **options)
    with support.machine_for(backend):
        found = rtgo.solve_many(problems, backend=backend, **options)
    assert [result.local_search for result in found] == ["ejection"] * 2
    assert list(map(support.bits, found)) == list(map(support.bits, expected))
