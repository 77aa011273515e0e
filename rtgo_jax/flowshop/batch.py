"""Many plain flowshops of one shape."""

from __future__ import annotations

from typing import Any

import numpy as np

from rtgo_jax.core.batches import Forms, Kind, Problems, as_stack, in_steps, is_moderate, matrix_tops
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import WORST, exact_powers
from rtgo_jax.flowshop import defaults, plain, stacked
from rtgo_jax.flowshop.limits import check_flowshop_size
from rtgo_jax.flowshop.proof import none_shorter
from rtgo_jax.flowshop.tensors import FlowShopTensors


class ShopBatch(Problems[Kind]):
    """See `FlowShop.batch`."""

    plane_names = ("times",)

    def __init__(self, kind: type[Kind], times: Any) -> None:
        stack = as_stack("times", times, check_flowshop_size)
        super().__init__(kind, {"times": stack}, stack.shape[-2])

    def _forms(self, **arrays: Array) -> Forms:
        times = integers = arrays["times"]
        largest, tops = stacked.longest_makespans(times), matrix_tops(times)
        twos, tens = np.zeros((2, len(times)), np.int32)
        is_exact = np.ones(len(times), bool)
        if not self.whole:
            powers, is_exact = exact_powers(times, tops)
            twos = np.frexp(largest)[1] - stacked.NARROW_BITS
            twos -= _are_blurred(times, np.ldexp(2.0**12, twos)) * (stacked.WIDE_BITS - stacked.NARROW_BITS)
            twos[is_exact], tens[is_exact] = 0, powers[is_exact]
            integers = in_steps(times * 10.0 ** tens[:, None, None], twos)
        fits = largest < 2**62 if self.whole else is_moderate(tops)
        is_ordinary = fits & (times.min(axis=(1, 2)) >= 0)
        errors = np.where(is_exact, 0.0, sum(times.shape[1:]) // 2)
        lowest = np.where(is_exact, plain.lowest_makespans(integers), -WORST)
        return Forms([integers], stacked.traits(integers), twos, tens, errors, largest, lowest, is_ordinary)

    def _costs(self, permutations: Array, **arrays: Array) -> Array:
        times = arrays["times"]
        return plain.completions_in_order(times[np.arange(len(times))[:, None], permutations])[:, -1, -1]

    def _styles(self, *planes: Array) -> Array:
        return defaults.suit_beams(planes[0])[:, None]

    def with_traits(self, numbers: Array, traits: Array) -> FlowShopTensors:
        return FlowShopTensors(numbers, traits, int(traits[..., 2].max()))

    def proves_optimal(self, index: int, score: int) -> bool:
        return not self.forms.errors[index] and none_shorter(self.forms.planes[0][index], score)


def _are_blurred(times: Array, least: Array) -> Array:
    """Whether the `detail` of each instance is less than so much."""
    short = np.count_nonzero((times > 0) & (times < least[:, None, None]), axis=(1, 2))
    spreads = np.ptp(times, axis=1)
    is_level = ((spreads > 0) & (2**6 * spreads < least[:, None])).any(axis=1)
    return is_level | (10 * short > np.count_nonzero(times, axis=(1, 2)))
