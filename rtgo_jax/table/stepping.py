"""`init` and `step`: the search as pure functions, for loops of your own."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtgo_jax.backends import machine
from rtgo_jax.backends.backend import DONE, Request
from rtgo_jax.backends.selection import choose_backend, device_for, running_on
from rtgo_jax.core import scores
from rtgo_jax.core.guest import as_guest
from rtgo_jax.core.hashing import is_permutation, places
from rtgo_jax.core.problem import Problem, check_problem, is_traced, traced_permutations
from rtgo_jax.core.seeds import seed_words
from rtgo_jax.core.varying import program
from rtgo_jax.errors import InputError
from rtgo_jax.table import placement, selfcheck
from rtgo_jax.table.advance import advance
from rtgo_jax.table.group import Group, gather, with_best_of
from rtgo_jax.table.ideas import scored
from rtgo_jax.table.method import Method
from rtgo_jax.table.own import FAULTS
from rtgo_jax.table.plan import Plan, Planner, warm_start
from rtgo_jax.table.state import State, make_state


def init(
    problem: Problem,
    *,
    method: str = "paper",
    agents: int | None = None,
    sbx: Any = None,
    seed: Any = 0,
    initial: Any = None,
    backend: str = "auto",
    local_search: Any = None,
    start: Any = None,
    seating: Any = None,
    renewal: Any = None,
    effort: float | None = None,
) -> State:
    """Gather a group. The options are those of `solve`, and so is the run that `step` then makes.

    `seed`, `initial`, the operators' settings and, with ``method="paper"``, the problem may be traced.
    """
    if not isinstance(problem, Problem):
        check_problem(problem)
    with as_guest():
        device = machine.default_device()
        planner = Planner(method, agents, sbx, local_search, start, seating, renewal)
        plan = planner.plan(problem, choose_backend(backend, problem, device), effort)
        plan = plan._replace(seats=plan.agents)
        if backend == "auto":
            plan = _on_the_faster_device(problem, plan, device)
        plan = plan.fitted(problem.tensors, device_for(plan.method.backend, device), None)
        if is_traced(initial):
            initial = jnp.asarray(initial)
            if jnp.issubdtype(initial.dtype, jnp.floating):
                initial = jnp.where(initial == jnp.round(initial), initial, -1).astype(jnp.int32)
            initial = traced_permutations(problem, "initial", initial)
            initial = initial.reshape(-1, problem.n)[: plan.agents]
        elif initial is not None:
            initial = warm_start(problem, initial, plan.agents)
        given = np.int32(plan.agents), seed_words(seed), plan.method.settings()
        with running_on(plan.method.backend):
            group, status = _gather(plan.method.blank(), plan.agents, problem, given, initial, _control())
        return _checked(make_state(problem, plan.method, group, status))


def step(problem: Problem, state: State) -> State:
    """Run one session on the problem that `state` was made for. It can be traced."""
    with as_guest():
        _check_pair("step", problem, state)
        seen = problem if state.method.own else problem.bare()
        with running_on(state.method.backend):
            group, status = _session(state.method, seen, state.group, state.status, _control())
        return _checked(dataclasses.replace(state, group=group, status=status))


def with_permutations(problem: Problem, state: State, permutations: Any) -> State:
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
    with as_guest():
        _check_pair("with_permutations", problem, state)
        given, agents = traced_permutations(problem, "permutations", permutations), len(state.group.ideas)
        if given.ndim > 2 or not 1 <= given.size // problem.n <= agents:
            raise InputError(f"permutations must have 1 to {agents} rows, but their shape is {given.shape}")
        if problem.on_host and not is_traced(given):
            problem.check_fixed("permutations", given)
        rows = given.reshape(-1, problem.n)
        with running_on(state.method.backend):
            group, status = _replace(state.method, problem, state.group, rows, _control())
        return dataclasses.replace(state, group=group, status=jnp.maximum(state.status, status))


def stack(problems: Sequence[Problem]) -> Problem:
    """Join problems of one kind and shape along a new first axis, for your own ``vmap``."""
    parts = [jax.tree.flatten(check_problem(problem, f"problems[{i}]")) for i, problem in enumerate(problems)]
    if not parts:
        raise InputError("stack needs at least one problem")
    copies = [jax.tree.unflatten(tree, leaves) for leaves, tree in parts]
    tensors = [problem.tensors for problem in problems]
    if len(set(map(type, tensors))) == 1:
        for copy, alike in zip(copies, tensors[0].alike(tensors), strict=True):
            copy.tensors = alike
    try:
        return jax.tree.map(lambda *leaves: np.stack(leaves), *copies)
    except ValueError as error:
        raise InputError("stack needs problems of one kind and shape; solve_many takes any mix") from error


def _on_the_faster_device(problem: Problem, plan: Plan, device: Any) -> Plan:
    backend = placement.gpu_for(problem, plan, device, runs=1, cores=machine.thread_count(), insist=False)
    on_gpu = backend and placement.moved(plan, backend)
    return on_gpu if on_gpu and selfcheck.passes(problem, on_gpu, device) else plan


def _control() -> Any:
    return np.array([0, machine.thread_count()], np.int32)


def _checked(state: State) -> State:
    return state.checked() if state.method.own else state  # a check waits for the device


def _check_pair(caller: str, problem: Problem, state: State) -> None:
    if not isinstance(problem, Problem) or not isinstance(state, State):
        raise InputError(f"{caller} takes the problem, then the state from init or from a result")
    shape = state.group.ideas.shape
    if shape[1:] != (problem.tensors.length,):
        raise InputError(
            f"the state's ideas have shape {shape}, which does not fit this problem. "
            "Use vmap for a batch of states"
        )
    marks = problem.mark, state.mark
    if not is_traced(marks) and int(marks[0]) != int(marks[1]):
        raise InputError("the state is from another problem; use init(problem, initial=state.permutations)")


def _as_ideas(problem: Problem, source: str, permutations: Array) -> tuple[Array, Array]:
    """Traced permutations ``[k, n]`` as ideas that are safe for a kernel, and the status."""
    valid = jax.vmap(is_permutation)(permutations)
    safe = jnp.where(valid[:, None], permutations, places(problem.n)[None])
    return jax.vmap(problem.mended_idea)(safe), jnp.int32(DONE) + ~valid.all() * FAULTS[source]


@program(statics=2)
def _gather(
    method: Method, seats: int, problem: Problem, given: Any, initial: Array | None, control: Array
) -> tuple[Group, Array]:
    ideas, fault = (None, DONE) if initial is None else _as_ideas(problem, "initial", initial)
    group, status = gather(problem, method, seats, given, ideas, control)
    return group, jnp.maximum(status, fault)


@program(statics=1)
def _session(
    method: Method, problem: Problem, group: Group, status: Array, control: Array
) -> tuple[Group, Array]:
    outcome = advance(problem, method, group, control)
    return outcome.group, jnp.maximum(status, outcome.status)


@program(statics=1)
def _replace(
    method: Method, problem: Problem, group: Group, rows: Array, control: Array
) -> tuple[Group, Array]:
    ideas, status = _as_ideas(problem, "with_permutations", rows)
    count, agents = len(ideas), places(len(group.ideas))
    new = scored(
        problem, method.backend, Request(jnp.int32(count), 0, control), jnp.zeros(count, jnp.uint32), ideas
    )
    if count < len(agents):
        high, low = group.scores[:, 1], group.scores[:, 0].astype(jnp.uint32)
        agents = lax.sort((high, low, agents), num_keys=3)[2][-count:]
    progress = scores.less(scores.lowest(new.scores)[1], scores.lowest(group.scores)[1])
    group = group.replace(
        ideas=group.ideas.at[agents].set(ideas),
        scores=group.scores.at[agents].set(new.scores),
        stale=jnp.where(progress, 0, group.stale),
    )
    return with_best_of(group, new), status
