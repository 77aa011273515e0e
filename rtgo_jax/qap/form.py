"""Bring any QAP into the one form that the search knows.

That form is minimised, square and in integers. It has no fixed facilities and zero diagonals, and
either both of its matrices are symmetric (the paper's equation 5) or neither is (equation 4).
"""

from __future__ import annotations

import math
import sys
from fractions import Fraction

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import Scale, power_of_two, quantise, scale_exactly, to_words
from rtgo_jax.core.reduction import Reduction
from rtgo_jax.errors import InputError
from rtgo_jax.qap.tensors import QapTensors

_LIMIT = 2**62  # on a cost, so that the difference of two costs fits in 64 bits
_MARGIN = 1 + Fraction(1, 2**20)  # for bounds that are summed in floats


def search_form(
    flow: Array, distance: Array, linear: Array | None, fixed: dict[int, int], maximize: bool
) -> tuple[QapTensors, Reduction | None, Scale]:
    """The tensors of a QAP, with the ways back to its own permutations and costs."""
    n, k = len(distance), len(flow)
    flow = np.pad(flow, (0, n - k))
    linear = np.zeros((n, n), np.int64) if linear is None else np.pad(linear, ((0, n - k), (0, 0)))
    bound = _cost_bound(flow, distance, linear)
    a, b, c, scale = _to_integers(flow, distance, linear, bound)
    if maximize:
        a, c, scale = -a, -c, scale._replace(unit=-scale.unit)

    c = c + np.outer(a.diagonal(), b.diagonal())
    a, b = a - np.diag(a.diagonal()), b - np.diag(b.diagonal())

    a_symmetric, b_symmetric = np.array_equal(a, a.T), np.array_equal(b, b.T)
    if a_symmetric != b_symmetric and max(_cost_bound(a, b, c), _top(a), _top(b)) < _LIMIT // 2:
        a, b = (a, b + b.T) if a_symmetric else (a + a.T, b)
        c, scale = 2 * c, Scale(scale.unit / 2, error=2 * scale.error)
        a_symmetric = b_symmetric = True

    reduction = None
    if pairs := list(fixed.items())[: n - 1]:  # the last pair of a full set follows from the others
        a, b, c, offset, reduction = _eliminate(a, b, c, *np.array(pairs).T)
        scale = scale._replace(offset=offset)

    spread = max(int(matrix.max()) - int(matrix.min()) for matrix in (a, b))
    bits, symmetric = _narrowest_bits(a, b, c, spread), a_symmetric and b_symmetric
    traits = np.array([len(a), bits, symmetric, c.any(), spread < 2**31], np.int32)
    tensors = QapTensors(to_words(np.stack([a, b, c])), traits, bits, symmetric)
    return tensors, reduction, scale._replace(largest=float(bound))


def _top(matrix: Array) -> Fraction:
    return Fraction(np.abs(matrix).max().item())


def _cost_bound(a: Array, b: Array, c: Array) -> Fraction:
    """No cost is larger in magnitude: the largest entries of both matrices meet, in order."""
    top_a, top_b = _top(a), _top(b)
    bound = sum(map(Fraction, np.abs(c).max(axis=1).tolist()), Fraction(0))
    if top_a and top_b:
        shares = np.sort(np.abs(a), axis=None) / float(top_a) * (np.sort(np.abs(b), axis=None) / float(top_b))
        bound += Fraction(shares.sum()) * top_a * top_b * _MARGIN
    return bound


def _to_integers(a: Array, b: Array, c: Array, bound: Fraction) -> tuple[Array, Array, Array, Scale]:
    if all(matrix.dtype.kind == "i" for matrix in (a, b, c)):
        if bound >= _LIMIT:
            raise InputError(
                f"these matrices allow costs of up to {float(bound):.3g}, whose differences 64 bits cannot "
                "hold. Use larger units, or pass them as floats"
            )
        return a, b, c, Scale()
    if bound > sys.float_info.max:
        raise InputError("these matrices allow costs that a 64-bit float cannot hold. Use larger units")
    if not (a.any() and b.any()):
        a = b = np.zeros(a.shape, np.int64)

    exact_a, exact_b, exact_c = scale_exactly(a), scale_exactly(b), scale_exactly(c)
    if exact_a and exact_b and exact_c:
        product = exact_a[1] * exact_b[1]
        unit = min(product, exact_c[1]) if c.any() else product
        if max(bound, product, exact_c[1] * int(c.any())) / unit < _LIMIT:
            linear = exact_c[0] * int(exact_c[1] / unit) if c.any() else exact_c[0]
            return exact_a[0] * int(product / unit), exact_b[0], linear, Scale(unit)

    # About 60 bits are shared out. A matrix that is exact in few of them leaves the rest to the other.
    unit = power_of_two(bound / 2**60)
    steps = math.isqrt(int(_top(a) * _top(b) / unit)) + 1
    if exact_a and _top(exact_a[0]) <= steps:
        unit_a, rounded = exact_a[1], (False, True)
    elif exact_b and _top(exact_b[0]) <= steps:
        unit_a, rounded = unit / exact_b[1], (True, False)
    else:
        unit_a, rounded = power_of_two(_top(a) / steps), (True, True)
    a, b, c = quantise(a, unit_a), quantise(b, unit / unit_a), quantise(c, unit)
    # An entry is off by half a step at most, and is multiplied by one entry of the other matrix.
    error = rounded[0] * np.abs(b).sum(dtype=float) + rounded[1] * np.abs(a).sum(dtype=float)
    return a, b, c, Scale(unit, error=int(error / 2) + a.size)


def _eliminate(
    a: Array, b: Array, c: Array, facilities: Array, locations: Array
) -> tuple[Array, Array, Array, int, Reduction]:
    """Turn the fixed facilities into a linear term and a constant."""
    free, vacant = (np.setdiff1d(np.arange(len(a)), taken) for taken in (facilities, locations))
    linear = c[np.ix_(free, vacant)]
    for flow, distance in ((a, b), (a.T, b.T)):
        linear += np.einsum("if,lf->il", flow[np.ix_(free, facilities)], distance[np.ix_(vacant, locations)])
    among = a[np.ix_(facilities, facilities)] * b[np.ix_(locations, locations)]
    offset = int(among.sum() + c[facilities, locations].sum())
    order = np.concatenate([vacant, locations])
    parts = free, np.argsort(np.concatenate([free, facilities])), order, np.argsort(order)
    reduction = Reduction(*(part.astype(np.int32) for part in parts))
    return a[np.ix_(free, free)], b[np.ix_(vacant, vacant)], linear, offset, reduction


def _narrowest_bits(a: Array, b: Array, c: Array, spread: int) -> int:
    """16: entries in 16 bits and sums in 32. 32 or 64: both in that many.

    Partial sums may wrap, as only a swap's delta and one facility's share of the cost are ever read.
    """

    def envelope(matrix: Array) -> Array:
        return np.asarray(np.sort(np.abs(matrix), axis=1).max(axis=0), np.float64)

    share = float(envelope(a) @ envelope(b) + envelope(a.T) @ envelope(b.T)) + float(_top(c))
    signs = [{int(np.sign(matrix.min())), int(np.sign(matrix.max()))} - {0} for matrix in (a, b, c)]
    mixed = len({i * j for i in signs[0] for j in signs[1]} | signs[2]) > 1
    # A swap takes away the terms of two facilities and adds as many. With one sign, these offset.
    delta = share * (4 if mixed else 2) * float(_MARGIN)
    return 64 if max(delta, spread) >= 2**31 - 1 else 32 if spread >= 2**15 else 16
