"""The flags for reading graph files. Nothing here imports JAX, so help comes at once."""

from __future__ import annotations

import argparse
import functools
from collections.abc import Sequence

from rtgo_jax.errors import one_of
from rtgo_jax.files.edges.options import FORMATS, REPEATS, GraphOptions

# The options that take a value for each file: their choices, if they have any, and their help.
_BY_FILE: dict[str, tuple[Sequence[str], str]] = {
    "format": (FORMATS, "what a line of text holds"),
    "header": (("yes", "no"), "whether the first line holds headings or counts"),
    "source": ((), "the column of each edge's first node: its heading, or its number from 1"),
    "target": ((), "that of the second node"),
    "weight": ((), "the column or attribute of the weights, or none"),
    "repeats": (REPEATS, "whether an edge that is listed again counts once, or adds up"),
}


def add_graph_options(parser: argparse.ArgumentParser, but: Sequence[str] = ()) -> argparse._ArgumentGroup:
    """Add the flags, except for those that the parser has for other files."""
    group = parser.add_argument_group(
        "reading a graph (A,B gives each of two files a value, which may be auto)"
    )
    group.add_argument(
        "--directed", action="store_true", default=None, help="edges lead from their first node"
    )
    group.add_argument("--undirected", action="store_false", dest="directed", help="edges lead both ways")
    group.add_argument("--unweighted", action="store_true", help="every edge counts as 1")
    for name, (choices, text) in _BY_FILE.items():
        if name not in but:
            parse = functools.partial(_values, choices)
            metavar = "|".join(choices) or "COLUMN"
            group.add_argument(f"--{name}", action="append", type=parse, metavar=metavar, help=text)
    return group


def _values(choices: Sequence[str], text: str) -> tuple[str, str]:
    values = [value.strip().lower() for value in text.split(",")]
    if len(values) > 2 or (choices and not set(values) <= {*choices, "auto"}):
        wanted = " or ".join(choices) or "a column"
        raise argparse.ArgumentTypeError(
            f"{text!r} is not {wanted}, or one for each file with a comma between"
        )
    return values[0], values[-1]


def has_graph_options(arguments: argparse.Namespace) -> bool:
    """Whether any flag is given that only graphs have."""
    is_given = any(isinstance(getattr(arguments, name), list) for name in _BY_FILE)
    return is_given or arguments.unweighted or arguments.directed is not None


def graph_options(arguments: argparse.Namespace, file: int | None = None) -> GraphOptions:
    """The options for the first or second of two files, or for the only one. A flag's last value holds."""
    stated = {"weight": "none"} if arguments.unweighted else {}
    for name, (choices, _) in _BY_FILE.items():
        given = getattr(arguments, name) or ()
        if isinstance(given, str):  # from a flag that tables have too
            given = [[one_of(name, value, [*choices, "auto"]) for value in given.lower().split(",")] * 2]
        for values in given:
            if (value := values[file or 0]) not in ("auto", ""):
                stated[name] = value
    spelling = "{}" if file is None else ("{},auto", "auto,{}")[file]
    return GraphOptions(**stated, directed=arguments.directed, encoding=arguments.encoding, spelling=spelling)
