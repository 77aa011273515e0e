"""``rtgo evaluate``."""

from __future__ import annotations

import argparse
import json

import numpy as np

from rtgo_jax.cli.inputs import check_outputs, read_problem
from rtgo_jax.cli.layout import print_fields
from rtgo_jax.cli.outputs import refuse_overwriting
from rtgo_jax.display import with_unit
from rtgo_jax.errors import InputError
from rtgo_jax.files.answers import is_typed_numbers, read_answer
from rtgo_jax.files.guesses import reported
from rtgo_jax.flowshop import FlowShop
from rtgo_jax.flowshop.measures import worded
from rtgo_jax.qap import QAP


def main(arguments: argparse.Namespace) -> int:
    words = list(arguments.solution)
    arguments.second = words.pop(0) if len(words) > 1 and not is_typed_numbers(words[0]) else None
    if len(words) > 1 and not all(map(is_typed_numbers, words)):
        raise InputError(f"evaluate takes one solution, not {', '.join(words)}")
    refuse_overwriting(arguments.solution, [arguments.schedule, arguments.plot])
    problem = read_problem(arguments)
    check_outputs(arguments, problem, [])
    with reported(arguments.strict):
        answer = read_answer(" ".join(words), problem)
    solution, verdict = answer.solution, answer.verdict(problem)
    problem.check_constraints("the solution", problem.check_permutations("the solution", verdict.permutation))
    schedule = problem.schedule(verdict.permutation) if isinstance(problem, FlowShop) else None
    if arguments.plot is not None:
        _draw(problem, verdict.permutation, arguments.plot, arguments.colour)
    if schedule and arguments.schedule is not None:
        schedule.save(arguments.schedule)

    measures = schedule.measures() if schedule else {}
    if arguments.json:
        facts = {"name": problem.name, "stated_cost": solution.stated_cost, "best_known": problem.best_known}
        print(json.dumps(verdict._asdict() | facts | measures))
    else:
        numbering = f"from {solution.base}" if answer.is_numbered else None
        unit = schedule.unit if schedule and schedule.objective != "late_jobs" else None
        print_fields({"Read": problem.note, "Numbering": numbering, "Cost": with_unit(verdict.cost, unit)})
        if schedule:
            objective = schedule.objective.replace("_", " ")
            print_fields({"Objective": objective} | worded(measures, schedule.unit))
        checked = answer.unchecked if verdict.status == "unstated" else verdict.message
        print_fields({"Best known": problem.best_known, "Check": checked})
    return int(verdict.status == "mismatch")


def _draw(problem: FlowShop | QAP, permutation: tuple[int, ...], path: str, colour: str) -> None:
    from rtgo_jax.plot import assignments, saving

    if isinstance(problem, QAP):
        saving.save_drawing(lambda ax: assignments.draw_assignment(problem, np.array(permutation), ax), path)
    else:
        saving.save(problem.schedule(permutation), path, colour=colour)
