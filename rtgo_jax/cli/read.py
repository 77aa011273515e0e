"""`rtgo read`: the role of each sheet, row and column of a file, and the options that state them."""

from __future__ import annotations

import argparse
import json
import shlex

from rtgo_jax.cli.graphs import is_about_graphs, read_graphs
from rtgo_jax.cli.parser import reading_options
from rtgo_jax.files.loading import read
from rtgo_jax.files.mapping import Reading
from rtgo_jax.files.options import REPEATED, flag


def main(arguments: argparse.Namespace) -> int:
    """Read the problem, and solve nothing."""
    if is_about_graphs(arguments):
        note, sheets, flags = read_graphs(arguments)
        fields = {"note": note}
    else:
        reading = read(arguments.problem, arguments.second, **reading_options(arguments))
        sheets, flags = reading.sheets, _flags(reading, arguments)
        fields = {"note": str(reading.problem.note), "fingerprint": reading.problem.fingerprint()}
    if arguments.json:
        roles = [{**sheet._asdict(), "lines": dict(sheet.lines)} for sheet in sheets]
        print(json.dumps({**fields, "sheets": roles, "options": flags}))
        return 0
    print(f"Read {fields['note']}")
    for sheet in sheets:
        print(f"\n{sheet.place}: {sheet.role}")
        width = max((len(line) for line, _ in sheet.lines), default=0)
        for line, role in sheet.lines:
            print(f"  {line:<{width}}  {role}")
    print(f"\nOptions: {shlex.join(flags)}")
    return 0


def _flags(reading: Reading, arguments: argparse.Namespace) -> list[str]:
    """The user's own options, and those that state what the reader has decided."""
    given = reading_options(arguments)
    given.pop("strict", None)
    options = {name: [value] if isinstance(value, str) else value for name, value in given.items()}
    for name, values in reading.options.items():
        own = options.get(name, [])
        options[name] = list(dict.fromkeys(own + values)) if name in ("ignore", "keep") else own or values
    flags: list[str] = []
    for name, values in options.items():
        for value in values if name in REPEATED else [",".join(values)]:
            flags += [f"{flag(name)}={value}"] if value.startswith("-") else [flag(name), value]
    return flags
