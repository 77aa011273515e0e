"""Batches, large groups, time limits, signals, and solves that compete for the cores.

python benchmarks/scale.py [batch] [agents] [limits] [signals] [sharing] [settling] [busy]
"""

from __future__ import annotations

import argparse
import concurrent.futures
import functools
import multiprocessing
import os
import resource
import signal
import threading
import time
from typing import Any

import jax
import numpy as np
from common import baseline, instance, quietly, run_parts, table, timed

import rtgo_jax as rtgo


def fresh_processes(count: int) -> concurrent.futures.ProcessPoolExecutor:
    return concurrent.futures.ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))


def batch() -> str:
    """Our time includes making problems and results. The baseline's leaves out starting its processes."""
    times = np.random.default_rng(0).integers(1, 100, (1000, 20, 10))

    def ours() -> Any:
        return rtgo.solve_many(
            map(rtgo.FlowShop, times), method="paper", agents=30, sessions=20, progress=False
        )

    def one_round() -> list[float]:
        theirs = [baseline(rtgo.FlowShop(part), agents=30, sessions=20) for part in times]
        seconds, results = timed(ours)
        costs = [np.mean([run.cost for run in runs]) for runs in (theirs, results)]
        return [total := sum(run.seconds for run in theirs), seconds, total / seconds, *costs]

    ours()
    found = np.median([quietly(one_round) for _ in range(3)], axis=0)
    return table(
        ["Baseline s", "solve_many s", "Ratio", "Baseline mean cost", "Our mean cost"],
        [[f"{x:.2f}" for x in found]],
    )


def _small_problems() -> dict[str, list[Any]]:
    rng = np.random.default_rng(0)

    def shops(count: int, n: int, m: int, **options: Any) -> list[Any]:
        return [rtgo.FlowShop(times, **options) for times in rng.integers(1, 100, (count, n, m))]

    return {
        "20 × 5": shops(200, 20, 5),
        "15 × 10": shops(20, 15, 10),
        "12 × 5, flow time": shops(20, 12, 5, objective="flow_time"),
        "15 × 5, blocking": shops(20, 15, 5, waiting="blocking"),
        "QAP of 12": [rtgo.QAP(*pair) for pair in rng.integers(0, 100, (20, 2, 12, 12))],
    }


def settling() -> str:
    """With no budget. The first 20 problems of each kind are solved again with the whole of `effort=1`."""
    rows = []
    for name, problems in _small_problems().items():
        solve = functools.partial(rtgo.solve_many, problems, progress=False)
        solve(sessions=0)
        seconds, results = timed(solve)
        whole = rtgo.solve_many(problems[:20], effort=1, progress=False)
        worse = sum(early.cost > late.cost for early, late in zip(results, whole, strict=False))
        rows.append([name, len(problems), f"{seconds:.2f}", f"{worse} of {len(whole)}"])
    pairs = np.random.default_rng(1).integers(0, 100, (21, 2, 12, 12))
    each = np.median([timed(rtgo.quadratic_assignment, *pair)[0] for pair in pairs][1:])
    rows.append(["`quadratic_assignment` at n = 12", 1, f"{each:.3f}", "-"])
    return table(["Problems", "In one call", "Seconds", "Worse than with the whole effort"], rows)


def _spin(until: float) -> None:
    while time.time() < until:
        pass


def busy() -> str:
    """Runs of 3 s beside processes that keep the cores busy."""
    rows, cores = [], len(os.sched_getaffinity(0))
    for name in ("ta101", "tai100a"):
        solve = functools.partial(rtgo.solve, instance(name), progress=False)
        solve(sessions=0, effort=0.01)
        for rivals in (0, 3 * cores):
            with fresh_processes(max(1, rivals)) as pool:
                list(pool.map(time.sleep, [1] * rivals))
                for _ in range(rivals):
                    pool.submit(_spin, time.time() + 4)
                time.sleep(0.2)
                result = solve(time_limit=3)
            rows.append([name, rivals, result.effort, result.sessions, f"{result.gap:.2f}"])
    return table(["Instance", "Busy processes", "Effort", "Sessions", "Gap %"], rows)


def _large_group(agents: int, backend: str) -> list[str]:
    solve = functools.partial(
        rtgo.solve, instance("random-20x5"), "paper", agents, 3, backend=backend, progress=False
    )
    repeats = 3 if backend == "native" or agents < 10**5 else 1
    seconds = quietly(lambda: np.median([solve(seed=seed).seconds for seed in range(repeats)]))
    return [
        f"{1e6 * seconds / agents / 3:.2f}",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:,.0f}",
    ]


def agents() -> str:
    rows = []
    for count in (10**3, 10**4, 10**5, 10**6):
        rows.append([f"{count:,}"])
        for backend in ("native", "jax"):
            if backend == "jax" and count > 10**5 and jax.default_backend() == "cpu":
                rows[-1] += ["-", "-"]  # minutes
                continue
            with fresh_processes(1) as pool:
                rows[-1] += pool.submit(_large_group, count, backend).result()
    return table(["Agents", "Native µs", "Native peak MB", "JAX µs", "JAX peak MB"], rows)


def flow_time(order: jax.Array, times: jax.Array) -> jax.Array:
    def next_job(done: jax.Array, own: jax.Array) -> tuple[jax.Array, jax.Array]:
        work = own.cumsum()
        done = work + jax.lax.cummax(done - work + own)
        return done, done[-1]

    return jax.lax.scan(next_job, 0 * times[0], times[order])[1].sum()


def limited_problem(name: str) -> Any:
    """An instance, or after "Custom" its flow time as a user's own function."""
    shop = instance(name.removeprefix("Custom "))
    return rtgo.Custom(flow_time, shop.n, shop.times, "insertion") if name.startswith("Custom") else shop


def limits() -> str:
    rows = []
    for name, method, count, limit, backend in [
        ("ta051", "auto", None, 1, "native"),
        ("ta051", "paper", None, 1, "jax"),
        ("ta051", "auto", None, 2, "jax"),
        ("random-800x60", "paper", None, 5, "native"),
        ("random-800x60", "auto", None, 5, "native"),
        ("ta051", "paper", 100_000, 5, "native"),
        ("random-5000x200", "auto", None, 5, "native"),
        ("random-2000", "auto", None, 5, "native"),
        ("Custom random-150x30", "auto", None, 2, "native"),
    ]:
        solve = functools.partial(
            rtgo.solve, limited_problem(name), method, count, time_limit=limit, backend=backend
        )
        seconds, result = quietly(functools.partial(timed, solve))
        cells = [
            result.agents,
            limit,
            f"{seconds - result.compile_seconds:.2f}",
            "yes" if result.cut_short else "no",
        ]
        rows.append([name, method, backend, *cells])
    return table(
        ["Instance", "Method", "Back end", "Agents", "Limit s", "Whole call s, less compiling", "Cut"], rows
    )


def signals() -> str:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    rows = []
    for name, method, count, backend in [
        ("ta051", "auto", None, "native"),
        ("random-800x60", "paper", None, "native"),
        ("random-800x60", "auto", None, "native"),
        ("random-20x5", "paper", 10**6, "native"),
        ("random-200x20", "paper", None, "jax"),
        ("Custom random-150x30", "paper", None, "native"),
    ]:
        solve = functools.partial(rtgo.solve, limited_problem(name), method, count, backend=backend)
        solve(sessions=0)
        began = time.perf_counter()
        threading.Timer(1.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        result = solve(sessions=10**6)
        rows.append(
            [
                name,
                method,
                backend,
                result.agents,
                f"{time.perf_counter() - began - 1.5:.2f}",
                result.stop_reason,
            ]
        )
    return table(["Instance", "Method", "Back end", "Agents", "Seconds after SIGINT", "Stop reason"], rows)


def _steady_work(name: str, start_at: float = 0) -> float:
    problem = instance(name)
    rtgo.solve(problem, "paper", sessions=0)
    time.sleep(max(0, start_at - time.time()))
    return rtgo.solve(problem, "paper", sessions=2000).seconds


def sharing() -> str:
    rows = []
    with fresh_processes(2) as processes, concurrent.futures.ThreadPoolExecutor(2) as threads:
        for name in ("ta051", "random-30"):
            list(processes.map(_steady_work, [name] * 2, [time.time() + 4] * 2))
            found = []
            for _ in range(5):
                alone = _steady_work(name)
                pairs = [
                    max(pool.map(_steady_work, [name] * 2, [time.time() + 0.1] * 2))
                    for pool in (threads, processes)
                ]
                found.append(np.array(pairs) / alone)
            rows.append([name, *(f"{ratio:.2f}×" for ratio in np.median(found, axis=0))])
    return table(["Time of two solves at once, over one", "Two threads", "Two processes"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*")
    parts = {part.__name__: part for part in (batch, agents, limits, sharing, signals, settling, busy)}
    run_parts(parts, parser.parse_args().parts)
