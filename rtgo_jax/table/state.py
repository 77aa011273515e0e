"""A group as the user sees it."""

from __future__ import annotations

import dataclasses
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from rtgo_jax.backends.backend import DONE
from rtgo_jax.core import inputs, scores
from rtgo_jax.core.jax_settings import public_call
from rtgo_jax.core.problem import Problem
from rtgo_jax.core.reduction import NoReduction, Reduction
from rtgo_jax.core.tensors import static
from rtgo_jax.core.varying import program
from rtgo_jax.table.group import Group
from rtgo_jax.table.method import Method


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class State:
    """A group between two sessions. It is a pytree.

    The costs here are floats for watching progress: in float32 they are exact up to 2**24.
    `evaluate` gives exact costs. If an operator of your own has returned no permutation, or the problem has
    been changed or has bad traced data, then inside ``jit`` the costs are NaN and the permutations hold -1.
    Reading the state outside it raises an error.
    """

    group: Group
    status: Array  # int32
    reduction: Reduction | NoReduction
    units: Array | inputs.Array  # float32 [2]: a cost is about score * units[0] + units[1]
    mark: Array  # the problem's
    method: Method = static()  # without settings
    score_type: str = static()

    @property
    def permutations(self) -> Array:
        """Each agent's idea, ``[N, n]``."""
        return self._expanded(self.group.ideas)

    @property
    def costs(self) -> Array:
        """Each agent's cost, ``[N]``."""
        return self._costs(self.group.scores)

    @property
    def best_permutation(self) -> Array:
        """The best idea so far, ``[n]``."""
        return self._expanded(self.group.best_idea)

    @property
    def best_cost(self) -> Array:
        """The cost of the best idea so far."""
        return self._costs(self.group.best_score)

    @property
    def session(self) -> Array:
        """The number of sessions completed."""
        return self.checked().group.session

    def checked(self) -> State:
        """This state, unless it is known to have met a fault."""
        if not isinstance(self.status, jax.core.Tracer):
            with public_call():
                shards = getattr(self.status, "addressable_shards", None)
                parts = [self.status] if shards is None else [shard.data for shard in shards]
                self.method.check(max(int(np.max(np.asarray(part), initial=DONE)) for part in parts))
        return self

    def _expanded(self, ideas: Array) -> Array:
        found = self.checked()._whole(ideas)
        if not isinstance(self.status, jax.core.Tracer):
            return found
        with public_call():
            return jnp.where(
                jnp.expand_dims(self.status, range(self.status.ndim, found.ndim)) == DONE, found, -1
            )

    def _whole(self, ideas: Array) -> Array:
        if not self.reduction:
            return ideas
        if isinstance(ideas, np.ndarray) and not np.ndim(self.status):
            return self.reduction.expand(ideas)
        with public_call():
            return _expand(self.reduction, ideas)

    def _costs(self, words: Array) -> Array:
        with public_call():
            values = scores.approximate(jnp.asarray(words), self.checked().score_type)
            agent_axes = tuple(range(np.ndim(self.status), values.ndim))
            unit, offset = (jnp.expand_dims(self.units[..., i], agent_axes) for i in range(2))
            return values * unit + jnp.where(
                jnp.expand_dims(self.status, agent_axes) == DONE, offset, jnp.nan
            )


@program()
def _expand(reduction: Reduction, ideas: Array) -> Array:
    expand = Reduction.expand
    for _ in reduction.free.shape[:-1]:  # the axes of a user's vmap
        expand = jax.vmap(expand)
    return expand(reduction, ideas)


def make_state(problem: Problem, mark: ArrayLike, method: Method, group: Group, status: ArrayLike) -> State:
    """Wrap a group with what it takes to show it in the problem's own terms."""
    shown = problem.reduction, problem.units, cast(Array, mark)  # NumPy's scalars serve as well
    return State(group, cast(Array, status), *shown, method.without_settings(), problem.tensors.score_type)
