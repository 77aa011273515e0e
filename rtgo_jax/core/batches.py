"""Many instances of one shape, held as arrays with a leading axis K."""

from __future__ import annotations

import abc
import copy
import functools
import hashlib
import operator
import warnings
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, overload

import jax
import numpy as np

from rtgo_jax.core.inputs import AnyArray, Array, as_matrix, as_permutations
from rtgo_jax.core.integers import WORST, Scale, from_words, narrowest_type, to_words, two_to
from rtgo_jax.core.problem import Problem
from rtgo_jax.core.reduction import NoReduction
from rtgo_jax.core.tensors import IntegerTensors
from rtgo_jax.core.traced_data import in_jax
from rtgo_jax.display import counted
from rtgo_jax.errors import InputError, RoundingWarning

Kind = TypeVar("Kind", bound=Problem, covariant=True)

Rows = slice | Array
"""Some instances of a batch."""

_CELLS_AT_ONCE = 2**16  # which stay in the cache


class Forms(NamedTuple):
    """Instances in the integers of the search, each with the parts of its `Scale`."""

    planes: list[Array]  # each [K, rows, columns]
    traits: Array  # [K, traits]
    twos: Array  # [K]: a score of 1 stands for ±2**twos / 10**tens
    tens: Array
    errors: Array
    largest: Array
    lowest: Array  # a score that no permutation can beat, or -WORST
    is_ordinary: Array  # the others need the care that a single problem gets, and that sets their forms


class Problems(Sequence[Kind]):
    """Instances of one shape, from `QAP.batch` or `FlowShop.batch`.

    `solve_many`, `evaluate`, `cost` and ``jax.vmap`` take it whole. ``problems[k]`` makes one problem, and
    a slice or an array of indices gives a smaller batch.

    Attributes
    ----------
    n : int
        The length of a permutation.
    """

    plane_names: ClassVar[tuple[str, ...]]  # of the arrays that the planes of the tensors stand for

    def __init__(self, kind: type[Kind], arrays: dict[str, Array], n: int, maximize: bool = False) -> None:
        counts = {name: len(array) for name, array in arrays.items() if array.ndim == 3}
        if not counts:
            shapes = " and ".join(f"{name} has the shape {array.shape}" for name, array in arrays.items())
            raise InputError(f"a batch needs a first axis for its instances, but {shapes}")
        if len(set(counts.values())) > 1:
            listed = ", ".join(f"{name} has {count:,}" for name, count in counts.items())
            raise InputError(f"all arrays must have as many instances, but {listed}")
        count = max(counts.values())
        if not count:
            raise InputError("a batch needs at least one instance")
        self.kind, self.n, self.maximize = kind, n, maximize
        self.arrays = {
            name: np.broadcast_to(each, (count, *each.shape[-2:])) for name, each in arrays.items()
        }
        self.whole = all(array.dtype.kind == "i" for array in arrays.values())
        self.units, self.offsets = np.zeros((2, count))  # a cost is about (score + offset) * unit
        self._on_device: dict[bool, dict[str, jax.Array]] = {}  # with x64 off and on
        blurred: list[str] = []
        parts = [self._checked_forms(rows, blurred) for rows in self.blocks(count)]
        self.forms: Forms = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
        if blurred:
            more = f" ({len(blurred) - 1:,} more instances are like it)" * (len(blurred) > 1)
            warnings.warn(blurred[0] + more, RoundingWarning, stacklevel=4)

    # What a kind of problem defines.

    @abc.abstractmethod
    def _forms(self, **arrays: Array) -> Forms:
        """Those of some instances, from their arrays in 64 bits."""

    @abc.abstractmethod
    def _costs(self, permutations: Array, **arrays: Array) -> Array:
        """The exact costs ``[K]`` of one permutation for each of some instances."""

    @abc.abstractmethod
    def _styles(self, *planes: Array) -> Array:
        """Integers ``[K, facts]``: what the default method reads from the numbers, beside the traits."""

    @abc.abstractmethod
    def with_traits(self, numbers: Array, traits: Array) -> IntegerTensors:
        """Tensors whose static facts hold for all rows of `traits`."""

    def proves_optimal(self, index: int, score: int) -> bool:
        """See `Problem`."""
        return False

    # The arrays.

    def blocks(self, count: int) -> Iterator[slice]:
        """So many rows, a few at a time."""
        step = max(1, _CELLS_AT_ONCE // max(array[0].size for array in self.arrays.values()))
        return (slice(first, first + step) for first in range(0, count, step))

    def _wide(self, rows: Rows | int) -> dict[str, Array]:
        return {
            name: array[rows].astype(np.int64 if array.dtype.kind == "i" else np.float64)
            for name, array in self.arrays.items()
        }

    def _checked_forms(self, rows: slice, blurred: list[str]) -> Forms:
        with np.errstate(all="ignore"):  # bad numbers are not ordinary
            forms = self._forms(**self._wide(rows))
            self.units[rows] = np.ldexp(10.0**-forms.tens, forms.twos) * (-1 if self.maximize else 1)
        for row in np.flatnonzero(~forms.is_ordinary).tolist():
            index = rows.start + row
            with warnings.catch_warnings(record=True, action="always", category=RoundingWarning) as caught:
                problem = self._alone(index)
            blurred += [f"problems[{index}]: {warning.message}" for warning in caught]
            tensors, scale, lowest = problem.tensors, problem.scale, problem.lowest_score()
            assert isinstance(tensors, IntegerTensors)
            for plane, own in zip(forms.planes, from_words(tensors.numbers), strict=True):
                plane[row] = own
            forms.traits[row], forms.errors[row] = tensors.traits, scale.resolution
            forms.lowest[row] = -WORST if lowest is None else lowest
            self.units[index], self.offsets[index] = scale.unit, scale.offset
        return forms._replace(planes=[plane.astype(narrowest_type(plane)) for plane in forms.planes])

    def _alone(self, index: int) -> Kind:
        options: dict[str, Any] = self._wide(index) | ({"maximize": True} if self.maximize else {})
        try:
            return self.kind(**options)
        except InputError as error:
            raise InputError(f"problems[{index}]: {error}") from error

    def numbers(self, rows: Rows | int) -> Array:
        """Those of the rows' tensors."""
        return to_words(np.stack([plane[rows] for plane in self.forms.planes], axis=-3, dtype=np.int64))

    def tensors(self, index: int) -> IntegerTensors:
        """Those of one instance."""
        return self.with_traits(self.numbers(index), self.forms.traits[index])

    def scores(self, indices: Array, ideas: Array) -> Array:
        """As `costs`, in the integers of the search."""
        planes = (plane[indices].astype(np.int64) for plane in self.forms.planes)
        return self._costs(ideas, **dict(zip(self.plane_names, planes, strict=True)))

    def evaluate(self, permutations: Array) -> Array:
        """The exact costs ``[K, ...]`` of checked permutations ``[K, ..., n]``."""
        indices = np.arange(len(self)).repeat(permutations[0].size // self.n)
        return self.costs(indices, permutations.reshape(-1, self.n)).reshape(permutations.shape[:-1])

    def costs(self, indices: Array, permutations: Array) -> Array:
        """The exact costs ``[N]`` of checked permutations ``[N, n]``, each for the instance of its index."""
        costs = np.zeros(len(indices), np.int64 if self.whole else np.float64)
        for rows in self.blocks(len(indices)):
            costs[rows] = self._costs(permutations[rows], **self._wide(indices[rows]))
        return costs

    def check_permutations(self, name: str, permutations: object) -> Array:
        """Refuse anything but permutations ``[K, ..., n]``."""
        checked = as_permutations(name, getattr(permutations, "permutations", permutations), self.n)
        self.check_leading_axis(name, checked.shape)
        return checked

    def check_leading_axis(self, name: str, shape: tuple[int, ...]) -> None:
        """Refuse permutations that are not sorted by instance."""
        if shape[:-1][:1] != (len(self),):
            raise InputError(
                f"{name} must have the shape [{len(self)}, ..., {self.n}], with a first axis for the "
                f"instances, not {list(shape)}"
            )

    def alike(self) -> list[Array]:
        """The indices, sorted into the sets that the default method plans alike."""
        planes = self.forms.planes
        styles = [self._styles(*(plane[rows] for plane in planes)) for rows in self.blocks(len(self))]
        facts = np.column_stack([self.forms.traits, np.concatenate(styles)])
        order = np.lexsort(facts.T)
        return np.split(order, 1 + np.flatnonzero(np.diff(facts[order], axis=0).any(axis=1)))

    @functools.cached_property
    def fingerprint(self) -> str:
        """A digest of the definition. Checkpoints store it, so it must never change for given data."""
        digest = hashlib.sha256(f"{self.kind.kind} {self.maximize}".encode())
        for name, array in self.arrays.items():
            digest.update(f"{name} {array.dtype.kind} {array.shape}".encode())
            for rows in self.blocks(len(self)):
                digest.update(array[rows].astype(f"<{array.dtype.kind}8").tobytes())
        return digest.hexdigest()

    # Inside JAX, it is a stack of problems whose data counts as traced.

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    @staticmethod
    def _unflatten(fixed: tuple[type[Kind], int], parts: Sequence[object]) -> Any:
        return fixed[0]._unflatten(fixed[1], parts)

    def _arrays_for_jax(self, arrays: dict[str, Array]) -> dict[str, Array]:
        """What each problem holds."""
        return arrays

    def _flatten(self) -> tuple[tuple[object, ...], tuple[type[Kind], int]]:
        x64 = bool(jax.enable_x64.value)
        if x64 not in self._on_device:
            fits = x64 or not self.whole or self.forms.largest.max() < 2**31 - 1
            arrays = {
                name: in_jax(each) if fits else each.astype(float) for name, each in self.arrays.items()
            }
            with jax.ensure_compile_time_eval():
                self._on_device[x64] = jax.device_put(self._arrays_for_jax(arrays))
        return (None, NoReduction(), None, self._on_device[x64], None, None), (self.kind, self.n)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_on_device": {}}

    # As a sequence.

    def __len__(self) -> int:
        return len(self.units)

    @overload
    def __getitem__(self, index: int) -> Kind: ...
    @overload
    def __getitem__(self, index: Rows) -> Self: ...
    def __getitem__(self, index: int | Rows) -> Kind | Self:
        if not isinstance(index, slice) and not np.ndim(index):
            return self._one(range(len(self))[operator.index(index)])
        part = copy.copy(self)
        vars(part).pop("fingerprint", None)
        for name in ("arrays", "forms", "units", "offsets"):
            setattr(part, name, jax.tree.map(lambda leaf: leaf[index], getattr(self, name)))
        if not len(part):
            raise InputError("a batch needs at least one instance")
        return part

    def _one(self, index: int) -> Kind:
        """It keeps the batch's integers, so that a search of it has the bits of the batch's."""
        problem, forms = self._alone(index), self.forms
        if forms.is_ordinary[index]:
            unit = Fraction(2) ** int(forms.twos[index]) / Fraction(10) ** int(forms.tens[index])
            error, largest = int(forms.errors[index]), float(forms.largest[index])
            scale = Scale(-unit if self.maximize else unit, 0, error, largest, whole=self.whole)
            lowest = int(forms.lowest[index])
            problem.rescale(self.tensors(index), scale, None if lowest == -WORST else lowest)
        return problem

    def __repr__(self) -> str:
        return f"<Problems: {counted(len(self), 'instance')} of {self._alone(0).describe()}>"


def as_stack(name: str, source: Any, check_size: Callable[[int, int], None]) -> Array:
    """A private copy of matrices ``[K, rows, columns]``, or of one, in narrow integers or in floats."""
    if isinstance(source, jax.core.Tracer):
        raise InputError(f"{name} is traced, so make one problem of each instance under jax.vmap")
    is_listed = isinstance(source, list | tuple)
    if hasattr(source, "columns") or (is_listed and any(hasattr(each, "columns") for each in source[:1])):
        raise InputError(f"a batch has no labels: give {name} as plain arrays, or solve a list of problems")
    if np.ma.is_masked(source):
        raise InputError(f"{name} has masked entries; fill them first")
    try:
        values = source.toarray() if hasattr(source, "toarray") else np.asarray(source)
    except ValueError as error:
        raise InputError(
            f"the instances of {name} must have one shape; solve_many takes a list of problems of any sizes"
        ) from error
    if values.ndim not in (2, 3):
        raise InputError(f"{name} must have the shape [instances, rows, columns], not {list(values.shape)}")
    check_size(*values.shape[-2:])
    is_huge = (
        values.dtype.kind in "iu" and max(int(values.max(initial=0)), -int(values.min(initial=0))) > WORST
    )
    if values.dtype.kind not in "biuf" or is_huge:
        matrices = enumerate(values.reshape(-1, *values.shape[-2:]))
        read = [as_matrix(f"{name}[{k}]", matrix, check_size).values for k, matrix in matrices]
        values = np.reshape(read, values.shape)
    if values.dtype.kind == "f" or not values.size:
        return values.astype(np.float32 if values.itemsize <= 4 else np.float64)
    return values.astype(narrowest_type(values))


def matrix_tops(matrices: AnyArray) -> AnyArray:
    """The size of the largest entry of each matrix ``[..., rows, columns]``, as a float."""
    low, high = (end(axis=(-2, -1)).astype(np.float64) for end in (matrices.min, matrices.max))
    return matrices.__array_namespace__().maximum(high, -low)


def in_steps(matrices: AnyArray, exponents: AnyArray) -> AnyArray:
    """Floats ``[..., rows, columns]`` in int64, where each matrix counts steps of two to its exponent."""
    xp = matrices.__array_namespace__()
    return xp.round(matrices * two_to(-exponents)[..., None, None]).astype(np.int64)


def is_moderate(tops: AnyArray) -> AnyArray:
    """Whether matrices with these `matrix_tops` are finite, and far from the ends of a float's range."""
    return (tops == 0) | ((tops > 1e-100) & (tops < 1e100))
