"""A variant on the host: its tensors, its timetables and costs, and the arrays that JAX carries for it."""

from __future__ import annotations

from collections.abc import Callable

import jax
import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import scale_exactly
from rtgo_jax.flowshop.insertion import Insertion
from rtgo_jax.flowshop.line import Line
from rtgo_jax.flowshop.neh import Neh
from rtgo_jax.flowshop.options import Table
from rtgo_jax.flowshop.plants.works import Works
from rtgo_jax.flowshop.setups import EitherArray, Setups
from rtgo_jax.flowshop.shop import Shop
from rtgo_jax.flowshop.variants import bounds, defaults, packing, recurrence, scaling, timetable
from rtgo_jax.flowshop.variants.annealing import Annealing
from rtgo_jax.flowshop.variants.clock import clock_for
from rtgo_jax.flowshop.variants.forward import Forward
from rtgo_jax.flowshop.variants.segments import Segments
from rtgo_jax.flowshop.variants.tensors import Form, VariantTensors
from rtgo_jax.flowshop.variants.timetable import Timetable


class Variant(Line[VariantTensors]):
    """A shop with one machine at each stage, which always works, but with other rules than the plain one."""

    serves = "variants"
    operators = Forward, Neh, Annealing, Insertion, Segments
    scores = staticmethod(recurrence.scores_of)
    choose = staticmethod(defaults.choose)

    def __init__(self, given: Shop, works: Works) -> None:
        super().__init__(given, works)
        shop = self.essential
        scaling.check_fits(shop)
        self._clock = clock_for(shop)
        scaled, scale = scaling.to_integers(shop, self._clock)
        self.tensors = packing.pack(scaled, shop.rules, fills_bits=self._clock is not None)
        self.scale = scale._replace(whole=shop.is_whole)
        self.lowest = None if scale.error else bounds.lowest_score(scaled)

    def timetable(self, order: Array) -> Timetable:
        rows = list(timetable.rows(self.essential, self._clock, order[None]))
        *times, visits = (np.concatenate([row[field] for row in rows]) for field in range(6))
        starts, ends, leaves, left, ready = map(self._as_times, times)
        return Timetable(starts, ends, leaves, left, ready, visits)

    def completions(self, orders: Array) -> Array:
        rows = timetable.rows(self.essential, self._clock, orders)
        return np.stack([self._as_times(row.ends) for row in rows], axis=1)

    def _as_times(self, moments: Array) -> Array:
        if (clock := self._clock) is None:
            return moments
        is_whole = timetable.time_type(self.essential).kind == "i"
        return (moments // clock.rate).astype(np.int64) if is_whole else clock.times(moments)

    def costs(self, orders: Array) -> Array:
        shop = self.essential
        since = {"makespan": None, "flow_time": shop.release, "tardiness": shop.due}[shop.rules.objective]
        late = timetable.delays(shop, self._clock, orders, since)
        if shop.rules.objective == "makespan":
            return late.max(axis=1)
        return (late if shop.weights is None else late * shop.weights[orders]).sum(axis=1)

    def decimals(self) -> int | None:
        places = 0
        for part in self.given.time_numbers.values():
            if not (exact := scale_exactly(part)):
                return None
            places = max(places, len(str(exact[1].denominator)) - 1)
        return places

    def definition(self) -> list[Array]:
        return self.essential.definition()

    def arrays_for_jax(self, in_safe_type: Callable[[Array], Array]) -> dict[str, EitherArray]:
        shop = self.essential
        given = {name: part for name, part in self.given.numbers.items() if name in shop.numbers}
        if "due" in given and shop.is_whole:  # a date past every completion must not force a wider type
            given["due"] = np.minimum(given["due"], max(2**31 - 1, int(bounds.horizon(shop))))
        dtype = np.result_type(*map(in_safe_type, given.values()))
        arrays = {name: part.astype(dtype) for name, part in given.items()}
        if "release" in given and shop.rules.objective != "makespan":
            rests = {name: _rounded_off(given[name], dtype) for name in ("release", "due") if name in given}
            common = rests["release"][given["release"].argmin()]
            arrays |= {f"_{name}_rest": (rest - common).astype(dtype) for name, rest in rests.items()}
        if "setups" in given and self.given.setups:
            arrays["_setups"] = self.given.setups._replace(tables=arrays.pop("setups"))
        return arrays


def _rounded_off(values: Array, dtype: np.dtype[np.generic]) -> Array:
    """What is lost as JAX takes values in its form of that type."""
    with np.errstate(over="ignore", invalid="ignore"):
        held = values.astype(dtype).astype(jax.dtypes.canonicalize_dtype(dtype))
        return np.where(np.isfinite(held), values - held.astype(values.dtype), 0)


def sample(form: Form) -> tuple[Array, dict[str, Table]]:
    """The times and other numbers of a small shop that runs the same kernels, for checking them on a GPU."""
    rng, n, m = np.random.default_rng(0), 11, 4
    setups = Setups(rng.integers(0, 50, (m, n, n) if form.planes > 1 else (n, n))) if form.planes else None
    families = np.arange(n, dtype=np.int32) % 3
    if form.families and form.planes == 1:
        setups = Setups(rng.integers(0, 50, (3, 3)), families)
    elif form.families:
        setups = Setups(rng.integers(0, 50, (2, 3, 3)), families, np.array([-1, 0, -1, 1], np.int32))
    times = rng.integers(-20, 100, (n, m)).clip(0)
    due, weights, release = rng.integers(0, 500, n), rng.integers(1, 5, n), rng.integers(0, 200, n)
    return times, {"due": due, "weights": weights, "release": 1 + release * form.released, "setups": setups}
