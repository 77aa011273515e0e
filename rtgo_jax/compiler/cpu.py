"""Compile a source with the system's C++ compiler, and call it through ``jax.ffi``."""

from __future__ import annotations

import contextlib
import contextvars
import ctypes
import functools
import os
import re
import shlex
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from rtgo_jax.backends import native
from rtgo_jax.backends.cuda.compiler import kernels_folder
from rtgo_jax.compiler.scalars import BITS, UnsupportedError
from rtgo_jax.compiler.source import Shapes, Source
from rtgo_jax.core import cache
from rtgo_jax.core.context import set_to
from rtgo_jax.core.process import in_background

_OPTIONS = "-std=c++17 -O3 -ffp-contract=off -fno-math-errno -fno-trapping-math -fno-exceptions -shared -fPIC"
_INSTRUCTIONS = {
    "portable": [],
    "avx2": ["-mavx2"],
    "avx512": ["-mavx512f", "-mavx512bw", "-mavx512dq", "-mavx512vl"],
}
_lock = threading.Lock()
_kernels: dict[str, Future[ctypes.CDLL]] = {}
_is_aside = contextvars.ContextVar("is_aside", default=False)


def run(source: Source, agents: int, operands: Sequence[Array], shapes: Shapes) -> list[Array]:
    """Call the kernel. The first operand holds the stop slot, the threads and the active agents."""
    check()
    target = _register(_text(source))
    empty = jax.ShapeDtypeStruct((agents, 0), jnp.int32)
    results = jax.eval_shape(lambda *arrays: list(map(_narrow, arrays)), *shapes, empty)

    def in_batch(arrays: Sequence[Array]) -> list[jax.ShapeDtypeStruct]:
        batch = np.broadcast_shapes(*(array.shape[: arrays[0].ndim - 1] for array in arrays))
        return [jax.ShapeDtypeStruct(batch + result.shape, result.dtype) for result in results]

    found = native.call(target, in_batch, *map(_narrow, operands))
    return [_as_type(array, shape.dtype) for array, shape in zip(found, shapes, strict=False)]


def _narrow(array: Array) -> Array:
    """In words of 32 bits, which reach the host whole when x64 is off there."""
    return _as_type(array, jnp.uint32) if array.dtype.itemsize == 8 else array


def _as_type(array: Array, dtype: DTypeLike) -> Array:
    if array.dtype == dtype:
        return array
    with jax.enable_x64():
        return lax.bitcast_convert_type(array, dtype)


def check() -> None:
    """Raise if this machine cannot make or run a kernel."""
    if fault := native.kernels().fault:
        raise UnsupportedError(f"the native back end is missing: {fault}")
    _compiler()


@functools.cache
def _headers() -> list[str]:
    names = "common/xla.h", "generated/prelude.h", "generated/cpu.h"
    return [(kernels_folder() / name).read_text("utf-8").replace("#pragma once", "") for name in names]


def _text(source: Source) -> str:
    interface, prelude, handler = _headers()
    arguments = [
        f"({parameter.type}*)arrays[{place}] + row * {source.stride(parameter)}"
        for place, parameter in enumerate(source.parameters)
    ]
    sizes = ", ".join(str(min(BITS[parameter.type] // 8, 4)) for parameter in source.parameters)
    macros = f"#define RTGO_ROWS {', '.join(arguments)}\n#define RTGO_SIZES {sizes}"
    return "\n".join([interface, prelude, source.text, macros, handler])


def toolchain(instruction_set: str) -> tuple[list[str], object]:
    """The command that makes a library, and all else that decides what it makes of a source."""
    command = [*_compiler(), *shlex.split(_OPTIONS), *_INSTRUCTIONS[instruction_set]]
    command += shlex.split(os.environ.get("RTGO_CXXFLAGS", ""))
    program = os.stat(command[0])
    return command, (program.st_size, program.st_mtime, cache.processor(), _headers())


def compiling_aside() -> contextlib.AbstractContextManager[None]:
    """Let a trace go on while its kernels compile. Call `await_kernels` before XLA compiles the program."""
    return set_to(_is_aside, True)


def await_kernels(program: jax.stages.Lowered) -> list[str]:
    """The keys of the generated kernels that a program calls, once they are ready.

    If this raises `UnsupportedError`, trace again: the cause is then known in time, and JAX steps in.
    """
    keys = sorted(set(re.findall(r"\brtgo_([0-9a-f]{64})\b", program.as_text()))) if _kernels else []
    for key in keys:
        _kernels[key].result()
    return keys


def _register(text: str) -> str:
    """The name under which XLA finds the kernel. One that failed is tried again, as the cause may pass."""
    command, facts = toolchain(native.instruction_set())
    key = cache.key_of(text, command, facts)

    def make() -> ctypes.CDLL:
        return _connect(key, cache.load("cpu", key) or _compile(key, command, text))

    with _lock:
        kernel = _kernels.get(key)
        has_failed = kernel is not None and kernel.done() and kernel.exception()
        if kernel is None or has_failed:
            kernel = _kernels[key] = in_background(make)
    if has_failed or not _is_aside.get():
        kernel.result()
    return f"rtgo_{key}"


def restore(key: str) -> bool:
    """Whether a kernel is ready for a stored program to call, if need be from the disk."""
    with _lock:
        if key not in _kernels and (code := cache.load("cpu", key)):
            _kernels[key] = in_background(functools.partial(_connect, key, code))
    return key in _kernels and not _kernels[key].exception()


def _connect(key: str, code: bytes) -> ctypes.CDLL:
    library, host = _load(code), native.library(native.instruction_set())
    library.rtgo_connect(host.rtgo_in_parallel, host.rtgo_stop_flag)
    jax.ffi.register_ffi_target(f"rtgo_{key}", jax.ffi.pycapsule(library.rtgo_agents), platform="cpu")
    return library


def _compiler() -> list[str]:
    """The command that ``CXX`` names, or else the first usual one."""
    named = shlex.split(os.environ.get("CXX", ""))
    for name, *options in [named] if named else (["c++"], ["g++"], ["clang++"]):
        if path := shutil.which(name):
            return [path, *options]
    raise UnsupportedError("no C++ compiler was found; install GCC or Clang, or name one in CXX")


def _compile(key: str, command: list[str], text: str) -> bytes:
    try:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "kernel.cc").write_text(text, encoding="utf-8")
            arguments = [*command, "kernel.cc", "-o", "kernel.so"]
            done = subprocess.run(  # in a session of its own, which Ctrl-C does not reach
                arguments,
                cwd=folder,
                capture_output=True,
                text=True,
                errors="replace",
                start_new_session=True,
            )
            if done.returncode:
                raise UnsupportedError(f"{command[0]} failed: {done.stderr.strip()[:500]}")
            library = Path(folder, "kernel.so").read_bytes()
    except OSError as error:
        raise UnsupportedError(f"its kernel cannot be compiled: {error}") from error
    cache.store("cpu", key, library)
    return library


def _load(library: bytes) -> ctypes.CDLL:
    """From a private copy, which nobody can change. Some systems run nothing from their temporary folder."""
    for parent in (None, cache.folder("cpu")):
        try:
            with tempfile.TemporaryDirectory(dir=parent) as folder:
                Path(folder, "kernel.so").write_bytes(library)
                return ctypes.CDLL(str(Path(folder, "kernel.so")))
        except OSError as error:
            cause = error
    raise UnsupportedError(f"its kernel cannot be loaded: {cause}")
