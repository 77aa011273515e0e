"""Generated kernels: beside those that are written by hand, and how long a new cost waits for one.

python benchmarks/generated.py [by_hand] [simulated] [scans] [waiting]
"""

from __future__ import annotations

import dataclasses
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from common import instance, run_parts, table

import rtgo_jax as rtgo
from rtgo_jax import flowshop, qap


def generated(operator: Any) -> Any:
    """The same operator, whose kernel the compiler makes from its definition in JAX."""

    def apply_one(self: Any, tensors: Any, *row: Any) -> Any:
        return type(operator).apply(self, tensors, *(part[None] for part in row))[0]

    members = {"apply_one": apply_one, "takes_parents": operator.takes_parents}
    twin = type(type(operator).__name__, (type(operator),), members)
    return twin(**dataclasses.asdict(operator))


def by_hand() -> str:
    rows = []
    for name, role, operator in [
        ("ta051", "start", flowshop.Neh()),
        ("ta051", "local_search", flowshop.Insertion()),
        ("ta051", "local_search", flowshop.Tabu(steps=100)),
        ("ta051", "local_search", flowshop.Rebuild()),
        ("random-60", "local_search", qap.Exchange()),
        ("random-60", "local_search", qap.Tabu(steps=300)),
        ("random-60", "local_search", qap.Ejection(steps=3000)),
        ("sparse-200", "local_search", qap.Annealing(steps=20_000)),
    ]:
        options = {"agents": 32, "sessions": 2 * (role != "start"), "threads": 1, "backend": "native"}
        parts = operator, generated(operator)
        pairs = [
            [rtgo.solve(instance(name), "paper", **options, **{role: p}) for p in parts] for _ in range(3)
        ]
        assert len({result.cost for pair in pairs for result in pair}) == 1, "the two must do the same work"
        assert {result.backend for result in pairs[0]} == {"native"}
        ratio = np.median([made.seconds / written.seconds for written, made in pairs])
        rows.append([name, type(operator).__name__, f"{ratio:.1f}"])
    return table(["Instance", "Operator", "Generated kernel's time over the written one's"], rows)


def simulated() -> str:
    """The same on a simulated T4, which counts and does not time."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from simulator import simulated_gpu

    def counts(name: str, role: str, operator: Any) -> list[int]:
        with simulated_gpu("T4") as gpu:
            rtgo.solve(instance(name), "paper", 32, int(role != "start"), backend="cuda", **{role: operator})
        return max([launch.instructions, launch.depth, launch.sectors] for launch in gpu.launches)

    rows = []
    for name, role, operator in [
        ("random-30x10", "start", flowshop.Neh()),
        ("random-30x10", "local_search", flowshop.Insertion()),
        ("random-30x10", "local_search", flowshop.Tabu(steps=10)),
        ("random-40", "local_search", qap.Exchange()),
        ("random-40", "local_search", qap.Tabu(steps=40)),
        ("random-40", "local_search", qap.Ejection(steps=100)),
        ("sparse-100", "local_search", qap.Annealing(steps=2000)),
    ]:
        ratios = np.divide(counts(name, role, generated(operator)), counts(name, role, operator))
        rows.append([name, type(operator).__name__, *(f"{ratio:.1f}" for ratio in ratios)])
    return table(["Instance", "Operator", "Instructions, generated over written", "Depth", "Sectors"], rows)


def makespan(order: jax.Array, times: jax.Array) -> jax.Array:
    """As nested scans."""

    def machine(left: jax.Array, operation: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        end = jnp.maximum(left, operation[0]) + operation[1]
        return end, end

    def job(ends: jax.Array, row: jax.Array) -> tuple[jax.Array, None]:
        return jax.lax.scan(machine, jnp.int32(0), (ends, row))[1], None

    return jax.lax.scan(job, jnp.zeros(times.shape[1], jnp.int32), times[order])[0][-1]


def scans() -> str:
    shop = instance("ta051")
    own = rtgo.Custom(makespan, shop.n, shop.times, "insertion")
    ways = (own, "native"), (own, "jax"), (shop, "native")
    seconds = np.array(
        [
            [rtgo.solve(p, "paper", sessions=2, seed=seed, backend=b).seconds for p, b in ways]
            for seed in range(3)
        ]
    )
    ratios = np.median(seconds / seconds[:, :1], axis=0)
    row = f"{np.median(seconds[:, 0]):.3f}", f"{ratios[1]:.1f}", f"{1 / ratios[2]:.0f}"
    return table(["Seconds for two sessions", "Times JAX's speed", "Times a FlowShop's time"], [row])


WAIT = """
import time, jax.numpy as jnp, numpy as np, rtgo_jax as rtgo
rtgo.solve, rtgo.Custom, jnp.zeros(1)
data = np.random.default_rng(0).integers(1, 99, (100, 100), np.int32)
began = time.perf_counter()
rtgo.solve(rtgo.Custom(lambda p, d: {}, 100, data), sessions=0)
print(time.perf_counter() - began)
"""
COSTS = {
    "Tour": "d[p, jnp.roll(p, -1)].sum()",
    "Ranking": "jnp.triu(d[p][:, p], 1).sum()",
    "Tardiness": "(d[1, p] * jnp.maximum(jnp.cumsum(d[0, p]) - 40 * d[2, p], 0)).sum()",
}


def waiting() -> str:
    def twice(cost: str) -> list[float]:
        with tempfile.TemporaryDirectory() as cache:
            command, environment = (
                [sys.executable, "-c", WAIT.format(cost)],
                os.environ | {"RTGO_CACHE": cache},
            )
            return [float(subprocess.check_output(command, env=environment)) for _ in range(2)]

    rows = [
        [name, *(f"{each:.2f}" for each in np.median([twice(cost) for _ in range(3)], axis=0))]
        for name, cost in COSTS.items()
    ]
    return table(["Cost", "Seconds until its search, in a new process", "From the cache"], rows)


if __name__ == "__main__":
    run_parts({"by_hand": by_hand, "simulated": simulated, "scans": scans, "waiting": waiting}, sys.argv[1:])
