"""``rtgo match``."""

from __future__ import annotations

import argparse
import json
import sys

from rtgo_jax.cli.graphs import graph_options
from rtgo_jax.cli.layout import print_fields
from rtgo_jax.cli.outputs import refuse_overwriting, result_writers, show_and_write
from rtgo_jax.cli.parser import SEARCH, given
from rtgo_jax.display import shorten
from rtgo_jax.driver.result import Match
from rtgo_jax.files.edges.reading import read_graph, read_pairs
from rtgo_jax.files.guesses import reported
from rtgo_jax.graphs.matching import match_graphs

_PAIRS_SHOWN = 20


def main(arguments: argparse.Namespace) -> int:
    paths = arguments.first, arguments.second
    with reported(arguments.strict):
        first, second = (read_graph(path, graph_options(arguments, i)) for i, path in enumerate(paths))
        notes = {"G": f"{paths[0]}: {first.note}", "H": f"{paths[1]}: {second.note}"}
        seeds = None
        if arguments.seeds is not None:
            seeds, note = read_pairs(arguments.seeds, first.graph, second.graph, arguments.encoding)
            notes["Seeds"] = f"{arguments.seeds}: {note}"
    refuse_overwriting([*paths, arguments.seeds], [*arguments.output, arguments.plot])
    writers = result_writers(arguments.output, arguments.plot)
    if arguments.json:
        print(*(f"Read {note}" for note in notes.values()), sep="\n", file=sys.stderr)
    else:
        print_fields(notes)
        sys.stdout.flush()

    result = match_graphs(first.graph, second.graph, seeds, **given(arguments, *SEARCH, "seed", "progress"))
    show_and_write(result, lambda: _show(result, arguments), writers)
    return 0


def _show(result: Match, arguments: argparse.Namespace) -> None:
    """All pairs are printed, unless they go to a file."""
    if arguments.json:
        print(json.dumps(result.to_dict()))
        return
    pairs = result.named()
    shown = shorten(pairs, _PAIRS_SHOWN if arguments.output else len(pairs))
    print_fields(result.summary() | {"Pairs": shown})
