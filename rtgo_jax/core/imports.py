"""Modules that are slow to import, and so wait until they are needed. That time counts as compilation."""

from __future__ import annotations

import threading
import time
from types import ModuleType

from rtgo_jax.importing import import_module

_spent = threading.local()


def late_import(name: str) -> ModuleType:
    """The module with this name."""
    began = time.perf_counter()
    module = import_module(name)
    _spent.seconds = import_seconds() + time.perf_counter() - began
    return module


def import_seconds() -> float:
    """What `late_import` has taken in this thread so far."""
    return float(getattr(_spent, "seconds", 0.0))
