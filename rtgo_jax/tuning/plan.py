"""Check the options that choose a search, and fill in the rest."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

from rtgo_jax.backends import machine, pure
from rtgo_jax.errors import one_of, positive_number, whole_number
from rtgo_jax.operators.notation import parse_sbx
from rtgo_jax.operators.recipe import Knobs, Recipe
from rtgo_jax.problems import QAP, Custom, FlowShop, Problem
from rtgo_jax.problems.base import check_problem
from rtgo_jax.tuning import custom, flowshop, memory, qap
from rtgo_jax.tuning.choice import SEATS, Choice, Wishes


class Plan(NamedTuple):
    """Everything that decides the course of a search, except the seed and the limits."""

    method: str
    recipe: Recipe
    knobs: Knobs
    seats: int  # rows of the group's arrays; the first knobs.agents of them are taken
    sessions: int  # if the user sets no limit
    effort: float | None


def _paper(problem: Problem, wishes: Wishes) -> Choice:
    if isinstance(problem, FlowShop) or getattr(problem, "moves", None) == "insertion":
        sbx, search, agents, sessions = "MP(CA1P/O/-)", "insertion", 30, 100
    else:
        sbx, search, agents, sessions = "MP(U/P/PM)", "exchange", 50, 500
    return Choice(sbx, search, "random", Knobs(wishes.agents or agents), sessions)


def _auto(problem: Problem, wishes: Wishes) -> Choice:
    check_problem(problem, "with method='auto', the problem")
    if isinstance(problem, FlowShop):
        return flowshop.choose(problem, wishes)
    if isinstance(problem, QAP):
        return qap.choose(problem, wishes)
    assert isinstance(problem, Custom)
    return custom.choose(problem, wishes)


def make_plan(
    problem: Problem,
    method: str,
    *,
    agents: int | None = None,
    sbx: str | None = None,
    local_search: str | None = None,
    start: str | None = None,
    effort: float | None = None,
    instruction_set: str | None = None,
) -> Plan:
    """Plan from the data and the options alone: never from a name, a best-known value or the clock."""
    one_of("method", method, ("auto", "paper"))
    kind = problem.kind
    wishes = Wishes(
        None if effort is None else positive_number("effort", effort),
        None if agents is None else whole_number("agents", agents, 1, 2**63),
        local_search and one_of("local_search", local_search, [*pure.LOCAL_SEARCHES[kind], "none"]),
        start and one_of("start", start, ["random", *pure.STARTS[kind]]),
    )
    choice = (_paper if method == "paper" else _auto)(problem, wishes)
    if method == "paper":
        for name in ("local_search", "start"):
            if given := getattr(wishes, name):
                one_of(f"with method='paper', {name}", given, [getattr(choice, name)])
    operator = parse_sbx(choice.sbx if sbx is None else sbx)
    knobs = choice.knobs.with_sbx(operator, problem.tensors.length)
    seats = SEATS if method == "auto" and agents is None and kind != "custom" else knobs.agents
    width = 0 if instruction_set else knobs.width
    recipe = Recipe(operator, choice.local_search, choice.start, instruction_set, width=width)
    return Plan(method, recipe, knobs, seats, choice.sessions, choice.effort)


def fit(plan: Plan, tensors: Any, device: Any, budget: int | None, runs: int = 1) -> Recipe:
    """The plan's recipe with a tile that fits the memory budget."""
    budget = machine.memory_budget(device) if budget is None else budget
    native = plan.recipe.instruction_set is not None
    tile = memory.tile_size(tensors, plan.seats, runs, budget, device.platform, native)
    if plan.seats > plan.knobs.agents and device.platform == "cpu":
        tile = min(tile, 8)  # a CPU pays for the empty seats in a tile
    return dataclasses.replace(plan.recipe, tile=tile)
