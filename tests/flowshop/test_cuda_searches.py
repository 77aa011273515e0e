"""The flowshop's CUDA searches, in simulation, against plain Python and the CPU kernels."""

import functools

import jax
import numpy as np
import pytest
import support
from simulator import needs_simulator

from rtgo_jax.backends.backend import Request
from rtgo_jax.core.integers import from_words
from rtgo_jax.table.sbx import NO_SBX

pytestmark = needs_simulator

TOPS = {16: 6, 32: 2**18, 64: 2**50}  # small times make many ties; the largest sums pass 2**53


@functools.partial(jax.jit, static_argnums=0)
def improve(backend, search, problem, active, deadline, keys, ideas):
    request = Request(active, 0, jax.numpy.array([deadline, 1], np.int32))
    return backend.new_ideas(problem, NO_SBX, search, request, (keys, ideas, ideas))


def searched(problem, backend, name, agents, shape=None, cut_after=0, **settings):
    """The ideas and the scores that a search makes of the base ideas, as lists."""
    (keys, ideas, _), backend = agents, support.backend_named(backend)
    seen = support.padded_problem(problem, backend, shape)
    search = support.operator_named(problem, "local_search", name, settings)
    ideas = support.padded_ideas(ideas, seen.n)
    with support.machine_for(backend.name, cut_after):
        ideas, scores, _ = jax.device_get(improve(backend, search, seen, len(keys), cut_after, keys, ideas))
    return support.unpadded_ideas(ideas, problem.n), from_words(scores).tolist()


@pytest.mark.parametrize(("n", "m", "bits"), [(1, 1, 16), (37, 20, 16), (5, 67, 32), (3, 1000, 64)])
def test_scores_are_makespans(n, m, bits):
    problem, agents = support.flowshop(n, m, TOPS[bits]), support.group(n, 5)
    assert problem.tensors.bits == bits
    children = agents[1].tolist()
    expected = children, list(map(support.plain_cost(problem), children))
    assert searched(problem, "cuda", "none", agents, (n + 2, m)) == expected
