"""Count the sequential loop steps and the working bytes of a session in the JAX back end's accelerator form.

Counts do not depend on the device, so they are evidence about a GPU that a CPU can give.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import jax
import numpy as np
from common import instance, table
from jax import lax

import rtgo_jax as rtgo
from rtgo_jax.table.advance import advance


@contextlib.contextmanager
def counting(steps: list[str]) -> Iterator[None]:
    """Make every loop body report each time that it runs."""

    def counted(name: str, position: int) -> Any:
        loop = getattr(lax, name)

        def wrapper(*arguments: Any, **options: Any) -> Any:
            def body(*carry: Any) -> Any:
                jax.debug.callback(lambda: steps.append(name))
                return arguments[position](*carry)

            return loop(*arguments[:position], body, *arguments[position + 1 :], **options)

        return mock.patch.object(lax, name, wrapper)

    with counted("scan", 0), counted("while_loop", 1), counted("fori_loop", 2):
        yield


def session(problem: Any, state: Any) -> Callable[..., Any]:
    method = state.method.on(tile=len(state.group.ideas))
    return jax.jit(lambda group: advance(problem, method, group, np.zeros(2, np.int32)).group)


def measure(name: str, method: str) -> list[object]:
    problem, agents = instance(name), 64 if method == "paper" else 4
    states = [
        rtgo.init(problem, method=method, agents=count, effort=1, backend="jax")
        for count in (agents, 2 * agents)
    ]
    sizes = [
        session(problem, s).lower(s.group).compile().memory_analysis().temp_size_in_bytes for s in states
    ]
    state = states[0]
    for _ in range(9):
        state = rtgo.step(problem, state)
    steps: list[str] = []
    with counting(steps):
        jax.block_until_ready(session(problem, state)(state.group))
        jax.effects_barrier()
    parts = state.method.local_search, agents, f"{len(steps):,}", f"{steps.count('while_loop'):,}"
    return [name, method, *parts, f"{(sizes[1] - sizes[0]) / agents / 1000:,.0f}", 4 * problem.n + 8]


if __name__ == "__main__":
    cases = [("ta051", "paper"), ("ta081", "paper"), ("random-50", "paper"), ("random-100", "paper")]
    with mock.patch.object(lax, "platform_dependent", lambda *arguments, cpu, default: default(*arguments)):
        rows = [measure(*case) for case in [*cases, ("ta051", "auto"), ("random-50", "auto")]]
    header = ["Instance", "Method", "Local search", "Agents", "Loop steps", "Of which in a while loop"]
    print(table([*header, "Working kB for each agent", "State bytes for each agent"], rows))
