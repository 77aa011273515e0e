"""What every problem offers to the later stages."""

from __future__ import annotations

import abc
import functools
import hashlib
import zlib
from collections.abc import Hashable, Iterable
from typing import Any, ClassVar, Self

import jax
import numpy as np

from rtgo_jax.display import html_table
from rtgo_jax.errors import InputError
from rtgo_jax.problems.inputs import Array, as_permutations
from rtgo_jax.problems.integers import Scale
from rtgo_jax.problems.tensors import AnyTensors, Reduction

_CELLS_AT_ONCE = 2**22


class Problem(abc.ABC):
    """A permutation problem, and a pytree that can be an argument of ``jit`` and ``vmap``.

    Attributes
    ----------
    n : int
        The length of a permutation.
    name, best_known, note
        A name, the best cost on record, and what a reader found in the file. Each may be None.
    """

    kind: ClassVar[str]
    n: int
    name: str | None = None
    best_known: float | None = None
    note: str | None = None
    maximize: bool = False

    tensors: AnyTensors
    reduction: Reduction | None = None
    units: Any  # float32 [2]: cost is about score * units[0] + units[1]
    mark: Any  # uint32: a checksum of the tensors, which ties a state to its problem
    scale: Scale
    whole: bool  # costs are integers

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _flatten(self) -> tuple[tuple[Any, ...], int]:
        return (self.tensors, self.reduction, self.units, self.mark), self.n

    @classmethod
    def _unflatten(cls, n: int, children: Iterable[Any]) -> Self:
        problem = object.__new__(cls)
        problem.n = n
        problem.tensors, problem.reduction, problem.units, problem.mark = children
        return problem

    def _complete(self, scale: Scale, *contents: Any) -> None:
        self.scale, self.mark = (
            scale,
            np.uint32(functools.reduce(lambda crc, part: zlib.crc32(part, crc), contents, 0)),
        )
        with np.errstate(over="ignore"):
            self.units = np.array([float(scale.unit), float(scale.offset * scale.unit)], np.float32)

    @property
    def on_host(self) -> bool:
        """False for a copy made by JAX, which has the tensors but not the user's own numbers."""
        return "scale" in vars(self)

    @abc.abstractmethod
    def costs(self, permutations: Array) -> Array:
        """The exact costs ``[N]`` of checked permutations ``[N, n]``."""

    @abc.abstractmethod
    def describe(self) -> str:
        """The kind and size, in a few words."""

    @abc.abstractmethod
    def definition(self) -> Iterable[Any]:
        """The arrays and settings that make this problem what it is."""

    def labels(self, permutation: Array) -> list[Hashable] | dict[Hashable, Hashable]:
        """A permutation in the user's names."""
        return list(permutation.tolist())

    def check_permutations(self, name: str, permutations: Any) -> Array:
        """Refuse anything but permutations ``[..., n]``."""
        return as_permutations(name, permutations, self.n)

    def lowest_score(self) -> int | None:
        """A score that no permutation can beat, if one is cheap to prove."""
        return None

    def check_answer(self, cost: float, score: int) -> None:
        """Make sure that the search's score stands for the cost found on the user's own numbers."""
        if self.whole and cost != self.costs_of_scores(np.array(score)):
            raise RuntimeError(
                f"the score {score} does not match the cost {cost}: this is a fault in rtgo_jax"
            )

    def costs_of_scores(self, scores: Array) -> Array:
        """The costs that int64 scores stand for, to the resolution of the search."""
        return self.scale.costs(scores, self.whole)

    def score_of_cost(self, cost: float) -> int:
        """The highest score that is as good as `cost`."""
        return self.scale.score(cost, self.whole)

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
    step = max(1, _CELLS_AT_ONCE // (problem.n * getattr(problem, "m", problem.n)))
    parts = [problem.costs(flat[i : i + step]) for i in range(0, max(len(flat), 1), step)]
    return np.concatenate(parts).reshape(checked.shape[:-1])[()]
