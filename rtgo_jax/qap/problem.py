"""The quadratic assignment problem."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from rtgo_jax.core.batches import Problems
from rtgo_jax.core.choice import Choice, Given
from rtgo_jax.core.hashing import is_permutation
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
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.permutations import is_traced
from rtgo_jax.core.problem import Problem
from rtgo_jax.core.rules import Rules
from rtgo_jax.core.traced_data import TracedForm, refuse_options
from rtgo_jax.core.work import Work
from rtgo_jax.display import counted
from rtgo_jax.errors import InputError, RoundingWarning
from rtgo_jax.qap import card_work, costs, defaults, graph_defaults, objective, traced
from rtgo_jax.qap.annealing import Annealing
from rtgo_jax.qap.batch import QapBatch, check_shapes, squared
from rtgo_jax.qap.blocks import Blocks
from rtgo_jax.qap.compact import SMALL, compact_copy, widened
from rtgo_jax.qap.cuda.ideas import combined, scored
from rtgo_jax.qap.ejection import Ejection
from rtgo_jax.qap.exchange import Exchange
from rtgo_jax.qap.form import search_form
from rtgo_jax.qap.growth import Growth
from rtgo_jax.qap.limits import check_matrix_size
from rtgo_jax.qap.precision import COST_LIMIT, cost_bound
from rtgo_jax.qap.relaxation import Relaxation
from rtgo_jax.qap.tabu import Tabu
from rtgo_jax.qap.tensors import QapTensors


class QAP(Problem):
    """Place facilities at locations, one at each.

    In a permutation ``p``, ``p[i]`` is the location of facility ``i``. Its cost is the sum of
    ``flow[i, j] * distance[p[i], p[j]]`` and of ``linear[i, p[i]]``, as in QAPLIB and SciPy.
    The three matrices may be traced, in a problem without `fixed` and `allowed`.

    Parameters
    ----------
    flow : array_like, ``[k, k]``
    distance : array_like, ``[n, n]``
        With ``k < n``, the last ``n - k`` entries of a permutation are the empty locations.
    linear : array_like, ``[k, n]``, optional
    fixed : mapping or pairs, optional
        ``{facility: location}``, by name where there are names, or by position.
    allowed : array_like of bool, ``[k, n]``, optional
        Whether each facility may be at each location.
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
    linear: Array | None = None
    allowed: Array | None = None  # bool [n, n]: the facilities that stand for empty locations may be anywhere
    example: Array  # with `allowed`, a permutation that keeps it
    _defined_by = "n", "flow", "distance", "linear", "fixed", "allowed", "maximize"

    def __init__(
        self,
        flow: ArrayLike,
        distance: ArrayLike,
        *,
        linear: ArrayLike | None = None,
        fixed: Mapping[Any, Hashable] | Iterable[Sequence[Hashable]] | None = None,
        allowed: ArrayLike | None = None,
        maximize: bool = False,
        facilities: Iterable[Hashable] | None = None,
        locations: Iterable[Hashable] | None = None,
        coordinates: ArrayLike | None = None,
        name: str | None = None,
        best_known: float | None = None,
        note: str | None = None,
    ) -> None:
        if is_traced((flow, distance, linear)):
            refuse_options(QAP, locals(), ("flow", "distance", "linear", "maximize"))
            arrays = traced.arrays(flow, distance, linear, maximize)
            self._hold(np.shape(arrays["flow"])[0], arrays)
            return
        flows, distances = square_matrix("flow", flow), square_matrix("distance", distance)
        flow, distance = costs.side_by_side(compact_copy, (flows.values, distances.values))
        self.compact = flow, distance
        k, self.n = map(len, self.compact)
        check_shapes({"flow": flows.values.shape, "distance": distances.values.shape}, maximize)
        self.facilities = as_labels("facilities", facilities, flows.rows, k)
        self.locations = as_labels("locations", locations, distances.rows, self.n)
        if linear is not None:
            rows, columns = self.facilities or flows.rows, self.locations or distances.rows
            self.linear = _linear(linear, (k, self.n), rows, columns)
        self.coordinates = None
        if coordinates is not None:
            self.coordinates = _coordinates(coordinates, self.n, self.locations)
        self.names = Names(("facility", "location"), self.locations, self.facilities, k)
        self._rules = Rules(self.n, self.names, fixed, allowed=allowed)
        self.fixed, self.allowed = self._rules.fixed, self._rules.allowed
        self.maximize = bool(maximize)
        self.name, self.best_known, self.note = name, best_known, note

        given = [matrix for matrix in (*self.compact, self.linear) if matrix is not None]
        for matrix in given:
            matrix.flags.writeable = False
        self.whole = all(matrix.dtype.kind == "i" for matrix in given)
        form = search_form(*self.compact, self._searched_linear(), self.fixed, self.maximize)
        self._lowest_score = form.lowest_score
        super().__init__(form.tensors, form.scale, form.reduction)
        if form.warning:
            warnings.warn(form.warning, RoundingWarning, stacklevel=2)

    @classmethod
    def batch(
        cls,
        flows: ArrayLike,
        distances: ArrayLike,
        *,
        linear: ArrayLike | None = None,
        maximize: bool = False,
    ) -> Problems[Self]:
        """Make many QAPs of one size at once, for `solve_many`.

        Parameters
        ----------
        flows : array_like, ``[K, k, k]``
        distances : array_like, ``[K, n, n]``
        linear : array_like, ``[K, k, n]``, optional
            A matrix that all instances share may be given once, without the first axis.
        maximize : bool
        """
        return QapBatch(cls, flows, distances, linear, maximize)

    def _searched_linear(self) -> Array | None:
        """With a penalty that makes every forbidden permutation worse than every allowed one.

        The search starts with an allowed one among its ideas, so its best is always allowed.
        """
        if self.allowed is None:
            return self.linear
        k, sign = len(self.compact[0]), -1 if self.maximize else 1
        linear = np.zeros((k, self.n), np.int64) if self.linear is None else self.linear
        self.example = self._rules.example(np.pad(sign * linear, ((0, self.n - k), (0, 0)))).astype(np.int32)
        spread = 2 * cost_bound(self.flow, self.distance, linear)
        # Few digits keep short decimals exact, and the margin outlasts any rounding.
        penalty = int(spread) + 1 if self.whole else float(f"{1.5 * float(spread) or 1:.1e}")
        if self.whole and penalty * (k + 1) >= COST_LIMIT:
            raise InputError(
                f"with allowed, 64 bits cannot hold these costs of up to {float(spread / 2):.3g}. "
                "Use larger units, or pass the matrices as floats"
            )
        return np.where(self.allowed[:k], linear, linear + sign * penalty)

    def warm_start(self, initial: object) -> object:
        if self.allowed is None or (initial is not None and self.on_host and not is_traced(initial)):
            return initial
        if initial is None:
            return self.example
        rows = jnp.asarray(initial)
        if rows.shape[-1:] != (self.n,):
            return rows  # to be refused
        rows = rows.reshape(-1, self.n)
        is_allowed = jnp.asarray(self.allowed)[jnp.arange(self.n)[None], rows.astype(jnp.int32)].all(axis=1)
        is_kept = is_allowed | ~jax.vmap(is_permutation)(rows.astype(jnp.int32))  # those are refused too
        return jnp.where(is_kept[:, None], rows, self.example[None])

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
        return ProblemKernels(Kernels("qap/none", scored), combined, QAP.sample)

    def _arrays_for_jax(self) -> dict[str, Array]:
        """All three are ``[n, n]``: the facilities that stand for empty locations have no flow."""
        linear = np.zeros((self.n, self.n), self.flow.dtype) if self.linear is None else self.linear
        matrices = squared({"flow": self.flow, "distance": self.distance, "linear": linear})
        arrays = {name: self._for_jax(each) for name, each in matrices.items()}
        if self.allowed is not None:
            arrays |= {"allowed": self._rules.open_places(), "example": self.example}
        return arrays | {"maximize": np.array(self.maximize)}

    def objective(self, ideas: jax.Array) -> jax.Array:
        return objective.costs(self.tensors, ideas)

    def traced_costs(self, permutations: jax.Array) -> jax.Array:
        return jax.vmap(lambda p: self._terms(p).sum() + self._linear_cost(p))(permutations)

    def traced_cost(self, permutation: jax.Array) -> jax.Array:
        return self._terms(permutation).sum(axis=1).sum() + self._linear_cost(permutation)

    def _terms(self, p: jax.Array) -> jax.Array:
        return jnp.asarray(self.flow) * jnp.asarray(self.distance)[p][:, p]

    def _linear_cost(self, p: jax.Array) -> jax.Array | int:
        return 0 if self.linear is None else jnp.asarray(self.linear)[jnp.arange(self.n), p].sum()

    def _traced_form(self) -> TracedForm:
        arrays: dict[str, Any] = {"linear": None} | self._arrays
        return traced.form(**arrays)

    def traced_method(self, given: Given) -> Choice:
        return defaults.TRACED.with_given(given)

    @classmethod
    def sample(cls) -> QAP:
        """A small problem, on which the kernels are checked."""
        return QAP(*np.random.default_rng(0).integers(0, 100, (2, 19, 19)))

    def paper_method(self) -> Choice:
        return defaults.PAPER

    def default_method(self, given: Given) -> Choice:
        return graph_defaults.choose(self.tensors, given)

    def card_work(self, operator: Operator) -> list[Work]:
        return card_work.launches(self.tensors, operator)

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
            placed = self._rules.placements(name, permutations)
            if left := [label for i, label in enumerate(self.facilities or range(k)) if i not in placed]:
                raise InputError(f"{name} gives no location for the facility {left[0]!r}")
            permutations = list(placed.values())
        return super().check_permutations(name, permutations)

    def check_constraints(self, name: str, permutations: Array) -> None:
        self._rules.check(name, permutations)

    def agrees(self, permutation: Array, cost: float, score: int) -> bool:
        """The score of a forbidden permutation holds a penalty."""
        return super().agrees(permutation, cost, score) or bool(self._rules.breach(permutation))

    def check_answer(self, permutation: Array, cost: float, score: int) -> None:
        super().check_answer(permutation, cost, score)
        self.check_constraints("the answer", permutation)

    def describe(self) -> str:
        facilities = counted(self._facility_count, "facility", "facilities")
        parts = [f"QAP, {facilities} at {counted(self.n, 'location')}"]
        parts += ["linear term"] * (self.linear is not None) + self._rules.describe()
        return ", ".join(parts + ["maximised"] * self.maximize)

    def _definition(self) -> Iterable[ArrayLike]:
        linear = np.zeros(0) if self.linear is None else self.linear
        fixed = np.array(list(self.fixed.items()), np.int64)
        allowed = [] if self.allowed is None else [self.allowed]
        return [self.flow, self.distance, linear, fixed, self.maximize, *allowed]


def square_matrix(name: str, source: ArrayLike) -> Matrix:
    """A checked square matrix, with its columns in the order of its rows' labels. It may be borrowed."""
    values, rows, columns = as_matrix(name, source, check_matrix_size, borrow=True)
    if values.shape[0] != values.shape[1]:
        raise InputError(f"{name} must be square, but its shape is {values.shape}")
    order = alignment(f"the rows and columns of {name}", columns, rows)
    if rows and is_positional(rows) and isinstance(order, slice) and columns != tuple(map(str, rows)):
        rows = columns
    return Matrix(values[:, order], rows, rows)


def _linear(
    source: ArrayLike, shape: tuple[int, int], facilities: Labels | None, locations: Labels | None
) -> Array:
    values, rows, columns = as_matrix("linear", source, check_matrix_size)
    if values.shape != shape:
        raise InputError(f"linear must have shape {shape}, facilities × locations, not {values.shape}")
    values = values[alignment("the rows of linear and the facilities", rows, facilities)]
    values = values[:, alignment("the columns of linear and the locations", columns, locations)]
    return np.ascontiguousarray(values)


def _coordinates(source: ArrayLike, n: int, locations: Labels | None) -> Array:
    values, rows, _ = as_matrix("coordinates", source, check_matrix_size)
    if values.shape != (n, 2):
        raise InputError(f"coordinates must have shape {(n, 2)}, not {values.shape}")
    return values[alignment("the coordinates and the locations", rows, locations)]
