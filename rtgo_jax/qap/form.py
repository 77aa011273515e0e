"""Bring any QAP into the one form that the search knows.

That form is minimised, square and in integers. It has no fixed facilities and zero diagonals, and
either both of its matrices are symmetric (the paper's equation 5) or neither is (equation 4).
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import Scale, to_words
from rtgo_jax.core.reduction import Reduction
from rtgo_jax.qap import bounds, stacked
from rtgo_jax.qap.costs import row_strips, side_by_side
from rtgo_jax.qap.precision import COST_LIMIT, cost_bound, to_integers
from rtgo_jax.qap.tensors import QapTensors


class Form(NamedTuple):
    """The tensors of a QAP, with the ways back to its own permutations and costs."""

    tensors: QapTensors
    reduction: Reduction | None
    scale: Scale
    lowest_score: int | None  # which no permutation can beat
    warning: str | None  # of what rounding has blurred


def search_form(
    flow: Array, distance: Array, linear: Array | None, fixed: dict[int, int], maximize: bool
) -> Form:
    """Large matrices are worked on in place, in the planes that the search will read."""
    n, k = len(distance), len(flow)
    planes = _empty_planes(n)
    if all(matrix.dtype.kind == "i" for matrix in (flow, distance, linear) if matrix is not None):
        side_by_side(np.copyto, (planes[0, :k, :k], planes[1]), (flow, distance))
        flow, distance = planes[:2]
    else:
        flow, distance = (np.asarray(each, np.result_type(each, np.int64)) for each in (flow, distance))
        flow = flow if k == n else np.pad(flow, (0, n - k))
    linear = np.zeros((n, n), np.int64) if linear is None else np.pad(linear, ((0, n - k), (0, 0)))
    scale, is_proof, warning = to_integers(flow, distance, linear, fixed, maximize, planes)
    a, b, c = planes

    own_flows, own_distances = a.diagonal().copy(), b.diagonal().copy()
    np.fill_diagonal(a, 0)
    np.fill_diagonal(b, 0)
    lowest = bounds.lowest_sum(a, b, c) if is_proof else 0
    if changed := bool(own_flows.any() and own_distances.any()):
        lowest += bounds.lowest_product(own_flows, own_distances, n) if is_proof else 0
        c += np.outer(own_flows, own_distances)

    a_symmetric, b_symmetric = side_by_side(is_symmetric, (a, b))
    if a_symmetric != b_symmetric and max(cost_bound(a, b, c), *map(bounds.top, (a, b))) < COST_LIMIT // 2:
        planes[int(a_symmetric)] += planes[int(a_symmetric)].T
        c *= 2
        lowest, scale = 2 * lowest, scale.halved()
        a_symmetric = b_symmetric = changed = True

    reduction = None
    if pairs := list(fixed.items())[: n - 1]:  # the last pair of a full set follows from the others
        planes, offset, reduction = _eliminate(a, b, c, *np.array(pairs).T)
        (a, b, c), lowest, changed = planes, lowest - offset, True
        scale = scale._replace(offset=scale.offset + offset)
    if changed and not scale.error:  # neither bound is always the higher, but only the first holds for copies
        lowest = max(lowest, bounds.lowest_sum(a, b, c))

    symmetric = a_symmetric and b_symmetric
    (traits,) = stacked.traits(list(planes[:, None]), np.array([symmetric]))
    tensors = QapTensors(to_words(planes), traits, int(traits[1]), symmetric)
    return Form(tensors, reduction, scale, lowest if is_proof else None, warning)


def _empty_planes(n: int) -> Array:
    """Zeros ``[3, n, n]`` on a boundary of 64 bytes, where JAX on a CPU uses them without a copy."""
    room = np.zeros(3 * n * n + 8, np.int64)
    first = -room.ctypes.data % 64 // 8
    return room[first : first + 3 * n * n].reshape(3, n, n)


def is_symmetric(matrix: Array) -> bool:
    """Strip by strip, as a whole transpose does not stay in the cache."""
    strips = row_strips(len(matrix))
    return all((matrix[rows, rows.start :] == matrix[rows.start :, rows].T).all() for rows in strips)


def _eliminate(
    a: Array, b: Array, c: Array, facilities: Array, locations: Array
) -> tuple[Array, int, Reduction]:
    """Turn the fixed facilities into a linear term and a constant."""
    reduction = Reduction.of(len(a), facilities, locations)
    free, vacant = reduction.free, reduction.values[: len(reduction.free)]
    planes = _empty_planes(len(free))
    planes[0] = a[np.ix_(free, free)]
    planes[1] = b[np.ix_(vacant, vacant)]
    planes[2] = c[np.ix_(free, vacant)]
    for flow, distance in ((a, b), (a.T, b.T)):
        _add_product(planes[2], flow[np.ix_(free, facilities)], distance[np.ix_(vacant, locations)].T)
    among = a[np.ix_(facilities, facilities)] * b[np.ix_(locations, locations)]
    offset = int(among.sum() + c[facilities, locations].sum())
    return planes, offset, reduction


def _add_product(total: Array, left: Array, right: Array) -> None:
    """An exact product of integers. BLAS is far faster than NumPy's loop, so it gets the digits in turn."""
    room = 52 - len(right).bit_length()
    left_bits, right_bits = (max(1, int(bounds.top(matrix)).bit_length()) for matrix in (left, right))
    right_step = min(right_bits, max(room // 2, room - left_bits))
    for right_shift, right_digits in _digits(right, right_bits, right_step):
        for left_shift, left_digits in _digits(left, left_bits, room - right_step):
            for rows in row_strips(len(left)):
                total[rows] += (left_digits[rows] @ right_digits).astype(np.int64) << left_shift + right_shift


def _digits(matrix: Array, bits: int, step: int) -> Iterator[tuple[int, Array]]:
    """Signed digits of `step` bits as floats, each with the place of its lowest bit."""
    signs, sizes = np.sign(matrix), np.abs(matrix)
    for shift in range(0, bits, step):
        yield shift, (signs * ((sizes >> shift) & (2**step - 1))).astype(np.float64)
