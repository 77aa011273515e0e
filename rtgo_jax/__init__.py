"""Round-Table Group Optimization for the permutation flowshop and the quadratic assignment problem."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rtgo_jax.errors import InputError as InputError

__version__ = "0.1.0"

# Each name is imported on first use, so that the command line starts without JAX.
_HOMES = {
    "Custom": "problems",
    "FlowShop": "problems",
    "InputError": "errors",
    "QAP": "problems",
    "evaluate": "problems",
    "load": "files.loading",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
