"""The permutations whose costs are below a published table, evaluated in plain Python."""

import csv
from pathlib import Path

import support

import rtgo_jax as rtgo

OPTIONS = {"flow_time": {"objective": "flow_time"}, "tardiness": {"objective": "tardiness"}, "setups": {}}


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def problem_and_best_known(instance, folder):
    """A variant's name follows that of its instance."""
    name, _, variant = instance.partition(" ")
    if not variant:
        problem = rtgo.load(name)
        return problem, problem.best_known
    (row,) = (
        row for row in rows_of(folder / "best_known.csv") if (row["name"], row["variant"]) == (name, variant)
    )
    return rtgo.load(folder / row["file"] if row["file"] else name, **OPTIONS[variant]), int(
        row["best_known"]
    )


def test_each_permutation_costs_what_it_says(shared_instances, monkeypatch):
    monkeypatch.setenv("RTGO_DATA", str(shared_instances))
    rows = rows_of(Path(__file__).parents[2] / "benchmarks" / "below_tables.csv")
    assert rows
    for row in rows:
        problem, best_known = problem_and_best_known(row["instance"], shared_instances / "variants")
        order = list(map(int, row["permutation"].split()))
        assert sorted(order) == list(range(problem.n))
        assert support.plain_cost(problem)(order) == int(row["cost"]) < int(row["table_value"]) == best_known
