"""Find NVIDIA's tools in the pip wheels of CUDA 12 or 13, so that no toolkit is needed."""

from __future__ import annotations

import importlib.util
from pathlib import Path

from rtgo_jax.errors import MissingExtraError


class CudaError(RuntimeError):
    """A kernel cannot be compiled, or cannot run where it was asked to."""


def _find(package: str, *places: str) -> Path:
    spec = importlib.util.find_spec("nvidia")
    folders = list(spec.submodule_search_locations or []) if spec else []
    for place in places:
        for folder in folders:
            if Path(folder, place).is_file():
                return Path(folder, place)
    raise MissingExtraError(package, "cuda")


def nvrtc_path() -> Path:
    """The library that compiles CUDA C++ to PTX."""
    return _find("nvidia-cuda-nvrtc-cu12", "cu13/lib/libnvrtc.so.13", "cuda_nvrtc/lib/libnvrtc.so.12")


def ptxas_path() -> Path:
    """The program that assembles PTX for a card."""
    return _find("nvidia-cuda-nvcc-cu12", "cu13/bin/ptxas", "cuda_nvcc/bin/ptxas")
