"""``rtgo doctor`` on a GPU: compare the back ends' bits, and time them on a group that fills the card."""

from __future__ import annotations

import functools
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from rtgo_jax.backends.cuda.backend import Cuda
from rtgo_jax.backends.cuda.cards import Card
from rtgo_jax.cli.layout import print_table
from rtgo_jax.core.problem import Problem
from rtgo_jax.driver.result import Result
from rtgo_jax.driver.solving import solve
from rtgo_jax.flowshop import FlowShop
from rtgo_jax.qap import QAP
from rtgo_jax.table.placement import agents_to_fill
from rtgo_jax.table.selection import cpu_backend

_SESSIONS = 3
_LAST_START = 40.0  # seconds after which no further trial begins, so that all end within about a minute


def bits(result: Result) -> tuple[object, ...]:
    """What every back end must agree on."""
    assert result.state is not None
    return result.cost, result.history.tolist(), result.state.permutations.tolist()


def typical_problems() -> tuple[FlowShop, QAP]:
    """A flowshop of 50 jobs on 20 machines, and a symmetric QAP of 100."""
    rng = np.random.default_rng(0)
    matrices = rng.integers(0, 50, (2, 100, 100))
    return FlowShop(rng.integers(1, 100, (50, 20))), QAP(*(matrices + matrices.transpose(0, 2, 1)))


def _trials(card: Card) -> Iterator[tuple[Problem, dict[str, Any], str]]:
    """Each case runs first on the CPU kernels. The JAX back end comes last, as it compiles the longest."""
    problems = typical_problems()
    cases: list[tuple[Problem, dict[str, Any]]] = []
    for problem in problems:
        search = problem.paper_method().local_search
        cases.append(
            (problem, {"method": "paper", "agents": agents_to_fill(problem, search, Cuda(card=card), 1)})
        )
    small = {"method": "auto", "agents": 9, "effort": 1e-4}
    for case in [*cases, (FlowShop.sample(), small), (QAP.sample(), small)]:
        for backend in (cpu_backend().name, "cuda"):
            yield *case, backend
    if cpu_backend().name != "jax":
        yield from ((*case, "jax") for case in cases)


def run(card: Card) -> list[dict[str, Any]]:
    """A row for each trial. Its `bits` are "same" as the case's first, "DIFFERENT", "FAILED" or "skipped"."""
    began = time.perf_counter()
    expected: dict[tuple[str, str], object] = {}
    rows = []
    for problem, options, backend in _trials(card):
        row = {"problem": f"{problem.kind} {problem.n}", **options, "backend": backend, "bits": "skipped"}
        rows.append(row)
        if time.perf_counter() > began + _LAST_START:
            continue
        search = functools.partial(
            solve, problem, sessions=_SESSIONS, backend=backend, progress=False, **options
        )
        try:
            first, again = search(), search()
        except Exception as error:  # the report is most needed when something fails
            row |= {"bits": "FAILED", "error": f"{type(error).__name__}: {error}"}
            continue
        reference = expected.setdefault((problem.kind, options["method"]), bits(first))
        row["bits"] = "same" if bits(first) == bits(again) == reference else "DIFFERENT"
        row["seconds_per_session"] = again.seconds / max(again.sessions, 1)
        row["compile_seconds"] = first.compile_seconds
    return rows


def faults(rows: list[dict[str, Any]]) -> int:
    """The trials that went wrong."""
    return sum(row["bits"] not in ("same", "skipped") for row in rows)


def show(rows: list[dict[str, Any]]) -> None:
    def cells(row: dict[str, Any]) -> list[object]:
        trial = [f"{row['problem']}, {row['method']}", f"{row['agents']:,}", row["backend"], row["bits"]]
        if "compile_seconds" not in row:
            return [*trial, None, None]
        return [*trial, f"{1000 * row['seconds_per_session']:,.2f}", f"{row['compile_seconds']:.1f}"]

    print()
    print_table(["Trial", "Agents", "Back end", "Bits", "ms a session", "Compile, s"], map(cells, rows))
    for error in dict.fromkeys(row["error"] for row in rows if "error" in row):
        print(f"\n{error}")
