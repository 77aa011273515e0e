"""`rtgo read`: the role of each sheet, row and column of a file, and the options that state them."""

from __future__ import annotations

import argparse
import json
import shlex

from rtgo_jax.cli.parser import reading_options
from rtgo_jax.files.loading import Reading, read


def main(arguments: argparse.Namespace) -> int:
    """Read the problem, and solve nothing."""
    reading = read(arguments.problem, arguments.second, **reading_options(arguments))
    flags = _flags(reading, arguments)
    problem = reading.problem
    if arguments.json:
        sheets = [{**sheet._asdict(), "lines": dict(sheet.lines)} for sheet in reading.sheets]
        fields = {
            "note": problem.note,
            "fingerprint": problem.fingerprint(),
            "sheets": sheets,
            "options": flags,
        }
        print(json.dumps(fields))
        return 0
    print(f"Read {problem.note}")
    for sheet in reading.sheets:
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
        flag = "--" + name.replace("_", "-")
        for value in values if name == "setups" else [",".join(values)]:
            flags += [f"{flag}={value}"] if value.startswith("-") else [flag, value]
    return flags
