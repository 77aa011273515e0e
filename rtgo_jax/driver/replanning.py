"""`replan`."""

from __future__ import annotations

import datetime

from rtgo_jax.core.problem import check_problem
from rtgo_jax.driver.result import Result
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop import FlowShop, Schedule
from rtgo_jax.flowshop.plants.replanning import begun_at


def replan(
    result: Result | Schedule, changed_problem: FlowShop, now: float | str | datetime.date
) -> FlowShop:
    """Make the problem of planning again, as after a rush order or a breakdown.

    The operations that began before `now` keep their times, and nothing else begins before it. One that is
    under way ends later if its machine has new downtime, or as its new time says.

    Parameters
    ----------
    result : Result or Schedule
        The plan that the shop has followed. It may come from `load_result`.
    changed_problem : FlowShop
        With the same machines, unit and start. Jobs are known by name, and may have been added or removed.
    now : float, str or datetime
        A time since the start, or a date.

    Returns
    -------
    FlowShop
        For `solve`. Its order of the jobs is that in which their remaining operations are planned.
    """
    if not isinstance(result, Result | Schedule):
        raise InputError(f"replan takes a result or a schedule, not {type(result).__name__}: see load_result")
    if not isinstance(check_problem(changed_problem, "changed_problem"), FlowShop):
        raise InputError(f"only a flowshop can be replanned, not a {changed_problem.describe()}")
    if (old := result.issued() if isinstance(result, Schedule) else result.issued) is None:
        raise InputError(
            "this result holds no plan: it is no flowshop's, its jobs have no names, or an earlier release "
            "saved it. Give rtgo.Schedule(old_problem, result.permutation) in its place"
        )
    shop = changed_problem
    if not shop.jobs and shop.n < len(old.jobs):
        raise InputError(
            "jobs have been removed, and without names nothing shows which: give both problems jobs"
        )
    return shop.with_works(begun=begun_at(now, old, shop.line.given, shop.works))
