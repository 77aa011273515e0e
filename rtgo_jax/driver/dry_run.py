"""Compile a search for a card that need not be there, and say what it would take."""

from __future__ import annotations

import dataclasses
import functools

import jax
import numpy as np

from rtgo_jax.backends.cuda import cards, inspection
from rtgo_jax.backends.cuda.backend import Cuda
from rtgo_jax.backends.cuda.inspection import Resources
from rtgo_jax.backends.cuda.thunks import Work
from rtgo_jax.core.problem import Problem, for_search
from rtgo_jax.driver import programs
from rtgo_jax.table.group import Group
from rtgo_jax.table.host_start import HostStart
from rtgo_jax.table.plan import Planner
from rtgo_jax.table.roles import RandomStart
from rtgo_jax.table.selection import for_problem
from rtgo_jax.table.state import make_state
from rtgo_jax.table.stepping import step


class DryRun:
    """The CUDA programs of `solve_many` for so many `runs` of a problem, and that of `step`."""

    def __init__(
        self, card: str, problem: Problem, method: str, agents: int | None = None, runs: int = 1
    ) -> None:
        self.card = cards.named(card)
        self.problem = problem
        self.plan = Planner(method, agents).plan(problem, for_problem(Cuda(card=self.card), problem))
        if isinstance(self.plan.method.start, HostStart):  # the card runs nothing for it
            self.plan = self.plan._replace(method=dataclasses.replace(self.plan.method, start=RandomStart()))
        devices = tuple(cards.absent_devices(self.card))
        self._layout = programs.Layout(
            self.plan.method.without_settings(), self.plan.seats, devices, statistics=False
        )
        one_run = for_search(problem), self.plan.parameters(0)
        self._problems, self._parameters = jax.tree.map(lambda leaf: np.stack([leaf] * runs), one_run)
        self._ends = np.zeros((runs, 2), np.int32), np.zeros(runs, np.int32)

    @functools.cached_property
    def _begin(self) -> jax.stages.Lowered:
        arguments = (self._problems, self._parameters, None), np.zeros(2, np.int32)
        return cards.lower_for(self.card, programs.jitted(programs.begin, self._layout), *arguments)

    @functools.cached_property
    def _advance(self) -> inspection.Inspection:
        arguments = (self._problems, self._groups(0), *self._ends), np.zeros(3, np.int32)
        return inspection.inspect_program(
            self.card, programs.jitted(programs.advance, self._layout), *arguments
        )

    def _groups(self, first_axis: int) -> Group:
        groups = self._begin.out_info[0]
        return jax.tree.map(lambda part: jax.ShapeDtypeStruct(part.shape[first_axis:], part.dtype), groups)

    def kernels(self) -> list[Resources]:
        """Those of the start and of a session."""
        return list(
            dict.fromkeys(inspection.kernel_resources(self._begin, self.card) + self._advance.kernels)
        )

    def session_in_solve(self) -> Work:
        """One trip of the driver's loop, with its test. Setting up a chunk of sessions is not counted."""
        (trip,) = self._advance.work.open_loops
        return trip.closed()

    def session_in_step(self) -> Work:
        """One call of `step`."""

        def one(problem: Problem, group: Group) -> Group:
            return step(
                problem, make_state(problem, problem.mark, self.plan.method, group, np.int32(0))
            ).group

        return inspection.inspect_program(self.card, one, self.problem, self._groups(1)).work.closed()
