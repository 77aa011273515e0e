"""Many QAPs of one size."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from rtgo_jax.core.batches import Forms, Kind, Problems, as_stack, is_moderate, matrix_tops
from rtgo_jax.core.inputs import AnyArray, Array
from rtgo_jax.core.integers import WORST, exact_powers
from rtgo_jax.errors import InputError
from rtgo_jax.qap import bounds, graph_defaults, stacked
from rtgo_jax.qap.limits import check_matrix_size
from rtgo_jax.qap.outliers import FAR
from rtgo_jax.qap.tensors import QapTensors

_FLOAT_ERROR = 2**10  # steps by which the floats themselves can move a cost
_FEWEST_STEPS = 2**16  # for the largest entry of a matrix that is rounded


class QapBatch(Problems[Kind]):
    """See `QAP.batch`."""

    plane_names = "flow", "distance", "linear"

    def __init__(
        self,
        kind: type[Kind],
        flows: ArrayLike,
        distances: ArrayLike,
        linear: ArrayLike | None,
        maximize: bool,
    ) -> None:
        given = {"flow": flows, "distance": distances} | ({} if linear is None else {"linear": linear})
        arrays = {name: as_stack(name, source, check_matrix_size) for name, source in given.items()}
        check_shapes({name: array.shape[-2:] for name, array in arrays.items()}, maximize)
        super().__init__(kind, arrays, arrays["distance"].shape[-1], bool(maximize))

    def _forms(self, **arrays: Array) -> Forms:
        n, count, sign = self.n, len(arrays["flow"]), -1 if self.maximize else 1
        matrices = [np.zeros((count, n, n), np.int64 if self.whole else np.float64) for _ in range(3)]
        for matrix, given, factor in zip(matrices, arrays.values(), (sign, 1, sign), strict=False):
            np.multiply(given, factor, out=matrix[:, : given.shape[1], : given.shape[2]])
        tops = [matrix_tops(matrix) for matrix in matrices]
        largest = stacked.crude_bound(tops, n)
        twos, tens = np.zeros((2, count), np.int32)
        if self.whole:
            integers, is_exact = matrices, np.ones(count, bool)
            is_ordinary = np.max([largest, *tops], axis=0) < 2**stacked.BITS
        else:
            integers, twos = stacked.rounded(matrices)
            is_exact = _write_decimals(matrices, tops, integers, tens)
            twos[is_exact] = 0
            is_ordinary = is_moderate(np.array(tops)).all(axis=0)
            for matrix, top, own in zip(matrices, tops, integers, strict=True):
                if top.any():
                    is_ordinary &= is_exact | (top == 0) | _rounds_well(matrix, own)

        planes, traits, is_doubled = stacked.search_planes(*integers)
        lowest = np.full(count, -WORST)
        if is_exact.any():
            lowest = np.where(is_exact, _lowest_scores(integers, planes, is_doubled), lowest)
        # An entry is off by half a step at most, and is multiplied by one entry of the other matrix.
        errors = n * n * ((matrix_tops(integers[0]) + matrix_tops(integers[1])) / 2 + 1) + _FLOAT_ERROR
        errors = np.where(is_exact, 0, np.ceil(errors) * (1 + is_doubled))
        return Forms(planes, traits, twos - is_doubled, tens, errors, largest, lowest, is_ordinary)

    def _costs(self, permutations: Array, **arrays: Array) -> Array:
        flow, distance = arrays["flow"], arrays["distance"]
        rows, places = np.arange(len(flow))[:, None], permutations[:, : flow.shape[1]].astype(np.intp)
        cells = ((rows * self.n + places) * self.n)[:, :, None] + places[:, None, :]
        total = (distance.take(cells) * flow).reshape(len(flow), -1).sum(axis=1)
        if "linear" in arrays:
            total = total.astype(np.result_type(total, arrays["linear"]))
            total += arrays["linear"][rows, np.arange(flow.shape[1])[None], places].sum(1, total.dtype)
        return total

    def _styles(self, *planes: Array) -> Array:
        return graph_defaults.styles(*planes[:2])

    def _arrays_for_jax(self, arrays: dict[str, Array]) -> dict[str, Array]:
        return squared(arrays) | {"maximize": np.full(len(self), self.maximize)}

    def with_traits(self, numbers: Array, traits: Array) -> QapTensors:
        return QapTensors(numbers, traits, int(traits[..., 1].max()), bool(traits[..., 2].all()))


def check_shapes(shapes: dict[str, tuple[int, ...]], maximize: object) -> None:
    """Refuse a flow, a distance and perhaps a linear matrix that do not fit together."""
    for name in ("flow", "distance"):
        if len(shapes[name]) != 2 or shapes[name][0] != shapes[name][1]:
            raise InputError(f"{name} must be square, but its shape is {shapes[name]}")
    k, n = shapes["flow"][0], shapes["distance"][0]
    if k > n:
        raise InputError(f"flow has {k} facilities, but distance has only {n} locations")
    if shapes.get("linear", (k, n)) != (k, n):
        raise InputError(f"linear must have shape {(k, n)}, facilities × locations, not {shapes['linear']}")
    if not isinstance(maximize, bool | np.bool_):
        raise InputError(f"maximize must be True or False, not {maximize!r}")


def squared(matrices: dict[str, AnyArray]) -> dict[str, AnyArray]:
    """All as ``[..., n, n]``. The facilities that stand for empty locations have no flow."""
    n = matrices["distance"].shape[-1]

    def padded(matrix: AnyArray) -> AnyArray:
        widths = [(0, 0)] * (matrix.ndim - 2) + [(0, n - size) for size in matrix.shape[-2:]]
        return matrix if matrix.shape[-2] == n else matrix.__array_namespace__().pad(matrix, widths)

    return {name: padded(matrix) for name, matrix in matrices.items()}


def _write_decimals(matrices: list[Array], tops: list[Array], integers: list[Array], tens: Array) -> Array:
    """Scale the instances of short decimals exactly, if their costs fit. Tells which they are."""
    powers, are_exact = zip(*map(exact_powers, matrices, tops), strict=True)
    power = np.where(tops[2] > 0, np.maximum(powers[0] + powers[1], powers[2]), powers[0] + powers[1])
    own_powers = power - powers[1], powers[1], power
    scaled_tops = [top * 10.0**own for top, own in zip(tops, own_powers, strict=True)]
    largest = np.max([stacked.crude_bound(scaled_tops, matrices[0].shape[-1]), *scaled_tops], axis=0)
    is_exact = np.all(are_exact, axis=0) & (largest < 2**stacked.BITS)
    for matrix, target, least, own in zip(matrices, integers, powers, own_powers, strict=True):
        digits = np.rint(matrix[is_exact] * 10.0 ** least[is_exact, None, None]).astype(np.int64)
        target[is_exact] = digits * 10 ** np.maximum(own - least, 0)[is_exact, None, None].astype(np.int64)
    tens[is_exact] = power[is_exact]
    return is_exact


def _rounds_well(matrices: Array, integers: Array) -> Array:
    """Whether no outlier, offset or other matrix takes the bits that most entries need."""
    sizes = np.sort(np.abs(matrices).reshape(len(matrices), -1), axis=1)
    cells, count = sizes.shape[1], np.count_nonzero(sizes, axis=1)
    is_past_specks = np.arange(cells - 1)[None] >= (cells - count + count // 18)[:, None]
    has_outliers = ((sizes[:, 1:] > FAR / 2 * sizes[:, :-1]) & is_past_specks).any(axis=1)
    median = sizes[np.arange(len(sizes)), cells - 1 - count // 2, None]
    is_near = np.abs(sizes - median) < median / FAR
    has_offset = (2 * is_near.sum(axis=1) > count) & (is_near & (sizes != median)).any(axis=1)
    return ~has_outliers & ~has_offset & (matrix_tops(integers) >= _FEWEST_STEPS)


def _lowest_scores(integers: list[Array], planes: list[Array], is_doubled: Array) -> Array:
    """The two bounds of `search_form`: before and after the matrices were given the search's form."""

    def least_product(first: Array, second: Array) -> Array:
        first, second = (np.sort(each.reshape(len(each), -1), axis=1) for each in (first, second))
        return np.einsum("ki,ki->k", first, second[:, ::-1])

    def cheapest(linear: Array) -> Array:
        return linear.min(axis=2).sum(axis=1) if linear.any() else np.zeros(len(linear), np.int64)

    pairs = least_product(*map(bounds.off_diagonal, integers[:2]))
    diagonals = least_product(*(each.diagonal(0, 1, 2) for each in integers[:2]))
    before = (pairs + diagonals + cheapest(integers[2])) * (1 + is_doubled)
    if is_doubled.any():
        pairs = least_product(*map(bounds.off_diagonal, planes[:2]))
    return np.maximum(before, pairs + cheapest(planes[2]))
