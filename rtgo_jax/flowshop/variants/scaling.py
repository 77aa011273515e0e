"""A variant in the integers of the search, with the bounds that keep its sums from overflowing."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import Scale, power_of_two, quantise, scale_exactly
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop.variants.shop import Shop

HEADROOM = 8
"""The searches add up a few costs. So many times the largest cost must fit."""

_LIMIT = 2**63 // HEADROOM
_TIMES = "times", "release", "setups", "due"


def horizon(shop: Shop) -> Any:
    """No operation ends later, in any order of any of the jobs.

    A schedule without waiting is allowed under every rule, and each job prolongs that by a bounded step:
    the most that it is ahead of a usual job on any machine, plus the most that it is behind.
    """
    parts = {name: part for name, part in shop.numbers.items() if name in _TIMES[:3]}
    whole = all(part.dtype.kind == "i" for part in parts.values())
    if whole and sum(int(part.max()) for part in parts.values()) * shop.times.size >= 2**61:
        parts = {name: part.astype(object) for name, part in parts.items()}  # Python's integers do not wrap
    times = parts["times"]
    with np.errstate(over="ignore", invalid="ignore"):
        setups = parts["setups"].max(axis=1).T if "setups" in parts else 0 * times[:, :1]  # before each job
        through = times.cumsum(axis=1)
        usual = np.sort(through, axis=0)[len(times) // 2][None]
        steps = (usual + setups - (through - times)).max(axis=1) + (through - usual).max(axis=1)
        bound = usual.max() + steps.sum()
        if shop.rules.waiting == "free":  # each step of a critical path enters a new job or a new machine
            bound = min(bound, (times + setups).max(axis=1).sum() + times.max(axis=0).sum())
        bound = bound + (parts["release"].max() if "release" in parts else 0)
    return int(bound) if whole else float(bound)


def largest_cost(shop: Shop) -> Any:
    """No time is later, and no cost higher."""
    span = horizon(shop) + (0 if shop.due is None else max(0, -shop.due.min().item()))
    if shop.rules.objective == "makespan":
        return span
    weight = len(shop.times) if shop.weights is None else sum(shop.weights.tolist())
    return max(span, 1) * max(weight, 1) if is_whole(shop) else span * max(weight, 1)


def is_whole(shop: Shop) -> bool:
    """Whether its costs are integers."""
    return all(part.dtype.kind == "i" for part in shop.numbers.values())


def to_integers(shop: Shop) -> tuple[Shop, Scale]:
    """An essential shop in int64. A sum becomes a weighted tardiness, with due dates inside the horizon."""
    largest = largest_cost(shop)
    _check_fits(shop, largest)
    if shop.rules.objective != "makespan":
        shop = _as_tardiness(shop)
    scaled, scale = _exactly(shop) or _rounded(shop)
    scaled, offset = _from_first_release(scaled)
    return scaled, scale._replace(offset=offset, largest=float(largest))


def _from_first_release(shop: Shop) -> tuple[Shop, int]:
    """The shop with its clock set to zero as the first job is released, and the cost that this leaves out."""
    start = 0 if shop.release is None else int(shop.release.min())
    if shop.release is not None:
        shop = shop._replace(release=shop.release - start if shop.release.max() > start else None)
    if shop.due is None:
        return shop, start
    overdue = np.maximum(start - shop.due, 0)
    return shop._replace(due=shop.due - start + overdue), int((overdue * shop.weights).sum())


def _check_fits(shop: Shop, largest: Any) -> None:
    what = shop.rules.objective.replace("_", " ")
    if not math.isfinite(largest):
        raise InputError(f"these numbers allow a {what} that a 64-bit float cannot hold. Use a larger unit")
    reach = largest if is_whole(shop) else horizon(shop)
    if isinstance(reach, int) and reach >= _LIMIT:
        raise InputError(
            f"these numbers allow a {what} of up to {largest:.3g}, which is too much for sums in 64 bits. "
            "Use a larger unit, or pass the times as floats"
        )


def _as_tardiness(shop: Shop) -> Shop:
    """Flow time is the tardiness of jobs that are due as they are released."""
    n = len(shop.times)
    weights = np.ones(n, np.int64) if shop.weights is None else shop.weights
    due = shop.release if shop.due is None else shop.due
    due = np.zeros(n, np.int64) if due is None else due
    never_late = due > horizon(shop)
    return shop._replace(
        rules=shop.rules._replace(objective="tardiness"),
        due=np.where(never_late, 0, due),
        weights=np.where(never_late, 0, weights),
    )


def _exactly(shop: Shop) -> tuple[Shop, Scale] | None:
    """Decimals with few digits lose nothing."""
    parts = {name: part for name, part in shop.numbers.items() if name in _TIMES}
    times = scale_exactly(np.concatenate([part.ravel() for part in parts.values()]))
    weights = (None, Fraction(1)) if shop.weights is None else scale_exactly(shop.weights)
    if times is None or weights is None:
        return None
    pieces = np.split(times[0], np.cumsum([part.size for part in parts.values()])[:-1])
    shaped = {name: piece.reshape(parts[name].shape) for name, piece in zip(parts, pieces, strict=True)}
    scaled = Shop(shop.rules, weights=weights[0], **shaped)
    visits_kept = ((scaled.times > 0) == (shop.times > 0)).all()
    return (scaled, Scale(times[1] * weights[1])) if visits_kept and largest_cost(scaled) < _LIMIT else None


def _rounded(shop: Shop) -> tuple[Shop, Scale]:
    n, m = shop.times.shape
    span = horizon(shop) + (0 if shop.due is None else max(0, -shop.due.min().item()))
    unit = power_of_two(Fraction(span or 1) / 2 ** (50 if shop.weights is None else 32))
    scaled = {name: quantise(part, unit) for name, part in shop.numbers.items() if name in _TIMES}
    scaled["times"] = np.maximum(scaled["times"], shop.times > 0)  # a short visit is still a visit
    error = n * (2 * m + 1) + 2  # the numbers on a critical path
    if shop.weights is None:
        return Shop(shop.rules, **scaled), Scale(unit, error=error)
    weights, weight_unit, exact = _rounded_weights(shop.weights)
    error = error * int(weights.sum()) + (0 if exact else n * 2**32)
    return Shop(shop.rules, weights=weights, **scaled), Scale(unit * weight_unit, error=error)


def _rounded_weights(weights: Array) -> tuple[Array, Fraction, bool]:
    exact = scale_exactly(weights)
    if exact is not None and sum(exact[0].tolist()) <= 2**25:
        return exact[0], exact[1], True
    unit = power_of_two(Fraction(sum(weights.tolist())) / 2**25)
    return quantise(weights, unit), unit, False


def lowest_score(shop: Shop) -> int:
    """A score that no order of a scaled shop beats: no job waits, or one machine never does."""
    release = np.zeros(len(shop.times), np.int64) if shop.release is None else shop.release
    through = shop.times.cumsum(axis=1)
    if shop.due is not None:
        return int((np.maximum(release + through[:, -1] - shop.due, 0) * shop.weights).sum())
    first = (release[:, None] + through - shop.times).min(axis=0)
    last = (through[:, -1:] - through).min(axis=0)
    return int(max((release + through[:, -1]).max(), (first + shop.times.sum(axis=0) + last).max()))
