"""The command's options. Nothing here imports JAX, so help comes at once."""

from __future__ import annotations

import argparse
from typing import Any, NoReturn

import rtgo_jax
from rtgo_jax.cli.graph_options import add_graph_options
from rtgo_jax.files.options import OPTIONS, READING_OPTIONS, REPEATED, SHOP_OPTIONS


def _number(text: str) -> int | float:
    try:
        return int(text) if text.lstrip("+-").isdecimal() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def _names(text: str) -> list[str]:
    return text.split(",")


def _devices(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


# The keywords of `solve` that both `rtgo solve` and `rtgo bench` pass on: type, value name and help.
SEARCH: dict[str, tuple[Any, str, str]] = {
    "method": (str, "auto|paper", "the best method (default), or the published algorithm"),
    "time_limit": (float, "SECONDS", "search time, compilation not counted"),
    "sessions": (_number, "N", "the most sessions to run"),
    "agents": (_number, "N", "the size of the group"),
    "sbx": (str, "SBX", 'the combination, such as "MP(CA1P/O/-)"'),
    "local_search": (str, "NAME", "the default method's local search"),
    "start": (str, "NAME", "the default method's start"),
    "effort": (float, "SECONDS", "what the default method sizes its search for"),
    "backend": (str, "auto|jax|native|cuda", "all give the same result"),
    "threads": (_number, "N", "for the native back end (default: all allowed cores)"),
    "devices": (_devices, "N|all", "devices that share the work"),
    "memory": (str, "SIZE", "the memory budget, such as 2GB"),
}


_BOTH_STARTS = "the default method's start, or the date and time at which the plan starts; may be repeated"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)  # a later flag could make an abbreviation ambiguous

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"rtgo: {message}. See {self.prog} --help\n")


class _Start(argparse.Action):
    """--start names the search's start, or is the date on which a plan starts. Only a date has digits."""

    def __call__(self, _: Any, namespace: argparse.Namespace, value: Any, *__: Any) -> None:
        setattr(namespace, "plan_start" if any(map(str.isdigit, value)) else "start", value)


def _add_search(parser: argparse.ArgumentParser, has_plan: bool = False) -> Any:
    group = parser.add_argument_group("search")
    for name, (kind, metavar, text) in SEARCH.items():
        if name == "start" and has_plan:
            group.add_argument("--start", action=_Start, metavar="NAME|DATE", help=_BOTH_STARTS)
        else:
            group.add_argument("--" + name.replace("_", "-"), type=kind, metavar=metavar, help=text)
    group.add_argument("--seed", type=_number, default=0, metavar="N", help="default: 0")
    group.add_argument("--progress", action=argparse.BooleanOptionalAction, help="default: on a terminal")
    return group


def _add_shop(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a flowshop's objective and rules")
    parser.set_defaults(plan_start=None)
    for option in SHOP_OPTIONS:
        metavar = "|".join(option.choices) if option.choices else "COLUMN"
        if option.name in REPEATED:
            metavar = "SHEET|FILE" if option.name == "setups" else "TEXT"
            group.add_argument(option.flag, action="append", metavar=metavar, help=option.help)
        elif option.name != "start":
            group.add_argument(option.flag, metavar=metavar, help=option.help)
        elif parser.get_default("seed") is None:  # else the search has this flag
            group.add_argument(option.flag, dest="plan_start", metavar="DATE", help=option.help)


def _add_strict(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--strict", action="store_true", help="refuse a file that would be read by a guess")


def _add_reading(parser: argparse.ArgumentParser) -> None:
    _add_shop(parser)
    group = parser.add_argument_group("reading a file (needed only where a file can mean two things)")
    _add_strict(group)
    for option in READING_OPTIONS:
        metavar = option.choices and "|".join(option.choices)
        if option.name in ("ignore", "keep"):
            group.add_argument(option.flag, action="extend", type=_names, help=option.help)
        else:
            group.add_argument(option.flag, metavar=metavar, help=option.help)


def _add_plan(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a flowshop's plan")
    group.add_argument("--replan", metavar="RESULT.json", help="keep what this plan has begun before --now")
    group.add_argument("--now", metavar="DATE|TIME", help="from when to plan again")
    group.add_argument("--colour", choices=["job", "family"], default="job", help="of the bars in --plot")


def _add_qap(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("QAP")
    group.add_argument("--maximize", action="store_true", help="look for the highest cost")
    group.add_argument(
        "--fixed",
        action="append",
        default=[],
        metavar="FACILITY=LOCATION",
        help="by name, or by position from 0 where there are no names; may be repeated",
    )


def _add_solve(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", help="a name such as ta051 or nug30, or a file")
    parser.add_argument("second", nargs="?", metavar="distances", help="a QAP's second file")
    search = _add_search(parser, has_plan=True)
    search.add_argument("--target", type=_number, metavar="COST", help="stop at a cost this good")
    search.add_argument(
        "--initial", action="append", metavar="FILE", help="start from a solution; may be repeated"
    )
    search.add_argument("--checkpoint", metavar="FILE", help="resume from this file, and save to it")
    search.add_argument("--checkpoint-every", type=float, metavar="SECONDS", help="default: 10")
    output = _add_output(parser, ".json, .csv, .tsv, .xlsx or .sln")
    output.add_argument(
        "--schedule", metavar="FILE", help="each operation's start and end: .csv, .tsv or .xlsx"
    )
    output.add_argument("--plot", metavar="FILE", help="a Gantt chart or an assignment: .png, .svg or .pdf")
    output.add_argument(
        "--statistics", action="store_true", help="add best, mean and diversity by session to JSON"
    )
    _add_plan(parser)
    _add_qap(parser)
    _add_reading(parser)


def _add_output(parser: argparse.ArgumentParser, formats: str) -> Any:
    output = parser.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print the result as one JSON object")
    output.add_argument(
        "-o", "--output", action="append", default=[], metavar="FILE", help=f"{formats}; may be repeated"
    )
    return output


def _add_match(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("first", metavar="G", help="an edge list, or another graph file")
    parser.add_argument("second", metavar="H", help="another")
    reading = add_graph_options(parser)
    _add_strict(reading)
    reading.add_argument("--seeds", metavar="FILE", help="known pairs: a node of G and one of H on each line")
    reading.add_argument("--encoding", metavar="NAME", help="such as cp1252, if the files are not UTF-8")
    _add_search(parser)
    output = _add_output(parser, "the pairs as .csv, .tsv or .xlsx, or everything as .json")
    output.add_argument("--plot", metavar="FILE", help="both graphs in one picture: .png, .svg or .pdf")


def _add_evaluate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", help="a name or a file; a QAP's second file may follow")
    parser.add_argument(
        "solution",
        nargs="+",
        help="a file that solve -o wrote, a file of names or numbers, or these themselves between commas",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--schedule", metavar="FILE", help="a flowshop's operations: .csv, .tsv or .xlsx")
    parser.add_argument("--plot", metavar="FILE", help="a Gantt chart or an assignment: .png, .svg or .pdf")
    _add_plan(parser)
    _add_qap(parser)
    _add_reading(parser)


def _add_read(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", help="a file, or a name such as ta051")
    parser.add_argument("second", nargs="?", metavar="distances", help="a QAP's second file")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    _add_reading(parser)
    add_graph_options(parser, but=["header"])


def _add_list(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("patterns", nargs="*", help="sets, ranges or globs (default: all), or 'examples'")


def _add_bench(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "instances", nargs="+", help="sets (taillard), ranges (ta051-ta060), globs, files or folders"
    )
    parser.add_argument(
        "--runs", type=_number, default=5, metavar="N", help="seeds for each instance (default: 5)"
    )
    parser.add_argument(
        "-o",
        "--output",
        default="rtgo-bench.jsonl",
        metavar="FILE",
        help="saved runs to go on from (default: %(default)s)",
    )
    parser.add_argument(
        "--reference",
        choices=["best", "paper"],
        default="best",
        help="measure from the best-known or the paper's value",
    )
    parser.add_argument("--stop-at-best", action="store_true", help="end a run at the best-known value")
    parser.add_argument("--json", action="store_true", help="print the table as JSON")
    _add_search(parser, has_plan=True)
    _add_reading(parser)


def _add_doctor(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "problem", nargs="?", metavar="PROBLEM", help="show the plan for this instance or file"
    )
    for name in ("time_limit", "threads"):
        kind, metavar, text = SEARCH[name]
        parser.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar=metavar, help=text)
    parser.add_argument(
        "--gpu",
        metavar="T4|A100|H100",
        help="compile for this card, which need not be there, and report on it",
    )
    parser.add_argument("--json", action="store_true", help="print the report as JSON")


def build_parser() -> argparse.ArgumentParser:
    """The parser of the whole command."""
    parser = _Parser(prog="rtgo", description=rtgo_jax.__doc__, epilog="Try: rtgo solve ta051")
    parser.add_argument("--version", action="version", version=f"rtgo_jax {rtgo_jax.__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, operands, add, text in (
        ("solve", "PROBLEM [DISTANCES]", _add_solve, "solve one problem"),
        ("read", "PROBLEM [DISTANCES]", _add_read, "show the role of each sheet, row and column"),
        ("match", "G H", _add_match, "match the nodes of two graphs"),
        ("evaluate", "PROBLEM [DISTANCES] SOLUTION", _add_evaluate, "compute and check a solution's cost"),
        ("list", None, _add_list, "list the named instances"),
        ("bench", "INSTANCES...", _add_bench, "run sets of instances for several seeds; resumable"),
        ("doctor", None, _add_doctor, "show the installation, and check the back ends against each other"),
    ):
        usage = operands and f"rtgo {name} {operands} [options]"
        add(commands.add_parser(name, help=text, description=text, usage=usage))
    return parser


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the named options that the user has set."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `load`."""
    options = given(arguments, *(option.name for option in OPTIONS if option.name != "start"))
    for name in REPEATED:
        if len(options.get(name, ())) == 1:  # which may be several, between commas
            options[name] = options[name][0]
    if arguments.strict:
        options["strict"] = True
    return options | ({} if arguments.plan_start is None else {"start": arguments.plan_start})
