"""The CUDA back end. A problem's launches are in ``rtgo_jax/<kind>/cuda/``, one module for each operator.

Each module has a function ``run``. Its first arguments are a `Call` and the agents' keys ``[N]``.

==============  ====================  ==========================================
Module          Also takes            Gives
==============  ====================  ==========================================
``combine``     base and social       children ``[N, n]``, by SBX or perturbed
a local search  children ``[N, n]``   ideas ``[N, n]`` and scores ``[N, 2]``
a start         ideas ``[N, n]``      ideas ``[N, n]``
==============  ====================  ==========================================

A local search that `hears_parents` gets base and social after the children, whatever the request.
A row at or past `active` comes back as it went in, with the worst score. Padding stays in place.
"""

from __future__ import annotations

import dataclasses
from typing import Any

from jax import Array

from rtgo_jax.backends.backend import Backend, Ideas, Request
from rtgo_jax.backends.cuda import clock, estimate
from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import Card
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.problem import Problem


@dataclasses.dataclass(frozen=True, kw_only=True)
class Cuda(Backend):
    """Runs the CUDA kernels, each a whole local search or start in one launch."""

    name = "cuda"

    card: Card

    def speed(self, cores: int, seconds: float) -> float:
        # A beam keeps one multiprocessor busy, and only a long search has beams for all of them.
        return min(estimate.card_cores(self.card) / 2, max(2, seconds / 2), 16)

    def stop_word(self, slot: int, seconds: float) -> int:
        return clock.ticks(seconds)

    def armed(self, control: Array) -> Array:
        return clock.deadline_after(control)

    def new_ideas(
        self, problem: Problem, sbx: Any, search: Operator, request: Request, rows: tuple[Array, Array, Array]
    ) -> Ideas:
        keys, base, social = rows
        children = base
        if not isinstance(request.perturbation, int) or request.perturbation != 0:
            children = self._run(problem, "combine", sbx, request, keys, base, social)
        parents = (base, social) if search.hears_parents else ()
        ideas, scores = self._run(problem, search.name, search, request, keys, children, *parents)
        return Ideas(ideas, scores, clock.status_after(request.control, scores))

    def first_ideas(
        self, problem: Problem, start: Operator, request: Request, keys: Array, ideas: Array
    ) -> tuple[Array, Array]:
        built = self._run(problem, start.name, start, request, keys, ideas)
        return built, clock.status_after(request.control, built)

    def _run(self, problem: Problem, name: str, operator: Operator, request: Request, *rows: Array) -> Any:
        return problem.cuda_launch(name)(Call(self.card, problem.tensors, operator, request), *rows)
