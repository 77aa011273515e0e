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
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtgo_jax.backends import native
from rtgo_jax.backends.cuda.compiler import kernels_folder
from rtgo_jax.compiler.scalars import BITS, UnsupportedError
from rtgo_jax.compiler.source import Source
from rtgo_jax.core import cache
from rtgo_jax.core.process import in_background

OPTIONS = [
    "-std=c++17",
    "-O3",
    "-ffp-contract=off",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fno-exceptions",
]
_INSTRUCTIONS = {
    "portable": [],
    "avx2": ["-mavx2"],
    "avx512": ["-mavx512f", "-mavx512bw", "-mavx512dq", "-mavx512vl"],
}
_lock = threading.Lock()
_loaded: dict[str, ctypes.CDLL] = {}
_made: dict[str, Future[None]] = {}
_is_aside = contextvars.ContextVar("is_aside", default=False)


def run(
    source: Source,
    is_row: Sequence[bool],
    words: Array,
    operands: Sequence[Array],
    shapes: Sequence[jax.ShapeDtypeStruct],
) -> list[Array]:
    """Call the kernel. `is_row` says which parameters have the agents on their first axis."""
    check()
    target = _register(_text(source, is_row), native.instruction_set())
    agents = jax.ShapeDtypeStruct((len(operands[is_row.index(True)]), 0), jnp.int32)
    results = jax.eval_shape(lambda *arrays: [_narrow(array) for array in arrays], *shapes, agents)

    def in_batch(arrays: Sequence[Any]) -> list[jax.ShapeDtypeStruct]:
        batch = np.broadcast_shapes(*(array.shape[: arrays[0].ndim - 1] for array in arrays))
        return [jax.ShapeDtypeStruct(batch + result.shape, result.dtype) for result in results]

    found = native.call(target, in_batch, words, *map(_narrow, operands))
    return [_as_type(array, shape.dtype) for array, shape in zip(found, shapes, strict=False)]


def _narrow(array: Array) -> Array:
    """In words of 32 bits, which reach the host whole when x64 is off there."""
    return _as_type(array, jnp.uint32) if array.dtype.itemsize == 8 else array


def _as_type(array: Array, dtype: Any) -> Array:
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


def _text(source: Source, is_row: Sequence[bool]) -> str:
    interface, prelude, handler = _headers()
    arguments = [
        f"({parameter.type}*)arrays[{place}] + row * {parameter.size * own}"
        for place, (parameter, own) in enumerate(zip(source.parameters, is_row, strict=True))
    ]
    sizes = ", ".join(str(min(BITS[parameter.type] // 8, 4)) for parameter in source.parameters)
    macros = f"#define RTGO_ROWS {', '.join(arguments)}\n#define RTGO_SIZES {sizes}"
    return "\n".join([interface, prelude, source.text, macros, handler])


def toolchain(instruction_set: str) -> tuple[list[str], object]:
    """The command that makes a library, and all else that decides what it makes of a source."""
    command = [*_compiler(), *OPTIONS, *_INSTRUCTIONS[instruction_set], "-shared", "-fPIC"]
    command += shlex.split(os.environ.get("RTGO_CXXFLAGS", ""))
    program = os.stat(command[0])
    return command, (program.st_size, program.st_mtime, cache.processor(), _headers())


@contextlib.contextmanager
def compiling_aside() -> Iterator[None]:
    """Let a trace go on while its kernels compile. Call `await_kernels` before XLA compiles the program."""
    token = _is_aside.set(True)
    try:
        yield
    finally:
        _is_aside.reset(token)


def await_kernels(program: jax.stages.Lowered) -> None:
    """If this raises `UnsupportedError`, trace again: the cause is then known in time, and JAX steps in."""
    for key in kernels_in(program.as_text()) if _made else ():
        _made[key].result()


def _register(text: str, instruction_set: str) -> str:
    """The name under which XLA finds the kernel."""
    command, facts = toolchain(instruction_set)
    key = cache.key_of(text, command, facts)

    def make() -> None:
        code = cache.load("cpu", key) or _compile(key, command, text)
        with _lock:
            _connect(key, code, instruction_set)

    with _lock:
        made = _made[key] = _made.get(key) or in_background(make)
    if made.done() or not _is_aside.get():
        made.result()
    return f"rtgo_{key}"


def kernels_in(program: str) -> list[str]:
    """The keys of the generated kernels that a program's text calls."""
    return sorted(set(re.findall(r"\brtgo_([0-9a-f]{64})\b", program)))


def restore(key: str) -> bool:
    """Whether a kernel is ready for a stored program to call, if need be from the disk."""
    with _lock:
        if key not in _loaded and (library := cache.load("cpu", key)):
            _connect(key, library, native.instruction_set())
        return key in _loaded


def _connect(key: str, code: bytes, instruction_set: str) -> None:
    if key in _loaded:
        return
    library, host = _load(code), native.library(instruction_set)
    library.rtgo_connect(host.rtgo_in_parallel, host.rtgo_stop_flag)
    jax.ffi.register_ffi_target(f"rtgo_{key}", jax.ffi.pycapsule(library.rtgo_agents), platform="cpu")
    _loaded[key] = library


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
