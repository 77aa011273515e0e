"""Users' own costs: the default method beside an annealer in Numba, whose deltas are written by hand.

    python benchmarks/own.py FOLDER                      # all families, at 5 s
    python benchmarks/own.py FOLDER tours --seconds 1    # a quick look at one

FOLDER holds ``yardstick/annealer.py``, ``yardstick/objectives.py`` and ``instances/``, which are no part of
this project. The annealer needs Numba, and runs on one thread. We get the costs as they are, with no hints.
"""

from __future__ import annotations

import argparse
import csv
import importlib
import re
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import hardware, table, timed

import rtgo_jax as rtgo

FAMILIES = {
    "tours": r".*\.atsp",
    "precedences": r".*\.sop",
    "rankings": r"N-.*",
    "tardiness": r"wt.*",
    "rows": r"H\d.*|AKV.*|sko.*",
    "hybrid": r"hfs.*",
}


class Outcome(NamedTuple):
    """Means over the runs on one instance."""

    gap: float  # in percent above the reference value
    annealer_gap: float
    moves: float  # a second
    annealer_moves: float
    set_up: float  # seconds until the first run's search began


def compare(annealer: Any, costs: Any, name: str, seconds: float, runs: int) -> Outcome:
    objective, reference = annealer.read(name), annealer.reference(name)

    def gap(order: Any) -> float:
        """By the annealer's own evaluation."""
        if objective.before is not None:
            assert not np.tril(objective.before[np.ix_(order, order)], -1).any(), (
                f"{name}: a precedence is broken"
            )
        return 100 * (objective.cost(np.int64(order), objective.data) - reference) / abs(reference)

    options = {} if objective.before is None else {"before": np.argwhere(objective.before)}
    data = objective.data.astype("int32")
    making, problem = timed(rtgo.Custom, costs[objective.kind], objective.n, data, **options)
    ours = [rtgo.solve(problem, time_limit=seconds, seed=seed) for seed in range(runs)]
    theirs = [annealer.anneal(objective, seconds, seed) for seed in range(runs)]
    return Outcome(
        np.mean([gap(result.permutation) for result in ours]),
        np.mean([gap(order) for order, _ in theirs]),
        np.mean([result.evaluations / result.seconds for result in ours]),
        np.mean([tried / seconds for _, tried in theirs]),
        making + ours[0].compile_seconds,
    )


def target(family: str, annealer_gap: float) -> float:
    """The mean gap that a family should reach."""
    if family == "hybrid":
        return annealer_gap
    return min(0.5 if family == "tours" else np.inf, max(annealer_gap / 2, 0.02))


def cells(outcome: Outcome) -> list[str]:
    gaps = [f"{gap:.3f}" for gap in outcome[:2]]
    return [*gaps, f"{outcome.moves:,.0f}", f"{outcome.annealer_moves:,.0f}", f"{outcome.set_up:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("families", nargs="*", metavar="FAMILY", help=", ".join(FAMILIES))
    parser.add_argument("--seconds", type=float, default=5)
    parser.add_argument("--runs", type=int, default=1)
    arguments = parser.parse_args()
    if unknown := set(arguments.families) - set(FAMILIES):
        parser.error(f"no such family: {', '.join(unknown)}. Choose from {', '.join(FAMILIES)}")
    sys.path.append(str(arguments.folder / "yardstick"))
    annealer, costs = importlib.import_module("annealer"), importlib.import_module("objectives").COSTS
    lists = [arguments.folder / "instances" / part / "reference.csv" for part in ("own", "hybrid")]
    names = [row["name"] for path in lists for row in csv.DictReader(path.read_text().splitlines())]

    columns = "Gap, %", "Annealer's", "Moves a second", "Annealer's", "Set-up, s"
    print(hardware(), table(["Instance", *columns], []), sep="\n\n", end="")
    summary = []
    for family in arguments.families or FAMILIES:
        outcomes = []
        for name in filter(re.compile(FAMILIES[family]).fullmatch, names):
            outcomes.append(compare(annealer, costs, name, arguments.seconds, arguments.runs))
            print("|", " | ".join([name, *cells(outcomes[-1])]), "|", flush=True)
        mean = Outcome(*np.mean(outcomes, axis=0))
        goal = target(family, mean.annealer_gap)
        verdict = f"{goal:.3f}, {'met' if mean.gap <= goal else 'missed'}"
        summary.append([family, *cells(mean), verdict, f"{mean.moves / mean.annealer_moves:.1f}"])
    print("\n" + table(["Family", *columns, "Target gap", "Moves, times the annealer's"], summary))


if __name__ == "__main__":
    main()
