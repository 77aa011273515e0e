"""The permutations that beat a best-known value, evaluated in plain Python."""

import csv
from pathlib import Path

import support

import rtgo_jax as rtgo


def test_each_record_costs_what_it_says(shared_instances, monkeypatch):
    monkeypatch.setenv("RTGO_DATA", str(shared_instances))
    text = (Path(__file__).parents[2] / "benchmarks" / "records.csv").read_text()
    rows = list(csv.DictReader(text.splitlines()))
    assert rows
    for row in rows:
        problem, order = rtgo.load(row["instance"]), list(map(int, row["permutation"].split()))
        assert sorted(order) == list(range(problem.n))
        assert support.plain_cost(problem)(order) == int(row["cost"]) < problem.best_known
