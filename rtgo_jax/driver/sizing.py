"""Size a plan for the limits of a call, and for the machine where only the clock ends the run."""

from __future__ import annotations

import dataclasses
import math

from rtgo_jax.backends import machine
from rtgo_jax.backends.backend import Backend
from rtgo_jax.backends.speed import REFERENCE, Speed
from rtgo_jax.core.problem import Problem
from rtgo_jax.driver.options import Options
from rtgo_jax.table.plan import Plan, Planner

_SERIAL_SHARE = 0.6  # of the time, at most, for the part of the start that more cores do not shorten
_FEW_CORES = 4  # up to which the effort alone decides the plan
_SHORT = 1.0  # seconds, below which it does so on any number of cores


def plan_for_budget(
    problem: Problem, options: Options, backend: Backend, runs_in_call: int, agents: int | None = None
) -> Plan:
    """The plan for the options' limits. `agents` stands for the user's, so the result can be repeated."""
    planner = options.planner if agents is None else dataclasses.replace(options.planner, agents=agents)
    limit = options.budget.limit
    if options.effort is not None or not options.budget.is_timed:
        return planner.plan(problem, backend, options.effort)
    if options.sessions is not None:
        # The sessions may end the run, which must then repeat on any machine and in any batch.
        plan = planner.plan(problem, backend)
        return planner.plan(problem, backend, limit) if plan.effort and limit < plan.effort else plan

    seconds = limit / runs_in_call
    # Hosts may differ in their speed, and must agree on the plan.
    if planner.method == "auto" and len(options.devices) == 1:
        if backend.runs_on_threads:
            return _for_cores(planner, problem, backend, seconds, options.speed, runs_in_call)
        if not backend.runs_on_card and options.local_device.platform == "cpu":
            seconds *= _jax_slowness(options.speed, machine.thread_count(options.threads))
    return planner.plan(problem, backend, seconds * backend.speed(2))


def _jax_slowness(speed: Speed, threads: int) -> float:
    """In coarse steps, as JAX compiles for the size of a beam. It gains little from more cores."""
    share = speed.core * speed.cores / threads
    return float(4.0 ** min(0, round(math.log(share, 4))))


def _for_cores(
    planner: Planner, problem: Problem, backend: Backend, seconds: float, speed: Speed, runs: int
) -> Plan:
    """The largest plan that the cores can work through side by side."""

    def plan_on(cores: float) -> Plan:
        effort = seconds * backend.speed(1) * speed.core * cores
        return planner.plan(problem, backend, float(f"{effort:.2g}"))

    cores = speed.cores
    plan = plan_on(cores)
    while cores > REFERENCE.cores and plan.serial / speed.core > _SERIAL_SHARE * seconds:
        cores = max(REFERENCE.cores, 0.7 * cores)
        plan = plan_on(cores)
    if plan.agents * runs >= speed.cores:
        return plan
    if planner.agents or speed.cores <= _FEW_CORES or seconds < _SHORT:
        return plan if plan.agents * runs >= cores else plan_on(plan.agents * runs)

    def seating(busy: float) -> Plan:
        agents = max(plan.agents, math.ceil(busy / runs))
        wide = dataclasses.replace(planner, agents=agents).plan(problem, backend, plan.effort)
        return wide._replace(seats=max(wide.seats, plan.seats))

    # Where the start has held the effort down, more agents must not come at the cost of shorter searches.
    wide = seating(speed.cores)
    return wide if wide.method.local_search == plan.method.local_search else seating(cores)
