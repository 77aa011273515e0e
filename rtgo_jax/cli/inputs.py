"""Problems and solutions as the command line names them."""

from __future__ import annotations

import argparse
from typing import Any

from rtgo_jax.cli.parser import reading_options
from rtgo_jax.driver.result import load_result
from rtgo_jax.errors import InputError
from rtgo_jax.files.loading import load
from rtgo_jax.files.solutions import Solution, read_solution
from rtgo_jax.problems import QAP, FlowShop
from rtgo_jax.problems.inputs import Labels


def read_problem(arguments: argparse.Namespace, second: str | None) -> FlowShop | QAP:
    """Load the problem, and apply --maximize and --fixed."""
    problem = load(arguments.problem, second, **reading_options(arguments))
    if not arguments.maximize and not arguments.fixed:
        return problem
    if not isinstance(problem, QAP):
        raise InputError(f"--maximize and --fixed are for a QAP, but this is a {problem.describe()}")
    pairs = [text.partition("=") for text in arguments.fixed]
    if not all(sign for _, sign, _ in pairs):
        raise InputError("--fixed takes FACILITY=LOCATION, once for each pair")
    fixed = [(_label(left, problem.facilities), _label(right, problem.locations)) for left, _, right in pairs]
    # The best-known value is that of the problem without these options, so it is left behind.
    kept = {name: getattr(problem, name) for name in ("linear", "facilities", "locations", "name", "note")}
    return QAP(problem.flow, problem.distance, fixed=fixed, maximize=arguments.maximize, **kept)


def _label(text: str, labels: Labels | None) -> Any:
    text = text.strip()
    if labels:
        return {str(label): label for label in labels}.get(text, text)
    return int(text) if text.isdecimal() else text


def read_any_solution(path: str, n: int) -> Solution:
    """A result in JSON, a .sln file or a list of numbers."""
    if path.lower().endswith(".json"):
        result = load_result(path)
        return Solution(tuple(result.permutation.tolist()), result.cost)
    return read_solution(path, n)
