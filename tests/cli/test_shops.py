"""The words for a flowshop's objective and rules."""

import csv
import dataclasses
import json
from pathlib import Path

import pytest

import rtgo_jax as rtgo

JOBS = """Job,Family,Cut (min),Paint (min),Due
Frame,red,12,25,2026-03-02 07:30
Door,blue,7,11,2026-03-02 06:20
Hood,red,9,16,2026-03-02 07:00
"""
SHOP = "jobs.csv", "--setups", "setups.csv", "--start", "2026-03-02 06:00"


@pytest.fixture(autouse=True)
def files(rtgo_command):
    Path("jobs.csv").write_text(JOBS)
    Path("setups.csv").write_text("From,To,Paint\nred,blue,30\nblue,red,5\n")


def test_evaluate_reports_and_writes_a_plan(rtgo_command):
    """Paint takes Frame from 12 to 37, is set up until 67, takes Door until 78, and Hood from 83 to 99."""
    options = *SHOP[1:], "--objective", "tardiness", "--schedule", "plan.csv", "--plot", "plan.png"
    status, out, _ = rtgo_command("evaluate", SHOP[0], "Frame,Door,Hood", *options)
    assert status == 0
    assert "Cost:        97 min\nObjective:   tardiness\nMakespan:    99 min\n" in out
    assert "Late:        2 jobs: Door, Hood" in out
    last = list(csv.DictReader(Path("plan.csv").read_text().splitlines()))[-1]
    assert (last["setup"], last["late_by"], last["end_date"]) == ("5", "39", "2026-03-02 07:39:00")
    assert Path("plan.png").read_bytes().startswith(b"\x89PNG")


def test_start_serves_the_plan_and_the_search(rtgo_command):
    words = "solve", "jobs.csv", *SHOP[3:], "--start", "random", "--sessions", 1, "--json", "-o", "best.json"
    result = json.loads(rtgo_command(*words)[1])
    assert (result["start"], result["objective"], type(result["late_jobs"])) == ("random", "makespan", list)
    status, out, _ = rtgo_command("evaluate", "jobs.csv", "best.json", "--objective", "flow_time", "--json")
    assert (status, json.loads(out)["cost"]) == (0, result["flow_time"])  # the stated cost is a makespan


def test_a_cost_is_checked_only_under_its_own_rules(rtgo_command):
    plain = rtgo.solve(rtgo.load("jobs.csv"), start="random", sessions=1)
    problem = rtgo.load("jobs.csv", waiting="none")
    cost = rtgo.evaluate(problem, plain).item()
    dataclasses.replace(plain, problem=problem, cost=cost).save("best.json")
    status, out, _ = rtgo_command("evaluate", "jobs.csv", "best.json")
    assert (status, "other rules (no waiting) than these (plain makespan)" in out) == (0, True)
    assert "as stated" in rtgo_command("evaluate", "jobs.csv", "best.json", "--waiting", "none")[1]


def test_an_input_is_never_written_over(rtgo_command):
    status, _, error = rtgo_command("solve", *SHOP, "--schedule", "setups.csv")
    assert (status, "problem's own file" in error) == (2, True)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (
            "solve jobs.csv --objective tardiness --start today",
            "--start takes the date on which the plan starts",
        ),
        ("evaluate jobs.csv Frame,Hood", "lacks 'Door'"),
    ],
)
def test_an_error_names_its_cause(rtgo_command, words, cause):
    status, _, error = rtgo_command(*words.split())
    assert (status, cause in error) == (2, True)
