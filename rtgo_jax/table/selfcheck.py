"""Before ``backend="auto"`` trusts a GPU, a small search on it must give the bits of the CPU."""

from __future__ import annotations

import functools
import warnings

import jax
import numpy as np

from rtgo_jax.backends import machine
from rtgo_jax.backends.cuda import launch
from rtgo_jax.backends.cuda.backend import Cuda
from rtgo_jax.backends.cuda.wheels import CudaError
from rtgo_jax.backends.machine import Device
from rtgo_jax.core.budget import compiling
from rtgo_jax.core.jax_settings import own_settings
from rtgo_jax.core.kernels import ProblemKernels
from rtgo_jax.core.problem import Problem, for_search
from rtgo_jax.core.process import in_background
from rtgo_jax.table.group import Group, session
from rtgo_jax.table.method import Method
from rtgo_jax.table.plan import Plan, Planner
from rtgo_jax.table.sbx import Sbx
from rtgo_jax.table.selection import cpu_backend
from rtgo_jax.table.start import Parameters, gather

_AGENTS = 9
_SESSIONS = 2
_EFFORT = 1e-4
_AN_HOUR = 3600.0

_distrusted: set[Device] = set()


def passes(problem: Problem, plan: Plan, backend: Cuda, device: Device) -> bool:
    """Whether a plan's CUDA kernels compile, and are right on this device. The first failure warns."""
    if device in _distrusted:
        return False
    seen = problem if plan.method.own else for_search(problem)
    shapes = jax.eval_shape(lambda *arguments: arguments, seen, plan.parameters(0))
    # Another thread, so that the check runs now even while the caller is being traced.
    with compiling():
        error = in_background(
            functools.partial(_check, problem.kernels, plan, backend, device, shapes)
        ).exception()
    if error is not None:
        warn_once(device, error)
    return error is None


def warn_once(device: Device, cause: BaseException) -> None:
    """Say why a device is not used, and do not try it again."""
    if device in _distrusted:
        return
    _distrusted.add(device)
    instead = "the CPU kernels run" if cpu_backend().name == "native" else "JAX runs"
    message = f"the CUDA kernels cannot be used on this GPU, so {instead} instead: {cause}"
    warnings.warn(message, RuntimeWarning, stacklevel=1)


def _check(
    kernels: ProblemKernels | None,
    plan: Plan,
    backend: Cuda,
    device: Device,
    shapes: tuple[Problem, Parameters],
) -> None:
    method = plan.method
    search, start = (
        part.name if part.has_kernels else otherwise
        for part, otherwise in ((method.local_search, "none"), (method.start, "random"))
    )
    sbx = str(method.sbx) if isinstance(method.sbx, Sbx) else None
    with own_settings():
        if kernels:  # a cost function has no small sample
            _compare(kernels, backend, device, sbx, search, start)
        # The kernels are compiled for the sizes, so this problem's are not those of the sample.
        program = functools.partial(_first_sessions, method.without_settings(), plan.seats)
        launch.compile_all(backend.card, program, *shapes)


@functools.cache
def _compare(
    kernels: ProblemKernels, backend: Cuda, device: Device, sbx: str | None, search: str, start: str
) -> None:
    sample = kernels.sample(*kernels.sample_arguments)
    groups = []
    for runner, place in ((backend, device), (cpu_backend(), machine.cpu_device() or device)):
        plan = Planner("auto", _AGENTS, sbx, search, start).plan(sample, runner, _EFFORT)
        with jax.default_device(place):
            groups.append(
                jax.device_get(
                    _first_sessions(
                        plan.method.without_settings(), _AGENTS, for_search(sample), plan.parameters(0)
                    )
                )
            )
    if not jax.tree.all(jax.tree.map(np.array_equal, *groups)):
        raise CudaError(
            f"a small {sample.kind} search gave other bits on the {backend.card.name} than on the CPU"
        )


@functools.partial(jax.jit, static_argnums=(0, 1))
def _first_sessions(method: Method, seats: int, problem: Problem, parameters: Parameters) -> Group:
    """A distant deadline is set, so that a clock which cuts work too soon shows too."""
    backend = method.backend
    stop_word = backend.stop_word(0, _AN_HOUR)
    control = backend.with_deadline(jax.numpy.array([stop_word, 1], np.int32))
    group, _ = gather(problem, method, seats, parameters, None, control)
    return jax.lax.fori_loop(0, _SESSIONS, lambda _, old: session(problem, method, old, control).group, group)
