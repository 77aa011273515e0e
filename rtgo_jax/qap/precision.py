"""Turn a QAP's numbers into integers: exactly if they fit, and else by sharing about 60 bits among them."""

from __future__ import annotations

import math
import sys
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import Scale, power_of_two, quantise, scale_exactly
from rtgo_jax.errors import InputError
from rtgo_jax.qap import bounds, outliers
from rtgo_jax.qap.costs import row_strips, side_by_side

COST_LIMIT = 2**62  # on a cost, so that the difference of two costs fits in 64 bits
_BITS = 60  # of the largest cost, after rounding
_FEWEST_STEPS = 2**12  # for the detail of a matrix; with fewer it is blurred
_FLOAT_ERROR = 2**10  # steps by which the floats themselves can move a cost of `_BITS` bits
_NAMES = "the flows (in a match, G's weights)", "the distances (in a match, H's weights)", "the linear costs"


class Precision(NamedTuple):
    """What became of a QAP's numbers."""

    scale: Scale
    bound_is_proof: bool  # a permutation that meets a lower bound on the integers is truly optimal
    warning: str | None = None


def to_integers(
    flow: Array, distance: Array, linear: Array, fixed: dict[int, int], maximize: bool, planes: Array
) -> Precision:
    """Write the matrices ``[n, n]`` of the minimised problem to the `planes`, which hold zeros or them."""
    terms = outliers.Terms(flow, distance, linear)
    sizes = terms.sizes()
    bound = _cost_bound(sizes, linear)
    sign = -1 if maximize else 1
    if all(matrix.dtype.kind == "i" for matrix in terms[:3]):
        if not _scale_all([(matrix, Fraction(1)) for matrix in terms[:3]], bound, sign, planes):
            raise InputError(
                f"these matrices allow costs of up to {float(bound):.3g}, whose differences 64 bits cannot "
                "hold. Use larger units, or pass them as floats"
            )
        return Precision(Scale(Fraction(sign), largest=float(bound), whole=True), True)
    if bound > sys.float_info.max:
        raise InputError("these matrices allow costs that a 64-bit float cannot hold. Use larger units")
    largest = float(bound)

    if not (flow.any() and distance.any()):
        zeros = np.zeros(flow.shape, np.int64)
        terms = outliers.Terms(zeros, zeros, linear)
        sizes = terms.sizes()
    exact = [scale_exactly(matrix) for matrix in terms[:3]]
    if unit := _scale_all(exact, bound, sign, planes):
        return Precision(Scale(sign * unit, largest=largest), True)

    are_copies = not linear.any() and bounds.have_same_entries(flow, distance, maximize)
    flow_sign = sign
    if outliers.could_crowd(terms, sizes):
        signs = zip((sign, 1, sign), terms[:3], strict=True)
        flow, distance, linear = (np.multiply(*pair, dtype=float, order="C") for pair in signs)
        terms = outliers.tamed(outliers.Terms(flow, distance, linear), fixed, are_copies)
        sizes = terms.sizes()
        bound = _cost_bound(sizes, terms.linear)
        exact = [scale_exactly(matrix) for matrix in terms[:2]]
        flow_sign = 1

    unit = power_of_two((bound or Fraction(1)) / 2**_BITS)
    steps, is_exact = _shared(unit, sizes, exact[:2])
    totals = side_by_side(_quantise, terms[:2], steps, planes)
    if terms.linear.any():
        _quantise(terms.linear, unit, planes[2])
        planes[2] *= flow_sign
    planes[0] *= flow_sign

    # An entry is off by half a step at most, and is multiplied by one entry of the other matrix.
    rounding = (0 if is_exact[0] else totals[1]) + (0 if is_exact[1] else totals[0])
    error = int(rounding / 2) + flow.size + _FLOAT_ERROR + math.ceil(terms.error / unit)
    scale = Scale(sign * unit, round(terms.constant / unit), error + math.ceil(terms.excess / unit), largest)
    warning = _blur(terms.linear, sizes, steps, is_exact)
    is_proof = are_copies and not warning and all(map(_tells_nodes_apart, terms[:2], planes))
    return Precision(scale._replace(error_near_best=error), is_proof, warning)


def cost_bound(flow: Array, distance: Array, linear: Array) -> Fraction:
    """No cost is larger in magnitude."""
    return _cost_bound(outliers.Terms(flow, distance, linear).sizes(), linear)


def _cost_bound(sizes: list[Array], linear: Array) -> Fraction:
    bound = bounds.highest_product(*sizes)
    if linear.any():
        bound += sum(map(Fraction, np.maximum(linear.max(axis=1), -linear.min(axis=1)).tolist()))
    return bound


def _scale_all(
    exact: list[tuple[Array, Fraction] | None], bound: Fraction, sign: int, planes: Array
) -> Fraction | None:
    """Write matrices of integers or short decimals if their costs fit, and give the unit."""
    if not (exact[0] and exact[1] and exact[2]):
        return None
    (flow, flow_unit), (distance, distance_unit), (linear, linear_unit) = exact[0], exact[1], exact[2]
    product = flow_unit * distance_unit
    linear_unit = linear_unit if linear.any() else product
    unit = min(product, linear_unit)
    if max(bound, product, linear_unit) / unit >= COST_LIMIT:
        return None
    np.multiply(flow, sign * int(product / unit), out=planes[0])
    planes[1] = distance
    if linear.any():  # else its memory is never touched
        np.multiply(linear, sign * int(linear_unit / unit), out=planes[2])
    return unit


def _shared(
    unit: Fraction, sizes: list[Array], exact: list[tuple[Array, Fraction] | None]
) -> tuple[list[Fraction], list[bool]]:
    """The steps of flow and distance, whose product is `unit`, and whether each keeps its matrix exact.

    Both get as many steps for their detail. If that would blur both, they get as many for their largest
    entries, so that at least the terms that weigh most are right. One that is exact in fewer leaves the rest.
    """
    flow, distance = (Fraction(outliers.detail(each)) for each in sizes)
    tops = [Fraction(each[-1].item() if len(each) else 0) for each in sizes]
    if flow * distance < unit * _FEWEST_STEPS**2:
        flow, distance = tops
    count = math.isqrt(int(flow * distance / unit)) + 1
    if exact[0] and flow / exact[0][1] <= count:
        return [exact[0][1], unit / exact[0][1]], [True, False]
    if exact[1] and distance / exact[1][1] <= count:
        return [unit / exact[1][1], exact[1][1]], [False, True]
    step = power_of_two(flow / count)
    return [step, unit / step], [False, False]


def _quantise(matrix: Array, step: Fraction, plane: Array) -> float:
    """Write the matrix in whole steps, and give the sum of their sizes."""
    total = 0.0
    for rows in row_strips(len(matrix)):
        plane[rows] = quantise(matrix[rows], step)
        total += np.abs(plane[rows]).sum(dtype=float)
    return total


def _blur(linear: Array, sizes: list[Array], steps: list[Fraction], is_exact: list[bool]) -> str | None:
    """A warning, if offsets or outliers have left too few steps for some of the numbers."""
    details = [outliers.detail(each) for each in sizes]
    crowding = [each[-1] for each, detail in zip(sizes, details, strict=True) if detail and detail < each[-1]]
    if not crowding:
        return None
    details.append(outliers.detail(bounds.rising(linear, sizes=True)))
    matrices = zip(_NAMES, details, [*steps, steps[0] * steps[1]], [*is_exact, False], strict=True)
    blurred = [
        f"{name} to steps of {float(step):.2g}, though they differ by about {detail:.2g}"
        for name, detail, step, exact in matrices
        if not exact and 0 < 4 * detail < _FEWEST_STEPS * step
    ]
    if not blurred:
        return None
    return (
        f"beside entries as large as {max(crowding):.3g}, the search rounds {', and '.join(blurred)}. So its "
        "answer may not be the best. Make the largest entries smaller, fix the pairs that they decide, or "
        "pass whole numbers"
    )


def _tells_nodes_apart(matrix: Array, rounded: Array) -> bool:
    """Whether nodes that look alike after rounding have no entries that only the rounding made equal.

    Two matrices with the same entries meet their bound only where equal integers meet. If this holds of
    both, equal floats meet there too.
    """
    looks = np.einsum("ij,ij->i", rounded, rounded) + 3 * np.einsum("ij,ij->j", rounded, rounded)
    _, kinds, counts = np.unique(looks, return_inverse=True, return_counts=True)
    alike = np.flatnonzero(counts[kinds] > 1)
    before, after = (np.unique([each[alike], each.T[alike]]) for each in (matrix, rounded))
    return len(before) == len(after)
