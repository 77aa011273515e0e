"""Calls that make a QAP and then solve it, under one time limit."""

from __future__ import annotations

import functools
import inspect
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from rtgo_jax.backends.selection import choose_backend
from rtgo_jax.core.guest import as_guest
from rtgo_jax.core.seeds import seed_number
from rtgo_jax.driver.options import check_target
from rtgo_jax.driver.result import Result
from rtgo_jax.driver.search import warn_of_no_time
from rtgo_jax.driver.solving import checked_options, solve
from rtgo_jax.errors import positive_number
from rtgo_jax.qap import QAP
from rtgo_jax.qap.strength import by_strength
from rtgo_jax.table.plan import warm_start
from rtgo_jax.table.state import State

_FREE_SET_UP = 0.1  # seconds
_GRACE = 0.2  # seconds past the limit, up to which a problem is still made ready for the search
_LEAST_TIME = 1e-3


def qap_maker(options: dict[str, Any], began: float) -> Callable[..., QAP]:
    """`QAP`, or under a time limit a function like it that does not wait for the search's form."""
    if options.get("time_limit") is None or options.get("checkpoint") is not None:
        return QAP
    return functools.partial(QAP.by, began + positive_number("time_limit", options["time_limit"]) + _GRACE)


def with_time_spent(options: dict[str, Any], began: float) -> dict[str, Any]:
    """The options of `solve`, with the time that a large problem took to make taken off the limit."""
    if options.get("time_limit") is None:
        return options
    limit = positive_number("time_limit", options["time_limit"])
    spent = max(0.0, time.perf_counter() - began - _FREE_SET_UP)
    return options | {"time_limit": max(limit - spent, min(limit, _LEAST_TIME))}


def solve_in_time_left(problem: QAP, options: dict[str, Any], began: float) -> Result:
    """`solve`, for a problem from `qap_maker`."""
    options = with_time_spent(options, began)
    if problem.has_form:
        return solve(problem, **options)
    with as_guest():
        return _without_search(problem, options)


def _without_search(problem: QAP, given: dict[str, Any]) -> Result:
    """The better of the user's own start and a pairing by strength."""
    arguments = inspect.signature(solve).bind(problem, **given)
    arguments.apply_defaults()
    options = checked_options(arguments.arguments)
    check_target(given.get("target"))
    backend = choose_backend(options.backend, problem, options.local_device)
    for role in ("local_search", "start", "sbx"):
        options.planner.operator(role, QAP.sample(), backend)
    seed = seed_number(arguments.arguments["seed"])

    ideas = by_strength(*problem.compact, problem.fixed, problem.maximize)[None]
    if given.get("initial") is not None:
        ideas = np.concatenate([warm_start(problem, given["initial"], 1), ideas])
    costs = problem.costs(ideas)
    best = costs.argmax() if problem.maximize else costs.argmin()
    history = costs[:0]
    warn_of_no_time("its start")
    return Result(
        cost=costs[best].item(),
        permutation=ideas[best],
        labels=problem.labels(ideas[best]),
        history=history,
        sessions=0,
        seed=seed,
        backend=backend.name,
        stop_reason="time_limit",
        cut_short=True,
        optimal=False,
        seconds=0.0,
        seconds_to_best=0.0,
        compile_seconds=0.0,
        method=options.planner.method,
        agents=1,
        sbx="none",
        local_search="none",
        start="strength",
        effort=None,
        name=problem.name,
        kind=problem.kind,
        maximize=problem.maximize,
        best_known=problem.best_known,
        statistics=dict.fromkeys(("best", "mean", "diversity"), history) if options.statistics else None,
        problem=problem,
        state=functools.partial(_first_state, problem, given | {"initial": ideas[best].copy()}),
    )


def _first_state(problem: QAP, options: dict[str, Any]) -> State | None:
    quietly: dict[str, Any] = {"sessions": 0, "callback": None, "progress": False}
    return solve(problem, **options | quietly).state
