"""This installation against another, such as the last release, in turn on the same runs.

    python benchmarks/against.py OTHER/bin/python [speed] [teams] [gaps] [other-gaps]

Each side is one process that stays compiled. Ratios are our time over theirs, as the median of the pairs.
Gaps are to the best-known value at 10 s. A random instance has none, and is measured from their mean.
"""

from __future__ import annotations

import argparse
import functools
import json
import os
import subprocess
import sys
from typing import Any

import numpy as np
from common import instance, keep_if_below_table, mean_and_error, run_parts, table, timed

import rtgo_jax as rtgo

PAPER = {"method": "paper"}
CASES: dict[str, list[tuple[str, dict[str, Any]]]] = {
    "speed": [
        ("ta051", PAPER | {"sessions": 100}),
        ("ta051", PAPER | {"agents": 1024, "sessions": 5}),
        ("random-20x5", PAPER | {"agents": 2, "sessions": 5000}),
        ("random-20x5", PAPER | {"agents": 100_000, "sessions": 1}),
        ("sko49", PAPER | {"sessions": 100}),
        ("random-12", PAPER | {"sessions": 2000}),
        ("ta051", {"effort": 0.2}),
        ("ta101", {"effort": 0.2}),
        ("tai50a", {"effort": 0.2}),
        ("nug12", {"effort": 0.2}),
        ("ta051", PAPER | {"backend": "jax", "sessions": 3}),
        ("nug30", {"backend": "jax", "effort": 0.01}),
    ],
    "teams": [
        (name, PAPER | {"agents": agents, "sessions": 300, "threads": 1})
        for name in ("ta051", "wide-50x20")
        for agents in (2, 4, 30)
    ],
}
CLASSES = {
    "gaps": {
        "VRF 100 × 40": ["VFR100_40_3", "VFR100_40_4"],
        "VRF 200 × 60": ["VFR200_60_4", "VFR200_60_5"],
        "Taillard 100 × 20": ["ta086", "ta090"],
        "Taillard 50 × 20, 200 × 20": ["ta057", "ta108"],
        "tai50a to tai100a": ["tai50a", "tai60a", "tai80a", "tai100a"],
        "tai150b, tho150": ["tai150b", "tho150"],
    },
    "other-gaps": {
        "Taillard 500 × 20": ["ta116"],
        "VRF 800 × 60": ["VFR800_60_2"],
        "Correlated 100 × 20": ["mixed-100x20"],
        "sko, wil": ["sko100c", "wil100"],
        "Sparse flows": ["sparse-90"],
    },
}


class Side:
    """A process that solves what it is sent."""

    def __init__(self, python: str, environment: dict[str, str]) -> None:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen([python, __file__, "--serve"], env=environment, text=True, **pipes)

    def solve(self, name: str, options: dict[str, Any]) -> tuple[float, Any]:
        """The seconds of a whole call, and the cost."""
        print(json.dumps([name, options]), file=self._process.stdin, flush=True)
        return tuple(json.loads(self._process.stdout.readline()))


def serve() -> None:
    load = functools.cache(instance)
    for name, options in map(json.loads, sys.stdin):
        seconds, result = timed(rtgo.solve, load(name), progress=False, **options)
        keep_if_below_table(result)
        print(json.dumps([seconds, result.cost]), flush=True)


def in_turn(sides: tuple[Side, Side], name: str, options: dict[str, Any], seed: int) -> Any:
    """Seconds and cost ``[2, 2]`` of one pair. Who goes first alternates."""
    way = -1 if seed % 2 else 1
    return np.array([side.solve(name, options | {"seed": seed}) for side in sides[::way]][::way])


def speed(sides: tuple[Side, Side], part: str, pairs: int) -> str:
    rows = []
    for name, options in CASES[part]:
        found = np.array([in_turn(sides, name, options, seed) for seed in range(pairs + 1)][1:])
        ours, theirs = found[:, :, 0].T
        same = (found[:, 0, 1] == found[:, 1, 1]).all()
        shown = ", ".join(f"{key}={value}" for key, value in options.items())
        rows.append([name, shown, f"{np.median(theirs):.3f}", f"{np.median(ours / theirs):.2f}", same])
    return table(["Instance", "Options", "Their s", "Ratio", "Same costs"], rows)


def gaps(sides: tuple[Side, Side], part: str, seeds: int, only: str) -> str:
    """Taillard's and QAPLIB's values are hardly ever beaten, so reaching them ends a run on either side."""
    rows = []
    for title, names in CLASSES[part].items():
        if only not in title:
            continue
        found = []
        for name in names:
            best = instance(name).best_known
            options = {"time_limit": 10, "target": None if name.startswith("VFR") else best}
            costs = np.array([in_turn(sides, name, options, seed)[:, 1] for seed in range(seeds)]).T
            found.append(100 * (costs / (best or costs[1].mean()) - 1))
            print(name, *found[-1].round(3), file=sys.stderr, flush=True)
        cells = [
            "{:.3f} ± {:.3f}".format(*mean_and_error(side)) if seeds > 1 else f"{side.mean():.3f}"
            for side in np.stack(found, axis=1)
        ]
        rows.append([title, ", ".join(names), *cells])
    return table(["Class", "Instances", "Our gap", "Their gap"], rows)


if __name__ == "__main__" and sys.argv[1:] == ["--serve"]:
    serve()
elif __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("python")
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--pairs", type=int, default=15)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", default="", help="the classes that have this in their title")
    arguments = parser.parse_args()
    theirs = os.environ | {"PYTHONPATH": os.environ.get("THEIR_PYTHONPATH", "")}
    both = Side(sys.executable, dict(os.environ)), Side(arguments.python, theirs)
    parts = {part: functools.partial(speed, both, part, arguments.pairs) for part in CASES}
    parts |= {part: functools.partial(gaps, both, part, arguments.seeds, arguments.only) for part in CLASSES}
    run_parts(parts, arguments.parts)
