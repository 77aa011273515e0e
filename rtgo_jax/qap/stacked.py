"""The search's form of QAPs ``[..., n, n]``, in NumPy for a batch and in JAX for a traced problem.

It is that of ``form.py``, with no branch on the data. So floats are rounded as they stand.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rtgo_jax.core.batches import in_steps, matrix_tops
from rtgo_jax.core.inputs import AnyArray, Array
from rtgo_jax.core.integers import binary_exponent
from rtgo_jax.qap import bounds

BITS = 59
"""Of the largest cost. That leaves room to double it, and for the difference of two."""

_MOST = 2**31 - 1
_NOTHING = -(2**12)  # the exponent of a term that is zero


def crude_bound(tops: list[AnyArray], n: int) -> AnyArray:
    """No cost is larger in magnitude, if the three matrices have these `matrix_tops`."""
    return n * n * tops[0] * tops[1] + n * tops[2]


def rounded(matrices: list[AnyArray]) -> tuple[list[AnyArray], AnyArray]:
    """Flow, distance and linear in int64, and the exponent of the power of two that a score stands for."""
    xp, size = matrices[0].__array_namespace__(), (matrices[0].shape[-1] - 1).bit_length()
    tops = [matrix_tops(matrix) for matrix in matrices]
    flow, distance, linear = map(binary_exponent, tops)
    is_quadratic = (tops[0] > 0) & (tops[1] > 0)
    highest = xp.maximum(
        xp.where(is_quadratic, flow + distance + 2 * size, _NOTHING),
        xp.where(tops[2] > 0, linear + size, _NOTHING),
    )
    unit = xp.where(highest == _NOTHING, 0, highest - BITS)
    flow_step = flow - xp.where(is_quadratic, xp.maximum(flow + distance - unit, 0) // 2, 0)
    steps = flow_step, xp.where(is_quadratic, unit - flow_step, distance), unit
    return [in_steps(*pair) for pair in zip(matrices, steps, strict=True)], unit


def search_planes(
    flow: AnyArray, distance: AnyArray, linear: AnyArray
) -> tuple[list[AnyArray], AnyArray, AnyArray]:
    """Planes with zero diagonals, their traits, and whether making both symmetric doubled the scores."""
    xp, n = flow.__array_namespace__(), flow.shape[-1]
    eye = np.eye(n, dtype=bool).reshape((1,) * (flow.ndim - 2) + (n, n))
    own_flows, own_distances = (xp.where(eye, each, 0).sum(axis=-1) for each in (flow, distance))
    linear = linear + own_flows[..., :, None] * own_distances[..., None, :]
    flow, distance = xp.where(eye, 0, flow), xp.where(eye, 0, distance)

    is_symmetric = [(each == each.mT).all(axis=(-2, -1), keepdims=True) for each in (flow, distance)]
    flow = flow + flow.mT * (is_symmetric[1] & ~is_symmetric[0])
    distance = distance + distance.mT * (is_symmetric[0] & ~is_symmetric[1])
    is_doubled = is_symmetric[0] != is_symmetric[1]
    planes = [flow, distance, linear + linear * is_doubled]
    symmetric = (is_symmetric[0] | is_symmetric[1])[..., 0, 0]
    return planes, traits(planes, symmetric), is_doubled[..., 0, 0]


def traits(planes: Sequence[AnyArray], symmetric: AnyArray) -> AnyArray:
    """Those of `QapTensors`. 16 bits are entries in 16 and sums in 32. 32 or 64 are both in that many.

    Partial sums may wrap, as only a swap's delta and one facility's share of the cost are ever read.
    """
    xp, n = planes[0].__array_namespace__(), planes[0].shape[-1]
    lows = [plane.min(axis=(-2, -1)).astype(np.float64) for plane in planes]
    highs = [plane.max(axis=(-2, -1)).astype(np.float64) for plane in planes]
    tops = [xp.maximum(high, -low) for low, high in zip(lows, highs, strict=True)]
    spread = xp.maximum(highs[0] - lows[0], highs[1] - lows[1])
    falls, rises = [low < 0 for low in lows], [high > 0 for high in highs]
    has_losses = (rises[0] & rises[1]) | (falls[0] & falls[1]) | rises[2]
    has_gains = (rises[0] & falls[1]) | (falls[0] & rises[1]) | falls[2]
    # A swap takes away the terms of two facilities and adds as many. With one sign, these offset.
    room = _MOST / (xp.where(has_losses & has_gains, 4, 2) * bounds.MARGIN) - tops[2]
    is_narrow = 2 * n * tops[0] * tops[1] < room
    if xp is np:  # a finer bound, where that could help
        is_near = ~is_narrow & (tops[0] * tops[1] < room)
        is_near &= _highest_share(planes[0][:, :1], planes[1][:, :1]) < room  # one row fails fast
        flow, distance = (plane[is_near].astype(np.int32) for plane in planes[:2])
        by_rows = _highest_share(flow, distance)
        by_columns = by_rows if symmetric.all() else _highest_share(flow.mT, distance.mT)
        is_narrow[is_near] = by_rows + by_columns < room[is_near]
    bits = xp.where(is_narrow & (spread < _MOST), xp.where(spread < 2**15, 16, 32), 64)
    facts = xp.full_like(bits, n), bits, symmetric, tops[2] > 0, spread < 2**31
    return xp.stack([fact.astype(np.int32) for fact in facts], axis=-1)


def _highest_share(flow: AnyArray, distance: AnyArray) -> Array:
    """No row of the flows ``[K, rows, n]`` has a larger product with a row of the distances, in any order."""
    envelopes = [np.sort(np.abs(each, order="C"), axis=-1).max(axis=-2) for each in (flow, distance)]
    return np.multiply(*envelopes, dtype=float).sum(axis=-1)
