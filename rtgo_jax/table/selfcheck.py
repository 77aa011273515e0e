"""Before ``backend="auto"`` trusts a GPU, a few agents there must give the CPU's bits on the user's problem.

The kernels are those of the real search, with its sizes. The same programs time a session.
"""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Callable, Hashable
from typing import TypeVar

import jax
import numpy as np
from jax import Array

from rtgo_jax.backends import machine
from rtgo_jax.backends.backend import DONE
from rtgo_jax.backends.cuda import clock, launch
from rtgo_jax.backends.cuda.cards import Card
from rtgo_jax.backends.cuda.configuration import Configuration
from rtgo_jax.backends.cuda.wheels import CudaError
from rtgo_jax.backends.machine import Device
from rtgo_jax.core.budget import compiling, now
from rtgo_jax.core.jax_settings import own_settings
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.problem import Problem, for_search
from rtgo_jax.core.process import in_background
from rtgo_jax.core.tensors import structure
from rtgo_jax.table.group import Group, session
from rtgo_jax.table.method import Method
from rtgo_jax.table.plan import Plan
from rtgo_jax.table.roles import NoSearch, RandomStart
from rtgo_jax.table.sbx import NO_SBX, Sbx
from rtgo_jax.table.seating import RandomSeating
from rtgo_jax.table.selection import cpu_backend, for_problem
from rtgo_jax.table.start import Parameters, gather

Outcome = TypeVar("Outcome")

_AGENTS, _SESSIONS = 5, 2
_BRIEF = {"steps": 20, "scouts": 1, "beams": 0}  # for the operators that have these settings
_AN_HOUR = 3600.0
_WAKING = 0.1  # seconds for which a timing is repeated, as an idle card has a slow clock

_distrusted: set[Device] = set()
_passed: set[Hashable] = set()


def is_distrusted(device: Device) -> bool:
    return device in _distrusted


def warn_once(device: Device, cause: object) -> None:
    """Say why a device is not used, and do not try it again."""
    if device in _distrusted:
        return
    _distrusted.add(device)
    instead = "the CPU kernels run" if cpu_backend().name == "native" else "JAX runs"
    message = f"the CUDA kernels cannot be used on this GPU, so {instead} instead: {cause}"
    warnings.warn(message, RuntimeWarning, stacklevel=1)


def has_passed(problem: Problem, plan: Plan, device: Device) -> bool:
    """Whether this process has checked a plan's kernels, and so has compiled them."""
    return _key(problem, plan, device) in _passed


def _key(problem: Problem, plan: Plan, device: Device) -> Hashable:
    return device, structure(problem.tensors), plan.method.without_settings(), plan.seats


def check(problem: Problem, plan: Plan, card: Card, device: Device) -> None:
    """Raise unless a plan's kernels compile, launch and are right on this device."""
    if has_passed(problem, plan, device):
        return
    if problem.on_host:
        _untraced(functools.partial(_compare, problem, plan, device))
    else:  # its numbers may be traced
        if kernels := problem.kernels:
            _untraced(lambda: _compare(kernels.sample(*kernels.sample_arguments), plan, device))
        for kernel in kernels_of(problem, plan):
            if kernel.shared_bytes > card.shared_per_block:
                raise CudaError(f"{kernel.name} needs more shared memory than the {card.name} has")
    _passed.add(_key(problem, plan, device))


def kernels_of(problem: Problem, plan: Plan) -> list[Configuration]:
    """The launches of a plan's start and sessions, compiled but not run."""
    plan = brief(problem, plan)
    program = functools.partial(_first_session, plan.method.without_settings(), plan.seats)
    shapes = jax.eval_shape(lambda *arguments: arguments, for_search(problem), plan.parameters(0))
    with compiling():
        return launch.configurations_of(program, *shapes)


def brief(problem: Problem, plan: Plan) -> Plan:
    """A plan with the same kernels and little work. What would run beside the kernels is left out."""
    method, backend = plan.method, plan.method.backend

    def short(part: Operator) -> Operator:
        """Traced settings give way to their defaults."""
        known: dict[str, int | None] = {name: part.known(name, None) for name in part.settings()}
        known |= {name: most for name, most in _BRIEF.items() if name in known}
        return part.opened().filled(**known).completed(problem.tensors)

    parts = {
        "start": method.start if method.starts_in_kernels else RandomStart(),
        "seating": RandomSeating(),
        "sbx": method.sbx if isinstance(method.sbx, Sbx) else NO_SBX,
        "local_search": method.local_search if backend.serves(method.local_search) else NoSearch(),
        "renewal": method.renewal,
    }
    changed = Method.of({role: short(part) for role, part in parts.items()}, backend)
    return plan._replace(method=changed, agents=min(plan.agents, _AGENTS))


def session_seconds(problem: Problem, plan: Plan, device: Device, at_most: float) -> float:
    """The time of a `brief` plan's first session, by the card's clock. It is infinite beyond `at_most`."""

    def work() -> float:
        method, seen, times = plan.method.without_settings(), for_search(problem), []
        with jax.default_device(device):
            group = _gathered(method, plan.seats, seen, plan.parameters(0), _control(method, _AN_HOUR))
            began = math.inf
            while now() < began + _WAKING:
                _, status, left = _advanced(method, seen, group, _control(method, at_most))
                if status != DONE:
                    break
                times.append(clock.TICK * (clock.ticks(at_most) - int(left)))
                began = min(began, now())
        return min(times, default=math.inf)

    return _untraced(work)


def _untraced(work: Callable[[], Outcome]) -> Outcome:
    """In another thread, so that it runs now even while the caller is being traced."""

    def with_settings() -> Outcome:
        with own_settings():
            return work()

    with compiling():
        return in_background(with_settings).result()


def _compare(problem: Problem, plan: Plan, device: Device) -> None:
    """A distant deadline is set, so that a clock which cuts work too soon shows too."""
    plan = brief(problem, plan)
    on_cpu = plan.on(for_problem(cpu_backend(), problem))._replace(seats=plan.agents)
    outcomes = []
    for each, place in ((plan, device), (on_cpu, machine.cpu_device() or device)):
        method, seen = each.method.without_settings(), for_search(problem)
        with jax.default_device(place):
            group = _gathered(method, each.seats, seen, each.parameters(0), _control(method, _AN_HOUR))
            for _ in range(_SESSIONS):
                group, *_ = _advanced(method, seen, group, _control(method, _AN_HOUR))
        ideas, scores, sessions = jax.device_get((group.ideas, group.scores, group.session))
        outcomes.append((ideas[: plan.agents], scores[: plan.agents], sessions))
        if problem.tensors.has_floats:  # they repeat on one back end only
            return
    if not all(map(np.array_equal, *outcomes)):
        raise CudaError(f"a short {problem.kind} search gave other bits there than on the CPU")


def _control(method: Method, seconds: float) -> np.ndarray:
    backend = method.backend
    return np.array([backend.stop_word(0, seconds) * backend.runs_on_card, 1], np.int32)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _gathered(method: Method, seats: int, problem: Problem, parameters: Parameters, control: Array) -> Group:
    return gather(problem, method, seats, parameters, None, method.backend.with_deadline(control))[0]


@functools.partial(jax.jit, static_argnums=0)
def _advanced(method: Method, problem: Problem, group: Group, control: Array) -> tuple[Group, Array, Array]:
    """Also gives the status, and on a card the ticks that are left."""
    control = method.backend.with_deadline(control)
    group, _, score, status = session(problem, method, group, control)
    return group, status, clock.ticks_left(control, score) if method.backend.runs_on_card else status


def _first_session(method: Method, seats: int, problem: Problem, parameters: Parameters) -> Group:
    control = _control(method, _AN_HOUR)
    return _advanced(method, problem, _gathered(method, seats, problem, parameters, control), control)[0]
