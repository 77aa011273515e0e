"""Rebuilding against plain Python, on every back end."""

import jax
import numpy as np
import pytest
import reference
import support
from flowshop import plain_beam
from simulator import needs_simulator

import rtgo_jax as rtgo
from rtgo_jax.backends.backend import COMBINE
from rtgo_jax.flowshop.cuda import rebuild as cuda

SBX = "U/O/-"
SETTINGS = {"width": 5, "chance": 0.75, "steps": 0}
BACKENDS = [None, *support.INSTRUCTION_SETS, support.CUDA]


def expected(problem, agents, perturbation):
    ideas, cost = [], support.plain_cost(problem)
    for key, base, social in zip(*(part.tolist() for part in agents), strict=True):
        if perturbation == COMBINE:
            child = reference.combine(SBX, cost, reference.fork(key, 0), base, social)
        else:
            child = social = base
        times = problem.times.tolist()
        ideas.append(plain_beam.rebuild(times, reference.fork(key, 1), child, base, social, 5, 0.75))
    return ideas, list(map(cost, ideas))


@pytest.mark.parametrize("backend", BACKENDS)
def test_rebuilding_follows_the_definition(backend):
    """Without SBX, as after a user's own crossover, the child is its own parents."""
    for n, m, top, perturbation in [
        (1, 1, 9, COMBINE),
        (5, 6, 3, COMBINE),
        (12, 4, 100, COMBINE),
        (9, 5, 700, 0),
    ]:
        problem, agents = support.flowshop(n, m, top, n), support.group(n, 8, n)
        found = support.new_ideas(problem, backend, "rebuild", SBX, agents, (12, 6), perturbation, **SETTINGS)
        assert found == expected(problem, agents, perturbation), n


@support.needs_native
@pytest.mark.parametrize("backend", BACKENDS)
def test_back_ends_agree_on_wide_beams_and_lopsided_shops(backend):
    """The second shop's times saturate most of the guide's sums. The third's makespans pass 16 bits."""
    uniform = support.flowshop(37, 34).times
    lopsided = np.where(np.random.default_rng(1).random(uniform.shape) < 0.03, 511, uniform % 3)
    lopsided[:, 7] = 500
    agents, settings = support.group(37, 3), {"width": 45, "steps": 3}
    for times in uniform, lopsided, uniform * 2**20 + 1:
        arguments = "rebuild", SBX, agents, None, COMBINE
        problem = rtgo.FlowShop(times)
        if backend in (None, "cuda") and problem.tensors.bits != 16:
            continue  # another program, which the starts' tests cover
        found = support.new_ideas(problem, backend, *arguments, **settings)
        assert found == support.new_ideas(
            problem, support.INSTRUCTION_SETS[0], *arguments, threads=1, **settings
        )


@needs_simulator
@support.needs_native
def test_the_lists_of_a_large_queue_hold_every_agent(monkeypatch):
    monkeypatch.setattr(cuda, "_SORTED", 4)
    arguments = "rebuild", SBX, support.group(12, 11)
    found, expected = (
        support.new_ideas(support.flowshop(12, 6), backend, *arguments, width=3, steps=0)
        for backend in ("cuda", support.INSTRUCTION_SETS[0])
    )
    assert found == expected


@support.needs_native
def test_kernels_follow_the_definition_where_ends_pass_16_bits():
    """A job's work and a machine's fit in 16 bits together, but a bad schedule's makespan does not."""
    times = 511 * np.kron(np.eye(2, dtype=int), np.ones((52, 52), int))
    problem, order = rtgo.FlowShop(times), np.arange(104, dtype=np.int32)[None]
    assert support.plain_cost(problem)(order[0].tolist()) > 2**16
    assert plain_beam.coarse(times.tolist()) == times.tolist()
    key = next(
        key for key in range(999) if reference.fork(reference.fork(reference.fork(key, 1), 3), 1) > 4.27e9
    )
    agents = np.array([key], np.uint32), order, order
    wanted = plain_beam.rebuild(times.tolist(), reference.fork(key, 1), *[order[0].tolist()] * 3, 2, 1)
    for backend in support.INSTRUCTION_SETS:
        assert support.new_ideas(problem, backend, "rebuild", SBX, agents, width=2, steps=0)[0] == [wanted]


@needs_simulator
def test_rebuilding_that_runs_out_of_time_hands_in_true_schedules():
    problem, agents = support.flowshop(12, 4), support.group(12, 8)
    ideas, costs = support.new_ideas(
        problem, "cuda", "rebuild", SBX, agents, (12, 6), cut_after=30_000, **SETTINGS
    )
    assert all(sorted(idea) == list(range(12)) for idea in ideas)
    assert costs == list(map(support.plain_cost(problem), ideas))


@support.needs_native
def test_the_public_call_improves_a_random_schedule():
    problem, order = support.flowshop(30, 10), np.arange(30)
    rebuilt = rtgo.flowshop.Rebuild(steps=0)(jax.random.key(0), problem, order)
    assert rtgo.evaluate(problem, rebuilt) < rtgo.evaluate(problem, order)


def test_a_variant_refuses_it():
    problem = rtgo.FlowShop(support.flowshop(6, 3).times, waiting="blocking")
    with pytest.raises(rtgo.InputError, match="Rebuild"):
        rtgo.solve(problem, local_search="rebuild", sessions=1)


@support.needs_native
def test_the_guide_of_a_large_shop_is_the_same_in_jax_and_the_kernels():
    problem, agents = support.flowshop(330, 4), support.group(330, 2)
    on_jax, native = (
        support.new_ideas(problem, backend, "rebuild", SBX, agents, width=2, steps=0)
        for backend in (None, support.INSTRUCTION_SETS[-1])
    )
    assert on_jax == native
