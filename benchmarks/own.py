"""Users' own costs: the default method beside an annealer in Numba, whose deltas are written by hand.

    python benchmarks/own.py FOLDER                      # all families, at 5 s
    python benchmarks/own.py FOLDER tours --seconds 1    # a quick look at one
    python benchmarks/own.py FOLDER --evaluations        # whole evaluations a second, on one core

FOLDER holds ``yardstick/annealer.py``, ``yardstick/objectives.py`` and ``instances/``, which are no part of
this project. The annealer needs Numba, and runs on one thread. We get the costs as they are, with no hints.
"""

from __future__ import annotations

import argparse
import csv
import functools
import importlib
import re
import sys
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from common import hardware, table, timed

import rtgo_jax as rtgo
from rtgo_jax import compiler

FAMILIES = {
    "tours": r".*\.atsp",
    "precedences": r".*\.sop",
    "rankings": r"N-.*",
    "tardiness": r"wt.*",
    "rows": r"H\d.*|AKV.*|sko.*",
    "hybrid": r"hfs.*",
}
EVALUATED = "ftv170.atsp", "N-be75eec_150", "wt100_038.txt", "sko100_1", "hfs281.txt"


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


def whole_evaluations(annealer: Any, costs: Any, name: str) -> list[str]:
    """Ours and Numba's in turn, each after an exchange, so that neither can be moved out of its loop."""
    import numba

    objective = annealer.read(name)
    n, data, cost = objective.n, objective.data.astype("int32"), costs[objective.kind]
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(n), (16, 1)), axis=1)
    steps = 20_000 if objective.kind in ("tour", "tardiness") else 300

    def one(data: Any, order: Any) -> Any:
        def step(k: Any, state: Any) -> Any:
            (order, total), i, j = state, k % n, (7 * k + 3) % n
            order = order.at[i].set(order[j]).at[j].set(order[i])
            return order, total + cost(order, data)

        return jax.lax.fori_loop(0, steps, step, (order.clip(0, n - 1), 0))[1]

    @numba.njit
    def theirs(cost: Any, data: Any, orders: Any) -> Any:
        totals = np.zeros(len(orders), np.int64)
        for row, order in enumerate(orders.copy()):
            for k in range(steps):
                i, j = k % n, (7 * k + 3) % n
                order[i], order[j] = order[j], order[i]
                totals[row] += cost(order, data)
        return totals

    ours = jax.jit(functools.partial(compiler.for_agents, one, active=16, control=(0, 1), target="cpu"))
    calls = lambda: np.asarray(ours(data, orders)), lambda: theirs(objective.cost, objective.data, orders)
    assert np.array_equal(*(call().astype(np.int32) for call in calls))
    rates = 16 * steps / np.array([[timed(call)[0] for call in calls] for _ in range(9)])
    return [
        name,
        *(f"{rate:,.0f}" for rate in np.median(rates, 0)),
        f"{np.median(rates[:, 0] / rates[:, 1]):.2f}",
    ]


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
    parser.add_argument("--evaluations", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.families) - set(FAMILIES):
        parser.error(f"no such family: {', '.join(unknown)}. Choose from {', '.join(FAMILIES)}")
    sys.path.append(str(arguments.folder / "yardstick"))
    annealer, costs = importlib.import_module("annealer"), importlib.import_module("objectives").COSTS
    if arguments.evaluations:
        rows = [whole_evaluations(annealer, costs, name) for name in EVALUATED]
        return print(hardware(), table(["Instance", "A second", "Numba's", "Ratio"], rows), sep="\n\n")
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
