"""The plain flowshop, whose cost is the makespan of the times alone."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import WORST, Scale, power_of_two, quantise, scale_exactly, to_words
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop import defaults
from rtgo_jax.flowshop.beam import Beam
from rtgo_jax.flowshop.insertion import Insertion
from rtgo_jax.flowshop.line import Line
from rtgo_jax.flowshop.magnitudes import detail
from rtgo_jax.flowshop.neh import Neh
from rtgo_jax.flowshop.objective import makespans
from rtgo_jax.flowshop.plants.works import Works
from rtgo_jax.flowshop.rebuild import Rebuild
from rtgo_jax.flowshop.shop import Shop
from rtgo_jax.flowshop.tabu import Tabu
from rtgo_jax.flowshop.tensors import FlowShopTensors
from rtgo_jax.flowshop.variants.timetable import Timetable


class Plain(Line[FlowShopTensors]):
    """It may have been given options that change no cost."""

    serves = "the plain makespan"
    operators = Beam, Neh, Tabu, Insertion, Rebuild
    scores = staticmethod(makespans)
    choose = staticmethod(defaults.choose)

    def __init__(self, given: Shop, works: Works) -> None:
        super().__init__(given, works)
        integers, scale = _to_integers(given.times)
        if (bound := _longest_makespan(integers)) >= WORST:
            raise InputError(
                f"these times allow a makespan of up to {bound:.3g}, which 64 bits cannot hold. "
                "Use a larger unit, or pass them as floats"
            )
        bits = 16 if bound < 2**16 - 1 else 32 if bound < 2**31 - 1 else 64
        traits = np.array([*integers.shape, bits], np.int32)
        self.tensors = FlowShopTensors(to_words(integers[None]), traits, bits)
        self.scale = scale._replace(
            largest=float(_longest_makespan(given.times)), whole=self.essential.is_whole
        )

    def completions(self, orders: Array) -> Array:
        return completions_in_order(self.given.times[orders])

    def costs(self, orders: Array) -> Array:
        return self.completions(orders)[:, -1, -1].copy()

    def timetable(self, order: Array) -> Timetable:
        ends = self.completions(order[None])[0]
        padded = np.pad(ends, ((1, 0), (1, 0)))
        left = padded[:-1, 1:]
        starts = np.maximum(left, padded[1:, :-1])
        return Timetable(starts, ends, ends, left, left, np.ones(ends.shape, bool))

    def definition(self) -> list[Array]:
        return [self.given.times]

    def arrays_for_jax(self, in_safe_type: Callable[[Array], Array]) -> dict[str, Array]:
        return {"times": in_safe_type(self.given.times)}


def _longest_makespan(times: Array) -> float:
    """No schedule is longer: each step of a critical path enters a new job or a new machine."""
    bound: float = sum(times.max(axis=1).tolist()) + sum(times.max(axis=0).tolist()[1:])
    return bound if bound < WORST else min(bound, sum(times.ravel().tolist()))


def _to_integers(times: Array) -> tuple[Array, Scale]:
    if exact := scale_exactly(times):
        return exact[0], Scale(exact[1])
    bound = _longest_makespan(times)
    if math.isinf(bound):
        raise InputError("these times allow a makespan that a 64-bit float cannot hold. Use a larger unit")
    unit = power_of_two(Fraction(bound) / 2**30)
    if Fraction(detail(times)) < unit * 2**12:  # 32 bits would blur it
        unit /= 2**31
    return quantise(times, unit), Scale(unit, error=sum(times.shape) // 2)


def completions_in_order(times: Array) -> Array:
    """When each operation ends, from the times ``[N, place, machine]`` of some schedules."""
    count, n, m = times.shape
    ends = np.zeros((n + 1, m + 1, count), times.dtype)
    ends[1:, 1:] = times.transpose(1, 2, 0)
    cells = ends.reshape((n + 1) * (m + 1), -1)
    # Cells on an anti-diagonal lie m apart and are independent. Floats round as in a plain double loop.
    for d in range(2, n + m + 1):
        low, high = max(1, d - m) * m + d, min(n, d - 1) * m + d + 1
        machine_before = cells[low - 1 : high - 1 : m]
        job_before = cells[low - m - 1 : high - m - 1 : m]
        cells[low:high:m] += np.maximum(machine_before, job_before)
    return ends[1:, 1:].transpose(2, 0, 1)


def lowest_makespans(times: Array) -> Array:
    """For each of the times ``[K, n, m]``, a makespan that no order beats.

    It is the longest job, or a machine's work between the quickest arrival and departure of two jobs.
    """
    times = np.ascontiguousarray(times.transpose(1, 2, 0))  # so that NumPy's loops are long
    through = times.cumsum(axis=1)
    longest_job = through[:, -1].max(axis=0)
    if len(times) == 1:
        return longest_job
    before, after = through - times, through[:, -1:] - through
    first, last = before.min(axis=0), after.min(axis=0)
    is_first, is_last = before == first[None], after == last[None]
    next_first, next_last = np.where(is_first, WORST, before).min(0), np.where(is_last, WORST, after).min(0)
    one_job_is_both = (is_first | is_last).sum(axis=0) == 1
    detour = np.where(one_job_is_both, np.minimum(next_first - first, next_last - last), 0)
    return np.maximum(longest_job, (times.sum(axis=0) + first + last + detour).max(axis=0))
