"""The parts of card.py that need no card: what the CUDA kernels cost, and what a card should make of them.

Instructions and transactions are counted in the simulator, registers by ptxas, and launches in XLA's
programs. ``launches`` needs ``pip install ".[cards]"``, and ``counts`` needs ``".[test]"``.
"""

from __future__ import annotations

import dataclasses
import functools
import os
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple
from unittest import mock

os.environ["JAX_PLATFORMS"] = "cpu"

import jax
import numpy as np
from common import Journal, instance, run_parts, table
from jax import lax
from simulator import simulated_gpu

import rtgo_jax as rtgo
from rtgo_jax.backends import machine
from rtgo_jax.backends.backend import COMBINE, Request
from rtgo_jax.backends.cuda import cards, inspection
from rtgo_jax.backends.cuda.backend import Cuda
from rtgo_jax.backends.speed import REFERENCE
from rtgo_jax.cli.card_report import Weighing
from rtgo_jax.core.hashing import fork
from rtgo_jax.driver.dry_run import DryRun
from rtgo_jax.flowshop.sizes import SCOUT_RATIO
from rtgo_jax.table import placement
from rtgo_jax.table.roles import NoSearch, Start
from rtgo_jax.table.sbx import NO_SBX
from rtgo_jax.table.selection import cpu_backend

# The simulator runs one multiprocessor's share of a group, laid out as it would be on a full card.
SLICE = dataclasses.replace(cards.T4, multiprocessors=1)
FULL_GROUP = 2**15


class Case(NamedTuple):
    instance: str
    operator: Any
    unit: str
    agents: int


CASES = [
    Case("ta051", rtgo.flowshop.Insertion(), "BestInsert", 512),
    Case("ta111", rtgo.flowshop.Insertion(), "BestInsert", 32),
    Case("random-100", rtgo.qap.Exchange(), "exchange search", 32),
    Case("ta051", rtgo.flowshop.Tabu(steps=200), "tabu step", 8),
    Case("random-100", rtgo.qap.Tabu(steps=1000), "tabu step", 4),
    Case("random-100", rtgo.qap.Ejection(steps=4000), "ejection", 4),
    Case("ta081", rtgo.flowshop.Beam(width=256, scouts=8, beams=2), "beam node", 8),
]

ESTIMATES = [("ta051", "ta054"), ("ta081", "ta088"), ("tai80a", "tai100a")]


def children(problem: Any, agents: int) -> tuple[Any, Any]:
    """Keys, and the children that the paper's method makes after three sessions."""
    state = rtgo.init(problem, agents=agents, backend="native")
    for _ in range(3):
        state = rtgo.step(problem, state)
    keys, ideas = fork(1, np.arange(agents)), state.group.ideas
    sbx = rtgo.Sbx(problem.paper_method().sbx).completed(problem.tensors)
    request = Request(agents, COMBINE, np.array([0, 1], np.int32))
    rows = keys, ideas, np.roll(ideas, 1, axis=0)
    return keys, cpu_backend().new_ideas(problem, sbx, NoSearch(), request, rows).ideas


def run(backend: Any, problem: Any, operator: Any, keys: Any, ideas: Any) -> Any:
    request = Request(len(keys), 0, np.array([0, machine.thread_count()], np.int32))
    if isinstance(operator, Start):
        return backend.first_ideas(problem, operator, request, keys, ideas)[0]
    return backend.new_ideas(problem, NO_SBX, operator, request, (keys, ideas, ideas)).ideas


def units(case: Case, problem: Any, operator: Any, keys: Any, ideas: Any) -> int:
    """How many of the case's unit of work one call does."""
    if case.unit == "beam node":
        return problem.n * (
            operator.scouts * -(-operator.width // SCOUT_RATIO) + operator.beams * operator.width
        )
    if case.unit != "BestInsert":
        return len(keys) * getattr(operator, "steps", 1)
    loop = lax.while_loop
    with mock.patch.object(lax, "while_loop", lambda *arguments: loop(*arguments)[2:]):  # each agent's passes
        return problem.n * int(operator.apply(problem.tensors, fork(keys, 1), ideas).sum())


class Counts(NamedTuple):
    """For one unit of a case's work."""

    instructions: float
    sectors: float
    wavefronts: float


@functools.cache
def prepared(case: Case) -> tuple[tuple[Any, ...], int]:
    """A case's problem, operator, keys and children, and its units of work."""
    problem = instance(case.instance)
    call = problem, case.operator.completed(problem.tensors), *children(problem, case.agents)
    return call, units(case, *call)


@functools.cache
def simulated(case: Case) -> Counts:
    """All launches of the call count, and so do the lanes that idle."""
    (problem, operator, *rows), work = prepared(case)
    with simulated_gpu(SLICE) as gpu:
        found = jax.jit(functools.partial(run, Cuda(card=SLICE), problem, operator))(*rows)
        done = gpu.launches
    if not np.array_equal(found, run(cpu_backend(), problem, operator, *rows)):
        sys.exit(f"{case}: the CUDA kernels and the CPU kernels disagree")
    return Counts(*(sum(getattr(launch, name) for launch in done) / work for name in Counts._fields))


def counts() -> str:
    rows = []
    for case in CASES:
        (problem, operator, *_), work = prepared(case)
        forecast = (
            sum(each.instructions * each.tasks_for(case.agents) for each in problem.card_work(operator))
            / work
        )
        instructions, *traffic = simulated(case)
        counted = (f"{count:,.0f}" for count in (instructions, forecast, *traffic))
        rows.append([f"{case.unit}, {case.instance}", *counted, *resources(problem, operator)])
    header = [
        "Work",
        "Warp instructions",
        "Forecast",
        "Sectors",
        "Wavefronts",
        "Registers",
        "Spills",
        "Occupancy",
    ]
    return table(header, rows)


def estimates() -> str:
    """The CPU kernels run each plan for the sessions that are forecast for 1 s. It is slow, and resumes."""
    journal = Journal("card_estimates")

    def gap(name: str, plan: dict[str, Any], seed: int) -> float:
        sizes = {"agents": plan["agents"], "effort": plan["effort"], "sessions": plan["estimated_sessions"]}
        search = functools.partial(rtgo.solve, instance(name), seed=seed, progress=False, **sizes)
        return journal.get(f"{name} {sizes} {seed}", lambda: search().gap)

    def cell(names: tuple[str, ...], card: cards.Card | None, limit: float, seeds: int = 1) -> str:
        with mock.patch.object(placement, "cpu_speed", return_value=REFERENCE):
            reports = [Weighing(instance(name), card, limit, None).report() for name in names]
        plans = [report["card" if card else "cpu"] for report in reports]
        gaps = [gap(*pair, seed) for pair in zip(names, plans, strict=True) for seed in range(seeds)]
        speedup = f", {reports[-1]['estimated_speedup']:.1f}×" if card else ""
        return f"{np.mean(gaps):.3f} ({plans[-1]['agents']:,} × {plans[-1]['estimated_sessions']}{speedup})"

    columns = {
        "2 cores, 1 s": (None, 1, 3),
        "2 cores, 4 s": (None, 4),
        "T4, 1 s": (cards.T4, 1),
        "H100, 1 s": (cards.H100, 1),
    }
    rows = [[", ".join(names), *(cell(names, *column) for column in columns.values())] for names in ESTIMATES]
    return table(["Instances", *columns], rows)


def resources(problem: Any, operator: Any) -> list[str]:
    """The worst of an operator's kernels, for a group that fills a T4."""
    rows = np.zeros(FULL_GROUP, np.uint32), np.zeros((FULL_GROUP, problem.n), np.int32)
    lowered = cards.lower_for("T4", functools.partial(run, Cuda(card=cards.T4), problem, operator), *rows)
    found = inspection.kernel_resources(lowered, "T4")
    return [
        str(max(kernel.registers for kernel in found)),
        str(max(kernel.spilled_bytes for kernel in found)),
        f"{min(kernel.occupancy for kernel in found):.0%}",
    ]


def open_loops(work: Any) -> Iterator[Any]:
    for trip in work.open_loops:
        yield trip
        yield from open_loops(trip)


def launches() -> str:
    """The JAX back end's loops depend on the data, so for it only its largest innermost loop is given."""
    rows = []
    for name in ("ta051", "random-100"):
        for method in ("paper", "auto"):
            problem, row = instance(name), [name, method]
            runs = [DryRun("T4", problem, method, *sizes) for sizes in ((), (10**6,), (None, 100))]
            works = [work for each in runs for work in (each.session_in_solve(), each.session_in_step())]
            row.append(f"{max(work.launches for work in works)}, {max(work.waits for work in works)}")
            state = jax.eval_shape(functools.partial(rtgo.init, problem, method=method, backend="jax"))
            work = inspection.inspect_program("T4", rtgo.step, problem, state).work
            trip = max(
                (loop for loop in open_loops(work) if not loop.open_loops), key=lambda loop: loop.launches
            )
            rows.append([*row, f"{trip.launches}, {trip.waits}"])
    return table(["Instance", "Method", "cuda", "jax: one trip of an inner loop"], rows)


if __name__ == "__main__":
    run_parts({"counts": counts, "launches": launches, "estimates": estimates}, sys.argv[1:])
