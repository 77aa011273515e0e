"""NVRTC, NVIDIA's compiler library, through ctypes."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Iterable, Mapping, Sequence

from rtgo_jax.backends.cuda.wheels import CudaError, nvrtc_path


@functools.cache
def _library() -> ctypes.CDLL:
    path = nvrtc_path()
    try:
        # NVRTC opens its built-ins by name, and the wheel's folder is not on the loader's path.
        for builtins in path.parent.glob("libnvrtc-builtins.so.*"):
            ctypes.CDLL(str(builtins))
        library = ctypes.CDLL(str(path))
    except OSError as error:
        raise CudaError(f"NVRTC cannot be loaded ({error}); reinstall its wheel") from error
    library.nvrtcGetErrorString.restype = ctypes.c_char_p
    return library


def version() -> tuple[int, int]:
    """NVRTC's major and minor version."""
    major = ctypes.c_int()
    minor = ctypes.c_int()
    _check(_library().nvrtcVersion(ctypes.byref(major), ctypes.byref(minor)))
    return major.value, minor.value


def identity() -> str:
    """What tells one build of NVRTC from another. Its version alone leaves out the patch level."""
    return f"{version()} {nvrtc_path().stat().st_size}"


def to_ptx(name: str, source: str, headers: Mapping[str, str], options: Sequence[str]) -> str:
    """Compile a source, or raise `CudaError` with NVRTC's log. `headers` maps names to texts."""
    library = _library()
    program = ctypes.c_void_p()
    status = library.nvrtcCreateProgram(
        ctypes.byref(program),
        source.encode(),
        name.encode(),
        len(headers),
        _strings(headers.values()),
        _strings(headers),
    )
    _check(status)
    try:
        if status := library.nvrtcCompileProgram(program, len(options), _strings(options)):
            log = _output(program, "ProgramLog")
            raise CudaError(f"NVRTC cannot compile {name} ({_meaning(status)}):\n{log}")
        return _output(program, "PTX")
    finally:
        library.nvrtcDestroyProgram(ctypes.byref(program))


def _strings(texts: Iterable[str]) -> ctypes.Array[ctypes.c_char_p]:
    encoded = [text.encode(errors="surrogateescape") for text in texts]
    return (ctypes.c_char_p * len(encoded))(*encoded)


def _output(program: ctypes.c_void_p, kind: str) -> str:
    size = ctypes.c_size_t()
    _check(getattr(_library(), f"nvrtcGet{kind}Size")(program, ctypes.byref(size)))
    text = ctypes.create_string_buffer(size.value)
    _check(getattr(_library(), f"nvrtcGet{kind}")(program, text))
    return text.value.decode(errors="replace")


def _meaning(status: int) -> str:
    return _library().nvrtcGetErrorString(status).decode()


def _check(status: int) -> None:
    if status:
        raise CudaError(f"NVRTC failed: {_meaning(status)}")
