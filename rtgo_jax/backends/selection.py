"""Choose a back end by its name. Whether "auto" then moves to a GPU is in ``table/placement.py``."""

from __future__ import annotations

import contextlib
import functools
import warnings

import jax

from rtgo_jax.backends import machine, native
from rtgo_jax.backends.backend import Backend
from rtgo_jax.backends.cuda import cards, wheels
from rtgo_jax.backends.cuda.backend import Cuda
from rtgo_jax.backends.machine import Device
from rtgo_jax.backends.pure import Pure
from rtgo_jax.core.problem import Searchable
from rtgo_jax.errors import InputError, one_of

BACKENDS = ("auto", "jax", "native", "cuda")


def choose_backend(name: str, problem: Searchable, device: Device) -> Backend:
    """The named back end. For "auto" that is the CPU kernels if they can run the problem, on any device."""
    one_of("backend", name, BACKENDS)
    if name == "jax" or (name == "auto" and not problem.kernels):
        return Pure()
    if not problem.kernels:
        raise InputError(
            f"a {type(problem).__name__} problem runs on the JAX back end only: use backend='jax' or 'auto'"
        )
    if name == "cuda":
        return cuda_backend(device)
    if (fault := _native_fault()) and name == "native":
        raise InputError(f"the native back end is not available: {fault}")
    if fault and device.platform == "cpu" and not cards.is_card(device):
        _warn_once(fault)
    return cpu_backend()


def cpu_backend() -> Backend:
    """The CPU kernels, or JAX if there are none."""
    return Pure() if _native_fault() else native.Native(instruction_set=native.instruction_set())


def device_for(backend: Backend, device: Device) -> Device:
    """Where a back end's work belongs, if JAX would put it on `device`."""
    return machine.cpu_device() if backend.runs_on_threads and device.platform != "cpu" else device


def running_on(backend: Backend) -> contextlib.AbstractContextManager[object]:
    """A context that keeps the CPU kernels' work on the CPU, while JAX's default device is another."""
    default = machine.default_device()
    device = device_for(backend, default)
    return contextlib.nullcontext() if device is default else jax.default_device(device)


def _native_fault() -> str | None:
    return native.kernels().fault or (None if machine.cpu_device() else "JAX_PLATFORMS leaves out the CPU")


def cuda_backend(device: Device) -> Cuda:
    """The CUDA back end for a device, which must be a GPU that it can use."""
    try:
        card = cards.card_of(device)
    except wheels.CudaError as error:
        raise InputError(f"the cuda back end is not available: {error}") from error
    if card is None:
        raise InputError(
            f"the cuda back end needs an NVIDIA GPU, but JAX's device is {device}. If this machine has one, "
            'pip install ".[cuda]" in the checkout; otherwise use backend="auto"'
        )
    wheels.nvrtc_path()  # raises if the compiler is missing
    return Cuda(card=card)


@functools.cache
def _warn_once(fault: str) -> None:
    message = f"rtgo_jax is running on JAX, which is far slower on a CPU than the native back end: {fault}"
    warnings.warn(message, RuntimeWarning, stacklevel=1)
