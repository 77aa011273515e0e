"""The default method's plan for a flowshop fits its budget, and its parts work together."""

import numpy as np
import pytest
import support

import rtgo_jax as rtgo
from rtgo_jax.core.choice import SEATS, Given
from rtgo_jax.flowshop import defaults
from rtgo_jax.flowshop.beam import Beam
from rtgo_jax.flowshop.sizes import MOST_BEAMS


@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 1000), (20, 5), (100, 20), (800, 60), (10_000, 3)])
@pytest.mark.parametrize("effort", [1e-6, 1, 10, 1e5])
def test_settings_stay_in_range_and_beams_within_the_budget(n, m, effort):
    problem = support.flowshop(n, m)
    choice = defaults.choose(problem.tensors, Given(effort, start=Beam()))
    beam = choice.start
    assert 1 <= choice.agents <= SEATS
    assert min(choice.sessions, choice.local_search.steps, beam.width, beam.scouts) >= 1
    assert beam.beams <= beam.scouts <= MOST_BEAMS
    assert beam.width * n < 2**31  # a child's parent and job share one word
    assert beam.beams * defaults.beam_seconds(problem.tensors, beam.width) <= 2 * effort
    assert choice == defaults.choose(problem.tensors, Given(effort, choice.agents, start=Beam()))


@support.needs_native
@pytest.mark.parametrize(("start", "search"), [("beam", "rebuild"), ("neh", "insertion")])
def test_back_ends_agree_on_a_whole_run(start, search):
    problem = support.flowshop(14, 8)
    options = {"start": start, "local_search": search, "effort": 0.002, "sessions": 3}
    native, pure = (rtgo.solve(problem, backend=backend, **options) for backend in ("native", "jax"))
    assert support.bits(native) == support.bits(pure)


@pytest.mark.parametrize("backend", support.BACKENDS)
def test_correlated_times_get_a_random_start(backend):
    uniform = support.flowshop(20, 10)
    correlated = rtgo.FlowShop(uniform.times + 10 * np.arange(20)[:, None])
    options = {"sessions": 0, "effort": 0.02, "backend": backend}
    result = rtgo.solve(correlated, **options)
    assert support.bits(result) == support.bits(rtgo.solve(correlated, start="random", **options))
    assert (result.start, rtgo.solve(uniform, sessions=0, effort=0.02).start) == ("random", "beam")


def test_the_group_rebuilds_only_where_beams_pay():
    uniform = support.flowshop(50, 10)
    correlated = rtgo.FlowShop(uniform.times + 10 * np.arange(50)[:, None])
    cases = (uniform, 1), (uniform, 1e-3), (correlated, 1), (support.flowshop(20, 10), 1)
    chosen = [defaults.choose(problem.tensors, Given(effort)).local_search.name for problem, effort in cases]
    assert chosen == ["rebuild", "tabu", "tabu", "tabu"]
