"""Move the runs that should gain by it to a GPU, and size a timed search for the card."""

from __future__ import annotations

import collections

from rtgo_jax.backends.backend import Backend
from rtgo_jax.backends.cuda import cards
from rtgo_jax.backends.cuda.backend import Cuda
from rtgo_jax.core.choice import SEATS
from rtgo_jax.driver.options import Options
from rtgo_jax.driver.run import Run
from rtgo_jax.driver.sizing import plan_for_budget
from rtgo_jax.table import placement, selfcheck
from rtgo_jax.table.plan import Plan


def place(runs: list[Run], options: Options, runs_in_call: int | None = None) -> None:
    """Finish the plan of each run. Those that could share a launch are weighed together."""
    if options.backend not in ("auto", "cuda") or not cards.is_card(options.local_device):
        return
    families = collections.defaultdict(list)
    for run in runs:
        method = run.plan.method
        families[run.problem.tensors.family(False), method.without_settings(), run.plan.seats].append(run)
    for family in families.values():
        _place_family(family, options, runs_in_call or len(runs))


def _place_family(runs: list[Run], options: Options, runs_in_call: int) -> None:
    first, device = runs[0], options.local_device
    backend: Backend | None
    if options.backend == "cuda":
        backend = first.plan.method.backend
    else:
        cores = options.threads or 1
        backend = placement.gpu_for(
            first.problem, first.plan, device, len(runs), cores, options.chose_devices
        )
    if not isinstance(backend, Cuda):
        return
    plans = _plans_on(backend, runs, options, runs_in_call)
    if options.backend == "cuda" or selfcheck.passes(first.problem, plans[0], backend, device):
        for run, plan in zip(runs, plans, strict=True):
            run.plan = plan


def _plans_on(backend: Cuda, runs: list[Run], options: Options, runs_in_call: int) -> list[Plan]:
    """Only a run that ends by the clock may be sized for the card. Any other must repeat from its seed."""
    first = runs[0]
    is_timed = options.budget.is_timed and options.sessions is None and options.effort is None
    is_ours = first.plan.name == "auto" and options.planner.agents is None and first.plan.method.served
    # A checkpoint has fixed the group's size, and so has a warm start that was cut down to it.
    is_open = all(
        run.group is None and (run.initial is None or len(run.initial) < run.plan.agents) for run in runs
    )
    if not (is_timed and is_ours and is_open):
        return [placement.moved(run.plan, backend) for run in runs]
    search = first.plan.method.local_search
    fill = len(options.devices) * placement.agents_to_fill(first.problem, search, backend, len(runs))
    plans: dict[int, Plan] = {}
    for run in runs:
        if id(run.problem) not in plans:
            plan = plan_for_budget(run.problem, options, backend, runs_in_call, max(fill, run.plan.agents))
            plans[id(run.problem)] = plan._replace(seats=max(fill, SEATS))
    return [plans[id(run.problem)] for run in runs]
