"""Problems as the command line names them."""

from __future__ import annotations

import argparse
import contextlib
import datetime
from collections.abc import Hashable, Iterable

from rtgo_jax.cli.outputs import refuse_overwriting
from rtgo_jax.cli.parser import reading_options
from rtgo_jax.core.inputs import Labels
from rtgo_jax.core.writing import check_table_path
from rtgo_jax.driver.replanning import replan
from rtgo_jax.driver.result_file import load_result
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import dates
from rtgo_jax.files.loading import load
from rtgo_jax.flowshop import FlowShop
from rtgo_jax.qap import QAP
from rtgo_jax.table.plan import named_operators


def read_problem(arguments: argparse.Namespace) -> FlowShop | QAP:
    """Load the problem, and apply --replan, --maximize and --fixed."""
    problem = load(arguments.problem, arguments.second, **reading_options(arguments))
    if (arguments.replan is None) != (arguments.now is None):
        raise InputError("--replan and --now go together: the plan so far, and from when to plan again")
    if arguments.replan is not None:
        if not isinstance(problem, FlowShop):
            raise InputError(f"--replan is for a flowshop, but this is a {problem.describe()}")
        problem = replan(load_result(arguments.replan), problem, _now(arguments))
    if not arguments.maximize and not arguments.fixed:
        return problem
    if not isinstance(problem, QAP):
        raise InputError(f"--maximize and --fixed are for a QAP, but this is a {problem.describe()}")
    pairs = [text.partition("=") for text in arguments.fixed]
    if not all(sign for _, sign, _ in pairs):
        raise InputError("--fixed takes FACILITY=LOCATION, once for each pair")
    fixed = [(_label(left, problem.facilities), _label(right, problem.locations)) for left, _, right in pairs]
    # The best-known value is that of the problem without these options, so it is left behind.
    names = "linear", "facilities", "locations", "coordinates", "name", "note"
    kept = {name: getattr(problem, name) for name in names}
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


def check_outputs(arguments: argparse.Namespace, problem: FlowShop | QAP, more: Iterable[str | None]) -> None:
    """Refuse a schedule or a picture that the problem has not, or that would be written over another file."""
    setups = [name for names in arguments.setups or () for name in (names, *names.split(","))]
    inputs = [arguments.problem, arguments.second, *setups]
    refuse_overwriting(inputs, [*more, arguments.schedule, arguments.plot])
    if arguments.colour == "family" and not getattr(problem, "families", None):
        raise InputError("--colour family needs a flowshop whose jobs have families")
    if arguments.schedule is not None:
        if not isinstance(problem, FlowShop):
            raise InputError("--schedule is for a flowshop; solve --output writes an assignment")
        check_table_path(arguments.schedule)


def _label(text: str, labels: Labels | None) -> Hashable:
    text = text.strip()
    if labels:
        return {str(label): label for label in labels}.get(text, text)
    return int(text) if text.isdecimal() else text
