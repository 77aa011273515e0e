"""Take offsets out of a QAP's floats and shrink its outliers, so that rounding keeps the other numbers.

The QAP is minimised and square. Each step is exact but for the `error` that it adds, and keeps the best
permutations the best: an outlier shrinks only while it still outweighs all the other terms together.
"""

from __future__ import annotations

import functools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rtgo_jax.core.assignment import assignment_with_prices
from rtgo_jax.core.inputs import Array
from rtgo_jax.qap import bounds
from rtgo_jax.qap.costs import side_by_side

FAR = 2**10
"""A number that is so many times the others, or their differences, is an outlier or an offset."""

_SAMPLE = 64  # rows and columns
_MOST_ALIKE = 16  # outliers of one size for each inlier
_MOST_WORK = 2**26  # entries that are looked at in placing outliers
_COPY_GAP = 2**8  # that is left between the outliers of two copies and their other entries
_LINEAR_BITS = 30  # that one round of `_with_linear_capped` looks at
_EPSILON = Fraction(1, 2**51)


class Terms(NamedTuple):
    """A permutation's true cost is that of these matrices, plus `constant`, to within `error`.

    One that pays for an outlier which the best avoids costs up to `excess` more.
    """

    flow: Array
    distance: Array
    linear: Array
    constant: Fraction = Fraction(0)
    error: Fraction = Fraction(0)
    excess: Fraction = Fraction(0)

    def sizes(self) -> list[Array]:
        """The rising sizes of the flows, and of the distances, that are not zero."""
        return side_by_side(functools.partial(bounds.rising, sizes=True), self[:2])

    def quadratic_range(self) -> float:
        """No two permutations' quadratic terms differ by more."""
        return 2 * float(bounds.highest_product(*self.sizes()))

    def exchanged(self) -> Terms:
        """The same QAP for the inverse permutations."""
        return self._replace(flow=self.distance, distance=self.flow, linear=self.linear.T)


def largest_inlier(sizes: Array, gap: float = FAR) -> float:
    """The last of rising `sizes` before the outliers, or the last of all if there are none.

    Outliers are few or all alike, and lie farther above the others than those lie above their first
    quartile. So a smooth tail has none, and neither has a matrix with a few specks of 1e-17.
    """
    if not len(sizes):
        return 0.0
    if sizes[-1].item() < gap * sizes[len(sizes) // (_MOST_ALIKE + 2)].item():  # no room for a gap
        return float(sizes[-1])
    powers = np.ldexp(1.0, np.arange(math.frexp(sizes[0])[1], math.frexp(sizes[-1])[1]))
    for count in np.unique(sizes.searchsorted(powers.astype(sizes.dtype))).tolist():
        quartile, last, outlier = sizes[[count // 4, count - 1, count]].tolist()
        most = _MOST_ALIKE * count if outlier == sizes[-1] else count / 2
        if len(sizes) - count <= most and outlier / last >= max(gap, last / quartile):
            return float(last)
    return float(sizes[-1])


def detail(sizes: Array) -> float:
    """What the rounding of a matrix must resolve: its inliers, or their spread if they share an offset."""
    top = largest_inlier(sizes)
    first = int(sizes.searchsorted(sizes.dtype.type(top / 2)))
    spread = top - float(sizes[first]) if top else 0.0
    return spread if 0 < spread < top / FAR and 2 * first < len(sizes) else top


def could_crowd(terms: Terms, sizes: list[Array]) -> bool:
    """Whether an offset or an outlier would take the bits that other numbers need. This is quick."""
    diagonals = [bounds.rising(matrix.diagonal(), sizes=True) for matrix in terms[:2]]
    if any(len(each) and detail(each) < each[-1] for each in (*sizes, *diagonals)):
        return True
    has_offset = any(_offset(bounds.off_diagonal(matrix)) for matrix in terms[:2])
    return has_offset or _linear_crowds(terms.linear, sizes)


def tamed(terms: Terms, fixed: dict[int, int], are_copies: bool) -> Terms:
    """The same QAP in numbers of like size, as far as that is safe. Flow and distance are overwritten."""
    terms = _without_offsets(terms)
    if _linear_crowds(terms.linear, terms.sizes()):
        terms = _with_linear_capped(terms, fixed)
    inverse = {location: facility for facility, location in fixed.items()}
    shrunk = _with_flows_shrunk(_with_flows_shrunk(terms, fixed).exchanged(), inverse).exchanged()
    if are_copies and (shrunk.flow is terms.flow or shrunk.distance is terms.distance):
        return _with_copies_shrunk(terms)
    return shrunk


def _sample(values: Array) -> Array:
    return values[tuple(slice(None, None, -(-length // _SAMPLE)) for length in values.shape)]


def _exact_sum(values: Array) -> Fraction:
    """Whole halves of the mantissas add up exactly, for each exponent."""
    mantissas, exponents = np.frexp(values.ravel())
    lower, upper = np.modf(np.ldexp(mantissas, 26))
    least = int(exponents.min(initial=0))
    sums = (np.bincount(exponents - least, half).tolist() for half in (upper, lower))
    total = sum(Fraction(part) * 2**place for half in sums for place, part in enumerate(half) if part)
    return total * Fraction(2) ** (least - 26)


def _offset(values: Array) -> float:
    """The least size of an entry, with the usual sign, if most entries are very near that. Else zero."""
    distinct = np.unique(_sample(values)) if values.size else np.zeros(1)
    middle = float(distinct[len(distinct) // 2])
    if abs(middle) - np.abs(distinct).min() >= abs(middle) / FAR:  # the sample fails fast
        return 0.0
    nearest = math.copysign(np.abs(values).min(), middle)
    return nearest if abs(middle - nearest) < abs(middle) / FAR else 0.0


def _without_offsets(terms: Terms) -> Terms:
    """A constant in one matrix meets all the other's entries. The diagonals meet only each other."""
    constant, error = terms.constant, terms.error
    diagonals = [np.einsum("ii->i", matrix) for matrix in terms[:2]]
    for first, second in (diagonals, [bounds.off_diagonal(matrix) for matrix in terms[:2]]):
        for own, other in ((first, second), (second, first)):
            if offset := _offset(own):
                constant += Fraction(offset) * _exact_sum(other)
                own -= offset
                # Only an outlier's difference is rounded.
                if bounds.top(own) > abs(offset):
                    error += _EPSILON * bounds.top(own) * _exact_sum(np.abs(other))
        if not (first.any() and second.any()):
            first[...] = second[...] = 0
    return terms._replace(constant=constant, error=error)


def _linear_detail(linear: Array) -> float:
    """The typical difference between linear costs, without the offsets of rows and columns."""
    differences = _sample(linear).astype(float)
    inlier = largest_inlier(bounds.rising(differences, sizes=True))
    for axis in (1, 0):
        differences -= np.quantile(differences, 0.5, axis=axis, keepdims=True, method="lower")
    return min(inlier, float(np.quantile(np.abs(differences), 0.75, method="lower")))


def _linear_crowds(linear: Array, sizes: list[Array]) -> bool:
    """Whether the linear term's largest entry dwarfs the quadratic term and its own detail."""
    if not linear.any():
        return False
    typical = _linear_detail(linear)
    if quadratic := detail(sizes[0]) * detail(sizes[1]) * len(linear):
        typical = min(max(typical, quadratic), FAR * quadratic)
    return bounds.top(linear) > FAR * typical


def _with_linear_capped(terms: Terms, fixed: dict[int, int]) -> Terms:
    """Take the prices of the best linear assignment off the rows and columns, and cap what then cannot pay.

    That removes offsets of rows and columns, penalties that cannot be avoided, and rewards.
    """
    n = len(terms.flow)
    taken = list(fixed), list(fixed.values())
    free = np.ix_(*(np.setdiff1d(np.arange(n), each) for each in taken))
    costs, constant = terms.linear[free], terms.constant + _exact_sum(terms.linear[taken])
    error, excess = terms.error, terms.excess
    others = terms.quadratic_range() or FAR * _linear_detail(terms.linear)
    top, before = float(np.abs(costs).max(initial=0)), math.inf
    while 0 < top < before / FAR:
        step = max(math.ldexp(1, math.frexp(top)[1] - _LINEAR_BITS), math.ulp(0))
        whole = np.rint(costs / step)
        best, by_column = assignment_with_prices(whole, (whole - whole.min(1, keepdims=True)).min(0))
        by_row = whole[np.arange(len(best)), best] - by_column[best]
        costs = costs - (by_row[:, None] + by_column) * step
        constant += _exact_sum(np.concatenate([by_row, by_column])) * Fraction(step)
        shortfall = float(np.abs(costs[np.arange(len(best)), best]).sum() - np.minimum(costs, 0).min(1).sum())
        cap = 2 * (shortfall + others) or top
        excess += n * Fraction(max(float(costs.max()) - cap, 0)) * (1 + 4 * _EPSILON)
        costs = np.minimum(costs, cap)
        top, before = float(np.abs(costs).max()), top
        error += n * _EPSILON * Fraction(top)
    linear = np.zeros((n, n))
    linear[free] = costs
    return Terms(terms.flow, terms.distance, linear, constant, error, excess)


def _outliers(matrix: Array) -> tuple[Array, float]:
    """The matrix with zeros for all but its outliers, and the size of its largest inlier."""
    inlier = largest_inlier(bounds.rising(matrix, sizes=True))
    return np.where(np.abs(matrix) > inlier, matrix, 0), inlier


def _factor(outliers: Array, least: float) -> float:
    """The lowest power of two, up to one, by which all outliers stay above `least`."""
    smallest = float(np.abs(outliers[outliers != 0]).min())
    return math.ldexp(1, min(0, math.frexp(least)[1] - math.frexp(smallest)[1] + 1))


def _with_flows_shrunk(terms: Terms, fixed: dict[int, int]) -> Terms:
    """Shrink the outlying flows, if one permutation gives each of them its cheapest pair of locations."""
    flow, distance, linear = terms[:3]
    outliers, inlier = _outliers(flow)
    pairs = np.argwhere(np.triu((outliers != 0) | (outliers.T != 0))).tolist()
    if not pairs or len(pairs) * flow.size > _MOST_WORK:
        return terms
    placed, lowest, least_loss = dict(fixed), Fraction(0), math.inf
    for i, j in pairs:
        costs = outliers[i, j] * distance + (outliers[j, i] * distance.T if i != j else 0)
        allowed = _left_open(costs, i, j, fixed)
        cheapest = allowed.min()
        least_loss = min(least_loss, allowed.min(where=allowed > cheapest, initial=math.inf) - cheapest)
        places = np.argwhere(_left_open(costs, i, j, placed) == cheapest)
        if not len(places):
            return terms
        placed[i], placed[j] = places[0].tolist()
        for tail, head in {(i, j), (j, i)}:
            lowest += Fraction(outliers[tail, head]) * Fraction(distance[placed[tail], placed[head]])

    others = terms._replace(flow=flow - outliers).quadratic_range() + float(np.ptp(linear, axis=1).sum())
    enough = float(np.abs(outliers[outliers != 0]).min()) / least_loss * 2 * others
    factor = _factor(outliers, max(enough, 4 * inlier))
    removed = 1 - Fraction(factor)
    return terms._replace(
        flow=np.where(outliers != 0, flow * factor, flow),
        constant=terms.constant + removed * lowest,
        excess=terms.excess + removed * (_exact_sum(np.abs(outliers)) * bounds.top(distance) - lowest),
    )


def _left_open(costs: Array, i: int, j: int, placed: dict[int, int]) -> Array:
    """The costs of facilities i and j at each two locations, and infinity where `placed` rules that out."""
    locations = np.arange(len(costs))
    is_vacant = ~np.isin(locations, list(placed.values()))
    for_i, for_j = (locations == placed[each] if each in placed else is_vacant for each in (i, j))
    is_open = for_i[:, None] & for_j & ((locations[:, None] == locations) == (i == j))
    return np.where(is_open, costs, math.inf)


def _with_copies_shrunk(terms: Terms) -> Terms:
    """Shrink the outliers of two matrices with the same entries alike.

    That keeps every exact match. Where there is none it may change the best, so it counts as `error`.
    """
    (outliers, inlier), (partners, _) = _outliers(terms.flow), _outliers(terms.distance)
    if not (outliers.any() and partners.any()):
        return terms
    factor = _factor(outliers, _COPY_GAP * inlier)
    flow = np.where(outliers != 0, terms.flow * factor, terms.flow)
    distance = np.where(partners != 0, terms.distance * factor, terms.distance)
    values, counts = np.unique(outliers, return_counts=True)
    squares = sum(Fraction(value) ** 2 * count for value, count in zip(values, counts.tolist(), strict=True))
    removed = (1 - Fraction(factor) ** 2) * squares
    return terms._replace(
        flow=flow, distance=distance, constant=terms.constant - removed, error=terms.error + 2 * removed
    )
