"""Choose a back end by its name. Whether "auto" then moves to a GPU is in ``placement.py``."""

from __future__ import annotations

import contextlib
import functools
import warnings

import jax
import numpy as np

from rtgo_jax.backends import machine, native
from rtgo_jax.backends.backend import Backend
from rtgo_jax.backends.cuda import cards, wheels
from rtgo_jax.backends.cuda.backend import Cuda
from rtgo_jax.backends.machine import Device
from rtgo_jax.backends.pure import Pure
from rtgo_jax.compiler.agents import can_compile, has_compiler
from rtgo_jax.compiler.backends import generated
from rtgo_jax.core.budget import compiling
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.problem import Problem, Searchable, for_search
from rtgo_jax.core.tensors import Structure, structure
from rtgo_jax.errors import InputError, one_of

BACKENDS = ("auto", "jax", "native", "cuda")


def choose_backend(name: str, problem: Searchable, device: Device, method: str = "auto") -> Backend:
    """The named back end. For "auto" that is the CPU kernels if they can run the problem, on any device."""
    one_of("backend", name, BACKENDS)
    if problem.tensors.calls_python and name in ("native", "cuda"):
        raise InputError("with host=True a problem runs on the JAX back end only: use backend='auto'")
    if name == "jax" or problem.tensors.calls_python or (name == "auto" and stays_on_jax(problem, method)):
        return Pure()
    if name == "cuda":
        return for_problem(cuda_backend(device), problem)
    if (fault := _native_fault()) and name == "native":
        raise InputError(f"the native back end is not available: {fault}")
    if fault and device.platform == "cpu" and not cards.is_card(device):
        _warn_once(fault)
    return for_problem(cpu_backend(), problem)


def stays_on_jax(problem: Searchable, method: str) -> bool:
    """The paper's method keeps its bits from release to release, and a kernel rounds floats otherwise."""
    is_traced = isinstance(problem, Problem) and problem.has_traced_data
    return method == "paper" and problem.tensors.has_floats and not is_traced


def for_problem(backend: Backend, problem: Searchable) -> Backend:
    """A back end, its twin that generates the kernels which the problem lacks, or JAX if that cannot."""
    kernels = problem.kernels
    if problem.tensors.calls_python:
        return Pure()
    if backend.target == "jax" or (kernels and (kernels.combine or backend.target == "cpu")):
        return backend
    seen = for_search(problem) if isinstance(problem, Problem) else problem
    return generated(backend) if has_compiler(backend.target) and _can_generate(structure(seen)) else Pure()


@functools.lru_cache(maxsize=256)
def _can_generate(shapes: Structure) -> bool:
    problem = jax.tree.unflatten(shapes.tree, [jax.ShapeDtypeStruct(*leaf) for leaf in shapes.leaves])
    ideas = jax.ShapeDtypeStruct((1, problem.tensors.length), np.int32)

    def score(problem: Searchable, ideas: jax.Array) -> jax.Array:
        with problem.tensors.arithmetic():
            return problem.objective(ideas)

    with compiling():
        return can_compile(score, problem, ideas)


def runner_for(backend: Backend, operator: Operator) -> Backend:
    """What runs an operator in a search on this back end."""
    if backend.serves(operator):
        return backend
    return generated(backend) if operator.is_for_one_agent else Pure(tile=backend.tile)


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
