"""The default method against the classic ones and the paper's, at equal time. Resumable.

    python benchmarks/quality.py [PART ...]

Raw results go to build/results.
"""

from __future__ import annotations

import argparse
import collections
import functools
import itertools
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from common import Journal, baseline, instance, keep_if_below_table, mean_and_error, quietly, run_parts, table

import rtgo_jax as rtgo
from rtgo_jax.files import catalog

SEEDS = range(3)
FEW_MACHINES = "Taillard 50 × 10, 100 × 5"  # left out of the overall mean
CLASSES = {
    "flowshop": {
        "Taillard 50 × 20": ["ta051", "ta056"],
        "Taillard 100 × 20": ["ta081", "ta086"],
        "Taillard 200 × 20": ["ta101", "ta106"],
        "Taillard 500 × 20": ["ta111", "ta116"],
        FEW_MACHINES: ["ta042", "ta064"],
        "Random 400 × 40": ["random-400x40"],
        "Random 800 × 60": ["random-800x60"],
        "Correlated 100 × 20": ["correlated-100x20", "mixed-100x20"],
    },
    "qap": {
        "tai*a": ["tai50a", "tai80a", "tai100a"],
        "tai*b": ["tai80b", "tai150b"],
        "sko": ["sko72", "sko100a"],
        "wil, tho": ["wil50", "wil100", "tho150"],
        "lipa": ["lipa80a", "lipa80b"],
        "Sparse flows": ["sparse-90"],
        "Sparse flows on a grid": ["grid-120"],
    },
}
VARIANTS: dict[str, dict[str, Any]] = {
    "auto": {},
    "paper": {"method": "paper"},
    "exchange search": {"local_search": "exchange"},
    "no search": {"local_search": "none"},
    "two agents": {"agents": 2},
    "no combination": {"sbx": "1P/-/R"},
    "tabu search": {"local_search": "tabu"},
    "insertion search": {"local_search": "insertion"},
    "random start": {"start": "random"},
    "NEH start": {"start": "neh"},
    "no renewal": {"renewal": False},
}
ABLATIONS = {
    "flowshop": (
        ["ta051", "ta081", "ta101", "ta111", "random-400x40", "correlated-100x20"],
        [
            "random start",
            "NEH start",
            "tabu search",
            "insertion search",
            "no search",
            "two agents",
            "no combination",
            "no renewal",
        ],
    ),
    "qap": (
        ["chr25a", "tai40a", "tai80a", "tai150b", "sko100a", "sparse-90"],
        ["exchange search", "two agents", "no combination", "no renewal"],
    ),
}
BUDGETS = ["ta054", "ta088", "ta103", "VFR100_40_1", "VFR200_60_1", "tai100a", "tho150"]
NO_BUDGET = "ta001 ta021 ta051 ta111 random-800x60 nug12 nug30 tai50a tai150b tai256c"

journal = Journal("quality")
load = functools.cache(instance)


def cost(name: str, variant: str, seconds: float, seed: int) -> int:
    """One run. Reaching the best-known value ends it, on either side, which only saves time."""
    problem = load(name)

    def run() -> int:
        is_open = problem.best_known is None or name.startswith("VFR")  # those values can be beaten
        target = {} if is_open else {"target": problem.best_known}
        if variant == "classic":
            return baseline(problem, "classic", seconds=seconds, seed=seed, **target).cost
        options = {"time_limit": seconds, "seed": seed, "progress": False, **target, **VARIANTS[variant]}
        result = rtgo.solve(problem, **options)
        keep_if_below_table(result)
        return result.cost

    return journal.get(f"{name} {variant} {seconds} {seed}", lambda: quietly(run))


def gaps(names: list[str], variants: list[str], seconds: float) -> dict[str, Any]:
    """Gaps ``[instance, seed]`` in percent: to the best known, or else to the classic mean at 10 s."""
    for name, seed, variant in itertools.product(names, SEEDS, variants):  # the variants alternate
        cost(name, variant, seconds, seed)
    best = np.array(
        [[load(name).best_known or np.mean([cost(name, "classic", 10, s) for s in SEEDS])] for name in names]
    )
    costs = {
        variant: [[cost(name, variant, seconds, seed) for seed in SEEDS] for name in names]
        for variant in variants
    }
    return {variant: 100 * (np.array(found) - best) / best for variant, found in costs.items()}


def cell(found: Any) -> str:
    """The mean, and its standard error over seeds."""
    return "{:.3f} ± {:.3f}".format(*mean_and_error(found))


def compare(kind: str) -> str:
    rows, published = [], []
    for title, names in CLASSES[kind].items():
        long = gaps(names, ["classic", "auto", "paper"], 10)
        rows.append([title, *map(cell, long.values())])
        if load(names[0]).best_known and title != FEW_MACHINES:
            published.append(long)
    means = {variant: np.concatenate([part[variant] for part in published]) for variant in published[0]}
    header = ["Class", "Classic", "Auto", "Paper"]
    ratio = means["auto"].mean() / means["classic"].mean()
    return (
        table(header, rows)
        + f"\nMean gap at 10 s: {cell(means['auto'])} against {cell(means['classic'])}, {ratio:.2f}×\n"
    )


def one_second() -> str:
    """The classes that have best-known values."""
    rows = [
        [title, *map(cell, gaps(names, ["classic", "auto", "paper"], 1).values())]
        for title, names in (CLASSES["flowshop"] | CLASSES["qap"]).items()
        if load(names[0]).best_known
    ]
    return table(["Class", "Classic", "Auto", "Paper"], rows)


def ablation(kind: str) -> str:
    names, variants = ABLATIONS[kind]
    found = [gaps([name], ["auto", *variants], 1) for name in names]
    return table(
        ["1 s", *names], [[variant, *(cell(part[variant]) for part in found)] for variant in found[0]]
    )


def gap(name: str, seconds: float) -> float:
    """Of one run of the default method, in percent. One instance has an optimum of 0."""
    best = load(name).best_known
    return 100 * (cost(name, "auto", seconds, 0) - best) / max(best, 1)


def whole_set(source: str) -> str:
    return by_class([entry.name for entry in catalog.select(source)])


def large_vrf() -> str:
    """The first instance of each size that is in RTGO_DATA."""
    names = [f"VFR{n}_{m}_1" for n in range(100, 900, 100) for m in (20, 40, 60)]
    folder = Path(os.environ["RTGO_DATA"])
    return by_class([name for name in names if any(folder.rglob(f"{name}_Gap.txt"))])


def by_class(names: list[str]) -> str:
    """Every instance once at 10 s: flowshops by size, and QAPs by family."""
    classes = collections.defaultdict(list)
    for name in names:
        problem = load(name)
        family = re.sub(r"\d+" if name.startswith("tai") else r"\d.*", "*", name)
        title = f"{problem.n} × {problem.m}" if problem.kind == "flowshop" else family
        classes[title].append(gap(name, 10))
    classes["All"] = [found for part in classes.values() for found in part]
    rows = [
        [title, len(found), sum(each <= 0 for each in found), f"{np.mean(found):.3f}"]
        for title, found in classes.items()
    ]
    return table(["Class", "Instances", "At the best known", "Mean gap"], rows)


def budgets() -> str:
    rows = [[f"{seconds} s", *(f"{gap(name, seconds):.3f}" for name in BUDGETS)] for seconds in (1, 10, 100)]
    return table(["", *BUDGETS], rows)


def optima() -> str:
    def runs(problem: Any) -> list[list[Any]]:
        results = [
            rtgo.solve(problem, time_limit=10, target=problem.best_known, seed=seed) for seed in range(10)
        ]
        return [[result.cost <= problem.best_known, result.seconds] for result in results]

    names = [entry.name for entry in catalog.select("qaplib") if entry.paper_value is not None]
    found = np.array(
        [journal.get(f"{name} optima", lambda name=name: quietly(lambda: runs(load(name)))) for name in names]
    )
    return (
        f"{len(names)} instances, 10 runs each: the fewest successes on one instance are "
        f"{found[..., 0].sum(axis=1).min():.0f}. The median run takes {np.median(found[..., 1]):.3f} s "
        f"and the longest {found[..., 1].max():.2f} s.\n"
    )


def no_budget() -> str:
    results = [
        quietly(lambda name=name: rtgo.solve(load(name), progress=False)) for name in NO_BUDGET.split()
    ]
    return table(["", *NO_BUDGET.split()], [["Seconds", *(f"{result.seconds:.1f}" for result in results)]])


PARTS = {
    "flowshop": functools.partial(compare, "flowshop"),
    "qap": functools.partial(compare, "qap"),
    "one-second": one_second,
    "flowshop-ablation": functools.partial(ablation, "flowshop"),
    "qap-ablation": functools.partial(ablation, "qap"),
    "taillard": functools.partial(whole_set, "taillard"),
    "qaplib": functools.partial(whole_set, "qaplib"),
    "large-vrf": large_vrf,
    "budgets": budgets,
    "optima": optima,
    "no-budget": no_budget,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    run_parts(PARTS, parser.parse_args().parts)
