"""The default method on QAPs that were built to be hard for swaps (Drezner, Hahn and Taillard, 2005).

    python benchmarks/structured.py [--seconds S | --effort E] [--seeds K] [NAME ...]

Names such as dre72 and tai175e01 are files in the folder qap_structured of RTGO_DATA. Generated ones are
lattice-ROWSxCOLUMNS, which is like dre, and nested-AxBxC, which is like tai*e. All are shuffled first.
"""

from __future__ import annotations

import argparse
import math
import os
from pathlib import Path

import numpy as np
from common import hardware, table

import rtgo_jax as rtgo

BEST_KNOWN = {"dre15": 306, "dre30": 508, "dre56": 1086, "dre72": 1452, "dre90": 1838}
BEST_KNOWN |= {"tai27e01": 2558, "tai45e01": 6412, "tai75e01": 14488, "tai125e01": 35426, "tai175e01": 57540}
NAMES = ["dre72", "dre90", "lattice-20x20", "tai125e01", "tai175e01", "nested-7x7x7"]


def symmetric(matrix: np.ndarray) -> np.ndarray:
    return np.triu(matrix, 1) + np.triu(matrix, 1).T


def lattice(rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Only the neighbours in a grid have flows, and only they are 1 apart. So the identity is optimal."""
    rng, n = np.random.default_rng([rows, columns]), rows * columns
    cells = np.column_stack(np.divmod(np.arange(n), columns))
    adjacent = np.abs(cells[:, None] - cells[None]).sum(axis=2) == 1
    flow = adjacent * rng.integers(1, 11, (n, n))
    return symmetric(flow), symmetric(np.where(adjacent, 1, rng.integers(2, 11, (n, n))))


def nested(*sizes: int) -> tuple[np.ndarray, np.ndarray]:
    """Blocks within blocks, with flows that fall and distances that rise from level to level.

    Between an odd and an even item, the two change roles. The identity is good, but not optimal.
    """
    rng, n = np.random.default_rng(sizes), math.prod(sizes)
    items = np.arange(n)
    flow = distance = np.zeros((n, n), int)
    for depth in range(len(sizes)):
        block, parent = (items // math.prod(sizes[k:]) for k in (depth + 1, depth))
        together, height = parent[:, None] == parent, len(sizes) - 1 - depth
        apart = rng.integers(1, 11, (n, n))[block][:, block] + 15 * height
        flows = rng.integers(1, 3 if height else 11, (n, n)) * (rng.random((n, n)) < 6.0**-height)
        flow, distance = np.where(together, flows, flow), np.where(together, apart, distance)
    across = (items[:, None] + items) % 2 == 1
    return symmetric(np.where(across, distance, flow)), symmetric(np.where(across, flow, distance))


def shuffled(name: str, seed: int) -> tuple[rtgo.QAP, int]:
    """A problem, and the cost to measure from: the best known, or that of a generated one's identity."""
    if name in BEST_KNOWN:
        given = rtgo.load(Path(os.environ["RTGO_DATA"], "qap_structured", f"{name}.dat"))
        matrices, reference = (given.flow, given.distance), BEST_KNOWN[name]
    else:
        kind, _, shape = name.partition("-")
        matrices = {"lattice": lattice, "nested": nested}[kind](*map(int, shape.split("x")))
        reference = int((matrices[0] * matrices[1]).sum())
    rng = np.random.default_rng(seed)
    orders = [rng.permutation(len(matrix)) for matrix in matrices]
    return rtgo.QAP(
        *(matrix[order][:, order] for matrix, order in zip(matrices, orders, strict=True))
    ), reference


def row(name: str, seeds: int, budget: dict[str, float]) -> list[str]:
    cells = [name]
    for start in (None, "random"):
        gaps, seconds = [], []
        for seed in range(seeds):
            problem, reference = shuffled(name, seed)
            target = reference if name in BEST_KNOWN else None
            result = rtgo.solve(problem, seed=seed, start=start, target=target, **budget)
            gaps.append(100 * (result.cost / reference - 1))
            seconds.append(result.seconds)
        cells += [f"{np.mean(gaps):.2f}", f"{np.mean(seconds):.2f}"]
    return cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--effort", type=float, help="fixed work, in place of a time limit")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    limit = {"effort": options.effort} if options.effort else {"time_limit": options.seconds}
    header = ["Instance", "Gap, %", "Seconds", "Gap from a random start, %", "Seconds"]
    print(hardware(), table(header, [row(name, options.seeds, limit) for name in options.names]), sep="\n\n")
