"""Plants: parallel machines beside PyJobShop, and a large plant beside dispatching rules.

    python benchmarks/plants.py hybrid              # 12 instances at 10 s: 2 minutes
    python benchmarks/plants.py hybrid --pyjobshop  # the same with PyJobShop, which must be installed
    python benchmarks/plants.py rules               # 200 orders and 8 stages with every option on

`hybrid` reads ``hybrid/reference.csv`` and the files that it names from the folder in RTGO_DATA.
"""

from __future__ import annotations

import argparse
import csv
import importlib
import itertools
import os
import runpy
from pathlib import Path
from typing import Any

import numpy as np
from common import hardware, table

import rtgo_jax as rtgo
from rtgo_jax.backends import machine

PLANTS = runpy.run_path(str(Path(__file__).resolve().parents[1] / "tests" / "plants.py"))


def with_pyjobshop(times: Any, parallel: list[int], seconds: float) -> float:
    """The makespan on CP-SAT. A stage is one resource with a capacity, as the machines are alike."""
    model = importlib.import_module("pyjobshop").Model()
    stages = [model.add_renewable(capacity=count) for count in parallel]
    for row in times.tolist():
        job = model.add_job()
        tasks = [model.add_task(job=job) for _ in stages]
        for task, stage, time in zip(tasks, stages, row, strict=True):
            model.add_mode(task, stage, time, demands=[1])
        for first, second in itertools.pairwise(tasks):
            model.add_end_before_start(first, second)
    return float(model.solve(time_limit=seconds, display=False, num_workers=machine.thread_count()).objective)


def hybrid(arguments: argparse.Namespace) -> str:
    folder, lines, gaps = Path(os.environ["RTGO_DATA"], "hybrid"), [], []
    for row in csv.DictReader((folder / "reference.csv").read_text().splitlines()):
        n, m, *numbers = map(int, (folder / row["name"]).read_text().split())
        options = {"times": np.reshape(numbers[m:], (n, m)), "parallel": numbers[:m]}
        if arguments.pyjobshop:
            cost = with_pyjobshop(**options, seconds=arguments.seconds)
        else:
            result = rtgo.solve(rtgo.FlowShop(**options), time_limit=arguments.seconds, seed=arguments.seed)
            cost = PLANTS["validate"](options, result.schedule())["makespan"]
        gaps.append(100 * (cost / int(row["cost"]) - 1))
        lines.append([row["name"], f"{n} × {m} × {numbers[0]}", row["cost"], f"{cost:g}", f"{gaps[-1]:.2f}"])
        print(*lines[-1], flush=True)
    solved = np.array(gaps)[np.isfinite(gaps)]
    lines.append([f"Mean of {len(solved)}", "", "", "", f"{solved.mean():.2f}"])
    return table(["Instance", "Jobs × stages × machines", "Reference", "Makespan", "Gap, %"], lines)


def rules(arguments: argparse.Namespace) -> str:
    """Each rule dispatches at every station as it falls free, in a simulation that shares nothing with us."""
    lines = []
    for seed in range(arguments.seed, arguments.seed + 3):
        options = PLANTS["every_option"](200, 8, seed)
        by_rule = {name: PLANTS["dispatch"](options, rule) for name, rule in PLANTS["RULES"].items()}
        result = rtgo.solve(rtgo.FlowShop(**options), time_limit=arguments.seconds, seed=seed)
        ours, best = PLANTS["validate"](options, result.schedule()), min(by_rule, key=by_rule.__getitem__)
        figures = ours["tardiness"], by_rule[best], by_rule["earliest due date"]
        lines.append(
            [
                str(seed),
                *(f"{x:,.0f}" for x in figures),
                best,
                f"{result.seconds:.1f}",
                f"{result.compile_seconds:.1f}",
            ]
        )
    return table(
        [
            "Plant",
            "Weighted tardiness",
            "Best rule's",
            "Earliest due date's",
            "Best rule",
            "Seconds",
            "To compile",
        ],
        lines,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["hybrid", "rules"])
    parser.add_argument("--pyjobshop", action="store_true")
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(hardware(), end="\n\n")
    print({"hybrid": hybrid, "rules": rules}[arguments.part](arguments))


if __name__ == "__main__":
    main()
