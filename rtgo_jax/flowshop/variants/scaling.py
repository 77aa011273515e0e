"""A variant in the integers of the search. Its time starts at the first release."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import WORST, Scale, power_of_two, quantise, scale_exactly
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop.magnitudes import OUTLIER_RATIO, detail, usual
from rtgo_jax.flowshop.shop import Shop
from rtgo_jax.flowshop.variants import bounds
from rtgo_jax.flowshop.variants.clock import NOISE, Clock

HEADROOM = 8
"""The searches add up a few costs. So many times the largest cost must fit."""

_LIMIT = 2**63 // HEADROOM
_FEWEST_STEPS = 2**12  # in a usual time, for rounding to do little harm


def check_fits(shop: Shop) -> None:
    """Refuse an essential shop whose costs neither 64-bit integers nor floats can hold."""
    what, largest = shop.rules.objective.replace("_", " "), bounds.largest_cost(shop)
    horizon, span = bounds.horizon(shop), bounds.busy_span(shop)
    if not math.isfinite(largest) or not math.isfinite(horizon):
        raise InputError(f"these numbers allow a {what} that a 64-bit float cannot hold. Use a larger unit")
    reach = largest if shop.is_whole and shop.rules.objective != "makespan" else span
    if isinstance(reach, int) and (reach >= _LIMIT or horizon >= WORST):
        raise InputError(
            f"these numbers allow a {what} of up to {max(largest, horizon):.3g}, which is too much for sums "
            "in 64 bits. Use a larger unit, or pass the times as floats"
        )


def to_integers(shop: Shop, clock: Clock | None) -> tuple[Shop, Scale]:
    """An essential shop in int64. A sum becomes a weighted tardiness, with due dates inside the horizon."""
    largest = float(bounds.largest_cost(shop))
    if shop.rules.objective != "makespan":
        shop = _as_tardiness(shop)
    scaled, scale = _of_mixed_magnitudes(shop, clock) if clock else _exactly(shop) or _rounded(shop)
    return scaled, scale._replace(largest=largest, exact_costs=clock is not None)


def _as_tardiness(shop: Shop) -> Shop:
    """Flow time is the tardiness of jobs that are due as they are released."""
    n = len(shop.times)
    weights = np.ones(n, np.int64) if shop.weights is None else shop.weights
    due = shop.release if shop.due is None else shop.due
    due = np.zeros(n, np.int64) if due is None else due
    work, last = bounds.longest_work(shop), bounds.releases(shop)[1]
    horizon = Fraction(work if isinstance(work, int) else work * (1 + NOISE)) + Fraction(last)
    never_late = np.array([date > horizon for date in due.tolist()])
    return shop._replace(
        rules=shop.rules._replace(objective="tardiness"),
        due=np.where(never_late, 0, due),
        weights=np.where(never_late, 0, weights),
    )


def _from_first_release(shop: Shop, weights: Array | None) -> tuple[Shop, int | Fraction]:
    """The shop with its time set to zero as the first job is released, and the cost that this leaves out.

    Releases and due dates are integers of any size. `weights` are those for that cost.
    """
    start = 0 if shop.release is None else int(shop.release.min())
    if shop.release is not None:
        shop = shop._replace(release=shop.release - start if shop.release.max() > start else None)
    if shop.due is None or weights is None:
        return shop, start
    overdue = np.maximum(start - shop.due, 0)
    offset = (overdue.astype(object) * weights.astype(object)).sum()
    return shop._replace(due=shop.due - start + overdue), offset


def _exactly(shop: Shop) -> tuple[Shop, Scale] | None:
    """Integers, and decimals with few digits, lose nothing."""
    parts = shop.time_numbers
    times = scale_exactly(np.concatenate([part.ravel() for part in parts.values()]))
    weights = (None, Fraction(1)) if shop.weights is None else scale_exactly(shop.weights)
    if times is None or weights is None:
        return None
    pieces = np.split(times[0], np.cumsum([part.size for part in parts.values()])[:-1])
    shaped = {name: piece.reshape(parts[name].shape) for name, piece in zip(parts, pieces, strict=True)}
    scaled, offset = _from_first_release(shop.with_numbers(shaped)._replace(weights=weights[0]), weights[0])
    if bounds.largest_cost(scaled) >= _LIMIT:
        return None
    return scaled, Scale(times[1] * weights[1], int(offset))


def _rounded(shop: Shop) -> tuple[Shop, Scale]:
    """Floats of like size. Times get 50 bits, or 32 beside 25 for the weights."""
    span = bounds.horizon(shop) + bounds.longest_overdue(shop, since=0)
    unit = power_of_two(Fraction(span or 1) / 2 ** (50 if shop.weights is None else 32))
    scaled = shop.with_numbers({name: quantise(part, unit) for name, part in shop.time_numbers.items()})
    scaled = scaled._replace(times=np.maximum(scaled.times, shop.times > 0))  # a short visit is still a visit
    error, weight_unit = _longest_path(shop), Fraction(1)
    if shop.weights is not None:
        exact = scale_exactly(shop.weights)
        if exact is not None and sum(exact[0].tolist()) <= 2**25:
            (weights, weight_unit), weights_error = exact, 0
        else:
            weight_unit = power_of_two(Fraction(sum(shop.weights.tolist())) / 2**25)
            weights, weights_error = quantise(shop.weights, weight_unit), _error_of_weights(shop, span, unit)
        scaled, error = scaled._replace(weights=weights), error * int(weights.sum()) + weights_error
    scaled, offset = _from_first_release(scaled, scaled.weights)
    return scaled, Scale(unit * weight_unit, int(offset), error)


def _longest_path(shop: Shop) -> int:
    """The most numbers that make up one job's lateness. Rounding moves each by a unit at most."""
    n, m = shop.times.shape
    operations = n + m - 1 if shop.rules.waiting == "free" else 2 * n * m
    return operations + (0 if shop.setups is None else n - 1) + 2


def _error_of_weights(shop: Shop, span: float, unit: Fraction) -> int:
    """Each is out by a unit at most, and no job is late by more than `span`."""
    return math.ceil(len(shop.times) * Fraction(span) / unit)


def _of_mixed_magnitudes(shop: Shop, clock: Clock) -> tuple[Shop, Scale]:
    """Where forbidden set-ups would leave no bits for the rest, the search sees them smaller.

    That keeps the best order best. But an order that has one then scores far below its cost, as `error` says.
    """
    scaled, scale = _in_all_bits(shop, clock)
    steps = int(scaled.times.max(initial=0, where=shop.times <= usual(shop.times)))
    if not scale.error or steps >= _FEWEST_STEPS or not (milder := _with_milder_setups(shop)):
        return scaled, scale
    scaled, scale = _in_all_bits(milder, clock._replace(is_decimal=False))
    shrunk = math.ceil(Fraction(bounds.largest_cost(shop)) / scale.unit)
    return scaled, scale._replace(error=scale.error + shrunk, error_near_best=scale.error)


def _with_milder_setups(shop: Shop) -> Shop | None:
    """The far outliers shrink by one factor, but each still costs more than any order without them."""
    if shop.setups is None or (shop.weights is not None and not shop.weights.any()):
        return None
    tables, first = shop.setups.tables, bounds.releases(shop)[0]
    is_outlier = tables > 4 * OUTLIER_RATIO * usual(shop.times)
    enough = bounds.busy_span(shop.with_numbers({"setups": np.where(is_outlier, 0, tables)}))
    if shop.weights is not None:
        weights = shop.weights[shop.weights > 0].tolist()
        enough = enough * sum(weights) / min(weights) + max(0, shop.due.max().item() - first)
    least = tables[is_outlier].min().item() if is_outlier.any() else 0
    if not 0 < 2 * enough < least:
        return None
    return shop.with_numbers({"setups": np.where(is_outlier, tables / least * (2 * enough), tables)})


def _in_all_bits(shop: Shop, clock: Clock) -> tuple[Shop, Scale]:
    """Numbers of mixed magnitudes. Offsets go first, exactly, and the rest is rounded as finely as fits."""
    moments = {name: clock.ticks(part) for name, part in shop.numbers.items() if name in ("release", "due")}
    weights, weight_step = _exact_weights(shop)
    local, offset = _from_first_release(shop.with_numbers(moments), weights)
    span = bounds.longest_work(shop) + (0 if local.release is None else local.release.max() / clock.rate)
    tick = Fraction(1, clock.rate)
    unit, weight_unit = _finest_units(shop, span, tick if clock.is_decimal else None, weight_step)

    numbers = {
        name: _nearest(part * (tick / unit)) if name in moments else _in_units(part, unit, clock)
        for name, part in local.time_numbers.items()
    }
    numbers["times"] = np.maximum(numbers["times"], shop.times > 0)  # a short visit is still a visit
    is_exact = clock.is_decimal and unit == tick
    error = 0 if is_exact else _longest_path(shop) + math.ceil(clock.noise * tick / unit)
    if weights is not None:
        numbers["weights"] = np.maximum(_nearest(weights / weight_unit), shop.weights > 0)
        error *= int(numbers["weights"].sum())
        error += 0 if weight_unit == weight_step else _error_of_weights(shop, span, unit)
    cost_unit = unit * weight_unit
    offset = offset * tick / cost_unit
    return local.with_numbers(numbers), Scale(cost_unit, round(offset), error + (offset.denominator > 1))


def _exact_weights(shop: Shop) -> tuple[Array | None, Fraction | None]:
    """The weights as fractions, and the step of which all are multiples if they are short decimals."""
    if shop.weights is None:
        return None, Fraction(1)
    if exact := scale_exactly(shop.weights):
        return exact[0].astype(object) * exact[1], exact[1]
    return np.array(list(map(Fraction, shop.weights.tolist()))), None


def _finest_units(
    shop: Shop, span: float, time_step: Fraction | None, weight_step: Fraction | None
) -> tuple[Fraction, Fraction]:
    """The units of times and of weights. Those that come in steps take no more bits than that needs."""
    total = Fraction(1) if shop.weights is None else Fraction(sum(shop.weights.tolist()) or weight_step or 1)
    least = Fraction(span or 1) * total / _LIMIT * Fraction(9, 8)  # of their product; rounding up needs room
    if time_step and weight_step and time_step * weight_step >= least:
        return time_step, weight_step
    weight_unit = Fraction(1)
    if shop.weights is not None and shop.weights.any():
        weight_unit = _fair_weight_unit(shop, least)
    if weight_step and weight_step >= weight_unit:
        weight_unit = weight_step
    unit = power_of_two(least / weight_unit)
    if time_step and time_step >= unit:
        return time_step, weight_unit
    return unit, weight_unit


def _fair_weight_unit(shop: Shop, product: Fraction) -> Fraction:
    """The unit that gives a weight as many steps as a time, if the two units have this `product`.

    It serves the smallest such time and weight that the bits suffice for.
    """
    weight, heaviest = Fraction(usual(shop.weights)), Fraction(shop.weights.max().item())
    time = Fraction(detail(shop.times))
    if time * weight < 2**40 * product:
        time = Fraction(usual(shop.times))
    if time * weight < 2**4 * product:
        weight = heaviest
    steps = max(1, math.isqrt(int(time * weight / product)))
    return power_of_two(min(weight / steps, heaviest / len(shop.weights) / 16))


def _in_units(times: Array, unit: Fraction, clock: Clock) -> Array:
    """As `quantise`, but exact where the unit is the clock's tick."""
    if not clock.is_decimal or unit * clock.rate != 1 or clock.rate >= _LIMIT:
        return quantise(times, unit)
    wholes = times.astype(np.int64)
    return wholes * clock.rate + quantise(times - wholes, unit)


def _nearest(fractions: Array) -> Array:
    return np.array(list(map(round, fractions)), np.int64)
