"""The relaxation start: optimise over doubly stochastic matrices, then round to a permutation."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from types import ModuleType
from typing import Self

from rtgo_jax.core.budget import late_import
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.operator import count
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.qap.tensors import QapTensors
from rtgo_jax.table.host_start import HostStart, StartRequest


@dataclasses.dataclass(frozen=True)
class Relaxation(HostStart):
    """Start from rounded optima of a continuous relaxation. It runs on the host, whatever the back end.

    Matrices that could be shuffled copies of each other are first searched for an exact match.

    Parameters
    ----------
    frank_wolfe : int, optional
        Runs of the Frank-Wolfe method, which suits dense matrices. The first is from the centre.
    graduated : int, optional
        Runs of graduated assignment, which suits graphs that are alike. Each has another schedule.
    steps : int, optional
        The most steps of a run.
    """

    name = "relaxation"
    kind = "qap"

    frank_wolfe: int = count(0, 2**16)
    graduated: int = count(0, 2**16)
    steps: int = count(1, 2**16)

    def completed(self, tensors: Tensors) -> Self:
        _runs()  # now, before the search's clock starts
        return self.filled(frank_wolfe=1, graduated=1, steps=30)

    def propose(self, tensors: QapTensors, request: StartRequest) -> Iterator[Array]:
        yield from _runs().proposals(tensors, request, self.frank_wolfe, self.graduated, self.steps)


def _runs() -> ModuleType:
    """SciPy takes longer to import than a small problem takes to solve, so only this start imports it."""
    return late_import("rtgo_jax.qap.relaxed.runs")
