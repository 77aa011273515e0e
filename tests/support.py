"""Random problems, and a way to call a back end directly."""

import contextlib
import dataclasses
import functools
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
import reference
import shops
from hypothesis import HealthCheck, settings
from simulator import needs_simulator, simulated_gpu

import rtgo_jax as rtgo
from rtgo_jax.backends import native
from rtgo_jax.backends.backend import COMBINE, CUT, DONE, Request
from rtgo_jax.backends.cuda import cards, clock
from rtgo_jax.backends.cuda.backend import Cuda
from rtgo_jax.backends.pure import Pure
from rtgo_jax.core.integers import from_words
from rtgo_jax.core.operator import as_words
from rtgo_jax.core.problem import for_search
from rtgo_jax.table.plan import named_operators
from rtgo_jax.table.selection import for_problem

INSTRUCTION_SETS = list(native.kernels().paths)
needs_native = pytest.mark.skipif(not INSTRUCTION_SETS, reason="the kernels are not built")
BACKENDS = ["jax", pytest.param("native", marks=needs_native)]
CUDA = pytest.param("cuda", marks=needs_simulator)


def seeded(examples):
    untimed = {"deadline": None, "suppress_health_check": [HealthCheck.too_slow]}
    return settings(max_examples=examples, derandomize=True, database=None, **untimed)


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
        plain = functools.partial(reference.makespan, problem.times.tolist())
        return plain if problem.is_plain else shops.Plain(problem)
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


def backend_named(name):
    """None is JAX, and "cuda" is for the current card or a T4. CPU kernels go by their instruction set."""
    if name == "cuda":
        return Cuda(card=cards.current_card() or cards.T4)
    return native.Native(instruction_set=name) if name else Pure(tile=16)


def machine_for(backend, cut_after=0):
    """A simulated T4 for "cuda", unless a card is simulated already. With `cut_after`, a new one whose clock
    makes a tick for each warp instruction.
    """
    if cut_after:
        return simulated_gpu(cards.current_card() or "T4", instruction_time=round(clock.TICK * 1e9))
    return simulated_gpu() if backend == "cuda" and not cards.current_card() else contextlib.nullcontext()


def operator_named(problem, role, name, settings):
    """A local search or a start, with those of the settings that it has."""
    kind = named_operators(problem, role)[name]
    fields = {field.name for field in dataclasses.fields(kind)}
    return kind(**{key: value for key, value in settings.items() if key in fields}).completed(problem.tensors)


def padded_problem(problem, backend, shape):
    tensors = problem.tensors.padded(*shape) if shape else problem.tensors
    return for_search(problem, tensors.generic() if backend.generic else tensors)


def padded_ideas(ideas, length):
    padding = np.tile(np.arange(ideas.shape[1], length, dtype=np.int32), (len(ideas), 1))
    return np.hstack([ideas, padding])


def unpadded_ideas(ideas, n):
    assert np.array_equal(ideas, padded_ideas(ideas[:, :n], ideas.shape[1]))
    return ideas[:, :n].tolist()


@functools.partial(jax.jit, static_argnums=(0, 1))
def _new_ideas(backend, blanks, words, problem, request, rows):
    sbx, search = (blank.with_settings(own) for blank, own in zip(blanks, words, strict=True))
    return backend.new_ideas(problem, sbx, search, request, rows)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _first_ideas(backend, blank, words, problem, request, keys, ideas):
    return backend.first_ideas(problem, blank.with_settings(words), request, keys, ideas)


def new_ideas(
    problem,
    backend,
    search,
    sbx,
    agents,
    shape=None,
    perturbation=COMBINE,
    threads=2,
    cut_after=0,
    **settings,
):
    """New ideas and their costs, as lists. With `shape`, all sizes up to it share one program.

    On "cuda", `cut_after` sets a deadline after so many warp instructions, which must come too soon.
    """
    (keys, *parents), backend = agents, for_problem(backend_named(backend), problem)
    seen = padded_problem(problem, backend, shape)
    parts = (
        rtgo.Sbx(sbx).completed(problem.tensors),
        operator_named(problem, "local_search", search, settings),
    )
    blanks = tuple(part.without_settings(backend.generic) for part in parts)
    words = [as_words(part.settings().values()) for part in parts]
    request = Request(np.int32(len(keys)), np.int32(perturbation), np.array([cut_after, threads], np.int32))
    rows = keys, *(padded_ideas(ideas, seen.n) for ideas in parents)
    with machine_for(backend.name, cut_after):
        ideas, scores, status = jax.device_get(_new_ideas(backend, blanks, words, seen, request, rows))
    assert status == (CUT if cut_after else DONE)
    return unpadded_ideas(ideas, problem.n), problem.scale.costs(from_words(scores)).tolist()


def first_ideas(problem, backend, start, agents, shape=None, threads=2, cut_after=0, **settings):
    """A start's ideas, as lists."""
    (keys, ideas, _), backend = agents, for_problem(backend_named(backend), problem)
    seen, start = padded_problem(problem, backend, shape), operator_named(problem, "start", start, settings)
    request = Request(np.int32(len(keys)), np.int32(0), np.array([cut_after, threads], np.int32))
    blank, words = start.without_settings(backend.generic), as_words(start.settings().values())
    with machine_for(backend.name, cut_after):
        built, status = jax.device_get(
            _first_ideas(backend, blank, words, seen, request, keys, padded_ideas(ideas, seen.n))
        )
    assert status == (CUT if cut_after else DONE)
    return unpadded_ideas(built, problem.n)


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
    """Start a child process that can import the tests' helpers, and the package under test."""
    folders = os.path.dirname(__file__), os.path.dirname(rtgo.__path__[0]), os.environ.get("PYTHONPATH")
    path = os.pathsep.join(filter(None, folders))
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


def tour(n, moves="insertion", seed=0):
    """A cost function's problem."""
    return rtgo.Custom(_tour_length, n, np.random.default_rng(seed).integers(1, 1000, (n, n)), moves)


def _tour_length(p, distance):
    return distance[p, jax.numpy.roll(p, 1)].sum()
