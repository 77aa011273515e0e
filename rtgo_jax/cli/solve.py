"""``rtgo solve``."""

from __future__ import annotations

import argparse
import functools
import json
import sys
from collections.abc import Callable

from rtgo_jax.cli.inputs import check_outputs, check_start, read_any_solution, read_problem
from rtgo_jax.cli.layout import print_fields
from rtgo_jax.cli.outputs import show_and_write
from rtgo_jax.cli.parser import SEARCH, given
from rtgo_jax.core.writing import check_table_path
from rtgo_jax.driver.result import Result, check_result_path
from rtgo_jax.driver.solving import solve
from rtgo_jax.errors import InputError
from rtgo_jax.files.solutions import check_solution
from rtgo_jax.flowshop import FlowShop
from rtgo_jax.qap import QAP


def main(arguments: argparse.Namespace) -> int:
    check_start(arguments)
    problem = read_problem(arguments, arguments.second)
    writers = _writers(arguments, problem)
    options = given(
        arguments, *SEARCH, "seed", "progress", "target", "checkpoint", "checkpoint_every", "statistics"
    )
    if arguments.initial:
        solutions = (read_any_solution(path, problem) for path in arguments.initial)
        options["initial"] = [check_solution(problem, solution).permutation for solution in solutions]
    if arguments.json:
        print(f"Read {problem.note}", file=sys.stderr)
    else:
        print_fields({"Problem": f"{problem.name}: {problem.describe()}", "Read": problem.note})
        sys.stdout.flush()

    result = solve(problem, **options)
    show_and_write(result, lambda: _show(result, problem, arguments.json), writers)
    return 0


def _writers(arguments: argparse.Namespace, problem: FlowShop | QAP) -> list[Callable[[Result], None]]:
    """Check every output path before the search."""
    check_outputs(arguments, [*arguments.output, arguments.checkpoint])
    writers: list[Callable[[Result], None]] = []
    for path in arguments.output:
        check_result_path(path)
        writers.append(functools.partial(Result.save, path=path))
    if arguments.schedule is not None:
        if not problem.has_schedule:
            raise InputError("--schedule is for a flowshop; use --output for an assignment")
        check_table_path(arguments.schedule)
        writers.append(lambda result: result.schedule().save(arguments.schedule))
    if arguments.plot is not None:
        from rtgo_jax import plot

        plot.check_picture_path(arguments.plot)
        writers.append(functools.partial(plot.save, path=arguments.plot))
    return writers


def _show(result: Result, problem: FlowShop | QAP, as_json: bool) -> None:
    if as_json:
        print(json.dumps(result.to_dict()))
        return
    rows = list(result.summary().items())
    answer = {
        "Permutation": " ".join(map(str, result.permutation)),
        "By name": ", ".join(result.named()) if problem.has_names else None,
    }
    middle = [name for name, _ in rows].index("Time")
    print_fields(dict(rows[:middle]) | answer | dict(rows[middle:]))
