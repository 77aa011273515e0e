"""Let several threads import parts of the package at once.

Python locks a module before its package, so a thread that imports ``jax.numpy`` while another imports
``jax`` deadlocks or sees half a package, and JAX stays broken. Our modules load on first use, in any thread.
So their import statements keep two rules:

- A package of ours is imported before its modules. As our layers import one way, the locks form no circle.
- Other libraries are imported by one thread at a time. They never import us, so that adds no circle either.

The rest of the process keeps Python's own ``__import__``.
"""

from __future__ import annotations

import builtins
import os
import sys
import threading
from collections.abc import Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

_one_at_a_time = threading.RLock()


def _import_in_order(
    name: str,
    globals: Mapping[str, object] | None = None,
    locals: Mapping[str, object] | None = None,
    fromlist: Sequence[str] = (),
    level: int = 0,
) -> ModuleType:
    parts = name.split(".")
    if parts[0] == "rtgo_jax":
        for length in range(2, len(parts)):
            builtins.__import__(".".join(parts[:length]))
    elif fromlist or name not in sys.modules:
        with _one_at_a_time:
            return builtins.__import__(name, globals, locals, fromlist, level)
    return builtins.__import__(name, globals, locals, fromlist, level)


def import_module(name: str) -> ModuleType:
    """As ``importlib.import_module``, but by the rules above."""
    _import_in_order(name)
    return sys.modules[name]


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": _import_in_order}
        super().exec_module(module)


class Finder:
    """For ``sys.meta_path``. It finds our modules as Python would, and gives them the rules above."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name.startswith("rtgo_jax.") else None
        if spec is None or not isinstance(spec.loader, SourceFileLoader):
            return None
        spec.loader = _Loader(name, spec.loader.path)
        return spec


def _after_fork() -> None:
    """The thread that held the lock does not exist in the child."""
    global _one_at_a_time
    _one_at_a_time = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
