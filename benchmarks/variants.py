"""The flowshop variants: gaps to the best known, and the insertion search's speed against scalar C++.

    python benchmarks/variants.py speed                    # about a minute
    python benchmarks/variants.py gaps                     # 4 instances of each variant at 10 s: 4 minutes
    python benchmarks/variants.py gaps --count 12 --only blocking,setups
    python benchmarks/variants.py gaps --effort 10         # fixed work, for a machine that is busy
    python benchmarks/variants.py few_late                 # tardiness under 10,000: 2 minutes

`gaps` and `few_late` read ``variants/best_known.csv`` and its files from the folder in RTGO_DATA.
"""

from __future__ import annotations

import argparse
import csv
import ctypes
import dataclasses
import functools
import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from common import hardware, keep_if_below_table, quietly, table, timed

import rtgo_jax as rtgo
from rtgo_jax.backends import machine, native
from rtgo_jax.backends.backend import Request
from rtgo_jax.core.hashing import fork
from rtgo_jax.core.problem import for_search
from rtgo_jax.table.sbx import NO_SBX

HERE = Path(__file__).resolve().parent
OPTIONS: dict[str, dict[str, str]] = {  # in the order of `Variant` in variants.cc
    "flow_time": {"objective": "flow_time"},
    "tardiness": {"objective": "tardiness"},
    "setups": {},
    "no_wait": {"waiting": "none"},
    "blocking": {"waiting": "blocking"},
}
JOBS = {
    "flow_time": 200,
    "tardiness": 250,
    "setups": 100,
    "no_wait": 500,
    "blocking": 100,
}  # from 50 to these
LEAST_TARDINESS = 10_000  # below this, a gap in percent says little
SIZES = (50, 10), (100, 5), (100, 20), (200, 20)
ROUNDS = 5

Timings = Iterator[tuple[float, Any]]


def published(folder: Path, variant: str, count: int) -> list[dict[str, str]]:
    """Rows of the best-known values, evenly spaced over the sizes."""
    rows = [
        row
        for row in csv.DictReader((folder / "best_known.csv").read_text().splitlines())
        if row["variant"] == variant
        and 50 <= int(row["jobs"]) <= JOBS[variant]
        and (variant != "tardiness" or int(row["best_known"]) >= LEAST_TARDINESS)
        and (folder / row["file"]).exists()
    ]
    rows.sort(key=lambda row: (int(row["jobs"]), int(row["machines"])))
    count = min(count, len(rows))
    return [rows[(2 * i + 1) * len(rows) // (2 * count)] for i in range(count)]


def gaps(arguments: argparse.Namespace) -> str:
    folder, lines = Path(os.environ["RTGO_DATA"], "variants"), []
    limit = {"effort": arguments.effort} if arguments.effort else {"time_limit": arguments.seconds}
    for variant in arguments.only:
        found = {}
        for row in published(folder, variant, arguments.count):
            problem = rtgo.load(folder / row["file"] if row["file"] else row["name"], **OPTIONS[variant])
            result = rtgo.solve(problem, seed=arguments.seed, **limit)
            best = int(row["best_known"])
            keep_if_below_table(dataclasses.replace(result, name=f"{row['name']} {variant}", best_known=best))
            found[row["name"]] = 100 * (result.cost / best - 1)
        each = ", ".join(f"{name} {gap:.2f}" for name, gap in found.items())
        lines.append([variant, f"{np.mean(list(found.values())):.2f}", each])
    return table(["Variant", "Mean gap, %", "Instances"], lines)


def few_late(arguments: argparse.Namespace) -> str:
    """Where the tardiness is small, sums say more than gaps."""
    folder, found = Path(os.environ["RTGO_DATA"], "variants"), {}
    limit = {"effort": arguments.effort} if arguments.effort else {"time_limit": arguments.seconds}
    for row in csv.DictReader((folder / "best_known.csv").read_text().splitlines()):
        if row["variant"] == "tardiness" and 0 < int(row["best_known"]) < LEAST_TARDINESS:
            result = rtgo.solve(rtgo.load(folder / row["file"]), seed=arguments.seed, **limit)
            found[row["name"]] = result.cost, int(row["best_known"])
    ours, best = found["Sum"] = np.sum(list(found.values()), axis=0)
    lines = [[name, *map(str, pair)] for name, pair in found.items()]
    return table(["Instance", "Tardiness", "Table's"], lines) + f"\n{100 * (ours / best - 1):.2f}% above"


@functools.cache
def baseline() -> Any:
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "variants.so")
        flags = "-O3", "-march=native", "-std=c++17", "-shared", "-fPIC", f"-I{HERE.parent / 'kernels'}"
        subprocess.run(["c++", *flags, HERE / "variants.cc", "-o", library], check=True)
        return ctypes.CDLL(str(library)).improve


def generated(variant: str, n: int, m: int) -> rtgo.FlowShop:
    """With the distributions of the published sets."""
    rng = np.random.default_rng([n, m])
    options: dict[str, Any] = dict(OPTIONS[variant])
    if variant == "tardiness":
        options["due"] = rng.integers(15 * (n + m), 45 * (n + m), n)
    if variant == "setups":
        options["setups"] = rng.integers(1, 50, (m, n, n))
    return rtgo.FlowShop(rng.integers(1, 100, (n, m)), **options)


def scalar_searches(variant: str, problem: rtgo.FlowShop, keys: Any, orders: Any) -> Timings:
    """Again and again: the seconds for each search, and the orders that they end with."""
    due = np.zeros(1) if problem.due is None else problem.due
    setups = np.zeros(1) if problem.setups is None else np.pad(problem.setups, ((0, 0), (0, 1), (0, 1)))
    inputs = (
        problem.times,
        due,
        np.moveaxis(setups, 0, -1),
        fork(keys, 1),
        orders,
        rtgo.evaluate(problem, orders),
    )
    improve = functools.partial(baseline(), list(OPTIONS).index(variant), problem.n, problem.m, len(orders))
    while True:
        arrays = [np.asarray(part).astype(np.int32, order="C") for part in inputs]
        seconds, _ = timed(improve, *(part.ctypes.data_as(ctypes.c_void_p) for part in arrays))
        yield seconds / len(orders), arrays[-2]


def kernel_searches(problem: rtgo.FlowShop, keys: Any, orders: Any, threads: int) -> Timings:
    """The same on the native back end."""
    inputs = jax.device_put((np.array([0, threads], np.int32), for_search(problem), keys, orders))
    _search(np.int32(0), *inputs).block_until_ready()
    while True:
        seconds, found = timed(lambda: np.asarray(_search(np.int32(len(orders)), *inputs)))
        yield seconds / len(orders), found


@jax.jit
def _search(active: Any, control: Any, problem: Any, keys: Any, orders: Any) -> Any:
    backend = native.Native(instruction_set=native.instruction_set())
    request, rows = Request(active, 0, control), (keys, orders, orders)
    return backend.new_ideas(problem, NO_SBX, rtgo.flowshop.Insertion(), request, rows).ideas


def speed_ups(variant: str, n: int, m: int, seed: int) -> Any:
    """On all cores and on one thread. All go from the same random orders to the same local optima."""
    problem, rng, cores = generated(variant, n, m), np.random.default_rng(seed), machine.thread_count()
    each = 256 if problem.objective_name == "makespan" else 6  # agents for a thread
    keys = rng.integers(0, 2**32, each * cores, np.uint32)
    orders = rng.permuted(np.tile(np.arange(n, dtype=np.int32), (each * cores, 1)), axis=1)
    compared = min(each * cores, 64)  # a few searches differ too much to stand for others
    sides = [scalar_searches(variant, problem, keys[:compared], orders[:compared])]
    for threads in (cores, 1):
        agents = max(each * threads, compared)
        sides.append(kernel_searches(problem, keys[:agents], orders[:agents], threads))

    def one_round() -> list[float]:
        (scalar, expected), *ours = map(next, sides)
        if not all(np.array_equal(found[:compared], expected) for _, found in ours):
            raise RuntimeError(f"the baseline and the kernel differ on {problem}")
        return [scalar / seconds for seconds, _ in ours]

    return np.median([quietly(one_round) for _ in range(ROUNDS if n < 200 else 3)], axis=0)


def speed(arguments: argparse.Namespace) -> str:
    """Each cell has the speed-up on all cores, and in brackets that on one thread."""
    lines = [
        [variant, *("{:.1f} ({:.1f})".format(*speed_ups(variant, n, m, arguments.seed)) for n, m in SIZES)]
        for variant in arguments.only
    ]
    return table(["Variant", *(f"{n} × {m}" for n, m in SIZES)], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["gaps", "few_late", "speed"])
    parser.add_argument("--only", type=lambda names: names.split(","), default=list(OPTIONS))
    parser.add_argument("--count", type=int, default=4, help="instances of each variant")
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--effort", type=float)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(hardware(), end="\n\n")
    print({"gaps": gaps, "few_late": few_late, "speed": speed}[arguments.part](arguments))


if __name__ == "__main__":
    main()
