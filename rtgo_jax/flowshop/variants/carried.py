"""What leaves a variant's host: the arrays that JAX carries, and those that make its fingerprint."""

from __future__ import annotations

import math
from collections.abc import Callable

import jax
import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.flowshop.limits import MAX_SETUPS
from rtgo_jax.flowshop.variants import bounds
from rtgo_jax.flowshop.variants.shop import Shop


def arrays_for_jax(shop: Shop, as_given: Shop, for_jax: Callable[[Array], Array]) -> dict[str, Array]:
    """The user's numbers that the essential `shop` needs, by the names of `FlowShop`'s attributes."""
    given = {name: part for name, part in as_given.numbers.items() if name in shop.numbers}
    if "due" in given and shop.is_whole:  # a date past every completion must not force a wider type
        given["due"] = np.minimum(given["due"], max(2**31 - 1, int(bounds.horizon(shop))))
    dtype = np.result_type(*map(for_jax, given.values()))
    arrays = {name: part.astype(dtype) for name, part in given.items()}
    if "release" in given and shop.rules.objective != "makespan":
        rests = {name: _rounded_off(given[name], dtype) for name in ("release", "due") if name in given}
        common = rests["release"][given["release"].argmin()]
        arrays |= {f"_{name}_rest": (rest - common).astype(dtype) for name, rest in rests.items()}
    if "setups" in given and (setups := as_given.setups) is not None and setups.is_indexed:
        index = {"_setup_families": setups.families, "_setup_planes": setups.planes}
        arrays["_setup_tables"] = arrays.pop("setups")
        arrays |= {name: part for name, part in index.items() if part is not None}
    return arrays


def _rounded_off(values: Array, dtype: np.dtype[np.generic]) -> Array:
    """What is lost as JAX takes values in its form of that type."""
    with np.errstate(over="ignore", invalid="ignore"):
        held = values.astype(dtype).astype(jax.dtypes.canonicalize_dtype(dtype))
        return np.where(np.isfinite(held), values - held.astype(values.dtype), 0)


def definition(shop: Shop) -> list[Array]:
    """Checkpoints store a digest of these, so they must never change for given data."""
    setups, index = shop.setups, list[Array]()
    if setups is not None and setups.is_indexed:
        if math.prod(setups.shape_by_job) <= MAX_SETUPS:  # the same shop could be given from job to job
            shop = shop._replace(setups=setups.by_job().essential())
        else:
            index = [np.zeros(0) if part is None else part for part in (setups.families, setups.planes)]
    words = " ".join([*shop.rules, *shop.numbers])
    return [np.frombuffer(words.encode(), np.uint8), *shop.numbers.values(), *index]
