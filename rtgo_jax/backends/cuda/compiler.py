"""Compile a kernel's source to PTX at first use, and keep the PTX in memory and on disk.

A source is named by its place under ``kernels/``, as in ``"flowshop/insertion.cu"``. It is C++17. It includes
headers by their place under ``kernels/`` or beside itself. Of the standard library there is only
``<cstdint>``. A function with no ``__device__`` is device code too, so a header can also serve the CPU
kernels; ``__CUDACC__`` tells the two compilers apart.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

from rtgo_jax.backends.cuda import nvrtc, ptx
from rtgo_jax.backends.cuda.wheels import CudaError
from rtgo_jax.core import cache

Defines = Mapping[str, int | str]

_OPTIONS = ("-arch=compute_75", "-std=c++17", "-default-device", "-lineinfo")
_INTEGERS = """#pragma once
typedef signed char int8_t;
typedef short int16_t;
typedef int int32_t;
typedef long long int64_t;
typedef unsigned char uint8_t;
typedef unsigned short uint16_t;
typedef unsigned int uint32_t;
typedef unsigned long long uint64_t;
"""
_STANDARD_HEADERS = {"cstdint": _INTEGERS, "stdint.h": _INTEGERS}
_INCLUDE = re.compile(r'^\s*#\s*include\s*["<]([^">]+)[">]', re.MULTILINE)

_compiled: dict[str, str] = {}


def kernels_folder() -> Path:
    """The sources: inside the package when it is installed, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    installed = package / "kernels"
    return installed if installed.is_dir() else package.parent / "kernels"


def compile_source(source: str, defines: Defines) -> str:
    """The PTX of a source, for every card from a T4 up.

    Parameters
    ----------
    source
        A path under ``kernels/``, or an absolute one.
    defines
        Macros that are defined before the source's first line: sizes and types.

    Raises
    ------
    CudaError
        If the source is missing, or NVRTC refuses it. The message has NVRTC's log.
    MissingExtraError
        If NVRTC is not installed.
    """
    path = kernels_folder() / source
    texts = _read_with_headers(path)
    macros = "".join(_define(name, value) for name, value in sorted(defines.items()))
    text = f"{macros}#line 1\n{texts[0]}"
    key = cache.key_of(path.name, text, texts[1:], _STANDARD_HEADERS, _OPTIONS, nvrtc.identity())
    if key not in _compiled:
        stored = cache.load("ptx", key)
        _compiled[key] = ptx.for_shipping(stored.decode() if stored else _compile(key, path, text))
    return _compiled[key]


def _define(name: str, value: int | str) -> str:
    return f"#define {name} {value if isinstance(value, str) else int(value)}\n"


def _read_with_headers(path: Path) -> list[str]:
    """The text of a source, then that of every header that it may include."""
    paths = [path.resolve()]
    texts = []
    for current in paths:
        try:
            texts.append(current.read_text(encoding="utf-8"))
        except (OSError, UnicodeError) as error:
            raise CudaError(f"the kernel's source cannot be read: {error}") from error
        for name in _INCLUDE.findall(texts[-1]):
            for folder in (current.parent, path.parent, kernels_folder()):
                header = (folder / name).resolve()
                if header.is_file() and header not in paths:
                    paths.append(header)
    return texts


def _compile(key: str, path: Path, text: str) -> str:
    folders = f"-I{path.parent}", f"-I{kernels_folder()}"
    code = nvrtc.to_ptx(path.name, text, _STANDARD_HEADERS, _OPTIONS + folders)
    cache.store("ptx", key, code.encode())
    return code
