"""Graph matching, and the comparison with SciPy's FAQ method. It needs NetworkX.

    python benchmarks/graphs.py [networks] [families] [qaplib] [large] [limits] [--only GLOB...]

`networks` reads edge lists such as yeast0.txt from the folder graphs/ in RTGO_DATA. All nodes are shuffled.
A score is the weight that is matched, as a share of what the true match gives. A quick run has a time
limit of twice SciPy's time, and is timed as a whole call, with its program compiled before. Where SciPy
takes under 0.1 s, costs and times are the medians of several rounds, each with another seed.
"""

from __future__ import annotations

import argparse
import fnmatch
import logging
import os
import resource
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import scipy.optimize
from common import run_parts, table, timed

import rtgo_jax as rtgo
from rtgo_jax.files import catalog

ROUNDS = 7
NETWORKS = [
    ("school100", "school80"),
    ("voles100", "voles95"),
    ("voles100", "voles80"),
    ("yeast0", "yeast5"),
    ("yeast0", "yeast25"),
]


class Pair(NamedTuple):
    """Two shuffled graphs, the true match's cost, and some of its pairs."""

    first: Any
    second: Any
    true_cost: float
    seeds: Any


def shuffled(first: Any, second: Any, seeds: int = 0) -> Pair:
    rng = np.random.default_rng(1)
    p, q = rng.permutation(len(first)), rng.permutation(len(first))
    known = np.column_stack([np.argsort(p), np.argsort(q)])[rng.permutation(len(first))[:seeds]]
    return Pair(first[np.ix_(p, p)], second[np.ix_(q, q)], (first * second).sum(), known)


def network(names: tuple[str, str]) -> Pair:
    folder = Path(os.environ.get("RTGO_DATA", "."), "graphs")
    lists = [np.loadtxt(folder / f"{name}.txt", int) for name in names]
    n = 1 + max(edges.max() for edges in lists)
    matrices = np.zeros((2, n, n), int)
    for matrix, (tails, heads) in zip(matrices, map(np.transpose, lists), strict=True):
        matrix[tails, heads] = matrix[heads, tails] = 1
    return shuffled(*matrices)


def symmetric(matrix: Any) -> Any:
    return np.triu(matrix, 1) + np.triu(matrix, 1).T


def thinned(graph: Any, kept: float, weighted: bool = False, seeds: int = 0) -> Pair:
    """Two copies of a graph, of which each keeps an edge with the chance `kept`."""
    rng, matrix = np.random.default_rng(0), nx.to_numpy_array(graph, dtype=int)
    if weighted:
        matrix *= rng.integers(1, 100, matrix.shape)
    copies = [matrix * (rng.random(matrix.shape) < kept) for _ in range(2)]
    return shuffled(*(copies if graph.is_directed() else map(symmetric, copies)), seeds)


def dense(n: int, noise: float, directed: bool = False, seeds: int = 0) -> Pair:
    """Uniform weights, and a copy with normal noise."""
    rng = np.random.default_rng(0)
    first = rng.random((n, n))
    copies = [first, first + rng.normal(0, noise, (n, n))]
    return shuffled(*(copies if directed else map(symmetric, copies)), seeds)


def unrelated(n: int) -> Pair:
    """No match is true, so scores are against a random one."""
    return shuffled(*map(symmetric, np.random.default_rng(0).integers(0, 100, (2, n, n))))


FAMILIES: dict[str, Callable[[], Pair]] = {
    "dense weighted, 250, exact": lambda: dense(250, 0),
    "dense weighted, 250, noisy": lambda: dense(250, 0.15),
    "dense directed, 250, noisy": lambda: dense(250, 0.15, directed=True),
    "dense weighted, 250, very noisy, 10 seeds": lambda: dense(250, 0.3, seeds=10),
    "dense unrelated, 300": lambda: unrelated(300),
    "random, density 0.3, 300": lambda: thinned(nx.gnp_random_graph(300, 0.3, 0), 0.95),
    "random, degree 10, 50": lambda: thinned(nx.gnm_random_graph(50, 250, 0), 0.9),
    "random, degree 10, 500": lambda: thinned(nx.gnm_random_graph(500, 2500, 0), 0.9),
    "random, degree 10, 500, very noisy, 20 seeds": lambda: thinned(
        nx.gnm_random_graph(500, 2500, 0), 0.7, seeds=20
    ),
    "random weighted, 500": lambda: thinned(nx.gnm_random_graph(500, 2500, 0), 0.95, weighted=True),
    "random directed, 500": lambda: thinned(nx.gnm_random_graph(500, 2500, 0, directed=True), 0.9),
    "regular, 500, exact": lambda: thinned(nx.random_regular_graph(4, 500, 0), 1),
    "small world, 500": lambda: thinned(nx.watts_strogatz_graph(500, 8, 0.1, 0), 0.95),
    "geometric, 500": lambda: thinned(nx.random_geometric_graph(500, 0.08, seed=0), 0.95),
    "power law, 1,000": lambda: thinned(nx.barabasi_albert_graph(1000, 3, 0), 0.95),
}


def chosen(names: Iterable[Any]) -> list[Any]:
    return [name for name in names if any(fnmatch.fnmatch(str(name), glob) for glob in ARGUMENTS.only)]


def against_scipy(first: Any, second: Any, options: dict[str, Any]) -> tuple[float, ...]:
    """SciPy's cost and seconds, and ours in a quick run."""

    def in_turn(seed: int) -> tuple[float, ...]:
        scipy_seconds, other = timed(scipy.optimize.quadratic_assignment, first, second, options=options)
        quick = options | {"rng": seed, "time_limit": 2 * scipy_seconds}
        seconds, own = timed(rtgo.quadratic_assignment, first, second, options=quick)
        return other.fun, scipy_seconds, own.fun, seconds

    compiling = in_turn(0)
    if compiling[1] > 1:  # the time to compile is left in
        return compiling
    rounds = [in_turn(seed) for seed in range(ROUNDS if compiling[1] < 0.1 else 1)]
    return tuple(np.median(rounds, axis=0))


def networks() -> str:
    rows = []
    for names in chosen(NETWORKS):
        pair = network(names)
        options = {"maximize": True}
        scipy_seconds, other = timed(scipy.optimize.quadratic_assignment, *pair[:2], options=options)
        row = [
            ", ".join(names),
            f"{len(pair.first):,}",
            f"{other.fun / pair.true_cost:.3f}",
            f"{scipy_seconds:.1f}",
        ]
        for limit in (1, 10):
            seconds, result = timed(rtgo.match_graphs, *pair[:2], time_limit=limit, progress=False)
            row.append(f"{result.cost / pair.true_cost:.3f}")
        rows.append([*row, f"{seconds - result.compile_seconds:.1f}" + ", optimal" * result.optimal])
    return table(["Pair", "Nodes", "SciPy", "SciPy s", "In 1 s", "In 10 s", "Ended after s"], rows)


def families() -> str:
    rows = []
    for name in chosen(FAMILIES):
        pair = FAMILIES[name]()
        other, scipy_seconds, own, seconds = against_scipy(
            *pair[:2], {"maximize": True, "partial_match": pair.seeds}
        )
        default = rtgo.match_graphs(*pair[:2], pair.seeds, progress=False)
        scores = [f"{cost / pair.true_cost:.3f}" for cost in (other, own, default.cost)]
        times = f"{scipy_seconds:.2f}", f"{seconds / scipy_seconds:.1f}", f"{default.seconds:.2f}"
        rows.append([name, *(cell for both in zip(scores, times, strict=True) for cell in both)])
    return table(["Family, nodes", "SciPy", "s", "Quick", "× SciPy's time", "Default", "s"], rows)


def qaplib() -> str:
    """The default run ends once it has SciPy's cost, as from there it can only improve."""
    found = {}
    for name in chosen(entry.name for entry in catalog.select("qaplib")):
        problem = rtgo.load(name)
        other, scipy_seconds, own, seconds = against_scipy(problem.flow, problem.distance, {})
        default = rtgo.solve(problem, target=other, progress=False).cost
        gaps = [100 * (cost - problem.best_known) / (problem.best_known or 1) for cost in (other, own)]
        found[name] = problem.n, *gaps, own <= other, seconds / scipy_seconds, default <= other
    rows = []
    for low, high in ((1, 20), (21, 40), (41, 80), (81, 256)):
        if part := [row for row in found.values() if low <= row[0] <= high]:
            _, other, own, as_good, ratio, default_as_good = np.transpose(part)
            gaps = [f"{np.median(each):.2f}%" for each in (other, own)]
            ratios = f"{np.median(ratio):.1f}, at most {ratio.max():.1f}"
            rows.append(
                [f"{low} to {high}", len(part), int(default_as_good.sum()), int(as_good.sum()), *gaps, ratios]
            )
    header = [
        "n",
        "Instances",
        "Default no worse",
        "Quick no worse",
        "SciPy's median gap",
        "Quick median gap",
    ]
    behind = [f"{name} ({row[2]:.2f}% to {row[1]:.2f}%)" for name, row in found.items() if not row[3]]
    return table([*header, "× SciPy's time"], rows) + f"\nQuick and worse: {', '.join(behind) or 'none'}\n"


def large_graphs() -> tuple[Any, Any, int]:
    """A power-law graph of 4,000 nodes, a shuffled copy with 95% of its edges, and the count of those."""
    rng, graph = np.random.default_rng(0), nx.barabasi_albert_graph(4000, 4, 0)
    first, second = nx.Graph(), nx.Graph()
    for copy, kept in ((first, 1), (second, 0.95)):
        copy.add_nodes_from(rng.permutation(4000).tolist())
        copy.add_edges_from(edge for edge in graph.edges if rng.random() < kept)
    return first, second, second.number_of_edges()


def large() -> str:
    """The memory is the process's peak, so this part comes first."""
    first, second, edges = large_graphs()
    seconds, result = timed(rtgo.match_graphs, first, second, progress=False)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    row = ["power law, 4,000", f"{result.edges_matched / edges:.3f}", f"{seconds:.0f}", f"{peak:.1f}"]
    return table(["Family, nodes", "Score", "s", "Peak GB"], [row])


def similarities(n: int) -> Any:
    noise = np.random.default_rng(0).random((2, n, n), np.float32)
    return noise + noise.transpose(0, 2, 1)


def limits() -> str:
    """The whole call from the user's own data, less the time to compile."""
    seconds_allowed = 1, 2, 3
    cases: dict[str, Callable[[], Any]] = {
        "sparse, 4,000": large_graphs,
        "dense integers, 2,000": lambda: unrelated(2000),
        "dense floats, 2,000": lambda: dense(2000, 0.3, directed=True),
        "dense integers, 4,000": lambda: unrelated(4000),
        "dense floats, 4,000": lambda: dense(4000, 0.3, directed=True),
        "symmetric float32 with loops, 4,000": lambda: similarities(4000),
    }
    rows = []
    for name in chosen(cases):
        first, second, *_ = cases[name]()
        row = [name]
        for limit in seconds_allowed:
            time.sleep(1)
            seconds, result = timed(rtgo.match_graphs, first, second, time_limit=limit, progress=False)
            row.append(f"{seconds - result.compile_seconds:.1f}" + " (says so)" * result.no_time_to_improve)
        rows.append(row)
    return table(["Graphs, nodes", *(f"Limit of {limit} s" for limit in seconds_allowed)], rows)


PARTS = {part.__name__: part for part in (large, networks, families, qaplib, limits)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--only", nargs="+", default=["*"], metavar="GLOB", help="rows, such as '*yeast*'")
    ARGUMENTS = parser.parse_args()
    logging.getLogger("rtgo_jax").setLevel(logging.ERROR)
    run_parts(PARTS, ARGUMENTS.parts)
