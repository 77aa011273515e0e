"""Costs in plain Python: the default method beside two hill climbers, at equal numbers of calls.

Each cell is a mean over the seeds, each of which draws its own instance. Lower is better.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable

import numpy as np

import rtgo_jax as rtgo
from rtgo_jax.core.inputs import Array

Cost = Callable[[Array], float]


def costs(n: int, seed: int) -> dict[str, Cost]:
    random, place = np.random.default_rng([n, seed]), np.arange(n)
    points, target = random.random((n, 2)) * 100, random.permutation(n)
    distances = np.linalg.norm(points[:, None] - points[None], axis=2)
    table, flows = random.integers(1, 100, (2, n, n))
    flows = flows * (random.random((n, n)) < 0.2)
    times, weights = random.integers(1, 100, (n, 10)), random.integers(1, 10, n)
    due = random.integers(0, 35 * n, n)

    def makespan(p: Array) -> float:
        done = np.zeros(n, int)
        for machine in times[p].T:
            work = machine.cumsum()
            done = work + np.maximum.accumulate(done - work + machine)
        return float(done[-1])

    return {
        "sorting": lambda p: ((p - target) ** 2).sum(),
        "tour": lambda p: distances[p, p[place - 1]].sum(),
        "changeovers": lambda p: table[p[:-1], p[1:]].sum(),
        "assignment": lambda p: table[place, p].sum(),
        "layout": lambda p: (flows * distances[p][:, p]).sum(),
        "ranking": lambda p: np.tril(flows[p][:, p], -1).sum(),
        "tardiness": lambda p: weights[p] @ np.maximum(times[p, 0].cumsum() - due[p], 0),
        "flowshop": makespan,
    }


def climb(cost: Cost, n: int, calls: int, seed: int, swaps: bool) -> float:
    """Random swaps or insertions, each kept if it is no worse."""
    random = np.random.default_rng(seed)
    order = random.permutation(n).tolist()
    lowest = cost(np.array(order))
    for i, step in random.integers([0, 1], n, (calls - 1, 2)).tolist():
        moved, j = order.copy(), (i + step) % n
        if swaps:
            moved[i], moved[j] = moved[j], moved[i]
        else:
            moved.insert(j, moved.pop(i))
        if (found := cost(np.array(moved))) <= lowest:
            order, lowest = moved, found
    return lowest


def search(cost: Cost, n: int, calls: int, seed: int) -> float:
    result = rtgo.solve(rtgo.Custom(lambda p, _: cost(p), n, host=True), evaluations=calls, seed=seed)
    if result.stop_reason in ("interrupted", "terminated"):
        raise SystemExit(result.stop_reason)
    return result.cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[10, 25, 50])
    parser.add_argument("--calls", type=int, nargs="+", default=[500, 4000, 20_000])
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    print("| Cost | n | Calls | Ours | Swaps | Insertions |\n| --- | --- | --- | --- | --- | --- |")
    signs = []
    for name, n, calls in ((a, b, c) for a in costs(2, 0) for b in options.sizes for c in options.calls):
        rows = []
        for seed in range(options.seeds):
            given = costs(n, seed)[name], n, calls, seed
            rows.append([search(*given), climb(*given, swaps=True), climb(*given, swaps=False)])
        means = np.mean(rows, axis=0).round(1)
        signs.append(np.sign(means[0] - means[1:].min()))
        print(f"| {name} | {n} | {calls:,} | {' | '.join(f'{mean:,.1f}' for mean in means)} |", flush=True)
    print(
        f"\nAgainst the better climber: {signs.count(-1)} won, {signs.count(0)} drawn, {signs.count(1)} lost."
    )


if __name__ == "__main__":
    main()
