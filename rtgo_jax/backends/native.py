"""The native back end: finds the kernels, and calls them through ``jax.ffi``."""

from __future__ import annotations

import ctypes
import dataclasses
import functools
import importlib.util
import itertools
import logging
import os
import re
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from rtgo_jax.backends import machine
from rtgo_jax.backends.backend import Backend, Combination, Ideas, Request, Rows
from rtgo_jax.core.jax_settings import own_settings
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.problem import Searchable
from rtgo_jax.core.tensors import IntegerTensors
from rtgo_jax.errors import one_of

INSTRUCTION_SETS = ("portable", "avx2", "avx512")

_NO_SBX = dict.fromkeys(("trials", "base", "social", "repair"), 0)
_lock = threading.Lock()
_registered: dict[str, ctypes.CDLL] = {}


class Libraries(NamedTuple):
    """The libraries that this processor can run, from the slowest to the fastest, or why there are none."""

    paths: dict[str, Path]
    fault: str | None = None


@functools.cache
def kernels() -> Libraries:
    """Look for the libraries. Nothing is registered with JAX yet."""
    spec = importlib.util.find_spec("rtgo_jax_kernels")
    folders = list(spec.submodule_search_locations or []) if spec else []
    paths = {name: Path(folder, f"lib{name}.so") for folder in folders[:1] for name in INSTRUCTION_SETS}
    if not paths or not paths["portable"].exists():
        return Libraries(
            {}, "its kernels were not built; install rtgo_jax with pip where GCC or Clang is present"
        )
    try:
        library = ctypes.CDLL(str(paths["portable"]))
    except OSError as error:
        return Libraries({}, f"its kernels cannot be loaded ({error}); reinstall rtgo_jax")
    if not hasattr(library, "rtgo_in_parallel"):
        return Libraries({}, "its kernels were built from another version of rtgo_jax; reinstall it")
    if _ffi_major_version() not in (None, library.rtgo_ffi_major_version()):  # it would break JAX on the CPU
        return Libraries({}, "its kernels were built for another jaxlib; reinstall rtgo_jax")
    usable = INSTRUCTION_SETS[: library.rtgo_processor_level() + 1]
    return Libraries({name: paths[name] for name in usable if paths[name].exists()})


def _ffi_major_version() -> int | None:
    header = Path(jax.ffi.include_dir(), "xla", "ffi", "api", "c_api.h")
    text = header.read_text(encoding="utf-8") if header.exists() else ""
    found = re.search(r"#define XLA_FFI_API_MAJOR (\d+)", text)
    return int(found[1]) if found else None


def instruction_set() -> str:
    """The fastest instruction set here, or the one that ``RTGO_INSTRUCTION_SET`` names."""
    usable = list(kernels().paths)
    return one_of("RTGO_INSTRUCTION_SET", os.environ.get("RTGO_INSTRUCTION_SET") or usable[-1], usable)


def library(name: str) -> ctypes.CDLL:
    """The kernels for an instruction set, registered on first use."""
    with _lock:
        if name not in _registered:
            loaded = ctypes.CDLL(str(kernels().paths[name]))
            loaded.rtgo_signature.restype = ctypes.c_char_p
            if list(kernels().paths) == ["portable"] and loaded.rtgo_processor_level() > 0:
                logging.getLogger("rtgo_jax").warning(
                    "The kernels were built for another processor, so a slow portable copy runs here. "
                    "Reinstall rtgo_jax with RTGO_ALL_PROCESSORS=ON."
                )
            jax.ffi.register_ffi_target(
                f"rtgo_{name}", jax.ffi.pycapsule(loaded.rtgo_handler), platform="cpu"
            )
            _registered[name] = loaded
        return _registered[name]


def _kernel_number(instruction_set: str, name: str, *sections: Iterable[str]) -> int:
    """Find the kernel that reads these very names, in this order."""
    wanted = name + "".join(f" ({', '.join(names)})" for names in sections)
    listed = itertools.takewhile(bool, map(library(instruction_set).rtgo_signature, itertools.count()))
    offered = [signature.decode() for signature in listed]
    if wanted not in offered:
        found = next((each for each in offered if each.startswith(f"{name} ")), "no such kernel")
        raise RuntimeError(f"rtgo_jax needs the kernel {wanted}, but has {found}. Reinstall it")
    return offered.index(wanted)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Native(Backend):
    """Runs the C++ kernels, on the CPU."""

    name = "native"
    target = "cpu"
    generic = True
    can_stop = True
    runs_on_threads = True

    instruction_set: str

    def speed(self, cores: int) -> float:
        return cores / 2

    def load(self) -> object:
        path = kernels().paths[self.instruction_set]
        library(self.instruction_set)
        return path, path.stat().st_mtime_ns, path.stat().st_size

    def set_stop(self, slot: int, value: bool) -> None:
        library(self.instruction_set).rtgo_set_stop(slot, value)

    def new_ideas(
        self, problem: Searchable, sbx: Combination, search: Operator, request: Request, rows: Rows
    ) -> Ideas:
        return self._call(problem, sbx.settings(), search, request, rows)

    def first_ideas(
        self, problem: Searchable, start: Operator, request: Request, keys: Array, ideas: Array
    ) -> tuple[Array, Array]:
        built = self._call(problem, _NO_SBX, start, request, (keys, ideas, ideas))
        return built.ideas, built.status

    def _call(
        self,
        problem: Searchable,
        sbx: Mapping[str, ArrayLike],
        operator: Operator,
        request: Request,
        rows: tuple[Array, ...],
    ) -> Ideas:
        """Under ``vmap`` one call serves the whole batch."""
        tensors = problem.tensors
        assert isinstance(tensors, IntegerTensors)
        assert problem.kernels
        control = {"kernel": 0, "stop_slot": request.control[0], "threads": request.control[1]}
        task = {"active": request.active, "perturbation": request.perturbation}
        sections = control, task, sbx, operator.settings()
        name = operator.kernels_beside(problem.kernels).cpu
        control["kernel"] = _kernel_number(self.instruction_set, name, tensors.trait_names, *sections)
        settings = jnp.array([word for section in sections for word in section.values()], jnp.int32)
        arrays = tensors.numbers, tensors.traits, settings, *rows
        return Ideas(*call(f"rtgo_{self.instruction_set}", _result_shapes, *arrays))


def _result_shapes(arrays: Sequence[Array]) -> list[jax.ShapeDtypeStruct]:
    """A batch's axes come first. An array that the runs share has them with a length of 1."""
    *axes, agents, length = arrays[-1].shape
    batch = np.broadcast_shapes(*(array.shape[: len(axes)] for array in arrays))
    return [jax.ShapeDtypeStruct(batch + shape, jnp.int32) for shape in ((agents, length), (agents, 2), ())]


def call(
    target: str, shapes: Callable[[Sequence[Array]], list[jax.ShapeDtypeStruct]], *arrays: Any
) -> Sequence[Array]:
    """Run a kernel whose results have the `shapes` of its arrays. Under ``vmap`` one call serves all.

    A program on a GPU or TPU sends the arrays to the host, and waits for the kernel there.
    """

    def on_cpu(*given: Array) -> Sequence[Array]:
        return jax.ffi.ffi_call(target, shapes(given), vmap_method="expand_dims")(*given)

    def on_host(*copies: Array) -> Sequence[Array]:
        with jax.default_device(machine.cpu_device()), own_settings():
            return on_cpu(*copies)

    def from_elsewhere(*given: Array) -> Sequence[Array]:
        return jax.pure_callback(on_host, shapes(given), *given, vmap_method="expand_dims")

    if not machine.has_accelerator():
        return on_cpu(*arrays)
    return lax.platform_dependent(*arrays, cpu=on_cpu, default=from_elsewhere)
