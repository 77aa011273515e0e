"""`init` and `step`: the search as pure functions, for loops of your own."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtgo_jax import group as table
from rtgo_jax.backends import machine
from rtgo_jax.errors import InputError, whole_number
from rtgo_jax.operators import scores
from rtgo_jax.operators.recipe import Recipe
from rtgo_jax.problems import QAP, Problem, evaluate
from rtgo_jax.problems.base import check_problem
from rtgo_jax.problems.tensors import Reduction, Tensors, static
from rtgo_jax.tuning.plan import fit, make_plan


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class State:
    """A group between two sessions. It is a pytree.

    The costs here are floats for watching progress: in float32 they are exact up to 2**24.
    `evaluate` gives exact costs.
    """

    group: table.Group
    reduction: Reduction | None
    units: Any  # float32 [2]: a cost is about score * units[0] + units[1]
    mark: Any  # the problem's
    recipe: Recipe = static()
    cost_type: str = static()

    @property
    def permutations(self) -> Any:
        """Each agent's idea, ``[N, n]``."""
        return self._expanded(self.group.ideas)

    @property
    def costs(self) -> Array:
        """Each agent's cost, ``[N]``."""
        return self._costs(self.group.scores, self.units[..., None, :])

    @property
    def best_permutation(self) -> Any:
        """The best idea so far, ``[n]``."""
        return self._expanded(self.group.best_idea)

    @property
    def best_cost(self) -> Array:
        """The cost of the best idea so far."""
        return self._costs(self.group.best_score, self.units)

    @property
    def session(self) -> Any:
        """The number of sessions completed."""
        return self.group.session

    def _expanded(self, ideas: Any) -> Any:
        if self.reduction is None:
            return ideas
        expand = Reduction.expand
        for _ in self.reduction.free.shape[:-1]:  # the axes of a user's vmap
            expand = jax.vmap(expand)
        return expand(self.reduction, ideas)

    def _costs(self, words: Any, units: Any) -> Array:
        return scores.approximate(jnp.asarray(words), self.cost_type) * units[..., 0] + units[..., 1]


def make_state(problem: Problem, recipe: Recipe, group: table.Group) -> State:
    """Wrap a group with what it takes to show it in the problem's own terms."""
    return State(
        group,
        problem.reduction,
        problem.units,
        problem.mark,
        recipe,
        getattr(problem.tensors, "dtype", "int64"),
    )


def seed_words(seed: Any) -> Any:
    """A whole number below 2**64, or a JAX key, as uint32 ``[2]``."""
    if isinstance(seed, jax.Array) and jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
        seed = jax.random.key_data(seed)
    if isinstance(seed, jax.Array) and seed.ndim == 1 and seed.dtype == jnp.uint32 and len(seed) >= 2:
        return seed[:2][::-1]
    if isinstance(seed, jax.core.Tracer):
        if seed.shape or not jnp.issubdtype(seed.dtype, jnp.integer):
            raise InputError(f"seed must be one whole number or one JAX key, not {seed.aval}")
        return scores.of(jnp.asarray(seed)).astype(jnp.uint32)
    value = whole_number("seed", seed, 0, 2**64 - 1)
    return np.array([value & 0xFFFFFFFF, value >> 32], np.uint32)


def warm_start(problem: Problem, initial: Any, agents: int) -> Any:
    """The best `agents` of the given permutations, best first, as checked ``[k, n]`` int32."""
    given = problem.check_permutations("initial", initial)
    if given.ndim > 2 or not given.size:
        raise InputError(f"initial must be one permutation or a list of them, but its shape is {given.shape}")
    given = given.reshape(-1, problem.n)
    if problem.on_host:
        if isinstance(problem, QAP):
            problem.check_fixed("initial", given)
        costs = evaluate(problem, given)
        given = given[np.argsort(-costs if problem.maximize else costs, kind="stable")]
    return given[:agents]


def _control() -> Any:
    return np.array([0, machine.thread_count()], np.int32)


_gather = jax.jit(table.gather, static_argnums=(1, 2))


def init(
    problem: Problem,
    *,
    method: str = "paper",
    agents: int | None = None,
    sbx: str | None = None,
    seed: Any = 0,
    initial: Any = None,
    backend: str = "auto",
    local_search: str | None = None,
    start: str | None = None,
    effort: float | None = None,
) -> State:
    """Gather a group. The options are those of `solve`, and so is the run that `step` then makes.

    `seed`, `initial` and, with ``method="paper"``, the problem may be traced. `seed` may be a JAX key.
    """
    if not isinstance(problem, Problem):
        check_problem(problem)
    device = machine.default_device()
    plan = make_plan(
        problem,
        method,
        agents=agents,
        sbx=sbx,
        local_search=local_search,
        start=start,
        effort=effort,
        instruction_set=machine.choose_instruction_set(backend, problem.kind, device.platform),
    )
    seats = plan.knobs.agents
    recipe = fit(plan._replace(seats=seats), problem.tensors, device, None)
    if isinstance(initial, jax.core.Tracer):
        chex.assert_axis_dimension(initial, -1, problem.n, exception_type=InputError)
        initial = jnp.asarray(initial, jnp.int32).reshape(-1, problem.n)[:seats]
    elif initial is not None:
        initial = jnp.asarray(warm_start(problem, initial, seats))
    if initial is not None and problem.reduction is not None:
        initial = problem.reduction.reduce(initial)
    knobs = np.array(plan.knobs, np.int32)
    group, _ = _gather(problem.tensors, recipe, seats, seed_words(seed), knobs, initial, _control())
    return make_state(problem, recipe, group)


@functools.partial(jax.jit, static_argnums=1)
def _session(tensors: Any, recipe: Recipe, group: table.Group, control: Array) -> table.Group:
    return table.session(tensors, recipe, group, control)[0]


def step(problem: Problem, state: State) -> State:
    """Run one session on the problem that `state` was made for. It can be traced."""
    if not isinstance(problem, Problem) or not isinstance(state, State):
        raise InputError("step takes the problem, then the state from init or from a result")
    shape = state.group.ideas.shape
    if shape[1:] != (problem.tensors.length,):
        raise InputError(
            f"the state's ideas have shape {shape}, which does not fit this problem. "
            "Use vmap for a batch of states"
        )
    marks = problem.mark, state.mark
    if not any(isinstance(mark, jax.core.Tracer) for mark in marks) and int(marks[0]) != int(marks[1]):
        raise InputError("the state is from another problem; use init(problem, initial=state.permutations)")
    return dataclasses.replace(state, group=_session(problem.tensors, state.recipe, state.group, _control()))


def stack(problems: Sequence[Problem]) -> Problem:
    """Join problems of one kind and shape along a new first axis, for your own ``vmap``."""
    parts = [jax.tree.flatten(check_problem(problem, f"problems[{i}]")) for i, problem in enumerate(problems)]
    if not parts:
        raise InputError("stack needs at least one problem")
    copies = [jax.tree.unflatten(tree, leaves) for leaves, tree in parts]
    for copy, tensors in zip(copies, alike([problem.tensors for problem in problems]), strict=True):
        copy.tensors = tensors
    try:
        return jax.tree.map(lambda *leaves: np.stack(leaves), *copies)
    except ValueError as error:
        raise InputError("stack needs problems of one kind and shape; solve_many takes any mix") from error


def alike(batch: Sequence[Any]) -> list[Any]:
    """Give all tensors the widest arithmetic and the most general form among them. No result changes."""
    if not all(isinstance(tensors, Tensors) for tensors in batch):
        return list(batch)
    bits, symmetric = max(tensors.bits for tensors in batch), all(tensors.symmetric for tensors in batch)
    return [dataclasses.replace(tensors, bits=bits, symmetric=symmetric) for tensors in batch]
