"""The quadratic assignment problem."""

from __future__ import annotations

import functools
import numbers
import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from rtgo_jax.core.choice import Choice, Given
from rtgo_jax.core.inputs import (
    Array,
    Labels,
    Matrix,
    alignment,
    as_labels,
    as_matrix,
    holds_text,
    is_positional,
)
from rtgo_jax.core.kernels import Kernels, ProblemKernels
from rtgo_jax.core.names import Names
from rtgo_jax.core.problem import Problem
from rtgo_jax.display import counted
from rtgo_jax.errors import InputError, RoundingWarning
from rtgo_jax.qap import costs, defaults, graph_defaults, objective
from rtgo_jax.qap.annealing import Annealing
from rtgo_jax.qap.blocks import Blocks
from rtgo_jax.qap.compact import SMALL, compact_copies, widened
from rtgo_jax.qap.cuda import combine, none
from rtgo_jax.qap.ejection import Ejection
from rtgo_jax.qap.exchange import Exchange
from rtgo_jax.qap.form import search_form
from rtgo_jax.qap.growth import Growth
from rtgo_jax.qap.limits import check_qap_size
from rtgo_jax.qap.relaxation import Relaxation
from rtgo_jax.qap.tabu import Tabu
from rtgo_jax.qap.tensors import QapTensors


class QAP(Problem):
    """Place facilities at locations, one at each.

    In a permutation ``p``, ``p[i]`` is the location of facility ``i``. Its cost is the sum of
    ``flow[i, j] * distance[p[i], p[j]]`` and of ``linear[i, p[i]]``, as in QAPLIB and SciPy.

    Parameters
    ----------
    flow : array_like, ``[k, k]``
    distance : array_like, ``[n, n]``
        With ``k < n``, the last ``n - k`` entries of a permutation are the empty locations.
    linear : array_like, ``[k, n]``, optional
    fixed : mapping or pairs, optional
        ``{facility: location}``, by name where there are names, or by position.
    maximize : bool
    facilities, locations : sequence, optional
        Names. A DataFrame's labels are the default, and its axes are matched by label.
    coordinates : array_like, ``[n, 2]``, optional
        Where plots draw the locations. The cost depends on `distance` alone.
    name, best_known, note : optional
        Shown with the problem and its results. The search never sees them.
    """

    kind = "qap"
    operators = Annealing, Blocks, Ejection, Exchange, Growth, Relaxation, Tabu
    compact: tuple[Array, Array]  # flow and distance; large matrices of integers have their narrowest type
    tensors: QapTensors
    _defined_by = "n", "flow", "distance", "linear", "fixed", "maximize"

    def __init__(
        self,
        flow: Any,
        distance: Any,
        *,
        linear: Any = None,
        fixed: Mapping[Any, Any] | Iterable[Any] | None = None,
        maximize: bool = False,
        facilities: Iterable[Hashable] | None = None,
        locations: Iterable[Hashable] | None = None,
        coordinates: Any = None,
        name: str | None = None,
        best_known: float | None = None,
        note: str | None = None,
    ) -> None:
        flows, distances = square_matrix("flow", flow), square_matrix("distance", distance)
        self.compact = compact_copies(flows.values, distances.values)
        k, self.n = map(len, self.compact)
        if k > self.n:
            raise InputError(f"flow has {k} facilities, but distance has only {self.n} locations")
        if not isinstance(maximize, bool | np.bool_):
            raise InputError(f"maximize must be True or False, not {maximize!r}")
        self.facilities = as_labels("facilities", facilities, flows.rows, k)
        self.locations = as_labels("locations", locations, distances.rows, self.n)
        self.linear = None
        if linear is not None:
            rows, columns = self.facilities or flows.rows, self.locations or distances.rows
            self.linear = _linear(linear, (k, self.n), rows, columns)
        self.coordinates = None
        if coordinates is not None:
            self.coordinates = _coordinates(coordinates, self.n, self.locations)
        self.fixed = self._pairs("fixed", fixed)
        self.maximize = bool(maximize)
        self.name, self.best_known, self.note = name, best_known, note

        given = [matrix for matrix in (*self.compact, self.linear) if matrix is not None]
        for matrix in given:
            matrix.flags.writeable = False
        self.whole = all(matrix.dtype.kind == "i" for matrix in given)
        self.names = Names(("facility", "location"), self.locations, self.facilities, k)
        form = search_form(*self.compact, self.linear, self.fixed, self.maximize)
        tensors, reduction, precision, self._lowest_score = form
        scale = precision.scale._replace(whole=self.whole, error_near_best=precision.error_near_best)
        super().__init__(tensors, scale, reduction)
        if precision.warning:
            warnings.warn(precision.warning, RoundingWarning, stacklevel=2)

    @functools.cached_property
    def flow(self) -> Array:
        """``[k, k]`` in int64 or float64."""
        return widened(self.compact[0])

    @functools.cached_property
    def distance(self) -> Array:
        """``[n, n]`` in int64 or float64."""
        return widened(self.compact[1])

    @property
    def _facility_count(self) -> int:
        return len(self.compact[0] if self.on_host else self.flow)

    @property
    def dimensions(self) -> str:
        """Its size as tables of instances write it."""
        return str(self.n)

    @property
    def kernels(self) -> ProblemKernels:
        return ProblemKernels(Kernels("qap/none", none.run), combine.run, QAP.sample)

    def _arrays_for_jax(self) -> dict[str, Array]:
        """All three are ``[n, n]``: the facilities that stand for empty locations have no flow."""
        empty = self.n - self._facility_count
        flow = np.pad(self.flow, (0, empty))
        linear = np.zeros_like(flow) if self.linear is None else np.pad(self.linear, ((0, empty), (0, 0)))
        matrices = {"flow": flow, "distance": self.distance, "linear": linear}
        return {name: self._for_jax(each) for name, each in matrices.items()} | {
            "maximize": np.array(self.maximize)
        }

    def objective(self, ideas: jax.Array) -> jax.Array:
        return objective.costs(self.tensors, ideas)

    def traced_costs(self, permutations: jax.Array) -> jax.Array:
        flow, distance, linear = map(jnp.asarray, (self.flow, self.distance, self.linear))

        def one(p: jax.Array) -> jax.Array:
            return (flow * distance[p][:, p]).sum() + linear[jnp.arange(self.n), p].sum()

        return jax.vmap(one)(permutations)

    @classmethod
    def sample(cls) -> QAP:
        """A small problem, on which the kernels are checked."""
        return QAP(*np.random.default_rng(0).integers(0, 100, (2, 19, 19)))

    def paper_method(self) -> Choice:
        return defaults.PAPER

    def default_method(self, given: Given) -> Choice:
        return graph_defaults.choose(self.tensors, given)

    def _pairs(self, name: str, given: Any) -> dict[int, int]:
        try:
            pairs = given.items() if hasattr(given, "items") else () if given is None else given
            pairs = [(facility, location) for facility, location in pairs]
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must be {{facility: location}}, or a list of such pairs") from error
        placed: dict[int, int] = {}
        taken: set[int] = set()
        for facility, location in pairs:
            i = _position(f"{name} has the facility", facility, self.facilities, self._facility_count)
            j = _position(f"{name} has the location", location, self.locations, self.n)
            if i in placed or j in taken:
                twice = f"facility {facility}" if i in placed else f"location {location}"
                raise InputError(f"{name} uses {twice} twice")
            placed[i] = j
            taken.add(j)
        return dict(sorted(placed.items()))

    @functools.cached_property
    def _few_flows(self) -> costs.Entries | None:
        flow = self.compact[0]
        return costs.entries(flow) if self.n > SMALL and costs.are_few(np.count_nonzero(flow), flow) else None

    def costs(self, permutations: Array) -> Array:
        flow, distance = self.compact
        places = permutations[:, : len(flow)]
        if self.whole:
            total = costs.whole_sums(self._few_flows or flow, distance, places)
        else:
            total = costs.float_sums(flow, distance, places)
        if self.linear is not None:
            total += self.linear[np.arange(len(flow)), places].sum(axis=1, dtype=total.dtype)
        return total

    def check_permutations(self, name: str, permutations: Any) -> Array:
        k, series = self._facility_count, hasattr(permutations, "items") and np.ndim(permutations) == 1
        if isinstance(permutations, Mapping) or (series and holds_text(np.asarray(permutations))):
            placed = self._pairs(name, permutations)
            if left := [label for i, label in enumerate(self.facilities or range(k)) if i not in placed]:
                raise InputError(f"{name} gives no location for the facility {left[0]!r}")
            permutations = list(placed.values())
        return super().check_permutations(name, permutations)

    def check_constraints(self, name: str, permutations: Array) -> None:
        for facility, location in self.fixed.items():
            if (permutations[..., facility] != location).any():
                who = self.facilities[facility] if self.facilities else facility
                where = self.locations[location] if self.locations else location
                raise InputError(
                    f"{name} breaks a fixed pair: facility {who!r} must be at location {where!r}"
                )

    def lowest_score(self) -> int | None:
        return self._lowest_score

    def describe(self) -> str:
        parts = [
            f"QAP, {counted(self._facility_count, 'facility', 'facilities')} at {counted(self.n, 'location')}"
        ]
        parts += ["linear term"] * (self.linear is not None) + [f"{len(self.fixed)} fixed"] * bool(self.fixed)
        return ", ".join(parts + ["maximised"] * self.maximize)

    def _definition(self) -> Iterable[ArrayLike]:
        linear = np.zeros(0) if self.linear is None else self.linear
        return [self.flow, self.distance, linear, np.array(list(self.fixed.items()), np.int64), self.maximize]


def _check_size(rows: int, columns: int) -> None:
    check_qap_size(max(rows, columns))


def square_matrix(name: str, source: Any) -> Matrix:
    """A checked square matrix, with its columns in the order of its rows' labels. It may be borrowed."""
    values, rows, columns = as_matrix(name, source, _check_size, borrow=True)
    if values.shape[0] != values.shape[1]:
        raise InputError(f"{name} must be square, but its shape is {values.shape}")
    order = alignment(f"the rows and columns of {name}", columns, rows)
    if rows and is_positional(rows) and isinstance(order, slice) and columns != tuple(map(str, rows)):
        rows = columns
    return Matrix(values[:, order], rows, rows)


def _linear(
    source: Any, shape: tuple[int, int], facilities: Labels | None, locations: Labels | None
) -> Array:
    values, rows, columns = as_matrix("linear", source, _check_size)
    if values.shape != shape:
        raise InputError(f"linear must have shape {shape}, facilities × locations, not {values.shape}")
    values = values[alignment("the rows of linear and the facilities", rows, facilities)]
    return np.ascontiguousarray(
        values[:, alignment("the columns of linear and the locations", columns, locations)]
    )


def _coordinates(source: Any, n: int, locations: Labels | None) -> Array:
    values, rows, _ = as_matrix("coordinates", source, _check_size)
    if values.shape != (n, 2):
        raise InputError(f"coordinates must have shape {(n, 2)}, not {values.shape}")
    return values[alignment("the coordinates and the locations", rows, locations)]


def _position(what: str, key: Any, labels: Labels | None, count: int) -> int:
    if labels and key in labels:
        return labels.index(key)
    # Beside names that are numbers, a position could be mistaken for a name.
    by_position = not labels or not any(isinstance(label, numbers.Number) for label in labels)
    if by_position and isinstance(key, numbers.Real) and key in range(count):
        return int(float(key))
    choices = ["one of the names"] * bool(labels) + [f"a position from 0 to {count - 1}"] * by_position
    shown = key.item() if isinstance(key, np.generic) else key
    raise InputError(f"{what} {shown!r}, which is not {' or '.join(choices)}")
