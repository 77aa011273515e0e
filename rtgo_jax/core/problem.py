"""What every problem offers to the later stages."""

from __future__ import annotations

import abc
import functools
import hashlib
import importlib
import zlib
from collections.abc import Callable, Hashable, Iterable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from rtgo_jax.core.choice import Choice, Given
from rtgo_jax.core.guest import as_guest
from rtgo_jax.core.inputs import Array, Labels, as_permutations
from rtgo_jax.core.integers import Scale
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.reduction import Reduction
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.core.varying import program
from rtgo_jax.display import html_table
from rtgo_jax.errors import InputError, WrongScoreError

_CELLS_AT_ONCE = 2**22


class Problem(abc.ABC):
    """A permutation problem, and a pytree that can be an argument of ``jit`` and ``vmap``.

    Inside those it keeps `n` and its arrays, in JAX's precision, and loses its names.

    Attributes
    ----------
    n : int
        The length of a permutation.
    name, best_known, note
        A name, the best cost on record, and what a reader found in the file. Each may be None.
    """

    kind: ClassVar[str]  # also the name of its folder, here and in kernels/
    has_kernels: ClassVar[bool] = True
    answer_columns: ClassVar[tuple[str, str]] = "place", "item"
    has_schedule: ClassVar[bool] = False
    labels_type: ClassVar[type] = list
    picture: ClassVar[str] = "convergence"  # the function of `plot` that shows an answer
    n: int
    name: str | None = None
    best_known: float | None = None
    note: str | None = None
    maximize: bool = False

    tensors: Tensors
    reduction: Reduction | None = None
    units: Any  # float32 [2]: cost is about score * units[0] + units[1]
    mark: Any  # uint32: a checksum of the tensors, which ties a state to its problem
    _arrays: dict[str, Any]
    scale: Scale
    whole: bool  # costs are integers

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _flatten(self) -> tuple[tuple[Any, ...], int]:
        x64 = bool(jax.enable_x64.value)
        if self.on_host and x64 not in self._arrays_by_x64:
            self._arrays_by_x64[x64] = self.arrays()
        arrays = self._arrays_by_x64[x64] if self.on_host else self._arrays
        return (self.tensors, self.reduction, self.units, self.mark, arrays), self.n

    @classmethod
    def _unflatten(cls, n: int, children: Iterable[Any]) -> Self:
        problem = object.__new__(cls)
        problem.n = n
        problem.tensors, problem.reduction, problem.units, problem.mark, problem._arrays = children
        vars(problem).update(problem._arrays)
        return problem

    def _complete(self, scale: Scale, *contents: Any) -> None:
        self.scale = scale
        self.mark = np.uint32(functools.reduce(lambda crc, part: zlib.crc32(part, crc), contents, 0))
        self._arrays_by_x64: dict[bool, dict[str, Array]] = {}
        with np.errstate(over="ignore"):
            self.units = np.array([float(scale.unit), float(scale.offset * scale.unit)], np.float32)

    def bare(self, tensors: Tensors | None = None) -> Self:
        """The problem as the built-in operators see it: its tensors, or the given ones, and nothing else."""
        return self.of_tensors(self.tensors if tensors is None else tensors)

    @classmethod
    def of_tensors(cls, tensors: Tensors) -> Self:
        """The `bare` problem that has these tensors."""
        return cls._unflatten(tensors.length, (tensors, None, None, None, {}))

    @classmethod
    def sample(cls) -> Problem:
        """A small problem of this kind, on which its kernels are checked."""
        raise NotImplementedError(f"{cls.__name__} has kernels, so it must define sample")

    def sampler(self) -> tuple[Any, ...]:
        """A function and its hashable arguments, which make a small problem that runs this one's kernels."""
        return (type(self).sample,)

    def cuda_launch(self, operator: str) -> Callable[..., Any]:
        """The function that launches the CUDA kernels of the operator with this name."""
        return importlib.import_module(f"rtgo_jax.{self.kind}.cuda.{operator}").run

    def arrays(self) -> dict[str, Array]:
        """The attributes that JAX carries for `cost` and for the user's own operators."""
        return {}

    def _for_jax(self, values: Array) -> Array:
        """The user's numbers in a type that JAX will not wrap, nor the costs that are made of them."""
        if self.whole and self.scale.largest < 2**31 and np.abs(values).max() < 2**31:
            return values.astype(np.int32)
        return values.astype(np.int64 if self.whole and jax.enable_x64.value else np.float64)

    @classmethod
    def operators(cls) -> list[type[Operator]]:
        """The local searches and starts that the problem's folder lists in its ``__init__.py``."""
        listed = vars(importlib.import_module(f"rtgo_jax.{cls.kind}")).values()
        return [each for each in listed if isinstance(each, type) and issubclass(each, Operator)]

    @abc.abstractmethod
    def objective(self, ideas: jax.Array) -> jax.Array:
        """The scores ``[N, 2]`` of ideas ``[N, n]``, from the tensors alone."""

    @abc.abstractmethod
    def traced_costs(self, permutations: jax.Array) -> jax.Array:
        """The costs ``[N]`` of permutations ``[N, n]``, from the `arrays`."""

    @abc.abstractmethod
    def paper_method(self) -> Choice:
        """The published algorithm. It may look at shapes only."""

    @abc.abstractmethod
    def default_method(self, given: Given) -> Choice:
        """The best method of this release, from the data and what the user has chosen."""

    @property
    def on_host(self) -> bool:
        """False for a copy made by JAX, which has the tensors but not the user's own numbers."""
        return "scale" in vars(self)

    @property
    def cells(self) -> int:
        """The numbers that `costs` works through for one permutation."""
        return self.n * self.n

    @abc.abstractmethod
    def costs(self, permutations: Array) -> Array:
        """The exact costs ``[N]`` of checked permutations ``[N, n]``."""

    @abc.abstractmethod
    def describe(self) -> str:
        """The kind and size, in a few words."""

    @abc.abstractmethod
    def definition(self) -> Iterable[Any]:
        """The arrays and settings that make this problem what it is."""

    @property
    def dimensions(self) -> str:
        """Its size as tables of instances write it."""
        return str(self.n)

    @property
    def entry_names(self) -> Labels | None:
        """The names of the values in a permutation."""
        return None

    @property
    def has_names(self) -> bool:
        """Whether an answer can be given in the user's names."""
        return self.entry_names is not None

    @property
    def shortest_answer(self) -> int:
        """The first entries of a permutation, from which the rest follow."""
        return self.n

    def labels(self, permutation: Array) -> list[Hashable] | dict[Hashable, Hashable]:
        """A permutation in the user's names."""
        return list(permutation.tolist())

    def check_permutations(self, name: str, permutations: Any) -> Array:
        """Refuse anything but permutations ``[..., n]``."""
        return as_permutations(name, permutations, self.n, self.shortest_answer, self.entry_names)

    def lowest_score(self) -> int | None:
        """A score that no permutation can beat, if one is cheap to prove."""
        return None

    def proves_optimal(self, score: int) -> bool:
        """Whether a few milliseconds of exact search show that no permutation beats `score`."""
        return False

    def check_operator(self, operator: Operator) -> None:  # noqa: B027
        """Refuse an operator of this kind of problem that cannot serve this one."""

    def check_fixed(self, name: str, permutations: Array) -> None:  # noqa: B027
        """Refuse permutations ``[..., n]`` that move a fixed entry."""

    def schedule(self, permutation: Any) -> Any:
        """When each operation starts and ends."""
        raise InputError(f"only a flowshop has a schedule, not a {self.describe()}")

    def permutations_of(self, ideas: Any) -> Any:
        """The search's ideas ``[..., k]`` as permutations ``[..., n]``."""
        return ideas if self.reduction is None else self.reduction.expand(ideas)

    def ideas_of(self, permutations: Any) -> Any:
        """The inverse of `permutations_of`."""
        return permutations if self.reduction is None else self.reduction.reduce(permutations)

    def mended_idea(self, permutation: jax.Array) -> jax.Array:
        """The idea of one traced permutation, whose fixed entries are put back if it moves them."""
        return permutation if self.reduction is None else self.reduction.mend(permutation)

    def agrees(self, permutation: Array, cost: float, score: int) -> bool:
        """Whether the search's score stands for the cost that was found on the user's own numbers."""
        return self.scale.agrees(cost, score, self.whole)

    def check_answer(self, permutation: Array, cost: float, score: int) -> None:
        """The last guard before a result is returned."""
        if not self.agrees(permutation, cost, score):
            claimed = self.costs_of_scores(np.array(score))
            raise WrongScoreError(claimed, cost, permutation, "This is a fault in rtgo_jax")

    def costs_of_scores(self, scores: Array) -> Array:
        """The costs that int64 scores stand for, to the resolution of the search."""
        return self.scale.costs(scores, self.whole)

    def score_of_cost(self, cost: float) -> int:
        """The highest score that is as good as `cost`."""
        return self.scale.score(cost, self.whole)

    def trace_digest(self) -> str | None:
        """A digest of the part of the problem that is a function, if there is one."""
        return None

    def fingerprint(self) -> str:
        """A digest of the definition. Checkpoints store it, so it must never change for given data."""
        digest = hashlib.sha256(self.kind.encode())
        for part in map(np.asarray, self.definition()):
            digest.update(f"{part.dtype.name}{part.shape}".encode() + part.tobytes())
        return digest.hexdigest()

    def __repr__(self) -> str:
        if not self.on_host:
            return f"<{type(self).__name__} of size {self.n}, tensors only>"
        return f"<{self.name + ': ' if self.name else ''}{self.describe()}>"

    def _repr_html_(self) -> str | None:
        if not self.on_host:
            return None
        rows = {"Problem": self.describe(), "Best known": self.best_known, "Read": self.note}
        return html_table(self.name or type(self).__name__, rows)


def check_problem(problem: object, name: str = "problem") -> Problem:
    """Refuse anything but a problem that holds the user's own numbers."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"{name} must be a FlowShop, QAP or Custom, not {type(problem).__name__}. "
            "Make one from arrays, or with rtgo.load from a name or a file"
        )
    if not problem.on_host:
        raise InputError(
            f"{name} has been through a JAX transformation and lost its host data: pass the original"
        )
    return problem


def evaluate(problem: Problem, permutations: Any) -> Any:
    """Compute exact costs on the problem's own numbers.

    Parameters
    ----------
    problem : FlowShop, QAP or Custom
    permutations : array_like, ``[..., n]``
        0-based permutations. Also a result, names that are text, or a QAP's ``{facility: location}``.

    Returns
    -------
    numpy.ndarray, ``[...]``
        int64 for integer data, else float64. One permutation gives a NumPy scalar.
    """
    checked = check_problem(problem).check_permutations("permutation", permutations)
    flat = checked.reshape(-1, problem.n)
    step = max(1, _CELLS_AT_ONCE // problem.cells)
    parts = [problem.costs(flat[i : i + step]) for i in range(0, max(len(flat), 1), step)]
    return np.concatenate(parts).reshape(checked.shape[:-1])[()]


def cost(problem: Problem, permutations: Any) -> jax.Array:
    """Compute costs in JAX: the twin of `evaluate` for ``jit``, ``vmap`` and operators of your own.

    Parameters
    ----------
    problem : FlowShop, QAP or Custom
    permutations : array_like, ``[..., n]``
        Traced ones are checked for their shape and type only.

    Returns
    -------
    jax.Array, ``[...]``
        Exact integers for integer data, if JAX's integers can hold every cost. Else JAX's floats, which
        have 24 bits unless ``jax_enable_x64`` is on.
    """
    if not isinstance(problem, Problem):
        check_problem(problem)
    if np.ndim(problem.mark):
        raise InputError("this is a stack of problems: use vmap")
    with as_guest():
        return _costs(problem, traced_permutations(problem, "permutations", permutations))


@program()
def _costs(problem: Problem, permutations: jax.Array) -> jax.Array:
    costs = problem.traced_costs(permutations.reshape(-1, problem.n))
    whole = jnp.issubdtype(costs.dtype, jnp.integer)
    return costs.astype(int if whole else float).reshape(permutations.shape[:-1])


def traced_permutations(problem: Problem, name: str, permutations: Any) -> Any:
    """Permutations ``[..., n]`` in int32, checked as far as they are known."""
    if problem.on_host and not is_traced(permutations):
        return problem.check_permutations(name, permutations)
    return checked_rows(name, permutations, problem.n)


def checked_rows(name: str, rows: Any, n: int) -> Any:
    """As `traced_permutations`, without a problem's names."""
    return traced_rows(name, jnp.asarray(rows), n) if is_traced(rows) else as_permutations(name, rows, n)


def is_traced(tree: Any) -> bool:
    """Whether any of it belongs to a JAX transformation."""
    leaves = jax.tree.leaves(tree, lambda node: isinstance(node, dict))  # whose keys may not sort
    return any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)


def traced_rows(name: str, rows: jax.Array, n: int) -> jax.Array:
    """Refuse anything but integers ``[..., n]``."""
    if rows.shape[-1:] != (n,) or not jnp.issubdtype(rows.dtype, jnp.integer):
        raise InputError(f"{name} must be integers of shape [..., {n}], not {rows.dtype}{list(rows.shape)}")
    if rows.dtype.itemsize > 4:
        rows = jnp.minimum(rows, n) if rows.dtype.kind == "u" else jnp.clip(rows, -1, n)  # nothing may wrap
    return rows.astype(jnp.int32)


def one_permutation(permutation: Any) -> Any:
    """Refuse several."""
    if permutation.ndim != 1:
        raise InputError(f"an operator takes one permutation, not the shape {permutation.shape}: use vmap")
    return permutation
