"""Batches of arrays: their time beside the search, their speed against scalar C++, and `cost` against Numba.

python benchmarks/arrays.py [overhead] [yardstick] [costs]
"""

from __future__ import annotations

import argparse
import functools
import resource
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from common import baseline, run_parts, table, timed
from scale import fresh_processes

import rtgo_jax as rtgo

KINDS: dict[str, tuple[Any, tuple[int, ...], bool]] = {
    "QAP of 12, integers": (rtgo.QAP, (2, 12, 12), True),
    "QAP of 12, floats": (rtgo.QAP, (2, 12, 12), False),
    "20 × 5, integers": (rtgo.FlowShop, (1, 20, 5), True),
    "20 × 5, floats": (rtgo.FlowShop, (1, 20, 5), False),
}


def _arrays(name: str, count: int) -> Any:
    _, (arrays, *shape), is_whole = KINDS[name]
    rng, size = np.random.default_rng(0), (arrays, count, *shape)
    return rng.integers(1, 100, size) if is_whole else rng.random(size)


def _overheads(name: str, method: str) -> list[str]:
    def beside_search(arrays: Any) -> float:
        def whole() -> Any:
            problems = KINDS[name][0].batch(*arrays)
            effort = 1e-4 if method == "auto" else None
            results = rtgo.solve_many(problems, method=method, sessions=1, effort=effort, progress=False)
            return results.permutations, results.arrays["seconds"].max() + results[0].compile_seconds

        seconds, (permutations, search) = timed(whole)
        return 1e6 * (seconds - search) / len(permutations)

    beside_search(_arrays(name, 100))
    found = [f"{beside_search(_arrays(name, count)):.0f}" for count in (10_000, 100_000)]
    return [*found, f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:,.0f}"]


def overhead() -> str:
    """From the arrays to the results' arrays, less the search and compiling. The peak counts the input."""
    rows = []
    for name in KINDS:
        for method in ("paper", "auto"):
            with fresh_processes(1) as pool:
                rows.append([name, method, *pool.submit(_overheads, name, method).result()])
    return table(["Instances", "Method", "µs each of 10,000", "Of 100,000", "Peak MB"], rows)


def yardstick() -> str:
    """Our time includes making the batch and its results. The baseline solves every 50th shop."""
    times = np.random.default_rng(0).integers(1, 100, (10_000, 20, 10))

    def ours(sessions: int) -> Any:
        return rtgo.solve_many(
            rtgo.FlowShop.batch(times), method="paper", sessions=sessions, progress=False
        ).costs

    def one_round(sessions: int) -> list[float]:
        theirs = [baseline(rtgo.FlowShop(part), agents=30, sessions=sessions) for part in times[::50]]
        seconds, costs = timed(ours, sessions)
        total = 50 * sum(run.seconds for run in theirs)
        return [total, seconds, total / seconds, np.mean([run.cost for run in theirs]), costs[::50].mean()]

    ours(0)
    found = np.median([one_round(20) for _ in range(3)], axis=0)
    return table(
        ["Baseline s", "Our s", "Ratio", "Baseline mean cost", "Ours"], [[f"{x:.1f}" for x in found]]
    )


def _qap_loop(flows: Any, distances: Any, permutations: Any, costs: Any) -> None:
    for k, p in enumerate(permutations):
        flow, distance, total = flows[k * (len(flows) > 1)], distances[k * (len(flows) > 1)], costs[k]
        for i in range(len(p)):
            row = distance[p[i]]
            for j in range(len(p)):
                total += flow[i, j] * row[p[j]]
        costs[k] = total


def _shop_loop(times: Any, permutations: Any, costs: Any) -> None:
    ends = np.zeros(times.shape[2], times.dtype)
    for k, p in enumerate(permutations):
        own = times[k * (len(times) > 1)]
        ends[:] = 0
        for job in p:
            end = ends[0]
            for j in range(len(ends)):
                end = ends[j] = max(end, ends[j]) + own[job, j]
        costs[k] = ends[-1]


def _ratio(
    kind: Any, shape: tuple[int, ...], dtype: Any, count: int, form: str, loop: Callable[..., None]
) -> str:
    rng = np.random.default_rng(0)
    arrays = (100 * rng.random((shape[0], 1 if form == "one" else count, *shape[1:]))).astype(dtype)
    permutations = np.argsort(rng.random((count, shape[1]))).astype(np.int32)
    if form == "traced":
        each = jax.jit(jax.vmap(lambda p, *own: rtgo.cost(kind(*own), p)))
        ours = functools.partial(each, *jax.device_put([permutations, *arrays]))
    else:
        problem = kind(*arrays[:, 0]) if form == "one" else kind.batch(*arrays)
        ours = functools.partial(rtgo.cost, problem, permutations)

    def theirs() -> Any:
        loop(*arrays, permutations, costs := np.zeros(count, dtype))
        return costs

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-4)
    ratios = [timed(theirs)[0] / timed(lambda: ours().block_until_ready())[0] for _ in range(15)]
    return f"{np.median(ratios):.1f}×"


def costs() -> str:
    """The time of a Numba loop on one thread over that of `cost`. It needs Numba."""
    import numba

    rows, loops = [], {rtgo.QAP: numba.njit(_qap_loop), rtgo.FlowShop: numba.njit(_shop_loop)}
    for name, kind, shape, count in [
        ("QAP of 12", rtgo.QAP, (2, 12, 12), 100_000),
        ("QAP of 50", rtgo.QAP, (2, 50, 50), 5_000),
        ("20 × 5", rtgo.FlowShop, (1, 20, 5), 100_000),
        ("100 × 20", rtgo.FlowShop, (1, 100, 20), 5_000),
    ]:
        for dtype in (np.int32, np.float32):
            ratios = [
                _ratio(kind, shape, dtype, count, form, loops[kind]) for form in ("one", "batch", "traced")
            ]
            rows.append([name, np.dtype(dtype).name, f"{count:,}", *ratios])
    return table(["Problem", "Type", "Permutations", "One problem", "A batch", "Traced, under vmap"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*")
    run_parts({part.__name__: part for part in (overhead, yardstick, costs)}, parser.parse_args().parts)
