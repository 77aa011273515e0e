"""Choose a back end."""

from __future__ import annotations

import functools
import warnings
from typing import Any

from rtgo_jax.backends import native
from rtgo_jax.backends.backend import Backend
from rtgo_jax.backends.pure import Pure
from rtgo_jax.core.problem import Problem
from rtgo_jax.errors import InputError, one_of

BACKENDS = ("auto", "jax", "native")


def choose_backend(name: str, problem: Problem, device: Any) -> Backend:
    """The named back end, or for "auto" the fastest that can run this problem on this device."""
    one_of("backend", name, BACKENDS)
    if name == "jax" or (name == "auto" and (not problem.has_kernels or device.platform != "cpu")):
        return Pure()
    if not problem.has_kernels:
        raise InputError(
            f"a {type(problem).__name__} problem runs on the JAX back end only: use backend='jax' or 'auto'"
        )
    if fault := native.kernels().fault:
        if name == "native":
            raise InputError(f"the native back end is not available: {fault}")
        _warn_once(fault)
        return Pure()
    return native.Native(instruction_set=native.instruction_set())


@functools.cache
def _warn_once(fault: str) -> None:
    message = f"rtgo_jax is running on JAX, which is far slower on a CPU than the native back end: {fault}"
    warnings.warn(message, RuntimeWarning, stacklevel=1)
