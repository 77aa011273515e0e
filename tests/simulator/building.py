"""Compile the simulator's C++ with g++, and keep the libraries on disk under the hash of what made them."""

import contextlib
import ctypes
import functools
import hashlib
import os
import subprocess
import tempfile
import threading
from pathlib import Path

import jax
import jaxlib

from simulator.instructions import translate

HERE = Path(__file__).resolve().parent
CACHE = Path(os.environ.get("RTGO_SIMULATOR_CACHE") or HERE.parents[1] / ".simulator_cache")
COMPILER = ("g++", "-std=c++17", "-march=native", "-fwrapv", "-fno-strict-aliasing", "-fPIC", "-shared")

_lock = threading.RLock()
_addresses = {}


@functools.cache
def _toolchain():
    """The compiler's macros name its version and the processor's features."""
    macros = subprocess.run([*COMPILER, "-dM", "-E", "-xc++", os.devnull], capture_output=True, check=True)
    return _digest(COMPILER, sorted(macros.stdout.splitlines()))


@functools.cache
def _files(*names):
    return _digest([(HERE / name).read_bytes() for name in names])


def _digest(*parts):
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _build(source, options, names):
    """Compile one library, and file it under each of the names. Other processes see all of it or none."""
    CACHE.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=CACHE) as folder:
        built = Path(folder, "built.so")
        command = [*COMPILER, *options, f"-I{HERE}", "-xc++", "-", "-o", built]
        result = subprocess.run(command, input=source, capture_output=True, text=True)
        if result.returncode:
            raise RuntimeError(f"g++ cannot compile the simulator:\n{result.stderr}")
        for name in names:
            with contextlib.suppress(FileExistsError):
                os.link(built, _path(name))


def _path(name):
    return CACHE / f"{name}.so"


def _library(file, options, *inputs):
    name = f"{Path(file).stem}_{_digest(_toolchain(), _files(file), options, inputs)}"
    with _lock:
        if not _path(name).exists():
            _build(f'#include "{file}"', options, [name])
    return ctypes.CDLL(str(_path(name)))


@functools.cache
def machine():
    library = _library("machine.cc", ["-O3"], _files("lanes.h", "launch.h", "ordering.h", "memory.h"))
    library.simulate.restype = ctypes.c_bool
    return library


@functools.cache
def handler():
    return _library("handler.cc", ["-w", f"-I{jax.ffi.include_dir()}"], jaxlib.__version__)


def operations(forms):
    """The address of each form's function. Those that no kernel has needed yet are compiled together."""
    with _lock:
        bodies = {form: translate(form) for form in forms if form not in _addresses}
        context = _toolchain(), _files("lanes.h", "semantics.h")
        names = {form: f"form_{_digest(context, body)}" for form, body in bodies.items()}
        missing = {name: bodies[form] for form, name in names.items() if not _path(name).exists()}
        if missing:
            functions = [f'extern "C" OPERATION({name}) {{\n{body}\n}}' for name, body in missing.items()]
            options = ["-O2", "-ftree-vectorize", "-fvect-cost-model=dynamic"]
            _build("\n".join(['#include "semantics.h"', *functions]), options, missing)
        for form, name in names.items():
            function = getattr(ctypes.CDLL(str(_path(name))), name)
            _addresses[form] = ctypes.cast(function, ctypes.c_void_p).value
        return {form: _addresses[form] for form in forms}
