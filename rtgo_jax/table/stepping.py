"""`init` and `step`: the search as pure functions, for loops of your own."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from rtgo_jax.backends import machine
from rtgo_jax.backends.backend import Request
from rtgo_jax.core.batches import Problems
from rtgo_jax.core.hashing import is_permutation, places
from rtgo_jax.core.jax_settings import public_call
from rtgo_jax.core.permutations import is_traced, traced_permutations
from rtgo_jax.core.problem import Problem, check_problem, for_search, searched, stacked
from rtgo_jax.core.reduction import NoReduction, Reduction
from rtgo_jax.core.varying import program
from rtgo_jax.errors import InputError
from rtgo_jax.table import faults, placement
from rtgo_jax.table.group import Group, improves, session, with_best_of
from rtgo_jax.table.ideas import scored
from rtgo_jax.table.method import Method
from rtgo_jax.table.plan import Part, Planner, warm_start
from rtgo_jax.table.renewal import Renewal
from rtgo_jax.table.selection import choose_backend, device_for, running_on
from rtgo_jax.table.start import Parameters, gather
from rtgo_jax.table.state import State, make_state


def init(
    problem: Problem,
    *,
    method: str = "paper",
    agents: int | None = None,
    sbx: Part = None,
    seed: ArrayLike = 0,
    initial: object = None,
    backend: str = "auto",
    local_search: Part = None,
    start: Part = None,
    seating: Part = None,
    renewal: Renewal | bool | None = None,
    effort: float | None = None,
) -> State:
    """Gather a group. The options are those of `solve`, and so is the run that `step` then makes.

    `seed`, `initial`, the operators' settings and the problem may be traced. With ``method="auto"``, a
    problem that is made of traced arrays gets a strong local search, sized by its shape alone.
    """
    with public_call():
        problem = searched(problem)
        mark, fault = faults.identify(problem)
        device = machine.default_device()
        planner = Planner(method, agents, sbx, local_search, start, seating, renewal)
        plan = planner.plan(problem, choose_backend(backend, problem, device, method), effort)
        plan = plan._replace(seats=plan.agents)
        if backend == "auto":
            plan = placement.for_own_loop(problem, plan, device)
        plan = plan.fitted(problem.tensors, device_for(plan.method.backend, device), None)
        ideas = None
        if (initial := problem.warm_start(initial)) is not None:
            ideas, unusable = _warm_ideas(problem, initial, plan.agents)
            fault = jnp.maximum(fault, unusable)
        arguments = (
            _seen(problem, plan.method),
            lax.stop_gradient(plan.parameters(seed)),
            ideas,
            fault,
            _control(),
        )
        with running_on(plan.method.backend):
            group, status = _gather(plan.method.without_settings(), plan.agents, *arguments)
        return _checked(make_state(problem, mark, plan.method, group, status))


def step(problem: Problem, state: State) -> State:
    """Run one session on the problem that `state` was made for. It can be traced."""
    with public_call():
        problem, fault = _checked_pair("step", problem, state)
        seen = _seen(problem, state.method)
        with running_on(state.method.backend):
            group, status = _session(state.method, seen, state.group, (state.status, fault), _control())
        return _checked(dataclasses.replace(state, group=group, status=status))


def with_permutations(problem: Problem, state: State, permutations: object) -> State:
    """Put permutations of your own into a state, for migration or hybrids. It can be traced.

    Parameters
    ----------
    problem : FlowShop, QAP or Custom
    state : State
    permutations : array_like, ``[n]`` or ``[k, n]``
        With one for each agent, each gets its own row. Fewer replace the worst agents' ideas.

    Returns
    -------
    State
        It keeps its best idea so far, unless one of these is better.
    """
    with public_call():
        problem, fault = _checked_pair("with_permutations", problem, state)
        given, agents = traced_permutations(problem, "permutations", permutations), len(state.group.ideas)
        if given.ndim > 2 or not 1 <= given.size // problem.n <= agents:
            raise InputError(f"permutations must have 1 to {agents} rows, but their shape is {given.shape}")
        if problem.on_host and not is_traced(given):
            problem.check_constraints("permutations", given)
        ideas, unusable = _as_ideas("with_permutations", problem.reduction, given.reshape(-1, problem.n))
        with running_on(state.method.backend):
            group = _replace(state.method, for_search(problem), state.group, ideas, _control())
        status = jnp.maximum(state.status, jnp.maximum(fault, unusable))
        return dataclasses.replace(state, group=group, status=status)


def stack(problems: Sequence[Problem]) -> Problem:
    """Join problems of one kind and shape along a new first axis, for your own ``vmap``."""
    if isinstance(problems, Problems):
        stacked_copy: Problem = jax.tree.map(lambda leaf: leaf, problems)
        return stacked_copy
    checked = [check_problem(problem, f"problems[{i}]") for i, problem in enumerate(problems)]
    if not checked:
        raise InputError("stack needs at least one problem")
    try:
        return stacked(checked)
    except ValueError as error:
        raise InputError("stack needs problems of one kind and shape; solve_many takes any mix") from error


def _seen(problem: Problem, method: Method) -> Problem:
    """What a program gets of the problem."""
    return problem if method.own else for_search(problem)


def _control() -> ArrayLike:
    return np.array([0, machine.thread_count()], np.int32)


def _checked(state: State) -> State:
    return state.checked() if state.method.own else state  # a check waits for the device


def _checked_pair(caller: str, problem: Problem, state: State) -> tuple[Problem, ArrayLike]:
    """Refuse a state that is known not to be this problem's. If that is not known yet, the status tells."""
    if not isinstance(problem, Problem) or not isinstance(state, State):
        raise InputError(f"{caller} takes the problem, then the state from init or from a result")
    problem, shape = searched(problem), state.group.ideas.shape
    if shape[1:] != (problem.tensors.length,):
        raise InputError(
            f"the state's ideas have shape {shape}, which does not fit this problem. "
            "Use vmap for a batch of states"
        )
    return problem, faults.identify(problem, state.mark)[1]


def _warm_ideas(problem: Problem, initial: object, agents: int) -> tuple[Array, Array]:
    """`initial` as at most so many ideas, and the status."""
    if not is_traced(initial):
        return _as_ideas("initial", problem.reduction, warm_start(problem, initial, agents))
    given = jnp.asarray(initial)
    if jnp.issubdtype(given.dtype, jnp.floating):
        given = jnp.where(given == jnp.round(given), given, -1).astype(jnp.int32)
    rows = traced_permutations(problem, "initial", given).reshape(-1, problem.n)
    return _as_ideas("initial", problem.reduction, rows[:agents])


@program(statics=1)
def _as_ideas(source: str, reduction: Reduction | NoReduction, permutations: Array) -> tuple[Array, Array]:
    """Traced permutations ``[k, n]`` as ideas that are safe for a kernel, and the status."""
    valid = jax.vmap(is_permutation)(permutations)
    safe = jnp.where(valid[:, None], permutations, places(permutations.shape[1])[None])
    return jax.vmap(reduction.mend)(safe), faults.status_if(~valid.all(), source)


@program(statics=2)
def _gather(
    method: Method,
    seats: int,
    problem: Problem,
    parameters: Parameters,
    initial: Array | None,
    fault: Array,
    control: Array,
) -> tuple[Group, Array]:
    group, status = gather(problem, method, seats, parameters, initial, control)
    return group, jnp.maximum(status, fault)


@program(statics=1)
def _session(
    method: Method, problem: Problem, group: Group, statuses: tuple[Array, Array], control: Array
) -> tuple[Group, Array]:
    outcome = session(problem, method, group, control)
    return outcome.group, jnp.maximum(jnp.maximum(*statuses), outcome.status)


@program(statics=1)
def _replace(method: Method, problem: Problem, group: Group, ideas: Array, control: Array) -> Group:
    count, agents = len(ideas), places(len(group.ideas))
    request = Request(jnp.int32(count), 0, control)
    new = scored(problem, method.backend, request, jnp.zeros(count, jnp.uint32), ideas)
    if count < len(agents):
        high, low = group.scores[:, 1], group.scores[:, 0].astype(jnp.uint32)
        agents = lax.sort((high, low, agents), num_keys=3)[2][-count:]
    return with_best_of(group, new).replace(
        ideas=group.ideas.at[agents].set(new.ideas),
        scores=group.scores.at[agents].set(new.scores),
        stale=jnp.where(improves(group, new), 0, group.stale),
    )
