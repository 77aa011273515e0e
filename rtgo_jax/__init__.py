"""Round-Table Group Optimization for the permutation flowshop and the quadratic assignment problem."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

from rtgo_jax import importing

if TYPE_CHECKING:
    from rtgo_jax import custom, extend, flowshop, plot, qap
    from rtgo_jax.core.batches import Problems
    from rtgo_jax.core.costs import evaluate
    from rtgo_jax.core.problem import Problem
    from rtgo_jax.custom import Custom
    from rtgo_jax.driver.progress import Progress
    from rtgo_jax.driver.replanning import replan
    from rtgo_jax.driver.result import Match, Result
    from rtgo_jax.driver.result_file import load_result
    from rtgo_jax.driver.results import Results
    from rtgo_jax.driver.solving import solve, solve_many
    from rtgo_jax.errors import InputError, NoKernelWarning, ReadWarning, RoundingWarning, WrongScoreError
    from rtgo_jax.files.loading import load
    from rtgo_jax.flowshop import FlowShop, Schedule
    from rtgo_jax.graphs.matching import match_graphs
    from rtgo_jax.qap import QAP
    from rtgo_jax.scipy_api import quadratic_assignment
    from rtgo_jax.studies.running import load_study, study
    from rtgo_jax.studies.statistics import Study
    from rtgo_jax.table.costs import cost
    from rtgo_jax.table.renewal import Renewal
    from rtgo_jax.table.sbx import Sbx
    from rtgo_jax.table.state import State
    from rtgo_jax.table.stepping import init, stack, step, with_permutations

__version__ = "0.1.0"
__all__ = [
    "QAP",
    "Custom",
    "FlowShop",
    "InputError",
    "Match",
    "NoKernelWarning",
    "Problem",
    "Problems",
    "Progress",
    "ReadWarning",
    "Renewal",
    "Result",
    "Results",
    "RoundingWarning",
    "Sbx",
    "Schedule",
    "State",
    "Study",
    "WrongScoreError",
    "cost",
    "custom",
    "evaluate",
    "extend",
    "flowshop",
    "init",
    "load",
    "load_result",
    "load_study",
    "match_graphs",
    "plot",
    "qap",
    "quadratic_assignment",
    "replan",
    "solve",
    "solve_many",
    "stack",
    "step",
    "study",
    "with_permutations",
]

# Each name is imported on first use, so that the command line starts without JAX.
_HOMES = {
    "core.batches": ("Problems",),
    "core.costs": ("evaluate",),
    "core.problem": ("Problem",),
    "custom": ("Custom",),
    "driver.progress": ("Progress",),
    "driver.replanning": ("replan",),
    "driver.result": ("Match", "Result"),
    "driver.results": ("Results",),
    "driver.result_file": ("load_result",),
    "driver.solving": ("solve", "solve_many"),
    "errors": ("InputError", "NoKernelWarning", "ReadWarning", "RoundingWarning", "WrongScoreError"),
    "files.loading": ("load",),
    "flowshop": ("FlowShop", "Schedule"),
    "graphs.matching": ("match_graphs",),
    "qap": ("QAP",),
    "scipy_api": ("quadratic_assignment",),
    "table.costs": ("cost",),
    "studies.running": ("load_study", "study"),
    "studies.statistics": ("Study",),
    "table.renewal": ("Renewal",),
    "table.sbx": ("Sbx",),
    "table.state": ("State",),
    "table.stepping": ("init", "stack", "step", "with_permutations"),
}
sys.meta_path.insert(0, importing.Finder())


def __getattr__(name: str) -> Any:
    if name in ("custom", "extend", "flowshop", "plot", "qap"):
        return importing.import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importing.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
