"""``rtgo evaluate``."""

from __future__ import annotations

import argparse
import json
import os
import re

from rtgo_jax.cli.inputs import (
    check_outputs,
    read_any_solution,
    read_problem,
    read_typed_solution,
    why_unchecked,
)
from rtgo_jax.cli.layout import print_fields
from rtgo_jax.display import with_unit
from rtgo_jax.errors import InputError
from rtgo_jax.files.solutions import check_solution
from rtgo_jax.flowshop.schedule import Schedule, worded


def _is_inline(word: str) -> bool:
    return bool(re.fullmatch(r"[\d\s,\[\]()]+", word)) and not os.path.isfile(word)


def _write(schedule: Schedule, arguments: argparse.Namespace) -> None:
    check_outputs(arguments)
    if arguments.schedule is not None:
        schedule.save(arguments.schedule)
    if arguments.plot is not None:
        from rtgo_jax import plot

        plot.save(schedule, arguments.plot)


def main(arguments: argparse.Namespace) -> int:
    words = list(arguments.solution)
    second = words.pop(0) if len(words) > 1 and not _is_inline(words[0]) else None
    problem = read_problem(arguments, second)
    if all(map(_is_inline, words)):
        solution = read_typed_solution(" ".join(words), problem)
    elif len(words) == 1:
        solution = read_any_solution(words[0], problem)
    else:
        raise InputError(f"evaluate takes one solution, not {', '.join(words)}")
    verdict = check_solution(problem, solution)
    reason = why_unchecked(words[0], problem) if verdict.status == "unstated" else None
    verdict = verdict._replace(message=reason or verdict.message)
    problem.check_fixed("the solution", problem.check_permutations("the solution", verdict.permutation))
    has_outputs = arguments.schedule is not None or arguments.plot is not None
    schedule = problem.schedule(verdict.permutation) if problem.has_schedule or has_outputs else None
    measures = schedule.measures() if schedule else {}
    if schedule:
        _write(schedule, arguments)
    if arguments.json:
        facts = {"name": problem.name, "stated_cost": solution.stated_cost, "best_known": problem.best_known}
        print(json.dumps(verdict._asdict() | facts | measures))
    else:
        checked = reason if verdict.status == "unstated" else verdict.message
        by_name = "," in words[0] and not _is_inline(words[0]) and not os.path.exists(words[0])
        numbering = None if by_name else f"from {solution.base}"
        cost = with_unit(verdict.cost, getattr(problem, "unit", None))
        print_fields({"Read": problem.note, "Numbering": numbering, "Cost": cost})
        if schedule:
            print_fields(
                {"Objective": schedule.objective.replace("_", " ")} | worded(measures, schedule.unit)
            )
        print_fields({"Best known": problem.best_known, "Check": checked})
    return int(verdict.status == "mismatch")
