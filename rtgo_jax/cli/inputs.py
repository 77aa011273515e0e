"""Problems and solutions as the command line names them."""

from __future__ import annotations

import argparse
import contextlib
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rtgo_jax.cli.parser import reading_options
from rtgo_jax.core.inputs import Labels, as_permutations
from rtgo_jax.display import shorten
from rtgo_jax.driver.result import load_result
from rtgo_jax.errors import InputError
from rtgo_jax.files.loading import load
from rtgo_jax.files.solutions import Solution, parse_solution, read_solution
from rtgo_jax.flowshop import FlowShop
from rtgo_jax.qap import QAP
from rtgo_jax.table.plan import named_operators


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
    kept = {
        name: getattr(problem, name)
        for name in ("linear", "facilities", "locations", "coordinates", "name", "note")
    }
    return QAP(problem.flow, problem.distance, fixed=fixed, maximize=arguments.maximize, **kept)


def check_start(arguments: argparse.Namespace) -> None:
    """Refuse a --start that is neither a date nor a name, before a file misses its date."""
    names = named_operators(FlowShop, "start") | named_operators(QAP, "start")
    if arguments.start and arguments.start not in names:
        raise InputError(
            '--start takes the date on which the plan starts, such as "2026-03-02 06:00", '
            f"or the search's start ({', '.join(sorted(names))}), not {arguments.start!r}"
        )


def check_outputs(arguments: argparse.Namespace, more: Iterable[str | None] = ()) -> None:
    """Refuse to write over an input, or twice to one file."""
    setups = [name for names in arguments.setups or () for name in (names, *names.split(","))]
    inputs = [arguments.problem, getattr(arguments, "second", None), *setups]
    taken = {Path(path.strip()).expanduser().resolve() for path in inputs if path}
    for path in filter(None, [*more, arguments.schedule, arguments.plot]):
        if (target := Path(path).expanduser().resolve()) in taken:
            raise InputError(f"cannot write to {path}: it is the problem's own file, or another output")
        taken.add(target)


def _label(text: str, labels: Labels | None) -> Any:
    text = text.strip()
    if labels:
        return {str(label): label for label in labels}.get(text, text)
    return int(text) if text.isdecimal() else text


def _names(problem: FlowShop | QAP) -> tuple[str, ...]:
    """The names of a permutation's entries, as they are typed."""
    return tuple(map(str, problem.entry_names or ()))


def read_any_solution(path: str, problem: FlowShop | QAP) -> Solution:
    """A result in JSON, a .sln file, a file of numbers, or names between commas."""
    names, typed = _names(problem), [word.strip() for word in path.split(",")]
    if len(typed) > 1 and set(typed) & set(names) and not os.path.exists(path):
        least = problem.shortest_answer
        if len(typed) < least == problem.n and set(typed) < set(names):
            missing = [repr(name) for name in names if name not in typed]
            raise InputError(f"the solution lacks {shorten(missing)}: it must name all {problem.n}")
        return Solution(tuple(as_permutations("the solution", typed, problem.n, least, names).tolist()))
    if not path.lower().endswith(".json"):
        with contextlib.suppress(OSError), open(path, "rb") as file:
            if re.match(rb"(\xef\xbb\xbf)?(place|facility)[,\t]|PK", file.read(20)):
                raise InputError(
                    f"{path} is a table for people; save the result as .json or .sln to read it back"
                )
        return read_solution(path, problem.n)
    result = load_result(path)
    expected = problem.labels(problem.check_permutations(path, result.permutation))
    items = [*result.labels, *result.labels.values()] if isinstance(result.labels, dict) else result.labels
    if any(isinstance(label, str) for label in items) and result.labels != expected:
        raise InputError(f"{path} was saved for other names, or for rows in another order")
    is_comparable = result.rules == getattr(problem, "rules", [])
    return Solution(tuple(result.permutation.tolist()), result.cost if is_comparable else None)


def why_unchecked(path: str, problem: FlowShop | QAP) -> str | None:
    """For a result in JSON whose cost `read_any_solution` has left out, the reason."""
    if not path.lower().endswith(".json") or not os.path.isfile(path):
        return None
    result = load_result(path)
    saved, own = (
        ", ".join(rules) or "plain makespan" for rules in (result.rules, getattr(problem, "rules", []))
    )
    return (
        f"The stated cost, {result.cost}, is not checked: "
        f"it was saved under other rules ({saved}) than these ({own})."
    )


def read_typed_solution(text: str, problem: FlowShop | QAP) -> Solution:
    """Positions, counted from 0 or 1. They are refused if they could be names with another meaning."""
    solution = parse_solution(text, problem.n)
    names = _names(problem)
    positions = tuple(str(solution.base + i) for i in range(problem.n))
    if names != positions and set(names) == set(positions):
        raise InputError("these numbers may be names or positions; put the positions in a .sln file")
    return solution
