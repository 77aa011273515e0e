"""The search's form of plain flowshops ``[..., n, m]``: in NumPy for a batch, and in JAX for traced times."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from rtgo_jax.core import scores
from rtgo_jax.core.batches import Forms, Kind, Problems, as_stack, in_steps, is_moderate, matrix_tops
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import WORST, binary_exponent, exact_powers
from rtgo_jax.core.traced_data import TracedForm, unit_of
from rtgo_jax.flowshop import defaults, plain
from rtgo_jax.flowshop.limits import check_flowshop_size
from rtgo_jax.flowshop.proof import none_shorter
from rtgo_jax.flowshop.setups import EitherArray
from rtgo_jax.flowshop.tensors import FlowShopTensors

_NARROW_BITS, _WIDE_BITS = 30, 61  # of the longest schedule, once floats are rounded


class ShopBatch(Problems[Kind]):
    """See `FlowShop.batch`."""

    plane_names = ("times",)

    def __init__(self, kind: type[Kind], times: ArrayLike) -> None:
        stack = as_stack("times", times, check_flowshop_size)
        super().__init__(kind, {"times": stack}, stack.shape[-2])

    def _forms(self, **arrays: Array) -> Forms:
        times = integers = arrays["times"]
        largest, tops = _longest_makespans(times), matrix_tops(times)
        twos, tens = np.zeros((2, len(times)), np.int32)
        is_exact = np.ones(len(times), bool)
        if not self.whole:
            powers, is_exact = exact_powers(times, tops)
            twos = np.frexp(largest)[1] - _NARROW_BITS
            twos -= _are_blurred(times, np.ldexp(2.0**12, twos)) * (_WIDE_BITS - _NARROW_BITS)
            twos[is_exact], tens[is_exact] = 0, powers[is_exact]
            integers = in_steps(times * 10.0 ** tens[:, None, None], twos)
        fits = largest < 2**62 if self.whole else is_moderate(tops)
        is_ordinary = fits & (times.min(axis=(1, 2)) >= 0)
        errors = np.where(is_exact, 0.0, sum(times.shape[1:]) // 2)
        lowest = np.where(is_exact, plain.lowest_makespans(integers), -WORST)
        return Forms([integers], _traits(integers), twos, tens, errors, largest, lowest, is_ordinary)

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


def traced_form(times: jax.Array) -> TracedForm:
    """Integers stay exact, and floats are rounded. The search has as many bits as the times."""
    bits = 8 * times.dtype.itemsize
    with jax.enable_x64(True):
        largest = _longest_makespans(times)
        if jnp.issubdtype(times.dtype, jnp.floating):
            exponent = binary_exponent(largest) - (_WIDE_BITS if bits == 64 else _NARROW_BITS)
            integers = in_steps(times.astype(np.float64), exponent)
            unit, is_usable = unit_of(exponent, largest, times.dtype)
            is_usable &= is_moderate(matrix_tops(times))
        else:
            integers, unit = times.astype(np.int64), jnp.float32(1)
            is_usable = largest < (2.0**62 if bits == 64 else 2.0**31 - 1)
        is_usable &= (times >= 0).all()
        integers *= is_usable
        tensors = FlowShopTensors(scores.of(integers[None]), _traits(integers), bits)  # type: ignore[arg-type]
    return TracedForm(tensors, unit, is_usable)


def _longest_makespans(times: EitherArray) -> EitherArray:
    """No schedule is longer. In floats, so that it cannot wrap."""
    by_job, by_machine = (times.max(axis=axis).astype(np.float64) for axis in (-1, -2))
    return by_job.sum(axis=-1) + by_machine[..., 1:].sum(axis=-1)


def _traits(integers: EitherArray) -> EitherArray:
    """Those of `FlowShopTensors`."""
    xp, bound = integers.__array_namespace__(), _longest_makespans(integers)
    bits = xp.where(bound < 2**16 - 1, 16, xp.where(bound < 2**31 - 1, 32, 64)).astype(np.int32)
    return xp.stack([*(xp.full_like(bits, size) for size in integers.shape[-2:]), bits], axis=-1)
