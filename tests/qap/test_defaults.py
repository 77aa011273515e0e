"""What the default method chooses for a QAP, and that both methods find published optima."""

import numpy as np
import pytest
import support

import rtgo_jax as rtgo
from rtgo_jax.backends.pure import Pure
from rtgo_jax.core.choice import Given
from rtgo_jax.table.plan import Planner

NOISE = support.qap(64, 100, symmetric=2)
CELLS = np.column_stack(np.divmod(np.arange(64), 8))
GRID = rtgo.QAP(NOISE.flow, np.abs(CELLS[:, None] - CELLS[None]).sum(axis=2))


def chosen(problem, effort=10):
    return problem.default_method(Given(effort))


def test_noise_gets_long_walks_and_a_map_gets_many_agents():
    assert chosen(NOISE).local_search.steps > 20 * chosen(GRID).local_search.steps
    assert chosen(GRID).agents > 4 * chosen(NOISE).agents


def test_noise_is_shuffled_in_part_and_a_map_is_combined():
    methods = [Planner("auto").plan(problem, Pure()).method for problem in (NOISE, GRID)]
    assert [method.sbx for method in methods] == [
        rtgo.Sbx("MP(2P/-/R)", 2),
        rtgo.Sbx("U/P/PM").filled(trials=1),
    ]


def test_only_dense_noise_gets_ejections_and_a_search_that_is_asked_for_is_kept():
    sparse = rtgo.QAP(NOISE.flow * (NOISE.flow > 90), NOISE.distance)
    problems = NOISE, support.qap(40, 100), GRID, sparse, support.qap(20, 100)
    assert [str(chosen(each).local_search) for each in problems] == ["ejection"] * 2 + ["tabu"] * 3
    assert NOISE.default_method(Given(10, local_search=rtgo.qap.Tabu())).local_search.name == "tabu"
    assert GRID.default_method(Given(10, local_search=rtgo.qap.Ejection(7))).local_search.steps == 7


def test_noise_that_rounding_would_blur_keeps_tabu_search():
    noise, apart = support.qap(150, 100, symmetric=2), 1 - np.eye(150, dtype=int)
    spike = np.zeros((150, 150), int)
    spike[1, 3] = spike[3, 1] = 10**6  # in rows that the features' sample leaves out
    problems = {
        rtgo.QAP(noise.flow + spike, noise.distance): "tabu",
        rtgo.QAP(noise.flow, noise.distance - spike): "tabu",
        rtgo.QAP(noise.flow, noise.distance, linear=spike): "tabu",
        rtgo.QAP(noise.flow, noise.distance, linear=noise.flow): "ejection",
        rtgo.QAP((noise.flow + 10**4) * apart, noise.distance): "ejection",
    }
    assert [str(chosen(problem).local_search) for problem in problems] == list(problems.values())


def test_heavy_tailed_flows_get_shorter_walks_and_more_agents():
    heavy = rtgo.QAP(2 ** (NOISE.flow // 8), GRID.distance)
    assert chosen(heavy, 1).local_search.steps < chosen(GRID, 1).local_search.steps
    assert chosen(heavy, 0.1).agents > 2 * chosen(GRID, 0.1).agents


def test_a_layout_starts_from_the_relaxation_only_when_time_is_short():
    assert chosen(GRID, 0.01).start.frank_wolfe > 0
    assert chosen(GRID, 10).start.frank_wolfe == 0
    assert chosen(NOISE, 10).start.frank_wolfe > 0


def test_the_group_grows_with_the_budget():
    assert chosen(GRID, 0.01).agents < chosen(GRID, 0.5).agents < chosen(GRID, 5).agents


def test_a_name_or_a_best_known_value_changes_nothing():
    named = rtgo.QAP(GRID.flow, GRID.distance, name="tai64c", best_known=1)
    assert chosen(named) == chosen(GRID)


@support.needs_native
@pytest.mark.parametrize("name", ["bur26a", "lipa40a", "nug30", "tai30b"])
@pytest.mark.parametrize("method", ["paper", "auto"])
def test_published_optima_are_reached_in_four_of_five_runs(name, method, shared_instances, monkeypatch):
    monkeypatch.setenv("RTGO_DATA", str(shared_instances))
    problem = rtgo.load(name)
    results = [rtgo.solve(problem, method, seed=seed, target=problem.best_known) for seed in range(5)]
    assert sum(result.cost == problem.best_known for result in results) >= 4
