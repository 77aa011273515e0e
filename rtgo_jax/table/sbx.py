"""Socially biased combination (SBX) as an operator: three policies, inside the macro policy MP."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from rtgo_jax.backends.backend import COMBINE, Combination
from rtgo_jax.core import scores
from rtgo_jax.core.hashing import fork
from rtgo_jax.core.jax_settings import public_call
from rtgo_jax.core.operator import count
from rtgo_jax.core.permutations import checked_rows, one_permutation, traced_permutations
from rtgo_jax.core.problem import Problem, Searchable, searched
from rtgo_jax.core.seeds import as_word
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.core.varying import program
from rtgo_jax.errors import InputError
from rtgo_jax.table import faults, policies
from rtgo_jax.table.notation import MOST_TRIALS, parse_sbx

_POLICIES = "base", "social", "repair"


def _tag() -> Any:
    """A policy as kernels get it: the letters of its tag, in one word."""
    return dataclasses.field(default=None, init=False, repr=False, metadata={"range": (0, 2**31 - 1)})


@dataclasses.dataclass(frozen=True)
class Sbx(Combination):
    """Combine an agent's own idea with its neighbour's.

    Parameters
    ----------
    notation : str
        ``"base/social/repair"``, inside any number of ``MP(...)``.
    trials : int, optional
        The children that MP compares. The paper has one for every 20 items.
    """

    name = "sbx"
    has_kernels = True  # those of the problem
    shapes = ("notation",)

    notation: str
    trials: int | None = count(1, MOST_TRIALS)
    base: int = _tag()
    social: int = _tag()
    repair: int = _tag()

    def __post_init__(self) -> None:
        parsed = parse_sbx(self.notation)
        if self.trials is not None and not parsed.depth:
            raise InputError(f"trials is a setting of the macro policy: write 'MP({parsed})'")
        tags = {name: int.from_bytes(getattr(parsed, name).encode(), "little") for name in _POLICIES}
        vars(self).update(tags, notation=str(parsed))
        super().__post_init__()

    def __str__(self) -> str:
        return str(self.notation)

    def completed(self, tensors: Tensors) -> Self:
        if self.trials is not None:
            return self
        return self.filled(trials=parse_sbx(self.notation).trials(tensors.length))

    def __call__(
        self, key: Array, base: ArrayLike, social: ArrayLike, problem: Problem | None = None
    ) -> Array:
        """One child of two permutations ``[n]``. MP needs the `problem`, to compare its trials."""
        with public_call():
            word = as_word(key, "sbx")
            if problem is not None:
                problem = searched(problem)
                parents = [
                    one_permutation(traced_permutations(problem, "a parent", x)) for x in (base, social)
                ]
                child = _best_child(self.completed(problem.tensors), problem, word, *parents)
                return faults.unless_changed(problem, child)
            if parse_sbx(self.notation).depth:
                raise InputError(f"{self} compares its trials by their cost, so pass it the problem as well")
            parents = [
                one_permutation(checked_rows("a parent", x, np.shape(base)[-1])) for x in (base, social)
            ]
            return _child(self.notation, word, *parents)

    def children(
        self, problem: Searchable, perturbation: Array | int, keys: Array, base: Array, social: Array
    ) -> Array:
        notation, size = parse_sbx(self.notation), problem.tensors.size

        def mended(children: Array) -> Array:
            constraints = problem.tensors.constraints
            return jax.vmap(constraints.mend)(children, base) if constraints else children

        def trial(number: Array | int) -> Array:
            cross = jax.vmap(functools.partial(policies.cross, notation), (0, None, 0, 0))
            return cross(fork(keys, number), size, base, social)

        def keep_better(number: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
            children = mended(trial(number))
            found = problem.objective(children)
            better = scores.less(found, best[1])[:, None]
            return jnp.where(better, children, best[0]), jnp.where(better, found, best[1])

        def combine() -> Array:
            if notation.depth == 0:
                return trial(0)
            start = base, jnp.broadcast_to(scores.WORST, (len(base), 2))
            return lax.fori_loop(jnp.int32(0), jnp.int32(self.trials), keep_better, start)[0]

        def perturb() -> Array:
            return jax.vmap(policies.perturb, (0, None, None, 0))(fork(keys, 0), perturbation, size, base)

        if not isinstance(perturbation, int):
            return mended(lax.cond(perturbation == COMBINE, combine, perturb))
        if perturbation == 0:
            return mended(base)
        return mended(combine() if perturbation == COMBINE else perturb())


NO_SBX = Sbx("U/O/-").filled(trials=1)
"""Stands in where a request combines nothing."""


@program(statics=1)
def _child(notation: str, word: Array, base: Array, social: Array) -> Array:
    return policies.cross(parse_sbx(notation), fork(fork(word, 0), 0), jnp.int32(len(base)), base, social)


@program()
def _best_child(sbx: Sbx, problem: Problem, word: Array, base: Array, social: Array) -> Array:
    parents = (problem.reduction.mend(parent)[None] for parent in (base, social))
    with problem.tensors.arithmetic():
        children = sbx.children(problem, COMBINE, fork(word, 0)[None], *parents)
    return problem.reduction.expand(children[0])
