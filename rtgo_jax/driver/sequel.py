"""Once no job is late, the default method goes on to shorten the makespan."""

from __future__ import annotations

import contextlib
import dataclasses
import math

import numpy as np

from rtgo_jax.core.budget import budget_of
from rtgo_jax.driver.options import Options
from rtgo_jax.driver.result import Result
from rtgo_jax.driver.run import prepare
from rtgo_jax.driver.search import search
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop import FlowShop
from rtgo_jax.flowshop.shop import LATENESS


def with_sequels(results: list[Result], options: Options) -> list[Result]:
    """The results, after a second search for those that have a sequel. It gets what is left of the limits."""
    planner, budget = options.planner, options.budget
    if planner.local_search or planner.start or planner.has_functions or budget.left <= 0:
        return results
    sequels = {i: shop for i, result in enumerate(results) if (shop := _sequel(result, options))}
    if not sequels:
        return results
    with budget_of(budget.left if budget.is_timed else None) as rest:
        options = dataclasses.replace(
            options, budget=rest, checkpoint=None, devices=options.devices if options.chose_devices else None
        )
        runs = []
        for i, shop in sequels.items():
            runs.append(prepare(shop, options, results[i].seed, results[i].permutation, None, len(sequels)))
            if options.sessions is not None:  # which may be huge, and count on an end at no tardiness
                runs[-1].most_sessions = min(options.sessions - results[i].sessions, runs[-1].plan.sessions)
        try:
            seconds = dict(zip(sequels, search(runs, options), strict=True))
        except KeyboardInterrupt:  # while it compiles, which must not lose the answers
            return [dataclasses.replace(result, stop_reason="interrupted") for result in results]
    return [_joined(first, seconds[i]) if i in seconds else first for i, first in enumerate(results)]


def _sequel(result: Result, options: Options) -> FlowShop | None:
    shop = result.problem
    if not isinstance(shop, FlowShop) or (result.stop_reason, result.cost) != ("optimal", 0):
        return None
    if shop.works.objectives[-1] != shop.objective_name or shop.objective_name not in LATENESS:
        return None
    if result.sessions < (math.inf if options.sessions is None else options.sessions):
        with contextlib.suppress(InputError):  # a plant's numbers have narrower limits
            return shop.with_works(
                objectives=(shop.objective_name if result.late_jobs else "late_jobs", "makespan")
            )
    return None


def _joined(first: Result, second: Result) -> Result:
    """The group in `state` remains that of the first search."""
    assert first.problem is not None
    is_sound = first.problem.costs(second.permutation[None]) == 0  # the two may round floats differently
    answer = second if is_sound else first
    history = np.pad(first.history, (0, second.sessions))
    statistics = first.statistics and {
        name: np.append(series, (second.statistics or {})[name]) for name, series in first.statistics.items()
    }
    return dataclasses.replace(
        first,
        permutation=answer.permutation,
        labels=answer.labels,
        alternatives=answer.alternatives,
        alternative_costs=None if answer.alternatives is None else first.problem.costs(answer.alternatives),
        history=history,
        statistics=statistics and statistics | {"best": history},
        sessions=first.sessions + second.sessions,
        stop_reason=second.stop_reason,
        cut_short=first.cut_short or second.cut_short,
        improved_when_cut=second.improved_when_cut,
        seconds=first.seconds + second.seconds,
        seconds_to_best=first.seconds + second.seconds_to_best,
        compile_seconds=first.compile_seconds + second.compile_seconds,
    )
