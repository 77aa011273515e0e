"""The flags for graph files, and what ``rtgo read`` shows of such files."""

from __future__ import annotations

import argparse
from pathlib import Path

from rtgo_jax.errors import InputError
from rtgo_jax.files.edges.building import repeat_rule
from rtgo_jax.files.edges.options import FORMATS, GRAPH_OPTIONS, GraphOptions
from rtgo_jax.files.edges.reading import GraphFile, is_graph_file, read_graph
from rtgo_jax.files.guesses import reported
from rtgo_jax.files.mapping import SheetRoles
from rtgo_jax.files.options import Option


def graph_options(arguments: argparse.Namespace, file: int | None = None) -> GraphOptions:
    """The options for the first or second of two files, or for the only one. A flag's last value holds."""
    stated = {"weight": "none"} if arguments.unweighted else {}
    for option in GRAPH_OPTIONS:
        given = getattr(arguments, option.name) or []
        for text in [given] if isinstance(given, str) else given:  # a flag that tables have too is one text
            if (value := _value(option, text, file)) not in ("auto", ""):
                stated[option.name] = value
    spelling = "{}" if file is None else ("{},auto", "auto,{}")[file]
    return GraphOptions(**stated, directed=arguments.directed, encoding=arguments.encoding, spelling=spelling)


def _value(option: Option, text: str, file: int | None) -> str:
    values = [value.strip().lower() for value in text.split(",")]
    if len(values) > 2 or (option.choices and not set(values) <= {*option.choices, "auto"}):
        wanted = " or ".join(option.choices) or "a column"
        raise InputError(f"--{option.name} takes {wanted}, or one for each file with a comma, not {text!r}")
    return values[-1 if file else 0]


def is_about_graphs(arguments: argparse.Namespace) -> bool:
    """Whether the options, or else the files, leave no doubt of it."""
    has_flag = any(isinstance(getattr(arguments, option.name), list) for option in GRAPH_OPTIONS)
    if arguments.kind or has_flag or arguments.unweighted or arguments.directed is not None:
        return arguments.kind in (None, "graph")
    return is_graph_file(Path(arguments.problem), is_alone=arguments.second is None)


def read_graphs(arguments: argparse.Namespace) -> tuple[str, list[SheetRoles], list[str]]:
    """A note on one or two graph files, their columns' roles, and the flags of ``match`` that state them."""
    paths = list(filter(None, [arguments.problem, arguments.second]))
    options = [graph_options(arguments, i if arguments.second else None) for i in range(len(paths))]
    with reported(arguments.strict):
        files = list(map(read_graph, paths, options))
    stated = list(map(_stated, files, options))
    flags = []
    for name in dict.fromkeys(name for own in stated for name in own):
        values = [own.get(name, "auto") for own in stated]
        flags += [f"--{name}", ",".join(dict.fromkeys(values))]
    if arguments.directed is not None:
        flags.append("--directed" if arguments.directed else "--undirected")
    elif not any(file.graph.directed for file in files):
        flags.append("--undirected")
    flags += ["--encoding", arguments.encoding] if arguments.encoding else []
    note = "; ".join(file.note for file in files)
    return note, list(map(_roles, paths, files)), flags


def _roles(path: str, file: GraphFile) -> SheetRoles:
    roles = file.roles._asdict()
    columns = [(column, "ignored") for column in roles.pop("ignored")]
    columns += [(column, role) for role, column in roles.items() if column]
    lines = [(file.table.header.place, "header")] if file.table.header else []
    lines += [(str(column), role) for column, role in sorted(columns)]
    return SheetRoles(path, f"graph, format {file.table.format}", lines)


def _stated(file: GraphFile, options: GraphOptions) -> dict[str, str]:
    table, roles = file.table, file.roles
    stated: dict[str, str] = {}
    if table.format in FORMATS:
        stated |= {"format": table.format, "header": "yes" if table.header else "no"}
    if table.format == "edges":
        stated |= {"source": roles.source.key, "target": roles.target.key}
    stated["weight"] = roles.weight.key if roles.weight else "none"
    stated["repeats"] = repeat_rule(table, options) or "once"
    return stated
