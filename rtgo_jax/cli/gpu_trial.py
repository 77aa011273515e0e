"""``rtgo doctor`` on a GPU: compare the back ends' bits and times, at real sizes and on a full card."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rtgo_jax.backends.cuda.cards import Card
from rtgo_jax.cli.card_report import USUAL, Weighing
from rtgo_jax.cli.layout import Report, print_table
from rtgo_jax.core.problem import Problem
from rtgo_jax.driver.result import Result
from rtgo_jax.driver.solving import solve
from rtgo_jax.files.loading import load
from rtgo_jax.files.options import Keywords
from rtgo_jax.flowshop import FlowShop
from rtgo_jax.table.forecast import agents_to_fill
from rtgo_jax.table.selection import cpu_backend

Case = tuple[Problem, Keywords]

_LARGE = "ta111"  # its beams take most of a multiprocessor's shared memory
_SESSIONS = 2
_TIME_LIMIT = 4.0  # for which the default is sized, unless the user gives one


def bits(result: Result) -> tuple[object, ...]:
    """What every back end must agree on."""
    assert result.state is not None
    return result.cost, result.history.tolist(), np.asarray(result.state.permutations).tobytes()


def default_case(problem: Problem, card: Card, time_limit: float) -> Case:
    """The options that give the default method's plan for a card on any back end."""
    weighing = Weighing(problem, card, time_limit, None)
    plan = (weighing.offer or weighing.on_cpu).plan
    return problem, {"method": "auto", "agents": plan.agents, "effort": plan.effort}


def paper_case(problem: Problem, card: Card) -> Case:
    """The paper's method, with a group that fills a card."""
    search = problem.paper_method().local_search
    return problem, {"method": "paper", "agents": agents_to_fill(problem, search, card)}


def _trials(card: Card, problem: Problem | None, time_limit: float) -> Iterator[tuple[Case, list[str]]]:
    """Each case, and its back ends. JAX waits for the host at every step, so it gets a small one."""
    both = [cpu_backend().name, "cuda"]
    for each in [problem] if problem else map(load, (*USUAL, _LARGE)):
        yield default_case(each, card, time_limit), both
    if problem is None:
        yield from ((paper_case(load(name), card), both) for name in USUAL)
        yield (FlowShop.sample(), {"method": "paper", "agents": 9}), [both[0], "jax"]


def compare(case: Case, backends: list[str], sessions: int = _SESSIONS) -> Iterator[Report]:
    """A row for each back end. Its `bits` are the "same" as the first one's, "DIFFERENT" or "FAILED"."""
    (problem, options), expected = case, None
    for backend in backends:
        row = {"problem": f"{problem.kind} {problem.n}", **options, "backend": backend}
        keywords: Keywords = dict(options, sessions=sessions, backend=backend, progress=False)
        try:
            first = solve(problem, **keywords)
            again = first if backend == "native" else solve(problem, **keywords)  # a race would show
        except Exception as error:  # the report is most needed when something fails
            yield row | {"bits": "FAILED", "error": f"{type(error).__name__}: {error}"}
            continue
        expected = expected or bits(first)
        yield row | {
            "bits": "same" if bits(first) == bits(again) == expected else "DIFFERENT",
            "seconds": again.seconds,
            "seconds_per_session": again.seconds / max(again.sessions, 1),
            "compile_seconds": first.compile_seconds,
        }


def run(card: Card, problem: Problem | None, time_limit: float | None) -> list[Report]:
    """The rows of all trials: those of one problem, or of the usual ones."""
    return [row for trial in _trials(card, problem, time_limit or _TIME_LIMIT) for row in compare(*trial)]


def faults(rows: list[Report]) -> int:
    """The trials that went wrong."""
    return sum(row["bits"] != "same" for row in rows)


def show(rows: list[Report]) -> None:
    def cells(row: Report) -> list[object]:
        trial = [f"{row['problem']}, {row['method']}", f"{row['agents']:,}", row["backend"], row["bits"]]
        if "compile_seconds" not in row:
            return [*trial, None, None]
        return [*trial, f"{1000 * row['seconds']:,.1f}", f"{row['compile_seconds']:.1f}"]

    print()
    print_table(["Trial", "Agents", "Back end", "Bits", "Search, ms", "Compile, s"], map(cells, rows))
    for error in dict.fromkeys(row["error"] for row in rows if "error" in row):
        print(f"\n{error}")
