"""The native back end: finds the kernels, and calls them through ``jax.ffi``."""

from __future__ import annotations

import ctypes
import functools
import importlib.util
import os
import re
import threading
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rtgo_jax.errors import one_of
from rtgo_jax.operators.recipe import OPERATIONS, Knobs, Recipe, Request
from rtgo_jax.problems.tensors import Tensors, Traits

INSTRUCTION_SETS = ("portable", "avx2", "avx512")

_SETTINGS = len(Traits._fields) + 5 + len(Knobs._fields)
_lock = threading.Lock()
_registered: dict[str, ctypes.CDLL] = {}


class Kernels(NamedTuple):
    """The libraries that this processor can run, from the slowest to the fastest, or why there are none."""

    paths: dict[str, Path]
    fault: str | None = None


@functools.cache
def kernels() -> Kernels:
    """Look for the libraries. Nothing is registered with JAX yet."""
    spec = importlib.util.find_spec("rtgo_jax_kernels")
    folders = list(spec.submodule_search_locations or []) if spec else []
    paths = {name: Path(folder, f"lib{name}.so") for folder in folders[:1] for name in INSTRUCTION_SETS}
    if not paths or not paths["portable"].exists():
        return Kernels(
            {}, "its kernels were not built; install rtgo_jax with pip where GCC or Clang is present"
        )
    try:
        library = ctypes.CDLL(str(paths["portable"]))
    except OSError as error:
        return Kernels({}, f"its kernels cannot be loaded ({error}); reinstall rtgo_jax")
    versions = (ctypes.c_int * 3)()
    library.rtgo_versions(versions)
    if versions[2] != _SETTINGS:
        return Kernels({}, "its kernels were built from another version of rtgo_jax; reinstall it")
    # Registering a handler that is newer than jaxlib would break JAX's whole CPU back end.
    major, minor = _ffi_version() or versions[:2]
    if major != versions[0] or minor < versions[1]:
        return Kernels({}, "its kernels were built for another jaxlib; upgrade jaxlib or reinstall rtgo_jax")
    usable = INSTRUCTION_SETS[: library.rtgo_processor_level() + 1]
    return Kernels({name: paths[name] for name in usable if paths[name].exists()})


def _ffi_version() -> list[int]:
    header = Path(jax.ffi.include_dir(), "xla", "ffi", "api", "c_api.h")
    text = header.read_text(encoding="utf-8") if header.exists() else ""
    return [int(number) for number in re.findall(r"#define XLA_FFI_API_M(?:AJ|IN)OR (\d+)", text)]


def instruction_set() -> str:
    """The fastest instruction set here, or the one that ``RTGO_INSTRUCTION_SET`` names."""
    usable = list(kernels().paths)
    return one_of("RTGO_INSTRUCTION_SET", os.environ.get("RTGO_INSTRUCTION_SET") or usable[-1], usable)


def library(name: str) -> ctypes.CDLL:
    """The kernels for an instruction set, registered on first use."""
    with _lock:
        if name not in _registered:
            loaded = ctypes.CDLL(str(kernels().paths[name]))
            for kind in ("flowshop", "qap"):
                handler = jax.ffi.pycapsule(getattr(loaded, f"rtgo_{kind}"))
                jax.ffi.register_ffi_target(f"rtgo_{kind}_{name}", handler, platform="cpu")
            _registered[name] = loaded
        return _registered[name]


def call(
    tensors: Tensors,
    recipe: Recipe,
    operation: str,
    request: Request,
    keys: Array,
    base: Array,
    social: Array,
) -> tuple[Array, Array, Array]:
    """Run a local search or a start. Under ``vmap`` one call serves the whole batch."""
    assert recipe.instruction_set
    library(recipe.instruction_set)
    task = OPERATIONS.index(operation), request.active, request.shake
    parts = tensors.traits, task, request.control, request.knobs
    settings = jnp.concatenate([jnp.asarray(part, jnp.int32) for part in parts])
    results = (
        jax.ShapeDtypeStruct(base.shape, jnp.int32),
        jax.ShapeDtypeStruct((len(base), 2), jnp.int32),
        jax.ShapeDtypeStruct((), jnp.bool_),
    )
    kernel = jax.ffi.ffi_call(
        f"rtgo_{tensors.kind}_{recipe.instruction_set}", results, vmap_method="broadcast_all"
    )
    ideas, scores, cut = kernel(tensors.numbers, settings, keys, base, social)
    return ideas, scores, cut
