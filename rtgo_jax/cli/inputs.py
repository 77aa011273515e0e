"""Problems as the command line names them."""

from __future__ import annotations

import argparse
import contextlib
import datetime
from collections.abc import Iterable
from typing import Any, cast

from rtgo_jax.cli.outputs import refuse_overwriting
from rtgo_jax.cli.parser import reading_options
from rtgo_jax.core.inputs import Labels
from rtgo_jax.driver.replanning import replan
from rtgo_jax.driver.result_file import load_result
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import dates
from rtgo_jax.files.loading import load
from rtgo_jax.flowshop import FlowShop
from rtgo_jax.qap import QAP
from rtgo_jax.table.plan import named_operators


def read_problem(arguments: argparse.Namespace, second: str | None) -> FlowShop | QAP:
    """Load the problem, and apply --replan, --maximize and --fixed."""
    problem = load(arguments.problem, second, **reading_options(arguments))
    if (arguments.replan is None) != (arguments.now is None):
        raise InputError(
            "--replan RESULT.json and --now go together: the plan so far, and from when to plan again"
        )
    if arguments.replan is not None:
        problem = replan(load_result(arguments.replan), cast(FlowShop, problem), _now(arguments))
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


def _now(arguments: argparse.Namespace) -> float | datetime.date:
    """A time since the start, or a date in any form that a table may have."""
    if not dates.is_date(text := arguments.now.strip()):
        with contextlib.suppress(ValueError):
            return float(text)
    return dates.read_dates([text], arguments.dates, lambda _: "--now", [arguments.plan_start or ""])[0]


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
    refuse_overwriting(inputs, [*more, arguments.schedule, arguments.plot])


def _label(text: str, labels: Labels | None) -> Any:
    text = text.strip()
    if labels:
        return {str(label): label for label in labels}.get(text, text)
    return int(text) if text.isdecimal() else text
