"""The share of one core's peak that each hot loop reaches, in whole solves on one thread.

Only the vector operations that the inner loop needs are counted, for the lanes that hold real work. So
setting up, padding, scalar work and waiting for memory all lower the share. The peak is that of the kernels'
instruction set.
"""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from common import hardware, instance, quietly, table

import rtgo_jax as rtgo
from rtgo_jax.backends import native

TARGETS = {"portable": [], "avx2": ["-mavx2"], "avx512": ["-march=native"]}


# Each gives the bytes that its operations work on, in all.
def insertion(n: int, m: int, ran: Any) -> float:
    """Equal times allow no improvement, so each agent makes one pass. A cell takes 4 blends and 8 more."""
    return ran.agents * n * (n * m) * 12 * 2


def exchange(n: int, m: int, ran: Any) -> float:
    """Equal entries allow no swap. A row of deltas takes two differences, a multiply-add and an addition."""
    return ran.agents * 2 * n * (n * n) * 4 * 2


def qap_tabu(n: int, m: int, ran: Any) -> float:
    """A multiply-add and an addition on each flow, then 5 operations on each entry of a triangle."""
    return ran.agents * ran.steps * (n * n * 2 * 2 + n * n / 2 * 5 * 4)


def flowshop_tabu(n: int, m: int, ran: Any) -> float:
    """32 jobs are tried at every place, at 6 operations for each machine."""
    return ran.agents * ran.steps * 32 * n * m * 6 * 2


def beam(n: int, m: int, ran: Any) -> float:
    """Each node tries each free job, at 8 operations for each machine."""
    return (ran.scouts * -(-ran.width // 8) + ran.beams * ran.width) * n * n / 2 * m * 8 * 2


PAPER = {"method": "paper", "sessions": 4, "sbx": "1P/O/-"}
CASES: list[tuple[Callable[..., float], Any, dict[str, Any]]] = [
    (insertion, rtgo.FlowShop(np.ones((50, 20), int)), PAPER | {"agents": 2048}),
    (insertion, rtgo.FlowShop(np.ones((400, 60), int)), PAPER | {"agents": 64}),
    (exchange, rtgo.QAP(*np.ones((2, 30, 30), int)), PAPER | {"agents": 8192}),
    (exchange, rtgo.QAP(*np.ones((2, 100, 100), int)), PAPER | {"agents": 1024}),
    (exchange, rtgo.QAP(*np.ones((2, 256, 256), int)), PAPER | {"agents": 64}),
    (
        qap_tabu,
        instance("random-100"),
        {"sessions": 8, "effort": 3, "start": "random", "local_search": "tabu"},
    ),
    (
        flowshop_tabu,
        instance("random-200x20"),
        {"sessions": 20, "effort": 3, "start": "random", "local_search": "tabu"},
    ),
    (beam, instance("random-400x40"), {"sessions": 0, "start": rtgo.flowshop.Beam(1024, 4, 4)}),
]

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "peak")
        source = Path(__file__).with_suffix(".cc")
        flags = "-std=c++17", "-O3", *TARGETS[native.instruction_set()]
        subprocess.run(["g++", *flags, source, "-o", program], check=True)
        rows = []
        for count, problem, options in CASES:

            def one_round(count: Any = count, problem: Any = problem, options: Any = options) -> list[float]:
                rate, width = map(float, subprocess.check_output([program]).split())
                result = rtgo.solve(problem, threads=1, **options)
                method = result.state.method.with_settings(result.state.group.settings)
                settings = (method.local_search if result.sessions else method.start).settings()
                ran = SimpleNamespace(agents=result.agents, **{k: int(v) for k, v in settings.items()})
                work = count(problem.n, getattr(problem, "m", 0), ran) * max(result.sessions, 1)
                return [rate / 1e9, 100 * work / width / result.seconds / rate]

            peak, share = np.median([quietly(one_round) for _ in range(5)], axis=0)
            rows.append(
                [count.__name__.replace("_", " "), problem.describe(), f"{peak:.1f}", f"{share:.0f}%"]
            )
    print(hardware(), table(["Loop", "Problem", "Peak, 10⁹ operations/s", "Share"], rows), sep="\n\n")
