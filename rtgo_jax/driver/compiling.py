"""Compile each of the driver's programs once: for this process, and for the next if it is all our code."""

from __future__ import annotations

import contextlib
import functools
import os
import pickle
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import jax
import jaxlib.version
from jax.experimental import serialize_executable
from jax.stages import Compiled

from rtgo_jax.compiler import cpu
from rtgo_jax.compiler.scalars import UnsupportedError
from rtgo_jax.core import cache, mappings
from rtgo_jax.core.budget import compiling
from rtgo_jax.core.jax_settings import own_settings
from rtgo_jax.core.problem import Problem
from rtgo_jax.core.process import in_background
from rtgo_jax.core.tensors import Structure, structure
from rtgo_jax.driver.programs import Layout, jitted
from rtgo_jax.table.method import Method

_lock = threading.Lock()


class Program:
    """`begin` or `advance` for arguments of some shapes. It holds no code, so the cache alone bounds that."""

    def __init__(self, function: Callable[..., object], layout: Layout, *arguments: object) -> None:
        self._key = function, layout, structure(arguments), bool(jax.enable_x64.value)

    def start_compiling(self) -> Future[Compiled]:
        """In the background, so that a batch's two programs take a core each."""
        with compiling(), _lock:
            return _compile(*self._key)

    def compiled(self) -> Compiled:
        with compiling():
            try:
                return self.start_compiling().result()
            except Exception as error:
                _compile.cache_clear()  # the cause may pass, as when a device was full
                if not isinstance(error, UnsupportedError):
                    raise
        jax.clear_caches()  # no trace may still call the kernel that failed
        return self.compiled()


@mappings.droppable
@functools.lru_cache(maxsize=256)
def _compile(
    function: Callable[..., object], layout: Layout, shapes: Structure, x64: bool
) -> Future[Compiled]:
    mappings.make_room()
    key = _key_on_disk(function, layout, shapes, x64)
    if key and (stored := _load(key, layout, shapes)):
        ready: Future[Compiled] = Future()
        ready.set_result(stored)
        return ready
    arguments = [jax.ShapeDtypeStruct(*leaf, sharding=layout.placement) for leaf in shapes.leaves]
    with cpu.compiling_aside():
        lowered = jitted(function, layout).lower(*jax.tree.unflatten(shapes.tree, arguments))

    def work() -> Compiled:
        kernels = cpu.await_kernels(lowered)
        with jax.enable_x64(x64), own_settings():
            compiled = lowered.compile(_flags(layout))
        if key and (kernels or not layout.method.backend.generates):  # a missing kernel may be made next time
            _store(key, compiled, kernels)
        return compiled

    return in_background(work)


def _flags(layout: Layout) -> dict[str, Any]:
    """On a CPU, level 2 compiles these programs sooner than XLA's default of 3, and they run no slower."""
    level = "xla_backend_optimization_level"
    is_ours = layout.devices[0].platform == "cpu" and level not in os.environ.get("XLA_FLAGS", "")
    return {level: 2} if is_ours else {}


def is_built_in(problem: Problem, method: Method) -> bool:
    """Whether this package defines all of a search, but for a cost function whose digest tells all of it."""
    parts = problem, *method.operators.values()
    are_ours = all(type(part).__module__.startswith("rtgo_jax.") for part in parts)
    return are_ours and not method.own and (method.backend.generates or not problem.function_digest)


def _key_on_disk(function: Callable[..., object], layout: Layout, shapes: Structure, x64: bool) -> str | None:
    """All that decides a program. None unless it runs on one CPU, and is built in."""
    if not layout.is_built_in or [device.platform for device in layout.devices] != ["cpu"]:
        return None
    if (kernels := layout.method.backend.load()) is None:
        return None
    parts = [type(part) for part in layout.method.operators.values()]
    software = (
        cache.source_digest(),
        kernels,
        jax.__version__,
        jaxlib.version.__version__,
        os.environ.get("XLA_FLAGS"),
    )
    return cache.key_of(function.__name__, layout, parts, shapes, x64, software, cache.processor())


def _load(key: str, layout: Layout, shapes: Structure) -> Compiled | None:
    if stored := cache.load("programs", key):
        with contextlib.suppress(Exception):  # compiling is always a way out
            code, out_tree, kernels = pickle.loads(stored)
            in_tree = jax.tree_util.treedef_tuple([shapes.tree, jax.tree.structure({})])
            client, devices = layout.devices[0].client, layout.devices
            if all(map(cpu.restore, kernels)):
                return serialize_executable.deserialize_and_load(code, in_tree, out_tree, client, devices)
    return None


def _store(key: str, compiled: Compiled, kernels: list[str]) -> None:
    with contextlib.suppress(Exception):  # not every program can be serialised
        code, _, out_tree = serialize_executable.serialize(compiled)
        cache.store("programs", key, pickle.dumps((code, out_tree, kernels)))
