"""Round-Table Group Optimization for the permutation flowshop and the quadratic assignment problem."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rtgo_jax import plot
    from rtgo_jax.driver.progress import Progress
    from rtgo_jax.driver.result import Result, Results, load_result
    from rtgo_jax.driver.schedule import Schedule
    from rtgo_jax.driver.solving import solve, solve_many
    from rtgo_jax.errors import InputError
    from rtgo_jax.files.loading import load
    from rtgo_jax.problems import QAP, Custom, FlowShop, Problem, evaluate
    from rtgo_jax.scipy_api import quadratic_assignment
    from rtgo_jax.stepping import State, init, stack, step

__version__ = "0.1.0"
__all__ = [
    "QAP",
    "Custom",
    "FlowShop",
    "InputError",
    "Problem",
    "Progress",
    "Result",
    "Results",
    "Schedule",
    "State",
    "evaluate",
    "init",
    "load",
    "load_result",
    "plot",
    "quadratic_assignment",
    "solve",
    "solve_many",
    "stack",
    "step",
]

# Each name is imported on first use, so that the command line starts without JAX.
_HOMES = {
    "driver.progress": ("Progress",),
    "driver.result": ("Result", "Results", "load_result"),
    "driver.schedule": ("Schedule",),
    "driver.solving": ("solve", "solve_many"),
    "errors": ("InputError",),
    "files.loading": ("load",),
    "problems": ("QAP", "Custom", "FlowShop", "Problem", "evaluate"),
    "scipy_api": ("quadratic_assignment",),
    "stepping": ("State", "init", "stack", "step"),
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module(f"{__name__}.plot")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
