"""Random problems, and a way to call a back end directly."""

import dataclasses
import functools
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
import reference
from hypothesis import settings

import rtgo_jax as rtgo
from rtgo_jax.backends import native, seam
from rtgo_jax.operators.notation import parse_sbx
from rtgo_jax.operators.recipe import COMBINE, Knobs, Recipe, Request
from rtgo_jax.problems.integers import from_words

INSTRUCTION_SETS = list(native.kernels().paths)
needs_native = pytest.mark.skipif(not INSTRUCTION_SETS, reason="the kernels are not built")
BACKENDS = ["jax", pytest.param("native", marks=needs_native)]


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


def flowshop(n, m, top=100, seed=0):
    return rtgo.FlowShop(np.random.default_rng(seed).integers(0, top, (n, m)))


def qap(n, top=20, symmetric=0, seed=0, low=0, **options):
    """`symmetric` is the number of symmetric matrices. The diagonals are not zero."""
    matrices = np.random.default_rng(seed).integers(low, top, (2, n, n))
    for matrix in matrices[:symmetric]:
        matrix[:] = np.triu(matrix) + np.triu(matrix, 1).T
    return rtgo.QAP(*matrices, **options)


def plain_cost(problem):
    """The problem's objective in plain Python."""
    if isinstance(problem, rtgo.FlowShop):
        return functools.partial(reference.makespan, problem.times.tolist())
    linear = None if problem.linear is None else problem.linear.tolist()
    return functools.partial(
        reference.qap_cost, problem.flow.tolist(), problem.distance.tolist(), linear=linear
    )


def group(n, agents, seed=0):
    """Keys, base ideas and social ideas. Some parents are equal, and some nearly so."""
    rng = np.random.default_rng(seed)
    base, social = rng.permuted(np.tile(np.arange(n, dtype=np.int32), (2, agents, 1)), axis=2)
    social[1::4] = base[1::4]
    social[2::4] = base[2::4]
    social[2::4, n // 3 : n - 1] = base[2::4, n // 3 : n - 1][:, ::-1]
    return rng.integers(0, 2**32, agents, dtype=np.uint32), base, social


_new_ideas = jax.jit(seam.new_ideas, static_argnums=1)


def new_ideas(problem, instruction_set, search, sbx, agents, shape=None, shake=COMBINE, threads=2, **knobs):
    """New ideas and their costs, as lists. With `shape`, all sizes up to it share one program."""
    keys, base, social = agents
    tensors, operator = problem.tensors.padded(*shape) if shape else problem.tensors, parse_sbx(sbx)
    if instruction_set:
        tensors = dataclasses.replace(tensors, bits=32, symmetric=False)
    padding = np.tile(np.arange(problem.n, tensors.length, dtype=np.int32), (len(keys), 1))
    vector = np.array(Knobs(len(keys), **knobs).with_sbx(operator, problem.n), np.int32)
    request = Request(vector, np.int32(len(keys)), np.int32(shake), np.array([0, threads], np.int32))
    recipe = Recipe(operator, search, instruction_set=instruction_set, tile=16).for_compiling()
    parents = (np.hstack([ideas, padding]) for ideas in (base, social))
    ideas, scores, cut = jax.device_get(_new_ideas(tensors, recipe, request, keys, *parents))
    assert not cut
    assert np.array_equal(ideas[:, problem.n :], padding)
    return ideas[:, : problem.n].tolist(), problem.costs_of_scores(from_words(scores)).tolist()


def expected_ideas(problem, improve, sbx, agents):
    cost, ideas = plain_cost(problem), []
    for key, base, social in zip(*(part.tolist() for part in agents), strict=True):
        child = reference.combine(sbx, cost, reference.fork(key, 0), base, social)
        ideas.append(improve(cost, reference.fork(key, 1), child) if improve else child)
    return ideas, list(map(cost, ideas))


def bits(result):
    """All of a result that must repeat."""
    group = result.state.permutations.tolist()
    return result.cost, result.permutation.tolist(), result.history.tolist(), result.sessions, group


def python(code, *arguments, **environment):
    """Start a child process that can import the tests' helpers."""
    path = os.pathsep.join([os.path.dirname(__file__), *filter(None, [os.environ.get("PYTHONPATH")])])
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": path} | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(child):
    """A child's output. It must succeed."""
    try:
        output, errors = child.communicate(timeout=240)
    finally:
        child.kill()
    assert child.returncode == 0, errors
    return output
