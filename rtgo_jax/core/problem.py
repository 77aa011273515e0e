"""A problem: `Searchable` is what a session needs of it, and `Problem` adds the user's own numbers."""

from __future__ import annotations

import abc
import hashlib
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from rtgo_jax.core import scores
from rtgo_jax.core.checksum import checksum, host_checksums
from rtgo_jax.core.choice import Choice, Given
from rtgo_jax.core.inputs import Array, as_permutations
from rtgo_jax.core.integers import Scale
from rtgo_jax.core.kernels import ProblemKernels
from rtgo_jax.core.ledger import Ledger
from rtgo_jax.core.names import Answer, Names
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.reduction import NoReduction, Reduction
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.core.traced_data import TracedForm
from rtgo_jax.core.varying import program
from rtgo_jax.core.work import Work
from rtgo_jax.display import html_table
from rtgo_jax.errors import InputError, WrongScoreError


class Searchable(abc.ABC):
    """All that the back ends and the round table know of a problem."""

    tensors: Tensors

    @abc.abstractmethod
    def objective(self, ideas: jax.Array) -> jax.Array:
        """The scores ``[N, 2]`` of ideas ``[N, n]``, from the tensors alone."""

    @property
    def kernels(self) -> ProblemKernels | None:
        """Its hand-written kernels, if it has any."""
        return None


class Problem(Searchable):
    """A permutation problem, and a pytree that can be an argument of ``jit`` and ``vmap``.

    Inside those it keeps `n` and its arrays, in JAX's precision, and loses its names. Its numbers cannot be
    changed once it is made. A subclass defines `kind`, `objective`, `costs` and `paper_method`.

    Parameters
    ----------
    tensors : Tensors
        The numbers that the search sees.
    scale : Scale, optional
        From the search's scores to the user's costs. By default they are the same integers.
    reduction : Reduction, optional
        For permutations in which some entries are fixed.

    Attributes
    ----------
    n : int
        The length of a permutation.
    name, best_known, note
        A name, the best cost on record, and what a reader found in the file. Each may be None.
    """

    kind: ClassVar[str]
    operators: ClassVar[tuple[type[Operator], ...]] = ()  # those that can be chosen by name
    wide_type: ClassVar[type] = np.float64  # in which no cost of traced int32 data wraps
    name: str | None = None
    best_known: float | None = None
    note: str | None = None
    maximize: bool = False
    names = Names()
    function_digest: str | None = None  # of the part of the problem that is a function, if there is one
    ledger: Ledger | None = None  # of a run's own copy, if the cost is in plain Python

    _lowest_score: int | None = None
    _defined_by: ClassVar[tuple[str, ...]] = "n", "maximize"  # the attributes that the tensors are made from
    _arrays: dict[str, Array]  # these two belong to a copy made by JAX
    _checksums: Array
    _is_usable: jax.Array | bool = True  # see TracedForm

    def __init__(
        self, tensors: Tensors, scale: Scale | None = None, reduction: Reduction | None = None
    ) -> None:
        self.tensors = tensors
        self.reduction = reduction or NoReduction()
        self.n = len(reduction.values) if reduction else tensors.length
        scale = scale or Scale(whole=True)
        with np.errstate(over="ignore"):  # a cost is about score * units[0] + units[1]
            self.units = np.array([float(scale.unit), float(scale.offset * scale.unit)], np.float32)
        crc = zlib.crc32((self.function_digest or "").encode())
        for leaf in jax.tree.leaves(tensors):
            crc = zlib.crc32(np.ascontiguousarray(leaf).view(np.uint8).data, crc)
        self.mark = np.uint32(crc)  # ties a state to its problem
        self._leaves_by_x64: dict[bool, tuple[dict[str, Array], Array]] = {}
        self.scale = scale

    def rescale(self, tensors: Tensors, scale: Scale, lowest_score: int | None) -> None:
        """Take other integers for the same numbers, before any search has seen the problem."""
        del self.scale
        Problem.__init__(self, tensors, scale)
        self._lowest_score = lowest_score

    def __setattr__(self, name: str, value: object) -> None:
        if self.on_host and name in self._defined_by:
            raise InputError(f"the {name} of a problem cannot be changed: make a new {type(self).__name__}")
        super().__setattr__(name, value)

    # What a method may ask.

    @abc.abstractmethod
    def paper_method(self) -> Choice:
        """The published algorithm, with this problem's local search. It may look at shapes only."""

    def default_method(self, given: Given) -> Choice:
        """The best method of this release, from the data and what the user has chosen."""
        return self.paper_method().with_given(given)

    def card_work(self, operator: Operator) -> list[Work]:
        """The work of an operator's large CUDA launches. With none, ``backend="auto"`` keeps to the CPU."""
        return []

    def lowest_score(self) -> int | None:
        """A score that no permutation can beat in the user's own numbers, if one is cheap to prove."""
        return self._lowest_score

    def proves_optimal(self, score: int) -> bool:
        """Whether a few milliseconds of exact search show that no permutation beats `score`."""
        return False

    def check_operator(self, operator: Operator) -> None:
        """Refuse an operator of this kind of problem that cannot serve this one."""

    def moves_tried(self, search: Operator) -> int | None:
        """By one agent's local search, for a problem that counts its evaluations so."""
        return None

    def for_run(self, evaluations: int | None) -> Self:
        """This problem, or a copy with a `ledger` for so many calls."""
        return self

    # The user's own numbers.

    @abc.abstractmethod
    def costs(self, permutations: Array) -> Array:
        """The exact costs ``[N]`` of checked permutations ``[N, n]``, on the host."""

    def objectives(self, permutation: Array) -> tuple[float, ...] | None:
        """The cost of one permutation and what settles its ties, for a problem that has both."""
        return None

    @property
    def _cells(self) -> int:
        """The numbers that `costs` works through for one permutation."""
        return self.n * self.n

    def compile_costs(self) -> None:
        """Do now what the first call of `costs` would compile, so that it takes none of a search's time."""

    def agrees(self, permutation: Array, cost: float, score: int) -> bool:
        """Whether the search's score stands for the cost that was found on the user's own numbers."""
        return self.scale.agrees(cost, score)

    def check_answer(self, permutation: Array, cost: float, score: int) -> None:
        """The last guard before a result is returned."""
        if not self.agrees(permutation, cost, score):
            cause = f"The objective and the costs of {type(self).__name__} disagree"
            raise WrongScoreError(self.scale.costs(np.array(score)), cost, permutation, cause)

    def check_permutations(self, name: str, permutations: object) -> Array:
        """Refuse anything but permutations ``[..., n]``."""
        return as_permutations(name, permutations, self.n, self.names.stated, self.names.values)

    def check_constraints(self, name: str, permutations: Array) -> None:
        """Refuse permutations ``[..., n]`` that the search could not hold, as by moving a fixed entry."""

    def warm_start(self, initial: object) -> object:
        """The user's `initial`, which may be None or traced, and what the search needs in its place."""
        return initial

    def labels(self, permutation: Array) -> Answer:
        """A permutation in the user's names."""
        return self.names.answer(permutation)

    def describe(self) -> str:
        """The kind and size, in a few words."""
        return f"{self.kind} problem of size {self.n}"

    def _definition(self) -> Iterable[ArrayLike]:
        """The arrays and settings that make this problem what it is."""
        return jax.tree.leaves(self.tensors)

    def fingerprint(self) -> str:
        """A digest of the definition. Checkpoints store it, so it must never change for given data."""
        digest = hashlib.sha256(self.kind.encode())
        for part in map(np.asarray, self._definition()):
            digest.update(f"{part.dtype.name}{part.shape}".encode() + part.tobytes())
        return digest.hexdigest()

    def __repr__(self) -> str:
        if not self.on_host:
            return f"<{type(self).__name__} of size {self.n}, inside JAX>"
        return f"<{self.name + ': ' if self.name else ''}{self.describe()}>"

    def _repr_html_(self) -> str | None:
        if not self.on_host:
            return None
        rows = {"Problem": self.describe(), "Best known": self.best_known, "Read": self.note}
        return html_table(self.name or type(self).__name__, rows)

    # Inside JAX.

    @property
    def on_host(self) -> bool:
        """False for a copy made by JAX, which has the tensors but not the user's own numbers."""
        return "scale" in vars(self)

    @property
    def has_traced_data(self) -> bool:
        """Whether it was made of traced arrays, so that the host has never seen its numbers."""
        return not self.on_host and self._checksums is None

    def _hold(
        self,
        n: int,
        arrays: Mapping[str, ArrayLike],
        tensors: Tensors | None = None,
        reduction: Reduction | None = None,
    ) -> None:
        """In place of `__init__`, for traced data."""
        vars(self).clear()
        vars(self).update(
            vars(self._unflatten(n, (tensors, reduction or NoReduction(), None, arrays, None, None)))
        )

    def _traced_form(self) -> TracedForm:
        """What the search gets of traced data."""
        raise NotImplementedError

    def traced_method(self, given: Given) -> Choice:
        """The default method for traced data. It may look at shapes only."""
        raise NotImplementedError

    def traced_cost(self, permutation: jax.Array) -> jax.Array:
        """One of the `traced_costs`, in the form that makes the best kernel."""
        return self.traced_costs(permutation[None])[0]

    def traced_costs(self, permutations: jax.Array) -> jax.Array:
        """The costs ``[N]`` of permutations ``[N, n]``, in JAX."""
        with self.tensors.arithmetic():
            found = self.objective(self.reduction.reduce(permutations))
        return scores.approximate(found) * self.units[0] + self.units[1]

    def _arrays_for_jax(self) -> dict[str, Array]:
        """The attributes that JAX carries beside the tensors, for `cost` and the user's own operators."""
        return {}

    def _for_jax(self, values: Array) -> Array:
        """The user's numbers in a type that JAX will not wrap, nor the costs that are made of them."""
        if self.scale.whole and self.scale.largest < 2**31 and np.abs(values).max() < 2**31:
            return values.astype(np.int32)
        return values.astype(np.int64 if self.scale.whole and jax.enable_x64.value else np.float64)

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _numbers(self, arrays: dict[str, Array]) -> tuple[object, ...]:
        return self.tensors, self.reduction, self.units, arrays

    def _flatten(self) -> tuple[tuple[object, ...], int]:
        if self.on_host:
            x64 = bool(jax.enable_x64.value)
            if x64 not in self._leaves_by_x64:
                self._leaves_by_x64[x64] = self._with_checksums(self._arrays_for_jax())
            arrays, checksums = self._leaves_by_x64[x64]
        else:
            arrays, checksums = self._arrays, self._checksums
        return (*self._numbers(arrays), self.mark, checksums), self.n

    def _with_checksums(self, arrays: dict[str, Array]) -> tuple[dict[str, Array], Array]:
        return arrays, host_checksums([np.asarray(leaf) for leaf in jax.tree.leaves(self._numbers(arrays))])

    @classmethod
    def _unflatten(cls, n: int, children: Iterable[object]) -> Self:
        copy = object.__new__(cls)
        names = "tensors", "reduction", "units", "_arrays", "mark", "_checksums"
        vars(copy).update(zip(names, children, strict=True), n=n)
        vars(copy).update(copy._arrays)
        return copy


def for_search(problem: Problem, tensors: Tensors | None = None) -> Problem:
    """A copy with nothing but its tensors, or the given ones: all that the built-in operators see."""
    tensors = problem.tensors if tensors is None else tensors
    return type(problem)._unflatten(tensors.length, (tensors, NoReduction(), None, {}, None, None))


def present_mark(copy: Problem) -> tuple[jax.Array, jax.Array]:
    """The mark of the numbers that a copy holds now, and whether a change has torn them apart.

    A transformation may change any leaf. That is a new problem if the tensors are all there is. If they are
    the twin of the user's own arrays, the two no longer agree.
    """
    if copy.has_traced_data:  # whose tensors have only just been made
        return jnp.asarray(copy.mark), jnp.array(False)
    now = checksum(jax.tree.leaves(copy._numbers(copy._arrays)))
    is_changed = (now != copy._checksums[0]) & (now != copy._checksums[1])
    return copy.mark + jnp.where(is_changed, now, 0), is_changed & bool(copy._arrays)


def stacked(problems: list[Problem]) -> Problem:
    """Problems of one kind and shape along a new first axis. Raises ValueError if they differ."""
    copies = [jax.tree.map(lambda leaf: leaf, problem) for problem in problems]
    tensors = [problem.tensors for problem in problems]
    if len(set(map(type, tensors))) == 1:
        for copy, alike in zip(copies, tensors[0].alike(tensors), strict=True):
            copy.tensors = alike
    stack: Problem = jax.tree.map(lambda *leaves: np.stack(leaves), *copies)
    leaves = jax.tree.leaves(stack._numbers(stack._arrays))  # whose types may have been widened
    stack._checksums = np.array([host_checksums([leaf[i] for leaf in leaves]) for i in range(len(copies))])
    return stack


def check_problem(problem: object, name: str = "problem") -> Problem:
    """Refuse anything but a problem that holds the user's own numbers."""
    if isinstance(problem, Sequence) and len(problem) and isinstance(problem[0], Problem):
        raise InputError(f"{name} must be a FlowShop, QAP or Custom, not several: solve_many takes those")
    if not isinstance(problem, Problem):
        raise InputError(
            f"{name} must be a FlowShop, QAP or Custom, not {type(problem).__name__}. "
            "Make one from arrays, or with rtgo.load from a name or a file"
        )
    if problem.has_traced_data:
        raise InputError(f"{name} is made of traced arrays, which only init, step, cost and operators take")
    if not problem.on_host:
        raise InputError(
            f"{name} has been through a JAX transformation and lost its host data: pass the original"
        )
    return problem


def check_one_problem(problem: object) -> Problem:
    """Refuse anything but one problem, which may be a copy made by JAX."""
    if not isinstance(problem, Problem):
        return check_problem(problem)
    arrays = problem._arrays.values() if problem.has_traced_data else ()
    if np.ndim(problem.mark) or any(array.ndim > 2 for array in arrays):
        raise InputError("this is a stack of problems: use vmap")
    return problem


def searched(problem: object) -> Problem:
    """One problem as a search takes it: with its tensors, and as a constant to ``grad``."""
    problem = check_one_problem(problem)
    if problem.on_host:
        return problem
    constant: Problem = jax.lax.stop_gradient(problem)
    return _with_tensors(constant) if constant.mark is None else constant


@program()
def _with_tensors(problem: Problem) -> Problem:
    tensors, unit, is_usable = problem._traced_form()
    units, arrays = jnp.stack([unit, 0 * unit]).astype(np.float32), problem._arrays
    mark = checksum(jax.tree.leaves((tensors, units)))
    return problem._unflatten(
        problem.n, (tensors, problem.reduction, units, arrays | {"_is_usable": is_usable}, mark, None)
    )
