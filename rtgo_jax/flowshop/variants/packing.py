"""From a scaled shop to its tensors."""

from __future__ import annotations

import math

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import to_words
from rtgo_jax.flowshop.variants import tours
from rtgo_jax.flowshop.variants.scaling import HEADROOM, horizon, largest_cost
from rtgo_jax.flowshop.variants.shop import WAITING, Rules, Shop
from rtgo_jax.flowshop.variants.tensors import Column, Form, VariantTensors


def pack(shop: Shop, rules: Rules) -> VariantTensors:
    """The tensors of a shop from `to_integers`, which the user gave with `rules`."""
    n, m = shop.times.shape
    bits, totals = _bits(shop), shop.times.sum(axis=1)
    pace = _mean(shop.times[shop.times > 0]) + (0 if shop.setups is None else _mean(shop.setups) // 2)
    weight = 1 if shop.weights is None else _mean(shop.weights[shop.weights > 0])

    head = np.zeros((n, Column.TIMES), np.int64)
    for column in (Column.RELEASE, Column.DUE, Column.WEIGHT):
        head[:, column] = shop.numbers.get(("release", "due", "weights")[column], 0)
    head[:, Column.RANK] = np.unique(_urgency(shop, rules, totals), return_inverse=True)[1]
    head[:, Column.WORK] = totals
    heat = pace if shop.due is None else pace * weight * 3 * math.isqrt(n)  # a move delays many jobs
    head[:, Column.HEAT] = min(heat, 2 ** (47 if bits == 64 else 26))
    head[:, Column.TIME_SHIFT] = shift = max(0, pace.bit_length() - 8, horizon(shop).bit_length() - 29)
    head[:, Column.PACE] = pace >> shift
    head[:, Column.WEIGHT_SHIFT] = max(0, weight.bit_length() - 4)

    neighbours = np.zeros((n, 0), np.int64)
    if tours.has_fixed_delays(shop):
        guess, shop = tours.guessed_prices(shop), tours.as_one_machine(shop)
        head[:, Column.WORK] //= m
        if shop.due is None and shop.release is None and n > 1:
            head[:, Column.PRICE], lists = tours.prices_and_neighbours(shop, guess)
            neighbours = lists[:n]
            head[: lists.shape[1], Column.OPENER] = lists[n]

    setups = np.zeros((0, n, n), np.int64) if shop.setups is None else shop.setups
    form = Form(
        machines=shop.times.shape[1],
        sums=shop.due is not None,
        waiting=WAITING.index(shop.rules.waiting),
        skips=shop.rules.zero == "skip",
        released=shop.release is not None,
        planes=len(setups),
        neighbours=neighbours.shape[1],
    )
    rows = np.hstack([head, shop.times, neighbours, setups.transpose(1, 2, 0).reshape(n, -1)])
    traits = np.array([n, form.machines, bits, *form[1:]], np.int32)
    return VariantTensors(to_words(rows[None]), traits, bits, form, rules)


def _bits(shop: Shop) -> int:
    """In 16 bits, the most that a move can bring a job forward must fit with its sign."""
    if largest_cost(shop) * HEADROOM >= 2**31:
        return 64
    gain = int(shop.times.sum(axis=1).max()) + (0 if shop.setups is None else int(shop.setups.max()))
    return 16 if horizon(shop) < 2**16 - 2 and gain < 2**15 else 32


def _mean(values: Array) -> int:
    """Rounded down, at least 1, and the same on every machine."""
    total = (int((values >> 31).sum()) << 31) + int((values & 2**31 - 1).sum())
    return max(1, total // max(1, values.size))


def _urgency(shop: Shop, rules: Rules, totals: Array) -> Array:
    """Long jobs come first for the makespan, short ones for flow time, and those due soon for tardiness."""
    if rules.objective == "makespan":
        return -totals
    if rules.objective == "flow_time":
        return np.asarray(shop.due + totals / np.maximum(shop.weights, 0.5))
    return np.where(shop.weights > 0, shop.due, np.iinfo(np.int64).max)
