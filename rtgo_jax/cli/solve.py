"""``rtgo solve``."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from rtgo_jax.cli.inputs import check_outputs, check_start, read_problem
from rtgo_jax.cli.layout import print_fields
from rtgo_jax.cli.outputs import result_writers, show_and_write
from rtgo_jax.cli.parser import SEARCH, given
from rtgo_jax.driver.result import Result
from rtgo_jax.driver.result_file import load_result
from rtgo_jax.driver.solving import solve
from rtgo_jax.files.answers import read_answer
from rtgo_jax.files.guesses import reported
from rtgo_jax.flowshop import FlowShop
from rtgo_jax.qap import QAP


def main(arguments: argparse.Namespace) -> int:
    check_start(arguments)
    problem = read_problem(arguments)
    check_outputs(arguments, problem, [*arguments.output, arguments.checkpoint])
    writers = result_writers(arguments.output, arguments.plot, arguments.colour)
    if arguments.schedule is not None:
        writers.append(lambda result: result.schedule().save(arguments.schedule))
    own = "seed", "progress", "target", "checkpoint", "checkpoint_every", "statistics"
    options = given(arguments, *SEARCH, *own)
    if arguments.initial:
        with reported(arguments.strict):
            options["initial"] = [order for source in arguments.initial for order in _starts(source, problem)]
    if arguments.json:
        print(f"Read {problem.note}", file=sys.stderr)
    else:
        print_fields({"Problem": f"{problem.name}: {problem.describe()}", "Read": problem.note})
        sys.stdout.flush()

    result = solve(problem, **options)
    show_and_write(result, lambda: _show(result, problem, arguments.json), writers)
    return 0


def _starts(source: str, problem: FlowShop | QAP) -> Iterable[ArrayLike]:
    """A solution. The saved result of a shop with other jobs is carried over by their names."""
    if source.lower().endswith(".json") and isinstance(problem, FlowShop) and problem.jobs:
        saved = load_result(source)
        if (orders := problem.warm_start(saved)) is not saved:
            return np.atleast_2d(np.asarray(orders))
    return [read_answer(source, problem).verdict(problem).permutation]


def _show(result: Result, problem: FlowShop | QAP, as_json: bool) -> None:
    if as_json:
        print(json.dumps(result.to_dict()))
        return
    rows = list(result.summary().items())
    answer = {
        "Permutation": " ".join(map(str, result.permutation)),
        "By name": ", ".join(result.named()) if problem.names.values or problem.names.positions else None,
    }
    middle = [name for name, _ in rows].index("Time")
    print_fields(dict(rows[:middle]) | answer | dict(rows[middle:]))
