"""The command's options. Nothing here imports JAX, so help comes at once."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

import rtgo_jax
from rtgo_jax.files.edges.options import GRAPH_OPTIONS
from rtgo_jax.files.options import OPTIONS, READING_OPTIONS, REPEATED, SHOP_OPTIONS, Keywords, flag


def _number(text: str) -> int | float:
    try:
        return int(text) if text.lstrip("+-").isdecimal() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def _devices(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


# The keywords of `solve` that the commands pass on: type, value and help.
SEARCH: dict[str, tuple[Callable[[str], float | str], str, str]] = {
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
_STRICT = "--strict", "refuse a file that would be read by a guess"
_SCHEDULE = "--schedule FILE", "each operation's start and end: .csv, .tsv or .xlsx"
_PLOT = "--plot FILE", "a Gantt chart or an assignment: .png, .svg or .pdf"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)  # a later flag could make an abbreviation ambiguous
        self._add = self.add_argument

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"rtgo: {message}. See {self.prog} --help\n")

    def section(self, title: str) -> None:
        """Put the flags that follow under a title."""
        self._add = self.add_argument_group(title).add_argument

    def flag(self, usage: str, text: str, **options: Any) -> None:
        """Add a flag as it is typed, such as ``"-o --output FILE"``. One without a value is a switch."""
        names = usage.split()
        if names[-1].startswith("-"):
            options.setdefault("action", "store_true")
        else:
            options["metavar"] = names.pop()
        self._add(*names, help=text, **options)

    def repeated(self, usage: str, text: str) -> None:
        self.flag(usage, f"{text}; may be repeated", action="append", default=[])


class _Start(argparse.Action):
    """--start names the search's start, or is the date on which a plan starts. Only a date has digits."""

    def __call__(self, _: object, namespace: argparse.Namespace, value: object, *__: object) -> None:
        setattr(namespace, "plan_start" if any(map(str.isdigit, str(value))) else "start", value)


def _add_keywords(parser: _Parser, names: Iterable[str]) -> None:
    for name in names:
        kind, value, text = SEARCH[name]
        parser.flag(f"{flag(name)} {value}", text, type=kind)


def _add_search(parser: _Parser, has_plan: bool) -> None:
    parser.section("search")
    _add_keywords(parser, (name for name in SEARCH if name != "start" or not has_plan))
    if has_plan:
        both = "the default method's start, or the date and time at which the plan starts; may be repeated"
        parser.flag("--start NAME|DATE", both, action=_Start)
    parser.flag("--seed N", "default: 0", type=_number, default=0)
    parser.flag("--progress", "default: on a terminal", action=argparse.BooleanOptionalAction)


def _add_reading(parser: _Parser, has_search: bool) -> None:
    parser.section("a flowshop's objective and rules")
    parser.set_defaults(plan_start=None)
    for name, value, text in SHOP_OPTIONS:
        if name != "start":
            parser.flag(f"{flag(name)} {value}", text, action="append" if name in REPEATED else "store")
        elif not has_search:
            parser.flag(f"--start {value}", text, dest="plan_start")
    parser.section("reading a file (needed only where a file can mean two things)")
    parser.flag(*_STRICT)
    for name, value, text in READING_OPTIONS:
        adding = {"action": "extend", "type": lambda keys: keys.split(",")}
        parser.flag(f"{flag(name)} {value}", text, **adding if name in ("ignore", "keep") else {})


def _add_graphs(parser: _Parser, but: str = "") -> None:
    parser.section("reading a graph (A,B gives each of two files a value, which may be auto)")
    parser.flag("--directed", "edges lead from their first node", default=None)
    parser.flag("--undirected", "edges lead both ways", action="store_false", dest="directed")
    parser.flag("--unweighted", "every edge counts as 1")
    for name, value, text in GRAPH_OPTIONS:
        if name != but:
            parser.flag(f"{flag(name)} {value}", text, action="append")


def _add_changes(parser: _Parser) -> None:
    parser.section("a flowshop's plan")
    parser.flag("--replan RESULT.json", "keep what this plan has begun before --now")
    parser.flag("--now DATE|TIME", "from when to plan again")
    parser.flag("--colour job|family", "of the bars in --plot", choices=["job", "family"], default="job")
    parser.section("QAP")
    parser.flag("--maximize", "look for the highest cost")
    parser.repeated("--fixed FACILITY=LOCATION", "by name, or by position from 0 where there are no names")


def _add_output(parser: _Parser, formats: str) -> None:
    parser.section("output")
    parser.flag("--json", "print the result as one JSON object")
    parser.repeated("-o --output FILE", formats)


def _add_problem(parser: _Parser) -> None:
    parser.add_argument("problem", help="a name such as ta051 or nug30, or a file")
    parser.add_argument("second", nargs="?", metavar="distances", help="a QAP's second file")


def _add_solve(parser: _Parser) -> None:
    _add_problem(parser)
    _add_search(parser, has_plan=True)
    parser.flag("--target COST", "stop at a cost this good", type=_number)
    parser.repeated("--initial FILE", "start from a solution")
    parser.flag("--checkpoint FILE", "resume from this file, and save to it")
    parser.flag("--checkpoint-every SECONDS", "default: 10", type=float)
    _add_output(parser, ".json, .csv, .tsv, .xlsx or .sln")
    parser.flag(*_SCHEDULE)
    parser.flag(*_PLOT)
    parser.flag("--statistics", "add best, mean and diversity by session to JSON")
    _add_changes(parser)
    _add_reading(parser, has_search=True)


def _add_match(parser: _Parser) -> None:
    parser.add_argument("first", metavar="G", help="an edge list, or another graph file")
    parser.add_argument("second", metavar="H", help="another")
    _add_graphs(parser)
    parser.flag(*_STRICT)
    parser.flag("--seeds FILE", "known pairs: a node of G and one of H on each line")
    parser.flag("--encoding NAME", "such as cp1252, if the files are not UTF-8")
    _add_search(parser, has_plan=False)
    _add_output(parser, "the pairs as .csv, .tsv or .xlsx, or everything as .json")
    parser.flag("--plot FILE", "both graphs in one picture: .png, .svg or .pdf")


def _add_evaluate(parser: _Parser) -> None:
    parser.add_argument("problem", help="a name or a file; a QAP's second file may follow")
    forms = "a file that solve -o wrote, a file of names or numbers, or these themselves between commas"
    parser.add_argument("solution", nargs="+", help=forms)
    parser.flag("--json", "print one JSON object")
    parser.flag(*_SCHEDULE)
    parser.flag(*_PLOT)
    _add_changes(parser)
    _add_reading(parser, has_search=False)


def _add_read(parser: _Parser) -> None:
    _add_problem(parser)
    parser.flag("--json", "print one JSON object")
    _add_reading(parser, has_search=False)
    _add_graphs(parser, but="header")  # which tables have too


def _add_list(parser: _Parser) -> None:
    parser.add_argument("patterns", nargs="*", help="sets, ranges or globs (default: all), or 'examples'")


def _add_bench(parser: _Parser) -> None:
    forms = "sets (taillard), ranges (ta051-ta060), globs, files or folders"
    parser.add_argument("instances", nargs="+", help=forms)
    parser.flag("--runs N", "seeds for each instance (default: 5)", type=_number, default=5)
    parser.flag("-o --output FILE", "runs to go on from (default: %(default)s)", default="rtgo-bench.jsonl")
    references = "measure from the best-known or the paper's value"
    parser.flag("--reference best|paper", references, choices=["best", "paper"], default="best")
    parser.flag("--stop-at-best", "end a run at the best-known value")
    parser.flag("--json", "print the table as JSON")
    _add_search(parser, has_plan=True)
    _add_reading(parser, has_search=True)


def _add_doctor(parser: _Parser) -> None:
    parser.add_argument(
        "problem", nargs="?", metavar="PROBLEM", help="an instance or file to show a plan for"
    )
    _add_keywords(parser, ["time_limit", "threads"])
    parser.flag("--gpu T4|A100|H100", "compile for this card, which need not be there, and report on it")
    parser.flag("--json", "print the report as JSON")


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


def given(arguments: argparse.Namespace, *names: str) -> Keywords:
    """Those of the named options that the user has set."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def reading_options(arguments: argparse.Namespace) -> Keywords:
    """The keywords for `load`."""
    options = given(arguments, *(option.name for option in OPTIONS if option.name != "start"))
    for name in REPEATED:
        if len(options.get(name, ())) == 1:  # which may be several, between commas
            options[name] = options[name][0]
    if arguments.strict:
        options["strict"] = True
    return options | ({} if arguments.plan_start is None else {"start": arguments.plan_start})
