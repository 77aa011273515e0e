"""How late a variant's operations can end, and how high and how low its cost can be."""

from __future__ import annotations

import numpy as np

from rtgo_jax.flowshop.shop import Shop


def longest_work(shop: Shop) -> float:
    """No operation ends longer after the last release, in any order of any of the jobs.

    A schedule without waiting is allowed under every rule, and each job prolongs that by a bounded step:
    the most that it is ahead of a usual job on any machine, plus the most that it is behind.
    """
    times = shop.times
    setups = 0 * times[:, :1] if shop.setups is None else shop.setups.longest()
    whole = times.dtype.kind == setups.dtype.kind == "i"
    if whole and (int(times.max()) + int(setups.max())) * times.size >= 2**61:
        times, setups = times.astype(object), setups.astype(object)  # Python's integers do not wrap
    elif not whole:
        times = times.astype(float)
    with np.errstate(over="ignore", invalid="ignore"):
        through = times.cumsum(axis=1)
        usual = np.sort(through, axis=0)[len(times) // 2][None]
        steps = (usual + setups - (through - times)).max(axis=1) + (through - usual).max(axis=1)
        bound = usual.max() + steps.sum()
        if shop.rules.waiting == "free":  # each step of a critical path enters a new job or a new machine
            bound = min(bound, (times + setups).max(axis=1).sum() + times.max(axis=0).sum())
    return int(bound) if whole else float(bound)


def releases(shop: Shop) -> tuple[float, float]:
    """The first release and the last."""
    return (0, 0) if shop.release is None else (shop.release.min().item(), shop.release.max().item())


def horizon(shop: Shop) -> float:
    """No operation ends later."""
    return longest_work(shop) + releases(shop)[1]


def busy_span(shop: Shop) -> float:
    """No operation ends longer after the first release."""
    first, last = releases(shop)
    return longest_work(shop) + (last - first)


def longest_overdue(shop: Shop, since: float) -> float:
    """The longest that any job has been due at that moment."""
    return 0 if shop.due is None else max(0, since - shop.due.min().item())


def largest_cost(shop: Shop) -> float:
    """No cost is higher. In integers, nor is any time that counts from the first release."""
    if shop.rules.objective == "makespan":
        return horizon(shop)
    span = busy_span(shop) + longest_overdue(shop, since=releases(shop)[0])
    weight = len(shop.times) if shop.weights is None else sum(shop.weights.tolist())
    return max(span, 1) * max(weight, 1) if shop.is_whole else span * weight


def lowest_score(shop: Shop) -> int:
    """A score that no order of a scaled shop beats: no job waits, or one machine never does."""
    release = np.zeros(len(shop.times), np.int64) if shop.release is None else shop.release
    through = shop.times.cumsum(axis=1)
    if shop.due is not None:
        return int((np.maximum(release + through[:, -1] - shop.due, 0) * shop.weights).sum())
    first = (release[:, None] + through - shop.times).min(axis=0)
    last = (through[:, -1:] - through).min(axis=0)
    return int(max((release + through[:, -1]).max(), (first + shop.times.sum(axis=0) + last).max()))
