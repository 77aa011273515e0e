"""The variants on the host: costs, timetables, bounds, fingerprints and bad input."""

import csv
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from shops import COMBINATIONS, Plain, label, variant

import rtgo_jax as rtgo
from rtgo_jax import FlowShop, InputError
from rtgo_jax.flowshop.variants.bounds import horizon

TIMES = [[3, 0, 2], [1, 4, 1], [2, 2, 5]]
ORDERS = np.array(list(itertools.permutations(range(4))))


def test_every_combination_has_the_costs_and_timetable_of_plain_python():
    for seed, options in enumerate(COMBINATIONS):
        problem = variant(4, 1 + seed % 5, seed, **options)
        plain, name = Plain(problem), label(options)
        costs = rtgo.evaluate(problem, ORDERS)
        assert costs.tolist() == list(map(plain, ORDERS.tolist())), name
        assert problem.scale.costs(np.array(problem.lowest_score())) <= costs.min(), name
        assert problem.completions(ORDERS).max() <= horizon(problem.line.essential), name

        order = ORDERS[seed % len(ORDERS)]
        table = problem.timetable(order)
        parts = np.stack([table.setup_starts, table.setup_ends, table.starts, table.ends, table.leaves], -1)
        for place, (end, found) in enumerate(plain.operations(order.tolist())):
            assert table.ends[place, -1] == end, name
            assert {i: tuple(parts[place, i]) for i in np.flatnonzero(table.visits[place])} == found, name


def test_a_schedule_worked_by_hand():
    """Job 1 ends on the first machine at 4, and holds it until the second is set up at 3 + 5 + 2."""
    problem = FlowShop([[3, 5], [1, 1]], setups=[[[0, 0], [0, 0]], [[0, 2], [9, 0]]], waiting="blocking")
    table = problem.timetable([0, 1])
    assert table.starts.tolist() == [[0, 3], [3, 10]]
    assert table.leaves.tolist() == [[3, 8], [10, 11]]
    assert (table.setup_starts[1, 1], table.setup_ends[1, 1]) == (8, 10)


def test_float_operations_never_overlap():
    rng = np.random.default_rng(0)
    for waiting in ("free", "none", "blocking"):
        problem = FlowShop(rng.random((30, 6)), setups=rng.random((30, 30)), waiting=waiting)
        table = problem.timetable(range(30))
        assert (table.starts >= table.setup_ends).all()
        assert (table.starts[:, 1:] >= table.ends[:, :-1]).all()
        assert table.ends[-1, -1] == pytest.approx(Plain(problem)(range(30)), rel=1e-12)


def test_the_published_flow_times_are_reproduced(shared_instances):
    rows = list(
        csv.DictReader((shared_instances / "variants/flow_time_schedules.csv").read_text().splitlines())
    )
    assert len(rows) >= 100
    for row in rows:
        name, cost, order = row.values()
        problem = FlowShop(rtgo.load(name).times, objective="flow_time")
        assert rtgo.evaluate(problem, list(map(int, order.split()))) == int(cost), name


def test_options_that_change_no_cost_leave_a_plain_problem():
    times = np.add(TIMES, 1)
    idle = {"due": [1, 2, 3], "weights": [3, 2, 1], "release": [0, 0, 0], "setups": np.eye(3), "zero": "skip"}
    assert FlowShop(times, **idle).is_plain
    assert FlowShop(times, **idle).fingerprint() == FlowShop(times).fingerprint()


def test_each_option_changes_the_fingerprint():
    ones = [1, 2, 1]
    changes = [{}, {"waiting": "none"}, {"waiting": "blocking"}, {"zero": "skip"}, {"release": ones}]
    changes += [{"setups": np.ones((3, 3))}, {"objective": "tardiness", "due": ones}]
    changes += [{"objective": "flow_time", **more} for more in ({}, {"weights": ones}, {"release": ones})]
    problems = [FlowShop(TIMES, **change) for change in changes]
    assert len({problem.fingerprint() for problem in problems}) == len(changes)
    assert pickle.loads(pickle.dumps(problems[-1])).fingerprint() == problems[-1].fingerprint()


def test_labelled_numbers_follow_the_names_of_the_jobs():
    setups = pd.DataFrame([[0, 1, 2], [3, 0, 4], [5, 6, 0]], index=list("cab"), columns=list("cab"))
    due, weights = pd.Series({"c": 9, "a": 7, "b": 8}), {"b": 2, "c": 3, "a": 1}
    problem = FlowShop(TIMES, jobs=list("abc"), due=due, weights=weights, setups=setups)
    assert (problem.due.tolist(), problem.weights.tolist()) == ([7, 8, 9], [1, 2, 3])
    assert problem.setups.tolist() == [[0, 4, 3], [6, 0, 5], [1, 2, 0]]
    assert not problem.due.flags.writeable
    assert FlowShop(TIMES, weights=pd.Index([3, 1, 2])).weights.tolist() == [3, 1, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "tardiness"}, "needs due dates"),
        ({"objective": "flowtime"}, "Did you mean 'flow_time'"),
        ({"waiting": None}, "waiting must be one of"),
        ({"zero": "drop"}, "zero must be one of"),
        ({"due": [1, 2]}, "due has 2 numbers, but there are 3 jobs"),
        ({"due": 5}, "one number for each of the 3 jobs"),
        ({"due": [1, np.nan, 2]}, "due must be finite"),
        ({"due": [1, "soon", 2]}, "of due .*soon"),
        ({"due": {0: 1, 1: 1, 5: 1}}, "5, which is not one of the jobs"),
        ({"weights": [1, -2, 1]}, "weights must not be negative, but job 1 has -2"),
        ({"release": [[1, 2, 3]]}, r"release must hold one number .* \(1, 3\)"),
        ({"release": [0, 0, -0.5]}, "release must not be negative"),
        ({"setups": np.ones((2, 3, 3))}, r"\(3, 3, 3\).* its shape is \(2, 3, 3\)"),
        ({"setups": -np.ones((3, 3, 3))}, "setups of machine 0 must not be negative"),
        ({"setups": [[1, 2, 3], [1], [2]]}, "same length"),
        ({"objective": "flow_time", "weights": [2**60, 1, 1]}, "flow time of up to .* 64 bits"),
        ({"setups": np.full((3, 3), 2**62)}, "makespan of up to .* 64 bits"),
        ({"objective": "tardiness", "due": [-(2**62), 0, 0]}, "tardiness of up to"),
        ({"objective": "flow_time", "weights": [1e308, 1, 1]}, "64-bit float cannot hold"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        FlowShop(TIMES, **options)


@pytest.mark.parametrize(("option", "found"), [("due", [2, 0, 1]), ("families", [0, 1, 2])])
def test_a_shuffled_series_beside_unnamed_jobs_is_a_guess(option, found):
    times, series = np.ones((3, 2)), pd.Series([2, 0, 1], index=[2, 0, 1])

    def read(given, **more):
        return list(getattr(rtgo.FlowShop(times, setups=np.ones((3, 3)), **{option: given}, **more), option))

    with pytest.warns(rtgo.ReadWarning, match=rf"{option}.sort_index\(\)"):
        assert read(series) == found
    assert read(series.sort_index()) == [0, 1, 2]
    assert read(series.to_numpy()) == read(series, jobs=[2, 0, 1]) == [2, 0, 1]


def test_a_bad_entry_of_a_series_is_named_by_its_job():
    with pytest.raises(rtgo.InputError, match="row 'a'"):
        rtgo.FlowShop(np.ones((3, 2)), jobs=list("abc"), weights=pd.Series([1, None, 3], list("cab")))
