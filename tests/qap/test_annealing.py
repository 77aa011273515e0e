"""The sparse search against plain Python, which evaluates every swap whole."""

import functools

import numpy as np
import pytest
import reference
import support
from simulator import needs_simulator

import rtgo_jax as rtgo

SBX, SHAPE, STEPS, TEMPERATURE = "MP(U/P/PM)", (14, 14), 300, 0.75


def plain_annealing(problem, score, key, x):
    a, b, _ = problem.tensors.matrices.tolist()
    n, x = len(x), list(x)

    def neighbours(matrix, i):
        return [j for j in range(n) if matrix[i][j] or matrix[j][i]]

    for step in range(STEPS):
        picks, luck = reference.fork(key, 2 * step), reference.fork(key, 2 * step + 1)
        r, there, worth = step % n, (picks >> 16) * n >> 16, 0
        if (own := neighbours(a, r)) and luck % 8:
            k = own[(picks % 2**16) * len(own) >> 16]
            if near := neighbours(b, x[k]):
                there = near[(picks >> 16) * len(near) >> 16]
                worth = abs(a[r][k] * b[there][x[k]]) + abs(a[k][r] * b[x[k]][there])
        uniform = (luck >> 16) + 1
        whole = uniform.bit_length() - 1
        surprise = 256 * (17 - whole) - uniform * 256 // 2**whole
        heat = int(TEMPERATURE * 2**16) * (63 - step // -(-STEPS // 64)) // 64
        swapped = list(x)
        swapped[x.index(there)], swapped[r] = x[r], there
        if score(swapped) - score(x) <= worth * min(512, heat * surprise >> 16) >> 8:
            x = swapped
    return x


def problem_of(n, directed, top, seed):
    """Weights of 1 with a `top` of 1, or else signed ones. Odd seeds have a linear term."""
    rng = np.random.default_rng(seed)
    weights = 1 if top == 1 else rng.integers(-top // 2, top, (2, n, n))
    matrices = (rng.random((2, n, n)) < 0.25) * weights * (1 - np.eye(n, dtype=int))
    matrices[0, 0] = matrices[0, :, 0] = matrices[1, 1] = matrices[1, :, 1] = 0  # nodes with no edge
    if not directed:
        matrices = np.triu(matrices) + np.triu(matrices).transpose(0, 2, 1)
    linear = rng.integers(-2, 3, (n, n)) * top if seed % 2 else None
    return rtgo.QAP(*matrices, linear=linear, maximize=True)


def check(problem, backends, seed):
    agents = support.group(problem.n, 3, seed)
    score = functools.partial(reference.qap_cost, *problem.tensors.matrices[:2].tolist())
    score = functools.partial(score, linear=problem.tensors.matrices[2].tolist())
    ideas = [
        plain_annealing(
            problem,
            score,
            reference.fork(key, 1),
            reference.combine(SBX, score, reference.fork(key, 0), *parents),
        )
        for key, *parents in zip(*(part.tolist() for part in agents), strict=True)
    ]
    expected = ideas, list(map(support.plain_cost(problem), ideas))
    for backend in backends:
        settings = {"steps": STEPS, "temperature": TEMPERATURE}
        assert support.new_ideas(problem, backend, "annealing", SBX, agents, SHAPE, **settings) == expected


@pytest.mark.parametrize(("directed", "tops"), [(False, (1, 9)), (True, (1, 9)), (True, (2**27,))])
def test_back_ends_follow_plain_python(directed, tops):
    for seed, n in enumerate((14, 13, 9, 10)):
        for top in tops:
            check(problem_of(n, directed, top, seed), [None, *support.INSTRUCTION_SETS], seed)


@pytest.mark.parametrize("backend", support.BACKENDS)
def test_the_time_limit_cuts_a_session_and_keeps_its_gains(backend):
    problem = problem_of(30, False, 1, 0)
    options = {
        "local_search": rtgo.qap.Annealing(2**30, 0),
        "start": "random",
        "agents": 2,
        "backend": backend,
    }
    result = rtgo.solve(problem, time_limit=0.2, **options)
    assert result.cut_short
    assert result.cost > result.state.costs.max()


@needs_simulator
@pytest.mark.parametrize(("directed", "top"), [(False, 1), (True, 2**27)])
def test_the_cuda_kernel_follows_plain_python(directed, top):
    for seed, n in enumerate((14, 11)):
        check(problem_of(n, directed, top, seed), ["cuda"], seed)


@needs_simulator
@support.needs_native
def test_nodes_with_more_edges_than_a_warp_or_a_word_has_places():
    problem, agents = support.qap(70, 3), support.group(70, 2)
    found = [
        support.new_ideas(problem, backend, "annealing", "U/P/PM", agents, steps=100)
        for backend in ("cuda", support.INSTRUCTION_SETS[-1])
    ]
    assert found[0] == found[1]
    ideas, costs = support.new_ideas(
        problem, "cuda", "annealing", "U/P/PM", agents, cut_after=10**5, steps=2**30
    )
    assert costs == list(map(support.plain_cost(problem), ideas))
