"""Hand-written kernels, as the values that operators and problems hand to a back end."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple


class Kernels(NamedTuple):
    """The twins of one operator's JAX definition."""

    cpu: str  # its name in the library, which kernels/<problem>/kernels.cc gives it
    cuda: Callable[..., Any] | None = None  # its launch; backends/cuda/backend.py has the contract


class ProblemKernels(NamedTuple):
    """What a problem's kernels do for every operator."""

    score: Kernels  # the objective, without a local search
    combine: Callable[..., Any] | None  # the launch of SBX, or None if all CUDA kernels are generated
    sample: Callable[..., Any]  # makes a small problem with the same kernels, to check them on a GPU
    sample_arguments: tuple[Hashable, ...] = ()
