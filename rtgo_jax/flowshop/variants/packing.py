"""From a scaled shop to its tensors."""

from __future__ import annotations

import math

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import to_words
from rtgo_jax.flowshop.magnitudes import OUTLIER_RATIO, usual
from rtgo_jax.flowshop.setups import Setups
from rtgo_jax.flowshop.shop import WAITING, Rules, Shop
from rtgo_jax.flowshop.variants import tours
from rtgo_jax.flowshop.variants.bounds import horizon, largest_cost
from rtgo_jax.flowshop.variants.scaling import HEADROOM
from rtgo_jax.flowshop.variants.tensors import COARSE_CAPS, Column, Form, Index, VariantTensors


def pack(shop: Shop, rules: Rules, fills_bits: bool) -> VariantTensors:
    """The tensors of a shop from `to_integers`, which the user gave with `rules`.

    One that `fills_bits` has such fine units that its temperatures need more bits too.
    """
    n, m = shop.times.shape
    bits, totals, pace = _bits(shop), shop.times.sum(axis=1), _pace(shop)
    weight = 1 if shop.weights is None else _usual_mean(shop.weights)
    shift, capped = _coarse_shift(shop, pace)

    head = np.zeros((n, Column.TIMES), np.int64)
    for column in (Column.RELEASE, Column.DUE, Column.WEIGHT):
        head[:, column] = shop.numbers.get(("release", "due", "weights")[column], 0)
    head[:, Column.RANK] = np.unique(_urgency(shop, rules, totals), return_inverse=True)[1]
    head[:, Column.WORK] = capped.times.sum(axis=1)
    heat = pace if shop.due is None else pace * weight * 3 * math.isqrt(n)  # a move delays many jobs
    head[:, Column.HEAT] = min(heat, 2 ** (26 if bits < 64 else 56 if fills_bits else 47))
    head[:, Column.TIME_SHIFT] = shift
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

    form = Form(
        machines=shop.times.shape[1],
        sums=shop.due is not None,
        waiting=WAITING.index(shop.rules.waiting),
        skips=shop.rules.zero == "skip",
        released=shop.release is not None,
        planes=0 if shop.setups is None else shop.setups.shape_by_job[0],
        neighbours=neighbours.shape[1],
    )
    setups = np.zeros((n, 0), np.int64)
    if shop.setups is not None:
        setups, form = _setup_columns(shop.setups, form)
    rows = np.hstack([head, shop.times, neighbours, setups])
    facts = form._asdict() | {"size": n, "bits": bits}
    traits = np.array([facts[name] for name in VariantTensors.trait_names], np.int32)
    return VariantTensors(to_words(rows[None]), traits, bits, form, rules)


def _setup_columns(setups: Setups, form: Form) -> tuple[Array, Form]:
    """From job to job, or behind an `Index` if that takes fewer columns."""
    (tables, families, _), n, m = setups.stacked.shape, setups.shape_by_job[1], form.machines
    width = Index.TABLE + m + families * tables
    if width >= n * form.planes:
        return setups.by_job().stacked.transpose(1, 2, 0).reshape(n, -1), form
    rows = np.zeros((n, width), np.int64)
    rows[:, Index.FAMILIES], rows[:, Index.TABLES] = families, tables
    rows[:, Index.FAMILY] = np.arange(n) if setups.families is None else setups.families
    rows[:, Index.TABLE : Index.TABLE + m] = np.arange(m) % tables if setups.planes is None else setups.planes
    rows[:families, Index.TABLE + m :] = setups.stacked.transpose(1, 2, 0).reshape(families, -1)
    return rows, form._replace(families=families, tables=tables)


def _bits(shop: Shop) -> int:
    """In 16 bits, the most that a move can bring a job forward must fit with its sign."""
    if largest_cost(shop) * HEADROOM >= 2**31:
        return 64
    gain = int(shop.times.sum(axis=1).max()) + (0 if shop.setups is None else int(shop.setups.tables.max()))
    return 16 if horizon(shop) < 2**16 - 2 and gain < 2**15 else 32


def _pace(shop: Shop) -> int:
    """About the time from one job to the next, in schedules that avoid what outliers they can."""
    pace = _usual_mean(shop.times)
    if shop.setups is None:
        return pace
    longest = 4 * OUTLIER_RATIO * usual(shop.times) or math.inf
    pairs = shop.setups.pairs()
    total = sum(_total(table, pairs * (table <= longest)) for table in shop.setups.stacked)
    return pace + max(1, total // math.prod(shop.setups.shape_by_job)) // 2


def _usual_mean(values: Array) -> int:
    """Of the positive values that are no outliers: rounded down, and at least 1."""
    counted = (values > 0) & (values <= OUTLIER_RATIO * usual(values))
    return max(1, _total(values, counted) // max(1, int(counted.sum())))


def _total(values: Array, counts: Array) -> int:
    """The exact sum of so many of each value."""
    return (int(((values >> 31) * counts).sum()) << 31) + int(((values & 2**31 - 1) * counts).sum())


def _coarse_shift(shop: Shop, pace: int) -> tuple[int, Shop]:
    """The bits that a beam drops from the times, and the shop with its outliers cut down as a beam does."""
    shift = max(0, pace.bit_length() - 8)
    durations = {name: part for name, part in shop.numbers.items() if name in ("times", "setups")}
    while True:
        caps = {name: min(COARSE_CAPS[name] << shift, 2**62) for name in durations}
        capped = shop.with_numbers({name: np.minimum(part, caps[name]) for name, part in durations.items()})
        needed = int(horizon(capped)).bit_length() - 29
        if needed <= shift:
            return shift, capped
        shift = needed


def _urgency(shop: Shop, rules: Rules, totals: Array) -> Array:
    """Long jobs come first for the makespan, short ones for flow time, and those due soon for tardiness."""
    if rules.objective == "makespan":
        return -totals
    if rules.objective == "flow_time":
        return shop.due + totals / np.maximum(shop.weights, 0.5)
    return np.where(shop.weights > 0, shop.due, np.iinfo(np.int64).max)
