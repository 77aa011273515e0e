"""The CUDA back end. Operators and problems hand it their launches, in their `kernels`.

A launch is a function whose first arguments are a `Call` and the agents' keys ``[N]``.

==============  ====================  ==========================================
Launch of       Also takes            Gives
==============  ====================  ==========================================
``combine``     base and social       children ``[N, n]``, by SBX or perturbed
a local search  children ``[N, n]``   ideas ``[N, n]`` and scores ``[N, 2]``
a start         ideas ``[N, n]``      ideas ``[N, n]``
==============  ====================  ==========================================

A local search that `takes_parents` gets base and social after the children, whatever the request.
A row at or past `active` comes back as it went in, with the worst score. Padding stays in place.
"""

from __future__ import annotations

import dataclasses
from typing import cast

from jax import Array

from rtgo_jax.backends.backend import Backend, Combination, Function, Ideas, Request, Rows
from rtgo_jax.backends.cuda import clock, table
from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import Card
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.problem import Searchable


@dataclasses.dataclass(frozen=True, kw_only=True)
class Cuda(Backend):
    """Runs the CUDA kernels, each a whole local search or start in one launch."""

    name = "cuda"
    target = "cuda"
    runs_on_card = True

    card: Card

    def fused(self, function: Function) -> Function:
        return cast(Function, table.TWINS.get(function.__name__, function))

    def speed(self, cores: int) -> float:
        return cores / 2  # until the driver sizes the search for the card

    def stop_word(self, slot: int, seconds: float) -> int:
        return clock.ticks(seconds)

    def with_deadline(self, control: Array) -> Array:
        return clock.deadline_after(control)

    def new_ideas(
        self, problem: Searchable, sbx: Combination, search: Operator, request: Request, rows: Rows
    ) -> Ideas:
        keys, base, social = rows
        assert problem.kernels
        launch, combine = search.kernels_beside(problem.kernels).cuda, problem.kernels.combine
        assert launch
        assert combine
        children = base
        if not isinstance(request.perturbation, int) or request.perturbation != 0:
            children = combine(Call(self.card, problem.tensors, sbx, request), keys, base, social)
        parents = (base, social) if search.takes_parents else ()
        ideas, scores = launch(Call(self.card, problem.tensors, search, request), keys, children, *parents)
        return Ideas(ideas, scores, clock.status_after(request.control, scores))

    def first_ideas(
        self, problem: Searchable, start: Operator, request: Request, keys: Array, ideas: Array
    ) -> tuple[Array, Array]:
        assert start.kernels
        assert start.kernels.cuda
        built = start.kernels.cuda(Call(self.card, problem.tensors, start, request), keys, ideas)
        return built, clock.status_after(request.control, built)
