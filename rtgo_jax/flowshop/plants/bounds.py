"""How late a plant's operations can end, and how low its objectives can be."""

from __future__ import annotations

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.flowshop.plants.calendars import week_length
from rtgo_jax.flowshop.plants.tensors import ATTEMPTS, MOST_THRIFT, Times
from rtgo_jax.flowshop.plants.works import Works
from rtgo_jax.flowshop.shop import Shop


def horizon(shop: Shop, works: Works) -> float:
    """No operation ends later: even if they are done one after another, each with its longest set-up.

    An operation ends hardly later than on any one station, so one that is down for good does not count.
    """
    setups = np.zeros(shop.times.shape) + (0 if shop.setups is None else shop.setups.longest())
    if works.first_setups is not None:
        setups = np.maximum(setups, works.first_setups.T)
    loads = (shop.times + (1 + MOST_THRIFT) * setups).sum(axis=0).tolist()
    begin = 0.0 if shop.release is None else float(shop.release.max())
    if works.begun:
        begin = max(begin, works.begun.free.max(), works.begun.times["ends"][works.begun.kept].max(initial=0))
    patterns = {calendar.shifts for stage in works.calendars for calendar in stage}
    week = week_length(works.unit) if any(patterns) else 0
    holds_up = shop.rules.waiting == "blocking" or (len(works.pairs) and shop.rules.zero == "skip")
    waits = len(shop.times) if holds_up and len(patterns) > 1 else 1  # for the next shift, at each stage
    pick = max if works.objectives[0] == "setup_time" else min
    span = 0.0
    for load, stage in zip(loads, works.calendars, strict=True):
        begin = max(begin, pick(max((end for _, end in each.downtime), default=0) for each in stage))
        span += load / min(each.working_share for each in stage) + waits * week
    return begin + (ATTEMPTS if holds_up else 1.01) * span + week


def floors(times: Times, stations: Array, weights: Array, spent: int) -> dict[str, int]:
    """Values in ticks that no plan beats: no job waits, or the stations of one stage never do."""
    work = np.maximum(times.work, 0)
    heads = times.ready[None] + work.cumsum(axis=0) - work
    complete = heads[-1] + work[-1]
    makespan, late = int(complete.max()), np.maximum(complete - times.due, 0)
    for stage, count in enumerate(stations.tolist()):
        if (visits := work[stage] > 0).sum() >= count:
            tails = complete - heads[stage] - work[stage]
            idle = sum(np.sort(each[visits])[:count].sum() for each in (heads[stage], tails))
            makespan = max(makespan, -(-int(idle + work[stage].sum()) // count))
    return {
        "makespan": makespan,
        "flow_time": int((weights * (complete - times.release)).sum()),
        "tardiness": int((weights * late).sum()),
        "late_jobs": int((late > 0).sum()),
        "max_tardiness": int(late.max()),
        "setup_time": spent,
    }
