"""``rtgo match``."""

from __future__ import annotations

import argparse
import functools
import json
import sys
from collections.abc import Callable
from pathlib import Path

from rtgo_jax.cli.layout import print_fields
from rtgo_jax.cli.outputs import show_and_write
from rtgo_jax.cli.parser import SEARCH, given
from rtgo_jax.display import shorten
from rtgo_jax.driver.result import Match, Result, check_result_path
from rtgo_jax.errors import InputError
from rtgo_jax.files.edges.reading import read_edge_list, read_pairs
from rtgo_jax.graphs.matching import match_graphs

_PAIRS_SHOWN = 20


def main(arguments: argparse.Namespace) -> int:
    paths = arguments.first, arguments.second
    reading = arguments.directed, not arguments.unweighted, arguments.encoding
    (first, first_note), (second, second_note) = (
        read_edge_list(path, *reading, header) for path, header in zip(paths, arguments.header, strict=True)
    )
    seeds = (
        None if arguments.seeds is None else read_pairs(arguments.seeds, first, second, arguments.encoding)
    )
    writers = _writers(arguments)
    notes = {"G": f"{paths[0]}: {first_note}", "H": f"{paths[1]}: {second_note}"}
    if arguments.json:
        print(*(f"Read {note}" for note in notes.values()), sep="\n", file=sys.stderr)
    else:
        print_fields(notes)
        sys.stdout.flush()

    result = match_graphs(first, second, seeds, **given(arguments, *SEARCH, "seed", "progress"))
    show_and_write(result, lambda: _show(result, arguments), writers)
    return 0


def _writers(arguments: argparse.Namespace) -> list[Callable[[Result], None]]:
    """Check every output path before the search."""
    inputs = arguments.first, arguments.second, arguments.seeds
    taken = {Path(path).expanduser().resolve() for path in inputs if path}
    for path in filter(None, [*arguments.output, arguments.plot]):
        if (target := Path(path).expanduser().resolve()) in taken:
            raise InputError(f"cannot write to {path}: it is an input, or another output")
        taken.add(target)

    writers: list[Callable[[Result], None]] = []
    for path in arguments.output:
        check_result_path(path)
        writers.append(functools.partial(Result.save, path=path))
    if arguments.plot is not None:
        from rtgo_jax import plot

        plot.check_picture_path(arguments.plot)
        writers.append(functools.partial(plot.save, path=arguments.plot))
    return writers


def _show(result: Match, arguments: argparse.Namespace) -> None:
    """All pairs are printed, unless they go to a file."""
    if arguments.json:
        print(json.dumps(result.to_dict()))
        return
    pairs = result.named()
    print_fields(
        result.summary() | {"Pairs": shorten(pairs, _PAIRS_SHOWN if arguments.output else len(pairs))}
    )
