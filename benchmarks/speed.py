"""The speed of method="paper" on both back ends, against scalar C++ with the same agents and sessions.

    python benchmarks/speed.py [headline] [targets] [cliffs] [groups] [jax] [growth] [compiling] [own]

It needs g++ for the baseline. On a GPU machine the JAX rows run on the GPU: please send us those figures.
A QAPLIB file that cannot be had is skipped.
"""

from __future__ import annotations

import argparse
import functools
import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from common import baseline, instance, quietly, run_parts, table, timed

import rtgo_jax as rtgo

# Instance, agents, and sessions.
ROWS = {
    "headline": [
        ("ta051", 30, 100),
        ("ta051", 1024, 5),
        ("random-20x5", 30, 1000),
        ("ta051", 2, 500),
        ("nug30", 50, 500),
        ("tai100a", 50, 30),
        ("tai60b", 50, 100),
        ("tai256c", 50, 2),
    ],
    "targets": [
        ("ta051", 30, 100),
        ("ta051", 1024, 5),
        ("ta111", 64, 1),
        ("random-400x60", 64, 1),
        ("nug30", 50, 500),
        ("sko49", 50, 200),
        ("tai100a", 50, 30),
        ("bur26a", 50, 300),
        ("tai60b", 50, 100),
        ("tai256c", 50, 2),
    ],
    "cliffs": [
        ("random-53x17", 33, 40),
        ("random-100x2", 30, 300),
        ("random-20x5", 30, 1000),
        ("wide-50x20", 30, 40),
        ("ta051", 8, 200),
        ("ta051", 2, 500),
        ("random-100x10", 8, 100),
        ("random-100x10", 2, 300),
        ("random-20x5", 2, 5000),
        ("random-12", 50, 2000),
        ("random-33", 50, 300),
        ("random-65", 7, 300),
        ("asymmetric-60", 50, 30),
        ("wide-60", 50, 60),
        ("random-600", 4, 2),
    ],
    "groups": [("random-50x20", agents, 100) for agents in (2, 4, 8, 30)],
    "jax": [("ta051", 256, 5), ("sko56", 256, 10)],
}


def ratios(problem: Any, agents: int, sessions: int, variants: list[dict[str, Any]], repeats: int) -> Any:
    """The baseline's seconds, then its time over each variant's: ``[repeats, 1 + variants]``."""

    def one_round(seed: int) -> list[float]:
        theirs = baseline(problem, agents=agents, sessions=sessions, seed=seed).seconds
        solve = functools.partial(rtgo.solve, problem, "paper", agents, sessions, seed=seed, progress=False)
        return [theirs, *(theirs / timed(solve, **options)[0] for options in variants)]

    return np.array([quietly(functools.partial(one_round, seed)) for seed in range(repeats)])


def spread(values: Any) -> str:
    digits = 1 if np.median(values) > 2 else 2
    return f"**{np.median(values):.{digits}f}×** ({values.min():.{digits}f}–{values.max():.{digits}f})"


def against_baseline(part: str, repeats: int) -> str:
    variants = {"JAX": {"backend": "jax"}}
    if part != "jax":
        variants = {"All cores": {"backend": "native"}, "One thread": {"backend": "native", "threads": 1}}
    rows = []
    for name, agents, sessions in ROWS[part]:
        try:
            problem = instance(name)
            first = quietly(
                lambda p=problem, a=agents: rtgo.solve(p, "paper", a, 0, **next(iter(variants.values())))
            )
        except rtgo.InputError as error:
            print(f"Skipped {name}: {error}")
            continue
        found = ratios(problem, agents, sessions, list(variants.values()), repeats)
        cells = [
            f"{np.median(found[:, 0]):.2f}",
            *map(spread, found.T[1:]),
            f"{first.compile_seconds:.1f}",
        ]
        rows.append([name, agents, sessions, *cells])
    return table(["Instance", "Agents", "Sessions", "Baseline s", *variants, "Compile s"], rows)


def first_compile(name: str, method: str, backend: str) -> float:
    """The `compile_seconds` of a short solve."""
    return rtgo.solve(instance(name), method, time_limit=0.3, backend=backend, progress=False).compile_seconds


def compiling(repeats: int) -> str:
    """The time to compile as n and m grow, in a new process for each figure."""
    variants = [(method, backend) for backend in ("native", "jax") for method in ("paper", "auto")]

    def one(*case: str) -> float:
        os.environ["RTGO_CACHE"] = os.devnull  # or the program would come from the disk
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(first_compile, *case).result()

    rows = []
    for size in ("25x20", "100x20", "400x60", 25, 100, 400):
        name = f"random-{size}"
        found = np.array(
            [[quietly(functools.partial(one, name, *v)) for v in variants] for _ in range(repeats)]
        )
        cells = (f"{np.median(s):.1f} ({s.min():.1f}–{s.max():.1f})" for s in found.T)
        rows.append([instance(name).describe(), *cells])
    return table(["Problem", *(f"{backend}, {method}" for method, backend in variants)], rows)


def order_crossover(key: jax.Array, base: jax.Array, social: jax.Array) -> jax.Array:
    """A user's SBX: a stretch of the base idea, and the other jobs in the social idea's order."""
    place = jnp.arange(len(base))
    first, last = jnp.sort(jax.random.randint(key, (2,), 0, len(base) + 1))
    kept = (place >= first) & (place < last)
    used = jnp.zeros(len(base), bool).at[base].set(kept)
    rest = social[jnp.argsort(used[social], stable=True)]
    return jnp.where(kept, base, rest[jnp.cumsum(~kept) - 1])


def own(repeats: int) -> str:
    """The time of ta051 with 256 agents and an SBX in JAX code, over that with a built-in one."""
    solve = functools.partial(rtgo.solve, instance("ta051"), "paper", 256, 40, progress=False)
    two_point = rtgo.Sbx("2P/O/-")
    cases = {
        "Order crossover, over 2P/O/-": (order_crossover, two_point),
        "Order crossover, over the paper's SBX": (order_crossover, None),
        "2P/O/- called from a function, over 2P/O/-": (lambda *given: two_point(*given), two_point),
    }

    def one_round(pair: tuple[Any, Any], seed: int) -> float:
        return timed(solve, sbx=pair[0], seed=seed)[0] / timed(solve, sbx=pair[1], seed=seed)[0]

    rows = []
    for name, pair in cases.items():
        found = [quietly(functools.partial(one_round, pair, seed)) for seed in range(repeats + 1)]
        rows.append([name, spread(np.array(found[1:]))])
    return table(["SBX", "Time"], rows)


def growth() -> str:
    """One idea's time in the first four sessions as n and m grow."""

    def rows() -> Iterator[list[object]]:
        for size in ("25x20", "100x20", "400x20", "100x5", "100x80", 25, 100, 400):
            problem = instance(f"random-{size}")
            agents = 64 if problem.n >= 400 else 256
            seconds = quietly(
                lambda p=problem, a=agents: np.median(
                    [rtgo.solve(p, "paper", a, 4, seed=s).seconds for s in range(3)]
                )
            )
            yield [problem.describe(), f"{1e6 * seconds / agents / 4:,.1f}"]

    return table(["Problem", "µs for each idea"], rows())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    parts = {part: functools.partial(against_baseline, part, arguments.repeats) for part in ROWS}
    parts |= {"growth": growth, "compiling": functools.partial(compiling, arguments.repeats)}
    parts["own"] = functools.partial(own, arguments.repeats)
    run_parts(parts, arguments.parts)
