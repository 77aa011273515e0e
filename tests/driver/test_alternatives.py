"""Several good answers, and when each gain came."""

import itertools

import numpy as np
import pytest
import support

import rtgo_jax as rtgo

RNG = np.random.default_rng(0)


def tour(p, distances):
    return distances[p[:-1], p[1:]].sum()


@pytest.mark.parametrize(
    "problem",
    [
        support.flowshop(6, 5),
        support.qap(6, maximize=True, fixed={0: 2}),
        rtgo.QAP(RNG.random((3, 3)), RNG.random((5, 5)), allowed=np.arange(15).reshape(3, 5) % 4 > 0),
    ],
    ids=repr,
)
def test_asking_for_all_gives_each_allowed_answer_once_and_best_first(problem):
    stated, costs = problem.names.stated, {}
    for p in itertools.permutations(range(problem.n)):
        keeps_fixed = all(p[i] == value for i, value in getattr(problem, "fixed", {}).items())
        if keeps_fixed and (getattr(problem, "allowed", None) is None or problem.allowed[range(5), p].all()):
            costs[p[:stated]] = support.plain_cost(problem)(p)
    result = rtgo.solve(problem, "paper", 2, 0, alternatives=1000)
    found = [tuple(p[:stated]) for p in result.alternatives]
    assert sorted(found) == sorted(costs)
    assert [costs[p] for p in found] == pytest.approx(sorted(costs.values(), reverse=problem.maximize))
    assert result.alternative_costs.tolist() == rtgo.evaluate(problem, result.alternatives).tolist()
    assert (result.cost, *result.permutation) == (result.alternative_costs[0], *result.alternatives[0])
    assert result.gains["cost"][-1] == result.cost


def test_a_cost_in_plain_python_gives_its_best_calls_and_gets_no_more():
    calls, distances = {}, RNG.integers(1, 1000, (7, 7))
    problem = rtgo.Custom(lambda p, _: calls.setdefault(tuple(p), tour(p, distances)), 7, host=True)
    result = rtgo.solve(problem, evaluations=40, alternatives=5)
    assert (len(calls), result.alternative_costs.tolist()) == (40, sorted(calls.values())[:5])


def test_they_leave_the_search_alone_and_are_stored(tmp_path):
    problems = rtgo.FlowShop.batch(RNG.integers(1, 99, (2, 20, 5)))
    plain, more = (rtgo.solve_many(problems, method="paper", alternatives=k)[1] for k in (None, 4))
    assert (plain.alternatives, support.bits(plain)) == (None, support.bits(more))
    assert (len(np.unique(more.alternatives, axis=0)), more.alternative_costs[-1]) == (4, plain.cost)
    more.save(tmp_path / "result.json")
    assert rtgo.load_result(tmp_path / "result.json").to_dict() == more.to_dict()
    with pytest.raises(rtgo.InputError, match="alternatives must be a whole number"):
        rtgo.solve(problems[0], alternatives=0)


@pytest.mark.parametrize("way", ["alone", "resumed", "arrays"])
def test_gains_are_the_steps_of_the_history_in_the_order_of_time(way, tmp_path):
    problem, options = support.flowshop(20, 10), {"method": "paper", "agents": 4, "sessions": 300}
    if way == "resumed":
        options["checkpoint"] = tmp_path / "run.npz"
        rtgo.solve(problem, **options | {"sessions": 5})
    if way == "arrays":
        result = rtgo.solve_many(rtgo.FlowShop.batch(problem.times[None]), **options)[0]
    else:
        result = rtgo.solve(problem, **options)
    sessions, seconds, costs = result.gains.values()
    steps, firsts = np.unique(-result.history, return_index=True)
    assert [*zip(sessions, costs, strict=True)][way != "resumed" :] == [*zip(firsts + 1, -steps, strict=True)]
    assert (np.diff(seconds, prepend=0) > 0).all()
    assert seconds[-1] == result.seconds_to_best < result.seconds
    if way != "resumed":
        assert costs[0] == rtgo.solve(problem, **options | {"sessions": 0}).cost
