"""Whether a search should run on a GPU, and how many agents fill one."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import jax
import numpy as np

from rtgo_jax.backends.backend import Backend, Request
from rtgo_jax.backends.cuda import cards, estimate
from rtgo_jax.backends.cuda.backend import Cuda
from rtgo_jax.backends.cuda.launch import Kernel, kernels_of
from rtgo_jax.backends.cuda.wheels import CudaError
from rtgo_jax.backends.machine import Device
from rtgo_jax.core.budget import compiling
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.problem import Problem
from rtgo_jax.table import selfcheck
from rtgo_jax.table.plan import Plan
from rtgo_jax.table.roles import NoSearch
from rtgo_jax.table.sbx import NO_SBX
from rtgo_jax.table.selection import for_problem, stays_on_jax

_MOST_AGENTS = 2**16
_STEP_SECONDS = 1e-10  # about the least that a core takes for one step of a search, for each of its numbers
_MARGIN = 2  # a card's speed is only estimated, so it must promise this many times that of the CPU


def gpu_for(problem: Problem, plan: Plan, device: Device, runs: int, cores: int, insist: bool) -> Cuda | None:
    """The back end that ``backend="auto"`` should take in place of the plan's own, if there is one.

    With `insist`, the user has chosen the device, and its speed is not weighed.
    """
    try:
        card = cards.card_of(device)
    except CudaError as error:
        selfcheck.warn_once(device, error)
        return None
    if card is None or stays_on_jax(problem, plan.name):
        return None
    backend = for_problem(Cuda(card=card), problem)
    if not isinstance(backend, Cuda):
        return None
    if insist or not plan.method.backend.runs_on_threads:
        return backend
    return backend if _is_faster(problem, plan, backend, runs, cores) else None


def moved(plan: Plan, backend: Backend) -> Plan:
    """The same search on another back end."""
    return plan._replace(method=dataclasses.replace(plan.method, backend=backend))


def agents_to_fill(problem: Problem, search: Operator, backend: Cuda, runs: int) -> int:
    """The agents that each of a batch's runs needs, for its local search to keep the whole card busy."""
    agents = 32
    for _ in range(3):  # the threads that an agent gets may depend on the size of the group
        fullness = estimate.fullness(backend.card, _main_kernel(problem, search, backend, agents), runs)
        agents = min(math.ceil(agents / fullness), _MOST_AGENTS)
    return agents


def _is_faster(problem: Problem, plan: Plan, backend: Cuda, runs: int, cores: int) -> bool:
    """Whether a session should end sooner on the GPU.

    JAX code between launches would wait for the host, and a generated kernel has one thread for each agent.
    """
    search = plan.method.local_search
    if not plan.method.served or isinstance(search, NoSearch) or backend.generates:
        return False
    searches = runs * plan.agents
    tensors: Any = problem.tensors
    steps = search.known("steps", 1) if hasattr(search, "steps") else tensors.length
    work = searches * steps * _STEP_SECONDS * math.prod(tensors.numbers.shape[-3:-1])
    kernel = _main_kernel(problem, search, backend, plan.agents)
    on_gpu = work / estimate.launch_cores(backend.card, kernel, runs) + estimate.SESSION_OVERHEAD
    return _MARGIN * on_gpu < work / min(cores, searches)


def _main_kernel(problem: Problem, operator: Operator, backend: Cuda, agents: int) -> Kernel:
    """An operator's launch with the most threads."""
    keys = jax.ShapeDtypeStruct((agents,), np.uint32)
    ideas = jax.ShapeDtypeStruct((agents, problem.tensors.length), np.int32)
    request = Request(agents, 0, jax.numpy.zeros(2, np.int32))

    def run(keys: jax.Array, ideas: jax.Array) -> Any:
        return backend.new_ideas(problem, NO_SBX, operator, request, (keys, ideas, ideas))

    with compiling():
        kernels = kernels_of(run, keys, ideas)
    return max(kernels, key=lambda kernel: kernel.grid * kernel.block)
